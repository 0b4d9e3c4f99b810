"""The one owner of a camera's clouds, for the node and for `fuses segment`."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..geometry.mount import Mount, frame_axes, has_body_axes, upright_pose
from ..geometry.projection import lens_of
from ..settings import CLOUD_TOPICS, SensorSettings
from ..vision.depth.image import Depth
from ..vision.grid.scores import Scores
from ..vision.result import BLANK_IMAGE, Segmentation
from ..vision.segmenter import Segmenter
from .clouds import LabelledDepth, labelled_cloud, picked_cloud, to_body_axes, upright_scene
from .footing import Footing
from .ground import find_ground
from .rays import Rays, follow_rays, with_a_free_way
from .roles import FREE, Scene, class_roles
from .thinning import NO_PICKS, Picks, thinned

THINNED_TOPICS = ("obstacles", "free_space")
MIN_READINGS = 0.01  # of the depth's pixels, each with a neighbour; a covered sensor has a few
AHEAD_M, MIN_READINGS_AHEAD = (1.2, 4.0), 0.1  # past any least range, and within any greatest
NO_DRIVABLE = "drivable_classes is not set, so ~/free_space is empty and nothing is ever cleared"
NOT_OPTICAL = (
    "by the transforms, the images' frame is not optical: it has x ahead and z up, and the points "
    "are turned to suit; set camera_axes to body to confirm that, or to optical if it is wrong"
)

_class_roles = functools.lru_cache(4)(class_roles)


class NoReadings(ValueError):
    """The depth or the image shows nothing. An empty cloud would say that all is well."""


class Clouds(NamedTuple):
    by_topic: dict[str, np.ndarray]  # `POINT` records, in the frame that the images carry
    doubts: tuple[str, ...] = ()  # what was left out or assumed, and why
    ground: np.ndarray | None = None  # (4,) in that frame: its up, and the camera's height


class Survey(NamedTuple):
    """What one upright frame shows of the ground."""

    scene: Scene
    depth: Depth
    plane: np.ndarray | None  # (4,): the ground in view, or else the remembered one
    rays: Rays | None
    doubt: str  # why nothing is free, if so


class CloudMaker:
    """Makes the clouds of one camera's frames, in their order, and remembers its ground."""

    def __init__(self) -> None:
        self._footing = Footing()
        self._view: tuple[int, bool] | None = None  # the turn and the axes that the footing is for

    def __call__(
        self,
        result: Segmentation,
        segmenter: Segmenter,
        settings: SensorSettings,
        topics: Collection[str],
        mount: Mount | None = None,
        out: np.ndarray | None = None,
    ) -> Clouds:
        """These of `CLOUD_TOPICS`. `points` are written into `out`, if that is given.

        Raises `NoReadings`, or a ValueError if the settings name a class that the model lacks.
        """
        is_thinned = any(topic in topics for topic in THINNED_TOPICS)
        check_readings(result, is_thinned)
        if is_thinned and result.is_blank:
            raise NoReadings(BLANK_IMAGE)
        body_axes = has_body_axes(mount, settings.camera_axes, result.rotate)
        doubts = [NOT_OPTICAL] if body_axes and settings.camera_axes == "auto" else []
        made, ground = {}, None
        if is_thinned:
            roles = _class_roles(tuple(segmenter.classes), settings)
            survey = self.survey(result, roles, mount, body_axes)
            axes = frame_axes(body_axes, result.rotate)
            picks = _picks(survey, settings.obstacle_spacing)
            for topic, chosen in zip(THINNED_TOPICS, picks, strict=True):
                if topic in topics:
                    made[topic] = picked_cloud(survey.scene, chosen, segmenter.colors, axes)
            doubts += filter(None, [survey.doubt])
            if survey.plane is not None:
                ground = np.append(axes @ survey.plane[:3], survey.plane[3])
        if "points" in topics:
            made["points"] = labelled_cloud(result, segmenter.colors, out)
            if body_axes:
                to_body_axes(made["points"])
        return Clouds(made, tuple(doubts), ground)

    def survey(
        self,
        result: LabelledDepth,
        roles: np.ndarray,
        mount: Mount | None = None,
        body_axes: bool = False,
    ) -> Survey:
        """Find the ground, and follow it outwards. `roles` is from `class_roles`."""
        if self._view != (result.rotate, body_axes):
            self._footing, self._view = Footing(), (result.rotate, body_axes)
        footing, drives = self._footing, bool((roles == FREE).any())
        if mount:
            footing.mount(upright_pose(mount, body_axes, result.rotate), mount.is_on_ground)
        scene, depth, cells = upright_scene(result, roles)
        lowest = _lowest_ray(scene)
        plane, doubt = footing.find(cells, lowest, any_class=not drives), ""
        if not drives:
            doubt, self._view = NO_DRIVABLE, None  # any surface may have passed for the ground
        elif plane is None:
            plane, doubt = footing.plane, f"no free space: {footing.why_unseen(cells, lowest)}"
        if plane is None or plane[3] <= 0:
            return Survey(scene, depth, None, None, doubt)
        if drives:
            _check_ground_ahead(scene, plane)
            scene = scene._replace(ground=find_ground(cells, plane))
        assert depth.intrinsics
        rays = follow_rays(scene, lens_of(depth.intrinsics, *depth.frame_size), plane, drives)
        return Survey(scene, depth, plane, rays, doubt)


