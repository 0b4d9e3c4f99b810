"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ..declaration import Setting, declared
from ..settings import Settings, read_parameter_file


def add_settings(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    """A flag for each setting of the `Segmenter`, or for some of them."""
    group = parser.add_argument_group("settings")
    if not only:
        group.add_argument(
            "--params", type=Path, metavar="FILE", help="A parameter file; flags override it."
        )
    for setting in declared(Settings).values():
        if only and setting.name not in only:
            continue
        flag, about = f"--{setting.name.replace('_', '-')}", setting.help.replace("%", "%%")
        if isinstance(setting.default, bool):
            group.add_argument(
                flag, action=argparse.BooleanOptionalAction, help=f"{about} On by default."
            )
            continue
        about += f" ({setting.allowed}; default {setting.default})" if setting.allowed else ""
        metavar = "N" if setting.limits else "NAME" if setting.choices else "FILE"
        group.add_argument(flag, type=_parser_of(setting), metavar=metavar, help=about)


def chosen_settings(args: argparse.Namespace, **fixed: Any) -> dict[str, Any]:
    """The settings that were given, in a file or as flags; and those that the command fixes."""
    values = read_parameter_file(args.params) if getattr(args, "params", None) else {}
    values |= {
        name: value
        for name in declared(Settings)
        if (value := getattr(args, name, None)) is not None
    }
    if values.get("model"):
        values["model"] = str(Path(values["model"]).expanduser().absolute())
    return values | fixed


def tell_guesses(network: Any) -> None:
    """Say what had to be guessed about a model, if anything was."""
    if network.guesses:
        print(f"fuses: {network.guesses}", file=sys.stderr, flush=True)


def add_dataset(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        type=Path,
        help="A folder with images/ and labels/, or Cityscapes' root or a split of it.",
    )
    parser.add_argument(
        "--labels", type=Path, metavar="FOLDER", help="The label images, if they are elsewhere."
    )
    parser.add_argument(
        "--classes",
        metavar="NAME",
        help="What the label values mean, if not the model's classes: "
        "camvid, cityscapes, voc, ade20k, "
        "or a YAML file with `classes`. CamVid and Cityscapes are recognised without it.",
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


def _parser_of(setting: Setting) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return setting.check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse
