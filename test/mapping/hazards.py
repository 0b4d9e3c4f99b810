"""Ray-traced ground with hazards on it, and the clouds that we make of it.

The world has x ahead, y left and z up. Nothing here uses the code under test but `Robot`.
"""

from types import SimpleNamespace
from typing import NamedTuple

import cv2
import numpy as np

from fuses_ros.mapping.maker import CloudMaker
from fuses_ros.settings import SensorSettings
from fuses_ros.vision.depth import checked_depth

from ..scenes import LAWN, PATH, SIZE, THING

FAR = 99.0


class Hazard(NamedTuple):
    """A rectangle of the ground that is flat, raised or sunk."""

    x: tuple
    y: tuple = (-FAR, FAR)
    height: float = 0.0
    label: int = PATH  # as the network has it
    has_depth: bool = True

    def holds(self, points, margin=0.0):
        low, high = np.transpose([self.x, self.y])
        return ((points[..., :2] > low - margin) & (points[..., :2] < high + margin)).all(-1)

    def span(self, origin, steps, margin=0.0):
        """The least and the greatest t for which origin + t * steps is over it."""
        low, high = np.transpose([self.x, self.y]) - origin[:2]
        one, other = (edge / (steps[..., :2] + 1e-12) for edge in (low - margin, high + margin))
        return np.minimum(one, other).max(-1), np.maximum(one, other).min(-1)

    def is_crossed(self, origin, points, margin=0.0):
        enters, leaves = self.span(origin, points - origin, margin)
        return np.maximum(enters, 0) < np.minimum(leaves, 1)


def render(camera, hazards):
    """Labels, metres, and the number of the hazard that each pixel shows, or -1."""
    (fx, fy, cx, cy), (v, u) = camera.intrinsics, np.indices(SIZE[::-1])
    rays = np.dstack([(u - cx) / fx, (v - cy) / fy, np.ones(u.shape)]) @ camera.axes.T
    flat = camera.height / np.maximum(-rays[..., 2], 1e-9)
    depth, shown = flat.copy(), np.full(u.shape, -1)
    for number, hazard in sorted(enumerate(hazards), key=lambda pair: pair[1].height):
        enters, leaves = hazard.span(camera.origin, rays)
        level = (camera.height - hazard.height) / (-rays[..., 2] + 1e-12)
        if hazard.height <= 0:
            hit, found = (enters < flat) & (flat < leaves), np.minimum(level, leaves)
        else:
            is_down = rays[..., 2] < 0
            found = np.where(is_down, np.maximum(enters, level), enters)
            hit = (found > 0) & (found < np.where(is_down, leaves, np.minimum(leaves, level)))
            hit &= found < depth
        depth[hit], shown[hit] = found[hit], number
    labels = np.array([*(hazard.label for hazard in hazards), PATH], np.uint8)[shown]
    labels[depth > 12] = THING
    has_depth = np.array([*(hazard.has_depth for hazard in hazards), True])[shown]
    return labels, np.float32(np.where(has_depth & (depth < 12), depth, np.nan)), shown


def measured(depth, rng, least_range=0.0):
    """With a stereo camera's wavy error, holes and false readings."""
    waves, holes = (cv2.resize(rng.normal(size=(n, n)), depth.shape[::-1]) for n in (50, 30))
    depth = 1 / (1 / depth + 0.003 * waves)
    depth[rng.random(depth.shape) < 0.001] *= 0.7
    return np.float32(np.where((holes > 1.2) | (depth < least_range), np.nan, depth))


class Robot:
    """Makes the clouds of exact labels, frame after frame."""

    model = SimpleNamespace(classes=["path", "lawn", "thing"], colors=np.zeros((3, 3), np.uint8))

    def __init__(self, **settings):
        self._maker = CloudMaker()
        self._settings = SensorSettings(**{"drivable_classes": ("path",), **settings})

    def look(self, camera, labels, depth, confidence=1.0, mount=None):
        """The obstacles and the free space in the world, and the doubts as one text."""
        result = SimpleNamespace(
            labels=labels,
            confidence=np.full(labels.shape, confidence, np.float32),
            depth=checked_depth(depth, camera.intrinsics, labels.shape),
            rotate=0,
            is_blank=False,
        )
        topics = "obstacles", "free_space"
        made, doubts, _ = self._maker(result, self.model, self._settings, topics, mount)
        return *(camera.in_world(made[topic]) for topic in topics), " ".join(doubts)

    def see(self, camera, *hazards, mount=None):
        return self.look(camera, *render(camera, hazards)[:2], mount=mount)


def random_hazard(rng):
    x, y = rng.uniform(1.2, 3.5), rng.uniform(-1.5, 1.5)
    length, width = rng.uniform(0.5, 1.5), rng.choice([rng.uniform(0.3, 1.2), 2 * FAR])
    place = (x, x + length), (y - width / 2, y + width / 2)
    beside = (-FAR, FAR), sorted(np.sign(y) * np.array([0.5 + abs(y), FAR]))
    return [
        Hazard(*place, rng.uniform(0.6, 2)),  # a wall
        Hazard(*place, rng.uniform(0.15, 0.25)),  # a kerb
        Hazard(*beside, 0.18),
        Hazard(*beside, -0.15),
        Hazard(*place, -rng.uniform(0.15, 0.6)),  # a pit
        Hazard((x, FAR), height=-rng.uniform(0.15, 0.3)),  # a step down
        Hazard(*place, label=LAWN),
        Hazard(*place, label=LAWN, has_depth=False),  # a pond
        Hazard(*place, rng.uniform(0.1, 0.8), THING, has_depth=False),  # a black box
        Hazard((x, x + 0.06), (y, y + 0.06), 1.0),  # a post
    ][rng.integers(10)]
