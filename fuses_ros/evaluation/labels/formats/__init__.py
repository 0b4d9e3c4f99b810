"""One reader for each tool's `Annotations`. Each returns None for a folder that is not its own."""

from __future__ import annotations

from functools import partial

from ..annotations import Annotations
from ..places import Places
from .coco import find_coco
from .cvat import find_cvat
from .labelme import find_labelme
from .simulators import find_replicator, find_solo
from .ultralytics import find_ultralytics

__all__ = ["find_rendered", "find_shapes"]


def find_rendered(places: Places) -> Annotations | None:
    """The label images of a simulator that writes a legend with each."""
    return find_replicator(places) or find_solo(places)


def find_shapes(places: Places, class_names: list[str]) -> Annotations | None:
    """`class_names` are for files that number their classes and do not name them."""
    faults = []
    of_text = partial(find_ultralytics, class_names=class_names)
    for find in (find_labelme, find_coco, find_cvat, of_text):
        try:
            if found := find(places):
                return found
        except ValueError as error:  # a set may have its labels in another form too
            faults.append(error)
    if faults:
        raise faults[0]
    return None
