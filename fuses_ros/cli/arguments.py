"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .._support.declaration import Setting, checked, declared
from .._support.wording import tell
from ..settings import MapSettings, SensorSettings, Settings
from ..settings.files import (
    is_empty_parameter_file,
    read_map_settings,
    read_parameter_file,
    read_sensor_settings,
)

PATH_SETTINGS = ("model", "mask")


def add_settings(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    """A flag for each setting of the `Segmenter`, or for some of them."""
    group = parser.add_argument_group("settings")
    if not only:
        add_parameter_file(group)
    for setting in declared(Settings).values():
        if not only or setting.name in only:
            _add_flag(group, setting)


def add_parameter_file(group: Any) -> None:
    group.add_argument(
        "--params", type=Path, metavar="FILE", help="A parameter file; flags override it."
    )


def add_sensor_settings(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    group = parser.add_argument_group("settings of the camera")
    for setting in declared(SensorSettings).values():
        if not only or setting.name in only:
            _add_flag(group, setting)


def add_map_settings(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    group = parser.add_argument_group("settings of the map")
    for setting in declared(MapSettings).values():
        if not only or setting.name in only:
            _add_flag(group, setting)


def _add_flag(group: Any, setting: Setting) -> None:
    flag, about = f"--{setting.name.replace('_', '-')}", setting.help.replace("%", "%%")
    if isinstance(setting.default, bool):
        group.add_argument(
            flag, action=argparse.BooleanOptionalAction, help=f"{about} On by default."
        )
    elif isinstance(setting.default, tuple):
        metavar = "NAME=VALUE" if setting.pairs else "NAME"
        group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=about)
    else:
        about += f" ({setting.allowed}; default {setting.default})" if setting.allowed else ""
        metavar = "N" if setting.limits else "FILE" if setting.name in PATH_SETTINGS else "NAME"
        group.add_argument(flag, type=_parser_of(setting), metavar=metavar, help=about)


def chosen_settings(args: argparse.Namespace, **fixed: Any) -> dict[str, Any]:
    """The settings that were given, in a file or as flags; and those that the command fixes."""
    values = read_parameter_file(args.params) if getattr(args, "params", None) else {}
    if getattr(args, "params", None) and is_empty_parameter_file(args.params):
        tell(f"{args.params}: is empty, so it sets no parameter")
    values |= checked(Settings, _flags(args, Settings))
    for name in PATH_SETTINGS:
        if values.get(name):
            values[name] = str(Path(values[name]).expanduser().absolute())
    return values | fixed


def chosen_sensor(args: argparse.Namespace) -> SensorSettings:
    values = read_sensor_settings(args.params) if getattr(args, "params", None) else {}
    return SensorSettings(**values | joined_flags(args, SensorSettings))


def chosen_map_settings(args: argparse.Namespace) -> MapSettings:
    values = read_map_settings(args.params) if getattr(args, "params", None) else {}
    return MapSettings(**values | joined_flags(args, MapSettings))


def joined_flags(args: argparse.Namespace, settings_class: Any) -> dict[str, Any]:
    """The settings that were given as flags. A list may be given with spaces and with commas."""
    flags = _flags(args, settings_class)
    joined = {name: ",".join(v) if isinstance(v, list) else v for name, v in flags.items()}
    return checked(settings_class, joined)


def _flags(args: argparse.Namespace, settings_class: Any) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in declared(settings_class)}
    return {name: value for name, value in given.items() if value is not None}


def add_depth(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-depth", action="store_true", help="Use colour alone.")
    parser.add_argument(
        "--intrinsics",
        type=float,
        nargs=4,
        metavar=("FX", "FY", "CX", "CY"),
        help="The colour camera's focal lengths and principal point, in pixels, "
        "if no CameraInfo or camera_info.yaml has them.",
    )


def chosen_intrinsics(args: argparse.Namespace) -> Any:
    from ..intrinsics import checked_intrinsics

    return checked_intrinsics(args.intrinsics) if args.intrinsics else None


def tell_guesses(network: Any) -> None:
    """Say what had to be guessed about a model, if anything was."""
    if network.guesses:
        tell(network.guesses)


def add_dataset(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        help="A folder with images/ and labels/; or Cityscapes, VOC or ADE20K; or what labelme, "
        "CVAT, Roboflow or a simulator saved; or a set in COCO's or Ultralytics' form.",
    )
    add_label_flags(parser)
    parser.add_argument(
        "--depth", type=Path, metavar="FOLDER", help="The depth images, if they are not in depth/."
    )
    add_depth(parser)
    add_sensor_settings(parser, ("depth_scale", "depth_tolerance_ms"))
    parser.add_argument(
        "--classes",
        metavar="NAME",
        help="What the label values mean, if not the model's classes: "
        "camvid, cityscapes, cityscapes-ids, voc, ade20k, carla, "
        "or a file that lists the classes, with their numbers or colours. "
        "Those data sets and exports are recognised without it.",
    )
    parser.add_argument(
        "--mapping",
        type=Path,
        metavar="FILE",
        help="YAML lines of `model's class: labelled class`.",
    )
    parser.add_argument(
        "--drive",
        type=positive(float),
        nargs="?",
        const=15.0,
        metavar="HZ",
        help="The frames are one drive (default 15 Hz).",
    )


def add_label_flags(group: Any) -> None:
    group.add_argument(
        "--labels",
        type=Path,
        metavar="PATH",
        help="The labels' folder or COCO's file, if it is elsewhere.",
    )
    group.add_argument(
        "--first-label",
        type=_label_value,
        metavar="N",
        help="The value of the first class, if not 0.",
    )
    group.add_argument(
        "--ignore",
        type=_label_value,
        nargs="+",
        default=[],
        metavar="N",
        help="Label values that stand for no class.",
    )


def chosen_dataset(args: argparse.Namespace, segmenter: Any) -> Any:
    """The `Dataset` that the arguments of `add_dataset` describe."""
    from ..evaluation.labels.datasets import open_dataset
    from ..media.depth.folder import find_depth_folder

    dataset = open_dataset(
        args.folder,
        segmenter.classes,
        args.labels,
        args.classes,
        args.mapping,
        first_label=args.first_label,
        ignore=args.ignore,
        model_colors=segmenter.colors,
    )
    dataset.check_numbering()
    for note in dataset.notes:
        tell(note)
    if args.no_depth:
        return dataset
    images = [image for image, _ in dataset.pairs]
    notes: list[str] = []
    intrinsics = chosen_intrinsics(args)
    depth = find_depth_folder(images, args.depth, intrinsics, chosen_sensor(args), notes)
    for note in notes:
        tell(note)
    if depth and len({image.stem for image in images}) < len(images):
        tell("depth is not used, since the folders repeat their images' names; give one of them")
        return dataset
    if depth:
        count = sum(image.stem in depth.files for image in images)
        guess = "" if depth.camera else "; guessing the intrinsics, which --intrinsics gives"
        tell(f"{count} of {len(images)} frames have depth{guess}")
    return dataclasses.replace(dataset, depth=depth)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print JSON in place of text.")


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="Replace an output that exists.")


def refuse_existing(path: Path | None, force: bool) -> None:
    if path and path.is_dir():
        raise ValueError(f"{path} is a folder; give a file's name")
    if path and path.exists() and not force:
        raise ValueError(f"{path} exists; give --force to replace it")


def positive(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not 0 < kind(text) < math.inf:
            raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
        return kind(text)

    return number


def _label_value(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**15:
        raise argparse.ArgumentTypeError(f"must be a whole number below {2**15}, not {text}")
    return int(text)


def _parser_of(setting: Setting) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return setting.check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
