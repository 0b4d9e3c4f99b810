"""Fit the perceptrons of the learned potentials: those for colour, and then those for depth.

usage: python -m training.potentials --output FOLDER/parameters.npz
       python -m training.potentials --depth --output FOLDER/depth_parameters.npz

The package reads both from fuses_ros/vision/potentials. Both rest on the embedding network, so fit
them again after `training.embedding`. With `--potentials open`, they are fitted to rendered scenes
alone, and their files' names begin with `open_`.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import cv2
import numpy as np
import torch

from corpus.pairs import INTRINSICS, PAIRS
from fuses_ros.settings import POTENTIALS
from fuses_ros.vision.regions import embedding

from .embedding import SETS, real_crops, train
from .perceptron_fit import (
    EMBEDDING_AXES,
    RARE_FLOOR,
    Potentials,
    Task,
    averaged,
    fit,
    refit_edges,
    save,
    weaken,
)
from .region_graphs import region_graphs, simulated_graphs
from .rendered_graphs import rendered_graphs
from .simulated_networks import KINDS

COLOR_STEPS = {"default": 3000, "open": 1200}
EDGE_STEPS = 4000
DEPTH_STEPS = 800  # a longer fit would learn the few frames with depth by heart
COLOR_MEMBERS = 4  # fits, each with its own seed, that are averaged
DEPTH_MEMBERS = 5
LEFT_OUT_EMBEDDING_STEPS = 2500
LEFT_OUT_FRAME_STEP = 3  # those eleven fits get one frame in so many
DEPTH_RARE_FLOOR = 0.03  # indoors, a rare class is a few large objects, which would rule the fit
# Rendered images give their classes away more readily than real ones do, so a fit to them is
# too bold. These were chosen by scores on the real sets' `train` frames.
OPEN_COST_SHARE, OPEN_LOG_ODDS_DROP = 0.75, 2.0


def training_tasks(
    depth: bool, seed: int, step: int = 1, without: str = ""
) -> dict[tuple[str, ...], Task]:
    """By the names of a network, of a set, and of how the network's output was altered."""
    tasks: dict[tuple[str, ...], Task] = {}
    floor = DEPTH_RARE_FLOOR if depth else RARE_FLOOR
    for pair in (pair for pair in PAIRS if pair.data != without):
        for number, kind in enumerate(("", *KINDS, *["reframed"] * depth)):
            pointless = (kind and pair.data == "davis") or (
                kind == "coarser" and "33" in pair.model
            )
            if not pointless and (pair.data in INTRINSICS or not depth):
                graphs = region_graphs(pair, "train", kind, depth, seed + number, step)
                tasks[pair.model, pair.data, kind] = Task(graphs, floor)
    tasks["made-up networks", "synthetic", ""] = Task(simulated_graphs(seed, depth), floor)
    return tasks


def rendered_tasks(depth: bool, seed: int, held_out: bool = False) -> dict[tuple[str, ...], Task]:
    """Those of the `open` potentials, which read no data set and no network but our weak one."""
    floor = DEPTH_RARE_FLOOR if depth else RARE_FLOOR
    tasks: dict[tuple[str, ...], Task] = {
        (f"made-up network {number}", layout, ""): Task(graphs, floor)
        for layout, number, graphs in rendered_graphs(seed, depth, held_out)
    }
    if not held_out:
        graphs = simulated_graphs(seed, depth, "open")
        tasks["made-up networks", "synthetic", ""] = Task(graphs, floor)
    return tasks


def report_held_out(model: Potentials, depth: bool, seed: int) -> None:
    """Print the gains of the `open` potentials, as applied, on other scenes and networks."""
    used = model.as_used(edge_share=1.0) if depth else model.as_used()
    for (network, layout, _), task in rendered_tasks(depth, seed, held_out=True).items():
        gains = task.gains(used)
        figures = f"{np.nanmean(gains):+.2f} mIoU, worst class {np.nanmin(gains):+.2f}"
        print(f"held-out {network} on {layout}: {figures}")


