"""The map, frame by frame. `fuses_map` and `fuses map` both run this."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from ..._kernels.jit import interruptible
from ...geometry.transforms import Moment
from ...mrf import PottsMRF, Solution
from ...settings import MapSettings
from ..lidar.layer import LidarLayer
from ..roles import FREE
from .camera import LabelledView, MapCamera
from .classes import ClassTable
from .eye import Eye
from .labelling import label_cells
from .odometry import Odometry, Poses, Step
from .sightings import UNDER_ROBOT
from .snapshot import MAX_CELLS, Snapshot, check_size
from .tiles import Tiles, Window
from .votes import add_votes

MIN_PERIOD = 0.06  # seconds between two frames of a camera; faster ones add little
MAX_REORDERING = 0.5  # seconds; a frame that is further behind shows that time ran backwards
TRACK_STEP_M, MAX_LIVE_TRACK = 0.1, 10_000  # between two points of the track, and their number
LIDAR_START = 3.0  # seconds; a map that is younger at its lidar's first sweep begins again
PITCH_WARNING = 0.75  # degrees


class WildPose(ValueError):
    """The frame was left out. If the next ones are too, the odometry has jumped."""


class MapUpdate(NamedTuple):
    problem: PottsMRF
    solution: Solution
    map_ms: float
    restart: str  # why the map was cleared before this frame, if it was

    def stats(self) -> dict[str, float | int | str | bool]:
        """As a `Segmentation`'s, under the same names."""
        names = "energy", "lower_bound", "gap", "relative_gap", "status", "optimal", "iterations"
        return {
            "total_ms": round(self.map_ms, 3),
            "solve_ms": round(self.solution.elapsed_ms, 3),
            **{name: getattr(self.solution, name) for name in (*names, "rank")},
            "nodes": self.problem.num_nodes,
            "edges": len(self.problem.edges),
        }


