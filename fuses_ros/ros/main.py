"""Entry points of the nodes: start, spin, and end cleanly on Ctrl-C or SIGTERM."""

from __future__ import annotations

import gc
import importlib.util
import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

from .._support.process import keep_freed_memory, let_blas_threads_sleep, skip_last_collections
from .transport import allow_large_images


def segmentation() -> int:
    def create() -> Any:
        from .node import FusesNode

        return FusesNode()

    return _run("fuses_node", create)


def semantic_map() -> int:
    def create() -> Any:
        if importlib.util.find_spec("tf2_msgs") is None:
            raise ValueError("tf2_msgs is not installed, so there are no transforms to map by")
        from .map_node import MapNode

        return MapNode()

    return _run("fuses_map", create)


def camera() -> int:
    def create() -> Any:
        from .tools.camera import CameraNode

        return CameraNode()

    return _run("fuses_camera", create, uhd=True)


def replay() -> int:
    """For replay.launch.py. With `--plan ARGUMENTS`, it only reads the bag and prints JSON."""
    if sys.argv[1:2] == ["--plan"]:
        try:
            from .tools.bag_plan import plan_replay

            print(json.dumps(plan_replay(json.loads(sys.argv[2]))))
        except (ValueError, OSError) as error:
            print(error, file=sys.stderr)
            return 1
        return 0

    def create() -> Any:
        if importlib.util.find_spec("rosbag2_interfaces") is None:
            raise ValueError("rosbag2 is not installed; install ros-$ROS_DISTRO-rosbag2")
        from .tools.replay import ReplayNode

        return ReplayNode()

    return _run("fuses_replay", create, uhd=True)  # the player inherits the profile


def view() -> int:
    def create() -> Any:
        from .tools.view import ViewNode

        return ViewNode()

    return _run("fuses_view", create)


def ros_is_installed() -> bool:
    return importlib.util.find_spec("rclpy") is not None


def _run(program: str, create: Callable[[], Any], uhd: bool = False) -> int:
    """Spin a node until it is `finished` or a signal comes. It needs `failure` and `close` too."""
    # Starting up can mean a minute of compiling, which no exception interrupts cleanly.
    _on_signals(lambda: os._exit(0))
    if {"-h", "--help"} & set(sys.argv[1:2]):
        print(
            f"usage: {program} --ros-args [-r image:=TOPIC] [-p NAME:=VALUE] [--params-file FILE]"
        )
        print("docs/node.md lists the topics and parameters.")
        return 0
    if not ros_is_installed():
        print(f"{program}: no rclpy; source ROS 2, or install the extra `ros`", file=sys.stderr)
        return 1
    allow_large_images(uhd)
    let_blas_threads_sleep()
    keep_freed_memory()
    gc.disable()  # loading makes many objects and little garbage
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from .executor import NodeExecutor

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = create()
    except Exception as error:  # bad arguments or parameters, in any of rclpy's many exceptions
        print(f"{program}: {' '.join(str(error).split())}", file=sys.stderr)
        rclpy.try_shutdown()
        return 1
    gc.freeze()  # or each full collection would walk them all, in the middle of some frame
    gc.enable()
    stop, executor = threading.Event(), NodeExecutor()
    _on_signals(stop.set)
    executor.add_node(node)
    while not stop.is_set() and not node.finished:
        try:
            executor.spin_once(timeout_sec=0.1)
        except Exception as error:  # such as a lifecycle transition that does not exist
            node.get_logger().error(f"{type(error).__name__}: {error}", throttle_duration_sec=1)
    if not executor.finishes(1.0):
        os._exit(0)  # nothing interrupts a model that is being loaded
    node.close()
    node.destroy_node()
    rclpy.try_shutdown()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # launch passes on a Ctrl-C that we already had
    status = 1 if node.failure else 0
    del node, executor
    gc.unfreeze()
    gc.collect()  # a node that is never collected would leave its segment in /dev/shm
    skip_last_collections()
    return status


def _on_signals(action: Callable[[], object]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())
