"""Writing ROS 2 MCAP bags without ROS."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import cv2
import numpy as np
from rosbags.convert.converter import migrate_bytes
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.rosbag2.metadata import parse_qos
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..._support.yaml_file import check_aliases
from ...intrinsics import Intrinsics, calibration_arrays
from ..codecs.clouds import CLOUD_TYPE, Cloud
from .reader import STORES, defined_types, without_depth_unit
from .salvage import LATCHED, Message, Topic
from .topics import INFO_TYPE

# The last that Humble's rosbag2 reads: 9 changed the form of QoS profiles.
METADATA_VERSION: Final = 8
TF_TYPE = "tf2_msgs/msg/TFMessage"
UNKNOWN_HASH = "RIHS01_" + "0" * 64
VISION_MSGS = {
    "vision_msgs/msg/VisionClass": "uint16 class_id\nstring class_name",
    "vision_msgs/msg/LabelInfo": (
        "std_msgs/Header header\nvision_msgs/VisionClass[] class_map\nfloat32 threshold"
    ),
}


class BagWriter:
    """A context manager that writes a bag folder, with chunks compressed by zstd."""

    def __init__(self, folder: Path, notes: Mapping[str, str]):
        self.problems: list[str] = []
        self._writer = Writer(folder, version=METADATA_VERSION, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        for key, value in notes.items():
            self._writer.set_custom_data(key, value)
        self._store = get_typestore(Stores.ROS2_JAZZY)
        for name, definition in VISION_MSGS.items():
            self._store.register(get_types_from_msg(definition, name))
        self._connections: dict[str, Any] = {}
        self._copiers: dict[str, Any] = {}

    def __enter__(self) -> BagWriter:
        self._writer.__enter__()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._writer.__exit__(*failure)

    def header(self, stamp_ns: int, frame_id: str) -> Any:
        stamp = self._new("builtin_interfaces/msg/Time", *divmod(stamp_ns, 10**9))
        return self._new("std_msgs/msg/Header", stamp, frame_id)

    def image(self, topic: str, time: int, header: Any, pixels: np.ndarray, encoding: str) -> None:
        data = np.ascontiguousarray(pixels).view(np.uint8).ravel()
        fields = header, *pixels.shape[:2], encoding, 0, len(data) // len(pixels), data
        self._write(topic, time, self._new("sensor_msgs/msg/Image", *fields))

    def jpeg(self, topic: str, time: int, header: Any, bgr: np.ndarray) -> None:
        fields = header, "bgr8; jpeg compressed bgr8", cv2.imencode(".jpg", bgr)[1].ravel()
        self._write(topic, time, self._new("sensor_msgs/msg/CompressedImage", *fields))

    def transform(self, topic: str, time: int, parent: str, child: str, pose: np.ndarray) -> None:
        """`pose`, (4, 4), is the child's in the parent. On `/tf_static` it is latched."""
        from scipy.spatial.transform import Rotation

        shift = self._new("geometry_msgs/msg/Vector3", *pose[:3, 3])
        turn = self._new(
            "geometry_msgs/msg/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat()
        )
        fields = (
            self.header(time, parent),
            child,
            self._new("geometry_msgs/msg/Transform", shift, turn),
        )
        message = self._new(TF_TYPE, [self._new("geometry_msgs/msg/TransformStamped", *fields)])
        self._write(topic, time, message, LATCHED if topic == "/tf_static" else ())

    def pinhole(
        self, topic: str, time: int, header: Any, camera: Intrinsics, shape: tuple[int, ...]
    ) -> None:
        """The CameraInfo of a camera without distortion, whose images have this shape."""
        p = np.array([[camera.fx, 0, camera.cx, 0], [0, camera.fy, camera.cy, 0], [0, 0, 1, 0]])
        arrays = np.zeros(5), p[:, :3].ravel(), np.eye(3).ravel(), p.ravel()
        roi = self._new("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        self._write(
            topic, time, self._new(INFO_TYPE, header, *shape[:2], "plumb_bob", *arrays, 0, 0, roi)
        )

    def cloud(self, topic: str, time: int, header: Any, points: np.ndarray | Cloud) -> None:
        """An array is a list or an image of records. Only an image may have NaN among them."""
        cloud = points if isinstance(points, Cloud) else Cloud.of(points)
        height, width, step = cloud.data.shape
        fields = [self._new("sensor_msgs/msg/PointField", *field) for field in cloud.fields]
        layout = height, width, fields, cloud.is_bigendian, step, step * width
        message = self._new(CLOUD_TYPE, header, *layout, cloud.data.ravel(), cloud.is_dense)
        self._write(topic, time, message)

    def camera_info(self, topic: str, time: int, header: Any, info: Any) -> None:
        """`info` is a ROS 1 or ROS 2 CameraInfo, which gets this header."""
        roi = info.roi.x_offset, info.roi.y_offset, info.roi.height, info.roi.width
        fields = (
            *(header, info.height, info.width, info.distortion_model, *calibration_arrays(info)),
            *(info.binning_x, info.binning_y),
            self._new("sensor_msgs/msg/RegionOfInterest", *roi, info.roi.do_rectify),
        )
        self._write(topic, time, self._new(INFO_TYPE, *fields))

    def stats(
        self, topic: str, time: int, header: Any, name: str, message: str, values: Mapping[str, str]
    ) -> None:
        pairs = [self._new("diagnostic_msgs/msg/KeyValue", *pair) for pair in values.items()]
        status = self._new(
            "diagnostic_msgs/msg/DiagnosticStatus", 0, name, message, header.frame_id, pairs
        )
        self._write(topic, time, self._new("diagnostic_msgs/msg/DiagnosticArray", header, [status]))

    def label_info(self, topic: str, time: int, header: Any, classes: Sequence[str]) -> None:
        entries = [self._new("vision_msgs/msg/VisionClass", *entry) for entry in enumerate(classes)]
        self._write(
            topic, time, self._new("vision_msgs/msg/LabelInfo", header, entries, 0.0), LATCHED
        )

    def copy(self, message: Message, ros1: bool) -> None:
        """Pass on another bag's message. A topic that cannot be converted is told and left out."""
        topic, time, data = message
        try:
            if topic.name not in self._copiers:
                self._copiers[topic.name] = self._copier(topic, ros1)
            if not self._copiers[topic.name]:
                return
            connection, convert = self._copiers[topic.name]
            data = convert(data)
        except OSError:  # of the output
            raise
        except Exception as error:  # rosbags' errors share no base class
            if not self._copiers.setdefault(topic.name, None):
                problem = f"{topic.name} was not copied: cannot convert {topic.type} ({error})"
            else:
                problem = f"{topic.name} lacks messages that could not be converted"
            self.problems += [] if problem in self.problems else [problem]
            return
        self._writer.write(connection, time, data)

    def _copier(self, topic: Topic, ros1: bool) -> tuple[Any, Callable[[bytes], Any]]:
        """A topic's connection here, and the function that makes its messages' bytes ROS 2's."""
        if topic.serialization not in STORES:  # rosbag2 plays no bag that mixes serialisations
            raise ValueError(f"it is serialised as {topic.serialization[:40]}")
        add = functools.partial(
            self._writer.add_connection, topic.name, offered_qos_profiles=self._qos(topic)
        )
        if not ros1 and topic.serialization != "ros1":
            return add(topic.type, **_description(topic)), bytes
        kind = TF_TYPE if topic.type == "tf/msg/tfMessage" else topic.type
        theirs, types = get_typestore(Stores.EMPTY), defined_types(topic)
        theirs.register(types)
        self._store.register({k: v for k, v in types.items() if k not in self._store.fielddefs})
        cache: dict[str, object] = {}

        def convert(data: bytes) -> Any:
            data, _ = without_depth_unit(topic, data)
            return migrate_bytes(
                theirs, self._store, topic.type, kind, cache, data, src_is2=False, dst_is2=True
            )

        return add(kind, typestore=self._store), convert

    def _qos(self, topic: Topic) -> Sequence[Any]:
        if not isinstance(topic.qos, str):
            return topic.qos
        try:
            check_aliases(topic.qos)
            return parse_qos(topic.qos)
        except Exception as error:  # rosbags' errors share no base class
            self.problems.append(
                f"{topic.name} was copied without its QoS, which is faulty: {error}"
            )
            return ()

    def _new(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind](*fields)

    def _write(self, topic: str, time: int, message: Any, qos: Sequence[Any] = ()) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=qos
            )
        self._writer.write(self._connections[topic], time, self._store.serialize_cdr(message, kind))


def _description(topic: Topic) -> dict[str, Any]:
    """A ROS 2 topic's definition and hash, as keywords of `add_connection`.

    Its bytes play wherever the type is installed, so a definition that we cannot parse, or none,
    is no obstacle.
    """
    if not topic.definition:
        humble = get_typestore(Stores.ROS2_HUMBLE)  # whose bags hold none
        if topic.type in humble.fielddefs:
            return {"typestore": humble}
    return {"msgdef": topic.definition, "rihs01": topic.digest or _type_hash(topic)}


def _type_hash(topic: Topic) -> str:
    with suppress(Exception):  # rosbags' errors share no base class
        theirs = get_typestore(Stores.EMPTY)
        theirs.register(defined_types(topic))
        return theirs.hash_rihs01(topic.type)
    return UNKNOWN_HASH
