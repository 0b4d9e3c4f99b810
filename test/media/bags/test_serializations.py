"""The RealSense SDK's recordings, and MCAP files with other messages than ROS 2's.

The SDK's topics are laid out as pyrealsense2 2.56 writes a `.bag`, and 2.59 a `.db3`.
"""

import struct

import numpy as np
import pytest
from mcap.writer import Writer
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from fuses_ros.cli import main
from fuses_ros.media.sources import open_source
from fuses_ros.ros.tools.bag_plan import plan_replay
from fuses_ros.settings import SensorSettings

from ...graphs import pixel_classifier
from ..depths import IMAGE, read_cloud, transform_message, write_messages
from ..images import blobs
from ..recordings import PERIOD, START, pixels, read_mcap
from ..rigs import COLOR, DEPTH_IN_COLOR, WIDE, assert_registered, counts, pose, trace
from .test_registration import rig, transforms

ROS1, ROS2 = get_typestore(Stores.ROS1_NOETIC), get_typestore(Stores.ROS2_HUMBLE)
UNIT = 0.00025
REFERENCE_IN_COLOR = pose((0.02, 0, 0), (0, 0.1, 0))
STREAMS = {
    "sensor_0/Depth_0": (WIDE, DEPTH_IN_COLOR, "mono16", counts(trace(WIDE, DEPTH_IN_COLOR), UNIT)),
    "sensor_0/Infrared_1": (WIDE, DEPTH_IN_COLOR, "8UC1", np.full((96, 160), 9, np.uint8)),
    "sensor_0/Infrared_2": (WIDE, DEPTH_IN_COLOR, "16UC1", np.full((96, 160), 9, np.uint16)),
    "sensor_1/Color_0": (COLOR, np.eye(4), "rgb8", blobs()[..., ::-1]),
}


def image(store, values, encoding, stamp, frame_id):
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = store.types["std_msgs/msg/Header"](*[0] * (store is ROS1), time, frame_id)
    data = np.frombuffer(values.tobytes(), np.uint8)
    return store.types[IMAGE](
        header, *values.shape[:2], encoding, 0, len(data) // len(values), data
    )


def write_sdk_bag(path, option=None, depth_clock=START):
    """Since 2021 the unit follows each image. Before, it was only in the `option` of this name."""
    types, connections = ROS1.types, {}
    with rosbag1.Writer(path) as bag:

        def write(topic, message, time=1, more=b""):
            kind, topic = message.__msgtype__, f"/device_0/{topic}"
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=ROS1)
            bag.write(connections[topic], time, bytes(ROS1.serialize_ros1(message, kind)) + more)

        if option:
            write(f"sensor_0/option/{option}/value", types["std_msgs/msg/Float32"](UNIT))
        for name, (info, place, _, values) in STREAMS.items():
            header = image(ROS1, values, "", 0, "").header
            lens = "Inverse Brown Conrady", np.full(5, 1e-5), np.array(info.k)
            rest = np.zeros(9), np.zeros(12), 0, 0
            roi = types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
            message = types["sensor_msgs/msg/CameraInfo"](
                header, *values.shape[:2], *lens, *rest, roi
            )
            write(f"{name}/info/camera_info", message)
            extrinsics = np.linalg.inv(place) @ REFERENCE_IN_COLOR
            write(f"{name}/tf/0", transform_message(types, extrinsics))
        for n in range(3):
            for name, (*_, encoding, values) in STREAMS.items():
                stamp = (depth_clock if "Depth" in name else START) + n * PERIOD
                unit = b"" if option else struct.pack("<f", UNIT * ("Depth" in name))
                message = image(ROS1, values, encoding, stamp, "0" if option else "1")
                write(f"{name}/image/data", message, 1000 + n * PERIOD, unit)
    return path


def write_sdk_db3(path):
    connections = {}
    with rosbag2.Writer(path, version=8) as bag:

        def write(topic, message, time=0):
            if isinstance(message, str):
                message = ROS2.types["std_msgs/msg/String"](message)
            kind, topic = message.__msgtype__, f"/device_0/{topic}"
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=ROS2)
            bag.write(connections[topic], time, ROS2.serialize_cdr(message, kind))

        write("sensor_0/option/Depth_Units/value", "0.000250")
        for name, (info, place, encoding, values) in STREAMS.items():
            fx, _, cx, _, fy, cy = info.k[:6]
            write(
                f"{name}/camera_info",
                f"width={info.width};height={info.height};fx={fx};ppx={cx};fy={fy};ppy={cy};"
                "model=Brown Conrady;coeffs=0,0,0,0,0",
            )
            extrinsics = np.linalg.inv(place) @ REFERENCE_IN_COLOR
            parts = extrinsics[:3, :3].ravel("F"), extrinsics[:3, 3]
            texts = (",".join(f"{number:.6f}" for number in part) for part in parts)
            write(f"{name}/tf/ref_0", "rotation={};translation={}".format(*texts))
            for time in range(1000, 3 * PERIOD, PERIOD):
                write(f"{name}/image/data", image(ROS2, values, encoding, time, name[9:]), time)
    return next(path.glob("*.db3"))


