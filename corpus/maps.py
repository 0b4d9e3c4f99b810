"""How right a map is: of the rendered garden, and of KITTI's drive by its lidar."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
import yaml
from scipy import ndimage

from fuses_ros import Segmenter, cli
from fuses_ros.geometry.mount import Mount
from fuses_ros.geometry.transforms import Moment
from fuses_ros.intrinsics import Intrinsics
from fuses_ros.mapping.grid.camera import LabelledView, MapCamera
from fuses_ros.mapping.grid.odometry import Poses
from fuses_ros.mapping.grid.tiles import Window
from fuses_ros.media.paths import images_in
from fuses_ros.media.sources import read_image
from fuses_ros.settings import MapSettings

from . import data, garden
from .pairs import CACHE, segmenter_of
from .sensors import smooth_noise

Frames = Iterator[tuple[LabelledView, Poses]]

GARDEN_CAMERA = MapCamera("camera", garden.CLASSES, garden.COLORS)
GARDEN = MapSettings(drivable_classes=("path",), ground_costs=("lawn=60",))
KITTI = MapSettings(
    drivable_classes=("road",),
    ground_costs=("sidewalk=30", "terrain=60"),
    resolution=0.2,
    max_range=20,
)
NEAR_THING_M = 0.15


class Grid(NamedTuple):
    costs: np.ndarray
    window: Window
    resolution: float

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.indices(self.costs.shape) + 0.5
        return (columns + self.window.column) * self.resolution, (
            rows + self.window.row
        ) * self.resolution

    def on(self, window: Window) -> np.ndarray:
        """Its costs in another window."""
        shift = np.array([[1.0, 0, self.window[0] - window[0]], [0, 1, self.window[1] - window[1]]])
        costs = self.costs.astype(np.int16)
        return cv2.warpAffine(costs, shift, window[2:], flags=cv2.INTER_NEAREST, borderValue=[-1])


def frame_of(
    labels: np.ndarray,
    rig: garden.Rig,
    seconds: float,
    base: np.ndarray,
    depth: np.ndarray | None = None,
) -> tuple[LabelledView, Poses]:
    """Sure labels, from a camera that its transforms put on `rig`."""
    sure, when = np.full(labels.shape, 230, np.uint8), Moment(round((100 + seconds) * 1e9))
    poses = Poses(Mount("base_footprint", rig.mount), base, "odom")
    return LabelledView(labels, sure, rig.intrinsics, when, depth), poses


def garden_frames(
    seed: int, rig: garden.Rig, pitch_error: float = 0.0, with_depth: bool = False
) -> Frames:
    """The drive, with borders that wobble by a pixel or two, and one frame in twelve wrong."""
    rng, boxes = np.random.default_rng(seed), garden.things(seed)
    true_rig, shape = rig._replace(pitch=rig.pitch + pitch_error), rig.size[::-1]
    rows, columns = np.indices(shape, np.float32)
    for seconds, base in garden.drive():
        labels, depth = garden.view(true_rig, base, boxes)
        x, y = (
            part + smooth_noise(rng, shape, shape[1] / 16) * (shape[1] / 400)
            for part in (columns, rows)
        )
        labels = cv2.remap(labels, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
        if rng.random() < 1 / 12:
            labels = np.digitize(smooth_noise(rng, shape, shape[1] / 5), (-0.4, 0.4)).astype(
                np.uint8
            )
        yield frame_of(labels, rig, seconds, base, depth if with_depth else None)


def garden_scores(grid: Grid, boxes: Sequence[garden.Box]) -> tuple[float, float, int]:
    """Of the known cells that are ground and not within 15 cm of a thing: the percent that have
    their own cost, and that are lethal. And how many things have a lethal cell within 15 cm.
    """
    x, y = grid.centres()
    near = [box.distances(x, y) <= NEAR_THING_M for box in boxes]
    scored = (grid.costs >= 0) & ~np.any(near, 0)
    truth = np.where(garden.ground_at(x, y) == garden.PATH, 0, 60)
    right, lethal = (
        100 * np.mean(hits[scored]) for hits in (grid.costs == truth, grid.costs == 100)
    )
    return right, lethal, sum(bool((grid.costs[cells] == 100).any()) for cells in near)


def kitti_poses() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The base's (4, 4) poses, and the calibration."""
    folder = data("data/kitti/drive")
    poses = np.tile(np.eye(4), (len(rows := np.loadtxt(folder / "poses.txt")), 1, 1))
    poses[:, :3] = rows.reshape(-1, 3, 4)
    calibration = yaml.safe_load((folder / "calibration.yaml").read_text(encoding="utf-8"))
    return poses, {name: np.array(value) for name, value in calibration.items()}


