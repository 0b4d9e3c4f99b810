"""Camera topics that hold H.264 or H.265 video, decoded with PyAV."""

from __future__ import annotations

import re
from typing import Any, Generic, TypeVar

import numpy as np

from ..._support.extras import need
from .encodings import Decoder
from .transports import JPEG_MAGIC, PNG_MAGIC

# By a pattern in the name of a codec or of its encoder, FFmpeg's name for the decoder.
CODECS = {r"[hx]\.?264|avc": "h264", r"[hx]\.?265|hevc": "hevc", "vp9": "vp9", "av1": "libdav1d"}
MAX_DELAY = 32  # packets by which a decoder may hold a picture back

Tag = TypeVar("Tag")


def codec_of(message: Any) -> str | None:
    """The decoder for a CompressedVideo, FFMPEGPacket or CompressedImage; None for a picture."""
    packet = hasattr(message, "pts") or hasattr(message, "timestamp")
    name = getattr(message, "format", message.encoding if hasattr(message, "pts") else "")
    found = next((codec for key, codec in CODECS.items() if re.search(key, name.lower())), None)
    if packet and not found:
        raise ValueError(f"the codec {name[:40]!r} is not H.264, H.265, VP9 or AV1")
    return None if bytes(message.data[:8]).startswith((JPEG_MAGIC, PNG_MAGIC)) else found


class PacketDecoder(Generic[Tag]):
    """Takes a stream's packets in order, and gives each picture with the tag of its packet.

    Attributes:
        before_keyframe: How many packets at the start gave no picture, for want of a keyframe.
        corrupt: How many later ones gave none.
    """

    def __init__(self, codec: str):
        self._av = need("av", "video")
        self._context = self._av.CodecContext.create(codec, "r")
        self._context.options = {"max_pixels": str(Decoder().max_pixels)}
        self._tags: dict[int, Tag] = {}
        self._sent = self._pictures = self.before_keyframe = 0

    @property
    def corrupt(self) -> int:
        return self._sent - self._pictures - self.before_keyframe

    def decode(self, data: Any, tag: Tag) -> list[tuple[np.ndarray, Tag]]:
        """The BGR pictures that are ready, which may be those of earlier packets."""
        packet = self._av.Packet(bytes(data))
        packet.pts, self._tags[self._sent] = self._sent, tag
        self._tags.pop(self._sent - MAX_DELAY, None)
        self._sent += 1
        return self._pictures_of(packet) if packet.size else []  # an empty one would end the stream

    def flush(self) -> list[tuple[np.ndarray, Tag]]:
        """The pictures that are still held back, at the end of the stream."""
        return self._pictures_of(None)

    def _pictures_of(self, packet: Any) -> list[tuple[np.ndarray, Tag]]:
        try:
            pictures = self._context.decode(packet)
        except self._av.FFmpegError:
            return []
        found = []
        for picture in pictures:
            if picture.pts in self._tags:
                if not self._pictures:
                    self.before_keyframe = picture.pts
                self._pictures += 1
                found.append((picture.to_ndarray(format="bgr24"), self._tags.pop(picture.pts)))
        return found
