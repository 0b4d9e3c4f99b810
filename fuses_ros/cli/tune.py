"""Fit the smoothing and temporal weights to your labelled frames and model.

The settings that it fits are --context, --smoothing, --thin-protection,
--sharpening, --edge-contrast and --temporal-weight.

It fits on the first two thirds of the frames, reports on the rest, and writes a
parameter file for the node. --temporal-weight is fitted only with --drive.
If the fit is no better on the rest, the file gets the defaults or your own weights.

example: fuses tune frames --model net.onnx --output tuned.yaml
"""

from __future__ import annotations

import argparse
from pathlib import Path

from .._support.files import to_json, write_text
from .._support.wording import counted
from ..settings import Settings
from ..settings.files import parameter_file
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

CANDIDATE_TITLES = {
    "network": "network alone",
    "before": "before tuning",
    "tuned": "tuned",
    "defaults": "the defaults",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_dataset(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("tuned.yaml"),
        metavar="FILE",
        help="The parameter file to write (default tuned.yaml).",
    )
    parser.add_argument(
        "--max-frames",
        type=positive(int),
        default=90,
        metavar="N",
        help="Use at most N frames (default 90).",
    )
    add_force(parser)
    add_json(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from ..evaluation import tables, tuning
    from ..vision.segmenter import Segmenter

    refuse_existing(args.output, args.force)
    given = chosen_settings(args)
    if given.get("preset") == "paper":
        raise ValueError("the paper's preset is fixed; tune the default one")
    segmenter = Segmenter(**{**given, "budget_ms": 0, "deadline_ms": 0})  # independent of load
    tell_guesses(segmenter.network)
    dataset = chosen_dataset(args, segmenter)
    fitted, held_out = tuning.split_frames(len(dataset.pairs), args.max_frames, bool(args.drive))
    frames = tqdm(fitted + held_out, "network", unit="frame", leave=False, disable=None)
    samples = tuning.load_samples(segmenter, dataset, frames, args.drive)
    tuning.score(None, dataset, samples)  # refuses a wrong numbering before the long fit
    with tqdm(desc="fitting", unit=" trials", leave=False, disable=None) as bar:
        weights = tuning.fit(segmenter, dataset, samples[: len(fitted)], bar.update)
    entrants = {"network": None, "before": segmenter, "tuned": segmenter.with_settings(**weights)}
    held = samples[len(fitted) :]
    results = {name: tuning.score(entrant, dataset, held) for name, entrant in entrants.items()}
    fitted_weights, defaults = weights, {name: getattr(Settings(), name) for name in weights}
    results["defaults"] = tuning.score(segmenter.with_settings(**defaults), dataset, held)
    # Of equals the first is taken, so a fit that gains nothing changes nothing.
    started = {name: getattr(segmenter.settings, name) for name in weights}
    options = {"defaults": defaults, "before": started, "tuned": weights}
    written = tuning.best_of({name: results[name] for name in options})
    weights = options[written]
    write_text(args.output, parameter_file(given | weights))
    if args.json:
        print(
            to_json(
                {
                    "weights": weights,
                    "written": written,
                    "fitted_frames": len(fitted),
                    "held_out_frames": len(held_out),
                    "held_out": results,
                    "ignored_percent": dataset.ignored(),
                },
                2,
            )
        )
        return
    print(
        f"Fitted on {len(fitted)} frames: "
        + ", ".join(f"{name} {value:g}" for name, value in fitted_weights.items())
    )
    print(
        f"\nOn the {counted(len(held_out))} held out:\n\n"
        f"{tables.markdown(tables.score_rows(results, CANDIDATE_TITLES))}\n\n"
        f"{tables.ignored_line(dataset.ignored())}"
    )
    if written != "tuned":
        kept = "the defaults" if written == "defaults" else "the weights that you gave"
        print(f"The fit was no better on them, so the file has {kept}. Label more frames.")
    print(f"Wrote {args.output}: give it to the launch file as params_file, or here as --params.")
