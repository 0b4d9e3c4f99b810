"""Run benchmarks by name, on an idle machine: `make bench ARGS="budget frame"`."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from functools import partial

from fuses_ros.evaluation.tables import Rows, markdown

from . import (
    accuracy,
    deadline,
    depth,
    late,
    lidar,
    load,
    map,
    node,
    offline,
    open_potentials,
    pipeline,
    solver,
    teaching,
    teaching_speed,
)

BENCHMARKS: dict[str, Callable[[], Rows]] = {
    "accuracy_stills": accuracy.stills,
    "accuracy_videos": accuracy.videos,
    "accuracy_depth": depth.accuracy,
    "accuracy_open": open_potentials.accuracy,
    "obstacles": depth.obstacles,
    "depth_cost": depth.cost,
    "map_garden": map.gardens,
    "map_kitti": map.kitti,
    "map_cost": map.cost,
    "map_memory": map.memory,
    "map_latency": map.latency,
    "lidar_points": lidar.points,
    "lidar_map": lidar.maps_with_lidar,
    "lidar_cost": lidar.cost,
    "teach": teaching.accuracy,
    "teach_ring": teaching.ring,
    "teach_sizes": teaching.sizes,
    "teach_stroke": teaching_speed.stroke,
    "teach_node": teaching_speed.through_the_node,
    "budget": solver.budget,
    "scaling": solver.scaling,
    "model": pipeline.model,
    "superpixels": pipeline.superpixels,
    "frame": pipeline.frame,
    "path": pipeline.path,
    "transport": node.transport,
    "startup": node.startup,
    "overhead": node.overhead,
    "soak": node.soak,
    "soak_deadline": partial(node.soak, carried=True),
    "late": late.student,
    "late_open": partial(late.student, "open"),
    "deadline": deadline.rate,
    "in_hand": deadline.in_hand,
    "load": load.busy_computer,
    "appearance": deadline.appearance,
    "network_every": offline.network_every,
    "memory": offline.memory,
}
GROUPS = {"accuracy": ["accuracy_stills", "accuracy_videos", "accuracy_depth"]}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join([*GROUPS, *BENCHMARKS])} (default: all)"
    )
    asked = parser.parse_args().names or list(BENCHMARKS)
    names = [name for given in asked for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark is named {unknown.pop()}")
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    for name in names:
        print(f"\n## {name}\n", flush=True)
        try:
            print(markdown(BENCHMARKS[name]()), flush=True)
        except FileNotFoundError as error:
            print(f"skipped: {error}")
