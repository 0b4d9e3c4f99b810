"""Run a session on a frame."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from .description import Description
from .fitting import Fit, fit_frame
from .input import Preprocessor, input_forms
from .runtime import one_line

MASK_INPUT = "pixel_mask"  # Hugging Face's: which pixels are not padding
MASK_TYPES = {"tensor(bool)": bool, "tensor(float)": np.float32, "tensor(int32)": np.int32}


class Runner:
    def __init__(self, session: Any, preprocess: Preprocessor, given: Description):
        self._session, self.preprocess, self._given = session, preprocess, given
        self._masks = [node for node in session.get_inputs() if node.name == MASK_INPUT]
        self._multiple = 1  # of a dynamic size, raised if the network turns out to need it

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
        other._session = session
        return other

    def __call__(self, bgr: np.ndarray, names: list[str]) -> tuple[Fit, list[list[Any]]]:
        """How the frame was fitted, and the named outputs of each of that fit's runs."""
        graph, failure = self.preprocess.form.size, ""
        fixed = all(self._given.size or graph)
        for multiple in [self._multiple] if fixed else sorted({self._multiple, 32, 64}):
            fit = fit_frame((bgr.shape[1], bgr.shape[0]), graph, self._given, multiple)
            try:
                runs = [
                    self._run(tensor, fit, names) for tensor in self.preprocess.tensors(bgr, fit)
                ]
            except Exception as error:  # ONNX Runtime's exceptions share no base class
                failure = one_line(error)
                continue
            self._multiple = multiple
            return fit, runs
        raise ValueError(
            "does not run at {}x{}; set `size` or `color` in its YAML ({})".format(
                *fit.input, failure
            )
        )

    def _run(self, tensor: np.ndarray, fit: Fit, names: list[str]) -> list[Any]:
        form = self.preprocess.form
        feeds = {form.name: tensor}
        for node in self._masks:
            wanted = zip(node.shape, (form.batch, *fit.input[::-1]), strict=True)
            shape = [side if isinstance(side, int) else own for side, own in wanted]
            feeds[node.name] = np.ones(shape, MASK_TYPES.get(node.type, np.int64))
        outputs = self._session.run(names, feeds)
        # A fixed batch is filled with copies.
        return [
            o[:1] if form.batch > 1 and np.shape(o)[:1] == (form.batch,) else o for o in outputs
        ]
