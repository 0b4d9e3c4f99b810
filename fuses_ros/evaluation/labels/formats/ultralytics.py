"""Ultralytics' polygons: for each image a text file, with a line for each object.

A line has the class's number, and then each corner's x and y as shares of the image's size.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...._support.files import read_text
from ...._support.wording import counted
from ...._support.yaml_file import read_mapping
from ....media.paths import IMAGE_SUFFIXES, entries
from ..annotations import MAX_FILE_BYTES, Annotations, LabelledFrame, Region, Shape, named_faults
from ..class_entries import class_value
from ..class_files import likely_class_lists
from ..class_trees import entries_of_tree
from ..places import Places, files_below, stated_path

MARGIN = 0.5  # of the image's size, by which a corner may lie outside it

Names = dict[int, str]


def find_ultralytics(places: Places, class_names: list[str]) -> Annotations | None:
    file, config = _configuration(places)
    images = _listed_images(file, config, places) if file and file.parent == places.folder else []
    images = images or entries(places.home, IMAGE_SUFFIXES) or files_below(places.home)
    if not (paths := _label_files(images, places)):
        return None
    if "kpt_shape" in config:
        raise ValueError(f"{file}: is of a set of poses, which has no outlines")
    listed: Names = {}
    notes = []
    if file:
        with named_faults(file):
            named = entries_of_tree({"names": config["names"]})
        listed = {n if e.value is None else e.value: e.name for n, e in enumerate(named)}
    elif found := next(likely_class_lists(images[0], paths[0]), None):
        listed = dict(zip(found.values, found.names, strict=True))
        notes.append(found.note)
    objects = [(n, len(p) == 2, path) for path in paths for n, p in _objects(path)]
    count = max((number for number, _, _ in objects), default=0) + 1
    names = listed or dict(enumerate(class_names or (f"class_{n}" for n in range(count))))
    for number, _, path in objects:
        if number not in names:
            raise ValueError(f"{path}: has the class {number}, but only {len(names)} are named")
    if (boxes := sum(is_box for _, is_box, _ in objects)) and boxes == len(objects):
        raise ValueError(f"{paths[0].parent}: holds only boxes; export the labels for segmentation")
    frames = [
        LabelledFrame(image, path, partial(_regions, path, names))
        for image, path in zip(images, paths, strict=True)
    ]
    result = Annotations(
        frames, list(names.values()), {names[n] for n, _, _ in objects}, notes=notes
    )
    result.is_order_assumed = not listed
    if missing := sum(not path.is_file() for path in paths):
        notes.append(f"{counted(missing, 'image')} without a label file: taken to be empty")
    if boxes:
        notes.append(f"{counted(boxes, 'object')} with only a box: its pixels are not used")
    return result


def _configuration(places: Places) -> tuple[Path | None, dict[str, Any]]:
    """The set's YAML file, whatever it is called."""
    files = [file for root in places.roots() for file in entries(root, (".yaml", ".yml"))]
    if places.labels and places.labels.suffix.lower() in (".yaml", ".yml"):
        files = [places.labels]
    for file in files:
        try:
            config = {key.casefold(): value for key, value in read_mapping(file).items()}
        except ValueError:
            if file.stem in ("data", "dataset") or file == places.labels:
                raise
            continue
        if isinstance(config.get("names"), list | dict):
            return file, config
    return None, {}


def _listed_images(file: Path, config: dict[str, Any], places: Places) -> list[Path]:
    """Those of the first split that is there. Its entry has folders, or files that list images."""
    root = file.parent / stated_path(str(config.get("path", "")))
    for split in filter(config.get, places.splits):
        images: list[Path] = []
        for entry in config[split] if isinstance(config[split], list) else [config[split]]:
            # Roboflow's paths begin with a `../` that leads nowhere.
            path = stated_path(str(entry))
            near = file.parent / path.as_posix().removeprefix("../")
            if place := next(filter(Path.exists, (near, root / path)), None):
                images += files_below(place) if place.is_dir() else _images_in_list(place)
        if images:
            return images
    return []


def _images_in_list(listing: Path) -> list[Path]:
    lines = filter(None, map(str.strip, read_text(listing, MAX_FILE_BYTES).split("\n")))
    paths = (Path(os.path.normpath(listing.parent / stated_path(line))) for line in lines)
    return list(filter(Path.is_file, paths))


def _label_files(images: list[Path], places: Places) -> list[Path]:
    """Each image's, in the first place that has any. One that is not there stands for no object."""

    def mirrored(image: Path) -> Path:
        return Path("/labels/".join(image.as_posix().rsplit("/images/", 1))).with_suffix(".txt")

    options = [[folder / f"{i.stem}.txt" for i in images] for folder in places.label_folders()]
    if not (places.labels and places.labels.is_dir()):
        options.insert(0, list(map(mirrored, images)))
    return next((paths for paths in options if any(map(_is_of_numbers, paths))), [])


def _is_of_numbers(path: Path) -> bool:
    """A text file beside an image may also be its caption."""
    with suppress(ValueError):
        words = read_text(path, MAX_FILE_BYTES).replace(",", " ").split(maxsplit=1)
        return not words or float(words[0]).is_integer()
    return False


def _objects(path: Path) -> Iterator[tuple[int, np.ndarray]]:
    """Each one's class and points, (n, 2). A box has two: its centre and its size."""
    text = read_text(path, MAX_FILE_BYTES) if path.is_file() else ""
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.split()) or words[0].startswith("#"):
            continue
        try:
            label, values = class_value(words[0]), np.array(words[1:], float)
            if len(values) < 4 or label < 0:
                raise ValueError("is not a class with the corners of a polygon")
            if not (np.abs(values - 0.5) <= 0.5 + MARGIN).all():
                raise ValueError("its coordinates must be shares of the image's size, from 0 to 1")
        except ValueError as error:
            raise ValueError(f"{path}: line {number}: {error}") from None
        # A prediction that was saved with `save_conf` ends in its confidence.
        yield label, values[: len(values) // 2 * 2].reshape(-1, 2)


def _regions(path: Path, names: Names, shape: Shape) -> Iterator[Region]:
    """As Ultralytics paints them: corners cut down to whole pixels, and smaller objects on top."""
    polygons = []
    for label, points in _objects(path):
        name: str | None = names[label]
        if len(points) == 2:
            name, points = None, points[0] + points[1] / 2 * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        pixels = points.astype(np.float32) * np.array(shape[::-1], np.float32)
        polygons.append((name, pixels.astype(np.int32)))
    polygons.sort(key=lambda item: (item[0] is not None, -cv2.contourArea(item[1])))
    for name, corners in polygons:
        yield name, cv2.fillPoly(np.zeros(shape, np.uint8), [corners], (1,)) > 0
