"""Building ROS messages."""

from __future__ import annotations

import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from sensor_msgs.msg import Image


def image_message(header: Any, pixels: np.ndarray, encoding: str) -> Image:
    data = array.array("B")  # any other type is checked byte by byte on some distributions
    data.frombytes(np.ascontiguousarray(pixels).reshape(-1).view(np.uint8).data)
    height, width = pixels.shape[:2]
    message = Image(
        header=header, height=height, width=width, encoding=encoding, step=len(data) // height
    )
    message.data = data
    return message


def diagnostic_message(
    header: Any, name: str, level: int, text: str, values: Mapping[str, str]
) -> DiagnosticArray:
    pairs = [KeyValue(key=key, value=value) for key, value in values.items()]
    status = DiagnosticStatus(
        level=bytes([level]), name=name, message=text, hardware_id=header.frame_id, values=pairs
    )
    return DiagnosticArray(header=header, status=[status])


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * 10**9 + stamp.nanosec
