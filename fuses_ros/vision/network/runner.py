"""Run a session on a frame."""

from __future__ import annotations

import copy
import re
from typing import Any

import numpy as np

from .description import Description
from .fitting import Fit, fit_frame
from .input import Preprocessor, input_forms
from .runtime import is_out_of_memory, one_line

MASK_INPUT = "pixel_mask"  # Hugging Face's: which pixels are not padding
MASK_TYPES = {"tensor(bool)": bool, "tensor(float)": np.float32, "tensor(int32)": np.int32}
_ABOUT_SHAPES = re.compile(r"shape|dimension|broadcast", re.IGNORECASE)


class Runner:
    def __init__(self, session: Any, preprocess: Preprocessor, given: Description):
        self.session, self.preprocess, self._given = session, preprocess, given
        self._masks = [node for node in session.get_inputs() if node.name == MASK_INPUT]
        self._multiple = 1  # of a dynamic size, raised if the network turns out to need it
        self._proven_sizes: set[tuple[int, int]] = set()  # at which a run has worked

    @classmethod
    def on_trial(
        cls, session: Any, given: Description, bgr: np.ndarray
    ) -> tuple[Runner, Fit, dict[str, Any]]:
        """The runner for the one reading of the graph's input that works, and all its outputs."""
        inputs = [node for node in session.get_inputs() if node.name != MASK_INPUT]
        if len(inputs) != 1:
            raise ValueError(f"takes {len(inputs)} inputs; a segmentation network takes one image")
        names, working, failure = [node.name for node in session.get_outputs()], [], None
        for form in input_forms(inputs[0], given):
            asked = given.size or form.size
            if any(side not in (None, a) for side, a in zip(form.size, asked, strict=True)):
                failure = ValueError(
                    f"`size` is {list(asked)}, but its [width, height] is {list(form.size)}"
                )
                continue
            runner = cls(session, Preprocessor(form, given), given)
            try:
                working.append((runner, *runner(bgr, names)))
            except ValueError as error:
                failure = failure or error
        if len(working) > 1:
            raise ValueError(
                f"its input {inputs[0].shape} is ambiguous; "
                "set `layout: nchw` or `nhwc` in its YAML"
            )
        if not working:
            raise ValueError(failure)
        runner, fit, runs = working[0]
        return runner, fit, dict(zip(names, runs[0], strict=True))

    def with_session(self, session: Any) -> Runner:
        """A runner for another graph that has the same inputs."""
        other = copy.copy(self)
        other.session = session
        return other

    def __call__(self, bgr: np.ndarray, names: list[str]) -> tuple[Fit, list[list[Any]]]:
        """How the frame was fitted, and the named outputs of each of that fit's runs."""
        graph, frame = self.preprocess.form.size, (bgr.shape[1], bgr.shape[0])
        fits: dict[Fit, int] = {}  # each with the least multiple that gives it
        for multiple in (m for m in (1, 32, 64) if m >= self._multiple):
            fits.setdefault(fit_frame(frame, graph, self._given, multiple), multiple)
        for fit, multiple in fits.items():
            try:
                runs = self._runs(bgr, fit, names)
            except Exception as error:  # ONNX Runtime's exceptions share no base class
                size, failure = "{}x{}".format(*fit.input), one_line(error)
                if is_out_of_memory(error):
                    raise ValueError(f"ran out of memory on a run at {size} ({failure})") from None
                if fit.input in self._proven_sizes:
                    raise ValueError(f"a run at {size} failed ({failure})") from None
                continue
            self._multiple = multiple
            self._proven_sizes.add(fit.input)
            return fit, runs
        raise ValueError(f"does not run at {size}{self._advice()} ({failure})")

    def _advice(self) -> str:
        """The keys that could mend a failed run: those of what the graph leaves open."""
        form = self.preprocess.form
        shape = next(node.shape for node in self.session.get_inputs() if node.name == form.name)
        axis = -3 if form.layout == "chw" else -1
        fixed_channels = len(shape) == 2 or (len(shape) > 2 and shape[axis] in (1, 3))
        keys = [] if all(form.size) else ["`size`"]
        if not fixed_channels:
            keys.append("`color`")
        return f"; set {' or '.join(keys)} in its YAML" if keys else ""

    def _runs(self, bgr: np.ndarray, fit: Fit, names: list[str]) -> list[list[Any]]:
        """A new size is given up for good, so a failure that names no other cause must repeat."""
        tensors = list(self.preprocess.tensors(bgr, fit))
        try:
            return [self._run(tensor, fit, names) for tensor in tensors]
        except Exception as error:
            explained = is_out_of_memory(error) or _ABOUT_SHAPES.search(str(error))
            if explained or fit.input in self._proven_sizes:
                raise
        return [self._run(tensor, fit, names) for tensor in tensors]

    def _run(self, tensor: np.ndarray, fit: Fit, names: list[str]) -> list[Any]:
        form = self.preprocess.form
        feeds = {form.name: tensor}
        for node in self._masks:
            wanted = zip(node.shape, (form.batch, *fit.input[::-1]), strict=True)
            shape = [side if isinstance(side, int) else own for side, own in wanted]
            feeds[node.name] = np.ones(shape, MASK_TYPES.get(node.type, np.int64))
        outputs = self.session.run(names, feeds)
        # A fixed batch is filled with copies.
        return [
            o[:1] if form.batch > 1 and np.shape(o)[:1] == (form.batch,) else o for o in outputs
        ]
