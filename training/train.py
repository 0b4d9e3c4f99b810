"""Train the starter model on CamVid's `train` split and export it to ONNX.

    python -m training.train CAMVID/train --output fuses_ros/models/starter.onnx

Each step draws from its own seed, so a run resumed from its checkpoint sees the same crops.
"""

from __future__ import annotations

import argparse
import copy
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from torch.nn import functional

from .network import CLASSES, StarterNetwork
from .samples import UNLABELLED, Samples

INPUT_SIZE = (480, 352)
BATCH = 8


def loss_of(
    logits: torch.Tensor, coarse: torch.Tensor, labels: torch.Tensor, weights: torch.Tensor
) -> torch.Tensor:
    """Weighted cross-entropy against each cell's class shares, plus a soft IoU term."""
    cells = labels.unfold(1, 4, 4).unfold(2, 4, 4).flatten(3)
    shares = torch.zeros(*cells.shape[:3], UNLABELLED + 1)
    shares.scatter_add_(3, cells, torch.full(cells.shape, 1 / 16))
    shares = shares[..., :CLASSES].permute(0, 3, 1, 2)

    def cross_entropy(log_odds: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        target = target * weights[:, None, None]
        return -(target * log_odds).sum() / target.sum()

    log_odds = logits.log_softmax(1)
    odds = log_odds.exp() * shares.sum(1, keepdim=True)
    overlap = (odds * shares).sum((0, 2, 3))
    iou = (overlap + 1) / ((odds + shares).sum((0, 2, 3)) - overlap + 1)
    auxiliary = cross_entropy(coarse.log_softmax(1), functional.avg_pool2d(shares, 4))
    return cross_entropy(log_odds, shares) + (1 - iou.mean()) + 0.3 * auxiliary


def orthogonalized(update: torch.Tensor) -> torch.Tensor:
    """The Muon step (Jordan et al., 2024): push every singular value towards 1."""
    matrix = update.flatten(1) / (update.norm() + 1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix.view(update.shape)


class Trainer:
    """Muon on the hidden convolutions, AdamW on the rest, and a running average to export."""

    def __init__(self) -> None:
        self.network = StarterNetwork().to(memory_format=torch.channels_last)
        self.average = copy.deepcopy(self.network).eval()
        parameters = dict(self.network.named_parameters())
        hidden = [name for name, p in parameters.items() if p.ndim == 4 and "head" not in name]
        self.hidden = [parameters.pop(name) for name in hidden]
        self.momenta = [torch.zeros_like(p) for p in self.hidden]
        self.adam = torch.optim.AdamW(parameters.values(), weight_decay=0.0)
        self.step = 0

    @torch.no_grad()
    def update(self, rate: float) -> None:
        for weight, momentum in zip(self.hidden, self.momenta, strict=True):
            momentum.lerp_(weight.grad, 0.05)
            weight.mul_(1 - 0.015 * rate * 0.03)
            weight.sub_(orthogonalized(weight.grad.lerp(momentum, 0.95)), alpha=0.015 * rate)
        self.adam.param_groups[0]["lr"] = 3e-3 * rate
        self.adam.step()
        self.network.zero_grad()
        self.step += 1
        states = self.average.state_dict().values(), self.network.state_dict().values()
        for mean, value in zip(*states, strict=True):
            if mean.is_floating_point():
                mean.lerp_(value, max(0.004, 1 / self.step))

    def save(self, path: Path) -> None:
        parts = {name: getattr(self, name).state_dict() for name in ("network", "average", "adam")}
        torch.save({**parts, "momenta": self.momenta, "step": self.step}, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def load(self, path: Path) -> None:
        state = torch.load(path, weights_only=True)
        for name in ("network", "average", "adam"):
            getattr(self, name).load_state_dict(state[name])
        self.momenta, self.step = state["momenta"], state["step"]

    def export(self, path: Path) -> None:
        torch.onnx.export(
            self.average,
            (torch.zeros(1, 3, *INPUT_SIZE[::-1]),),
            str(path),
            input_names=["image"],
            output_names=["logits"],
            opset_version=13,  # old enough for every ONNX Runtime that we support
            dynamo=False,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="folder with images/ and labels/")
    parser.add_argument("--output", type=Path, default=Path("starter.onnx"))
    parser.add_argument("--checkpoint", type=Path, default=Path("starter.pt"))
    parser.add_argument("--steps", type=int, default=20000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()

    torch.manual_seed(args.seed)
    torch.set_num_threads(args.threads)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    samples, trainer = Samples(args.data), Trainer()
    if args.checkpoint.exists():
        trainer.load(args.checkpoint)
    weights = torch.tensor(1 / np.log(1.3 + samples.class_shares * 2), dtype=torch.float32)
    losses, started = [], time.monotonic()
    while trainer.step < args.steps:
        images, labels = samples.batch(np.random.default_rng([args.seed, trainer.step]), BATCH)
        batch = (torch.from_numpy(images).permute(0, 3, 1, 2).float() - 128) / 64
        logits, coarse = trainer.network(batch)
        loss = loss_of(logits, coarse, torch.from_numpy(labels).long(), weights)
        loss.backward()
        progress = trainer.step / args.steps
        trainer.update(min(1.0, (trainer.step + 1) / 100, (1 - progress) / 0.7))
        losses.append(loss.item())
        if trainer.step % 500 == 0:
            minutes = (time.monotonic() - started) / 60
            print(f"step {trainer.step}: loss {np.mean(losses[-500:]):.3f}, {minutes:.1f} min")
            trainer.save(args.checkpoint)
            trainer.export(args.output)
    trainer.save(args.checkpoint)
    trainer.export(args.output)


if __name__ == "__main__":
    main()
