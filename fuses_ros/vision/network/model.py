"""Any ONNX segmentation network, understood from its graph, its description and a trial run."""

from __future__ import annotations

import math
from os import PathLike
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ...yaml_file import match
from ..palettes import default_colors
from ..scores import Scores
from .description import (
    MAX_CLASSES,
    Description,
    description_path,
    numbered_classes,
    read_description,
)
from .heads import are_labels, as_planes, find_head, in_unit_range, kind_of
from .input import Preprocessor, input_forms
from .runtime import one_line, open_session

BUNDLED_MODEL = Path(__file__).parents[2] / "models" / "starter.onnx"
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
            self.output, self.output_layout = find_head(outputs, size, self.description)
            planes = as_planes(outputs[self.output], self.output_layout)
            self.output_shape, self.kind = (
                planes.shape,
                self.description.scores or kind_of(planes, len(self.description.classes or ())),
            )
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
            batch = preprocess.form.batch  # a fixed one is filled with copies
            return (width, height), [
                o[:1] if batch > 1 and np.shape(o)[:1] == (batch,) else o for o in outputs
            ]
        raise ValueError(
            f"does not run at {width}x{height}; set `size` or `color` in its YAML ({failure})"
        )

    def _find_input(self) -> tuple[tuple[int, int], dict[str, Any]]:
        inputs, names = (
            self._session.get_inputs(),
            [node.name for node in self._session.get_outputs()],
        )
        if len(inputs) != 1:
            raise ValueError(f"takes {len(inputs)} inputs; a segmentation network takes one image")
        working, failure = [], None
        for form in input_forms(inputs[0], self.description):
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
        if self.kind == "probabilities" and planes.dtype == np.uint8:
            planes = planes / np.float32(255)
        low, high = float(planes.min()), float(planes.max())
        if math.isnan(low):
            raise ValueError("gave NaN scores; check `scale`, `mean` and `std` in its YAML")
        if self.kind == "labels":
            if low < 0 or high >= len(self.classes):
                raise ValueError(
                    f"gave the label {low if low < 0 else high:g}, outside its {len(self.classes)} "
                    "classes; set `classes` in its YAML, or `scores` if these are not labels"
                )
            return Scores.from_labels(planes[0], self.allowed)
        if self.kind == "probabilities" and not in_unit_range(low, high):
            if self.description.scores or (are_labels(planes) and high < MAX_CLASSES):
                raise ValueError(
                    f"gave values from {low:g} to {high:g}, which are no probabilities; "
                    "set `scores` in its YAML to logits or labels"
                )
            self.kind = "logits"  # the trial image happened to give small ones
        planes = planes.astype(np.float32, copy=False)
        if max(-low, high) > 1e30:  # a masked class, or an overflow in float16
            planes = planes.clip(-1e30, 1e30)
        if len(planes) == 1:
            rest = 1 - planes if self.kind == "probabilities" else np.zeros_like(planes)
            planes = np.concatenate([rest, planes])
        return Scores.from_planes(planes, self.allowed, logits=self.kind == "logits")


def _trial_image() -> np.ndarray:
    """Blocks of strong colours, which draw a wide range of scores out of a network."""
    blocks = np.random.default_rng(0).integers(0, 256, (12, 16, 3), dtype=np.uint8)
    return cv2.resize(blocks, TRIAL_SIZE, interpolation=cv2.INTER_NEAREST)
