"""Label images, read by the values that they really hold."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

from ..._support.files import require_file
from ..._support.limits import MAX_PIXELS
from ...media.codecs.transports import PNG_MAGIC
from ...media.paths import IMAGE_SUFFIXES

LABEL_SUFFIXES = (*IMAGE_SUFFIXES, ".gif", ".npy")
LARGEST_VALUE = 2**16 - 1
COLOR = 1 << 24  # added to 0xRRGGBB, to tell a colour from a number


class LabelImage(NamedTuple):
    """A file has numbers, colours or, if it is grey or has a palette, both."""

    numbers: np.ndarray | None  # (height, width) uint16
    rgb: np.ndarray | None  # (height, width, 3) uint8, or a palette (256, 3) for `numbers`

    def colors(self) -> np.ndarray:
        """`COLOR` + 0xRRGGBB for each pixel."""
        if self.rgb is None:
            assert self.numbers is not None
            return COLOR + self.numbers.clip(0, 255).astype(np.uint32) * 0x010101
        return packed(self.rgb) if self.rgb.ndim == 3 else packed(self.rgb)[self.numbers]


def packed(rgb: np.ndarray) -> np.ndarray:
    """`COLOR` + 0xRRGGBB for each colour along the last axis."""
    red, green, blue = (rgb[..., channel].astype(np.uint32) for channel in range(3))
    return COLOR | red << 16 | green << 8 | blue


def read_label_image(path: Path, largest: int = 0) -> LabelImage:
    """Any mode and bit depth. `largest` is the highest number that a class has.

    A palette image's numbers are its indices, unless its colours are greys that are class numbers
    themselves: an optimiser stores a grey image so, in an order of its own.
    """
    if not path.is_file():
        raise ValueError(f"{path}: no such file of labels")
    require_file(path)
    try:
        if path.suffix.lower() == ".npy":
            return _array(path)
        with Image.open(path) as image:
            if image.width * image.height > MAX_PIXELS:
                raise ValueError(f"is past the limit of {MAX_PIXELS} pixels")
            return _values(image, path, largest)
    except (OSError, EOFError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path}: is not an image that can be read ({error})") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def value_name(value: int) -> str:
    return f"#{value - COLOR:06x}" if value >= COLOR else str(value)


def _array(path: Path) -> LabelImage:
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    if values.ndim == 3 and 1 in values.shape[::2]:
        values = values[0] if len(values) == 1 else values[..., 0]
    if values.ndim != 2 or values.dtype.kind not in "biuf" or not 0 < values.size <= MAX_PIXELS:
        raise ValueError(f"must hold one number for each of up to {MAX_PIXELS} pixels")
    return LabelImage(_whole_numbers(np.array(values)), None)


def _values(image: Image.Image, path: Path, largest: int) -> LabelImage:
    with path.open("rb") as file:
        head = file.read(26)
    bits = head[24] if head.startswith(PNG_MAGIC) else 8
    if image.mode in ("P", "PA"):
        palette = np.array([*(image.getpalette() or ()), *[0] * 768][:768], np.uint8)
        indices = np.atleast_3d(np.asarray(image))[..., 0]
        return _indexed(indices, palette.reshape(256, 3), largest)
    if bits == 16 and len(image.getbands()) > 1:  # of which Pillow keeps only the high bytes
        pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
        if pixels is None:
            raise ValueError("is corrupt")
        pixels[..., :3] = pixels[..., 2::-1].copy()
    else:
        pixels = np.atleast_3d(np.asarray(image.convert("RGB") if image.mode == "CMYK" else image))
        if image.mode == "1":
            pixels = (pixels.view(np.uint8) > 0).astype(np.uint8)
        elif bits < 8:  # Pillow spreads these values from 0 to 255
            pixels = pixels // (255 // (2**bits - 1))
    if pixels.shape[2] in (2, 4):
        pixels = _without_alpha(pixels)
    if (pixels != pixels[..., :1]).any():
        return LabelImage(None, (pixels // 256 if pixels.max() > 255 else pixels).astype(np.uint8))
    return LabelImage(_whole_numbers(pixels[..., 0]), None)


def _indexed(indices: np.ndarray, palette: np.ndarray, largest: int) -> LabelImage:
    used = palette[np.flatnonzero(np.bincount(indices.ravel()))]
    greys = set(used[:, 0].tolist())
    are_numbers = all(grey <= largest or grey == 255 for grey in greys) and len(greys) == len(used)
    # Black and white may be two classes as they are drawn, and the indices then tell which.
    if (used == used[:, :1]).all() and are_numbers and greys - {0, 255}:
        return LabelImage(palette[indices, 0].astype(np.uint16), None)
    return LabelImage(indices.astype(np.uint16), palette)


def _without_alpha(pixels: np.ndarray) -> np.ndarray:
    """A transparent pixel is 0, and a mask that is drawn in the alpha channel alone is that."""
    color, alpha = pixels[..., :-1], pixels[..., -1:]
    if alpha.min() == alpha.max():
        return color
    return alpha if not color.any() else color * (alpha > 0)


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    """A negative value, such as PyTorch's -100 for a pixel to ignore, becomes the largest."""
    if values.dtype.kind == "f" and not np.array_equal(values, np.rint(values)):
        raise ValueError("holds fractions; labels must be whole numbers")
    if values.max() > LARGEST_VALUE:
        raise ValueError(f"holds {values.max():.0f}, past the limit of {LARGEST_VALUE}")
    return np.where(values < 0, np.uint16(LARGEST_VALUE), values).astype(np.uint16)
