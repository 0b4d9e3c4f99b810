"""Train the embedding network, which tells the MRF which pixels belong together.

usage: python -m training.embedding --output fuses_ros/vision/regions/embedding.onnx
       python -m training.embedding --potentials open --output FOLDER/open_embedding.onnx

It has no output for any class. Both of its losses ask only whether two pixels of one image have
the same label, so sets with different classes train it together.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
import torch
from torch.nn import functional

from corpus.pairs import PAIRS, dataset_of
from fuses_ros.settings import POTENTIALS
from fuses_ros.vision.regions.embedding import INPUT_SIZE, MEAN, SPREAD, STRIDE

from .architectures import EmbeddingNetwork
from .optimiser import Trainer
from .rendering import render
from .samples import LabelledImage, recolored

SETS = "camvid", "idd", "nyu"
RENDERED_SETS = {"street": 5, "room": 4, "country": 2, "field": 1}  # crops of each in a batch
RENDERED_SCENES = 90  # of a layout, for each of those crops
STEPS, BATCH = {"default": 15_000, "open": 7000}, 12
CROP = 208, 176  # width and height, in the network's input pixels
UNLABELLED = 16  # more than any set's last class
RARE_FLOOR = 0.005  # added to a class's share of its set, whose root divides the class's weight
DISTANCES = 1, 2, 4, 8, 16  # between the cells of a pair, in cells
CENTRE_LOSS = 0.5  # the weight of `centre_loss` beside `pair_loss`


class Crops:
    """Strongly augmented crops of a set's frames, with a label for each output cell."""

    def __init__(self, frames: Iterable[LabelledImage]):
        self._frames = []
        for bgr, labels in frames:
            small = cv2.resize(labels, INPUT_SIZE, interpolation=cv2.INTER_NEAREST_EXACT)
            self._frames.append((cv2.resize(bgr, INPUT_SIZE), small))
        counts = np.sum([np.bincount(f[1].ravel(), minlength=256) for f in self._frames], 0)
        shares = counts[:UNLABELLED] / counts[:UNLABELLED].sum()
        weights = 1 / np.sqrt(shares + RARE_FLOOR)
        self.class_weights = np.append(weights / (weights @ shares), 0).astype(np.float32)

    def draw(self, rng: np.random.Generator) -> LabelledImage:
        """Zoomed, stretched as a wider camera's frames are, rolled, mirrored and recoloured."""
        image, labels = self._frames[rng.integers(len(self._frames))]
        size, crop = np.array(INPUT_SIZE), np.array(CROP)
        zoom = np.exp(rng.uniform(-0.15, 0.4) + rng.uniform((-0.3, 0), (0.1, 0)))
        margin = np.minimum(crop / zoom, size) / 2
        centre = np.clip(rng.uniform(0.1, 0.9, 2) * size, margin, size - margin)
        roll = rng.normal(0, 0.05)
        linear = np.array([[np.cos(roll), -np.sin(roll)], [np.sin(roll), np.cos(roll)]]) * zoom
        linear[0] *= rng.choice([-1, 1])
        to_pixels = np.column_stack([linear, crop / 2 - linear @ centre])
        to_cells = (to_pixels - [0, 0, (STRIDE - 1) / 2]) / STRIDE
        cells = CROP[0] // STRIDE, CROP[1] // STRIDE
        return (
            recolored(rng, cv2.warpAffine(image, to_pixels, CROP, borderMode=cv2.BORDER_REFLECT)),
            cv2.warpAffine(
                labels, to_cells, cells, flags=cv2.INTER_NEAREST, borderValue=[UNLABELLED]
            ),
        )


