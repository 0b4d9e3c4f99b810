"""Rendered scenes under made-up networks, as the region graphs of the `open` potentials."""

from __future__ import annotations

from collections.abc import Iterator

import cv2
import numpy as np

from corpus.sensors import as_measured, smooth_noise

from .made_up_networks import MadeUpNetwork
from .region_graphs import CLEAN_SHARE, RegionGraph, graph_of
from .rendering import render
from .rendering.camera import displaced
from .rendering.classes import CLASSES
from .simulated_networks import with_background

# By layout, for colour and for depth. Depth cameras mostly work indoors.
COLOR_NETWORKS = {"street": 20, "room": 12, "country": 9, "field": 3}
DEPTH_NETWORKS = {"street": 3, "room": 16, "country": 3}
SCENES_PER_NETWORK = 7  # so many are rendered, and all of a layout's networks share them
FRAMES = 30  # that each network sees
FEWER_EVERY = 4  # one network in so many knows only a few classes and a background
HELD_OUT_SHARE = 0.35  # of the networks of a fit, that a held-out check has
FIRST_SCENE, FIRST_HELD_OUT_SCENE = 20_000, 30_000  # the convolutional networks saw neither


def rendered_graphs(
    seed: int, depth: bool, held_out: bool = False
) -> Iterator[tuple[str, int, list[RegionGraph]]]:
    """A layout, a network's number and its graphs. `held_out` gives other scenes and networks."""
    first = FIRST_HELD_OUT_SCENE if held_out else FIRST_SCENE
    for layout, count in (DEPTH_NETWORKS if depth else COLOR_NETWORKS).items():
        count = round(count * HELD_OUT_SHARE) if held_out else count
        scenes = [render(layout, first + n) for n in range(max(count * SCENES_PER_NETWORK, FRAMES))]
        pixels = sum(np.bincount(scene.labels.ravel(), minlength=CLASSES + 1) for scene in scenes)
        shares = np.asarray(pixels)[:CLASSES] / np.sum(pixels)
        for number in range(count):
            rng = np.random.default_rng([seed, first, depth, number, *layout.encode()])
            network, graphs = MadeUpNetwork(rng, shares), []
            for scene in (scenes[n] for n in rng.permutation(len(scenes))[:FRAMES]):
                sample = network(scene, rng)
                if number % FEWER_EVERY == 1:
                    sample = with_background(sample, np.arange(CLASSES), CLASSES, rng)
                    sample = sample._replace(network=sample.scores.labels(sample.truth.shape))
                if depth:
                    sample = sample._replace(
                        depth=_as_registered(scene.depth, rng), intrinsics=scene.intrinsics
                    )
                graphs.append(graph_of(sample, np.arange(CLASSES), CLASSES, "open"))
            yield layout, number, graphs


def _as_registered(depth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exact depth as a driver gives it: uneven, in steps, with soft edges beside the image's."""
    depth = displaced(rng, depth, rng.uniform(0.5, 3), rng.uniform(10, 60))
    depth *= 1 + np.float32(rng.uniform(0, 0.01)) * smooth_noise(rng, depth.shape, 25)
    depth = cv2.GaussianBlur(depth, (0, 0), rng.uniform(0.3, 2))
    step = np.float32(np.nanmedian(depth) * rng.uniform(0.001, 0.015))
    depth = np.rint(depth / step) * step
    return depth if rng.random() < CLEAN_SHARE else as_measured(depth, rng)
