"""Building ROS messages."""

from __future__ import annotations

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField

from ..intrinsics import Intrinsics
from ..media.codecs.clouds import Cloud, with_labels


def image_message(header: Any, pixels: np.ndarray, encoding: str) -> Image:
    data = array.array("B")  # any other type is checked byte by byte on some distributions
    data.frombytes(np.ascontiguousarray(pixels).reshape(-1).view(np.uint8).data)
    height, width = pixels.shape[:2]
    message = Image(
        header=header, height=height, width=width, encoding=encoding, step=len(data) // height
    )
    message.data = data
    return message


def cloud_message(
    header: Any, points: np.ndarray | Cloud, data: array.array[int] | None = None
) -> PointCloud2:
    """An array is a list or an image of records. `data` is their memory, if that is an array's."""
    cloud = points if isinstance(points, Cloud) else Cloud.of(points)
    if data is None:
        data = array.array("B")
        data.frombytes(cloud.data.ravel().data)
    height, width, step = cloud.data.shape
    message = PointCloud2(
        header=header,
        height=height,
        width=width,
        fields=[
            PointField(name=name, offset=offset, datatype=datatype, count=count)
            for name, offset, datatype, count in cloud.fields
        ],
        is_bigendian=cloud.is_bigendian,
        point_step=step,
        row_step=step * width,
        is_dense=cloud.is_dense,
    )
    message.data = data
    return message


class LabelledCloudMessages:
    """Makes a lidar's `with_labels` messages in one memory, so publish each before the next."""

    def __init__(self) -> None:
        self._memory = array.array("B")

    def __call__(
        self, header: Any, cloud: Cloud, labels: np.ndarray, sure: np.ndarray, colors: np.ndarray
    ) -> PointCloud2:
        labelled = with_labels(cloud, labels, sure, colors, self._allocate)
        return cloud_message(header, labelled, self._memory)

    def _allocate(self, size: int) -> array.array[int]:
        if len(self._memory) != size:
            self._memory = array.array("B", [0]) * size
        return self._memory


def camera_info_message(header: Any, intrinsics: Intrinsics, shape: tuple[int, ...]) -> CameraInfo:
    """For a whole image of this shape."""
    fx, fy, cx, cy = map(float, intrinsics[:4])
    return CameraInfo(
        header=header,
        height=shape[0],
        width=shape[1],
        distortion_model=intrinsics.model,
        d=list(intrinsics.distortion or [0.0] * 5),
        k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
        r=np.eye(3).ravel().tolist(),
        p=[fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0],
    )


def diagnostic_message(
    header: Any, name: str, level: int, text: str, values: Mapping[str, str]
) -> DiagnosticArray:
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    status = DiagnosticStatus(
        level=bytes([level]), name=name, message=text, hardware_id=header.frame_id, values=pairs
    )
    return DiagnosticArray(header=header, status=[status])
