"""Any ONNX segmentation network, understood from its graph, its description and a trial run."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..yaml_file import match
from .description import (
    MAX_CLASSES,
    Description,
    description_path,
    numbered_classes,
    read_description,
)
from .palettes import default_colors
from .runtime import one_line, open_session
from .scores import Scores
from .tensors import Preprocessor, as_planes, input_forms, output_layouts

BUNDLED_MODEL = Path(__file__).parents[1] / "models" / "starter.onnx"
TRIAL_SIZE = (256, 192)
MAX_DYNAMIC_PIXELS = 2**20  # a network of any size gets larger frames scaled down to this
UNNAMED_LABELS = 255  # classes assumed of a network that gives labels and has no `classes`


class Network:
    """Call it with a BGR image to get `Scores`. Every failure is a one-line ValueError."""

    def __init__(
        self, model: str | PathLike[str] | None = None, provider: str = "cpu", threads: int = 0
    ):
        self.path = Path(model).expanduser() if model else BUNDLED_MODEL
        self._session = open_session(self.path, provider, threads)
        self.description_path = description_path(self.path)
        self.description = (
            read_description(self.description_path) if self.description_path else Description()
        )
        self._multiple = 1  # of a dynamic size, raised if the network turns out to need it
        try:
            size, outputs = self._find_input()
            self.output, self.output_layout = self._find_output(size, outputs)
            planes = as_planes(outputs[self.output], self.output_layout)
            self.output_shape, self.kind = planes.shape, self.description.scores or _kind_of(planes)
            self._name_classes(len(planes))
            self._scores(planes)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def __call__(self, bgr: np.ndarray) -> Scores:
        try:
            output = self._run(self.preprocess, bgr, [self.output])[1][0]
            return self._scores(as_planes(output, self.output_layout))
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def _run(
        self, preprocess: Preprocessor, bgr: np.ndarray, names: list[str]
    ) -> tuple[tuple[int, int], list[Any]]:
        """The size that the network ran at, and its outputs."""
        fixed, failure = self.description.size or preprocess.form.size, ""
        shrink = min(1.0, math.sqrt(MAX_DYNAMIC_PIXELS / (bgr.shape[0] * bgr.shape[1])))
        for multiple in [self._multiple] if all(fixed) else sorted({self._multiple, 32, 64}):
            width, height = (
                side or multiple * max(1, round(own * shrink / multiple))
                for side, own in zip(fixed, bgr.shape[1::-1], strict=True)
            )
            try:
                outputs = self._session.run(
                    names, {preprocess.form.name: preprocess(bgr, (width, height))}
                )
            except Exception as error:  # ONNX Runtime's exceptions share no base class
                failure = one_line(error)
                continue
            self._multiple = multiple
            return (width, height), outputs
        raise ValueError(f"does not run at {width}x{height}; set `size` in its YAML ({failure})")

    def _find_input(self) -> tuple[tuple[int, int], dict[str, Any]]:
        inputs, names = (
            self._session.get_inputs(),
            [node.name for node in self._session.get_outputs()],
        )
        if len(inputs) != 1:
            raise ValueError(f"takes {len(inputs)} inputs; a segmentation network takes one image")
        working, failure = [], None
        for form in input_forms(inputs[0], self.description.layout):
            asked = self.description.size
            if asked and any(
                side not in (None, a) for side, a in zip(form.size, asked, strict=True)
            ):
                failure = ValueError(
                    f"`size` is {list(asked)}, but its [width, height] is {list(form.size)}"
                )
                continue
            preprocess = Preprocessor(form, self.description)
            try:
                working.append((preprocess, *self._run(preprocess, _trial_image(), names)))
            except ValueError as error:
                failure = failure or error
        if len(working) > 1:
            raise ValueError(
                f"its input {inputs[0].shape} is ambiguous; "
                "set `layout: nchw` or `nhwc` in its YAML"
            )
        if not working:
            raise ValueError(failure)
        self.preprocess, size, outputs = working[0]
        return size, dict(zip(names, outputs, strict=True))

    def _find_output(self, size: tuple[int, int], outputs: dict[str, Any]) -> tuple[str, str]:
        asked, forced = self.description.output, self.description.output_layout
        if asked:
            by_number = dict(zip(map(str, range(len(outputs))), outputs, strict=True))
            name = (
                asked
                if asked in outputs
                else by_number.get(asked) or match(asked, outputs, "output")
            )
            outputs = {name: outputs[name]}
        classes = len(self.description.classes or ())
        maps = {
            name: found
            for name, o in outputs.items()
            if (found := output_layouts(o, size, classes))
        }
        if forced and not maps:
            maps = {name: [forced] for name, o in outputs.items() if np.ndim(o) in (3, 4)}
        if not maps:
            raise ValueError(_not_segmentation(outputs))
        # Training heads, as torchvision exports them.
        maps = {name: found for name, found in maps.items() if not name.startswith("aux")} or maps
        if len(maps) > 1:
            raise ValueError(
                f"has several outputs; set `output` in its YAML to one of {', '.join(maps)}"
            )
        name, layouts = maps.popitem()
        if len(layouts) > 1 and not forced:
            shape = list(outputs[name].shape)
            raise ValueError(
                f"its output {shape} is ambiguous; set `output_layout: nchw` or `nhwc` in its YAML"
            )
        return name, forced or layouts[0]

    def _name_classes(self, channels: int) -> None:
        names, colors = self.description.classes, self.description.colors
        if self.kind == "labels" and channels > 1:
            raise ValueError(f"`scores` is labels, but its output has {channels} channels")
        if channels > MAX_CLASSES:
            raise ValueError(f"has {channels} classes, past the limit of {MAX_CLASSES}")
        count = len(names or ()) or UNNAMED_LABELS if self.kind == "labels" else max(channels, 2)
        if names and channels == len(names) == 1 and self.kind != "labels":
            names = ("background", *names)
        self.classes = list(names or numbered_classes(count))
        for key, given in (("classes", self.classes), ("colors", colors)):
            if given and len(given) != count:
                raise ValueError(
                    f"`{key}` in its YAML has {len(given)} entries, but it has {count} classes"
                )
        self.colors = np.array(colors, np.uint8) if colors else default_colors(tuple(self.classes))
        allowed = np.ones(count, bool)
        for entry in self.description.ignore:
            if entry.isdecimal() and int(entry) < count and entry not in self.classes:
                allowed[int(entry)] = False
            else:
                allowed &= np.array(self.classes) != match(entry, self.classes, "class in `ignore`")
        if not allowed.any():
            raise ValueError("`ignore` in its YAML leaves no class")
        self.allowed = np.flatnonzero(allowed).astype(np.int32)

    def _scores(self, planes: np.ndarray) -> Scores:
        low, high = float(planes.min()), float(planes.max())
        if math.isnan(low):
            raise ValueError("gave NaN scores; check `scale`, `mean` and `std` in its YAML")
        if self.kind == "labels":
            if low < 0 or high >= len(self.classes):
                label = low if low < 0 else high
                raise ValueError(
                    f"gave the label {label:g}, but `classes` has {len(self.classes)} names"
                )
            return Scores.from_labels(planes[0], self.allowed)
        if (
            self.kind == "probabilities"
            and not self.description.scores
            and not _in_unit_range(low, high)
        ):
            self.kind = "logits"  # the trial image happened to give small ones
        planes = planes.astype(np.float32, copy=False)
        if math.isinf(high - low):  # a masked class, or an overflow in float16
            planes = planes.clip(-1e30, 1e30)
        if len(planes) == 1:
            rest = 1 - planes if self.kind == "probabilities" else np.zeros_like(planes)
            planes = np.concatenate([rest, planes])
        return Scores.from_planes(planes, self.allowed, logits=self.kind == "logits")


def _in_unit_range(low: float, high: float) -> bool:
    return low >= -1e-3 and high <= 1 + 1e-3


def _kind_of(planes: np.ndarray) -> str:
    if planes.dtype.kind != "f":
        if len(planes) > 1:
            raise ValueError(
                f"gives {planes.dtype} scores; set `scores: logits` or `probabilities` in its YAML"
            )
        return "labels"
    if (
        len(planes) == 1
        and planes.min() >= 0
        and planes.max() > 1
        and (planes == np.rint(planes)).all()
    ):
        return "labels"
    return "probabilities" if _in_unit_range(planes.min(), planes.max()) else "logits"


def _not_segmentation(outputs: dict[str, Any]) -> str:
    shapes = {name: list(np.shape(output)) for name, output in outputs.items()}
    flat = all(sum(side > 1 for side in shape) <= 1 for shape in shapes.values())
    listed = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:6])
    return (
        f"looks like a {'classification' if flat else 'detection'} model: "
        f"no output is a map of the image ({listed})"
    )


def _trial_image() -> np.ndarray:
    """Blocks of strong colours, which draw a wide range of scores out of a network."""
    blocks = np.random.default_rng(0).integers(0, 256, (12, 16, 3), dtype=np.uint8)
    return cv2.resize(blocks, TRIAL_SIZE, interpolation=cv2.INTER_NEAREST)
