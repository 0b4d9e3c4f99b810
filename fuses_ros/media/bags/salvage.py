"""Read a bag file from its start, without the index that a recorder writes last.

This is how a recording that was cut short is read. Each reader yields what is whole, and raises
ValueError where the file breaks off.
"""

from __future__ import annotations

import bz2
import io
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame
from rosbags import interfaces as kinds

from ..._support.files import writing_to
from ..codecs.transports import ZSTD_MAGIC, zstd_library

try:
    from mcap import records as mcap_records
    from mcap.data_stream import ReadDataStream
    from mcap.exceptions import McapError
    from mcap.opcode import Opcode
except ImportError:
    raise ValueError("reading bags needs the Python package mcap") from None

zstd = zstd_library()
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
MAX_RECORD_BYTES = 2**30
UNPACKING_PLACE = "the temporary folder (TMPDIR), where a compressed bag is unpacked"
ROS1_MESSAGE, ROS1_CHUNK, ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


class Topic(NamedTuple):
    name: str
    type: str
    definition: str  # empty where the bag has none
    qos: Any = ""  # rosbag2's text, or rosbags' list
    serialization: str = "cdr"  # as MCAP names it: cdr, ros1, protobuf, json and so on
    digest: str = ""  # ROS 2's hash of the type, where the bag has one


Message = tuple[Topic, int, bytes]


