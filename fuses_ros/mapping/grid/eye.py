"""One camera of a map: where it is over the ground, and which cells a frame of it shows."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ...geometry.mount import upright_turn
from ...geometry.projection import lens_of
from ...geometry.transforms import inverse
from ...intrinsics import Intrinsics, pixel_rays
from ...settings import MapSettings
from ...vision.depth import Depth, checked_depth
from ...vision.rotation import upright
from ..lidar.cover import Relief
from ..maker import NOT_OPTICAL, CloudMaker, check_readings
from ..roles import FREE, MIN_CONFIDENCE, OBSTACLE
from .camera import LabelledView, MapCamera
from .classes import LETHAL, ClassTable
from .feet import GroundView, see_feet, see_ground
from .heights import see_heights
from .odometry import Odometry, Poses
from .pitch import Keyframe, PitchEstimate
from .sightings import Sightings
from .tiles import Window
from .votes import Pixels

RANGE_HEIGHTS, RANGE_M = 12.0, (4.0, 20.0)  # the usual reach: camera heights, within limits
MIN_USABLE = 0.01  # of a frame's pixels
MIN_HEIGHT_M = 0.03
MAX_VIEW_CELLS = 2**22
ROLES = np.arange(256, dtype=np.uint8)  # the table for an image that holds roles already


class Stance(NamedTuple):
    """A camera over the ground."""

    pose: np.ndarray  # (4, 4), from its optical frame to the map's
    plane: np.ndarray  # (4,) in the optical frame: the ground's up, and the camera's height
    reach: float  # metres
    body_axes: bool


class _WithDepth(NamedTuple):
    labels: np.ndarray
    confidence: np.ndarray
    depth: Depth | None
    rotate: int


class Eye:
    """`seconds` is the time of its last frame, and `doubts` what was assumed or left out there."""

    def __init__(self, camera: MapCamera, classes: ClassTable):
        self.camera, self._classes = camera, classes
        self.numbers = classes.numbers_of(camera.classes, np.array(camera.colors))
        self.pitch = PitchEstimate(upright_turn(camera.rotate)[0], len(self.numbers))
        self._clouds = CloudMaker()
        self.odometry, self.seconds = Odometry(), -math.inf
        self.doubts: list[str] = []
        self._first_z: float | None = None

    def stance(self, poses: Poses, settings: MapSettings) -> Stance:
        """Raises a ValueError if the camera is not above the ground."""
        sensor, up = self.camera.sensor, self.odometry.up()
        mounted, body_axes = self.camera.optical_pose(poses.mount)
        self.doubts = [NOT_OPTICAL] if body_axes and sensor.camera_axes == "auto" else []
        pose = poses.base @ mounted
        height = up @ (pose[:3, 3] - poses.base[:3, 3]) + settings.base_height
        if not (height > MIN_HEIGHT_M and up[2] > 0.5):
            raise ValueError(
                f"the camera is {height:.2f} m above {poses.mount.base}, whose z axis is tilted by "
                f"{math.degrees(math.acos(min(up[2], 1))):.0f}°; correct the transforms, or set "
                "base_frame or base_height"
            )
        # Odometry begins on the ground, so a base that begins above it shows its own height.
        if self._first_z is None:
            self._first_z = poses.base[2, 3] if math.hypot(*poses.base[:2, 3]) < 1 else 0.0
        if not (poses.mount.is_on_ground or settings.base_height) and 0.03 < self._first_z < 1:
            self.doubts.append(
                f"{poses.mount.base} seems to be {self._first_z:.2f} m above the ground; if so, "
                "set base_height to that"
            )
        reach = settings.max_range or min(max(RANGE_HEIGHTS * height, RANGE_M[0]), RANGE_M[1])
        return Stance(pose, np.append(up @ pose[:3, :3], height), reach, body_axes)

    def window(
        self,
        view: LabelledView,
        stance: Stance,
        base: np.ndarray,
        settings: MapSettings,
        is_flat: bool,
    ) -> Window:
        """The cells that a view can show, with those under the robot. Unless the world `is_flat`, a
        ray may end anywhere.
        """
        rays, (up, height) = (
            _outline(view.intrinsics, *view.labels.shape),
            np.split(stance.plane, [3]),
        )
        falls = -rays @ up
        ways = (rays + falls[:, None] * up) @ stance.pose[:2, :3].T
        lengths = np.hypot(*ways.T) + 1e-9
        metres = np.minimum(height * lengths / np.maximum(falls, 1e-9), stance.reach)
        metres = metres if is_flat else np.full_like(metres, stance.reach)
        places = stance.pose[:2, 3] + ways * (metres / lengths)[:, None]
        places = np.vstack([places, stance.pose[:2, 3], base[:2, 3]])
        margin = max(settings.robot_radius, 0.3) + 0.02 * stance.reach + 3 * settings.resolution
        window = Window.around(places.min(0) - margin, places.max(0) + margin, settings.resolution)
        if window.width * window.height > MAX_VIEW_CELLS:
            raise ValueError(
                f"one view would have {window.width}x{window.height} cells, past the limit of "
                f"{MAX_VIEW_CELLS}; raise resolution, or lower max_range"
            )
        return window

    def see(
        self,
        view: LabelledView,
        poses: Poses,
        stance: Stance,
        window: Window,
        cells: np.ndarray,
        resolution: float,
        relief: Relief | None,
    ) -> tuple[Sightings, Pixels]:
        """What a view shows of a window's cells. Raises a ValueError if it shows nothing."""
        labels, sure = (image[::8, ::8] for image in (view.labels, view.confidence))
        roles = self._classes.label_roles(self.numbers)[labels]
        is_usable = ((roles == FREE) | (roles == OBSTACLE)) & (sure >= 255 * MIN_CONFIDENCE)
        if is_usable.mean() < MIN_USABLE:
            raise ValueError("its labels show nothing: the image is blank, masked, or all sky")
        to_cells = stance.pose[:2] / resolution
        to_cells[:, 3] -= window[:2]
        if view.depth is None:
            ground = _ground_view(view, stance, to_cells, resolution)
            return self._see_alone(view, stance, ground, window, cells, relief)
        return self._see_with_depth(
            view, poses, stance, to_cells, resolution, Sightings.none(window)
        )

    def _see_alone(
        self,
        view: LabelledView,
        stance: Stance,
        ground: GroundView,
        window: Window,
        cells: np.ndarray,
        relief: Relief | None,
    ) -> tuple[Sightings, Pixels]:
        (height, width), seen = view.labels.shape, Sightings.none(window)
        labels, roles = view.labels.ravel(), self._classes.label_roles(self.numbers)
        shown = labels, roles
        if relief:
            ground = relief.raised(ground, stance.pose, window)
            is_passable = np.append(self._classes.is_passable[self.numbers], False)
            shown = relief.covered(ground, window, labels, roles, is_passable), ROLES
        see_feet(ground, *shown, cells, seen)
        if not see_ground(ground, *shown, cells, seen) and ground.heights.size == 1:
            raise ValueError(
                f"by its transforms, the camera sees no ground within {stance.reach:.1f} m; "
                "correct them, or set camera_axes or max_range"
            )
        rays = pixel_rays(view.intrinsics, width, height)
        self.pitch.add_view(Keyframe(labels, ground.lens, stance.pose), rays, roles, stance.plane)
        return seen, Pixels(labels, view.confidence.ravel(), self.numbers, False)

    def _see_with_depth(
        self,
        view: LabelledView,
        poses: Poses,
        stance: Stance,
        to_cells: np.ndarray,
        resolution: float,
        seen: Sightings,
    ) -> tuple[Sightings, Pixels]:
        rotate, classes = self.camera.rotate, self._classes
        depth = checked_depth(view.depth, view.intrinsics, view.labels.shape)
        confidence = view.confidence * np.float32(1 / 255)
        frame = _WithDepth(view.labels, confidence, depth, rotate)
        check_readings(frame, needs_surfaces=True)
        roles = classes.roles.copy()
        roles[(roles == FREE) & (classes.costs == LETHAL)] = OBSTACLE  # water may have no depth
        survey = self._clouds.survey(frame, roles[self.numbers], poses.mount, stance.body_axes)
        self.doubts += filter(None, [survey.doubt])
        turn = upright_turn(rotate)
        if survey.plane is None:
            raise ValueError(survey.doubt)
        if not survey.doubt:
            # The body's own up, since the plane in view nods with the image.
            told, found = turn @ (inverse(stance.pose) @ poses.base)[:3, 2], survey.plane
            self.pitch.add_measurement(
                math.atan2(-found[2], -found[1]) - math.atan2(-told[2], -told[1])
            )
        to_cells = np.column_stack([to_cells[:, :3] @ turn.T, to_cells[:, 3]])
        see_heights(survey, to_cells, stance.reach, resolution, seen)
        labels, sure = survey.scene.labels.ravel(), upright(view.confidence, rotate).ravel()
        return seen, Pixels(labels, sure, self.numbers, True)


