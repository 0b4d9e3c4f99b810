"""The output of networks that do not exist, made from that of one that does.

The potentials see few real networks. These show them better and coarser ones, ones that call most
things background, and more frames.
"""

from __future__ import annotations

import dataclasses

import cv2
import numpy as np

from corpus.pairs import Sample
from corpus.sensors import smooth_noise
from fuses_ros.evaluation.labels.datasets import Dataset
from fuses_ros.vision.grid.placement import to_cells
from fuses_ros.vision.network import Network

KINDS = ("better", "coarser", "fewer")
KNOWN_SHARE = 0.3  # of the classes, which a network of the kind `fewer` tells from the background
SMALLEST_PART = 0.65  # of a frame's width, in a reframed one


def altered(kind: str, sample: Sample, dataset: Dataset, rng: np.random.Generator) -> Sample:
    """The sample as a network of one of `KINDS` might have scored it."""
    if kind == "fewer":
        sample = with_background(sample, dataset.from_model, len(dataset.classes), rng)
    scores, from_model, classes = sample.scores, dataset.from_model, len(dataset.classes)
    planes, shape = scores.planes, scores.planes.shape[1:]
    lead = float(np.mean(-np.partition(planes, -2, axis=0)[-2] + planes.max(0)))
    if kind == "better":  # it knows some of the truth, more in some places than in others
        knowledge = lead * np.maximum(0.3 + 0.3 * smooth_noise(rng, shape, shape[1] / 6), 0)
        blur, planes = max(round(sample.truth.shape[1] / shape[1] * 2), 1), planes.copy()
        for scored in np.unique(sample.truth[sample.truth < classes]):
            share = cv2.blur((sample.truth == scored).astype(np.float32), (blur, blur))
            planes[from_model[scores.classes] == scored] += knowledge * to_cells(
                share, shape, scores.placement
            )
    elif kind == "coarser" or rng.random() < 0.5:
        size = max(shape[1] // 3, 24), max(shape[0] // 3, 24)
        planes = np.array([cv2.resize(p, size, interpolation=cv2.INTER_AREA) for p in planes])
        planes += [0.1 * lead * smooth_noise(rng, size[::-1], 5) for _ in planes]
    scores = dataclasses.replace(scores, planes=planes)
    return sample._replace(scores=scores, network=scores.labels(sample.truth.shape))


def with_background(
    sample: Sample, from_model: np.ndarray, classes: int, rng: np.random.Generator
) -> Sample:
    """All but a few classes become the frame's largest one, in the scores and in the truth."""
    scores = sample.scores
    scored = from_model[scores.classes]
    known = np.unique(scored[scored < classes])
    background = known[np.bincount(sample.truth.ravel(), minlength=classes)[known].argmax()]
    others = rng.permutation(known[known != background])[: max(round(KNOWN_SHARE * len(known)), 1)]
    kept, first, planes = (
        np.isin(scored, others),
        np.argmax(scored == background),
        scores.planes.copy(),
    )
    planes[first] = planes[~kept].max(0)
    kept[first] = True
    truth = np.where(np.isin(sample.truth, [*others, classes]), sample.truth, background)
    scores = dataclasses.replace(scores, planes=planes[kept], classes=scores.classes[kept])
    return sample._replace(scores=scores, truth=truth.astype(sample.truth.dtype))


def reframed(sample: Sample, network: Network, rng: np.random.Generator) -> Sample:
    """A mirrored part of a frame with depth, enlarged, and what the network makes of that."""
    assert sample.depth is not None and sample.intrinsics
    (height, width), share = sample.truth.shape, rng.uniform(SMALLEST_PART, 1)
    rows, columns = round(share * height), round(share * width)
    top, left = rng.integers(height - rows + 1), rng.integers(width - columns + 1)

    def part(image: np.ndarray, interpolation: int = cv2.INTER_NEAREST) -> np.ndarray:
        window = cv2.flip(image[top : top + rows, left : left + columns], 1)
        return cv2.resize(window, (width, height), interpolation=interpolation)

    camera = sample.intrinsics
    camera = camera._replace(cx=left + columns - 1 - camera.cx, cy=camera.cy - top)
    scores = network(bgr := part(sample.bgr, cv2.INTER_LINEAR))
    labels, camera = scores.labels((height, width)), camera.scaled(width / columns, height / rows)
    return Sample(bgr, part(sample.truth), scores, labels, part(sample.depth), camera)
