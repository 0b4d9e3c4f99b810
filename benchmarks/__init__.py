"""Measurements against peers in the same run. `fuses bench` has the solvers' table."""
