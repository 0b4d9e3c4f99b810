"""Which of a network's outputs is the segmentation, how it is laid out, and what it holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._support.yaml_file import match
from .description import Description

PROTOTYPES = 32  # masks, of which YOLO's and YOLACT's instances are mixed

Size = tuple[int, int]  # width, height


def as_planes(output: np.ndarray, layout: str) -> np.ndarray:
    """A view of an output as (channels, height, width)."""
    if output.ndim == 4:
        output = output[0]
    if output.ndim == 2:
        return output[None]
    return output if layout == "chw" else output.transpose(2, 0, 1)


def find_head(outputs: dict[str, Any], size: Size, given: Description) -> tuple[str, str]:
    """The name and layout of the output to use, from a trial run at this size."""
    classes = len(given.classes or ())
    maps = {name: found for name, o in outputs.items() if (found := map_layouts(o, size, classes))}
    if len(outputs) > 1:  # a few boxes may have the image's proportions
        maps = {name: found for name, found in maps.items() if outputs[name].shape[1:] != (4,)}
    others = [np.shape(output) for name, output in outputs.items() if name not in maps]
    of_objects = {
        name
        for name, layouts in maps.items()
        if _is_of_objects(len(as_planes(outputs[name], layouts[0])), others, classes)
        or _is_of_boxes(outputs[name].shape, others)
    }
    maps = {name: found for name, found in maps.items() if name not in of_objects}
    if given.output:
        by_number = dict(zip(map(str, range(len(outputs))), outputs, strict=True))
        name = given.output if given.output in outputs else by_number.get(given.output)
        name = name or match(given.output, outputs, "output")
        if name in of_objects:
            raise ValueError(_unknown_instances(outputs))
        outputs, maps = {name: outputs[name]}, {name: maps[name]} if name in maps else {}
    elif of_objects and not maps:
        raise ValueError(_unknown_instances(outputs))
    if given.output_layout and not maps:
        maps = {
            name: [given.output_layout]
            for name, output in outputs.items()
            if np.ndim(output) in (3, 4)
            and min(as_planes(output, given.output_layout).shape[1:]) > 1
        }
    if not maps:
        raise ValueError(_not_segmentation(outputs))
    if not given.output:
        _refuse_detector(outputs, maps, size, classes)
    # Training heads, as torchvision exports them.
    maps = {name: found for name, found in maps.items() if not name.startswith("aux")} or maps
    if len(maps) > 1:
        raise ValueError(
            f"has several outputs; set `output` in its YAML to one of {', '.join(maps)}"
        )
    name, layouts = maps.popitem()
    if len(layouts) > 1 and not given.output_layout:
        raise ValueError(
            f"its output {list(outputs[name].shape)} is ambiguous; "
            "set `output_layout: nchw` or `nhwc` in its YAML"
        )
    return name, given.output_layout or layouts[0]


def kind_of(planes: np.ndarray, classes: int) -> str:
    """`logits`, `probabilities` or `labels`. `classes` is how many the description names."""
    if planes.dtype.kind != "f":
        if len(planes) > 1:
            raise ValueError(
                f"gives {planes.dtype} scores; set `scores: logits` or `probabilities` in its YAML"
            )
        return "labels"
    if are_labels(planes) and (planes.max() > 1 or classes > 2):
        return "labels"
    return "probabilities" if in_unit_range(planes.min(), planes.max()) else "logits"


def are_labels(planes: np.ndarray) -> bool:
    return len(planes) == 1 and planes.min() >= 0 and bool((planes == np.rint(planes)).all())


def in_unit_range(low: float, high: float) -> bool:
    return low >= -1e-3 and high <= 1 + 1e-3


def map_layouts(output: Any, size: Size, classes: int) -> list[str]:
    """The likeliest layouts in which an output is a map of an input of this size."""
    if not isinstance(output, np.ndarray) or output.ndim not in (2, 3, 4) or not output.size:
        return []
    if output.dtype.kind not in "biuf":
        return []
    ranks: dict[str, tuple[bool, bool, bool]] = {}
    for layout in ("chw", "hwc")[: output.ndim - 1]:
        channels, height, width = as_planes(output, layout).shape
        across, down = width / size[0], height / size[1]
        # Both sides are the input's over one stride, give or take rounding.
        strided = min(height, width) > 1 and abs(across - down) < 1 / size[0] + 1 / size[1]
        # Or the graph crops, or resizes to a shape of its own.
        reshaped = output.ndim == 4 and min(height, width) >= 16 and 1 / 3 < across / down < 3
        if strided or reshaped:
            ranks[layout] = strided, channels == classes, across == down
    return [layout for layout, rank in ranks.items() if rank == max(ranks.values())]


def _has_boxes(shapes: list[tuple[int, ...]]) -> bool:
    return any(len(shape) == 3 and min(shape[1:]) >= 4 and max(shape) >= 100 for shape in shapes)


def _is_of_objects(channels: int, others: list[tuple[int, ...]], classes: int) -> bool:
    """Whether a map's channels are prototypes, or one mask for each box of another output."""
    boxes = [shape[-2] for shape in others if len(shape) in (2, 3) and 4 <= shape[-1] <= 7]
    if channels == classes:
        return False
    return (channels > 1 and channels in boxes) or (channels == PROTOTYPES and _has_boxes(others))


