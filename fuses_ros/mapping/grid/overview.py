"""A picture of a map for people: its classes, the robot's track, a legend and a scale."""

from __future__ import annotations

import cv2
import numpy as np

from ..._support.wording import counted
from .classes import LETHAL
from .snapshot import UNNAMED, Snapshot
from .tiles import CLASS_BITS, STANDS

PAPER, INK, TRACK = (240, 236, 232), (40, 30, 30), (255, 255, 255)  # BGR
SIDE, MARGIN, LEGEND_WIDTH, LINE = 1100, 20, 260, 24  # pixels
MAX_ENTRIES = 20


def overview(snapshot: Snapshot) -> np.ndarray:
    """BGR, with x to the right and y up."""
    zoom = min(SIDE / max(snapshot.states.shape), 12)
    height, width = (max(round(side * zoom), 1) for side in snapshot.states.shape)
    entries = _legend(snapshot)
    size = max(height + 3 * MARGIN + LINE, LINE * (len(entries) + 2)), max(width, 200) + 2 * MARGIN
    page = np.full((size[0], size[1] + LEGEND_WIDTH, 3), PAPER, np.uint8)
    page[MARGIN : MARGIN + height, MARGIN : MARGIN + width] = picture(snapshot, (width, height))
    for line, (text, color) in enumerate(entries):
        x, y = size[1], MARGIN + line * LINE
        cv2.rectangle(page, (x, y), (x + 16, y + 16), color, cv2.FILLED)
        cv2.rectangle(page, (x, y), (x + 16, y + 16), INK)
        _write(page, text, x + 24, y + 13)
    draw_scale(page, zoom / snapshot.resolution, max(width, 200), MARGIN, height + 2 * MARGIN + 8)
    return page


def picture(snapshot: Snapshot, size: tuple[int, int]) -> np.ndarray:
    """The cells and the track at this width and height. What stands is never too small to see."""
    palette = np.full((CLASS_BITS + 1, 3), PAPER, np.uint8)
    palette[1 : len(snapshot.colors) + 1] = snapshot.colors[:, ::-1]
    states: np.ndarray = cv2.resize(snapshot.states, size, interpolation=cv2.INTER_NEAREST)
    zoom = np.divide(size, snapshot.states.shape[::-1])
    if zoom.min() < 1:
        rows, columns = np.nonzero(snapshot.states >= STANDS)
        states[(rows * zoom[1]).astype(int), (columns * zoom[0]).astype(int)] = snapshot.states[
            rows, columns
        ]
    image = palette[states & CLASS_BITS]
    image[states == STANDS] = UNNAMED
    outline = cv2.dilate((states >= STANDS).view(np.uint8), np.ones((3, 3), np.uint8))
    image[(outline > 0) & (states < STANDS)] = INK
    if len(snapshot.track):
        track = np.rint((snapshot.track - snapshot.origin) / snapshot.resolution * zoom).astype(
            np.int32
        )
        for color, thickness in (INK, 4), (TRACK, 2):
            cv2.polylines(image, [track], False, color, thickness, cv2.LINE_AA)
            cv2.circle(image, track[-1].tolist(), thickness + 3, color, cv2.FILLED, cv2.LINE_AA)
    return np.ascontiguousarray(image[::-1])


def draw_scale(page: np.ndarray, per_metre: float, room: int, x: int, y: int) -> None:
    """A bar of a round length that takes up to a third of `room` pixels."""
    lengths = [digit * 10.0**power for power in range(-2, 5) for digit in (1, 2, 5)]
    metres = max((m for m in lengths if m * per_metre <= room / 3), default=lengths[0])
    end = x + round(metres * per_metre)
    cv2.polylines(page, [np.array([(x, y - 6), (x, y), (end, y), (end, y - 6)])], False, INK, 2)
    _write(page, f"{metres:g} m", end + 8, y + 2)


def _legend(snapshot: Snapshot) -> list[tuple[str, tuple[int, ...]]]:
    """The classes in the map, the commonest first."""
    areas = np.bincount(
        (snapshot.states & CLASS_BITS).ravel(), minlength=len(snapshot.classes) + 1
    )[1:]
    present, entries = [n for n in np.argsort(-areas) if areas[n]], []
    for number in present[:MAX_ENTRIES]:
        cost = snapshot.state_costs[number + 1]
        text = f"{snapshot.classes[number][:18]}: {'lethal' if cost == LETHAL else f'cost {cost}'}"
        entries.append((text, tuple(snapshot.colors[number, ::-1].tolist())))
    if more := len(present) - len(entries):
        entries.append((f"and {counted(more, 'other')}", PAPER))
    return [
        *entries,
        ("outlined: it stands", INK),
        ("not seen", PAPER),
        ("the robot's track", TRACK),
    ]


def _write(page: np.ndarray, text: str, x: int, y: int) -> None:
    cv2.putText(page, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5, INK, 1, cv2.LINE_AA)
