"""A bag's depth and CameraInfo, read alongside its colour images, and registered to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...geometry.registration import Camera, cropped, register
from ...intrinsics import calibration_arrays
from ...settings import SensorSettings
from ..depth.decoding import decode_depth, scaled
from ..depth.naming import says_depth, says_rectified, says_registered
from ..depth.pairing import (
    NAMING_ADVICE,
    NOT_REGISTERED,
    REGISTRATION_ADVICE,
    ColorImage,
    DepthFault,
    Stamped,
    calibrate,
    calibrations_differ,
    check_registration,
    depth_camera,
    nearest,
    same_frame,
)
from ..frames import DepthChoice, Frame, nanoseconds
from . import realsense
from . import topics as bag_topics
from .reader import LOOK_AHEAD_NS, BagReader
from .transforms import TransformTree


class Companion:
    """One topic, read only as far ahead as the images need."""

    def __init__(self, bag: BagReader, topic: str):
        self._messages = self._read(bag, topic)
        self._held: list[Stamped] = []
        self._next = next(self._messages, None)

    def nearest(self, image: Stamped) -> Stamped | None:
        """Call it for the images in their order."""
        # After a jump back in the stamps, old messages would seem to lie ahead for ever.
        recent = [m for m in self._held if m.time_ns > image.time_ns - LOOK_AHEAD_NS]
        self._held = recent or self._held[-1:]
        while self._next and self._is_needed(self._next, image):
            self._held = [*self._held[-1:], self._next]
            self._next = next(self._messages, None)
        return nearest(self._held, image)

    def _is_needed(self, coming: Stamped, image: Stamped) -> bool:
        if not self._held:
            return True
        last = self._held[-1]
        behind = last.offset_ms(image) < 0 or last.time_ns < image.time_ns - LOOK_AHEAD_NS
        jumped_back = coming.stamp_ns <= last.stamp_ns and coming.time_ns <= image.time_ns
        nearer = abs(coming.offset_ms(image)) < abs(last.offset_ms(image))
        in_reach = coming.time_ns <= image.time_ns + LOOK_AHEAD_NS
        return in_reach and (behind or jumped_back or nearer)

    @staticmethod
    def _read(bag: BagReader, topic: str) -> Iterator[Stamped]:
        for raw in bag.messages([topic]):
            with suppress(Exception):  # its image is then counted as having no depth
                message = bag.deserialize(raw)
                yield Stamped(nanoseconds(message.header.stamp), raw[1], message)


class BagDepth:
    """Gives the frames of one pass through a colour topic their depth and intrinsics.

    Attributes:
        notes: What had to be done to the depth, or assumed of it, so far.
        is_registered_here: Whether any of it was not registered to the colour camera as recorded.
    """

    def __init__(
        self, bag: BagReader, color: str, depth: str, choice: DepthChoice, sensor: SensorSettings
    ):
        self._bag, self._color, self._topic = bag, color, depth
        self._choice, self._sensor = choice, sensor
        self.notes: list[str] = []
        self.is_registered_here = False
        info = bag_topics.info_topic(bag, color, choice.info_topic)
        is_borrowed = (
            info
            and not choice.info_topic
            and says_depth(info)
            and not (says_registered(info) or says_depth(color))
        )
        if is_borrowed and choice.intrinsics:
            info = None  # it is the depth camera's own, to compare with those
        elif is_borrowed:
            self.notes.append(
                f"{color} has no CameraInfo of its own; {info} fits it only if the depth is "
                "registered, which cannot be checked without --intrinsics"
            )
        self._infos = calibrations(bag, color, info)
        self._depth_infos = calibrations(
            bag, depth, bag_topics.depth_info_topic(bag, depth, color, info)
        )
        self._depths = Companion(bag, depth)
        self._sdk_streams = realsense.stream_of(depth), realsense.stream_of(color)
        self.unit = realsense.depth_unit(bag, own) if (own := self._sdk_streams[0]) else 0.0
        self._last_stamp_ns: int | None = None
        self._by_stamps = not own or _share_a_clock(bag, color, depth)

    def add_to(self, frame: Frame) -> str:
        """Returns why the frame lacks either, if it does."""
        stands_still, self._last_stamp_ns = frame.stamp_ns == self._last_stamp_ns, frame.stamp_ns
        by_stamps = self._by_stamps and not stands_still
        image = Stamped((frame.stamp_ns or 0) if by_stamps else 0, frame.time_ns or 0)
        depth, frame.camera_info = self._depths.nearest(image), self._infos(image)
        if not depth or abs(depth.offset_ms(image)) > self._sensor.depth_tolerance_ms:
            return f"{self._topic} {DepthFault.NONE_NEAR}"
        color = ColorImage(self._color, frame.frame_id, frame.bgr.shape)
        _, found, problem = calibrate(color, frame.camera_info, self._sensor)
        frame.intrinsics = self._choice.intrinsics or found
        frame.mount = self._transforms.mount(frame.frame_id, image, self._sensor.base_frame)
        try:
            frame.depth = self._registered(frame, image, depth.message)
        except ValueError as error:
            return f"{self._topic}: {error}"
        return "" if frame.intrinsics else f"{self._topic}: {problem}"

    def _registered(self, frame: Frame, image: Stamped, message: Any) -> np.ndarray:
        """The depth in the colour camera's view. A ValueError says why it cannot be had."""
        unit = self._sensor.depth_scale or getattr(message, "depth_units", self.unit)
        values, frame_id = scaled(decode_depth(message), unit), message.header.frame_id
        info = self._depth_infos(image)
        source = depth_camera(self._topic, frame_id, values.shape, info)
        target = frame.intrinsics and Camera(frame.intrinsics, *frame.bgr.shape[1::-1])
        if not source or not target:
            self._check_as_recorded(frame, image, frame_id, values.shape)
            return values
        differ = calibrations_differ(target, frame.camera_info, source, info)
        is_named_alike = same_frame(frame_id, frame.frame_id)
        is_one_lens = is_named_alike and same_frame(info.header.frame_id, frame.frame_id)
        if is_one_lens and (part := cropped(values, source, target)) is not None:
            return part
        if differ and is_named_alike:  # the image's name is wrong, and the CameraInfo's may not be
            frame_id = info.header.frame_id or frame_id
        pose = self._pose(frame_id, frame.frame_id, image, differ)
        if pose is not None and not differ and says_registered(self._topic):
            pose = np.eye(4)  # it has the colour camera's lens, and so only its frame_id is wrong
        if pose is None and is_named_alike:
            pose = _stereo_pose(frame.camera_info, info)
        if pose is None and not is_named_alike and self._sensor.check_frame_ids:
            raise ValueError(
                f"{NOT_REGISTERED}, and the bag has no transform from {frame_id[:80]!r} to "
                f"{frame.frame_id[:80]!r}; record /tf_static too, or {REGISTRATION_ADVICE}; "
                "if the two cameras are at one place, set check_frame_ids to false"
            )
        is_undistorted = says_rectified(self._topic) and target.intrinsics.distortion
        if not (differ or is_undistorted) and (pose is None or _is_identity(pose)):
            return values
        registered = register(values, source, target, np.eye(4) if pose is None else pose)
        if not registered.any() and (values > 0).any():
            advice = "" if differ else f"; {NAMING_ADVICE}"
            raise ValueError(f"none of its readings is in the colour camera's view{advice}")
        self._note_registration(pose is None and differ)
        return registered

    def _check_as_recorded(
        self, frame: Frame, image: Stamped, frame_id: str, shape: tuple[int, ...]
    ) -> None:
        """Without both calibrations, depth has to be registered already."""
        pose = self._pose(frame_id, frame.frame_id, image, False)
        try:
            if pose is not None and not _is_identity(pose):
                apart = f"the two are {1e3 * np.linalg.norm(pose[:3, 3]):.0f} mm apart"
                raise ValueError(f"{NOT_REGISTERED}: {apart}; {REGISTRATION_ADVICE}")
            color = ColorImage(self._color, frame.frame_id if pose is None else "", frame.bgr.shape)
            check_registration(color, frame_id, shape, self._sensor)
        except ValueError as error:
            raise ValueError(
                f"{error}. It would be registered here if the bag had both cameras' CameraInfo"
            ) from None

    def _pose(self, source: str, target: str, image: Stamped, differ: bool) -> np.ndarray | None:
        """From the depth's frame to the colour's, or None if the recording does not tell."""
        if all(self._sdk_streams):
            return self._sdk_pose
        if same_frame(source, target) or not (self._sensor.check_frame_ids or differ):
            return None
        return self._transforms.pose(source, target, image)

    @cached_property
    def _sdk_pose(self) -> np.ndarray | None:
        depth, color = self._sdk_streams
        return realsense.pose(self._bag, depth, color) if depth and color else None

    @cached_property
    def _transforms(self) -> TransformTree:
        return TransformTree(self._bag)

    def _note_registration(self, lacks_transform: bool) -> None:
        note = f"{self._topic} was registered to the colour camera"
        if lacks_transform:
            note += (
                " by the two calibrations alone: the bag has no transform between the cameras, so "
                "the outlines of near things may be off"
            )
        self.is_registered_here = True
        if note not in self.notes:
            self.notes.append(note)


