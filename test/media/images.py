"""Camera messages made by hand, in every encoding."""

import gzip
import struct
from types import SimpleNamespace

import cv2
import numpy as np

PLAIN = [
    "rgb8",
    "bgr8",
    "rgba8",
    "bgra8",
    "mono8",
    "8UC1",
    "8UC3",
    "rgb16",
    "bgr16",
    "rgba16",
    "bgra16",
    "mono16",
]
BAYER = [
    f"bayer_{pattern}{bits}" for pattern in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)
]
YUV = ["yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21"]
ENCODINGS = PLAIN + BAYER + YUV


def blobs(width=96, height=72, seed=0):
    """A smooth image of many colours."""
    coarse = np.random.default_rng(seed).integers(0, 256, (5, 6, 3), dtype=np.uint8)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)


def encode(bgr, encoding, padding=0, big_endian=False, bits=16):
    """The fields of an Image, and the BGR picture that it shows."""
    height, width = bgr.shape[:2]
    name = {"8UC1": "mono8", "8UC3": "bgr8"}.get(encoding, encoding)
    channels = dict(
        zip("bgr", np.moveaxis(bgr, 2, 0), strict=True), a=np.full((height, width), 255)
    )
    if name.startswith("mono"):
        pixels = cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY)
        bgr = np.dstack([pixels] * 3)
    elif name.startswith("bayer"):
        pixels = np.empty((height, width))
        for (row, column), letter in zip(np.ndindex(2, 2), name[6:10], strict=True):
            pixels[row::2, column::2] = channels[letter][row::2, column::2]
    elif name in YUV:
        pixels, padding = (
            _yuv(bgr, name),
            padding + (padding and name.startswith("nv") and width % 2),
        )
    else:
        pixels = np.dstack([channels[letter] for letter in name.rstrip("168")])
    if name.endswith("16"):
        pixels = np.rint(pixels / 255 * (2**bits - 1)).astype(">u2" if big_endian else "<u2")
    rows = np.ascontiguousarray(pixels, pixels.dtype if name.endswith("16") else np.uint8)
    rows = rows.reshape(len(rows), -1).view(np.uint8)
    data = np.pad(rows, ((0, 0), (0, padding)), constant_values=128)
    fields = {"height": height, "width": width, "encoding": encoding, "step": data.shape[1]}
    return SimpleNamespace(**fields, is_bigendian=int(big_endian), data=data.tobytes()), bgr


def _yuv(bgr, name):
    """BT.601, with an odd side made even."""
    height, width = bgr.shape[:2]
    blue, green, red = np.moveaxis(
        np.pad(bgr, ((0, 0), (0, width % 2), (0, 0)), "edge") / 255, 2, 0
    )
    y = 16 + 65.481 * red + 128.553 * green + 24.966 * blue
    u = (128 - 37.797 * red - 74.203 * green + 112 * blue)[:, ::2]
    v = (128 + 112 * red - 93.786 * green - 18.214 * blue)[:, ::2]
    if name.startswith("nv"):
        chroma = np.dstack((u, v) if name == "nv12" else (v, u))[::2]
        return np.rint(np.vstack([y, chroma.reshape(len(chroma), -1)]))
    order = (
        (u, y[:, ::2], v, y[:, 1::2])
        if name in ("yuv422", "uyvy")
        else (y[:, ::2], u, y[:, 1::2], v)
    )
    return np.rint(np.dstack(order).reshape(height, -1))


def compressed(bgr, suffix=".jpg", description="jpeg"):
    return SimpleNamespace(format=description, data=cv2.imencode(suffix, bgr)[1].tobytes())


def zstd(image, compress=gzip.compress):
    """As zstd_image_transport sends an Image."""
    head = struct.pack("<IIBI", image.height, image.width, image.is_bigendian, image.step)
    name = struct.pack("<I", len(image.encoding)) + image.encoding.encode()
    return SimpleNamespace(format="zstd", data=head + name + compress(image.data))


def raw_mjpeg(bgr):
    """As usb_cam sends it: an Image of the size of `yuv422`, with a JPEG file and then zeros."""
    image = encode(bgr, "yuv422")[0]
    image.data = compressed(bgr).data.ljust(len(image.data), b"\0")
    return image
