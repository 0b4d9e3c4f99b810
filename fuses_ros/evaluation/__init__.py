"""Scores, tuning, benchmarks and reports."""
