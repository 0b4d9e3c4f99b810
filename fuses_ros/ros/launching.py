"""What the launch files share. It runs in `ros2 launch`, which has none of our pip packages."""

from __future__ import annotations

import atexit
import inspect
import json
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..settings import MapSettings
from ..settings.files import (
    is_empty_parameter_file,
    read_map_settings,
    read_node_settings,
    read_parameter_file,
)
from . import node_name, view_frame

Arguments = Mapping[str, tuple[str | None, str]]  # by name: the default, and a description
Given = Mapping[str, str]

CONFIG = Path(get_package_share_directory("fuses_ros"), "config")
NODE_ARGUMENTS: Arguments = {
    "image": ("image", "The camera's image topic."),
    "image_transport": ("", "raw, compressed or zstd. Empty: as the parameter file says."),
    "depth": ("", "Its depth topic, registered to the image. Giving it sets use_depth."),
    "depth_transport": ("", "Likewise, or compressedDepth."),
    "camera_info": ("", "Its CameraInfo topic. Empty: camera_info, beside the image topic."),
    "use_depth": ("", "Empty: true if depth is given, and else as the parameters say."),
    "model": ("", "An ONNX model. Empty: as the parameter file says, or the bundled one."),
    "params_file": ("", "A parameter file, read after config/fuses.yaml."),
    "namespace": ("", "One for each camera."),
    "use_sim_time": ("", "Take the time from /clock. Empty: as the parameters say."),
    "semantic_map": ("", "Also start fuses_map, a costmap for Nav2. Empty: if lidar is given."),
    "lidar": ("", "A PointCloud2 or LaserScan topic, which fuses_map labels and maps."),
    "respawn": ("false", "Start a node again when it dies. Otherwise the launch then fails."),
    "rviz": ("false", "Show the overlay, with the map or else the clouds."),
    "fixed_frame": ("", "For RViz. Empty: a frame of ours, on the ground below the camera."),
}


class SelfContained(LaunchDescription):
    """A launch description that leaves the launch configurations as they were before its include.

    launch writes an include's arguments into the including file's own configurations, where every
    later include finds them. A scoped group in the included file starts too late to prevent that.
    So the configurations are noted when the include checks its arguments, which it does just before
    it writes them, and are put back after `actions` has been given the arguments' values.
    """

    def __init__(self, arguments: Arguments, actions: Callable[[Given], list[Any]]):
        self._arguments, self._actions = arguments, actions
        self._before_include: dict[str, Any] | None = None
        self._before_defaults: dict[str, Any] = {}
        declarations = [
            DeclareLaunchArgument(name, default_value=default, description=about)
            for name, (default, about) in arguments.items()
        ]
        super().__init__(
            [
                OpaqueFunction(function=self._enter),
                *declarations,
                OpaqueFunction(function=self._run),
            ]
        )

    def get_launch_arguments_with_include_launch_description_actions(
        self, *arguments: Any, **keywords: Any
    ) -> Any:
        frame = inspect.currentframe()
        caller = frame.f_back.f_locals.values() if frame and frame.f_back else ()
        for context in caller:  # launch does not pass it on
            if isinstance(context, LaunchContext):
                self._before_include = dict(context.launch_configurations)
        return super().get_launch_arguments_with_include_launch_description_actions(
            *arguments, **keywords
        )

    def _enter(self, context: LaunchContext) -> None:
        self._before_defaults = dict(context.launch_configurations)

    def _run(self, context: LaunchContext) -> list[Any]:
        before = self._before_defaults if self._before_include is None else self._before_include
        given = {name: context.launch_configurations.pop(name) for name in self._arguments}
        context.launch_configurations.update({n: before[n] for n in given if n in before})
        self._before_include = None
        pushed = context.launch_configurations.get("ros_namespace", "")
        return self._actions(given | {"pushed_namespace": pushed})


def is_true(text: str) -> bool:
    return text.lower() in ("true", "1")


def camera_topics(given: Given) -> list[tuple[str, str]]:
    """The remappings of `image`, `depth` and `camera_info`."""
    beside = "/".join([*given["image"].split("/")[:-1], "camera_info"])
    return [
        ("image", given["image"]),
        ("depth", given["depth"] or "depth"),
        ("camera_info", given["camera_info"] or beside),
    ]


def _full_name(given: Given) -> str:
    """The segmentation node's, within any namespace that the including file has pushed."""
    own = given["namespace"]
    return node_name(own if own.startswith("/") else f"{given.get('pushed_namespace', '')}/{own}")


def given_setting(given: Given, name: str) -> str:
    """A setting of the node, by its argument or else by `params_file`. Empty if neither has it."""
    in_files = (
        read_node_settings(file, _full_name(given)).get(name, "")
        for file in _parameter_files(given)
    )
    return given.get(name) or str(next(in_files, "")).lower()


def tidy_node(required: bool = False, endless: bool = False, **arguments: Any) -> Node:
    """A `Node` that leaves no file behind.

    If `required`, its end or failure is the launch's. If `endless` too, every end is a failure.
    Neither holds for one that has `respawn`.
    """

    def on_exit(exited: Any, context: LaunchContext) -> Any:
        for path in map(Path, exited.cmd):  # launch_ros writes one for each dict of parameters
            is_temporary = path.parent == Path(tempfile.gettempdir())
            if path.name.startswith("launch_params_") and is_temporary:
                atexit.register(path.unlink, missing_ok=True)  # a respawned node reads it again
        if not required or context.is_shutdown or arguments.get("respawn"):
            return None
        if exited.returncode or endless:  # only an exception gives the launch a status of 1
            raise RuntimeError(f"{exited.process_name} failed with status {exited.returncode}")
        return Shutdown()

    return Node(on_exit=on_exit, **arguments)


