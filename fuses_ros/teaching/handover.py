"""Hand the robot what was taught: the model, its settings, and the commands that use them."""

from __future__ import annotations

import shlex
import shutil
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from ..mapping.roles import sky_classes
from ..media.codecs.transports import split_topic
from .fit.learner import Learner
from .model_folder import write_model
from .parameters import PARAMETERS, read_parameters
from .project.class_lists import FORBIDDEN, ClassLists
from .project.edits import ROBOT_SETTINGS, SawFile, SetClass
from .project.folder import Project
from .project.state import State

USUAL_TOPIC = "/camera/image_raw"


class Handover(NamedTuple):
    commands: list[str]
    warnings: list[str]


def hand_over(project: Project, learner: Learner, classes: Collection[SetClass]) -> Handover:
    """Write the learner's last fit, which is of these classes, with the project's settings."""
    state, folder = project.state, project.output
    lists = ClassLists(state.settings, [entry.name for entry in classes])
    settings, warnings = lists.for_nodes()
    write_model(folder, learner, classes, settings, state.model)
    written = read_parameters(folder / PARAMETERS)
    project.edit(SawFile(PARAMETERS, written.settings))
    for node, values in written.other_sections:
        if own := [name for name in values if name in ROBOT_SETTINGS and "fuses" in node]:
            warnings.append(f"the section {node} of {PARAMETERS} keeps its own {', '.join(own)}")
    costs = lists.costs()
    commands = _commands(folder, _camera_arguments(state), _has_ground(costs))
    return Handover(commands, warnings + ground_warnings(costs))


def ground_warnings(costs: Mapping[str, int]) -> list[str]:
    """`costs` are those of the classes that are ground."""
    if not _has_ground(costs):
        return ["no class is drivable, so the robot gets labels, but no map and no free space"]
    return [] if 0 in costs.values() else ["no class is drivable, so all ground has a cost"]


def _has_ground(costs: Mapping[str, int]) -> bool:
    return not sky_classes([name for name, cost in costs.items() if cost < FORBIDDEN]).all()


def _camera_arguments(state: State) -> list[str]:
    """For the camera of the newest bag from the robot."""
    topics = [entry.topic for entry in state.robots_recordings() if entry.topic]
    topic = topics[-1] if topics else USUAL_TOPIC
    base, transport = split_topic(topic)
    image = f"image:={shlex.quote(base)}"
    # A driver may have no raw topic beside `compressed`. The others come from image_transport.
    return [image, "image_transport:=compressed"] if transport == "compressed" else [image]


def _commands(folder: Path, camera: list[str], with_map: bool) -> list[str]:
    model, parameters = (shlex.quote(str(p.absolute())) for p in (folder, folder / PARAMETERS))
    in_venv = Path(sys.argv[0]).name == "fuses" and not shutil.which("fuses")
    program = shlex.quote(sys.argv[0]) if in_venv else "fuses"
    launch = f"ros2 launch fuses_ros fuses.launch.py {' '.join(camera)}"
    launch += f" model:={model} params_file:={parameters}"
    flags = f"--model {model} --params {parameters}"
    segment = f"{program} segment RECORDING --output labelled --overlay {flags}"
    if not with_map:
        return [launch, segment]
    return [f"{launch} semantic_map:=true", segment, f"{program} map BAG --output map {flags}"]
