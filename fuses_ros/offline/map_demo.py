"""The synthetic drive's map as it grows, beside the camera, in a video and a picture."""

from __future__ import annotations

import itertools
from pathlib import Path

import cv2
import numpy as np

from .._support.files import staged
from ..geometry.mount import level_mount
from ..geometry.transforms import Moment
from ..mapping.grid.mapper import Mapper
from ..mapping.grid.odometry import Poses
from ..mapping.grid.overview import draw_scale, picture
from ..mapping.grid.tiles import Window
from ..media.frames import Source
from ..media.writing import VideoWriter, write_image
from ..settings import MapSettings, SensorSettings
from ..vision.render import drawing
from ..vision.segmenter import Segmenter
from .map_job import labelled_view, map_camera

FILES = ("map.mp4", "map.png")
SETTINGS = MapSettings(drivable_classes=("road",), ground_costs=("sidewalk=50",), resolution=0.1)
SHOWN = Window(-20, -150, 800, 300)  # cells
PANEL_HEIGHT = 360


def can_map(segmenter: Segmenter) -> bool:
    """Whether its model knows the drive's ground, and its settings suit the drive's camera."""
    return {"road", "sidewalk"} <= set(segmenter.classes) and not segmenter.settings.rotate


def record_map(source: Source, segmenter: Segmenter, limit: int | None, folder: Path) -> None:
    """From the camera alone."""
    assert source.camera_height
    mapper, camera = Mapper(SETTINGS), map_camera("camera", segmenter, SensorSettings())
    mount, segmenter = level_mount(source.camera_height), segmenter.with_settings(deadline_ms=0)
    size = PANEL_HEIGHT * SHOWN.width // SHOWN.height, PANEL_HEIGHT
    with staged(folder / FILES[0]) as draft, VideoWriter(draft, source.rate) as video:
        for frame in itertools.islice(source, limit):
            assert frame.pose is not None and frame.time_ns is not None
            result = segmenter(frame.bgr, frame.seconds)
            view = labelled_view(result, frame, Moment(frame.time_ns + 1))
            mapper.update(camera, view, Poses(mount, frame.pose, "odom"))
            seen = drawing.overlay(frame.bgr, result.labels, segmenter.colors, 0.65)
            seen = cv2.resize(
                seen, (PANEL_HEIGHT * 4 // 3, PANEL_HEIGHT), interpolation=cv2.INTER_AREA
            )
            above = picture(mapper.snapshot(SHOWN), size)
            draw_scale(above, size[0] / SHOWN.width / SETTINGS.resolution, 400, 20, size[1] - 16)
            drawing.caption(seen, "labels (synthetic)")
            drawing.caption(above, "the map, from that camera alone")
            video.write(row := np.hstack([seen, above]))
    with staged(folder / FILES[1]) as draft:
        write_image(draft, row)
