"""A rendered drive down a street, with exact labels."""

from .drive import SyntheticDrive

__all__ = ["SyntheticDrive"]
