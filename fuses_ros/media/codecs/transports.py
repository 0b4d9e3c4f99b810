"""image_transport's ways to send one camera's frames: their topics, and what their bytes hold."""

from __future__ import annotations

import struct
import sys
import zlib
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

PNG_MAGIC, JPEG_MAGIC, ZSTD_MAGIC = b"\x89PNG\r\n\x1a\n", b"\xff\xd8", b"\x28\xb5\x2f\xfd"
# Each is added to a camera's topic. Those that lose least come first.
TRANSPORTS = ("zstd", "compressedDepth", "compressed", "ffmpeg", "foxglove", "theora")
# Before the pixels of `zstd`: height, width, is_bigendian, step, and the length of the encoding.
ZSTD_HEADER = struct.Struct("<IIBII")
MAX_ENCODING_LENGTH = 32
MAX_BYTES_PER_PIXEL = 16  # with the padding of the rows


class Pixels(NamedTuple):
    """The fields of an Image that hold its picture."""

    height: int
    width: int
    is_bigendian: int
    step: int
    encoding: str
    data: np.ndarray  # uint8


class Packed(NamedTuple):
    """Those of a CompressedImage."""

    format: str
    data: np.ndarray  # uint8


def zstd_library() -> Any:
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def split_topic(name: str) -> tuple[str, str]:
    """The camera's topic, and the transport that this one has: `raw`, or one of `TRANSPORTS`."""
    base, _, suffix = name.rpartition("/")
    return (base, suffix) if base and suffix in TRANSPORTS else (name, "raw")


def declared_encoding(message: Any) -> str:
    """An Image's encoding, a CompressedImage's format, or the encoding inside one of `zstd`."""
    if not hasattr(message, "format"):
        return getattr(message, "encoding", "")
    inside = _zstd_fields(np.frombuffer(message.data, np.uint8))
    return inside.encoding if inside else message.format


def payload(message: Any, max_pixels: int) -> Pixels | Packed:
    """What an Image or a CompressedImage holds, going by its bytes and not by its type.

    usb_cam's `raw_mjpeg` sends a JPEG file and then zeros, in an Image that says `yuv422`.
    """
    data = np.frombuffer(message.data, np.uint8)
    if hasattr(message, "format"):
        inside = _zstd_fields(data)
        if not inside:
            return Packed(message.format, data)
        message, data = inside, _inflated(inside, max_pixels)
    if data[:8].tobytes() == PNG_MAGIC or _begins_jpeg(data):
        return Packed(message.encoding, data)
    layout = message.height, message.width, message.is_bigendian, message.step
    return Pixels(*layout, message.encoding, data)


def _begins_jpeg(data: np.ndarray) -> bool:
    """Pixels may begin as a JPEG does, but not also have a marker where its first segment ends."""
    if len(data) < 8 or data[:3].tobytes() != JPEG_MAGIC + b"\xff" or not 0xC0 <= data[3] < 0xFF:
        return False
    end = 4 + int.from_bytes(data[4:6].tobytes(), "big")
    return end + 1 < len(data) and data[end] == 0xFF and 0xC0 <= data[end + 1] < 0xFF


def _zstd_fields(data: np.ndarray) -> Pixels | None:
    """With the `data` still compressed. None if these are not the bytes of that transport."""
    if len(data) <= ZSTD_HEADER.size:
        return None
    height, width, is_bigendian, step, length = ZSTD_HEADER.unpack_from(data.data)
    end = ZSTD_HEADER.size + length
    # The plugin writes gzip, whatever its name says.
    is_packed = data[end : end + 4].tobytes().startswith((b"\x1f\x8b", b"\x78", ZSTD_MAGIC))
    if not (is_packed and is_bigendian < 2 and 0 < length <= MAX_ENCODING_LENGTH):
        return None
    encoding = data[ZSTD_HEADER.size : end].tobytes().decode(errors="replace")
    return Pixels(height, width, is_bigendian, step, encoding, data[end:])


def _inflated(packed: Pixels, max_pixels: int) -> np.ndarray:
    if (pixels := packed.width * packed.height) > max_pixels:
        raise ValueError(f"{packed.width}x{packed.height} is past the limit of {max_pixels} pixels")
    max_bytes, content = MAX_BYTES_PER_PIXEL * pixels + 2**16, packed.data.tobytes()
    try:
        if content.startswith(ZSTD_MAGIC):
            stream = zstd_library().ZstdDecompressor()
        else:
            stream = zlib.decompressobj(zlib.MAX_WBITS + 32)  # with either kind of header
        content = stream.decompress(content, max_bytes)
    except Exception as error:  # the two libraries' errors share no base class
        raise ValueError(f"its zstd payload cannot be unpacked ({error})") from None
    return np.frombuffer(content, np.uint8)
