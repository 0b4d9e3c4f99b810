"""Shapes as bool images, drawn as labelme's own export draws them."""

from __future__ import annotations

import math

import numpy as np
from PIL import Image, ImageDraw

from ..annotations import Shape

LINE_WIDTH, POINT_RADIUS = 10, 5  # pixels
POLYGONS = ("polygon", "oriented_rectangle", "rotation", "quadrilateral")


def drawn(
    kind: str, corners: np.ndarray, size: Shape, patch: Image.Image | None = None
) -> np.ndarray:
    """`kind` is labelme's name, and `corners` is (n, 2) as x and y. A `mask` has a `patch`."""
    canvas = Image.new("1", (size[1], size[0]))
    if not (points := [(x, y) for x, y in corners.tolist()]):
        return np.zeros(size, bool)
    draw = ImageDraw.Draw(canvas)
    (left, top), (right, bottom) = corners.min(0).tolist(), corners.max(0).tolist()
    if kind in POLYGONS:
        draw.polygon(points * (1 + (len(points) == 1)), fill=1, outline=1)
    elif kind == "rectangle":
        draw.rectangle((left, top, right, bottom), fill=1, outline=1)
    elif kind in ("line", "linestrip"):
        draw.line(points, fill=1, width=LINE_WIDTH, joint="curve")
    elif kind in ("circle", "point", "points"):
        radius = math.dist(points[0], points[1]) if kind == "circle" else POINT_RADIUS
        for x, y in points[:1] if kind == "circle" else points:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=1, outline=1)
    elif patch:
        canvas.paste(1, (round(left), round(top)), patch)
    else:
        raise ValueError(f"has a shape of the type {kind!r}, which cannot be drawn")
    return np.asarray(canvas.convert("L")) > 0
