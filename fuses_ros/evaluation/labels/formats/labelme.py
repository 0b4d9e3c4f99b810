"""labelme's JSON files, one for each image, which AnyLabeling writes too."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from functools import partial
from os.path import normpath
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ...._support.files import read_json
from ...._support.limits import MAX_PIXELS
from ...._support.wording import counted
from ...._support.yaml_file import plain
from ....media.codecs.encodings import Decoder
from ....media.paths import IMAGE_SUFFIXES, entries
from ..annotations import (
    MAX_FILE_BYTES,
    Annotations,
    LabelledFrame,
    Region,
    Shape,
    checked_points,
    named_faults,
    stated_shape,
)
from ..class_files import find_class_list, likely_class_lists
from ..places import Places, files_below, stated_path
from .drawing import drawn

SNIFFED_BYTES = 2**16  # labelme writes the shapes first, and a file with sorted keys has them last


def find_labelme(places: Places) -> Annotations | None:
    if not (files := _json_files(places)):
        return None
    images = entries(places.home, IMAGE_SUFFIXES)
    # An image that has a file beside it is not that of a namesake in a subfolder.
    taken = {file.stem for file in files if file.parent == places.home}
    by_stem = {image.stem: image for image in images if image.stem not in taken}
    beside = [i for folder in {f.parent for f in files} for i in entries(folder, IMAGE_SUFFIXES)]
    by_path = {image.with_suffix(""): image for image in beside}
    frames, used = [], set()
    for file in files:
        namesake = by_path.get(file.with_suffix("")) or by_stem.get(file.stem)
        if not namesake and not _has_shapes(file):
            continue
        content = read_json(file, MAX_FILE_BYTES)
        with named_faults(file):
            used |= {str(shape["label"]).strip() for shape in content["shapes"]}
            home = file.parent if file.stem in taken else places.home
            frames.append(_frame(file, content, namesake, home))
    pair = frames[0].image, frames[0].labels
    lists = filter(None, [find_class_list(*pair), *likely_class_lists(*pair)])
    listed = next((listed for listed in lists if used & set(listed.names)), None)
    found = Annotations(frames, listed.names if listed else [], used)
    if listed and listed.colors:
        found.colors = dict(zip(listed.names, listed.colors, strict=True))
    if left := len({*images, *beside} - {frame.image for frame in frames}):
        found.notes.append(f"left out {counted(left, 'image')} for which labelme saved no file")
    return found


def _json_files(places: Places) -> list[Path]:
    """Those of the first place that has labelme's. It opens a folder with all that lies below."""
    for folder in places.label_folders():
        files = (
            files_below(folder, (".json",))
            if folder in (places.home, places.labels)
            else entries(folder, (".json",))
        )
        if any(map(_has_shapes, files)):
            return files
    return []


def _has_shapes(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        head = stream.read(SNIFFED_BYTES)
        stream.seek(max(file.stat().st_size - SNIFFED_BYTES, 0))
        ends = (head + stream.read()).replace(b"\0", b"")  # of UTF-16
    return b'"shapes"' in ends or b'"imagePath"' in ends


def _frame(file: Path, content: dict[str, Any], namesake: Path | None, home: Path) -> LabelledFrame:
    """An image of the file's own name comes first, since renaming both leaves a stale path."""
    stated = stated_path(content.get("imagePath") or "")
    candidates = namesake, file.parent / stated, home / stated.name
    image = next((Path(normpath(path)) for path in candidates if path and path.is_file()), None)
    if not image and not content.get("imageData"):
        raise ValueError(f"its image {stated.name or file.stem} is not there")
    shape = stated_shape(content, "imageHeight", "imageWidth")
    embedded = None if image else partial(_embedded_image, file)
    return LabelledFrame(image or file, file, partial(_regions, file), shape, embedded)


def _embedded_image(file: Path) -> np.ndarray:
    with named_faults(file):
        return Decoder().file(base64.b64decode(read_json(file, MAX_FILE_BYTES)["imageData"]))


def _regions(file: Path, size: Shape) -> Iterator[Region]:
    for shape in read_json(file, MAX_FILE_BYTES)["shapes"]:
        kind = plain(shape.get("shape_type") or "polygon")
        patch = _patch(shape["mask"]) if kind == "mask" else None
        yield str(shape["label"]).strip(), drawn(kind, checked_points(shape["points"]), size, patch)


def _patch(text: str) -> Image.Image:
    """The PNG file in a shape that a model proposed, which covers the shape's box."""
    try:
        with Image.open(io.BytesIO(base64.b64decode(text))) as image:
            if image.width * image.height > MAX_PIXELS:
                raise ValueError(f"a shape's mask is past the limit of {MAX_PIXELS} pixels")
            return Image.fromarray(np.atleast_3d(np.asarray(image))[..., 0] > 0)
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise ValueError("a shape's mask is not an image") from None