def _is_of_boxes(shape: tuple[int, ...], others: list[tuple[int, ...]]) -> bool:
    """Whether it is Mask R-CNN's (objects, 1, height, width), beside boxes, labels and scores."""
    return len(shape) == 4 and shape[1] == 1 and {(shape[0], 4), shape[:1]} <= set(others)


def _refuse_detector(
    outputs: dict[str, Any], maps: dict[str, list[str]], size: Size, classes: int
) -> None:
    """Refuse maps that come with boxes, or are an unnamed grid of anchors as YOLO's."""
    others = [np.shape(output) for name, output in outputs.items() if name not in maps]
    shapes = [as_planes(outputs[name], layouts[0]).shape for name, layouts in maps.items()]
    grids = [k for k, _, width in shapes if k >= 18 and k != classes and 32 * width <= size[0]]
    detector = (
        f"looks like a detection model, not a segmentation model: it gives {_listed(outputs)}"
    )
    if grids and len(outputs) == 1:
        raise ValueError(f"{detector}. A description that lists {grids[0]} classes overrules this")
    # Beside a detector's own grids, only a map that is finer than they are can be of classes.
    fine = [name for name, shape in zip(maps, shapes, strict=True) if 2 * shape[2] >= size[0]]
    if grids and not fine:
        raise ValueError(detector)
    if grids or _has_boxes(others):
        raise ValueError(
            f"has a detection head, and gives {_listed(outputs)}; for its map of classes, "
            f"set `output` in its YAML to {' or '.join(fine if grids else maps)}"
        )


def _listed(outputs: dict[str, Any]) -> str:
    return ", ".join(f"{name} {list(np.shape(o))}" for name, o in list(outputs.items())[:6])


def _unknown_instances(outputs: dict[str, Any]) -> str:
    return (
        f"looks like a detection model with masks, but it gives {_listed(outputs)}; "
        "only the layouts of YOLOv5, v7, v8 and later, and of RF-DETR, can be read"
    )


def _not_segmentation(outputs: dict[str, Any]) -> str:
    shapes, listed = [np.shape(output) for output in outputs.values()], _listed(outputs)
    if all(sum(side > 1 for side in shape) <= 1 and all(shape) for shape in shapes):
        return f"looks like a classification model, not a segmentation model: it gives {listed}"
    if len(shapes) == 1 and _may_be_map(next(iter(outputs.values()))):
        return (
            f"its output {listed} does not have its input's proportions; if it is a map of the "
            "whole image, set `output_layout: nchw` or `nhwc` in its YAML"
        )
    return f"looks like a detection model, not a segmentation model: it gives {listed}"


def _may_be_map(output: Any) -> bool:
    """A list of boxes is of floats, and either long or narrow."""
    if not isinstance(output, np.ndarray) or output.ndim not in (3, 4) or not output.size:
        return False
    short, long = sorted(output.shape)[-2:]
    return short >= 8 and (output.dtype.kind in "biu" or long <= 3 * short)