def real_crops(names: Sequence[str] = SETS) -> list[Crops]:
    """The source of each crop of a batch: the `train` frames of the sets of these names."""
    return [Crops(_train_frames(name)) for name in names] * (BATCH // len(names))


def _train_frames(name: str) -> Iterator[LabelledImage]:
    pair = next(pair for pair in PAIRS if pair.data == name)
    dataset = dataset_of(pair, pair.folders("train")[0])
    for bgr, truth in map(dataset.read, range(len(dataset.pairs))):
        yield bgr, np.where(truth < len(dataset.classes), truth, UNLABELLED).astype(np.uint8)


def rendered_crops(first: int = 0, scenes: int = RENDERED_SCENES) -> list[Crops]:
    """The same for rendered scenes, so many for each crop of a batch, numbered from `first`."""
    sources = []
    for layout, count in RENDERED_SETS.items():
        numbers = range(first, first + count * scenes)
        sources += [Crops(render(layout, number)[:2] for number in numbers)] * count
    return sources


def batch_from(sources: Sequence[Crops], rng: np.random.Generator) -> tuple[torch.Tensor, ...]:
    """A crop from each as the network takes them, and their cells' labels and weights."""
    images, labels = map(np.stack, zip(*(s.draw(rng) for s in sources), strict=True))
    weights = np.stack([s.class_weights[own] for s, own in zip(sources, labels, strict=True)])
    batch = (torch.from_numpy(images).permute(0, 3, 1, 2).float() - MEAN) / SPREAD
    return batch, torch.from_numpy(labels).long(), torch.from_numpy(weights)


def pair_loss(
    embedding: torch.Tensor, labels: torch.Tensor, weights: torch.Tensor, rng: np.random.Generator
) -> torch.Tensor:
    """The cross entropy of whether two cells have one label, told from their embeddings' distance.

    embedding: (batch, rows, columns, channels). labels, weights: (batch, rows, columns).
    """
    (rows, columns), losses = labels.shape[1:], []
    for distance in DISTANCES:
        angle, (top, left) = rng.uniform(0, np.pi), rng.integers(2, size=2)
        down, across = (round(1.2 * distance * part(angle)) for part in (math.sin, math.cos))
        back, on = max(-across, 0), max(across, 0)
        here = np.s_[:, top : rows - down : 2, left + back : columns - on : 2]
        there = np.s_[:, top + down :: 2, left + on : columns - back : 2]
        apart = ((embedding[here] - embedding[there]).square().sum(-1) + 1e-4).sqrt()
        same = labels[here] == labels[there]
        # Few near pairs lie across a border, so those that do count more.
        weight = (weights[here] * weights[there]).sqrt() * torch.where(same, 1, 1 + 8 / distance)
        log_odds = 2 * (1 + math.log2(distance) / 3 - apart)
        wrong = functional.binary_cross_entropy_with_logits(log_odds, same.float(), weight)
        losses.append(wrong / weight.mean())
    return torch.stack(losses).mean()


def centre_loss(
    embedding: torch.Tensor, labels: torch.Tensor, weights: torch.Tensor
) -> torch.Tensor:
    """The cross entropy of a cell's label, told from its distance to each label's mean in its crop.

    The arguments are those of `pair_loss`.
    """
    embedding, labels, weights = (
        t[:, ::2, ::2].flatten(1, 2) for t in (embedding, labels, weights)
    )
    members = functional.one_hot(labels, UNLABELLED + 1)[..., :UNLABELLED].float()
    counts = members.sum(1)
    centres = members.mT @ embedding / (counts[..., None] + 1e-3)
    offsets = centres.square().sum(-1) / 2 + 1e4 * (counts == 0)
    logits = (embedding @ centres.mT - offsets[:, None]).flatten(0, 1)
    wrong = functional.cross_entropy(
        logits, labels.flatten().clamp(max=UNLABELLED - 1), reduction="none"
    )
    return (wrong * weights.flatten()).sum() / weights.sum()


def train(output: Path, sources: Sequence[Crops], steps: int, seed: int = 0) -> None:
    """Train on batches that have a crop from each source, and write the network as ONNX."""
    torch.manual_seed(seed)
    rng, trainer = np.random.default_rng(seed), Trainer(EmbeddingNetwork())
    losses = []
    while trainer.step < steps:
        images, labels, weights = batch_from(sources, rng)
        given = trainer.network(images), labels, weights
        loss = pair_loss(*given, rng) + CENTRE_LOSS * centre_loss(*given)
        loss.backward()
        trainer.update(steps)
        losses.append(loss.item())
        if trainer.step % 500 == 0:
            print(f"step {trainer.step}: loss {np.mean(losses[-500:]):.3f}", flush=True)
    trainer.export(output, INPUT_SIZE, "embedding")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, required=True, help="Where the network goes.")
    parser.add_argument(
        "--potentials", choices=POTENTIALS, default="default", help="`open`: on rendered scenes."
    )
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    sources = rendered_crops() if args.potentials == "open" else real_crops()
    train(args.output, sources, args.steps or STEPS[args.potentials], args.seed)


if __name__ == "__main__":
    main()