def leave_out(steps: int, seed: int) -> None:
    """Fit without each network and each set in turn, and print its pairs' gains on `val`.

    A set is left out of the embedding network's training too.
    """

    def gains(model: Potentials, name: str) -> dict[str, np.ndarray]:
        pairs = [pair for pair in PAIRS if name in ("", pair.model, pair.data)]
        return {str(p): Task(region_graphs(p, "val")).gains(model.as_used()) for p in pairs}

    def report(name: str, tasks: Mapping[tuple[str, ...], Task]) -> None:
        after = gains(fit(tasks, steps, seed), name)
        means = [np.nanmean(by_class) for by_class in after.values()]
        worst = min(np.nanmin(by_class) for by_class in after.values())
        fitted = np.mean([np.nanmean(before[pair]) for pair in after])
        figures = fitted, np.mean(means), min(means), worst
        print(f"| {name} |", *(f"{figure:+.2f} |" for figure in figures), flush=True)

    tasks = training_tasks(False, seed, LEFT_OUT_FRAME_STEP)
    before = gains(fit(tasks, steps, seed), "")
    print("| Left out | Mean gain when fitted with it | When left out | Worst pair | Worst class |")
    for name in dict.fromkeys([*(p.model for p in PAIRS), *(p.data for p in PAIRS)]):
        if name not in SETS:
            report(name, {key: task for key, task in tasks.items() if name not in key})
    tasks.clear()  # they take gigabytes, and hold the features of the shipped embedding
    for name in SETS:
        with _embedding_without(name, seed):
            report(name, training_tasks(False, seed, LEFT_OUT_FRAME_STEP, name))


@contextlib.contextmanager
def _embedding_without(name: str, seed: int) -> Iterator[None]:
    """Have the package use an embedding network that never saw the set of this name."""
    shipped = embedding.MODELS["default"]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(embedding.MODELS.update, default=shipped)
        path = embedding.MODELS["default"] = Path(folder, shipped.name)
        with contextlib.redirect_stdout(sys.stderr):
            train(path, real_crops([n for n in SETS if n != name]), LEFT_OUT_EMBEDDING_STEPS, seed)
        yield


def _default_fit(
    tasks: Mapping[tuple[str, ...], Task], depth: bool, steps: int, seed: int
) -> Potentials:
    count = DEPTH_MEMBERS if depth else COLOR_MEMBERS
    members = [fit(tasks, steps, seed + n) for n in range(count)]
    model = averaged(members, [batch for task in tasks.values() for batch in task.batches], seed)
    if not depth:
        refit_edges(model, tasks, EDGE_STEPS, seed)
    return model


def _open_fit(tasks: Mapping[tuple[str, ...], Task], steps: int, seed: int) -> Potentials:
    model = fit(tasks, steps, seed, EMBEDDING_AXES)
    weaken(model, OPEN_COST_SHARE, OPEN_LOG_ODDS_DROP)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("--output", type=Path, help="Where the parameters go.")
    what.add_argument("--leave-out", action="store_true", help="Show how well the fit travels.")
    parser.add_argument("--depth", action="store_true", help="Fit what depth adds to colour.")
    parser.add_argument(
        "--potentials", choices=POTENTIALS, default="default", help="`open`: on rendered scenes."
    )
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.depth and args.leave_out:
        parser.error("only one set has depth, so none can be left out")
    rendered = args.potentials == "open"
    if rendered and args.leave_out:
        parser.error("the open potentials leave out every set and network as it is")
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    steps = args.steps or (DEPTH_STEPS if args.depth else COLOR_STEPS[args.potentials])
    if args.leave_out:
        leave_out(steps, args.seed)
        return
    if rendered:
        tasks = rendered_tasks(args.depth, args.seed)
        model = _open_fit(tasks, steps, args.seed)
    else:
        tasks = training_tasks(args.depth, args.seed)
        model = _default_fit(tasks, args.depth, steps, args.seed)
    save(model, args.output)
    for (network, name, kind), task in tasks.items():
        if not kind:
            print(f"{network} on {name}: {np.nanmean(task.gains(model)):+.2f} mIoU where fitted")
    if rendered:
        report_held_out(model, args.depth, args.seed)


if __name__ == "__main__":
    main()
