"""Write a taught model: `model.onnx`, its description, and a parameter file for the node."""

from __future__ import annotations

import json
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from .._support.files import read_text, staged
from .._support.wording import tell
from .._support.yaml_file import MAX_YAML_BYTES, check_aliases, plain
from .backbone.builder import PRODUCER
from .backbone.features import INPUT_KEYS
from .fit.learner import Learner
from .project.edits import SetClass

MODEL, DESCRIPTION, PARAMETERS = "model.onnx", "model.yaml", "params.yaml"
HEADING = f"# Written by `{PRODUCER}`"
POTENTIALS_NOTE = (
    "The default potentials are for non-commercial use only. For commercial use, write "
    '`potentials: "open"`.\n    # docs/terms.md in fuses_ros says which file is under which terms.'
)


def check_output(folder: Path) -> None:
    """Refuse a folder in which a taught model would replace anything but an earlier one."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder}: is a file; --output takes a folder")
    # An ONNX file names its producer in its first bytes.
    if (there := next(filter(Path.exists, (folder / MODEL, folder / DESCRIPTION)), None)) is None:
        return
    with there.open("rb") as file:
        if PRODUCER.encode() not in file.read(64):
            raise ValueError(f"{there}: is not from `{PRODUCER}`; give another --output")


def write_model(
    folder: Path, learner: Learner, classes: Sequence[SetClass], settings: Mapping[str, Any]
) -> list[str]:
    """Write the model of the learner's last fit, and return the commands that use it.

    `settings` are for the parameter file, and None removes one. Its other values stay.
    """
    check_output(folder)
    values = {"potentials": "default", **_earlier_parameters(folder / PARAMETERS), **settings}
    names = {plain(entry.name) for entry in classes}
    for key in ("drivable_classes", "obstacle_classes"):
        listed = values.get(key) if isinstance(values.get(key), list | tuple) else ()
        if gone := [str(name) for name in listed or () if name and plain(str(name)) not in names]:
            tell(f"{folder / PARAMETERS}: {key} loses {', '.join(gone)}, which the model lacks")
            values[key] = [name for name in values[key] if str(name) not in gone]
    # ROS cannot read an empty list.
    values = {name: value for name, value in values.items() if value not in (None, [], ())}
    with staged(folder.resolve(), last=MODEL) as draft:
        draft.mkdir()
        (draft / MODEL).write_bytes(learner.model())
        (draft / DESCRIPTION).write_text(_description(learner, classes), encoding="utf-8")
        (draft / PARAMETERS).write_text(_parameters(values), encoding="utf-8")
    return _commands(folder, with_parameters=values != {"potentials": "default"})


def class_lines(classes: Sequence[SetClass]) -> str:
    """The YAML keys `classes` and `colors`."""
    names = "".join(f"  - {_flow(entry.name)}\n" for entry in classes)
    return f"classes:\n{names}colors: {_flow([entry.color for entry in classes])}\n"


def _flow(value: Any) -> str:
    """YAML on one line, with every text in quotes, so that a class named `no` or `7` stays text."""
    return json.dumps(value, ensure_ascii=False)


def _description(learner: Learner, classes: Sequence[SetClass]) -> str:
    keys = INPUT_KEYS | {"size": learner.extractor.size, "scores": "logits"}
    keys |= {"alignment": "centers", "trim": False}
    lines = "".join(f"{key}: {_flow(value)}\n" for key, value in keys.items())
    return f"{HEADING} on the backbone {learner.backbone_name!a}.\n{class_lines(classes)}{lines}"


def _parameters(values: Mapping[str, Any]) -> str:
    lines = [
        f"{HEADING}. Values that you add to this section are kept.",
        "/**:",
        "  ros__parameters:",
    ]
    for name, value in values.items():
        if name == "potentials":
            lines.append(f"    # {POTENTIALS_NOTE}")
        lines.append(f"    {name}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def _earlier_parameters(path: Path) -> dict[str, Any]:
    """The values of a parameter file of our shape. Any other file is moved aside."""
    if not path.exists():
        return {}
    try:
        check_aliases(text := read_text(path, MAX_YAML_BYTES))
        values = (content := yaml.safe_load(text))["/**"]["ros__parameters"]
        rewritten = yaml.safe_load(_parameters(values))
        if rewritten == content:
            return values
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, yaml.YAMLError):
        pass
    names = (path.with_suffix(f".old{number or ''}.yaml") for number in range(2**31))
    aside = path.rename(next(name for name in names if not name.exists()))
    tell(f"{path}: is written anew, since it was not one section `/**`. Yours is now {aside.name}")
    return {}


def _commands(folder: Path, with_parameters: bool) -> list[str]:
    model, parameters = (shlex.quote(str(p.absolute())) for p in (folder, folder / PARAMETERS))
    launch = f"ros2 launch fuses_ros fuses.launch.py image:=/camera/image_raw model:={model}"
    in_venv = Path(sys.argv[0]).name == "fuses" and not shutil.which("fuses")
    program = shlex.quote(sys.argv[0]) if in_venv else "fuses"
    segment = f"{program} segment RECORDING --output labelled --overlay --model {model}"
    if with_parameters:
        return [f"{launch} params_file:={parameters}", f"{segment} --params {parameters}"]
    return [launch, segment]
