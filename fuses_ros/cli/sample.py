"""Write the synthetic drive as a bag, to try the other commands on.

The folder gets `drive`, a ROS 2 bag with a camera, its calibration and the robot's
transforms; and `labelled`, six frames with their exact labels.

example: fuses sample --output sample
"""

from __future__ import annotations

import argparse
from pathlib import Path

from .._support.files import staged
from .._support.wording import counted
from .arguments import positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="A new folder.")
    add("--max-frames", type=positive(int), metavar="N", help="Stop after N frames (default: all).")


def run(args: argparse.Namespace) -> None:
    from ..offline.sample import BAG, LABELLED, write_sample

    if args.output.exists():
        raise ValueError(f"{args.output} exists; remove it, or choose another")
    with staged(args.output.absolute()) as draft:
        frames = write_sample(draft, args.max_frames)
    print(f"wrote {counted(frames)} to {args.output / BAG}, and labels to {args.output / LABELLED}")
