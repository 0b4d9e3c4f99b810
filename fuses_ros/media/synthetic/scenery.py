"""Textures and cut-outs of the synthetic street. Every drawing carries its exact labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

SKY, BUILDING, POLE, ROAD, SIDEWALK, TREE, SIGN, FENCE, CAR, PEDESTRIAN, BICYCLIST = range(11)
EMPTY = 255
BLOCK_M = 120.0  # the street repeats after this distance

_ANGLES = np.linspace(0, 2 * np.pi, 20, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])

Color = Sequence[float]


@dataclass
class Drawing:
    """A picture and its labels, addressed in metres from the bottom left corner."""

    bgr: np.ndarray
    labels: np.ndarray
    per_metre: int

    @classmethod
    def blank(cls, width: float, height: float, per_metre: int) -> Drawing:
        shape = round(height * per_metre), round(width * per_metre)
        return cls(np.full((*shape, 3), 70, np.uint8), np.full(shape, EMPTY, np.uint8), per_metre)

    def polygon(self, corners: ArrayLike, color: Color, label: int) -> None:
        points = np.asarray(corners, float) * self.per_metre
        points[:, 1] = len(self.labels) - points[:, 1]
        outline = [np.rint(points).astype(np.int32)]
        cv2.fillPoly(self.bgr, outline, [float(channel) for channel in color])
        cv2.fillPoly(self.labels, outline, [label])

    def box(self, x: float, y: float, w: float, h: float, color: Color, label: int) -> None:
        self.polygon([(x, y), (x + w, y), (x + w, y + h), (x, y + h)], color, label)

    def oval(self, x: float, y: float, rx: float, ry: float, color: Color, label: int) -> None:
        self.polygon(_CIRCLE * (rx, ry) + (x, y), color, label)

    def weathered(self, rng: np.random.Generator, amount: float) -> Drawing:
        """Multiply the colours by noise at three scales."""
        height, width = self.labels.shape
        gain = np.ones((height, width), np.float32)
        for cell in (2, 7, 30):
            noise = rng.normal(0, amount, (height // cell + 2, width // cell + 2))
            gain += cv2.resize(noise.astype(np.float32), (width, height))
        colors = self.bgr * cv2.merge([gain] * 3)
        self.bgr = np.clip(colors, 0, 255, out=colors).astype(np.uint8)
        return self


def _near(rng: np.random.Generator, color: Color, spread: float = 0.2) -> list[float]:
    shade = np.asarray(color) * rng.uniform(1 - spread, 1 + spread) + rng.normal(0, 3, 3)
    return list(np.clip(shade, 0, 255))


def _paint(rng: np.random.Generator) -> list[float]:
    return list(np.clip(rng.uniform(30, 170) + rng.normal(0, 40, 3), 10, 235))


def ground(rng: np.random.Generator, kerb: float, wall: float) -> Drawing:
    """The street from above: it runs along x, and its centre line is at y = wall."""
    art = Drawing.blank(BLOCK_M, 2 * wall, 20)
    paving, white = _near(rng, (140, 146, 152)), (215, 218, 220)
    art.box(0, 0, BLOCK_M, 2 * wall, paving, SIDEWALK)
    for x in np.arange(0, BLOCK_M, 1.2):
        art.box(x, 0, 0.02, 2 * wall, [0.85 * channel for channel in paving], SIDEWALK)
    art.box(0, wall - kerb - 0.2, BLOCK_M, 2 * kerb + 0.4, _near(rng, (180, 182, 184)), SIDEWALK)
    art.box(0, wall - kerb, BLOCK_M, 2 * kerb, _near(rng, (92, 90, 88)), ROAD)
    for x in np.arange(0, BLOCK_M, 6):
        art.box(x, wall - 0.06, 2.5, 0.12, white, ROAD)
    for side in (-1, 1):
        art.box(0, wall + side * (kerb - 0.35), BLOCK_M, 0.05, (90, 185, 205), ROAD)
    return art.weathered(rng, 0.035)


def facades(rng: np.random.Generator) -> Drawing:
    """One side's row of houses."""
    art = Drawing.blank(BLOCK_M, 16, 20)
    walls = [(85, 105, 155), (150, 175, 190), (165, 165, 160), (95, 120, 140), (190, 200, 205)]
    x = 0.0
    while x < BLOCK_M:
        width, height = rng.uniform(8, 18), rng.uniform(6, 14)
        color, glass = _near(rng, walls[rng.integers(len(walls))]), _near(rng, (80, 65, 55))
        art.box(x, 0, width, height, color, BUILDING)
        art.box(x, height - 0.4, width, 0.4, [0.6 * channel for channel in color], BUILDING)
        for left in np.arange(x + 0.8, x + width - 1.8, rng.uniform(2.2, 3.2)):
            for sill in np.arange(1.0, height - 2.2, 3.0):
                art.box(left - 0.1, sill - 0.1, 1.5, 1.9, (205, 208, 210), BUILDING)
                art.box(left, sill, 1.3, 1.7, _near(rng, glass), BUILDING)
        art.box(x + width / 2, 0, 1.2, 2.3, _paint(rng), BUILDING)
        x += width
    return art.weathered(rng, 0.04)


