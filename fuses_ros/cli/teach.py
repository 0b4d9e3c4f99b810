"""Teach a model your own place and classes, by marking a few frames on a web page.

The page shows a dozen frames of the recording. Name the classes, click on them, and
press Finish, which writes the model. Each mark is saved at once: the same command
goes on where you stopped, and another recording can be added. With --no-page the
marks come from a labelled folder, in which 255 is unlabelled.

example: fuses teach garden.mcap --output garden
"""

from __future__ import annotations

import argparse
import dataclasses
import os
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._support.extras import need
from .._support.wording import counted, tell
from ..settings import read_node_settings, read_parameter_file
from .arguments import (
    add_label_flags,
    add_parameter_file,
    add_sensor_settings,
    add_settings,
    chosen_sensor,
    chosen_settings,
)

if TYPE_CHECKING:
    from ..teaching.fit.learner import Learner
    from ..teaching.project.edits import SetModel

# Of a parameter file, these say nothing of how the labels follow from a taught model's scores.
_NOT_FOR_THE_LEARNER = ("model", "provider", "provider_options", "mask", "rotate")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        type=Path,
        nargs="*",
        metavar="INPUT",
        help="Bags, videos, images or folders of them; or `synthetic`. To go on, none is needed.",
    )
    add(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="FOLDER",
        help="For the model, and the marks that it is made from.",
    )
    add(
        "--classes",
        metavar="FILE",
        help="The classes to start with, or those of the label values: a YAML file with `classes`, "
        "a text file with a name on each line, or camvid, cityscapes, voc or ade20k.",
    )
    add(
        "--size",
        choices=("fast", "standard", "fine"),
        help="`fast` runs sooner than `standard`, the default. `fine` sees smaller things, and "
        "takes over twice as long.",
    )
    add(
        "--float32",
        action=argparse.BooleanOptionalAction,
        help="For a GPU: do not make the weights 8-bit.",
    )
    add(
        "--backbone",
        metavar="NAME_OR_FOLDER",
        help="A DINOv2 model on huggingface.co, or a folder with its config.json and "
        "model.safetensors (default facebook/dinov2-small).",
    )
    add("--topic", help="The image topic, if a bag has several.")
    add("--port", type=_port, metavar="N", help="The page's port (default 8642, or a free one).")
    add("--no-browser", action="store_true", help="Print the page's address without opening it.")
    add("--no-page", action="store_true", help="Fit to the labelled folder INPUT, and score it.")
    add_label_flags(parser.add_argument_group("with --no-page"))
    add_parameter_file(parser)
    add_settings(parser, only=("rotate", "potentials", "threads"))
    add_sensor_settings(parser, only=("encoding", "mono16_min", "mono16_max"))


def run(args: argparse.Namespace) -> None:
    from ..teaching.model_folder import check_output

    args.output = args.output.expanduser()
    check_output(args.output)
    settings = chosen_settings(args, deadline_ms=0.0)
    commands = _from_folder(args, settings) if args.no_page else _from_page(args, settings)
    print(f"wrote the model to {args.output}. Use it so:", *commands, sep="\n  ")


def _from_folder(args: argparse.Namespace, settings: dict[str, Any]) -> list[str]:
    from ..teaching.fit.marks import FEW_MARKS
    from ..teaching.labelled import LEAST_FRAMES_TO_SCORE, LabelledFolder, fit_folder
    from ..teaching.model_folder import write_model
    from ..teaching.project.edits import SetModel

    if len(args.inputs) != 1:
        raise ValueError("--no-page takes one labelled folder")
    if args.topic or args.encoding or args.mono16_min or args.mono16_max:
        raise ValueError("--topic, --encoding and --mono16-min or -max are not for --no-page")
    rotate = settings.get("rotate", 0)
    folder = LabelledFolder(
        args.inputs[0], args.classes, args.labels, args.first_label, args.ignore, rotate
    )
    for note in folder.notes:
        tell(note)
    learner = _learner(_chosen_model(args, SetModel()), settings, folder.read(0)[0].shape)
    left_out = fit_folder(learner, folder)
    names = [entry.name for entry in folder.classes]
    for name, weight in zip(names, learner.weight_by_class(len(names)), strict=True):
        if weight < FEW_MARKS:
            tell(
                f"{name} has {'too few marks' if weight else 'no marks, so it is never predicted'}"
            )
    if left_out:
        _print_scores(names, left_out, len(folder))
    else:
        print(
            f"no score: that takes {LEAST_FRAMES_TO_SCORE} labelled frames, "
            "with two classes in the first ones"
        )
    for_node = _for_node(args) | {"rotate": rotate or None}
    return write_model(args.output, learner, folder.classes, for_node)