def type_name(name: str) -> str:
    """ROS 1's `sensor_msgs/Image` as ROS 2 and rosbags spell it, `sensor_msgs/msg/Image`."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def salvage(path: Path) -> Iterator[Message]:
    name = path.name.lower()
    try:
        if name.endswith(".zstd"):
            yield from _unpacked(path)
        elif name.endswith(".db3"):
            yield from _sqlite(path)
        else:
            with path.open("rb") as file:
                yield from _mcap(file) if name.endswith(".mcap") else _ros1(file)
    except (
        struct.error,
        KeyError,
        EOFError,
        McapError,
        RuntimeError,
        sqlite3.DatabaseError,
        zstd.ZstdError,
    ) as error:
        raise ValueError(f"it is damaged ({str(error) or type(error).__name__})") from None


def _read(file: BinaryIO, size: int) -> bytes:
    data = file.read(size) if size <= MAX_RECORD_BYTES else b""
    if len(data) < size:
        raise ValueError("it ends early")
    return data


def _sized(file: BinaryIO) -> bytes:
    return _read(file, struct.unpack("<I", _read(file, 4))[0])


def _chunk(compression: bytes, data: bytes) -> BinaryIO:
    """As much of a chunk as its possibly incomplete data gives."""
    if compression not in (b"", b"none"):
        decompressors = {
            b"zstd": zstd.ZstdDecompressor,
            b"lz4": lz4.frame.LZ4FrameDecompressor,
            b"bz2": bz2.BZ2Decompressor,
        }
        data = decompressors[compression]().decompress(
            data, MAX_RECORD_BYTES if compression != b"lz4" else -1
        )
    return io.BytesIO(data)


def payload(data: bytes) -> bytes:
    """rosbag2 may compress each message, and says so only in its metadata."""
    return zstd.decompress(data) if data.startswith(ZSTD_MAGIC) else data


def _unpacked(path: Path) -> Iterator[Message]:
    with writing_to(UNPACKING_PLACE), tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, path.stem)
        with zstd.open(path) as source, plain.open("wb") as target, suppress(EOFError):
            shutil.copyfileobj(source, target)
        yield from salvage(plain)


def _mcap(file: BinaryIO) -> Iterator[Message]:
    if file.read(8) != b"\x89MCAP0\r\n":
        raise ValueError("it is not an MCAP file")
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    for opcode, body in _mcap_records(file):
        fields = ReadDataStream(io.BytesIO(body))
        if opcode == Opcode.SCHEMA:
            schema = mcap_records.Schema.read(fields)
            text = schema.data.decode(errors="replace") if "ros" in schema.encoding else ""
            schemas[schema.id] = type_name(schema.name), text
        elif opcode == Opcode.CHANNEL:
            channel = mcap_records.Channel.read(fields)
            kind, definition = schemas.get(channel.schema_id, ("", ""))
            qos = channel.metadata.get("offered_qos_profiles", "")
            if channel.metadata.get("latching") == "1":
                qos = LATCHED
            topics[channel.id] = Topic(
                channel.topic, kind, definition, qos, channel.message_encoding or "cdr"
            )
        elif opcode == Opcode.MESSAGE:
            message = mcap_records.Message.read(fields, len(body))
            yield topics[message.channel_id], message.log_time, payload(message.data)


def _mcap_records(stream: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[int, bytes]]:
    """The opcode and the body of each whole record, with a chunk's records in its place.

    mcap's `StreamReader` cannot do this: it drops a chunk that is cut short, with all the whole
    messages in it.
    """
    while head := stream.read(9):
        opcode, size = struct.unpack("<BQ", head) if len(head) == 9 else (0, 0)
        if opcode == Opcode.FOOTER:
            return
        if not opcode:  # a file system may leave zeros in place of lost data
            break
        if opcode == Opcode.CHUNK and not in_chunk:
            # mcap's `Chunk.read` has no limit, and an unfinished chunk may declare any size.
            _read(stream, 28)  # its times, its uncompressed size and its checksum
            compression, stored = _sized(stream), struct.unpack("<Q", _read(stream, 8))[0]
            content = _chunk(compression, stream.read(min(stored, MAX_RECORD_BYTES)))
            yield from _mcap_records(content, in_chunk=True)
        else:
            yield opcode, _read(stream, size)
    if head or not in_chunk:
        raise ValueError("it ends early")


def _ros1(file: BinaryIO) -> Iterator[Message]:
    if file.read(13) != b"#ROSBAG V2.0\n":
        raise ValueError("it is not a ROS 1 bag")
    topics: dict[bytes, Topic] = {}

    def fields(block: bytes) -> dict[bytes, bytes]:
        stream, found = io.BytesIO(block), {}
        while stream.tell() < len(block):
            name, _, value = _sized(stream).partition(b"=")
            found[name] = value
        return found

    def records(stream: BinaryIO) -> Iterator[Message]:
        while stream.read(1):
            stream.seek(-1, io.SEEK_CUR)
            header = fields(_sized(stream))
            if header[b"op"] == ROS1_CHUNK and stream is file:
                # The size of the chunk that was open is still 0: it runs to the end of the file.
                size = struct.unpack("<I", _read(stream, 4))[0] or MAX_RECORD_BYTES
                yield from records(
                    _chunk(header[b"compression"], stream.read(min(size, MAX_RECORD_BYTES)))
                )
                continue
            body = _sized(stream)
            if header[b"op"] == ROS1_CONNECTION:
                about = fields(body)
                topics[header[b"conn"]] = Topic(
                    header[b"topic"].decode(),
                    type_name(about[b"type"].decode()),
                    about[b"message_definition"].decode(),
                    LATCHED if about.get(b"latching") == b"1" else "",
                    "ros1",
                )
            elif header[b"op"] == ROS1_MESSAGE:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield topics[header[b"conn"]], seconds * 10**9 + nanoseconds, body

    yield from records(file)


def _sqlite(path: Path) -> Iterator[Message]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        # This makes SQLite open a file that is shorter than its header says. It stays read-only.
        database.execute("PRAGMA writable_schema = ON")
        definitions = {}
        with suppress(sqlite3.DatabaseError):  # Humble stores none
            definitions = dict(
                database.execute(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        rows = database.execute(
            "SELECT id, name, type, offered_qos_profiles, serialization_format FROM topics"
        )
        topics = {
            key: Topic(name, type_name(kind), definitions.get(kind, ""), qos, form or "cdr")
            for key, name, kind, qos, form in rows
        }
        for key, time, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        ):
            yield topics[key], time, payload(data)