def fences(rng: np.random.Generator) -> Drawing:
    """Stretches of boarded fence, with gaps between them."""
    art = Drawing.blank(BLOCK_M, 1.6, 30)
    for start in np.arange(0, BLOCK_M, 40) + rng.uniform(0, 22, 3):
        wood, height = _near(rng, (60, 85, 110)), rng.uniform(1.1, 1.5)
        for x in np.arange(start, start + rng.uniform(8, 16), 0.25):
            art.box(x, 0, 0.25, height, _near(rng, wood, 0.3), FENCE)
    return art.weathered(rng, 0.04)


def tree(rng: np.random.Generator) -> Drawing:
    art = Drawing.blank(5, 8, 36)
    art.box(2.32, 0, 0.36, 4.5, _near(rng, (45, 60, 75)), TREE)
    leaf = _near(rng, (50, 105, 70))
    for angle, reach in zip(rng.uniform(0, 2 * np.pi, 160), rng.random(160) ** 0.5, strict=True):
        x, y = 2.5 + 1.9 * reach * np.cos(angle), 5.3 + 2.1 * reach * np.sin(angle)
        art.oval(x, y, rng.uniform(0.2, 0.5), rng.uniform(0.2, 0.45), _near(rng, leaf, 0.4), TREE)
    return art.weathered(rng, 0.12)


def pole(rng: np.random.Generator) -> Drawing:
    """A lamp post, or a shorter pole with a road sign."""
    art, metal = Drawing.blank(1, 6, 60), _near(rng, (70, 70, 68), 0.4)
    kind = rng.integers(3)
    art.box(0.43, 0, 0.14, 2.8 if kind else 5.8, metal, POLE)
    if kind == 0:
        art.box(0.25, 5.7, 0.5, 0.2, metal, POLE)
    elif kind == 1:
        art.oval(0.5, 2.9, 0.45, 0.45, (40, 40, 200), SIGN)
        art.oval(0.5, 2.9, 0.31, 0.31, (230, 230, 230), SIGN)
    else:
        art.box(0.08, 2.5, 0.84, 0.84, (180, 90, 25), SIGN)
        art.polygon([(0.25, 2.7), (0.75, 2.7), (0.5, 3.2)], (235, 235, 235), SIGN)
    return art.weathered(rng, 0.03)


def car(rng: np.random.Generator, oncoming: bool) -> Drawing:
    art, body, roof = Drawing.blank(1.9, 1.8, 110), _paint(rng), rng.uniform(1.4, 1.75)
    for x in (0.1, 1.52):
        art.box(x, 0, 0.28, 0.4, (22, 22, 22), CAR)
    shell = [(0.03, 0.25), (0.02, 0.85), (0.12, 1.0), (0.33, roof)]
    art.polygon(shell + [(1.9 - x, y) for x, y in reversed(shell)], body, CAR)
    glass = [(0.24, 1.02), (0.4, roof - 0.08), (1.5, roof - 0.08), (1.66, 1.02)]
    art.polygon(glass, _near(rng, (70, 58, 48)), CAR)
    art.box(0.05, 0.22, 1.8, 0.2, (38, 38, 38), CAR)
    art.box(0.7, 0.48, 0.5, 0.12, (190, 215, 220), CAR)
    for x in (0.28, 1.62):
        art.oval(x, 0.78, 0.19, 0.08, (225, 235, 235) if oncoming else (35, 30, 185), CAR)
    return art.weathered(rng, 0.03)


def person(rng: np.random.Generator, cycling: bool) -> Drawing:
    art, label = Drawing.blank(0.8, 2.0, 100), BICYCLIST if cycling else PEDESTRIAN
    coat, trousers = _paint(rng), _near(rng, (60, 45, 40), 0.5)
    hip, stride = (1.0, 0.2) if cycling else (0.85, rng.uniform(0.08, 0.2))
    foot = 0.35 if cycling else 0.0
    if cycling:
        art.oval(0.4, 0.38, 0.07, 0.38, (25, 25, 25), label)
        art.box(0.36, 0.6, 0.08, 0.45, (30, 30, 150), label)
        art.box(0.04, 1.02, 0.72, 0.05, (40, 40, 40), label)
    for side in (-1, 1):
        leg = [(0.0, hip), (0.2, hip), (stride + 0.06, foot), (stride - 0.07, foot)]
        art.polygon([(0.4 + side * x, y) for x, y in leg], trousers, label)
        art.oval(0.4 + side * 0.25, hip + 0.27, 0.06, 0.32, _near(rng, coat), label)
    art.box(0.19, hip - 0.03, 0.42, 0.63, coat, label)
    art.oval(0.4, hip + 0.74, 0.1, 0.14, _near(rng, (110, 135, 175), 0.35), label)
    art.oval(0.4, hip + 0.83, 0.11, 0.07, _near(rng, (35, 40, 50)), label)
    return art.weathered(rng, 0.05)