def _restarts(given: Given) -> dict[str, Any]:
    """`tidy_node`'s arguments for a node that a planner relies on."""
    respawn = is_true(given.get("respawn", ""))
    return {"required": True, "endless": True, "respawn": respawn, "respawn_delay": 1.0}


def segmentation_nodes(
    given: Given,
    defaults: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> list[Node]:
    """The segmentation node and, if asked for, the map node, and RViz with its frame's node.

    `given` holds `NODE_ARGUMENTS`. The parameters `defaults` override only config/fuses.yaml, and
    `overrides` the user's too.
    """
    lidar = given.get("lidar", "")
    given = {**given, "semantic_map": given.get("semantic_map") or str(bool(lidar))}
    if lidar and not is_true(given["semantic_map"]):
        raise ValueError("lidar needs fuses_map, so it does not go with semantic_map:=false")
    clock = {"use_sim_time": is_true(given["use_sim_time"])} if given["use_sim_time"] else {}
    values = clock | {
        name: ParameterValue(given[name], value_type=str)
        for name in ("model", "image_transport", "depth_transport")
        if given[name]
    }
    values |= overrides or {}
    if given["use_depth"] or given["depth"]:
        values["use_depth"] = is_true(given["use_depth"] or "true")
    files = [str(file) for file in _parameter_files(given) if _sets_anything(file)]
    # As arguments they come first, so that a parent's SetParameter overrides them.
    first = ["--params-file", str(CONFIG / "fuses.yaml")]
    if defaults:
        text = json.dumps({"/**": {"ros__parameters": defaults}}, indent=1)
        first += ["--params-file", _in_memory(text)]
    node = tidy_node(
        **_restarts(given),
        package="fuses_ros",
        executable="fuses_node",
        name="fuses",
        namespace=given["namespace"],
        remappings=camera_topics(given),
        arguments=["--ros-args", *first, "--"],
        parameters=[*files, *([values] if values else [])],
        output="screen",
    )
    nodes = [node]
    if is_true(given["semantic_map"]):
        first = ["--params-file", _in_memory(text)] if defaults else []
        own = clock | ({"require_lidar": True} if lidar else {})
        nodes.append(
            tidy_node(
                **_restarts(given),
                package="fuses_ros",
                executable="fuses_map",
                name="fuses_map",
                namespace=given["namespace"],
                remappings=[("lidar", lidar)] if lidar else [],
                arguments=["--ros-args", *first, "--"],
                parameters=[*files, *([own] if own else [])],
                output="screen",
            )
        )
    if not is_true(given["rviz"]):
        return nodes
    use_depth = values.get("use_depth", is_true(given_setting(given, "use_depth")))
    return [*nodes, *_rviz_nodes(given, use_depth, clock)]


def _rviz_nodes(given: Given, use_depth: bool, clock: Mapping[str, bool]) -> list[Node]:
    namespace, config = given["namespace"], CONFIG / "fuses.rviz"
    if use_depth:
        config = CONFIG / "fuses_depth.rviz"
    fixed_frame = given.get("fixed_frame")
    if is_true(given["semantic_map"]):
        config, fixed_frame = CONFIG / "fuses_map.rviz", fixed_frame or _map_frame(given)
    path, frame = str(config), view_frame(namespace)
    if frame != view_frame(""):  # TF's frames have no namespaces
        path = _in_memory(config.read_text(encoding="utf-8").replace(view_frame(""), frame))
    rviz = tidy_node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", path, "-f", fixed_frame or frame],
        parameters=[clock] if clock else [],
    )
    view = tidy_node(
        package="fuses_ros",
        executable="fuses_view",
        namespace=namespace,
        parameters=[{"use_depth": use_depth, "frame": frame, "rotate": _rotate(given)}],
    )
    return [rviz, view]


def _rotate(given: Given) -> int:
    """That setting in `params_file`. It ignores parse errors; the node reports them."""
    for file in _parameter_files(given):
        with suppress(ValueError):
            return read_parameter_file(file, _full_name(given)).get("rotate", 0)
    return 0


def _map_frame(given: Given) -> str:
    for file in _parameter_files(given):
        with suppress(ValueError):
            return read_map_settings(file).get("map_frame", MapSettings.map_frame)
    return MapSettings.map_frame


def _parameter_files(given: Given) -> list[Path]:
    files = [Path(given["params_file"]).expanduser().resolve()] if given["params_file"] else []
    for file in files:
        if not file.is_file():  # launch would only warn, and run with other settings
            raise FileNotFoundError(f"params_file {file}: no such file")
    return files


def _sets_anything(file: Path) -> bool:
    """ROS refuses a file with only headings, which is what commenting its values out leaves."""
    with suppress(ValueError):  # the node reports parse errors
        if is_empty_parameter_file(file):
            get_logger("fuses_ros").warning(f"{file}: is empty, so it sets no parameter")
            return False
    return True


def _in_memory(text: str) -> str:
    """A path to this text that ends with the launch, however that ends."""
    descriptor = os.memfd_create("fuses_ros")
    os.write(descriptor, text.encode())
    return f"/proc/{os.getpid()}/fd/{descriptor}"
