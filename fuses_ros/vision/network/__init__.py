"""A model file in, `Scores` out: its description, runtime, input, and a decoder for its output."""

from .model import BUNDLED_MODEL, MAX_DYNAMIC_PIXELS, TRIAL_SIZE, UNNAMED_LABELS, Network

__all__ = ["BUNDLED_MODEL", "MAX_DYNAMIC_PIXELS", "TRIAL_SIZE", "UNNAMED_LABELS", "Network"]
