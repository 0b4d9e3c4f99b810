"""Which depth image and CameraInfo belong to a colour image, and whether they fit it."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from ..._support.limits import MAX_PIXELS
from ...geometry.registration import Camera, cropped, same_view
from ...intrinsics import Intrinsics, check_calibration_size, from_camera_info, same_aspect
from ...settings import SensorSettings
from .decoding import decode_depth, scaled
from .naming import says_rectified, says_registered

REGISTRATION_ADVICE = (
    "use the driver's aligned depth (RealSense: align_depth.enable:=true; OAK-D: "
    "stereo.i_aligned, or i_align_depth; "
    "ZED: depth/depth_registered) or depth_image_proc's RegisterNode"
)
NOT_REGISTERED = "the depth is not registered to the colour camera"
NO_CALIBRATION_ADVICE = (
    "the camera has no CameraInfo; calibrate it with `ros2 run camera_calibration "
    "cameracalibrator`, and give the file to its driver as camera_info_url"
)
NAMING_ADVICE = "if only the name is wrong, set check_frame_ids to false"


class DepthFault(str, Enum):
    """The reasons for a lack of depth or points that callers act on. Others are plain text."""

    MISSING = "missing"  # the node works out why when it reports its health
    NONE_NEAR = "has none within depth_tolerance_ms of their stamps"
    NO_CAMERA_INFO = "there is no CameraInfo, so there are no points"

    def __str__(self) -> str:
        return self.value


class Stamped(NamedTuple):
    """A message of one of the three topics."""

    stamp_ns: int
    time_ns: int  # when it arrived, or was recorded
    message: Any = None

    def offset_ms(self, other: Stamped) -> float:
        """How much later this is: by the stamps or, if either is zero, by the times."""
        if self.stamp_ns and other.stamp_ns:
            return (self.stamp_ns - other.stamp_ns) / 1e6
        return (self.time_ns - other.time_ns) / 1e6


class ColorImage(NamedTuple):
    """What depth has to fit."""

    topic: str
    frame_id: str
    shape: tuple[int, ...]


class DepthCalibration(NamedTuple):
    """The CameraInfo beside a depth topic."""

    depth_topic: str = ""
    topic: str = ""
    info: Any = None


NO_CALIBRATION = DepthCalibration()


class Paired(NamedTuple):
    depth: np.ndarray | None = None
    intrinsics: Intrinsics | None = None
    problem: str = ""  # why either is lacking; it may be a `DepthFault`


def nearest(candidates: Iterable[Stamped], image: Stamped) -> Stamped | None:
    """Of equally near ones, the one that came nearest to the image in time."""
    return min(
        candidates,
        key=lambda other: (abs(other.offset_ms(image)), abs(other.time_ns - image.time_ns)),
        default=None,
    )


def pair(
    image: ColorImage,
    depth: Any,
    info: Any,
    settings: SensorSettings,
    max_pixels: int = MAX_PIXELS,
    own: DepthCalibration = NO_CALIBRATION,
) -> Paired:
    """Decode a depth message, and find the intrinsics from a CameraInfo, which may be None."""
    found, frame_id = calibrate(image, info, settings), depth.header.frame_id
    try:
        values = scaled(decode_depth(depth, max_pixels), settings.depth_scale)
        ours = found.intrinsics and Camera(found.intrinsics, image.shape[1], image.shape[0])
        theirs = depth_camera(own.depth_topic, frame_id, values.shape, own.info)
        part = cropped(values, theirs, ours) if ours and theirs else None
        check_registration(image, frame_id, (values if part is None else part).shape, settings)
    except ValueError as error:
        return Paired(problem=str(error))
    if part is not None:
        return found._replace(depth=part)
    if not (ours and theirs and settings.check_frame_ids):
        return found._replace(depth=values)
    if calibrations_differ(ours, info, theirs, own.info):
        return Paired(
            problem=f"{NOT_REGISTERED}: by {own.topic}, {two_lenses(ours, theirs)}; "
            f"{REGISTRATION_ADVICE}; if only that CameraInfo is wrong, set check_frame_ids "
            "to false"
        )
    return found._replace(depth=values)


def calibrate(image: ColorImage, info: Any, settings: SensorSettings) -> Paired:
    """An image's intrinsics from a CameraInfo, which may be None; or else the problem."""
    if info is None:
        return Paired(problem=DepthFault.NO_CAMERA_INFO)
    if settings.check_frame_ids and not same_frame(image.frame_id, info.header.frame_id):
        cause = f"the CameraInfo is of {info.header.frame_id[:80]!r}, not {image.frame_id[:80]!r}"
        return Paired(problem=f"{cause}; give the colour camera's; {NAMING_ADVICE}")
    lens, (height, width) = settings.lens, image.shape[:2]
    rectified = says_rectified(image.topic) if lens == "auto" else lens == "rectified"
    try:
        intrinsics = from_camera_info(info, width, height, rectified)
        if settings.check_frame_ids:
            check_calibration_size(info, width, height)
        return Paired(None, intrinsics)
    except ValueError as error:
        return Paired(problem=str(error))


