"""Make a semantic map for Nav2 from a bag, without ROS.

The bag needs a camera with its CameraInfo, and the robot's /tf and /tf_static.
Depth and a lidar are used where it has them. The folder gets map.yaml and its image
for Nav2's map server, classes.png, overview.png and fuses.json.

example: fuses map garden.mcap --model garden --params garden/params.yaml -o garden_map
"""

from __future__ import annotations

import argparse
import dataclasses
import sys
from pathlib import Path

from .._support.declaration import declared
from .._support.process import keep_freed_memory
from .._support.wording import counted, tell
from ..settings import MapSettings, SensorSettings, Settings
from .arguments import (
    add_depth,
    add_force,
    add_map_settings,
    add_sensor_settings,
    add_settings,
    chosen_intrinsics,
    chosen_map_settings,
    chosen_sensor,
    chosen_settings,
    tell_guesses,
)

_ONLY_FOR_CLOUDS = ("obstacle_classes", "obstacle_spacing")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="A ROS 1 or ROS 2 bag.")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="For the map's files.")
    add("--topic", nargs="+", action="extend", help="The cameras' image topics, if it has several.")
    add("--depth-topic", help="The depth topic, if the wrong one is found.")
    add("--camera-info-topic", help="The CameraInfo topic, if the wrong one is found.")
    add_depth(parser)
    add("--lidar-topic", help="The PointCloud2 or LaserScan topic, if the wrong one is found.")
    add("--no-lidar", action="store_true", help="Use no lidar, even if the bag has one.")
    add("--lidar-points", action="store_true", help="Also write each sweep with its labels.")
    add_force(parser)
    add_map_settings(parser)
    add_settings(parser)
    own = {*declared(MapSettings), *_ONLY_FOR_CLOUDS}
    add_sensor_settings(parser, [name for name in declared(SensorSettings) if name not in own])


def run(args: argparse.Namespace) -> int:
    from ..media.frames import DepthChoice
    from ..media.paths import entries
    from ..offline.job import load_segmenter
    from ..offline.map_job import MapJob, run_map_job

    topics, target = list(dict.fromkeys(args.topic or [None])), args.output.absolute()
    if len(topics) > 1 and (args.depth_topic or args.camera_info_topic or args.intrinsics):
        raise ValueError(
            "with several cameras, each one's depth and CameraInfo are found by itself"
        )
    if args.no_lidar and (args.lidar_topic or args.lidar_points):
        raise ValueError("--no-lidar does not go with --lidar-topic or --lidar-points")
    bag = args.bag.resolve()
    if bag in (target.resolve(), *target.resolve().parents) or target.is_file():
        raise ValueError(f"the output {target} is a file or lies in the bag; choose another")
    if target.is_dir() and entries(target) and not args.force:
        raise ValueError(f"{target} exists; give --force to replace its map")
    settings = chosen_map_settings(args)
    sensor = dataclasses.replace(chosen_sensor(args), base_frame=settings.base_frame)
    depth = DepthChoice(
        not args.no_depth, args.depth_topic, args.camera_info_topic, chosen_intrinsics(args)
    )
    segmenter = load_segmenter(Settings(**chosen_settings(args, deadline_ms=0.0)))
    tell_guesses(segmenter.network)
    lidar = not args.no_lidar, args.lidar_topic, args.lidar_points
    keep_freed_memory()
    job = MapJob(args.bag, target, topics, sensor, depth, settings, *lidar)
    frames, problems, notes = run_map_job(job, segmenter, sys.stderr.isatty())
    for remark in (*problems, *notes):
        tell(remark)
    print(f"{args.bag}: mapped {counted(frames)} in {target}")
    return int(bool(problems))
