"""Depth and CameraInfo messages made by hand, and bags of any messages."""

import itertools
import struct
from types import SimpleNamespace

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

from corpus.lidar import DATATYPES

from .recordings import standard_types

IMAGE, COMPRESSED, INFO = (
    f"sensor_msgs/msg/{n}" for n in ("Image", "CompressedImage", "CameraInfo")
)
CLOUD, SCAN = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan"
TF = "tf2_msgs/msg/TFMessage"


def ramp(width=96, height=72):
    """Millimetres that differ from pixel to pixel, with a hole."""
    depth = (1000 + 9 * np.arange(height)[:, None] + 2 * np.arange(width)).astype(np.uint16)
    depth[10:20, 30:40] = 0
    return depth


def raw_depth(millimetres, encoding="16UC1", big_endian=False, padding=0):
    values = millimetres / 1000 if encoding == "32FC1" else millimetres
    kind = "<>"[big_endian] + ("f4" if encoding == "32FC1" else "u2")
    rows = np.pad(values.astype(kind).view(np.uint8), ((0, 0), (0, padding)))
    return SimpleNamespace(
        height=len(rows),
        width=values.shape[1],
        encoding=encoding,
        is_bigendian=int(big_endian),
        step=rows.shape[1],
        data=rows.tobytes(),
    )


def rvl(values):
    numbers, last, runs = [], 0, [list(run) for _, run in itertools.groupby(values.tolist(), bool)]
    runs = [[]] * bool(runs[0][0]) + runs
    for zeros, readings in itertools.zip_longest(runs[::2], runs[1::2], fillvalue=[]):
        numbers += [len(zeros), len(readings)]
        for value in readings:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
    digits = ""
    for number in numbers:
        *more, final = (int(digit) for digit in reversed(f"{number:o}"))
        digits += "".join(f"{digit + 8:x}" for digit in more) + str(final)
    return np.frombuffer(bytes.fromhex(digits + "0" * (-len(digits) % 8)), ">u4").astype("<u4")


def compressed_depth(millimetres, encoding="16UC1", codec="png"):
    a, b, values = 100.0 * 101, 1 - 100.0 * 101 / 10, millimetres
    if encoding == "32FC1":
        values = np.where(values, np.rint(a * 1000 / np.maximum(values, 1) + b), 0).astype(
            np.uint16
        )
    body = cv2.imencode(".png", values)[1].tobytes()
    if codec == "rvl":
        body = struct.pack("<II", *values.shape[::-1]) + rvl(values.ravel()).tobytes()
    description = f"{encoding}; compressedDepth {codec}".strip()
    return SimpleNamespace(format=description, data=struct.pack("<iff", 0, a, b) + body)


def camera_info(width=96, height=72, fx=80.0, fy=82.0, cx=47.0, cy=35.0, roi=(0, 0, 0, 0), **more):
    fx, fy, cx, cy = map(float, (fx, fy, cx, cy))
    fields = {
        "height": height,
        "width": width,
        "distortion_model": "plumb_bob",
        "d": [0.0] * 5,
        "k": [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, float(fx > 0)],
        "r": np.eye(3).ravel().tolist(),
        "p": [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, float(fx > 0), 0.0],
        "binning_x": 0,
        "binning_y": 0,
        "roi": SimpleNamespace(
            **dict(zip(("x_offset", "y_offset", "height", "width"), roi, strict=True))
        ),
    }
    return SimpleNamespace(**fields | more)


def transform_message(types, pose):
    return types["geometry_msgs/msg/Transform"](
        types["geometry_msgs/msg/Vector3"](*pose[:3, 3]),
        types["geometry_msgs/msg/Quaternion"](*Rotation.from_matrix(pose[:3, :3]).as_quat()),
    )


def write_messages(path, records, definitions=None, storage="mcap"):
    """Each record is a topic, a type, a record time, a stamp, a frame_id and the other fields."""
    ros1 = storage == "ros1"
    store = standard_types.__wrapped__(ros1) if definitions else standard_types(ros1)
    connections = {}
    if TF not in store.fielddefs:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))
    for name, text in (definitions or {}).items():
        store.register(get_types_from_msg(text, name))
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    plugin = None if ros1 else rosbag2.StoragePlugin[storage.upper()]
    with (
        rosbag1.Writer(path)
        if ros1
        else rosbag2.Writer(path, version=8, storage_plugin=plugin) as bag
    ):
        for topic, kind, time, stamp, frame_id, message in sorted(records, key=lambda r: r[2]):
            fields, stamp = (
                dict(vars(message)),
                types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)),
            )
            if kind == INFO:
                fields["roi"] = types["sensor_msgs/msg/RegionOfInterest"](
                    *vars(message.roi).values(), False
                )
                arrays = {k.upper() if ros1 else k: np.array(fields.pop(k)) for k in "dkrp"}
                fields |= arrays
            elif kind == TF:
                fields["transforms"] = [
                    types["geometry_msgs/msg/TransformStamped"](
                        types["std_msgs/msg/Header"](*[0] * ros1, stamp, parent),
                        child,
                        transform_message(types, pose),
                    )
                    for parent, child, pose in message.links
                ]
                del fields["links"]
            elif "data" in fields:
                fields["data"] = np.frombuffer(message.data, np.uint8)
            if kind == CLOUD:
                field = types["sensor_msgs/msg/PointField"]
                fields["fields"] = [field(**vars(one)) for one in message.fields]
            if "foxglove" in kind:
                fields |= {"timestamp": stamp, "frame_id": frame_id}
            elif kind != TF:
                fields["header"] = types["std_msgs/msg/Header"](*[0] * ros1, stamp, frame_id)
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(connections[topic], time, serialize(types[kind](**fields), kind))
    return path


def read_cloud(message):
    """A PointCloud2's records, by the layout that it declares."""
    layout = {
        "names": [field.name for field in message.fields],
        "formats": [
            "<>"[message.is_bigendian] + DATATYPES[field.datatype] for field in message.fields
        ],
        "offsets": [field.offset for field in message.fields],
        "itemsize": message.point_step,
    }
    assert message.row_step == message.width * message.point_step
    return np.frombuffer(bytes(message.data), np.dtype(layout)).reshape(message.height, -1)


def pinhole(millimetres, fx=80.0, fy=82.0, cx=47.0, cy=35.0):
    (v, u), z = np.indices(millimetres.shape), np.where(millimetres, millimetres / 1000, np.nan)
    return np.dstack([(u - cx) * z / fx, (v - cy) * z / fy, z])


def xyz(cloud):
    return np.dstack([cloud[axis] for axis in "xyz"])
