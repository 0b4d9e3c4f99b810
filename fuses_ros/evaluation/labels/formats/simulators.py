"""Label images that come with a legend for each frame: Isaac Sim's and Unity Perception's."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._support.files import read_json
from ....media.paths import IMAGE_SUFFIXES, entries
from ..annotations import (
    MAX_FILE_BYTES,
    Annotations,
    LabelledFrame,
    Region,
    Shape,
    named_faults,
    size_mismatch,
)
from ..class_entries import class_color
from ..label_files import COLOR, packed, read_label_image
from ..places import Places, stated_path

REPLICATOR_LEGEND = re.compile(r"semantic_segmentation_labels_([\d_]+)\.json")
REPLICATOR_EMPTY = ("BACKGROUND", "UNLABELLED")  # nothing, and what has no class

Legend = dict[int, str]  # names by a pixel's number, or by `COLOR` + 0xRRGGBB


def find_replicator(places: Places) -> Annotations | None:
    """`BasicWriter`'s files, in one folder or in a folder for each kind."""
    near = [places.home, places.home.parent / "semantic_segmentation"]
    folders = filter(Path.is_dir, [places.labels] if places.labels else near)
    images = {image.stem: image for image in entries(places.home, IMAGE_SUFFIXES)}
    found = Annotations([], [], set())
    for file in (file for folder in folders for file in entries(folder, (".json",))):
        if not (named := REPLICATOR_LEGEND.fullmatch(file.name)):
            continue
        if not (image := images.get(f"rgb_{named[1]}")):
            raise ValueError(f"{file}: its image rgb_{named[1]}.png is not in {places.home}")
        mask = file.with_name(f"semantic_segmentation_{named[1]}.png")
        content = read_json(file, MAX_FILE_BYTES)
        with named_faults(file):
            legend = {
                int(key) if key.isdecimal() else _packed(key): name
                for key, kinds in content.items()
                if (name := str(kinds.get("class") or next(iter(kinds.values()), "")))
                and name not in REPLICATOR_EMPTY
            }
        _add(found, image, mask if mask.is_file() else mask.with_suffix(".npy"), legend)
    return found if found.frames else None


def find_solo(places: Places) -> Annotations | None:
    """Unity's SOLO: a folder for each sequence, with a JSON file for each step."""
    sequences = [path for path in entries(places.folder) if path.name.startswith("sequence.")]
    found = Annotations([], [], set())
    for folder in filter(Path.is_dir, sequences or [places.folder]):
        for file in entries(folder, (".frame_data.json",)):
            content = read_json(file, MAX_FILE_BYTES)
            with named_faults(file):
                for capture in content["captures"]:
                    _add_capture(found, capture, folder)
    return found if found.frames else None


def _add_capture(found: Annotations, capture: dict[str, Any], folder: Path) -> None:
    for annotation in capture.get("annotations", ()):
        if "SemanticSegmentation" in annotation["@type"]:
            listed = annotation.get("instances", ())
            legend = {_packed(entry["pixelValue"]): entry["labelName"] for entry in listed}
            image, mask = (folder / stated_path(of["filename"]) for of in (capture, annotation))
            return _add(found, image, mask, legend)


def _packed(color: Any) -> int:
    return int(packed(np.array(class_color(color))))


def _add(found: Annotations, image: Path, mask: Path, legend: Legend) -> None:
    found.frames.append(LabelledFrame(image, mask, partial(_regions, mask, legend)))
    found.used |= set(legend.values())
    for value, name in legend.items():
        if value >= COLOR:
            found.colors.setdefault(name, class_color(list(value.to_bytes(4, "big")[1:])))


def _regions(mask: Path, legend: Legend, shape: Shape) -> Iterator[Region]:
    image = read_label_image(mask)
    if max(legend, default=COLOR) >= COLOR:
        held = image.colors()
    else:
        # Ids that were saved as RGBA have their lowest byte first.
        held = image.numbers if image.numbers is not None else _channel_sum(image.colors())
    if held.shape != tuple(shape):
        raise ValueError(size_mismatch(mask, held.shape, shape))
    return ((name, held == value) for value, name in legend.items())


def _channel_sum(colors: np.ndarray) -> np.ndarray:
    """Red + 256 green."""
    return (colors >> 16 & 0xFF) | (colors & 0xFF00)
