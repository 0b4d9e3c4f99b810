"""Which of the cameras' images go with a sweep."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ...geometry.transforms import Moment
from ..grid.camera import LabelledView, MapCamera

MAX_GAP = 0.3  # seconds between a sweep and its image
SAME_TIME = 0.02  # within which an image before a sweep is as good as any that may yet come
WAIT = 0.8  # seconds for which a sweep waits for images and transforms; and a camera counts as live
MAX_IMAGES = 32  # that are kept of each camera
CLOCK_ADVICE = (
    "give both one clock, with Ouster's timestamp_mode: TIME_FROM_ROS_TIME, RoboSense's "
    "use_lidar_clock: false, Hesai's use_timestamp_type: 1, Velodyne's gps_time: false, or PTP"
)


class Image(NamedTuple):
    camera: MapCamera
    view: LabelledView
    frame: str


class Pairing:
    """A `Moment`'s `time_ns` is of arrival, on one clock for images and sweeps."""

    def __init__(self) -> None:
        self._images: dict[str, deque[Image]] = {}  # by camera

    def expect(self, cameras: Iterable[str]) -> None:
        """Wait for these, by name, and forget any other."""
        self._images = {name: self._images.get(name, deque(maxlen=MAX_IMAGES)) for name in cameras}

    def add(self, image: Image) -> None:
        """Adding the newest one again does nothing."""
        images = self._images.setdefault(image.camera.name, deque(maxlen=MAX_IMAGES))
        if images and images[-1].camera != image.camera:
            images.clear()
        if not images or images[-1].view.when != image.view.when:
            images.append(image._replace(view=image.view._replace(depth=None)))

    def awaits_image(self, when: Moment) -> bool:
        """Whether any camera may yet bring a nearer one."""
        return not self._images or any(
            not images or _ahead(when, images[-1].view.when) > SAME_TIME
            for images in self._images.values()
        )

    def nearest(self, when: Moment) -> list[Image]:
        """One of each camera that has any within `MAX_GAP`."""
        found = (
            min(images, key=lambda image: abs(_ahead(when, image.view.when)))
            for images in filter(None, self._images.values())
        )
        return [image for image in found if abs(_ahead(when, image.view.when)) <= MAX_GAP]

    def clock_fault(self, when: Moment) -> str:
        """For a sweep that has no image: how its clock differs from the live cameras', if so."""
        offsets = (
            _ahead(when, newest) - (when.time_ns - newest.time_ns) / 1e9
            for newest in self._live(when)
        )
        if abs(offset := min(offsets, key=abs, default=0.0)) < WAIT:
            return ""
        way = "ahead of" if offset > 0 else "behind"
        return f"its stamps are {abs(offset):.1f} s {way} the camera's; {CLOCK_ADVICE}"

    def _live(self, when: Moment) -> list[Moment]:
        newest = (images[-1].view.when for images in self._images.values() if images)
        return [one for one in newest if one.time_ns > when.time_ns - WAIT * 1e9]


def _ahead(first: Moment, second: Moment) -> float:
    """Seconds, by their stamps if both have one."""
    if first.stamp_ns and second.stamp_ns:
        return (first.stamp_ns - second.stamp_ns) / 1e9
    return (first.time_ns - second.time_ns) / 1e9
