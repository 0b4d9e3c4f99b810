"""A rendered drive down a street, with exact labels and depth."""

from .drive import SyntheticDrive

__all__ = ["SyntheticDrive"]
