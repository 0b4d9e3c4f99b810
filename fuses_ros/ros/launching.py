"""What the launch files share. It runs in `ros2 launch`, which has none of our pip packages."""

from __future__ import annotations

import inspect
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ..settings import read_node_settings

Arguments = Mapping[str, tuple[str | None, str]]  # by name: the default, and a description
Given = Mapping[str, str]

CONFIG = Path(get_package_share_directory("fuses_ros"), "config")
NODE_ARGUMENTS: Arguments = {
    "image": ("image", "The camera's image topic."),
    "image_transport": ("", "raw or compressed. Empty: as the parameter file says."),
    "depth": ("", "Its depth topic, registered to the image. Giving it sets use_depth."),
    "depth_transport": ("", "raw, compressedDepth or compressed. Empty: as the parameters say."),
    "camera_info": ("", "Its CameraInfo topic. Empty: camera_info, beside the image topic."),
    "use_depth": ("", "Empty: true if depth is given, and else as the parameters say."),
    "model": ("", "An ONNX model. Empty: as the parameter file says, or the bundled one."),
    "params_file": ("", "A parameter file, read after config/fuses.yaml."),
    "namespace": ("", "One for each camera."),
    "use_sim_time": ("", "Take the time from /clock. Empty: as the parameters say."),
    "rviz": ("false", "Show the camera, the overlay and the labels."),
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
        return self._actions(given)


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


def segmentation_nodes(given: Given) -> list[Node]:
    """The segmentation node and then, if asked for, RViz. `given` holds `NODE_ARGUMENTS`."""
    clock = {"use_sim_time": is_true(given["use_sim_time"])} if given["use_sim_time"] else {}
    files = [Path(given["params_file"]).expanduser().resolve()] if given["params_file"] else []
    for file in files:
        if not file.is_file():  # launch would only warn, and run with other settings
            raise FileNotFoundError(f"params_file {file}: no such file")
    values = clock | {
        name: ParameterValue(given[name], value_type=str)
        for name in ("model", "image_transport", "depth_transport")
        if given[name]
    }
    if given["use_depth"] or given["depth"]:
        values["use_depth"] = is_true(given["use_depth"] or "true")
    common = {"namespace": given["namespace"], "remappings": camera_topics(given)}
    node = Node(
        package="fuses_ros",
        executable="fuses_node",
        name="fuses",
        # As an argument it comes first, so that a parent's SetParameter overrides it.
        arguments=["--ros-args", "--params-file", str(CONFIG / "fuses.yaml"), "--"],
        parameters=[*map(str, files), *([values] if values else [])],
        output="screen",
        **common,
    )
    if not is_true(given["rviz"]):
        return [node]
    transport = given["image_transport"] or next(
        (read_node_settings(file).get("image_transport", "") for file in files), ""
    )
    config = _rviz_config(given["image"], transport.lower() == "compressed")
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(config)],
        parameters=[clock] if clock else [],
        **common,
    )
    return [node, rviz]


def _rviz_config(image: str, compressed: bool) -> Path:
    """RViz takes the transport from the end of a topic's name, before any remapping."""
    config = CONFIG / "fuses.rviz"
    if not compressed:
        return config
    text = config.read_text(encoding="utf-8")
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".rviz", delete=False) as file:
        file.write(text.replace("Value: image\n", f"Value: {image}/compressed\n"))
    return Path(file.name)
