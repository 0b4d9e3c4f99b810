"""Make the paper's table and figures for every solver and for the installed peers.

Problems are read from files, or built from images: the family `paper` by the
paper's preset and `learned` by our default, unless --preset picks one. Times
start from plain arrays. Run it on an idle machine.

example: fuses bench problems --methods fuses+refine bkgco --figures figures
"""

from __future__ import annotations

import argparse
import itertools
import sys
from pathlib import Path
from typing import Any

from .._support.files import to_json
from .._support.wording import tell
from ..settings import SOLVERS
from .arguments import (
    add_force,
    add_json,
    add_settings,
    chosen_settings,
    positive,
    refuse_existing,
    tell_guesses,
)

ENTRANTS = ("fuses+refine", *SOLVERS, "bkgco", "pytoulbar2")
FAMILIES = {"paper": "paper", "default": "learned"}  # of the problems that each preset builds
FIGURE_PROBLEMS = 4
FIGURE_SIZES = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the superpixel count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="Problem files or folders of them; or one folder of images, or a video.",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=ENTRANTS,
        metavar="NAME",
        help=f"The solvers to run, from {', '.join(ENTRANTS)} (default: all that are installed).",
    )
    parser.add_argument(
        "--repeats",
        type=positive(int),
        default=9,
        metavar="N",
        help="Take the median of N runs (default 9).",
    )
    parser.add_argument(
        "--budget-ms",
        dest="limit_ms",
        type=positive(float),
        default=5000.0,
        metavar="N",
        help="The time limit of each solve, in milliseconds (default 5000).",
    )
    parser.add_argument(
        "--max-frames",
        type=positive(int),
        default=10,
        metavar="N",
        help="Images to build problems from (default 10).",
    )
    parser.add_argument(
        "--figures",
        type=Path,
        metavar="FOLDER",
        help="Draw the figures in this folder, from the first few problems.",
    )
    add_force(parser)
    add_json(parser)
    add_settings(parser, only=["model", "superpixels", "preset"])


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from .._support.extras import need
    from ..evaluation import tables
    from ..evaluation.solvers import figures, table

    if args.figures:
        need("matplotlib", "bench")
        for name in figures.FILES:
            refuse_existing(args.figures / name, args.force)
    entrants = args.methods or table.installed(ENTRANTS)
    if absent := [name for name in ENTRANTS if name not in entrants and not args.methods]:
        tell(f"leaving out {' and '.join(absent)}, from the extra `bench`")
    files = [file for path in args.inputs for file in table.problem_files(path)]
    cases, by_nodes = _from_files(files, args.limit_ms) if files else _from_images(args)
    records: list[dict[str, Any]] = []
    for case in tqdm(cases, unit="problem", leave=False, disable=None):
        records += table.measure(case, entrants, args.repeats, args.limit_ms)
    means = table.averaged(records)
    if args.json:
        print(to_json(means, indent=2))
    else:
        families = dict.fromkeys(mean["family"] for mean in means)
        print("\n\n".join(tables.markdown(table.family_rows(means, family)) for family in families))
    if args.figures:
        figures.draw_figures(args.figures, cases[:FIGURE_PROBLEMS], list(by_nodes), args.limit_ms)
        print(f"wrote {', '.join(figures.FILES)} in {args.figures}", file=sys.stderr)


def _from_files(files: list[Path], limit_ms: float) -> tuple[list[Any], Any]:
    """The cases, and the first few of them at several sizes, made only if they are asked for."""
    from ..evaluation.solvers.figures import cropped
    from ..evaluation.solvers.table import read_case

    cases, problems = [], []
    for file in files:
        try:
            cases.append(read_case(file, limit_ms))
        except ValueError as error:
            problems.append(str(error))
    if not cases:
        raise ValueError(problems[0])
    for problem in problems:
        tell(f"leaving out {problem}")
    few = [case.mrf for case in cases[:FIGURE_PROBLEMS]]
    return cases, (
        [cropped(mrf, -(-mrf.num_nodes * fifths // 5)) for mrf in few] for fifths in range(1, 6)
    )


def _from_images(args: argparse.Namespace) -> tuple[list[Any], Any]:
    from ..evaluation.solvers.table import solved_case
    from ..media.sources import open_source
    from ..vision.regions.superpixels import has_method
    from ..vision.segmenter import Segmenter

    sources = [open_source(str(path)) for path in args.inputs]
    images = [frame.bgr for frame in itertools.islice(itertools.chain(*sources), args.max_frames)]
    for problem in (problem for source in sources for problem in source.problems):
        tell(problem)
    if not images:
        raise ValueError(f"{args.inputs[0]}: holds no problems, and no image that can be read")
    segmenter, cases = Segmenter(**chosen_settings(args, preset="default")), []
    tell_guesses(segmenter.network)
    count, presets = (
        segmenter.settings.superpixels,
        [args.preset] if args.preset else list(FAMILIES),
    )
    if not args.preset and not has_method("lsc"):
        tell("leaving out the paper's preset: this OpenCV has no LSC")
        presets.remove("paper")
    segmenters = [segmenter.with_settings(preset=preset) for preset in presets]
    for variant in segmenters:
        family = f"{FAMILIES[variant.settings.preset]}{count}"
        cases += [solved_case(family, variant(image).problem, args.limit_ms) for image in images]
    resized = (
        segmenters[0].with_settings(superpixels=min(max(round(count * size), 1), 100_000))
        for size in FIGURE_SIZES
    )
    return cases, (
        [variant(image).problem for image in images[:FIGURE_PROBLEMS]] for variant in resized
    )
