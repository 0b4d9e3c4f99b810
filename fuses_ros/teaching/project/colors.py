"""Colours for new classes, which can be told apart on top of a photograph."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ..._support.yaml_file import plain
from ...vision.render.palettes import hex_color, preset

GREENS, BLUES = ("#46d23c", "#0f7d46", "#bef03c"), ("#3c96ff", "#1e3cd2")
OTHERS = ("#c83cdc", "#ff8c1e", "#f0283c", "#ffe628", "#28dcd2", "#ffaac8", "#8c501e", "#7850f0")
# Red grass beside a green path would be misread at every glance.
EXPECTED = {
    **dict.fromkeys(("grass", "lawn", "crop", "plant", "tree", "hedge", "vegetation"), GREENS),
    **dict.fromkeys(("sky", "water", "pond", "puddle"), BLUES),
}
ALIASES = {"pedestrian": "person", "people": "person", "pavement": "sidewalk", "street": "road"}
LEAST_DISTANCE = 20  # in RGB, between a new colour and any other
GOLDEN_TURN = 0.381966  # steps of this share of a circle never come near each other again


def new_color(name: str, taken: Collection[str]) -> str:
    """#rrggbb for a class of this name, unlike those that are `taken`.

    A class of Cityscapes gets its colour there, which is the one that people know.
    """
    usual = {plain(known): (hex_code(rgb),) for known, rgb in preset("cityscapes").items()}
    words = [plain(name), *reversed(plain(name).split("_"))]  # "tall grass" is grass
    words = [ALIASES.get(w, w) for word in words for w in (word, word.removesuffix("s"))]
    expected = [color for w in words for color in (*usual.get(w, ()), *EXPECTED.get(w, ()))]
    others = np.array([hex_color(color) for color in taken]).reshape(-1, 3)
    return next(
        color
        for color in itertools.chain(expected, OTHERS, BLUES, GREENS, _spread())
        if (np.linalg.norm(others - hex_color(color), axis=1) >= LEAST_DISTANCE).all()
    )


def hex_code(rgb: Sequence[int]) -> str:
    return f"#{bytes(map(int, rgb)).hex()}"


def _spread() -> Iterator[str]:
    """Bright hues first, and then a grid so fine that 254 colours cannot be near all of it."""
    for step in range(120):
        rgb = colorsys.hsv_to_rgb(step * GOLDEN_TURN % 1, (0.5, 0.9)[step % 2], 1 - step % 3 / 5)
        yield hex_code([round(255 * channel) for channel in rgb])
    yield from map(hex_code, itertools.product(range(255, -1, -2 * LEAST_DISTANCE), repeat=3))