class Mapper:
    """Fuses the labels of any number of cameras into one grid on the ground.

    Args:
        live_size: Metres across the square around the robot that is kept. 0: all is kept.
        on_restart: Called with the map so far, when a jump is about to clear it.
    """

    def __init__(
        self,
        settings: MapSettings,
        live_size: float = 0.0,
        on_restart: Callable[[Snapshot], object] = lambda snapshot: None,
    ):
        self.settings, self._live_size, self._on_restart = settings, live_size, on_restart
        self.classes, self.frame = ClassTable(settings), settings.map_frame
        self._eyes: dict[str, Eye] = {}
        self.lidar = LidarLayer()
        self._track: deque[tuple[float, float]] = deque(
            maxlen=MAX_LIVE_TRACK if live_size else None
        )
        self._robot = np.zeros(3)  # its last place
        self._tiles, self._began = Tiles(), math.inf  # the seconds of its first frame
        if live_size and (cells := self._around_robot().width ** 2) > MAX_CELLS // 4:
            raise ValueError(
                f"map_size and resolution give {cells} cells, past the limit of {MAX_CELLS // 4}"
            )

    @interruptible
    def update(self, camera: MapCamera, view: LabelledView, poses: Poses) -> MapUpdate | None:
        """Add a frame. None if it is too near in time to the camera's last to be needed.

        Raises a ValueError that says why a frame cannot be used. The map then stays as it was.
        """
        began, settings, eye = time.perf_counter(), self.settings, self.eye(camera)
        seconds = (view.when.stamp_ns or view.when.time_ns) / 1e9
        if self.classes.problem:
            raise ValueError(self.classes.problem)
        if -MAX_REORDERING < seconds - eye.seconds < MIN_PERIOD:
            return None
        restart = self._follow(eye, seconds, poses)
        # Where the camera is over the ground, and which cells it can see from there.
        stance = eye.stance(poses, settings)
        relief = self.lidar.relief(seconds, self.classes, settings.robot_height)
        is_flat = view.depth is None and not (relief and relief.terrain)
        window = eye.window(view, stance, poses.base, settings, is_flat)
        cells = self._tiles.read(window)
        # Sightings: ground of some class, something that stands, or nothing.
        seen, pixels = eye.see(view, poses, stance, window, cells, settings.resolution, relief)
        column, row = (poses.base[:2, 3] / settings.resolution - window[:2]).astype(int).tolist()
        radius = int(settings.robot_radius / settings.resolution)
        cv2.circle(seen.kind, (column, row), radius, [UNDER_ROBOT], cv2.FILLED)
        # Votes, and then labels by a Potts MRF.
        place = tuple(stance.pose[:2, 3] / settings.resolution - window[:2])
        add_votes(cells, seen, pixels, place, settings.resolution)
        ground = np.flatnonzero(self.classes.roles == FREE)
        problem, solution = label_cells(cells, seen.kind, ground, settings.map_budget_ms)
        self._tiles.write(window, cells, seen.kind)
        self._move_to(poses.base[:3, 3])
        self._began = min(self._began, seconds)
        return MapUpdate(problem, solution, 1e3 * (time.perf_counter() - began), restart)

    def follow_lidar(self, when: Moment, poses: Poses) -> str:
        """Take a sweep's time and pose, before it is added to `lidar`. Returns why the map was
        cleared, if so. Raises a ValueError that says why the sweep is not to be added.
        """
        seconds = (when.stamp_ns or when.time_ns) / 1e9
        if -MAX_REORDERING < seconds - self.lidar.seconds <= 0:
            raise ValueError("its stamp is not after the last one's")
        is_first = self.lidar.seconds == -math.inf
        if seconds < self.lidar.seconds:  # if time ran backwards, the cameras clear the map
            self.lidar.odometry, self.lidar.seconds = Odometry(), seconds
        restart = self._follow(self.lidar, seconds, poses)
        if is_first and seconds < self._began + LIDAR_START:
            self._tiles = Tiles()  # the cameras may have taken a thing for ground, and seen past it
        return restart

    def eye(self, camera: MapCamera) -> Eye:
        """What is known of a camera. It is new if the camera's model or settings are."""
        if camera.name not in self._eyes or self._eyes[camera.name].camera != camera:
            self._eyes[camera.name] = Eye(camera, self.classes)
        return self._eyes[camera.name]

    def configure(self, settings: MapSettings) -> None:
        """Take other settings, with the same cells. A class that changes its kind clears them."""
        roles, self.settings = self.classes.roles, settings
        self.classes.configure(settings)
        if not np.array_equal(roles, self.classes.roles):
            self.clear()

    def clear(self) -> None:
        self._tiles, self._began = Tiles(), math.inf
        self.lidar.clear()
        self._track.clear()
        for eye in self._eyes.values():
            eye.odometry, eye.seconds = Odometry(), -math.inf
            eye.pitch.forget_view()

    def snapshot(self, window: Window | None = None) -> Snapshot:
        """Of these cells, or else of the square around the robot."""
        states = self._tiles.states(window or self._around_robot())
        self.lidar.paint(states, window or self._around_robot(), self.classes)
        return Snapshot(
            states,
            window or self._around_robot(),
            self.settings.resolution,
            self.frame,
            float(self._robot[2] - self.settings.base_height),
            tuple(self.classes.names),
            self.classes.colors,
            self.classes.state_costs,
            np.reshape(self._track if window else (), (-1, 2)),
        )

    def whole(self) -> Snapshot:
        """Of all that is known. Raises a ValueError past the limit on a map's size."""
        window = (self._tiles.extent() or self._around_robot()).grown(self.lidar.corners())
        check_size(window, self.settings.resolution)
        return self.snapshot(window).trimmed()

    def pitch_errors(self) -> dict[str, float]:
        """By camera, the degrees by which it looks further down than is allowed for, if known."""
        found = {name: eye.pitch.degrees for name, eye in self._eyes.items()}
        return {name: degrees for name, degrees in found.items() if degrees is not None}

    def doubts(self) -> list[str]:
        """What the user should know of the newest frames."""
        doubts = [f"{name}: {doubt}" for name, eye in self._eyes.items() for doubt in eye.doubts]
        for name, degrees in self.pitch_errors().items():
            if abs(degrees) > PITCH_WARNING:
                total = degrees + self._eyes[name].camera.sensor.pitch_correction
                doubts.append(
                    f"{name}: the camera's pitch is off: it looks {abs(total):.1f}° further "
                    f"{'down' if total > 0 else 'up'} than its transforms say; correct them, "
                    f"or set its pitch_correction to {total:.1f}"
                )
        return doubts

    def _follow(self, eye: Eye | LidarLayer, seconds: float, poses: Poses) -> str:
        """Take a frame's time and pose. If either has jumped, start again and return why."""
        step = Step.JUMPED if seconds < eye.seconds else eye.odometry.add(seconds, poses.base)
        if step is Step.WILD:
            eye.seconds = seconds
            raise WildPose(f"{poses.mount.base} is not where its motion in {poses.frame} leads")
        restart = ""
        if step is Step.JUMPED or (poses.frame != self.frame and len(self._tiles)):
            restart = "time ran backwards" if seconds < eye.seconds else "the odometry jumped"
            if not self._live_size and len(self._tiles):
                self._on_restart(self.whole())
            self.clear()
            if eye.odometry.add(seconds, poses.base) is Step.WILD:
                raise WildPose(f"{poses.mount.base} is absurdly far away in {poses.frame}")
        eye.seconds, self.frame = seconds, poses.frame
        return restart

    def _move_to(self, place: np.ndarray) -> None:
        self._robot = place
        if not self._track or math.dist(self._track[-1], place[:2]) > TRACK_STEP_M:
            self._track.append((place[0], place[1]))
            if self._live_size:
                self._tiles.keep_only(self._around_robot())
                self.lidar.keep_only(self._around_robot())

    def _around_robot(self) -> Window:
        side = math.ceil((self._live_size or 1) / self.settings.resolution)
        column, row = np.floor(self._robot[:2] / self.settings.resolution).astype(int).tolist()
        return Window(column - side // 2, row - side // 2, side, side)
