"""ROS 1 and ROS 2 bags, read without ROS."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

try:
    from rosbags import interfaces as kinds
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore
except ImportError:
    raise ValueError("reading bags needs the Python package rosbags") from None

from ..files import require_file
from .encodings import Decoder
from .paths import ROS1_SUFFIXES, STORAGE_SUFFIXES, entries
from .salvage import Message, Topic, payload, salvage
from .sources import Frame, Source

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_UNSET = kinds.QosTime(0, 0)
LATCHED = [
    kinds.Qos(
        kinds.QosHistory.KEEP_LAST,
        1,
        kinds.QosReliability.RELIABLE,
        kinds.QosDurability.TRANSIENT_LOCAL,
        _UNSET,
        _UNSET,
        kinds.QosLiveliness.AUTOMATIC,
        _UNSET,
        False,
    )
]
OUTPUT_PREFIX = "/fuses/"  # of the topics that we write
MAX_PROBLEMS = 20  # told one by one; the rest are counted


class Bag:
    """Read through its index where that is whole, and else from its start, as far as it goes."""

    def __init__(self, path: Path):
        self.path, self.ros1 = path, path.name.lower().endswith(ROS1_SUFFIXES) and not path.is_dir()
        self.problems: list[str] = []
        self.topics: dict[str, Topic] = {}
        self.counts: Counter[str] = Counter()
        self.seconds = 0.0
        if not path.is_dir():
            require_file(path)
        try:
            with self._reader() as reader:
                for connection in reader.connections:
                    self.topics[connection.topic] = _topic(connection)
                    self.counts[connection.topic] += connection.msgcount
                self.seconds, self._indexed = reader.duration / 1e9, True
                self._times = reader.start_time, reader.end_time
            if path.is_dir():
                listed = (path / "metadata.yaml").read_text(encoding="utf-8")
                if any(file.name not in listed for file in self._files() if file.name.isascii()):
                    raise ValueError("its metadata is out of date")
        except PermissionError:
            raise
        except Exception:  # a damaged file makes rosbags raise nearly anything
            self._survey()

    def _reader(self) -> Any:
        return rosbag1.Reader(self.path) if self.ros1 else rosbag2.Reader(self.path)

    def _files(self) -> list[Path]:
        if not self.path.is_dir():
            return [self.path]
        files = entries(self.path, STORAGE_SUFFIXES)
        # A file that was being compressed is there twice.
        return [file for file in files if file.with_suffix("") not in files]

    def _survey(self) -> None:
        self._indexed, self.topics, self.counts, first = False, {}, Counter(), None
        for file in self._files():
            try:
                for topic, time, _ in salvage(file):
                    self.topics[topic.name], first = topic, time if first is None else first
                    self.counts[topic.name] += 1
                    self.seconds = (time - first) / 1e9
            except ValueError as error:
                self.problems.append(f"{file}: is cut short or damaged: {error}")
        if not self.counts:
            raise ValueError(
                self.problems[0] if self.problems else f"{self.path}: holds no messages"
            )
        if not self.problems and (self.path.is_dir() or self.ros1):
            self.problems.append(
                f"{self.path}: may be cut short: its index or metadata is missing or out of date"
            )
        if self.problems:
            self.problems[-1] += f"; {sum(self.counts.values())} messages were recovered"

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        if not self._indexed:
            for file in self._files():
                with suppress(ValueError):  # told by the survey
                    yield from (message for message in salvage(file) if message[0].name in names)
            return
        count, cause, (start, end), leap = 0, "", self._times, 1e6
        while start <= end:
            try:
                for message in self._indexed_messages(names, start):
                    yield message
                    count, start, leap = count + 1, message[1], 1e6
                break
            except Exception as error:  # go on a little later, and later still if that fails too
                cause, start, leap = cause or f" ({error})", start + int(leap), 1.3 * leap
        expected = sum(self.counts[name] for name in names)
        if cause or count < expected:
            self.problems.append(
                f"{self.path}: is damaged: {count} of {expected} messages were read{cause}"
            )

    def _indexed_messages(self, names: Collection[str], start: int) -> Iterator[Message]:
        with self._reader() as reader:
            wanted = [connection for connection in reader.connections if connection.topic in names]
            later = start if start > self._times[0] else None
            for connection, time, data in reader.messages(wanted, later):
                yield self.topics[connection.topic], time, data if self.ros1 else payload(data)

    def image_topic(self, asked: str | None) -> str:
        """The topic that was asked for, or the only one with images."""
        names = sorted(
            name
            for name, topic in self.topics.items()
            if topic.type in IMAGE_TYPES and self.counts[name]
        )
        cameras = [name for name in names if not name.startswith(OUTPUT_PREFIX)] or names
        chosen = (
            [name for name in names if name.strip("/") == asked.strip("/")] if asked else cameras
        )
        if len(chosen) == 1:
            return chosen[0]
        if not names:
            raise ValueError(
                f"{self.path}: has no images; its topics are {', '.join(sorted(self.topics))}"
            )
        listed = ", ".join(f"{name} ({self.counts[name]} frames)" for name in names)
        cause = f"has no images on {asked}" if asked else "has several image topics"
        raise ValueError(f"{self.path}: {cause}; give one as the topic: {listed}")


class BagImages(Source):
    """The frames of one image topic."""

    def __init__(self, path: Path, topic: str | None):
        self.bag = Bag(path)
        self.topic, self.problems = self.bag.image_topic(topic), self.bag.problems
        self.count = self.bag.counts[self.topic]
        if self.count > 1 and self.bag.seconds > 1e-3:
            self.rate = min(max((self.count - 1) / self.bag.seconds, 1.0), 120.0)
        store = get_typestore(Stores.ROS1_NOETIC if self.bag.ros1 else Stores.ROS2_HUMBLE)
        self._deserialize = store.deserialize_ros1 if self.bag.ros1 else store.deserialize_cdr

    def __iter__(self) -> Iterator[Frame]:
        return (frame for _, frame in self.with_messages([self.topic]) if frame)

    def with_messages(self, names: Collection[str]) -> Iterator[tuple[Message, Frame | None]]:
        """Every message on these topics, with its frame if it is a good one on the image topic."""
        decoder, index, skipped = Decoder(), 0, 0
        for message in self.bag.messages(names):
            (topic, time, data), frame = message, None
            if topic.name == self.topic:
                try:
                    image: Any = self._deserialize(data, topic.type)
                    stamp = image.header.stamp.sec * 10**9 + image.header.stamp.nanosec
                    frame = Frame(decoder(image), f"{index:06}", time, stamp, image.header.frame_id)
                except Exception as error:  # from rosbags too, whose errors share no base class
                    skipped += 1
                    if skipped <= MAX_PROBLEMS:
                        self.problems.append(
                            f"{self.bag.path}: frame {index} on {self.topic} was skipped: {error}"
                        )
                index += 1
            yield message, frame
        if skipped > MAX_PROBLEMS:
            self.problems.append(f"{self.bag.path}: {skipped} frames in all were skipped")


def _topic(connection: Any) -> Topic:
    qos = getattr(connection.ext, "offered_qos_profiles", "")
    latched = getattr(connection.ext, "latching", None)
    return Topic(
        connection.topic, connection.msgtype, connection.msgdef.data, LATCHED if latched else qos
    )