def _print_scores(names: list[str], left_out: Any, frames: int) -> None:
    from ..evaluation.tables import markdown

    confusion = left_out.confusion
    rows = zip(names, confusion.iou(), confusion.counts.sum(1), strict=True)
    cells = [[name, f"{iou:.1f}" if pixels else "", f"{pixels}"] for name, iou, pixels in rows]
    print(markdown([["Class", "IoU", "Labelled pixels"], *cells]))
    print(
        f"\nmIoU {confusion.miou():.1f} and accuracy {confusion.accuracy():.1f} % on the last "
        f"{counted(left_out.frames)}, left out of a first fit. The model is fitted to all {frames}."
    )


def _from_page(args: argparse.Namespace, settings: dict[str, Any]) -> list[str]:
    need("flask", "teach")
    from ..teaching.labelled import listed_classes
    from ..teaching.page.server import PageServer, listen
    from ..teaching.page.session import Session, upright_shape
    from ..teaching.project.folder import Project, has_project
    from ..teaching.project.intake import recording_edits, take_in

    if args.labels or args.ignore or args.first_label is not None:
        raise ValueError("--labels, --first-label and --ignore are for --no-page")
    if not args.inputs and not has_project(args.output):
        raise ValueError(f"{args.output}: holds no project to go on with; give a recording")
    inputs, given = _recordings(args), _how_to_read(args, settings)
    classes = listed_classes(args.classes) if args.classes else []
    with ExitStack() as stack:
        listener = stack.enter_context(listen(args.port))
        project = stack.enter_context(closing(Project(args.output)))
        take_in(project, recording_edits(project.state, inputs, given), tell)
        if not project.state.frames:
            raise ValueError(f"{args.output}: has no frames yet; give a recording")
        if not project.state.next_class_id:
            project.edit(*classes)
        elif classes and [c.name for c in classes] != [c.name for c in project.state.classes]:
            tell("the project has its classes already, so those of --classes are not used")
        model = _chosen_model(args, project.state.model)
        learner = _learner(model, settings, upright_shape(project.state, 0))
        if model != project.state.model:
            project.edit(model)
        session = Session(project, learner, _for_node(args))
        server = stack.enter_context(closing(PageServer(session, listener)))
        _show(server.url, server.port, args.no_browser)
        try:
            while not server.finished.wait(0.5):
                pass
        except KeyboardInterrupt:
            tell("your marks are saved. The same command goes on, and Finish writes the model")
            raise
    return session.commands


def _recordings(args: argparse.Namespace) -> list[Path]:
    from ..offline.archive import recordings

    found = []
    for path in map(Path.expanduser, args.inputs):
        if not (path.exists() or str(path) == "synthetic" or str(path).isdecimal()):
            raise ValueError(f"{path}: no such file or folder")
        if not (inside := list(recordings(path, {args.output.resolve()}))):
            raise ValueError(f"{path}: holds no images, videos or bags")
        found += inside
    return found


def _how_to_read(args: argparse.Namespace, settings: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `SetRecording` that the command gives."""
    from ..media.codecs.encodings import Decoder
    from ..teaching.project.edits import CAMERA_SETTINGS

    Decoder().configure(sensor := chosen_sensor(args))  # refuses a bad value before it is saved
    camera = {name: getattr(sensor, name) for name in CAMERA_SETTINGS if getattr(sensor, name)}
    given = {"topic": args.topic, "camera": camera or None, "rotate": settings.get("rotate")}
    return {name: value for name, value in given.items() if value is not None}


def _chosen_model(args: argparse.Namespace, last: SetModel) -> SetModel:
    """What the command does not choose stays as it was."""
    given = {name: getattr(args, name) for name in ("backbone", "size", "float32")}
    if args.backbone and (folder := Path(args.backbone).expanduser()).is_dir():
        given["backbone"] = str(folder.resolve())
    return dataclasses.replace(last, **{k: v for k, v in given.items() if v is not None})


def _learner(model: SetModel, settings: dict[str, Any], shape: tuple[int, ...]) -> Learner:
    from ..teaching.backbone.weights import load_backbone
    from ..teaching.fit.learner import Learner

    used = {name: value for name, value in settings.items() if name not in _NOT_FOR_THE_LEARNER}
    return Learner(load_backbone(model.backbone), shape, model.size, not model.float32, **used)


def _for_node(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that the model's own file takes over, since a launch reads only one."""
    values = (
        read_parameter_file(args.params) | read_node_settings(args.params) if args.params else {}
    )
    values.pop("model", None)
    return values | ({"potentials": args.potentials} if args.potentials else {})


def _show(url: str, port: int, no_browser: bool) -> None:
    print(f"Open {url}")
    if "SSH_CONNECTION" in os.environ:
        print(f"On your own computer, first run: ssh -N -L {port}:127.0.0.1:{port} USER@THIS_HOST")
    print("Ctrl-C stops. Every mark is saved as you make it.", flush=True)
    # Without a desktop, Python would start a text browser in this terminal.
    desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    if desktop and not no_browser and "SSH_CONNECTION" not in os.environ:
        import threading
        import webbrowser

        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**16:
        raise argparse.ArgumentTypeError(f"must be a whole number below {2**16}, not {text}")
    return int(text)
