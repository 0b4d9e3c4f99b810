"""Camera messages and image files as 8-bit BGR. A frame that cannot be used is a ValueError."""

from __future__ import annotations

import io
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._support.limits import MAX_PIXELS
from ...settings import SensorSettings
from .levels import Levels
from .transports import JPEG_MAGIC, PNG_MAGIC, Packed, payload

TIFF_MAGICS = b"II*\0", b"MM\0*"
UNREADABLE = "the image is corrupt, or in a format that OpenCV cannot read"


class Encoding(NamedTuple):
    channels: int
    bytes: int  # of one channel
    to_bgr: int | None  # OpenCV's conversion code


_COLORS = {
    "bgr": (3, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "bgra": (4, cv2.COLOR_BGRA2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    "mono": (1, cv2.COLOR_GRAY2BGR),
    # OpenCV names a pattern by its second row's second and third pixels.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
}
ENCODINGS = {
    **{
        f"{name}{8 * size}": Encoding(n, size, code)
        for name, (n, code) in _COLORS.items()
        for size in (1, 2)
    },
    "yuv422": Encoding(2, 1, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": Encoding(2, 1, cv2.COLOR_YUV2BGR_YUY2),
    "nv12": Encoding(1, 1, cv2.COLOR_YUV2BGR_NV12),
    "nv21": Encoding(1, 1, cv2.COLOR_YUV2BGR_NV21),
}
ALIASES = {
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "16uc3": "bgr16",
    "16uc4": "bgra16",
    "uyvy": "yuv422",
    "yuyv": "yuv422_yuy2",
}
DEPTH_ENCODINGS = ("16uc1", "16sc1", "32fc1", "64fc1")

Converter = Callable[[np.ndarray, str], np.ndarray | None]


class Decoder:
    """Decodes one stream.

    It remembers the stream's range of 16-bit values: see `Levels`.
    `converter` may take over the colour conversion, or return None for an encoding it lacks.
    """

    def __init__(self, max_pixels: int = MAX_PIXELS, converter: Converter | None = None):
        self.max_pixels, self._converter = max_pixels, converter
        self._levels, self._encoding = Levels(), ""

    def configure(self, settings: SensorSettings) -> Decoder:
        """Take on `encoding` and the range of grey values, and return this decoder."""
        if (name := _name(settings.encoding)) and name not in ENCODINGS:
            raise ValueError(
                f"encoding must be one of {', '.join(ENCODINGS)}, not {settings.encoding[:40]!r}"
            )
        self._levels.fix(settings.mono16_min, settings.mono16_max)
        self._encoding = name
        return self

    def __call__(self, message: Any) -> np.ndarray:
        """Decode anything with the fields of an Image or of a CompressedImage."""
        content = payload(message, self.max_pixels)
        if isinstance(content, Packed):
            return self._compressed(content.data, content.format)
        return self._raw(content.data, content)

    def file(self, content: bytes) -> np.ndarray:
        """Decode an image file, turned as its EXIF data says."""
        flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH
        pixels = np.atleast_3d(self.decompress(np.frombuffer(content, np.uint8), flags))
        return self._convert(pixels, "mono8" if pixels.shape[2] == 1 else "bgr8")

    def check_size(self, width: int, height: int) -> None:
        if not width or not height:
            raise ValueError(f"the image is empty ({width}x{height})")
        if width * height > self.max_pixels:
            raise ValueError(f"{width}x{height} is past the limit of {self.max_pixels} pixels")

    def _raw(self, data: np.ndarray, message: Any) -> np.ndarray:
        name = self._encoding or _name(message.encoding)
        height, width, step = message.height, message.width, message.step
        self.check_size(width, height)
        if name in DEPTH_ENCODINGS:
            thermal = "; for a thermal camera, set encoding to mono16" if name == "16uc1" else ""
            raise ValueError(
                f"{message.encoding} is a depth image; use the camera's colour topic{thermal}"
            )
        if name not in ENCODINGS:
            raise ValueError(
                f"the encoding {message.encoding[:40]!r} is not supported; "
                "if the driver misnames it, set encoding"
            )
        encoding, row = ENCODINGS[name], width * ENCODINGS[name].channels * ENCODINGS[name].bytes
        if step < row:
            raise ValueError(
                f"step is {step}, but a row of {width} {name} pixels takes {row} bytes"
            )
        rows = buffer_rows(data, 0, height, step)
        if name in ("nv12", "nv21"):
            chroma = buffer_rows(
                data, height * step, (height + 1) // 2, step + (step == width and width % 2)
            )
            luma = np.pad(rows[:, :width], ((0, height % 2), (0, width % 2)))
            return self._convert(np.vstack([luma, chroma[:, : luma.shape[1]]]), name)[
                :height, :width
            ]
        if encoding.channels == 2 and width % 2:
            # Pairs of pixels share their colour. The odd one's partner is padding, or absent.
            partner = (
                rows[:, row : row + 2]
                if step >= row + 2
                else rows[:, max(row - 4, 0) : max(row - 2, 2)]
            )
            return self._convert(np.hstack([rows[:, :row], partner]).reshape(height, -1, 2), name)[
                :, :width
            ]
        pixels = np.ascontiguousarray(rows[:, :row])
        if encoding.bytes == 2:
            pixels = pixels.view(">u2" if message.is_bigendian else "<u2").astype(
                np.uint16, copy=False
            )
        return self._convert(pixels.reshape(height, width, -1), name)

    def _compressed(self, data: np.ndarray, description: str) -> np.ndarray:
        """`description` is a codec, or `ORIGINAL; CODEC compressed STORED` from image_transport."""
        original, _, rest = description.casefold().partition(";")
        original = self._encoding or original
        if is_depth(f"{original};{rest}"):
            raise ValueError(
                f"{description[:40]!r} is a depth image; use the camera's colour topic"
            )
        if not is_image_file(data):
            raise ValueError(
                f"its {len(data)} bytes, in the format {description[:40]!r}, are not JPEG or PNG, "
                "nor TIFF or zstd"
            )
        pixels = np.atleast_3d(self.decompress(data, cv2.IMREAD_UNCHANGED))
        if pixels.dtype not in (np.uint8, np.uint16):
            raise ValueError(f"its pixels are {pixels.dtype}, and not of 8 or 16 bits")
        # The plugin names what it converted the pixels to. It converts none for a TIFF.
        stored = self._encoding or _name(rest.partition("compressed")[2])
        if pixels.shape[2] == 1:
            stored = stored or _name(original)
            mosaic = stored.startswith("bayer") and stored in ENCODINGS
            order = stored.rstrip("168") if mosaic else "mono"
        else:
            stored = stored or (_name(original) if "tiff compressed" in rest else "")
            order = "rgb" if stored.startswith("rgb") else "bgr"
            if pixels.shape[2] == 4:
                order += "a"
        return self._convert(pixels, f"{order}{8 * pixels.itemsize}")

    def decompress(self, data: np.ndarray, flags: int) -> np.ndarray:
        """The pixels of an image file's bytes, by `cv2.imdecode`, if they are within the limit."""
        if size := _declared_size(data.tobytes()):
            self.check_size(*size)
        try:
            pixels = cv2.imdecode(data, flags)
        except cv2.error:
            pixels = None
        if pixels is None:
            raise ValueError(UNREADABLE)
        self.check_size(pixels.shape[1], pixels.shape[0])
        return pixels

    def _convert(self, pixels: np.ndarray, name: str) -> np.ndarray:
        code, (height, width) = ENCODINGS[name].to_bgr, pixels.shape[:2]
        if code is None:
            return self._levels.color(pixels)
        if code == cv2.COLOR_GRAY2BGR and pixels.dtype != np.uint8:
            pixels, name = np.atleast_3d(self._levels.gray(pixels)), "mono8"
        # OpenCV cannot interpolate so small a mosaic, and 4.5 fails on a single pixel.
        if (name.startswith("bayer") and min(height, width) < 3) or height * width == 1:
            framed = np.pad(pixels, ((2, 2), (2, 2), (0, 0)), "reflect")
            return self._convert(framed, name)[2:-2, 2:-2]
        bgr = self._converter(pixels, name) if self._converter else None
        return self._levels.color(cv2.cvtColor(pixels, code) if bgr is None else bgr)


def is_depth(description: str) -> bool:
    """Whether an Image's encoding, or a CompressedImage's format, is that of depth."""
    encoding, _, codec = description.casefold().partition(";")
    return "compresseddepth" in codec or _name(encoding) in DEPTH_ENCODINGS


def is_image_file(data: np.ndarray) -> bool:
    """Whether these bytes begin a file of a kind that image_transport sends."""
    return data[:8].tobytes().startswith((PNG_MAGIC, JPEG_MAGIC, *TIFF_MAGICS))


def _name(encoding: str) -> str:
    name = encoding.strip().casefold()
    return ALIASES.get(name, name)


def buffer_rows(data: np.ndarray, start: int, count: int, step: int) -> np.ndarray:
    if len(data) < start + count * step:
        raise ValueError(
            f"its buffer is short: {len(data)} bytes where {start + count * step} are due"
        )
    return data[start : start + count * step].reshape(count, step)


def _declared_size(content: bytes) -> tuple[int, int] | None:
    """Width and height from a PNG's, JPEG's or TIFF's header. Refuses a JPEG that is cut short."""
    if content.startswith(TIFF_MAGICS):
        return _tiff_size(content)
    if content.startswith(PNG_MAGIC):
        if b"IEND" not in content[24:]:
            raise ValueError("the PNG is corrupt: it ends early")
        width, height = struct.unpack_from(">II", content, 16)
        return width, height
    if not content.startswith(JPEG_MAGIC):
        return None
    position = 2
    while 0 <= (position := content.find(b"\xff", position)) <= len(content) - 9:
        marker, length, _, height, width = struct.unpack_from(">BHBHH", content, position + 1)
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):  # the start of the frame
            if content.rfind(b"\xff\xd9") < position:
                break  # libjpeg would fill the rest with grey
            return width, height
        position += 1 if marker == 0xFF else 2 + length
    raise ValueError("the JPEG is corrupt: it ends early, or has no frame header")


def _tiff_size(content: bytes) -> tuple[int, int] | None:
    from PIL import TiffImagePlugin  # here, since few cameras need it

    try:
        return TiffImagePlugin.TiffImageFile(io.BytesIO(content)).size
    except Exception:  # Pillow lacks some kinds of TIFF that OpenCV reads
        return None