def warm_up_clouds(segmenter: Segmenter) -> None:
    """Load or compile the kernels of every cloud, for this segmenter's type of labels."""
    trial = segmenter.with_settings(superpixels=20, budget_ms=5, mask="", rotate=0)
    image, floor = np.zeros((96, 128, 3), np.uint8), 60 / (np.indices((96, 128))[0] + 10)
    scores = Scores(np.ones((1, 12, 16), np.float32), np.zeros(1, np.int32), logits=True)
    for depth in (floor.astype(np.float32), (1e3 * floor).astype(np.uint16)):
        result = trial(image, scores=scores, depth=depth, intrinsics=(99, 99, 64, 0))
        settings = SensorSettings(drivable_classes=(trial.classes[0],))
        CloudMaker()(result, trial, settings, CLOUD_TOPICS)


def _picks(survey: Survey, spacing: float) -> tuple[Picks, Picks]:
    """The obstacles and the free space."""
    scene, depth, _, rays, doubt = survey
    obstacles, free = thinned(scene, depth, spacing, rays.marks if rays else NO_PICKS)
    if doubt or not rays:
        return obstacles, NO_PICKS
    return obstacles, free.where(with_a_free_way(scene, rays, free, obstacles))


def _lowest_ray(scene: Scene) -> np.ndarray:
    column = scene.readings.rays[:, :, scene.labels.shape[1] // 2]
    row = np.flatnonzero(np.isfinite(column[0])).max(initial=0)
    return np.nan_to_num(np.append(column[:, row], 1.0))


def _check_ground_ahead(scene: Scene, plane: np.ndarray) -> None:
    """Raise `NoReadings` if what is called ground ahead has none, since a wall may stand there."""
    step = max(scene.labels.shape) // 40 + 1
    x, y = scene.readings.rays[:, ::step, ::step]
    falls = -(plane[0] * x + plane[1] * y + plane[2])
    is_ahead = (falls * AHEAD_M[0] < plane[3]) & (falls * AHEAD_M[1] > plane[3])
    is_ahead &= scene.roles[scene.labels[::step, ::step]] == FREE
    values = scene.readings.values[::step, ::step][is_ahead]
    measured = np.count_nonzero((values > 0) & (values < np.inf))
    if len(values) > 0.05 * falls.size and measured < MIN_READINGS_AHEAD * len(values):
        raise NoReadings("the depth has next to no readings of the ground ahead")


def check_readings(result: LabelledDepth, needs_surfaces: bool) -> None:
    if result.depth is None:
        raise ValueError("a point cloud needs a frame with depth")
    values = result.depth.values
    rows = values[:: len(values) // 60 + 1]
    has_reading = (rows > 0) & (rows < np.inf)
    if not has_reading.any() and not ((values > 0) & (values < np.inf)).any():
        raise NoReadings("the depth has no readings: the sensor is covered, dazzled or has failed")
    pairs = np.count_nonzero(has_reading[:, 1:] & has_reading[:, :-1])
    if needs_surfaces and pairs < MIN_READINGS * (rows.size - len(rows)):
        raise NoReadings(
            f"the depth has next to no readings: under {MIN_READINGS:.0%} of it shows a surface"
        )
