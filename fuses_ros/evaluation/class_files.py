"""The lists of classes that labelling tools write beside their masks."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..files import read_text
from ..vision.network.description import MAX_CLASSES, read_description
from ..vision.palettes import Color

MAX_BYTES = 2**20


class ClassList(NamedTuple):
    names: list[str]
    values: list[int]  # of each class in a mask of numbers
    colors: list[Color] | None = None  # and in one of colours


Entry = tuple[str, int | None, Color | None]


def find_class_list(image: Path, mask: Path) -> ClassList | None:
    """That of an export, which lies beside a mask or above it, up to the folder that holds both."""
    for folder in mask.absolute().parents:
        for name in _PARSERS:
            if (folder / name).is_file():
                return read_class_list(folder / name)
        if folder in image.absolute().parents:
            break
    return None


def read_class_list(path: Path) -> ClassList:
    """A labelling tool's list by its name or suffix, or else a YAML file with `classes`."""
    by_suffix = {".csv": _table_line, ".txt": _plain_line}
    if not (parse := _PARSERS.get(path.name) or by_suffix.get(path.suffix.lower())):
        described = read_description(path)
        if not (names := described.classes):
            raise ValueError(f"{path}: has no `classes`")
        if described.colors and len(described.colors) != len(names):
            raise ValueError(
                f"{path}: has {len(names)} classes, but {len(described.colors)} colors"
            )
        return ClassList(list(names), list(range(len(names))), list(described.colors or ()) or None)
    entries: list[Entry] = []
    for number, line in enumerate(map(str.strip, read_text(path, MAX_BYTES).split("\n")), 1):
        try:
            if (
                line.strip(",;")
                and not line.startswith("#")
                and (entry := parse(line, not entries))
            ):
                entries.append(entry)
        except ValueError as error:
            raise ValueError(f"{path}: line {number}: {error}") from None
    if not 0 < len(entries) <= MAX_CLASSES:
        raise ValueError(f"{path}: must name from 1 to {MAX_CLASSES} classes")
    values = [index if value is None else value for index, (_, value, _) in enumerate(entries)]
    colors = [color for _, _, color in entries if color]
    return ClassList(
        [name for name, _, _ in entries], values, colors if len(colors) == len(entries) else None
    )


def _color(channels: list[str]) -> Color:
    if len(channels) != 3 or not all(c.strip().isdecimal() and int(c) < 256 for c in channels):
        raise ValueError("a colour is red, green and blue, each from 0 to 255")
    return int(channels[0]), int(channels[1]), int(channels[2])


def _plain_line(line: str, first: bool) -> Entry | None:
    """`name:r,g,b::` as CVAT has it, `r g b name` as CamVid has it, or a name alone."""
    if found := re.fullmatch(r"(\d+)\s+(\d+)\s+(\d+)\s+(.+)", line):
        return found[4], None, _color(list(found.groups()[:3]))
    name, color, *_ = [*line.rsplit(":", 3), ""]
    if name == "__ignore__":  # labelme's first line
        return None
    return name.strip(), None, _color(color.split(",")) if color.strip() else None


def _table_line(line: str, first: bool) -> Entry | None:
    """`value, name` as Roboflow has it, or `name, r, g, b`; or a heading."""
    separator = next((mark for mark in ",;\t" if mark in line), ",")
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    cells = [cell for cell in cells if cell]
    if len(cells) == 2 and cells[0].isdecimal() and int(cells[0]) < 2**16:
        return cells[1], int(cells[0]), None
    if len(cells) == 4 and cells[1].isdecimal():
        return cells[0], None, _color(cells[1:])
    if first:
        return None
    raise ValueError("must be `value, name` or `name, red, green, blue`")


_PARSERS: dict[str, Callable[[str, bool], Entry | None]] = {
    "labelmap.txt": _plain_line,
    "label_colors.txt": _plain_line,
    "class_names.txt": _plain_line,
    "_classes.csv": _table_line,
    "class_dict.csv": _table_line,
}