@pytest.mark.parametrize(
    "write",
    [
        write_sdk_bag,
        lambda path: write_sdk_bag(path, "Depth Units"),
        lambda path: write_sdk_bag(path, "Depth_Units"),
        lambda path: write_sdk_bag(path, depth_clock=360 * 10**9),
        lambda path: write_sdk_db3(path.with_suffix("")),
    ],
)
def test_a_realsense_recording_has_colour_depth_unit_and_calibration(tmp_path, write):
    source = open_source(str(write(tmp_path / "viewer.bag")))
    frames = list(source)
    assert len(frames) == 3 and not source.problems and len(source.remarks()) == 1
    for frame in frames:
        np.testing.assert_array_equal(frame.bgr, blobs())
        assert frame.intrinsics[:4] == (90, 90, 47.5, 35.5)
        assert_registered(frame)


def test_depth_scale_overrides_a_recordings_unit(tmp_path):
    path, sensor = write_sdk_bag(tmp_path / "a.bag"), SensorSettings(depth_scale=2 * UNIT)
    frame = next(iter(open_source(str(path), sensor=sensor)))
    assert frame.depth[5, 5] == pytest.approx(6, abs=0.05)


def test_a_realsense_recording_that_was_cut_short(tmp_path):
    path = write_sdk_bag(tmp_path / "a.bag")
    path.write_bytes(path.read_bytes()[: int(0.75 * path.stat().st_size)])
    frames = list(source := open_source(str(path)))
    assert len(frames) == 2 and "cut short" in source.problems[0]
    assert_registered(frames[1])


def convert(bag, path, profile="ros1", foreign=False):
    """As `mcap convert` does: each message keeps its bytes, and its type keeps ROS 1's name."""
    with rosbag1.Reader(bag) as reader, path.open("wb") as file:
        (writer := Writer(file)).start(profile)
        channels = {}
        for old in reader.connections:
            name, text = old.msgtype.replace("/msg/", "/"), old.msgdef.data.encode()
            schema = writer.register_schema(name, "ros1msg", text)
            channels[old.id] = writer.register_channel(old.topic, "ros1", schema)
        for old, time, data in reader.messages():
            writer.add_message(channels[old.id], time, data, time)
        if foreign:
            schema = writer.register_schema("foxglove.RawImage", "protobuf", b"\x0a\xff\x81")
            writer.add_message(writer.register_channel("/rear", "protobuf", schema), 9, b"\x08", 9)
        writer.finish()
    return path


@pytest.mark.parametrize("profile", ["ros1", "ros2", ""])
def test_ros1_messages_in_mcap(tmp_path, profile):
    bag = write_messages(tmp_path / "a.bag", [*rig(), transforms()], storage="ros1")
    (frame,) = source = open_source(str(convert(bag, tmp_path / "a.mcap", profile, foreign=True)))
    np.testing.assert_array_equal(frame.bgr, blobs())
    assert_registered(frame)
    assert frame.stamp_ns == START and not source.problems
    assert "/rear is foxglove.RawImage, serialised as protobuf" in source.remarks()[0]


def test_images_of_another_serialisation_are_named(tmp_path):
    bag = write_messages(tmp_path / "a.bag", [transforms()], storage="ros1")
    with pytest.raises(ValueError, match=r"/rear is foxglove\.RawImage, serialised as protobuf"):
        open_source(str(convert(bag, tmp_path / "a.mcap", foreign=True)))


@pytest.mark.parametrize("converted", [False, True])
def test_a_realsense_bag_is_labelled_and_its_topics_are_kept(tmp_path, converted, _starter):
    path, model = write_sdk_bag(tmp_path / "a.bag"), pixel_classifier(tmp_path / "m.onnx")
    path = convert(path, tmp_path / "a.mcap") if converted else path
    options = "--model", model, "-o", tmp_path / "out", "--publish", "points", "--keep-topics"
    assert main(["segment", *map(str, (path, *options))]) == 0
    topics = {name: [m for _, m in pairs] for name, pairs in read_mcap(tmp_path / "out").items()}
    assert np.mean(pixels(topics["/fuses/labels"][2]) == blobs()[..., ::-1].argmax(2)) > 0.9
    z = read_cloud(topics["/fuses/points"][2])["z"]
    assert (z[50, 52], z[5, 5]) == pytest.approx((1, 3), abs=0.005)
    kept = topics["/device_0/sensor_1/Color_0/image/data"][2]
    np.testing.assert_array_equal(pixels(kept), blobs()[..., ::-1])


def test_a_replay_leaves_out_what_the_node_cannot_use(tmp_path):
    names = "namespace image depth camera_info use_depth image_transport depth_transport"
    given = dict.fromkeys(names.split(), "")
    plan = plan_replay(given | {"bag": str(write_sdk_db3(tmp_path / "a"))})
    assert plan["arguments"]["use_depth"] == "false" and "not registered" in plan["notes"][0]
    assert plan["depth_scale"] == UNIT
    converted = convert(write_sdk_bag(tmp_path / "a.bag"), tmp_path / "a.mcap")
    with pytest.raises(ValueError, match="cannot play ROS 1's messages"):
        plan_replay(given | {"bag": str(converted)})
