"""The images that the page lays on top of each other."""

from __future__ import annotations

import io
from collections.abc import Iterable

import cv2
import numpy as np
from PIL import Image

from ..fit.marks import MAX_CLASSES, UNMARKED
from ..project.edits import SetClass

OUTLINE = MAX_CLASSES  # the one value that is neither a class nor `UNMARKED`


def photo(bgr: np.ndarray, height: int = 0) -> bytes:
    """A JPEG file, of this height if one is given."""
    if height:
        width = max(round(bgr.shape[1] * height / bgr.shape[0]), 1)
        bgr = cv2.resize(bgr, (min(width, 8 * height), height), interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, 92])[1].tobytes()


def outlined(labels: np.ndarray) -> np.ndarray:
    """A copy with `OUTLINE` along the borders between its values."""
    copy = labels.copy()
    copy[1:][labels[1:] != labels[:-1]] = OUTLINE
    copy[:, 1:][labels[:, 1:] != labels[:, :-1]] = OUTLINE
    return copy


def layer(values: np.ndarray, classes: Iterable[SetClass]) -> bytes:
    """A PNG file of label values in their colours. `OUTLINE` is black, and `UNMARKED` clear."""
    colors = b"".join(bytes.fromhex(entry.color[1:]) for entry in classes)
    image, file = Image.fromarray(values), io.BytesIO()
    image.putpalette(colors.ljust(3 * 256, b"\0"))
    image.save(file, "PNG", transparency=UNMARKED, compress_level=1)
    return file.getvalue()