def calibrations(bag: BagReader, images: str, infos: str | None) -> Callable[[Stamped], Any]:
    """A function that gives an image topic's CameraInfo at a time, or None."""
    if infos:
        companion = Companion(bag, infos)
        return lambda image: (found := companion.nearest(image)) and found.message
    stream = realsense.stream_of(images)
    fixed = stream and realsense.text_calibration(bag, stream)
    return lambda image: fixed


def _share_a_clock(bag: BagReader, first: str, second: str) -> bool:
    """The RealSense SDK may stamp one sensor by the camera's clock, and one by the computer's."""
    starts = [nanoseconds(m.header.stamp) for m in map(bag.first, (first, second)) if m]
    return max(starts, default=0) - min(starts, default=0) <= 1e9 * bag.seconds + LOOK_AHEAD_NS


def _stereo_pose(color_info: Any, depth_info: Any) -> np.ndarray | None:
    """A stereo pair's right camera has the left one's frame_id, and the baseline in its P."""
    if color_info is None:
        return None
    ours, theirs = (calibration_arrays(info)[3] for info in (color_info, depth_info))
    if not (ours[0] and ours[3] and theirs[0]) or theirs[3]:
        return None
    pose = np.eye(4)
    pose[0, 3] = ours[3] / ours[0]
    return pose


def _is_identity(pose: np.ndarray) -> bool:
    """Within a millimetre and a milliradian."""
    return bool(np.abs(pose - np.eye(4)).max() < 1e-3)
