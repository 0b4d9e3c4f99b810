"""Networks for rendered scenes: the truth, with faults like a real network's."""

from __future__ import annotations

import cv2
import numpy as np

from corpus.pairs import Sample
from corpus.sensors import smooth_noise
from fuses_ros.vision.grid.scores import Scores

from .rendering import Scene
from .rendering.camera import displaced
from .rendering.classes import CLASSES, UNLABELLED
from .rendering.materials import log_uniform
from .weak_network import log_probabilities

GRIDS = (33, 33), (40, 30), (60, 45), (65, 65), (120, 90), (128, 96)  # columns and rows
STRIDE = 4  # pixels along a side of the cells in which the faults are made
LEAST_LOG_PROBABILITY = -8.0  # of the weak network's, which then spans the same range as the truth
CONTEXT_BLUR = 40.0  # pixels
SHARP_SHARE = 0.3  # of the networks, which have a fine grid and keep thin things


class MadeUpNetwork:
    """A network whose grid, faults and sureness are drawn once, and hold for all of its frames.

    It blurs and displaces borders, which loses thin things. It takes each class for a few others:
    in patches, on whole things, and on single parts of them. It favours some classes, often the
    common ones. And it shares some of the weak network's mistakes, which the image's colours
    do not give away. Some networks are sharp, so that the fit also learns when to change little.

    Args:
        shares: (CLASSES,), of the pixels in the scenes that it will see.
    """

    def __init__(self, rng: np.random.Generator, shares: np.ndarray):
        sharp = rng.random() < SHARP_SHARE
        self._grid = GRIDS[rng.integers(len(GRIDS) - 2 if sharp else 0, len(GRIDS))]
        self._blur = log_uniform(rng, *((1.5, 3) if sharp else (3, 8)))  # pixels
        self._displacement = self._blur * rng.uniform(0.2, 0.6)
        self._power, self._sureness = rng.uniform(0.6, 1), log_uniform(rng, 5, 16)
        self._weak_share = rng.uniform(*((0.2, 0.5) if sharp else (0.35, 0.9)))
        self._noise = rng.uniform(0.03, 0.13)
        self._on_things, self._on_parts, self._in_patches = rng.uniform(0.15, (0.6, 0.6, 0.8))
        self._likeness = np.zeros((CLASSES, CLASSES), np.float32)
        odds = np.sqrt(shares) / np.sqrt(shares).sum()
        for row in self._likeness:
            row[rng.choice(CLASSES, 3, p=odds)] = rng.uniform(0.15, 0.6, 3)
        np.fill_diagonal(self._likeness, 0)
        prior = rng.uniform(-0.015, 0.05) * np.log(shares + 0.002)
        self._bias = prior + rng.normal(0, rng.uniform(0.02, 0.09), CLASSES) - 0.3 * (shares == 0)

    def __call__(self, scene: Scene, rng: np.random.Generator) -> Sample:
        """The scene as it scores it, without depth."""
        evidence = self._from_truth(scene, rng)
        weak = np.maximum(log_probabilities(scene.bgr) / -LEAST_LOG_PROBABILITY, -1)
        weak = _blurred(cv2.resize(weak, evidence.shape[1::-1]), self._blur / 2)
        evidence += self._weak_share * (1.5 * weak - evidence)
        logits = self._sureness * (cv2.resize(evidence, self._grid) + self._bias)
        planes = np.ascontiguousarray(logits.transpose(2, 0, 1), np.float32)
        scores = Scores(planes, np.arange(CLASSES, dtype=np.int32), True)
        return Sample(scene.bgr, scene.labels, scores, scores.labels(scene.labels.shape))

    def _from_truth(self, scene: Scene, rng: np.random.Generator) -> np.ndarray:
        """(rows, columns, CLASSES): about 1 for a cell's own class, and 0 for an unlike one."""
        count = scene.parts.max() + scene.things.max() + 1
        guesses = rng.integers(CLASSES, size=count)[scene.things]
        labels = np.where(scene.labels == UNLABELLED, guesses, scene.labels)
        ids = np.dstack([labels, scene.things, scene.parts])[::2, ::2].astype(np.float32)
        ids = displaced(rng, ids, self._displacement / 2, rng.uniform(12, 30)).astype(np.int32)
        shape = len(labels) // STRIDE, labels.shape[1] // STRIDE
        own = np.eye(CLASSES, dtype=np.float32)[ids[..., 0]]
        own = cv2.resize(own, shape[::-1], interpolation=cv2.INTER_AREA)

        def fields(size: float) -> np.ndarray:
            return np.dstack([smooth_noise(rng, shape, size / STRIDE) for _ in range(CLASSES)])

        of_things, of_parts = rng.standard_normal((2, count, CLASSES), np.float32)
        doubt = self._on_things * of_things[ids[::2, ::2, 1]] + self._in_patches * fields(70)
        doubt += self._on_parts * of_parts[ids[::2, ::2, 2]]
        others = _blurred(own @ self._likeness * (1 + doubt), self._blur)
        difficulty = np.exp(0.4 * smooth_noise(rng, shape, 120 / STRIDE))[..., None]
        noise = self._noise * difficulty * (0.7 * fields(3 * self._blur + 8) + fields(60))
        context = 0.25 * np.sqrt(cv2.blur(own, (round(3 * CONTEXT_BLUR / STRIDE),) * 2).clip(0))
        return (0.85 * _blurred(own, self._blur) ** self._power + context + others + noise).astype(
            np.float32
        )


def _blurred(cells: np.ndarray, pixels: float) -> np.ndarray:
    return cv2.GaussianBlur(cells, (0, 0), pixels / STRIDE)
