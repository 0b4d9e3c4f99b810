"""The topics and messages of a ROS 1 or ROS 2 bag, read without ROS."""

from __future__ import annotations

import itertools
import struct
from collections import Counter
from collections.abc import Collection, Generator, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

try:
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
except ImportError:
    raise ValueError("reading bags needs the Python package rosbags") from None

from ..._support.files import DiskFull, require_file, writing_to
from ..._support.yaml_file import check_aliases
from ..paths import ROS1_SUFFIXES, STORAGE_SUFFIXES, entries
from .salvage import LATCHED, UNPACKING_PLACE, Message, Topic, payload, salvage, type_name

LOOK_AHEAD_NS = 2 * 10**9  # how much later than its image a message may have been recorded
STORES = {"ros1": Stores.ROS1_NOETIC, "cdr": Stores.ROS2_HUMBLE}  # the serialisations that we read
OPENING_MESSAGES = 10  # by which a topic is judged
IMAGE_TYPE = "sensor_msgs/msg/Image"
IDL_SEPARATOR = "=" * 80 + "\nIDL: "
# For bags that hold no definitions, as Humble's sqlite3 ones do not.
VIDEO_DEFINITIONS = {
    "foxglove_msgs/msg/CompressedVideo": (
        "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
    ),
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header\nint32 width\nint32 height\nstring encoding\nuint64 pts\n"
        "uint8 flags\nbool is_bigendian\nuint8[] data"
    ),
}


class BagReader:
    """Read through its index where that is whole, and else from its start, as far as it goes."""

    def __init__(self, path: Path):
        self.path, self.ros1 = path, path.name.lower().endswith(ROS1_SUFFIXES) and not path.is_dir()
        self.problems: list[str] = []
        self.topics: dict[str, Topic] = {}
        self.counts: Counter[str] = Counter()
        self.seconds = 0.0
        self._stores: dict[str, Any] = {}
        self._firsts: dict[str, Any] = {}
        if not path.is_dir():
            require_file(path)
        elif (metadata := path / "metadata.yaml").is_file():
            try:
                check_aliases(metadata.read_text(encoding="utf-8", errors="replace"))
            except ValueError as error:
                self.problems.append(f"{metadata}: was not read: {error}")
                self._survey()
                return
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

    def messages(self, names: Collection[str]) -> Generator[Message, None, None]:
        if not self._indexed:
            for file in self._files():
                with suppress(ValueError):  # `_survey` has reported it
                    yield from (message for message in salvage(file) if message[0].name in names)
            return
        count, cause, (start, end), leap = 0, "", self._times, 1e6
        while start <= end:
            try:
                for message in self._indexed_messages(names, start):
                    yield message
                    count, start, leap = count + 1, message[1], 1e6
                break
            except DiskFull:
                raise
            except Exception as error:  # go on a little later, and later still if that fails too
                cause, start, leap = cause or f" ({error})", start + int(leap), 1.3 * leap
        expected = sum(self.counts[name] for name in names)
        problem = f"{self.path}: is damaged: {count} of {expected} messages were read{cause}"
        if (cause or count < expected) and problem not in self.problems:
            self.problems.append(problem)

    def messages_from(self, name: str, time: int) -> Iterator[Message]:
        """Those of a topic from this time on. Unlike `messages`, it raises at any damage."""
        if self._indexed:
            return self._indexed_messages([name], time)
        return (message for message in self.messages([name]) if message[1] >= time)

    def deserialize(self, message: Message) -> Any:
        """A standard message or a video packet, as an object with its fields."""
        topic, _, data = message
        if (form := topic.serialization) not in STORES:
            raise ValueError(f"it is serialised as {form[:40]}, and not as ROS 1 or ROS 2 do")
        if form not in self._stores:
            self._stores[form] = get_typestore(STORES[form])
        if topic.type not in (store := self._stores[form]).fielddefs:
            types = defined_types(topic) or get_types_from_msg(
                VIDEO_DEFINITIONS[topic.type], topic.type
            )
            store.register({k: v for k, v in types.items() if k not in store.fielddefs})
        if form == "cdr":
            return store.deserialize_cdr(data, topic.type)
        data, unit = without_depth_unit(topic, data)
        fields = store.deserialize_ros1(data, topic.type)
        if 0 < unit <= 1:
            fields.depth_units = unit
        return fields

    def first(self, name: str) -> Any:
        """The first message of a topic's `opening`, or None."""
        if name not in self._firsts:
            with closing(self.opening(name)) as messages:
                self._firsts[name] = next(messages, None)
        return self._firsts[name]

    def opening(self, name: str) -> Generator[Any, None, None]:
        """Those of a topic's first few messages that can be read."""
        with closing(self.messages([name])) as messages:
            for message in itertools.islice(messages, min(OPENING_MESSAGES, self.counts[name])):
                with suppress(Exception):  # rosbags' errors share no base class
                    yield self.deserialize(message)

    def _indexed_messages(self, names: Collection[str], start: int) -> Iterator[Message]:
        with writing_to(UNPACKING_PLACE), self._reader() as reader:
            wanted = [connection for connection in reader.connections if connection.topic in names]
            later = start if start > self._times[0] else None
            for connection, time, data in reader.messages(wanted, later):
                yield self.topics[connection.topic], time, data if self.ros1 else payload(data)


def _topic(connection: Any) -> Topic:
    qos = getattr(connection.ext, "offered_qos_profiles", "")
    latched = getattr(connection.ext, "latching", None)
    return Topic(
        connection.topic,
        type_name(connection.msgtype),
        connection.msgdef.data,
        LATCHED if latched else qos,
        getattr(connection.ext, "serialization_format", "ros1") or "cdr",
        connection.digest if connection.digest.startswith("RIHS") else "",
    )


def without_depth_unit(topic: Topic, data: bytes) -> tuple[bytes, float]:
    """A ROS 1 message's declared bytes, and the float that follows them, or else 0.

    The RealSense SDK puts the depth's unit in metres after each Image, and does not declare it.
    """
    if topic.type != IMAGE_TYPE:
        return data, 0.0
    end = 0
    with suppress(struct.error):
        for fixed_bytes in (12, 8, 5):  # before the frame_id, the encoding and the pixels
            end += fixed_bytes + 4 + struct.unpack_from("<I", data, end + fixed_bytes)[0]
        if len(data) == end + 4:
            return data[:end], struct.unpack_from("<f", data, end)[0]
    return data, 0.0


def defined_types(topic: Topic) -> dict[str, Any]:
    """The types that a bag defines for a topic, as rosbags registers them."""
    if not topic.definition.startswith(IDL_SEPARATOR):
        return get_types_from_msg(topic.definition, topic.type) if topic.definition else {}
    parts = (part.split("\n", 1)[1] for part in topic.definition.split(IDL_SEPARATOR)[1:])
    return {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}
