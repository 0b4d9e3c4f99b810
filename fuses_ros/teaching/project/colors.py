"""Colours for new classes, which can be told apart on top of a photograph."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Collection, Iterator, Sequence

from ..._support.yaml_file import plain

GREENS, BLUES = ("#46d23c", "#0f7d46", "#bef03c"), ("#3c96ff", "#1e3cd2")
OTHERS = ("#c83cdc", "#ff8c1e", "#f0283c", "#ffe628", "#28dcd2", "#ffaac8", "#8c501e", "#7850f0")
# Red grass beside a green path would be misread at every glance.
EXPECTED = {
    **dict.fromkeys(("grass", "lawn", "crop", "plant", "tree", "hedge", "vegetation"), GREENS),
    **dict.fromkeys(("sky", "water"), BLUES),
}
GOLDEN_TURN = 0.381966  # steps of this share of a circle never come near each other again


def new_color(name: str, taken: Collection[str]) -> str:
    """#rrggbb for a class of this name, and none of those that are `taken`."""
    expected = EXPECTED.get(plain(name).removesuffix("s"), EXPECTED.get(plain(name), ()))
    candidates = itertools.chain(expected, OTHERS, BLUES, GREENS, _hues())
    return next(color for color in candidates if color not in taken)


def hex_code(rgb: Sequence[int]) -> str:
    return f"#{bytes(map(int, rgb)).hex()}"


def _hues() -> Iterator[str]:
    for step in itertools.count():
        rgb = colorsys.hsv_to_rgb(step * GOLDEN_TURN % 1, (0.5, 0.9)[step % 2], 1 - step % 3 / 5)
        yield hex_code([round(255 * channel) for channel in rgb])
