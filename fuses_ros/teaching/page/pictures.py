"""The images that the page lays on top of each other."""

from __future__ import annotations

import io
from collections.abc import Sequence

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


def label_layer(labels: np.ndarray, classes: Sequence[SetClass]) -> bytes:
    """A PNG file of label values in their colours, with dark borders. `UNMARKED` is clear."""
    outlined = labels.copy()
    outlined[1:][labels[1:] != labels[:-1]] = OUTLINE
    outlined[:, 1:][labels[:, 1:] != labels[:, :-1]] = OUTLINE
    return _palette_png(outlined, classes, b"\x00\x00\x00")


def mark_layer(marks: np.ndarray, classes: Sequence[SetClass]) -> bytes:
    """Likewise for marks, each in a white ring that shows it on labels of its own colour."""
    ring = (cv2.erode(marks, np.ones((3, 3), np.uint8)) != UNMARKED) & (marks == UNMARKED)
    return _palette_png(np.where(ring, np.uint8(OUTLINE), marks), classes, b"\xff\xff\xff")


def _palette_png(values: np.ndarray, classes: Sequence[SetClass], outline: bytes) -> bytes:
    colors = b"".join(bytes.fromhex(entry.color[1:]) for entry in classes)
    image, file = Image.fromarray(values), io.BytesIO()
    image.putpalette(colors.ljust(3 * OUTLINE, b"\0") + outline + bytes(3))
    image.save(file, "PNG", transparency=UNMARKED, compress_level=1)
    return file.getvalue()
