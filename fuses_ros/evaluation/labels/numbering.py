"""From what a label file holds to class numbers, and whether that numbering can be right."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..tables import first_few
from .label_files import COLOR, LARGEST_VALUE, LabelImage, packed, read_label_image, value_name

SURVEYED_FILES = 100  # files, spread over the set, that decide how all are read
VOID_VALUES = (255, LARGEST_VALUE)
VOID_COLORS = (COLOR, COLOR + 0xFFFFFF, COLOR + 0xE0E0C0)  # black, white and VOC's borders
STRAY_SHARE = 0.02  # the share of the pixels that may have several values of no class
VOID_SHARE = 0.25  # the share that may have one such value
SOFT_EDGE_LEVELS = 8  # more grey levels than this in a mask of two classes are a blurred edge
SPARSE_SHARE = 0.9  # of the pixels: with more of 255, the rest are clicks or strokes
CHANNELS = {"red": 16, "green": 8, "blue": 0}  # by their shift in 0xRRGGBB
DARK = 64  # a colour that has one channel, and less than this in it, is a number
LAST_CARLA_TAG = 29
NAMED = 8  # values in a message
UNDRAWN_SHARE = 0.5  # of the pixels: with more of 0, that may be where nothing is drawn
# The label id of each of Cityscapes' nineteen scored classes. Its other ids are not scored.
CITYSCAPES_IDS = (7, 8, 11, 12, 13, 17, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 31, 32, 33)
CITYSCAPES_ID_COUNT = 45  # with those that KITTI-360 adds

Histogram = Counter[int]  # pixels by their number, or by `COLOR` + 0xRRGGBB


def survey(
    paths: Sequence[Path], largest: int, most: int = SURVEYED_FILES
) -> tuple[Histogram | None, Histogram]:
    """The numbers and the colours of a sample of the files. None if any has colours alone."""
    numbers: Histogram | None = Counter()
    colors: Histogram = Counter()
    for index in np.unique(np.linspace(0, len(paths) - 1, most).round().astype(int)):
        image = read_label_image(paths[index], largest)
        if image.numbers is None:
            numbers = None
            colors += histogram(image.colors())
            continue
        found = histogram(image.numbers)
        numbers = None if numbers is None else numbers + found
        shown = image._replace(numbers=np.array(list(found), np.uint16)).colors()
        for color, pixels in zip(shown.tolist(), found.values(), strict=True):
            colors[color] += pixels
    return numbers, colors


def histogram(values: np.ndarray) -> Histogram:
    flat = values.ravel()
    starts = np.flatnonzero(
        np.concatenate([[True], flat[1:] != flat[:-1]])
    )  # of runs, which are few
    found, which = np.unique(flat[starts], return_inverse=True)
    counts = np.bincount(which, np.diff(starts, append=len(flat))).astype(np.int64)
    return Counter(dict(zip(found.tolist(), counts.tolist(), strict=True)))


def number_channel(colors: Histogram, known: Collection[int], largest: int) -> str | None:
    """The channel of these colours that holds class numbers, if they are not `known` as colours.

    CARLA has them in the red one, and nothing in the others or else the ids of objects.
    """
    drawn = Counter({color: n for color, n in colors.items() if color not in VOID_COLORS})
    if not drawn or _share(drawn, known) > 0.5:
        return None
    levels = {channel: in_channel(drawn, channel) for channel in CHANNELS}
    used = [channel for channel in CHANNELS if any(levels[channel])]
    if len(used) == 1:
        return used[0] if min(levels[used[0]]) <= max(largest, DARK) else None
    return "red" if len(levels["red"]) > 2 and max(levels["red"]) <= LAST_CARLA_TAG else None


def in_channel(colors: Histogram, channel: str) -> Histogram:
    numbers: Histogram = Counter()
    for color, pixels in colors.items():
        numbers[color >> CHANNELS[channel] & 0xFF] += pixels
    return numbers


def is_sparse(numbers: Histogram) -> bool:
    return _share(numbers, VOID_VALUES) > SPARSE_SHARE


def are_cityscapes_ids(numbers: Histogram) -> bool:
    """Whether they fit its label ids, and cannot be its train ids, which end at 18 or 19."""
    used = numbers.keys() - VOID_VALUES
    in_range = len(CITYSCAPES_IDS) < max(used, default=0) < CITYSCAPES_ID_COUNT
    return in_range and _share(numbers, (*CITYSCAPES_IDS, *VOID_VALUES)) > 0.6


def black_and_white(numbers: Histogram) -> dict[int, int] | None:
    """0 or 1 for each value, if they are those two. The greys of a soft edge go to the nearer."""
    white = max(numbers)
    soft = len(numbers) > SOFT_EDGE_LEVELS and 240 < white <= 255
    if soft and _share(numbers, range(32, 224)) < 0.1 and any(128 <= n < white for n in numbers):
        return {grey: grey // 128 for grey in range(256)}
    return {0: 0, white: 1} if white in VOID_VALUES and set(numbers) <= {0, white} else None


class Numbering:
    """Reads label files as class numbers, and counts the values that stand for no class.

    Attributes:
        note: How the files are read, if that is not as their plain numbers.
        channel: The colour channel that holds the numbers, if one does.
        sample: The pixels of each value, in the files that `adapt` looked at.
    """

    def __init__(self, values: Sequence[int], void: Collection[int] = ()):
        """`values` is the number of each class, and `void` those that are known to have none."""
        self._values, self._void, self.note = list(values), {*void, *VOID_VALUES}, ""
        self._table = {value: value for value in values}  # by what a file holds
        self._by_color, self.sample = False, Counter[int]()
        self.channel: str | None = None
        self._ignored_by_user: set[int] = set()
        self._seen: dict[Path, Histogram] = {}

    def adapt(
        self,
        paths: Sequence[Path],
        palettes: Sequence[Any],
        explicit: bool,
        ignore: Collection[int] = (),
        channel: str | None = None,
        clicks: bool = False,
    ) -> None:
        """Find out from the files whether they hold numbers, black and white, or colours.

        `palettes` may each be the classes' colours. The first is certain if `explicit` is set.
        `channel` holds the numbers, should the files have colours. With `clicks`, 255 on nearly all
        pixels is unlabelled, and never the white of a class.
        """
        numbers, colors = survey(paths, max(self._values))
        self._void, self._ignored_by_user = self._void | set(ignore), set(ignore)
        tables = [
            dict(zip(packed(np.array(palette)).tolist(), self._values, strict=False))
            for palette in palettes
        ]
        table = max(tables[:1] if explicit else tables, key=lambda t: _share(colors, t))
        # The indices of a palette image are arbitrary if an optimiser has been at it.
        fits = _share(colors, {*table, *VOID_COLORS}) > 1 - STRAY_SHARE
        drawn = set(colors) - set(VOID_COLORS)
        in_palette = (
            explicit and fits and (drawn <= set(table) if drawn else set(colors) <= set(table))
        )
        if numbers is None:
            # One colour on black is the second of two classes, however dark it is.
            found = number_channel(colors, table, max(self._values))
            self.channel = channel or (None if len(self._values) == 2 > len(drawn) else found)
        if self.channel:
            numbers, in_palette = in_channel(colors, self.channel), False
            self.note = f"the labels are read from their {self.channel} channel"
        if numbers and clicks and is_sparse(numbers):
            self.sample = numbers
        elif numbers is None or (in_palette and set(colors) != {COLOR}):
            self._by_color, self.sample, self._table = True, colors, table
            self._void |= set(VOID_COLORS)
            self.note = "the labels are read by their colours"
            if len(self._values) == 2 and not fits and len(drawn) == 1:
                self._table = {COLOR: self._values[0], drawn.pop(): self._values[1]}
        else:
            self.sample = numbers
            self._adapt_to_two_classes(numbers, ignore)
        self._table = {held: value for held, value in self._table.items() if held not in ignore}

    def read(self, path: Path) -> np.ndarray:
        """uint16 class numbers, with `LARGEST_VALUE` for any value of no class."""
        held = self._pixel_values(read_label_image(path, max(self._values)), path)
        self._seen[path] = found = histogram(held)
        keys = np.array(list(found))
        numbers = np.array([self._table.get(key, LARGEST_VALUE) for key in found], np.uint16)
        return numbers[np.searchsorted(keys, held)]

    def ignored(self, is_scored: np.ndarray) -> dict[str, float]:
        """The values read so far that are not scored, with their percent of the pixels.

        `is_scored` has a bool for each class number.
        """
        seen = sum(self._seen.values(), Counter[int]())
        return {
            value_name(value): 100 * pixels / seen.total()
            for value, pixels in seen.most_common()
            if not is_scored[self._table.get(value, LARGEST_VALUE)]
        }

    def check(self) -> str:
        """What is wrong with the numbering, by the files read so far and the sample; or nothing."""
        seen = sum(self._seen.values(), self.sample)
        stray = Counter(
            {v: n for v, n in seen.items() if v not in self._table and v not in self._void}
        )
        known, first = set(seen) & set(self._table), min(self._values)
        after_last, share = max(self._values) + 1, stray.total() / seen.total()
        classes = f"the {len(self._values)} classes"
        if self._by_color and (share > STRAY_SHARE or not known):
            return (
                f"{_listed(stray or seen, seen)} are not the colours of {classes}; give --classes "
                "a YAML file with their `classes` and `colors`"
            )
        is_suspect = share > STRAY_SHARE or len(self._values) == len(CITYSCAPES_IDS)
        if stray and is_suspect and are_cityscapes_ids(seen):
            return (
                f"{_listed(stray, seen)} stand for none of {classes}; give --classes "
                "cityscapes-ids if they are Cityscapes' label ids, as KITTI's are, or else a file"
            )
        if after_last in stray and first not in seen:
            return (
                f"{_listed([after_last], seen)} is past the last of {classes} and {first} never "
                f"occurs, so they seem to count from {first + 1}; give --first-label {first + 1}"
            )
        white_is_void = 255 in self._ignored_by_user or is_sparse(seen)
        if set(seen) == {0, 255} and known == {0} and not white_is_void:
            return (
                f"they hold only 0 and {_listed([255], seen)}, as masks of two classes do, but "
                f"there are {len(self._values)}; give those two with --classes, or --ignore 255"
            )
        lone = len(stray) == 1 and (after_last in stray or len(known) > 1)
        if not known or (not self._by_color and share > (VOID_SHARE if lone else STRAY_SHARE)):
            return (
                f"{_listed(stray or seen, seen)} stand for none of {classes}; say what the values "
                "mean with --classes or --first-label, or give --ignore those that mean nothing"
            )
        return ""

    def is_mostly_0(self) -> bool:
        """Whether that covers most pixels of the sample, beside at least two other values."""
        others = self.sample.keys() - {0} - self._void
        return len(others) > 1 and _share(self.sample, [0]) > UNDRAWN_SHARE

    def counts_one_past_the_last(self) -> bool:
        return max(self._values) + 1 in self.sample.keys() - self._void

    def _pixel_values(self, image: LabelImage, path: Path) -> np.ndarray:
        if self._by_color:
            return image.colors()
        if self.channel:
            return image.colors() >> CHANNELS[self.channel] & 0xFF
        if image.numbers is None:
            raise ValueError(f"{path}: holds colours, where the other labels hold class numbers")
        return image.numbers

    def _adapt_to_two_classes(self, numbers: Histogram, ignore: Collection[int]) -> None:
        table = black_and_white(numbers)
        if self._values == [0, 1] and table and max(numbers) not in ignore:
            self._table = table
            self.note = "the labels are black and white: white is read as the second class"


def shifted_by_one(confusion: np.ndarray) -> int:
    """1 or -1 if the network agrees far better with labels that count from so much higher; else 0.

    `confusion` is pixels by true class and predicted class.
    """
    square = confusion[:, : len(confusion)]
    for shift in (1, -1):
        hits = np.diagonal(square, -shift)
        classes = np.count_nonzero(hits > 0.5 * square.sum(1)[max(shift, 0) :][: len(hits)])
        if classes >= 2 and hits.sum() > max(0.5 * confusion.sum(), 4 * np.trace(square)):
            return shift
    return 0


def _share(pixels: Mapping[int, int], among: Collection[int]) -> float:
    return sum(count for value, count in pixels.items() if value in among) / sum(pixels.values())


def _listed(values: Collection[int], seen: Histogram) -> str:
    commonest = sorted(values, key=lambda value: -seen[value])
    whole = seen.total()
    return first_few([f"{value_name(v)} ({100 * seen[v] / whole:.3g} %)" for v in commonest], NAMED)
