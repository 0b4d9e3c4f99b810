"""One camera under image_transport's several topics, and payloads that belie their message."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags import rosbag2

from fuses_ros.cli import main
from fuses_ros.media.bags import salvage
from fuses_ros.media.codecs.encodings import Decoder
from fuses_ros.media.depth.decoding import decode_depth
from fuses_ros.media.sources import open_source

from ..depths import COMPRESSED, IMAGE, compressed_depth, ramp, raw_depth, write_messages
from ..images import ENCODINGS, blobs, compressed, encode, raw_mjpeg, zstd
from ..recordings import PERIOD, START, standard_types

BGR = blobs()
RAW = encode(BGR, "rgb8")[0]
SENT = {"": RAW, "/zstd": zstd(RAW), "/compressed": compressed(BGR)}


def recorded(path, messages, counts=()):
    """Three frames on each topic, unless `counts` says otherwise."""
    records = [
        (topic, COMPRESSED if hasattr(message, "format") else IMAGE, time, time, "optical", message)
        for topic, message in messages.items()
        for time in range(START, START + dict(counts).get(topic, 3) * PERIOD, PERIOD)
    ]
    return str(write_messages(path, records))


@pytest.mark.parametrize("compress", [None, salvage.zstd.compress])
def test_zstd_gives_what_the_raw_image_does(compress):
    more = [compress] if compress else []
    for encoding in ENCODINGS:
        image = encode(BGR, encoding, padding=6, big_endian=True)[0]
        np.testing.assert_array_equal(Decoder()(zstd(image, *more)), Decoder()(image))
    np.testing.assert_array_equal(decode_depth(zstd(raw_depth(ramp()), *more)), ramp())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data[:-900], "buffer is short"),
        (lambda data: data[:40] + bytes(200) + data[240:], "cannot be unpacked"),
        (lambda data: struct.pack("<II", 10**5, 10**5) + data[8:], "past the limit"),
    ],
)
def test_a_bad_zstd_frame_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        Decoder()(SimpleNamespace(format="zstd", data=change(zstd(RAW).data)))


@pytest.mark.parametrize("encoding", ["rgb8", "bgr8", "rgba8", "rgb16", "mono8", "bayer_grbg8"])
def test_a_tiff_has_the_cameras_own_channels(encoding):
    image = encode(BGR, encoding)[0]
    pixels = np.frombuffer(image.data, "u2" if "16" in encoding else "u1").reshape(72, 96, -1)
    sent = compressed(pixels, ".tiff", f"{encoding}; tiff compressed ")
    np.testing.assert_array_equal(Decoder()(sent), Decoder()(image))
    with pytest.raises(ValueError, match="past the limit"):
        Decoder(max_pixels=1000)(sent)


def test_depth_as_a_tiff():
    for encoding, depth in ("16UC1", ramp()), ("32FC1", np.float32(ramp() / 1000)):
        sent = compressed(depth, ".tiff", f"{encoding}; tiff compressed ")
        np.testing.assert_array_equal(decode_depth(sent), depth)


def test_an_image_that_holds_a_file_is_that_file():
    image = raw_mjpeg(BGR)
    np.testing.assert_array_equal(Decoder()(image), Decoder()(compressed(BGR)))
    image.data = image.data[:900].ljust(len(image.data), b"\0")
    with pytest.raises(ValueError, match="JPEG is corrupt"):
        Decoder()(image)
    image.data = compressed(BGR, ".png").data
    np.testing.assert_array_equal(Decoder()(image), BGR)


def test_pixels_that_begin_like_a_jpeg_are_pixels():
    bgr = BGR.copy()
    bgr[0, :2] = (255, 216, 255), (224, 0, 16)
    np.testing.assert_array_equal(Decoder()(encode(bgr, "bgr8")[0]), bgr)


@pytest.mark.parametrize(
    ("transports", "counts", "taken"),
    [
        (["", "/compressed", "/zstd"], {}, ""),
        (["/compressed", "/zstd"], {}, "/zstd"),
        (["", "/compressed"], {"/image": 1}, "/compressed"),  # the recorder lost raw frames
    ],
)
def test_one_camera_under_several_transports_is_one(tmp_path, transports, counts, taken):
    messages = {f"/image{transport}": SENT[transport] for transport in transports}
    depths = {"/zstd": zstd(raw_depth(ramp())), "/compressedDepth": compressed_depth(ramp())}
    # A plugin that cannot take a camera's encoding sends empty messages.
    messages["/image/compressedDepth"] = SimpleNamespace(format="rgb8; compressedDepth", data=b"")
    depths["/compressed"] = SimpleNamespace(format="16UC1; jpeg compressed mono8", data=b"")
    messages |= {f"/depth{transport}": message for transport, message in depths.items()}
    source = open_source(recorded(tmp_path / "bag", messages, counts))
    frames = list(source)
    assert (source.topic, len(frames)) == (f"/image{taken}", 3)
    assert not source.problems
    assert [note.split()[0] for note in source.notes] == [
        "/depth/compressed",
        "/image/compressedDepth",
    ]
    assert np.abs(frames[0].bgr - BGR.astype(int)).mean() < 3
    np.testing.assert_array_equal(frames[0].depth, ramp())


def test_colour_and_depth_may_share_a_name(tmp_path):
    messages = {
        "/cam/compressed": compressed(BGR),
        "/cam/compressedDepth": compressed_depth(ramp()),
    }
    frame = next(iter(open_source(recorded(tmp_path / "bag", messages))))
    np.testing.assert_array_equal(frame.depth, ramp())


def test_two_cameras_are_offered_once_each(tmp_path):
    messages = {f"/{side}/image{t}": SENT[t] for side in "lr" for t in ("/zstd", "/compressed")}
    path = recorded(tmp_path / "bag", messages)
    with pytest.raises(
        ValueError, match=r"topic: /l/image/zstd \(3 frames\), /r/image/zstd [^,]*$"
    ):
        open_source(path)
    assert open_source(path, "/r/image").topic == "/r/image/zstd"


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_kept_topics_need_not_be_understood(tmp_path, storage):
    definitions = {
        "odd_msgs/msg/Wide": "wstring<=8 name 'it''s'\nfloat64[<=3] ?",
        "odd_msgs/msg/Nested": "other_msgs/Missing part",
        "odd_msgs/srv/Ask_Event": "int32 a\n---\nint32 b",
    }
    store, digest, sent = standard_types(False), "RIHS01_" + "ab" * 32, b"\0\1\0\0some bytes"
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](1, 0), ""
    )
    image = store.types[IMAGE](header, 72, 96, "bgr8", 0, 288, BGR.ravel())
    plugin = rosbag2.StoragePlugin[storage]
    with rosbag2.Writer(tmp_path / "bag", version=8, storage_plugin=plugin) as bag:
        camera = bag.add_connection("/image", IMAGE, typestore=store)
        bag.write(camera, START, store.serialize_cdr(image, IMAGE))
        for n, (kind, text) in enumerate(definitions.items()):
            bag.write(bag.add_connection(f"/odd{n}", kind, msgdef=text, rihs01=digest), START, sent)
    assert not main(
        ["segment", str(tmp_path / "bag"), "-o", str(tmp_path / "out"), "--keep-topics"]
    )
    with rosbag2.Reader(tmp_path / "out") as bag:
        odd = [
            (c.msgtype, c.msgdef.data, c.digest, d)
            for c, _, d in bag.messages()
            if "odd" in c.topic
        ]
    assert odd == [(kind, text, digest, sent) for kind, text in definitions.items()]
