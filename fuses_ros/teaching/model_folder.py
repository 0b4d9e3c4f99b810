"""Write a taught model: `model.onnx`, its description, and a parameter file for the nodes."""

from __future__ import annotations

import json
import math
import tempfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._support.files import read_text, remove_stages, staged
from .._support.yaml_file import MAX_YAML_BYTES, read_mapping
from .backbone.builder import PRODUCER
from .backbone.features import INPUT_KEYS, PATCHES
from .fit.learner import Learner
from .parameters import PARAMETERS, parameter_text, read_parameters
from .project.classes import class_lines, flow
from .project.edits import SetClass, SetModel, parse_edit

MODEL, DESCRIPTION = "model.onnx", "model.yaml"
CHOICE_LINE = "# Its flags: "
PATCH_PIXELS = 14**2  # in every DINOv2


def check_output(folder: Path) -> None:
    """Refuse a folder that cannot be written, or that holds a model which was not taught."""
    home = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not home.is_dir():
        raise ValueError(f"{home}: is a file; --output takes a folder")
    try:
        tempfile.TemporaryFile(dir=home).close()
    except OSError as error:
        raise ValueError(f"{folder}: cannot be written: {error.strerror}") from None
    remove_stages(folder.resolve())
    # An ONNX file names its producer in its first bytes.
    if (there := next(filter(Path.exists, (folder / MODEL, folder / DESCRIPTION)), None)) is None:
        return
    with there.open("rb") as file:
        if PRODUCER.encode() not in file.read(64):
            raise ValueError(f"{there}: is not from `{PRODUCER}`; give another --output")


def write_model(
    folder: Path,
    learner: Learner,
    classes: Collection[SetClass],
    settings: Mapping[str, Any],
    choice: SetModel | None = None,
) -> None:
    """Write the model of the learner's last fit, with `settings` in its parameter file."""
    check_output(folder)
    parameters = parameter_text(settings, read_parameters(folder / PARAMETERS))
    with staged(folder.resolve(), last=MODEL) as draft:
        draft.mkdir()
        (draft / MODEL).write_bytes(learner.model())
        (draft / DESCRIPTION).write_text(_description(learner, classes, choice), encoding="utf-8")
        (draft / PARAMETERS).write_text(parameters, encoding="utf-8")


def written_choice(folder: Path) -> SetModel:
    """The flags that the model in this folder was made with, as far as its description tells."""
    with suppress(ValueError, KeyError, TypeError):
        for line in read_text(folder / DESCRIPTION, MAX_YAML_BYTES).splitlines():
            if line.startswith(CHOICE_LINE):
                choice = parse_edit(json.loads(line.removeprefix(CHOICE_LINE)) | {"edit": "model"})
                assert isinstance(choice, SetModel)
                return choice
        patches = math.prod(map(int, read_mapping(folder / DESCRIPTION)["size"])) / PATCH_PIXELS
        return SetModel(size=min(PATCHES, key=lambda size: abs(PATCHES[size] - patches)))
    return SetModel()


def _description(learner: Learner, classes: Collection[SetClass], choice: SetModel | None) -> str:
    heading = f"# Written by `{PRODUCER}` on the backbone {learner.backbone_name!a}.\n"
    heading += f"{CHOICE_LINE}{json.dumps(vars(choice))}\n" if choice else ""
    keys = INPUT_KEYS | {"size": learner.extractor.size, "scores": "logits"}
    keys |= {"alignment": "centers", "trim": False}
    lines = "".join(f"{key}: {flow(value)}\n" for key, value in keys.items())
    return f"{heading}{class_lines(classes)}{lines}"
