"""Point clouds as files."""

from __future__ import annotations

from pathlib import Path

import numpy as np


def write_pcd(path: Path, points: np.ndarray) -> None:
    """A list or an image of records with 32-bit fields, in PCL's binary format."""
    names, (height, width) = points.dtype.names or (), np.atleast_2d(points).shape
    header = {
        "VERSION": ["0.7"],
        "FIELDS": names,
        "SIZE": [4] * len(names),
        "TYPE": [points.dtype[name].kind.upper() for name in names],
        "COUNT": [1] * len(names),
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": [0, 0, 0, 1, 0, 0, 0],
        "POINTS": [points.size],
        "DATA": ["binary"],
    }
    lines = (" ".join(map(str, [key, *values])) + "\n" for key, values in header.items())
    path.write_bytes("".join(lines).encode() + points.tobytes())
