"""COCO's JSON: polygons, run lengths, and the panoptic form with an image of ids for each frame."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._support.files import read_json
from ....media.paths import natural_key
from ..annotations import (
    Annotations,
    LabelledFrame,
    Region,
    Shape,
    checked_points,
    named_faults,
    size_mismatch,
    stated_shape,
)
from ..class_entries import class_color
from ..label_files import packed, read_label_image
from ..places import Places, stated_path

MAX_BYTES = 2**29
MAX_CANDIDATES = 20  # JSON files that are looked into
OTHER_TASKS = ("captions", "person_keypoints", "image_info")
_RUNS = re.compile(r"(?:[P-o]{0,6}[0-O])+")  # five bits a character, the last without its flag

Record = dict[str, Any]


def find_coco(places: Places) -> Annotations | None:
    fault = None
    files = places.set_files(".json")
    files = [
        file for file in files if file == places.labels or not file.name.startswith(OTHER_TASKS)
    ]
    for file in files[:MAX_CANDIDATES]:
        try:
            content = read_json(file, MAX_BYTES)
        except ValueError as error:
            if file == places.labels or re.search("coco|annot|instances|result", file.name):
                fault = fault or error
            continue
        if isinstance(content, dict) and {"images", "annotations"} <= content.keys():
            try:
                with named_faults(file):
                    return _read(file, content, places)
            except _NotOfTheseImages as error:
                fault = fault or ValueError(f"{file}: {error}")
    if fault:
        raise fault
    return None


class _NotOfTheseImages(Exception):
    pass


def _read(file: Path, content: Record, places: Places) -> Annotations:
    categories = sorted(content["categories"], key=lambda category: int(category["id"]))
    names = {str(category["id"]): str(category["name"]).strip() for category in categories}
    by_image, used = defaultdict(list), set()
    for annotation in content["annotations"]:
        by_image[str(annotation["image_id"])].append(annotation)
        used |= {str(part["category_id"]) for part in annotation.get("segments_info", [annotation])}
    if unknown := used - names.keys():
        raise ValueError(f"an annotation has the category {min(unknown)}, which is not listed")
    paths = places.listed_images(file, [str(image["file_name"]) for image in content["images"]])
    frames = [
        LabelledFrame(
            path,
            file,
            partial(_regions, file, by_image[str(image["id"])], names),
            stated_shape(image, "height", "width"),
        )
        for image, path in zip(content["images"], paths, strict=True)
        if path
    ]
    if not frames:
        raise _NotOfTheseImages(f"none of its {len(paths)} images is in {places.home}")
    boxes = sum(not (a.get("segmentation") or "segments_info" in a) for a in content["annotations"])
    # Roboflow lists the project's name as a category above the others.
    above = {c.get("supercategory") for c in categories if c.get("supercategory") != c["name"]}
    declared = [name for key, name in names.items() if key in used or name not in above]
    frames.sort(key=lambda frame: natural_key(frame.image))
    found = Annotations(frames, declared, {names[key] for key in used}, as_shown=False)
    for category in categories:
        with suppress(ValueError):
            found.colors[names[str(category["id"])]] = class_color(category.get("color"))
    found.note_source(file, len(paths) - len(frames), boxes, len(content["annotations"]))
    return found


def _regions(
    file: Path, annotations: list[Record], names: dict[str, str], shape: Shape
) -> Iterator[Region]:
    """Where two overlap, the smaller one shows. Under them all lie the objects with only a box."""
    from pycocotools import mask as coco

    objects = []
    for annotation in annotations:
        if "segments_info" in annotation:
            yield from _panoptic(file, annotation, names, shape)
        elif not annotation.get("segmentation"):
            left, top, width, height = (round(n) for n in annotation.get("bbox") or [0] * 4)
            box = np.zeros(shape, bool)
            box[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)] = True
            yield None, box
        elif runs := _run_lengths(annotation["segmentation"], shape):
            objects.append((names[str(annotation["category_id"])], runs))
    for name, runs in sorted(objects, key=lambda item: -int(coco.area(item[1]))):
        with warnings.catch_warnings():  # on how it hands its array to NumPy 2
            warnings.simplefilter("ignore", DeprecationWarning)
            mask = coco.decode(runs) > 0
        if mask.sum() != coco.area(runs):
            raise ValueError("an object's run lengths do not add up to its image")
        yield name, mask


def _run_lengths(segmentation: Any, shape: Shape) -> Record | None:
    """In pycocotools' compressed form. It trusts what it is given, so that is checked first."""
    from pycocotools import mask as coco

    if isinstance(segmentation, list):
        parts = segmentation if isinstance(segmentation[0], list) else [segmentation]
        polygons = [p.ravel().tolist() for p in map(checked_points, parts) if len(p) >= 3]
        return coco.merge(coco.frPyObjects(polygons, *shape)) if polygons else None
    runs, (height, width) = segmentation["counts"], segmentation.get("size", shape)
    if (height, width) != tuple(shape):
        raise ValueError(f"an object's mask is {width}x{height}, unlike its image")
    if isinstance(runs, str) and _RUNS.fullmatch(runs):
        return {"size": list(shape), "counts": runs.encode()}
    if not isinstance(runs, list) or min(runs) < 0 or sum(runs) != height * width:
        raise ValueError("an object's run lengths do not add up to its image")
    return coco.frPyObjects({"size": list(shape), "counts": runs}, *shape)


def _panoptic(
    file: Path, annotation: Record, names: dict[str, str], shape: Shape
) -> Iterator[Region]:
    """A segment's id is red + 256 green + 65536 blue, in the folder that has the file's name."""
    path = file.with_suffix("") / stated_path(annotation["file_name"])
    colors = read_label_image(path).colors()
    if colors.shape != tuple(shape):
        raise ValueError(size_mismatch(path, colors.shape, shape))
    for segment in annotation["segments_info"]:
        rgb = np.array(list(int(segment["id"]).to_bytes(3, "little")))
        yield names[str(segment["category_id"])], colors == packed(rgb)