def kitti_taught() -> Segmenter:
    """What `fuses teach` makes of the ten stills, with its defaults. It is kept in `build`."""
    if not (folder := CACHE / "taught_kitti").exists():
        stills = str(data("data/kitti/stills"))
        cli.main(["teach", stills, "--no-page", "--classes", "cityscapes", "-o", str(folder)])
    return Segmenter(folder)


def kitti_frames(model: str) -> tuple[MapCamera, list[tuple[LabelledView, Poses]]]:
    """`model` is the name of a shared one, or `taught`."""
    poses, calibration = kitti_poses()
    segmenter = kitti_taught() if model == "taught" else segmenter_of(model).with_settings()
    (fx, _, cx), (_, fy, cy), _ = calibration["camera_matrix"].tolist()
    mount, frames = Mount("base_link", calibration["base_from_camera"]), []
    for number, path in enumerate(images_in(data("data/kitti/drive/images"))):
        result = segmenter(read_image(path), number / 10)
        sure, when = cv2.convertScaleAbs(result.confidence, alpha=255), Moment((number + 1) * 10**8)
        view = LabelledView(result.labels, sure, Intrinsics(fx, fy, cx, cy), when)
        frames.append((view, Poses(mount, poses[number], "odom")))
    colors = tuple(map(tuple, segmenter.colors.tolist()))
    return MapCamera("camera", tuple(segmenter.classes), colors), frames


@functools.cache
def kitti_truth() -> tuple[Window, np.ndarray, np.ndarray]:
    """By the lidar's points within the camera's view and range: flat cells, and faces.

    A cell is flat if its points lie within 15 cm of each other and of the lowest around. A face has
    points 0.4 to 1.8 m above that, and is within 1 m of a flat cell.
    """
    (poses, calibration), size, clouds = kitti_poses(), KITTI.resolution, []
    to_camera = np.linalg.inv(calibration["base_from_camera"]) @ calibration["base_from_lidar"]
    for pose, path in zip(poses, sorted(data("data/kitti/drive/lidar").iterdir()), strict=True):
        points = np.load(path)["xyz"] * 0.005
        points = np.vstack([points, np.ones(points.shape[1])])
        x, _, z, _ = to_camera @ points
        in_view = (np.abs(x) < 0.84 * z) & (np.hypot(x, z) < KITTI.max_range) & (points[2] < 1)
        clouds.append((pose @ calibration["base_from_lidar"] @ points[:, in_view])[:3])
    x, y, z = np.hstack(clouds)
    window = Window.around(np.array([x.min(), y.min()]), np.array([x.max(), y.max()]), size)
    cells = (
        (np.floor(y / size) - window.row).astype(int),
        (np.floor(x / size) - window.column).astype(int),
    )
    low, high = (np.full(window[:1:-1], start) for start in (np.inf, -np.inf))
    np.minimum.at(low, cells, z)
    ground = ndimage.minimum_filter(ndimage.median_filter(low, 3), 7)
    above, counts = z - ground[cells], np.zeros((2, *low.shape))
    np.maximum.at(high, cells, np.where(above < 1.8, z, -np.inf))
    np.add.at(counts[0], cells, 1)
    np.add.at(counts[1], cells, (above > 0.4) & (above < 1.8))
    with np.errstate(invalid="ignore"):
        flat = (counts[0] >= 3) & (high - low < 0.15) & (np.abs(low - ground) < 0.15)
    return window, flat, (counts[1] >= 3) & (ndimage.distance_transform_edt(~flat) * size <= 1)


def kitti_scores(
    grid: Grid, part: slice = slice(None), left_out: np.ndarray | None = None
) -> tuple[float, float, float]:
    """Percent of the known flat cells that are lethal; of all flat cells that are known; and of the
    faces that have a lethal cell within 1 m. `part` is of the cells' columns, and the
    faces in `left_out` do not count.
    """
    window, flat, faces = kitti_truth()
    costs, faces = grid.on(window), faces if left_out is None else faces & ~left_out
    is_near = ndimage.distance_transform_edt(costs != 100) * grid.resolution <= 1
    costs, flat, faces, is_near = (one[:, part] for one in (costs, flat, faces, is_near))
    known = flat & (costs >= 0)
    return (
        100 * np.mean(costs[known] == 100),
        100 * known.sum() / flat.sum(),
        100 * is_near[faces].mean(),
    )
