"""CVAT's own `annotations.xml`, "for images" or "for video"."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import cv2
import numpy as np

from ...._support.files import read_text
from ..annotations import (
    Annotations,
    LabelledFrame,
    Region,
    Shape,
    checked_points,
    named_faults,
    stated_shape,
)
from ..class_entries import class_color
from ..places import Places, split_of
from .drawing import drawn

MAX_BYTES = 2**28
SNIFFED_BYTES = 2**12
# By CVAT's name for a shape, labelme's. Tags, cuboids and skeletons outline nothing.
KINDS = {"polygon": "polygon", "polyline": "linestrip", "points": "points"}
SHAPES = (*KINDS, "mask", "ellipse", "box")


def find_cvat(places: Places) -> Annotations | None:
    if not (file := next(filter(_is_cvat, places.set_files(".xml")), None)):
        return None
    if "<!ENTITY" in (text := read_text(file, MAX_BYTES)):
        raise ValueError(f"{file}: declares entities, as CVAT never does")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"{file}: is not XML ({error})") from None
    with named_faults(file):
        return _read(file, root, places)


def _is_cvat(file: Path) -> bool:
    with suppress(OSError), file.open("rb") as stream:
        return b"<annotations>" in stream.read(SNIFFED_BYTES).replace(b"\0", b"")  # of UTF-16
    return False


def _read(file: Path, root: Element, places: Places) -> Annotations:
    images = _of_one_subset([*root.iter("image")] or _frames_of_tracks(root), places)
    paths = places.listed_images(file, [image.attrib["name"] for image in images])
    frames = [
        LabelledFrame(
            path, file, partial(_regions, image), stated_shape(image.attrib, "height", "width")
        )
        for image, path in zip(images, paths, strict=True)
        if path
    ]
    if not frames:
        raise ValueError(
            f"none of its {len(paths)} images is in {places.home}; export it with its images"
        )
    shapes = [shape for image in images for shape in image if shape.tag in SHAPES]
    labels = {(e.findtext("name") or "").strip(): e for e in root.iterfind("meta//labels/label")}
    found = Annotations(frames, list(labels), {shape.attrib["label"].strip() for shape in shapes})
    for name, label in labels.items():
        with suppress(ValueError):
            found.colors[name] = class_color(label.findtext("color"))
    boxes = sum(shape.tag == "box" for shape in shapes)
    found.note_source(file, len(paths) - len(frames), boxes, len(shapes))
    return found


def _frames_of_tracks(root: Element) -> list[Element]:
    """As the export for images has them. A track lists its shape in each frame that it is in."""
    size = {side: root.findtext(f"meta//original_size/{side}", "") for side in ("width", "height")}
    frames: dict[tuple[str, int], Element] = {}
    for track in root.iter("track"):
        for shape in (shape for shape in track if shape.get("outside") != "1"):
            subset, number = track.get("subset", ""), int(shape.attrib["frame"])
            shape.set("label", track.attrib["label"])
            image = Element("image", size, name=f"frame_{number:06}", subset=subset)
            frames.setdefault((subset, number), image).append(shape)
    return [frames[key] for key in sorted(frames)]


def _of_one_subset(images: list[Element], places: Places) -> list[Element]:
    """A project's export has all its subsets in one file, and a folder of images for each."""
    subsets = defaultdict(list)
    for image in images:
        subsets[image.get("subset", "").casefold()].append(image)
    by_split = {split_of(name): found for name, found in subsets.items() if split_of(name)}
    home = places.home.name.casefold()
    if home in subsets or split_of(home) in by_split:
        return subsets.get(home) or by_split[split_of(home)]
    for image in images:
        if len(subsets) > 1:
            image.set("name", f"{image.get('subset')}/{image.attrib['name']}")
    return images


def _regions(image: Element, size: Shape) -> Iterator[Region]:
    """By their layers. Under them all lie the objects with only a box."""
    shapes = (shape for shape in image if shape.tag in SHAPES)
    for shape in sorted(shapes, key=lambda s: (s.tag != "box", int(s.get("z_order", 0)))):
        name = None if shape.tag == "box" else shape.attrib["label"].strip()
        yield name, _brushed(shape, size) if shape.tag == "mask" else _outlined(shape, size)


def _outlined(shape: Element, size: Shape) -> np.ndarray:
    if shape.tag in KINDS:
        points = checked_points(re.split("[;,]", shape.attrib["points"].strip("; ")))
        return drawn(KINDS[shape.tag], points, size)
    keys = ("xtl", "ytl", "xbr", "ybr") if shape.tag == "box" else ("cx", "cy", "rx", "ry")
    first, second = checked_points([shape.attrib[key] for key in keys])
    degrees = float(shape.get("rotation", 0))
    if shape.tag == "box":
        corners = cv2.boxPoints((tuple((first + second) / 2), tuple(second - first), degrees))
        return drawn("polygon", corners, size)
    turns, tilt = np.linspace(0, 2 * np.pi, 180), np.exp(1j * np.radians(degrees))
    rim = tilt * (second[0] * np.cos(turns) + 1j * second[1] * np.sin(turns))
    return drawn("polygon", first + np.column_stack([rim.real, rim.imag]), size)


def _brushed(shape: Element, size: Shape) -> np.ndarray:
    """The run lengths go row by row through the mask's box, and begin with pixels outside it."""
    left, top, width, height = (
        round(float(shape.attrib[k])) for k in ("left", "top", "width", "height")
    )
    runs = np.array(shape.attrib["rle"].split(","), np.int64)
    if runs.min() < 0 or not 0 < runs.sum() == width * height <= 4 * size[0] * size[1]:
        raise ValueError("a mask's run lengths do not add up to its box")
    inside = np.repeat(np.arange(len(runs), dtype=np.uint8) % 2, runs).reshape(height, width)
    shift = np.array([[1.0, 0, left], [0, 1, top]])
    return cv2.warpAffine(inside, shift, (size[1], size[0]), flags=cv2.INTER_NEAREST) > 0
