"""Outputs with a value for each cell: logits, probabilities, sigmoids, or labels."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from ...._support.yaml_file import plain
from ...grid.scores import Scores
from ..description import MAX_CLASSES, Description
from ..heads import are_labels, as_planes, in_unit_range, kind_of
from .base import OutputDecoder, Size, finite

UNNAMED_LABELS = 255  # classes assumed of a network that gives labels and has no `classes`


class Dense(OutputDecoder):
    """`sigmoids` says that each channel stands for its class against all the rest."""

    def __init__(
        self, name: str, layout: str, trial: np.ndarray, given: Description, sigmoids: bool | None
    ):
        """With `sigmoids` None, the values of the trial run decide."""
        planes, names = as_planes(trial, layout), given.classes or ()
        self.outputs, self.layout, self.shape = [name], layout, planes.shape
        self._stated = given.scores is not None
        stated = "probabilities" if given.scores == "sigmoids" else given.scores
        self.kind, channels = stated or kind_of(planes, len(names)), len(planes)
        if self.kind == "labels" and channels > 1:
            raise ValueError(f"`scores` is labels, but its output has {channels} channels")
        if channels > MAX_CLASSES:
            raise ValueError(f"has {channels} classes, past the limit of {MAX_CLASSES}")
        if given.scores == "sigmoids":
            sigmoids, self._stated = True, False
            self.kind = "probabilities" if kind_of(planes, 0) == "probabilities" else "logits"
        elif sigmoids is None:
            unit = 255 if planes.dtype == np.uint8 else 1
            sigmoids = self.kind == "probabilities" and np.abs(planes.sum(0) / unit - 1).max() > 0.1
        self.sigmoids = self.kind != "labels" and (channels == 1 or bool(sigmoids))
        backgrounds = [n for n, label in enumerate(names) if plain(label) == "background"]
        own = channels > 1 and len(names) == channels and bool(backgrounds)
        self._background = backgrounds[0] if own else None
        if self.kind == "labels":
            self.adds_background = len(names) == 1  # 1 is that class, and 0 all the rest
            self.count = len(names) + self.adds_background or UNNAMED_LABELS
        else:
            self.adds_background = self.sigmoids and not own
            self.count = channels + self.adds_background

    def __call__(self, arrays: Sequence[np.ndarray], size: Size, allowed: np.ndarray) -> Scores:
        planes = as_planes(arrays[0], self.layout)
        if self.kind == "labels":
            return self._from_labels(finite(planes[0]), allowed)
        if self.kind == "probabilities" and planes.dtype == np.uint8:
            planes = planes / np.float32(255)
        planes = _contiguous(finite(planes))
        if self.kind == "probabilities":
            self._check_probabilities(planes)
        if self.sigmoids:
            planes = self._with_background(planes, allowed)
        return Scores.from_planes(planes, allowed, logits=self.kind == "logits")

    def _from_labels(self, labels: np.ndarray, allowed: np.ndarray) -> Scores:
        low, high = labels.min(), labels.max()
        if low < 0 or high >= self.count:
            raise ValueError(
                f"gave the label {low if low < 0 else high:g}, outside its {self.count} "
                "classes; set `classes` in its YAML, or `scores` if these are not labels"
            )
        return Scores.from_labels(labels, allowed)

    def _check_probabilities(self, planes: np.ndarray) -> None:
        low, high = float(planes.min()), float(planes.max())
        if in_unit_range(low, high):
            return
        if self._stated or (are_labels(planes) and high < MAX_CLASSES):
            raise ValueError(
                f"gave values from {low:g} to {high:g}, which are no probabilities; "
                "set `scores` in its YAML to logits or labels"
            )
        self.kind = "logits"  # the trial image happened to give small ones

    def _with_background(self, planes: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Give the background a score that wins wherever no class reaches one half."""
        if self.kind == "logits":
            rest = np.zeros_like(planes[0])
        else:
            channels = allowed - self.adds_background
            others = [k for k in channels if k >= 0 and k != self._background]
            rest = 1 - planes[others].max(0, initial=0)
        if self._background is None:
            return np.concatenate([rest[None], planes])
        planes = planes.copy()
        planes[self._background] = np.maximum(planes[self._background], rest)
        return planes


def _contiguous(planes: np.ndarray) -> np.ndarray:
    """OpenCV transposes a channels-last output several times as fast as NumPy copies it."""
    cells = planes.transpose(1, 2, 0)
    if planes.flags.c_contiguous or not cells.flags.c_contiguous:
        return planes
    return cv2.transpose(cells.reshape(-1, len(planes))).reshape(planes.shape)