def _ground_view(
    view: LabelledView, stance: Stance, to_cells: np.ndarray, resolution: float
) -> GroundView:
    (height, width), plane, per_metre = view.labels.shape, stance.plane, 1 / resolution
    # A point's column, row and height, inverted for the height 0.
    to_camera = np.linalg.inv(np.vstack([to_cells, plane, (0, 0, 0, 1)]))[:3, [0, 1, 3]].copy()
    column, row = to_cells @ np.append(-plane[3] * plane[:3], 1)
    sizes = float(plane[3] * per_metre), float(stance.reach * per_metre), per_metre
    lens, up = lens_of(view.intrinsics, width, height), tuple(stance.pose[2, :3].tolist())
    return GroundView(lens, to_camera, column, row, *sizes, up, np.zeros((1, 1), np.float32))


@functools.lru_cache(8)
def _outline(camera: Intrinsics, height: int, width: int) -> np.ndarray:
    """Some rays from all over an image, its edges included: (N, 3)."""
    rows, columns = (np.linspace(0, size - 1, 17).astype(int) for size in (height, width))
    rays = pixel_rays(camera, width, height)[:, rows][:, :, columns].reshape(2, -1).T
    rays = rays[np.isfinite(rays).all(1)]
    return np.column_stack([rays, np.ones(len(rays))])
