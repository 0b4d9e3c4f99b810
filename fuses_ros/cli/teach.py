"""Teach a model your own place and classes, by marking a few frames on a web page.

The page shows a dozen frames of the recording. Name the classes, click on them, and
press Finish, which writes the model. Each mark is saved at once: the same command
goes on where you stopped, and another recording can be added. With --no-page the
marks come from a labelled folder, in which 255 is unlabelled.

example: fuses teach garden.mcap --output garden
"""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._support.extras import need
from .._support.wording import counted, tell
from ..settings import MapSettings, SensorSettings, Settings, ground_costs
from .arguments import (
    add_label_flags,
    add_map_settings,
    add_parameter_file,
    add_sensor_settings,
    add_settings,
    chosen_sensor,
    chosen_settings,
    joined_flags,
)

if TYPE_CHECKING:
    from ..teaching.fit.learner import Learner
    from ..teaching.handover import Handover
    from ..teaching.labelled import LabelledFolder
    from ..teaching.project.folder import Project
    from ..teaching.start import Given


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
    add_map_settings(parser, only=("drivable_classes", "ground_costs"))


def run(args: argparse.Namespace) -> None:
    from ..teaching.model_folder import check_output

    args.output = args.output.expanduser()
    check_output(args.output)
    commands, warnings = _from_folder(args) if args.no_page else _from_page(args)
    for warning in warnings:
        tell(warning)
    print(f"wrote the model to {args.output}. Use it so:", *commands, sep="\n  ")


def _from_folder(args: argparse.Namespace) -> Handover:
    from ..mapping.roles import named_classes
    from ..teaching.backbone.weights import load_backbone
    from ..teaching.fit.learner import Learner
    from ..teaching.handover import hand_over
    from ..teaching.labelled import LabelledFolder
    from ..teaching.project.folder import Project
    from ..teaching.robot import usable_here
    from ..teaching.start import own_rotations, start_from_folder

    if len(args.inputs) != 1:
        raise ValueError("--no-page takes one labelled folder")
    if args.topic or args.encoding or args.mono16_min or args.mono16_max:
        raise ValueError("--topic, --encoding and --mono16-min or -max are not for --no-page")
    given, path = _given(args), args.inputs[0].expanduser()
    with closing(Project(args.output, begin=False)) as project, project.one_step():
        start_from_folder(project, path, given, tell)
        state, flags = project.state, (args.classes, args.labels, args.first_label, args.ignore)
        rotations = {} if args.rotate is not None else own_rotations(path)
        folder = LabelledFolder(path, *flags, state.rotate, rotations)
        names, listed = [entry.name for entry in folder.classes], given.settings
        named_classes(names, listed.get("drivable_classes", ()), "--drivable-classes")
        named_classes(names, [*ground_costs(listed.get("ground_costs", ()))], "--ground-costs")
        settings, warnings = usable_here(state.settings)
        for note in folder.notes + warnings:
            tell(note)
        model, shape = state.model, folder.read(0)[0].shape
        backbone, threads = load_backbone(model.backbone), _threads(args, project)
        learner = Learner(backbone, shape, model.size, not model.float32, threads=threads)
        learner.configure(settings)
        _fit_and_score(learner, folder)
        return hand_over(project, learner, folder.classes)


def _fit_and_score(learner: Learner, folder: LabelledFolder) -> None:
    from ..teaching.fit.marks import FEW_MARKS
    from ..teaching.labelled import LEAST_FRAMES_TO_SCORE, fit_folder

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


def _from_page(args: argparse.Namespace) -> Handover:
    need("flask", "teach")
    from ..teaching.labelled import listed_classes
    from ..teaching.page.server import PageServer, listen
    from ..teaching.page.session import Session
    from ..teaching.project.folder import Project, has_project
    from ..teaching.start import start_from_recordings

    if args.labels or args.ignore or args.first_label is not None:
        raise ValueError("--labels, --first-label and --ignore are for --no-page")
    if not args.inputs and not has_project(args.output):
        raise ValueError(f"{args.output}: holds no project to go on with; give a recording")
    inputs, given, notes = _recordings(args), _given(args), list[str]()
    classes = listed_classes(args.classes) if args.classes else []
    with ExitStack() as stack:
        project = stack.enter_context(closing(Project(args.output)))
        listener = stack.enter_context(listen(args.port, project.folder))
        with project.one_step():
            start_from_recordings(project, inputs, args.topic, classes, given, notes.append)
            session = stack.enter_context(closing(Session(project, _threads(args, project), notes)))
        for note in notes + session.summary()["warnings"]:
            tell(note)
        server = stack.enter_context(closing(PageServer(session, listener, project.folder)))
        _show(server.url, server.port, args.no_browser)
        try:
            server.wait()
        except KeyboardInterrupt:
            if not session.result:
                tell("your marks are saved. The same command goes on, and Finish writes the model")
                raise
    assert session.result
    return session.result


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


def _given(args: argparse.Namespace) -> Given:
    from ..media.codecs.encodings import Decoder
    from ..teaching.start import Given

    chosen_settings(args)  # tells of an empty file
    Decoder().configure(chosen_sensor(args))  # refuses a bad value before it is saved
    model = {name: getattr(args, name) for name in ("backbone", "size", "float32")}
    if args.backbone and (folder := Path(args.backbone).expanduser()).is_dir():
        model["backbone"] = str(folder.resolve())
    settings: dict[str, Any] = {}
    for kind in (Settings, SensorSettings, MapSettings):
        settings |= joined_flags(args, kind)
    settings.pop("threads", None)  # which is for this computer
    ground_costs(settings.get("ground_costs", ()))
    return Given(args.params, settings, {k: v for k, v in model.items() if v is not None})


def _threads(args: argparse.Namespace, project: Project) -> int:
    return project.state.settings.get("threads", 0) if args.threads is None else args.threads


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
