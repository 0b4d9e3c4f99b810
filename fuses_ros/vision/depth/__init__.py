"""Geometry from a depth image: a `guide` for the superpixels, the regions' `surfaces`, `points`.

Of `vision`, it imports `grid` and `regions`.
"""

from .image import Depth, checked_depth

__all__ = ["Depth", "checked_depth"]
