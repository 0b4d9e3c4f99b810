"""Depth messages and files, as uint16 millimetres or float32 metres (REP 118).

One that cannot be used is a ValueError.
"""

from __future__ import annotations

import math
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..._support.files import require_file
from ..._support.limits import MAX_PIXELS
from ..codecs.encodings import TIFF_MAGICS, Decoder, buffer_rows
from ..codecs.transports import PNG_MAGIC, Packed, payload

DEPTH_TYPES = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4", "64fc1": "f8"}
DEPTH_SUFFIXES = (".png", ".tif", ".tiff", ".pgm", ".npy", ".pfm", ".exr")
NO_READING = 65535  # as some sensors and data sets write it, in the place of 0
USUAL_RANGE_M = 0.04, 80.0  # a depth camera sees something between these
MIN_UNIT_SAMPLES = 20
CODEC_HEADER = struct.Struct("<iff")  # of compressedDepth: a format, and two numbers for floats


def decode_depth(message: Any, max_pixels: int = MAX_PIXELS) -> np.ndarray:
    """From anything with the fields of an Image or of a CompressedImage."""
    message, decoder = payload(message, max_pixels), Decoder(max_pixels)
    if isinstance(message, Packed):
        return _compressed(message.data, message.format, decoder)
    decoder.check_size(message.width, message.height)
    if (code := DEPTH_TYPES.get(message.encoding.strip().casefold())) is None:
        raise ValueError(
            f"{message.encoding[:40]!r} is not depth, which is 16UC1 or mono16 in millimetres, "
            "or 32FC1 in metres"
        )
    kind = np.dtype("<>"[bool(message.is_bigendian)] + code)
    if message.step < (row := message.width * kind.itemsize):
        raise ValueError(f"step is {message.step}, but a row of the depth takes {row} bytes")
    rows = buffer_rows(message.data, 0, message.height, message.step)
    return np.ascontiguousarray(rows[:, :row]).view(kind)


def read_depth(path: Path) -> np.ndarray:
    """A 16-bit image in millimetres, or a TIFF or `.npy` file of floats in metres."""
    require_file(path)
    try:
        if path.suffix.lower() == ".npy":
            values = np.load(path, mmap_mode="r")
        else:
            values = Decoder().decompress(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
        return _checked(values)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path}: {error}") from None


def scaled(values: np.ndarray, depth_scale: float) -> np.ndarray:
    """Depth in a unit of its own, in one of REP 118's. `depth_scale` is as the setting has it.

    Without one, depth that cannot be in the usual unit is refused.
    """
    if values.dtype.kind == "u" and values.max(initial=0) == NO_READING:
        values = values * (values != NO_READING)
    if not depth_scale:
        _check_unit(values)
    metres = 1 / depth_scale if depth_scale > 1 else depth_scale
    if not metres or math.isclose(metres, 1 if values.dtype.kind == "f" else 1e-3, rel_tol=1e-6):
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32) * np.float32(metres)


def _check_unit(values: np.ndarray) -> None:
    sample = values[:: len(values) // 24 + 1, :: values.shape[1] // 32 + 1]
    if len(readings := np.sort(sample[(sample > 0) & (sample < np.inf)])) < MIN_UNIT_SAMPLES:
        return
    near, far = readings[len(readings) // 20], readings[-1 - len(readings) // 20]
    if values.dtype.kind == "f" and near > USUAL_RANGE_M[1]:
        raise ValueError(
            f"as metres, nearly all the depth is over {near:.0f} m away; set depth_scale to 1000 "
            "if it is in millimetres, or to 1 if it is right"
        )
    if values.dtype.kind == "u" and far < 1e3 * USUAL_RANGE_M[0]:
        raise ValueError(
            f"as millimetres, nearly all the depth is within {far} mm; set depth_scale to its "
            "unit in metres, or to 0.001 if it is right"
        )


def _compressed(data: np.ndarray, description: str, decoder: Decoder) -> np.ndarray:
    """`description` is `ENCODING; compressedDepth CODEC`, or that of a plain PNG or TIFF."""
    if data[:8].tobytes().startswith((PNG_MAGIC, *TIFF_MAGICS)):
        return _checked(decoder.decompress(data, cv2.IMREAD_UNCHANGED))
    encoding, _, codec = description.casefold().partition(";")
    if len(data) < CODEC_HEADER.size + 8:
        raise ValueError(f"its {len(data)} bytes are too few for compressed depth")
    (_, numerator, offset), body = CODEC_HEADER.unpack_from(data.data), data[CODEC_HEADER.size :]
    if body[:8].tobytes() == PNG_MAGIC:
        values = _checked(decoder.decompress(body, cv2.IMREAD_UNCHANGED))
    elif "rvl" in codec:
        from ..codecs.rvl import decode_rvl  # imported here because it loads Numba

        width, height = struct.unpack_from("<II", body.data)
        decoder.check_size(width, height)
        values = decode_rvl(body[8:], width * height).reshape(height, width)
    else:
        raise ValueError(f"its bytes, in the format {description[:40]!r}, are not PNG or RVL depth")
    if encoding.strip() != "32fc1":
        return values
    with np.errstate(divide="ignore", invalid="ignore"):  # floats are stored as inverse depth
        return np.where(values > 0, numerator / (values - np.float32(offset)), np.float32(np.nan))


def _checked(values: np.ndarray) -> np.ndarray:
    if values.shape[2:] == (1,):
        values = values[..., 0]
    if values.ndim != 2 or not (values.dtype == np.uint16 or values.dtype.kind == "f"):
        raise ValueError(
            f"holds {values.dtype} of the shape {values.shape}; depth is one channel of 16-bit "
            "millimetres or of float metres"
        )
    return values
