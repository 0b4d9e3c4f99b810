"""Label images, folders, videos and bags, without ROS and without dropping a frame.

A bag gives a ROS 2 MCAP bag with the node's topics. Anything else gives label
PNGs and a stats file. Depth is used where there is any. Several recordings each
get a folder in the output, and a rerun skips those that are finished. Every frame
waits for the network, whatever --deadline-ms says; --network-every is the way to
go faster.

example: fuses segment drive1.mcap drive2.bag --output labelled --jobs 2
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

from .._support.wording import counted, tell
from ..settings import CLOUD_TOPICS, IMAGE_TOPICS, Settings
from .arguments import (
    add_depth,
    add_force,
    add_sensor_settings,
    add_settings,
    chosen_intrinsics,
    chosen_sensor,
    chosen_settings,
    positive,
    tell_guesses,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        type=Path,
        nargs="+",
        metavar="INPUT",
        help="Images, videos, bags, or folders of them.",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="PATH",
        help="A folder; or NAME.png for one image, NAME.mcap for one bag.",
    )
    add("--topic", help="The image topic, if a bag has several.")
    add("--depth-topic", help="A bag's depth topic, if the wrong one is found.")
    add("--depth", type=Path, metavar="FOLDER", help="The depth images, if they are not found.")
    add("--camera-info-topic", help="A bag's CameraInfo topic, if the wrong one is found.")
    add_depth(parser)
    add("--keep-topics", action="store_true", help="Copy a bag's own topics into the new one.")
    add(
        "--publish",
        nargs="+",
        choices=IMAGE_TOPICS + CLOUD_TOPICS,
        default=["confidence"],
        metavar="NAME",
        help=f"All that is written besides labels: for a bag, {', '.join(IMAGE_TOPICS[1:])}; "
        f"and with depth, {', '.join(CLOUD_TOPICS)}. The default is confidence alone.",
    )
    add(
        "--rate",
        type=positive(float),
        metavar="HZ",
        help="Take images as the frames of a drive, not as stills.",
    )
    add("--overlay", action="store_true", help="Also write overlay.mp4.")
    add(
        "--stats",
        choices=("csv", "jsonl"),
        default="csv",
        help="The stats file's format (default csv).",
    )
    add_force(parser)
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=positive(int), metavar="N", help="Label N recordings at a time.")
    where("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, one recording a task.")
    add_settings(parser)
    add_sensor_settings(parser)


def run(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    from ..media.codecs.encodings import Decoder
    from ..media.frames import DepthChoice
    from ..offline import batch
    from ..offline.job import load_segmenter
    from ..offline.plan import Choices, plan
    from ..vision.network import Network

    settings, sensor = Settings(**chosen_settings(args, deadline_ms=0.0)), chosen_sensor(args)
    Decoder().configure(sensor)  # a bad value is then one error, and not one for each recording
    topics = tuple(dict.fromkeys(["labels", *args.publish]))
    depth = DepthChoice(
        not args.no_depth,
        args.depth_topic,
        args.camera_info_topic,
        chosen_intrinsics(args),
        args.depth and str(args.depth.resolve()),
    )
    choices = Choices(
        args.topic, args.rate, args.keep_topics, topics, args.overlay, args.stats, depth, sensor
    )
    notes: list[str] = []
    resume = bool(args.jobs or args.scheduler)
    jobs = plan(args.inputs, args.output, settings, choices, args.force, resume, notes)
    for note in notes:
        tell(note)
    if args.scheduler:
        with suppress(ValueError):  # the workers may have a provider that this machine lacks
            tell_guesses(Network(settings.model))
        results = batch.run_on_cluster(jobs, args.scheduler)
    else:
        # Loaded here, a bad model is one error and not one for each recording.
        tell_guesses(load_segmenter(settings).network)
        parallel = (args.jobs or 1) > 1 and len(jobs) > 1
        results = (
            batch.run_in_processes(jobs, args.jobs)
            if parallel
            else batch.run_serially(jobs, sys.stderr.isatty())
        )
    tally: Counter[str] = Counter()
    for job, outcome in tqdm(
        results, total=len(jobs), unit="recording", leave=False, disable=len(jobs) == 1 or None
    ):
        for problem in (*outcome.problems, *outcome.notes):
            named = any(str(path) in problem for path in (*job.inputs, job.target))
            tqdm.write(f"fuses: {problem if named else f'{job.name}: {problem}'}", sys.stderr)
        if outcome.status != "failed":
            verb = "labelled" if outcome.status == "done" else "skipped, already has"
            tqdm.write(f"{job.name}: {verb} {counted(outcome.frames)} in {job.target}")
        tally[
            "incomplete" if outcome.problems and outcome.status != "failed" else outcome.status
        ] += 1
    if len(jobs) > 1 or tally["incomplete"]:
        print(
            ", ".join(
                f"{tally[status]} {status}"
                for status in ("done", "skipped", "incomplete", "failed")
            )
        )
    return int(bool(tally["failed"] or tally["incomplete"]))
