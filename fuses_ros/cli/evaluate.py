"""Score the network alone, the paper's preset and our default on labelled frames.

example: fuses evaluate CamVid/val --drive --report report.html
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from .._support.files import to_json, write_text
from .._support.wording import tell
from .arguments import (
    add_dataset,
    add_force,
    add_json,
    add_settings,
    chosen_dataset,
    chosen_settings,
    positive,
    refuse_existing,
    tell_guesses,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_dataset(parser)
    parser.add_argument(
        "--max-frames", type=positive(int), metavar="N", help="Score only the first N frames."
    )
    parser.add_argument(
        "--latency",
        type=positive(int),
        metavar="FRAMES",
        help="With --drive: also score a network that takes this many frames, "
        "with and without --deadline-ms.",
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help="Leave out the paper's preset, whose superpixels are slow.",
    )
    parser.add_argument(
        "--oracle-edges",
        action="store_true",
        help="Add the paper's preset with edges from the truth.",
    )
    parser.add_argument(
        "--oracle-superpixels",
        action="store_true",
        help="Add the paper's preset with superpixels from the truth.",
    )
    parser.add_argument(
        "--densecrf", action="store_true", help="Add DenseCRF, from the extra `bench`."
    )
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="Write an HTML report with the best and worst frames.",
    )
    add_force(parser)
    add_json(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from ..evaluation import tables
    from ..evaluation.report import html_report
    from ..evaluation.scoring import evaluate
    from ..evaluation.variants import LATE, TITLES
    from ..vision.regions.superpixels import has_method
    from ..vision.segmenter import Segmenter

    refuse_existing(args.report, args.force)
    if args.latency and not args.drive:
        raise ValueError("--latency needs --drive, since only the frames of a drive can be late")
    segmenter = Segmenter(**chosen_settings(args, deadline_ms=0.0))  # independent of load
    tell_guesses(segmenter.network)
    dataset = chosen_dataset(args, segmenter)
    paper = not args.quick
    if paper and segmenter.settings.superpixel_method == "auto" and not has_method("lsc"):
        tell("leaving out the paper's preset: this OpenCV has no LSC")
        paper = False
    optional = {
        "superpixels": paper,
        "paper": paper,
        "stills": args.drive,
        "color_only": dataset.depth,
        "oracle_edges": args.oracle_edges,
        "oracle_superpixels": args.oracle_superpixels,
        "densecrf": args.densecrf,
        **dict.fromkeys(LATE, args.latency),
    }
    names = [name for name in TITLES if optional.get(name, True)]
    frames = tqdm(
        range(len(dataset.pairs))[: args.max_frames], unit="frame", leave=False, disable=None
    )
    evaluation = evaluate(segmenter, dataset, names, args.drive, frames, args.latency or 0)
    if args.report:
        write_text(args.report, html_report(evaluation, dataset.classes))
        print(f"wrote {args.report}", file=sys.stderr)
    results = evaluation.summary["results"]
    if args.json:
        print(to_json(evaluation.summary, indent=2))
    else:
        print(
            tables.markdown(tables.score_rows(results, TITLES)),
            tables.markdown(tables.class_rows(results)),
            tables.ignored_line(evaluation.summary["ignored_percent"]),
            sep="\n\n",
        )
