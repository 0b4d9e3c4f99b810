"""Class names and RGB colours of the common data sets."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from ..._support.yaml_file import read_mapping

Color = tuple[int, int, int]
PALETTES = ("cityscapes", "camvid", "voc", "ade20k")


@functools.cache
def preset(name: str) -> dict[str, Color]:
    """Colours by class name, in label order."""
    return {label: hex_color(code) for label, code in _tables()[name].items()}


@functools.cache
def _tables() -> dict[str, dict[str, str]]:
    return read_mapping(Path(__file__).with_name("palettes.yaml"))


def hex_color(code: str) -> Color:
    red, green, blue = bytes.fromhex(code.removeprefix("#"))
    return red, green, blue


def default_colors(classes: tuple[str, ...]) -> np.ndarray:
    """The colours of the preset that knows most of these names, and distinct ones for the rest."""
    names = [name.casefold() for name in classes]
    known = max(map(preset, PALETTES), key=lambda table: sum(name in table for name in names))
    taken = {known[name] for name in names if name in known}
    spare = (color for color in map(_bit_color, range(2**24)) if color not in taken)
    return np.array([known.get(name) or next(spare) for name in names], np.uint8)


def numbered_colors(count: int) -> np.ndarray:
    """RGB by label value, as PASCAL VOC and labelme draw any classes."""
    return np.array([_bit_color(index) for index in range(count)], np.uint8)


def _bit_color(index: int) -> Color:
    """PASCAL VOC's scheme: the index's bits are dealt to the channels, from their top bits down."""
    red, green, blue = (
        sum((index >> (3 * bit + channel) & 1) << (7 - bit) for bit in range(8))
        for channel in range(3)
    )
    return red, green, blue
