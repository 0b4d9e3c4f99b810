"""Run the camera node, the segmentation node and a recorder, and show the result.

Writes a video and a picture of the camera, the network alone and the refined
labels side by side, as demo.mp4 and demo.png; with depth, the labelled point cloud
from above too. late.mp4 and late.png show what a slow network costs, with
deadline_ms and without it. map.mp4 and map.png show the synthetic drive's map as it
grows. Where ROS is not installed, it runs without it.

example: fuses demo drive.mp4
"""

from __future__ import annotations

import argparse
import itertools
import tempfile
import time
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from .._support.wording import tell
from .arguments import (
    add_sensor_settings,
    add_settings,
    chosen_sensor,
    chosen_settings,
    positive,
    tell_guesses,
)

WEBCAM_FRAMES = 300
DEADLINE_MS = 33.0  # over ROS, as config/fuses.yaml has it


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        nargs="?",
        default="synthetic",
        help="A video, folder, bag or webcam number (default: a synthetic drive).",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("demo_output"),
        metavar="FOLDER",
        help="Where the videos and pictures go, replacing the last (default demo_output).",
    )
    add("--topic", help="The image topic, if a bag has several.")
    add(
        "--max-frames",
        type=positive(int),
        metavar="N",
        help=f"Stop after N frames (default: all, or {WEBCAM_FRAMES} of a webcam).",
    )
    add(
        "--latency",
        type=positive(int),
        default=4,
        metavar="FRAMES",
        help="How many frames the slow network of late.mp4 takes (default 4).",
    )
    add("--no-depth", action="store_true", help="Use colour alone, even if the input has depth.")
    add("--no-ros", action="store_true", help="Run without ROS even if it is installed.")
    add_settings(parser)
    add_sensor_settings(parser, ("depth_scale",))


def run(args: argparse.Namespace) -> None:
    from ..evaluation.comparison import FILES, LATE_FILES, Comparison
    from ..media.sources import Synthetic, open_source
    from ..offline import map_demo
    from ..ros.main import ros_is_installed
    from ..vision.segmenter import Segmenter

    settings = chosen_settings(args)
    source = open_source(args.input, args.topic, sensor=chosen_sensor(args))
    if Path(args.input).resolve() in [
        (args.output / name).resolve() for name in ("", *FILES, *LATE_FILES)
    ]:
        raise ValueError(f"{args.input} would be written over; choose another --output")
    segmenter, synthetic = Segmenter(**settings), isinstance(source, Synthetic)
    limit = args.max_frames or (WEBCAM_FRAMES if source.live else None)
    title = "camera (synthetic)" if synthetic else "camera"
    comparison = Comparison(segmenter.colors, title, segmenter.classes, segmenter.settings.rotate)
    comparison.shows_cloud = source.has_depth and not args.no_depth
    segmenter.warm_up(comparison.shows_cloud)
    if args.no_ros or not ros_is_installed():
        print(
            f"Running without ROS{'' if args.no_ros else ', which is not installed here'}.",
            flush=True,
        )
        tell_guesses(segmenter.network)  # over ROS, the node does
        results = _without_ros(segmenter, source, limit, comparison)
    else:
        print("Running over ROS 2: camera node -> fuses_node -> recorder.", flush=True)
        results = _over_ros(args, source, synthetic, limit, settings, comparison)
    with closing(results):
        comparison.record(results, args.output, source.rate)
    files: tuple[str, ...] = FILES
    if segmenter.settings.preset != "paper":  # which carries nothing
        comparison.record_late(segmenter, args.latency, args.output, source.rate)
        files += LATE_FILES
    if synthetic and map_demo.can_map(segmenter):
        map_demo.record_map(source, segmenter, limit, args.output)
        files += map_demo.FILES
    for problem in (*source.problems, *source.remarks()):
        tell(problem)
    print(f"\nInput: {'a synthetic drive' if synthetic else args.input}\n{comparison.summary()}")
    for name in files:
        print(f"Wrote {(args.output / name).resolve()}")


def _without_ros(
    segmenter: Any, source: Any, limit: int | None, comparison: Any
) -> Generator[Any, None, None]:
    from ..mapping.clouds import labelled_cloud

    for index, frame in enumerate(itertools.islice(source, limit)):
        began = time.perf_counter()
        seconds = index / source.rate if frame.seconds is None else frame.seconds
        depth = frame.depth if comparison.shows_cloud else None
        result = segmenter(frame.bgr, seconds, depth=depth, intrinsics=frame.intrinsics)
        if result.has_points:
            comparison.keep_cloud(labelled_cloud(result, segmenter.colors))
        stats = {**result.stats(), "latency_ms": (time.perf_counter() - began) * 1e3}
        yield frame.bgr, result.network_labels, result.labels, stats


def _over_ros(
    args: argparse.Namespace,
    source: Any,
    synthetic: bool,
    limit: int | None,
    settings: dict[str, Any],
    comparison: Any,
) -> Generator[Any, None, None]:
    from ..ros.tools.demo import results_over_ros

    camera = {"source": args.input, "topic": args.topic or "", "max_frames": limit or 0}
    with tempfile.TemporaryDirectory() as folder:
        if synthetic:  # rendered ahead, or the renderer would take a core from the node
            _write_frames(itertools.islice(source, limit), Path(folder))
            camera["source"] = folder
        else:
            camera["depth_scale"] = chosen_sensor(args).depth_scale
        yield from results_over_ros(
            camera,
            {"deadline_ms": DEADLINE_MS} | settings,
            partial(setattr, comparison, "played"),
            comparison.keep_cloud if comparison.shows_cloud else None,
        )


def _write_frames(frames: Iterable[Any], folder: Path) -> None:
    from ..media.depth.calibration import calibration_text
    from ..media.depth.folder import CALIBRATION, DEPTH
    from ..media.writing import write_image

    (folder / DEPTH).mkdir()
    for frame in frames:
        write_image(folder / f"{frame.name}.jpg", frame.bgr)
        write_image(folder / DEPTH / f"{frame.name}.pgm", frame.depth)  # PNG is slow to read
        (folder / CALIBRATION).write_text(calibration_text(frame.intrinsics), encoding="utf-8")
