"""Fit the perceptrons of the learned potentials: those for colour, and then those for depth.

usage: python -m training.potentials --output FOLDER/parameters.npz
       python -m training.potentials --depth --output FOLDER/depth_parameters.npz

The package reads both from fuses_ros/vision/potentials.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch

from benchmarks.pairs import INTRINSICS, PAIRS

from .fitting import RARE_FLOOR, Potentials, Task, averaged, fit, save
from .networks import KINDS
from .region_graphs import region_graphs, simulated_graphs

COLOR_STEPS = 4000
DEPTH_STEPS = 800  # a longer fit would learn the few frames with depth by heart
COLOR_MEMBERS = 2  # fits, each with its own seed, that are averaged
DEPTH_MEMBERS = 5
DEPTH_RARE_FLOOR = 0.03  # indoors, a rare class is a few large objects, which would rule the fit


def training_tasks(depth: bool, seed: int) -> dict[tuple[str, ...], Task]:
    """By the names of a network, of a set, and of how the network's output was altered."""
    tasks: dict[tuple[str, ...], Task] = {}
    floor = DEPTH_RARE_FLOOR if depth else RARE_FLOOR
    for pair in PAIRS:
        for number, kind in enumerate(("", *KINDS, *["reframed"] * depth)):
            pointless = (kind and pair.data == "davis") or (
                kind == "coarser" and "33" in pair.model
            )
            if not pointless and (pair.data in INTRINSICS or not depth):
                graphs = region_graphs(pair, "train", kind, depth, seed + number)
                tasks[pair.model, pair.data, kind] = Task(graphs, floor)
    tasks["made-up networks", "synthetic", ""] = Task(simulated_graphs(seed, depth), floor)
    return tasks


def leave_out(tasks: Mapping[tuple[str, ...], Task], steps: int, seed: int) -> None:
    """Fit without each network and each set in turn, and print its pairs' gains on `val`."""
    reported = {(p.model, p.data): Task(region_graphs(p, "val")) for p in PAIRS}

    def gains(model: Potentials, name: str) -> list[float]:
        used = model.as_used()
        return [float(np.nanmean(t.gains(used))) for pair, t in reported.items() if name in pair]

    with_all = fit(tasks, steps, seed)
    print("| Left out | Mean gain when fitted with it | When left out | Worst pair when left out |")
    for name in dict.fromkeys(name for names in zip(*reported, strict=True) for name in names):
        without = fit({key: task for key, task in tasks.items() if name not in key}, steps, seed)
        before, after = gains(with_all, name), gains(without, name)
        figures = np.mean(before), np.mean(after), min(after)
        print(f"| {name} |", *(f"{figure:+.2f} |" for figure in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--output", type=Path, help="Where the parameters go.")
    what.add_argument("--leave-out", action="store_true", help="Show how well the fit travels.")
    parser.add_argument("--depth", action="store_true", help="Fit what depth adds to colour.")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.depth and args.leave_out:
        parser.error("only one set has depth, so none can be left out")
    torch.set_num_threads(1)
    tasks = training_tasks(args.depth, args.seed)
    steps = args.steps or (DEPTH_STEPS if args.depth else COLOR_STEPS)
    if args.leave_out:
        leave_out(tasks, steps, args.seed)
        return
    count = DEPTH_MEMBERS if args.depth else COLOR_MEMBERS
    members = [fit(tasks, steps, args.seed + n) for n in range(count)]
    batches = [batch for task in tasks.values() for batch in task.batches]
    model = averaged(members, batches, args.seed)
    save(model, args.output)
    for (network, name, kind), task in tasks.items():
        if not kind:
            print(f"{network} on {name}: {np.nanmean(task.gains(model)):+.2f} mIoU where fitted")


if __name__ == "__main__":
    main()
