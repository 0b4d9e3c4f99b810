"""Labels that name their own classes: shapes, or images with a legend for each frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.wording import counted
from ..._support.yaml_file import plain
from ...vision.network.description import MAX_CLASSES, numbered_classes
from ...vision.render.palettes import Color
from .class_files import ClassList
from .label_files import LARGEST_VALUE
from .numbering import histogram

MAX_FILE_BYTES = 2**27  # of one frame's labels, which may hold its image too
MAX_COORDINATE = 2**15
BACKGROUND_NAMES = ("background", "bg")
UNCOVERED, NO_SHAPE = LARGEST_VALUE - 1, "no shape"  # its value and its name

Shape = tuple[int, ...]  # height and width
Region = tuple[str | None, np.ndarray]  # a class, or None for unknown ones; and a bool image


class LabelledFrame(NamedTuple):
    image: Path
    labels: Path
    regions: Callable[[Shape], Iterable[Region]]  # at that size; each lies over those before it
    shape: Shape | None = None  # for which they were drawn, if their file says
    embedded: Callable[[], np.ndarray] | None = None  # the BGR image, if it has no file of its own


@dataclass
class Annotations:
    """What one tool saved of a set.

    Attributes:
        declared: The classes in the tool's own order, if it keeps a list.
        used: The classes that some frame has.
        as_shown: Whether the tool is known to turn a photo as its EXIF data says.
        is_order_assumed: Whether its classes are only numbered, and no file of its own names them.
    """

    frames: list[LabelledFrame]
    declared: list[str]
    used: set[str]
    colors: dict[str, Color] = field(default_factory=dict)
    as_shown: bool = True
    notes: list[str] = field(default_factory=list)
    is_order_assumed: bool = False

    def note_source(self, file: Path, missing_images: int, boxes: int, objects: int) -> None:
        """For a set in one file. One whose objects are all boxes is refused."""
        if boxes and boxes == objects:
            raise ValueError("holds only boxes; export the labels for segmentation")
        self.notes.append(f"the labels are those of {file.name}")
        if missing_images:
            left = counted(missing_images, "image")
            self.notes.append(f"left out {left} that it lists and that are not there")
        if boxes:
            self.notes.append(
                f"{counted(boxes, 'object')} with only a box: its pixels are not used"
            )

    def class_list(self, given: ClassList | None, wanted: Sequence[str]) -> ClassList:
        """Its classes, or the `given` ones. `wanted` are a model's, whose background is added."""
        known = {plain(name) for name in (*self.used, *wanted)}
        numbered = tuple(wanted) == numbered_classes(len(wanted)) or "class_0" in wanted
        names = [name for name in self.declared if numbered or plain(name) in known]
        names += sorted(
            self.used, key=lambda name: (not is_background(name), name.casefold(), name)
        )
        colors = {plain(name): color for name, color in self.colors.items()}
        if given:
            names = given.names
            colors |= dict(zip(map(plain, names), given.colors or (), strict=False))
        spellings: dict[str, str] = {}
        for name in names:
            spellings.setdefault(_key(name), name)
        if background := next(filter(is_background, wanted), None):
            first = {} if "background" in spellings else {"background": ""}
            spellings = first | spellings | {"background": background}
        names = list(spellings.values())
        if not 0 < len(names) <= MAX_CLASSES:
            count = (
                f"{len(names)} classes, past the limit of {MAX_CLASSES}" if names else "no shapes"
            )
            raise ValueError(f"{self.frames[0].labels.parent}: its labels have {count}")
        found = [colors.get(plain(n), (0, 0, 0) if is_background(n) else None) for n in names]
        whole = [color for color in found if color]
        has_colors = bool(colors) and len(whole) == len(names)
        return ClassList(names, list(range(len(names))), whole if has_colors else None)


class Painter:
    """Paints the frames of `Annotations` as class numbers, and counts the pixels of no class."""

    def __init__(self, annotations: Annotations, names: Sequence[str]):
        self.frames = {frame.image: frame for frame in annotations.frames}
        self.as_shown, self._names = annotations.as_shown, list(names)
        self._values = {_key(name): value for value, name in enumerate(names)}
        self._seen: dict[Path, Counter[int]] = {}

    def knows(self, name: str) -> bool:
        return _key(name) in self._values

    def paint(self, image: Path, shape: Shape) -> np.ndarray:
        """uint16 class numbers, with `LARGEST_VALUE` for none. `shape` is the image's.

        What no region covers is the background, if that is a class.
        """
        frame = self.frames[image]
        if frame.shape and sorted(frame.shape) != sorted(shape):
            raise ValueError(size_mismatch(frame.labels, frame.shape, shape))
        labels = np.full(frame.shape or shape, self._values.get("background", UNCOVERED), np.uint16)
        with named_faults(frame.labels):
            for name, mask in frame.regions(labels.shape):
                labels[mask] = self._values.get(_key(name or ""), LARGEST_VALUE)
        self._seen[image] = histogram(labels)
        labels[labels == UNCOVERED] = LARGEST_VALUE
        return labels

    def ignored(self, is_scored: np.ndarray) -> dict[str, float]:
        """As `Numbering.ignored`, by name."""
        seen = sum(self._seen.values(), Counter[int]())
        names = {UNCOVERED: NO_SHAPE, LARGEST_VALUE: "no class", **dict(enumerate(self._names))}
        return {
            names[value]: 100 * pixels / seen.total()
            for value, pixels in seen.most_common()
            if not is_scored[value]
        }


def is_background(name: str) -> bool:
    return plain(name) in BACKGROUND_NAMES


def size_mismatch(labels: Path, shape: Shape, image: Shape) -> str:
    return f"{labels}: is {shape[1]}x{shape[0]}, but its image is {image[1]}x{image[0]}"


def checked_points(numbers: object) -> np.ndarray:
    """(points, 2) as x and y, from pairs or from one flat list."""
    points = np.array(numbers, float)
    if points.size % 2 or not (np.abs(points) <= MAX_COORDINATE).all():
        raise ValueError(f"a shape's points must be pairs of numbers, within {MAX_COORDINATE}")
    return points.reshape(-1, 2)


def stated_shape(record: Mapping[str, object], height: str, width: str) -> Shape | None:
    sides = record.get(height), record.get(width)
    return tuple(int(float(str(side))) for side in sides) if all(sides) else None


@contextmanager
def named_faults(path: Path) -> Iterator[None]:
    """Name the file whose structure is not what its tool writes."""
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{path}: an entry has no {error}") from None
    except (TypeError, AttributeError, IndexError, OverflowError) as error:
        raise ValueError(f"{path}: an entry is not as its tool writes it ({error})") from None
    except ValueError as error:
        if str(error).startswith(str(path.parent)):
            raise
        raise ValueError(f"{path}: {error}") from None


def _key(name: str) -> str:
    return "background" if is_background(name) else plain(name)
