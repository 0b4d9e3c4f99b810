"""A synthetic drive down a rendered street, with exact labels in CamVid's eleven classes."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from ...intrinsics import Intrinsics
from . import lidar, scenery
from .scenery import BLOCK_M, EMPTY, SKY, Drawing

FAR_M = 110.0


class DriveView(NamedTuple):
    bgr: np.ndarray
    labels: np.ndarray
    depth: np.ndarray  # float32 metres along the optical axis, and NaN in the sky


class _Surface(NamedTuple):
    """A textured plane along the street, and where each pixel's ray meets it."""

    art: Drawing
    blurred: np.ndarray
    depth: np.ndarray
    row: np.ndarray
    visible: np.ndarray
    sharpness: np.ndarray


class _Actor(NamedTuple):
    art: Drawing
    across: float
    along: float
    speed: float


class SyntheticDrive:
    """A camera that drives down a rendered street, with exact labels and depth at any time.

    Args:
        seed: The same seed gives the same street and camera.
        size: The images' (width, height), in pixels.
        speed: The camera's, in metres a second.

    Attributes:
        intrinsics: Of the camera, which is level and has no distortion.
        camera_height: Metres above the road.
    """

    def __init__(self, seed: int = 0, size: tuple[int, int] = (640, 480), speed: float = 6.0):
        rng = np.random.default_rng(seed)
        self.size, self.speed = size, speed
        width, height = size
        self._focal = width * rng.uniform(0.8, 1.0)
        self._centre = width * rng.uniform(0.45, 0.55), height * rng.uniform(0.48, 0.56)
        self.intrinsics = Intrinsics(self._focal, self._focal, *self._centre)
        self._eye = rng.uniform(-2.0, -1.5), rng.uniform(1.3, 1.6)  # across the street, and up
        self.camera_height = float(self._eye[1])  # metres
        kerb = rng.uniform(4.6, 5.6)
        wall = kerb + rng.uniform(3.0, 4.0)
        self._walls: list[lidar.Card] = []
        self._surfaces = self._build_surfaces(rng, kerb, wall)
        self._actors = self._build_actors(rng, kerb)
        zenith = np.array([240.0, 200.0, 165.0]) + rng.uniform(0, 1) * np.array([5, 40, 70])
        blend = np.clip(np.arange(height) / self._centre[1], 0, 1)[:, None, None]
        self._sky = np.repeat(zenith * (1 - blend) + 242 * blend, width, axis=1).astype(np.uint8)

    def render(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The image, (H, W, 3) uint8 BGR, and its labels, (H, W) uint8, at `time` seconds.

        The labels are CamVid's eleven classes, numbered as the bundled model's.
        """
        return self.view(time)[:2]

    def view(self, time: float) -> DriveView:
        """As `render`, with the depth: a named tuple of `bgr`, `labels` and `depth`.

        Depth is (H, W) float32 metres along the optical axis, and NaN in the sky.
        """
        shape = self._sky.shape[:2]
        view = DriveView(
            self._sky.copy(), np.full(shape, SKY, np.uint8), np.full(shape, np.nan, np.float32)
        )
        travelled = self.speed * time
        for surface in self._surfaces:
            _draw_surface(view, surface, travelled)
        depths = [(a.along + a.speed * time - travelled) % BLOCK_M for a in self._actors]
        for index in np.argsort(depths)[::-1]:
            if 1.0 < depths[index] < FAR_M:
                self._draw_actor(view, self._actors[index], depths[index])
        return view._replace(bgr=cv2.GaussianBlur(view.bgr, (3, 3), 0.6))

    def pose(self, time: float) -> np.ndarray:
        """(4, 4), of the ground below the camera. x runs along the street's middle, and z is up."""
        pose = np.eye(4)
        pose[:2, 3] = self.speed * time, -self._eye[0]
        return pose

    def _sweep(self, time: float) -> np.ndarray:
        """Of a lidar above the camera, as `lidar.trace` gives it."""
        cards, travelled = [*self._walls], self.speed * time
        for art, across, along, speed in self._actors:
            ahead = (along + speed * time - travelled + BLOCK_M / 2) % BLOCK_M - BLOCK_M / 2
            cards.append(lidar.Card(art, across - self._eye[0], ahead, speed - self.speed))
        return lidar.trace(cards, self.camera_height + lidar.ABOVE_CAMERA_M, travelled, self.speed)

    def _build_surfaces(self, rng: np.random.Generator, kerb: float, wall: float) -> list[_Surface]:
        columns, rows = np.meshgrid(np.arange(self.size[0]), np.arange(self.size[1]))
        right = (columns - self._centre[0] + 1e-3) / self._focal
        down = (rows - self._centre[1] + 1e-3) / self._focal
        depth = self._eye[1] / down
        across = np.clip(self._eye[0] + right * depth + wall, 0.1, 2 * wall - 0.1)
        surfaces = [_surface(scenery.ground(rng, kerb, wall), depth, across)]
        for build, offset in ((scenery.facades, wall), (scenery.fences, wall - 0.5)):
            for side in (-1, 1):
                depth = (side * offset - self._eye[0]) / right
                surfaces.append(_surface(build(rng), depth, self._eye[1] - down * depth))
                self._walls.append(lidar.Card(surfaces[-1].art, side * offset - self._eye[0]))
        return surfaces

    def _build_actors(self, rng: np.random.Generator, kerb: float) -> list[_Actor]:
        def spots(count: int) -> np.ndarray:
            return (np.arange(count) + rng.uniform(0.1, 0.9, count)) * BLOCK_M / count

        actors = [_Actor(scenery.car(rng, False), self._eye[0], rng.uniform(9, 18), self.speed)]
        actors += [_Actor(scenery.car(rng, True), 2.0, z, -5.0) for z in spots(4)]
        actors += [_Actor(scenery.person(rng, True), 0.9 - kerb, z, 3.5) for z in spots(5)]
        for side in (-1, 1):
            actors += [_Actor(scenery.tree(rng), side * (kerb + 1.0), z, 0.0) for z in spots(4)]
            actors += [_Actor(scenery.pole(rng), side * (kerb + 0.4), z, 0.0) for z in spots(7)]
            for z in spots(7):
                across = side * (kerb + rng.uniform(0.8, 2.0))
                actors.append(_Actor(scenery.person(rng, False), across, z, rng.uniform(-1.4, 1.4)))
        return actors

    def _draw_actor(self, view: DriveView, actor: _Actor, depth: float) -> None:
        art, per_metre = actor.art, self._focal / depth
        zoom = per_metre / art.per_metre
        height, width = np.multiply(art.labels.shape, zoom)
        left = self._centre[0] + (actor.across - self._eye[0]) * per_metre - width / 2
        top = self._centre[1] + self._eye[1] * per_metre - height
        x0, y0 = max(int(left), 0), max(int(top), 0)
        x1, y1 = min(int(left + width) + 1, self.size[0]), min(int(top + height) + 1, self.size[1])
        if x1 <= x0 or y1 <= y0:
            return
        placement, size = np.array([[zoom, 0, left - x0], [0, zoom, top - y0]]), (x1 - x0, y1 - y0)
        patch = cv2.warpAffine(
            art.labels, placement, size, flags=cv2.INTER_NEAREST, borderValue=[EMPTY]
        )
        source = cv2.blur(art.bgr, (int(1 / zoom),) * 2) if zoom < 0.5 else art.bgr
        colors = cv2.warpAffine(source, placement, size, borderMode=cv2.BORDER_REPLICATE)
        drawn = patch != EMPTY
        cv2.copyTo(colors, drawn.view(np.uint8), view.bgr[y0:y1, x0:x1])
        view.labels[y0:y1, x0:x1][drawn] = patch[drawn]
        view.depth[y0:y1, x0:x1][drawn] = depth


def _surface(art: Drawing, depth: np.ndarray, position: np.ndarray) -> _Surface:
    """`position` is in metres from the drawing's bottom edge."""
    row = len(art.labels) - 1 - position * art.per_metre
    visible = (depth > 0) & (row >= 0) & (position >= 0)
    depth = np.clip(depth, 0, 4 * FAR_M).astype(np.float32)
    # Far texture is drawn blurred, as a lens would; it would shimmer otherwise.
    sharpness = np.clip(1.4 - depth / 30, 0, 1).astype(np.float32)
    row = np.where(visible, row, 0).astype(np.float32)
    return _Surface(art, cv2.blur(art.bgr, (31, 3)), depth, row, visible, sharpness)


def _draw_surface(view: DriveView, surface: _Surface, travelled: float) -> None:
    x, y, width, height = cv2.boundingRect(surface.visible.view(np.uint8))
    if not width:
        return
    window, art = np.s_[y : y + height, x : x + width], surface.art
    column = (surface.depth[window] + np.float32(travelled % BLOCK_M)) * np.float32(art.per_metre)

    def sample(texture: np.ndarray, interpolation: int) -> np.ndarray:
        row = surface.row[window]
        return cv2.remap(texture, column, row, interpolation, borderMode=cv2.BORDER_WRAP)

    patch, sharpness = sample(art.labels, cv2.INTER_NEAREST), surface.sharpness[window]
    near, far = sample(art.bgr, cv2.INTER_LINEAR), sample(surface.blurred, cv2.INTER_LINEAR)
    drawn = surface.visible[window] & (patch != EMPTY)
    colors = cv2.blendLinear(near, far, sharpness, 1 - sharpness)
    cv2.copyTo(colors, drawn.view(np.uint8), view.bgr[window])
    np.copyto(view.labels[window], patch, where=drawn)
    np.copyto(view.depth[window], surface.depth[window], where=drawn)
