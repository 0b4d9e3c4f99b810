"""A small student of the network, which adds to carried evidence what the flow does not explain.

Each answer trains it on the embedding network's hidden features, which every frame has. Each answer
also shows how much of the change since the last one it foretold, and that sets its weight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.simd import FLOATS, padded
from ..grid.scores import CostGrid
from ..regions.embedding import HIDDEN_SHAPE
from .flow import Motion
from .ridge import Ridge, in_columns
from .shifts import apply_shift, coarse_probabilities, unexplained
from .temporal import in_cells

# Tuned on DAVIS's six clips, and on CamVid's `val` drive, with the benchmark's networks.
RARITY = 0.6  # a cell counts by its class's share of the frame, to minus this power
# The share of its shift that comes true, where the flow is not trusted and where it is: as assumed
# at first; how firmly; and how much of the record is kept at each answer.
FIRST_SHARES, FIRMNESS, RECORD_KEPT = np.array([0.8, 0.5]), 0.002, 0.8
GAIN, DISCOUNT, MAX_WEIGHT = 2.1, 0.5, 0.87  # from such a share to a weight
USEFUL = (
    0.03,
    0.12,
)  # the share of the flow's error that it must foretell to count at all, and fully
# A small thing that moves into other light looks new to the student, and must not be erased for it.
GUARD, SMALL_SHARE = 0.7, 0.05  # for the smallest class, and the share of the frame that halves it
IN_VIEW = 0.4  # the probability that a class must reach in some cell
_CELLS = CostGrid(np.zeros((0, 0), np.float32), HIDDEN_SHAPE, np.zeros(0, np.int32))


class _Lesson(NamedTuple):
    """The frame that it learned last."""

    number: int
    classes: np.ndarray
    truth: np.ndarray  # the evidence's probabilities, (cells, padded classes)
    own: np.ndarray  # the student's
    guards: np.ndarray  # (1, padded classes): the share of a loss that a trusted flow rules out


class Student:
    """Of one scene and one model. It learns only when something is to be carried."""

    def __init__(self) -> None:
        self._features: dict[int, np.ndarray] = {}  # by a frame's number
        self._ridge = Ridge()
        self._lesson: _Lesson | None = None
        self._next_truth: tuple[int, np.ndarray] | None = None  # with its frame's number
        # Sums of products of the shift by distrust, the shift by trust, and the flow's error.
        self._record = np.zeros((3, 3))
        self.weights = _weights(FIRST_SHARES)

    def observe(self, number: int, features: np.ndarray | None) -> None:
        if features is not None:
            self._features[number] = features

    def keep_only(self, is_held: Callable[[int], bool]) -> None:
        self._features = {n: features for n, features in self._features.items() if is_held(n)}

    def has_learned(self, number: int) -> bool:
        return self._lesson is not None and self._lesson.number == number

    def judge(self, number: int, evidence: CostGrid, motion: Motion) -> None:
        """By the evidence for a later frame. `motion` leads back to the one that it has learned."""
        if not self._lesson or number not in self._features:
            return
        self._next_truth = number, (truth := coarse_probabilities(evidence))
        shift, carried, trust = self._foretell(number, motion)
        error = in_columns(truth, evidence.classes, self._lesson.classes, shift.shape[1]) - carried
        pairs = (shift, shift), (shift, error), (error, error)
        cells = _cell_weights(truth)
        own, both, flows = (np.einsum("ck,ck->c", *pair) * cells for pair in pairs)
        parts, record = np.array([1 - trust, trust]), np.empty((3, 3))
        record[:2, :2] = np.einsum("ic,jc->ij", parts * own, parts)
        record[2, :2] = record[:2, 2] = (parts * both).sum(1)
        record[2, 2] = flows.sum()
        self._record = record = RECORD_KEPT * self._record + record / len(trust)
        normal, right = record[:2, :2], record[:2, 2]
        shares = np.linalg.solve(normal + FIRMNESS * np.eye(2), right + FIRMNESS * FIRST_SHARES)
        foretold = (2 * right - normal @ shares) @ shares / (record[2, 2] + 1e-9)
        self.weights = _weights(shares) * np.interp(foretold, USEFUL, (0, 1))

    def correct(
        self, number: int, answered: int, evidence: CostGrid, carried: CostGrid, motion: Motion
    ) -> np.ndarray:
        """Change `carried`, which is the `evidence` of the frame `answered`, moved along `motion`.

        Returns the flow's trust, which is less where the student has a say.
        """
        if not self.has_learned(answered) and answered in self._features:
            self._learn(answered, evidence)
        if not (self.has_learned(answered) and number in self._features and self.weights.any()):
            return motion.trust
        assert self._lesson
        (shift, _, trust), (first, last) = self._foretell(number, motion), self.weights.tolist()
        shift *= (first + (last - first) * trust)[:, None]
        columns = np.searchsorted(carried.classes, self._lesson.classes)
        return apply_shift(carried, shift, columns, motion.trust)

    def _learn(self, number: int, evidence: CostGrid) -> None:
        known, features = self._next_truth, self._features[number]
        truth = known[1] if known and known[0] == number else coarse_probabilities(evidence)
        # Only the classes in view, and the likeliest others that fill their last vector.
        peaks = np.ascontiguousarray(truth.T).max(1)[: len(evidence.classes)]
        width = padded(int(np.count_nonzero(peaks > IN_VIEW)) or 1, FLOATS)
        classes = evidence.classes[np.sort(np.argsort(-peaks, kind="stable")[:width])]
        truth = in_columns(truth, evidence.classes, classes, width)
        self._ridge.fit(features, truth, classes, _cell_weights(truth))
        guards = np.float32(GUARD) / (1 + _shares(truth) / np.float32(SMALL_SHARE))
        self._lesson = _Lesson(number, classes, truth, self._ridge(features), guards[None])

    def _foretell(self, number: int, motion: Motion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell of a frame: the shift, the carried truth, and the flow's trust."""
        assert self._lesson
        (flow, trust), now = in_cells(motion, _CELLS), self._ridge(self._features[number])
        _, _, truth, then, guards = self._lesson
        shift, carried = unexplained(now, then, truth, flow, trust * trust * trust, guards)
        return shift, carried, trust


def _weights(shares: np.ndarray) -> np.ndarray:
    return np.clip(GAIN * shares - DISCOUNT, 0, MAX_WEIGHT)


def _shares(truth: np.ndarray) -> np.ndarray:
    return np.einsum("ck->k", truth) / len(truth)


def _cell_weights(truth: np.ndarray) -> np.ndarray:
    weights = np.einsum(
        "ck,k->c", truth, (_shares(truth) + np.float32(1e-3)) ** np.float32(-RARITY)
    )
    return weights / (weights.mean() + np.float32(1e-9))