def depth_camera(topic: str, frame_id: str, shape: tuple[int, ...], info: Any) -> Camera | None:
    """By the CameraInfo beside a depth topic. None if that is lacking, empty or another image's."""
    if info is None or (says_registered(topic) and not same_frame(frame_id, info.header.frame_id)):
        return None
    height, width = shape[:2]
    try:
        return Camera(from_camera_info(info, width, height, says_rectified(topic)), width, height)
    except ValueError:
        return None


def calibrations_differ(color: Camera, color_info: Any, depth: Camera, depth_info: Any) -> bool:
    """Whether the depth was taken through another lens than the colour image.

    Drivers give registered depth a copy of the colour's CameraInfo, and the topics' names are no
    sure guide to whether its K or its P applies. So any of them may agree.
    """

    def readings(camera: Camera, info: Any) -> list[Camera]:
        found = [camera]
        for rectified in (False, True) if info is not None else ():
            with suppress(ValueError):
                lens = from_camera_info(info, camera.width, camera.height, rectified)
                found.append(camera._replace(intrinsics=lens))
        return found

    ours, theirs = readings(color, color_info), readings(depth, depth_info)
    return not any(same_view(first, second) for first in ours for second in theirs)


def two_lenses(color: Camera, depth: Camera) -> str:
    """How two calibrations differ, in the colour image's pixels."""
    theirs = depth.intrinsics.scaled(color.width / depth.width, color.height / depth.height)
    told = (", ".join(f"{number:.0f}" for number in lens[:4]) for lens in (theirs, color[0]))
    return "its fx, fy, cx and cy come to {}, and the image's are {}".format(*told)


def check_registration(
    image: ColorImage, frame_id: str, shape: tuple[int, ...], settings: SensorSettings
) -> None:
    """Refuse depth whose frame_id or proportions show that it is another camera's view."""
    if not same_aspect(image.shape[:2], shape[:2]):
        cause = f"it is {shape[1]}x{shape[0]}, and the image {image.shape[1]}x{image.shape[0]}"
        advice = REGISTRATION_ADVICE
    elif settings.check_frame_ids and not same_frame(image.frame_id, frame_id):
        cause = f"its frame_id is {frame_id[:80]!r}, and the image's {image.frame_id[:80]!r}"
        advice = f"{REGISTRATION_ADVICE}; {NAMING_ADVICE}"
    else:
        return
    raise ValueError(f"{NOT_REGISTERED}: {cause}; {advice}")


def same_frame(first: str, second: str) -> bool:
    """An empty frame_id shows nothing, and so is taken to agree."""
    return not first or not second or first.strip("/") == second.strip("/")
