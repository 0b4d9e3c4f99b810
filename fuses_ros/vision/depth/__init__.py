"""Geometry from a depth image: the surfaces of a frame's regions, and point clouds."""

from .image import Depth, checked_depth

__all__ = ["Depth", "checked_depth"]
