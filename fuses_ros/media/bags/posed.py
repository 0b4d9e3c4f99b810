"""A bag's frames with what a map needs of each: its calibration, and the transforms at its time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...geometry.mount import find_base, find_map_frame
from ...geometry.transforms import NEWEST, MissingTransform, Moment
from ...settings import SensorSettings
from ..depth.pairing import NO_CALIBRATION_ADVICE, ColorImage, Stamped, calibrate
from ..frames import DepthChoice, Frame
from ..paths import is_bag
from . import topics as bag_topics
from .depth import calibrations
from .images import BagImages
from .transforms import TransformTree


class PosedBag(BagImages):
    """Of the frame that was last given: `transforms` has been read that far, and `lack` says why it
    cannot be mapped, if so.
    """

    def __init__(self, path: Path, topic: str | None, sensor: SensorSettings, depth: DepthChoice):
        if path.exists() and not is_bag(path):
            raise ValueError(f"{path}: is no bag; a map needs a recording with the robot's /tf")
        super().__init__(path, topic, sensor, depth)
        self.transforms, self.lack = TransformTree(self.bag), ""

    def __iter__(self) -> Iterator[Frame]:
        info_topic = bag_topics.info_topic(self.bag, self.topic, self._depth.info_topic)
        infos = calibrations(self.bag, self.topic, info_topic)
        for frame in super().__iter__():
            image = Stamped(*self.when(frame))
            self.transforms.read_to(image)
            info, problem = infos(image), ""
            if not frame.intrinsics:
                color = ColorImage(self.topic, frame.frame_id, frame.bgr.shape)
                _, found, problem = calibrate(color, info, self._sensor)
                frame.intrinsics = self._depth.intrinsics or found
            if not frame.intrinsics:
                self.lack = problem if info else f"{NO_CALIBRATION_ADVICE}, or give --intrinsics"
            elif self.has_depth and frame.depth is None:
                self.lack = f"{self._depth_fault}; --no-depth maps by the camera alone"
            else:
                self.lack = ""
            yield frame

    def lacks_depth(self, cause: str) -> None:
        self._depth_fault = cause
        super().lacks_depth(cause)

    @staticmethod
    def when(frame: Frame) -> Moment:
        return Moment(frame.stamp_ns or 0, frame.time_ns or 0)

    def places(self, map_frame: str, base_frame: str) -> np.ndarray:
        """The seconds into the bag, and the base's x and y in the map's frame: (N, 3).

        It reads no image but the first.
        """
        tree, rows, first = TransformTree(self.bag), [], self.bag.first(self.topic)
        camera, buffer = bag_topics.frame_id_of(first) if first else "", tree.buffer
        for time_ns in tree.read_all():
            if base := find_base(buffer, camera, base_frame):
                with suppress(MissingTransform):
                    pose = buffer.pose(base, find_map_frame(buffer, base, map_frame), NEWEST)
                    rows.append((time_ns / 1e9, pose[0, 3], pose[1, 3]))
        places = np.reshape(rows, (-1, 3))
        places[:, 0] -= places[:1, 0]
        return places
