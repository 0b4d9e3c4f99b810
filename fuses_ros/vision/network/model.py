"""Any ONNX segmentation network, understood from its graph, its description and a trial run."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any

import cv2
import numpy as np

from ..._support.declaration import as_pairs
from ..grid.scores import Scores
from .classes import fits, name_classes
from .decoders import Dense, OutputDecoder, Yolo, find_decoder
from .fallback import fallback_note
from .files import find_model
from .fitting import Fit, lay_on_frame
from .graph import OnnxGraph, Tail
from .heads import find_head
from .input import Preprocessor
from .priority import lower_priority, threads_started
from .runner import Runner
from .runtime import open_session, require_provider
from .sources import Sources

TRIAL_SIZE = (256, 192)
TRIMMED_AGREEMENT = 0.995  # of the trial's pixels, whose labels a trimmed graph must reproduce


class Network:
    """An ONNX segmentation network. Call it with a BGR image to get its `Scores`.

    The image is uint8 of the shape (height, width, 3). Every failure is a one-line ValueError.

    Args:
        model: An ONNX file or its folder. Without one, the bundled starter model is used.
        provider: `cpu`, `cuda`, `tensorrt` or `openvino`.
        threads: For a run on the CPU. 0: one for each usable core.
        provider_options: For ONNX Runtime's provider, as a mapping or as `name=value` texts.

    Attributes:
        path: The model's file.
        description: What its YAML, and its exporter's files or metadata, say about it.
        guesses: One line on what none of them said and so was guessed, and on layers that an
            accelerator leaves to the CPU. Empty if there is nothing to tell.
        classes, colors: By label value, the names, and RGB colours as uint8 (classes, 3).
        allowed: The label values that are not ignored.
        output, output_layout, output_shape, kind: The graph's output, as the trial run found it.
        alignment: Where the cells of the scores lie: `centers`, `corners` or `top_left`.
        trimmed: Whether the graph is stopped before its last resize or argmax.
    """

    preprocess: Preprocessor
    sources: Sources
    _runner: Runner
    _provider: str
    _pid: int
    _threads: list[int]

    def __init__(
        self,
        model: str | PathLike[str] | None = None,
        provider: str = "cpu",
        threads: int = 0,
        provider_options: Mapping[str, object] | Sequence[str] = (),
    ):
        self.path, self._thread_count = find_model(model), threads
        self._options = dict(pair.split("=", 1) for pair in as_pairs(provider_options))
        self._tail: Tail | None = None  # that is cut off
        self._sample: Scores | None = None
        require_provider(provider)
        # An accelerator builds an engine for each graph and each size, which can take minutes. So
        # the trials run on the CPU, if the model works there.
        try:
            self._load("cpu")
        except ValueError:
            if provider == "cpu":
                raise
            self._load(provider)
        if provider != self._provider:
            if not self.has_fixed_size:
                self._sample = self.sample()
            self._provider = provider
            self._reopen()
        notes = [self.sources.guesses(self.preprocess.form.dtype is np.uint8), self._whole.note]
        if provider == "cpu" and self._options:
            notes.append("provider_options have no effect with provider cpu")
        if provider != "cpu":
            operators = OnnxGraph(self.path).operators()
            notes.append(fallback_note(self._runner.session, provider, operators))
        self.guesses = "; ".join(filter(None, notes))

    def __call__(self, bgr: np.ndarray) -> Scores:
        return self.decode(*self.run(bgr))

    def sample(self) -> Scores:
        """Scores of a test image, for which no engine is built that the frames will not use."""
        return self._sample or self(_trial_image())

    def run(self, bgr: np.ndarray) -> tuple[Fit, list[list[Any]]]:
        """How the frame was fitted into the input, and the graph's outputs on each run."""
        if self._pid != os.getpid():  # a forked child has none of the session's threads
            self._reopen()
        with self._named_errors():
            return self._runner(bgr, self._decoder.outputs)

    def decode(self, fit: Fit, runs: list[list[Any]]) -> Scores:
        with self._named_errors():
            scores = [self._decoder(arrays, fit.input, self.allowed) for arrays in runs]
            return lay_on_frame(scores, fit, self.alignment)

    @property
    def kind(self) -> str:
        return self._whole.kind

    @property
    def sigmoids(self) -> bool:
        return isinstance(self._whole, Dense) and self._whole.sigmoids

    @property
    def has_fixed_size(self) -> bool:
        """Whether its input has one size, whatever the frames' is."""
        return all(self.description.size or self.preprocess.form.size)

    def cpu_threads(self) -> list[int] | None:
        """The ids of ONNX Runtime's own threads. None if another provider does the work."""
        return self._threads if self._provider == "cpu" and self._pid == os.getpid() else None

    def lower_priority(self) -> None:
        """Let other threads go before ONNX Runtime's, and before the one that calls this."""
        lower_priority(self._threads)

    def _load(self, provider: str) -> None:
        self._provider, self._pid = provider, os.getpid()
        session, self._threads = self._open()
        self.sources = Sources(self.path, session.get_modelmeta().custom_metadata_map)
        self.description_path, self.trimmed = self.sources.yaml, False
        with self._named_errors():
            self._understand(session)

    def _open(self, content: bytes | None = None) -> tuple[Any, list[int]]:
        """A session, and the ids of its threads."""
        options = {} if self._provider == "cpu" else self._options
        with threads_started() as threads:
            session = open_session(self.path, self._provider, self._thread_count, content, options)
        return session, threads

    def _reopen(self) -> None:
        session, self._threads = self._open(self._tail and OnnxGraph(self.path).trimmed(self._tail))
        self._runner, self._pid = self._runner.with_session(session), os.getpid()

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None

    def _understand(self, session: Any) -> None:
        given = self.description = self.sources.description()
        self._runner, fit, outputs = Runner.on_trial(session, given, _trial_image())
        # Reading the graph takes a moment, which a description that says everything saves.
        graph = (
            None if given.alignment and not given.trim and given.scores else OnnxGraph(self.path)
        )
        decoder = find_decoder(
            outputs, fit.input, given, graph.ends_in_sigmoid if graph else lambda _: False
        )
        usual = dict(decoder.usual)
        if self._runner.preprocess.form.dtype is np.uint8:  # the graph normalises the pixels itself
            usual = {key: usual[key] for key in usual.keys() - {"scale", "mean", "std"}}
        if self.sources.assume(usual, isinstance(decoder, Yolo)):
            return self._understand(session)
        if (
            given.classes
            and not fits(given.classes, decoder)
            and self.sources.drop_exported_classes()
        ):
            return self._understand(session)
        self._whole, self.preprocess = decoder, self._runner.preprocess
        self.output, self.output_layout = decoder.outputs[-1], decoder.layout
        self.output_shape = decoder.shape
        self._use(decoder, given.alignment or self._find_alignment(graph, decoder, fit))
        trial = [outputs[name] for name in decoder.outputs]
        scores = decoder(trial, fit.input, self.allowed)
        if graph and given.trim and isinstance(decoder, Dense):
            self._trim(graph, decoder, scores, fit)

    def _use(self, decoder: OutputDecoder, alignment: str) -> None:
        self.classes, self.colors, self.allowed = name_classes(decoder, self.description)
        self._decoder, self.alignment = decoder, alignment

    def _find_alignment(self, graph: OnnxGraph | None, decoder: OutputDecoder, fit: Fit) -> str:
        cells = decoder.shape[:0:-1]
        if not isinstance(decoder, Dense) or cells == fit.input:
            return "centers"
        stated = graph and graph.alignment(decoder.outputs[0])
        # As DeepLab's 513 pixels to 33 cells: whole strides lie between the first and the last.
        strides = {(side - 1) / max(n - 1, 1) for side, n in zip(fit.input, cells, strict=True)}
        whole = len(strides) == 1 and min(cells) > 2 and strides.pop() in (2, 4, 8, 16, 32, 64)
        if whole and self.has_fixed_size and stated != "centers":
            return "corners"
        return stated or "centers"

    def _trim(self, graph: OnnxGraph, whole: Dense, expected: Scores, fit: Fit) -> None:
        """Stop the graph before its last resize or argmax, if the trial's labels stay the same.

        That is cheaper, and gives scores where the graph has only labels. A failure is no loss.
        """
        tail = graph.tail(self.output)
        if not tail or (tail.alignment and whole.shape[:0:-1] != fit.input):
            return
        kind = None if whole.kind == "labels" else "logits" if tail.activated else whole.kind
        given = dataclasses.replace(self.description, output=None, output_layout=None, scores=kind)
        try:
            if not (content := graph.trimmed(tail)):
                return
            session, threads = self._open(content)
            runner = self._runner.with_session(session)
            trial = runner(_trial_image(), [tail.start])[1][0]
            name, layout = find_head({tail.start: trial[0]}, fit.input, given)
            decoder = Dense(name, layout, trial[0], given, whole.sigmoids)
            alignment = tail.alignment or self.alignment
            allowed = name_classes(decoder, given).allowed
            found = decoder(trial, fit.input, allowed)
            if tail.alignment:
                found = lay_on_frame([found], Fit(fit.input, fit.input), alignment)
        except Exception:  # onnx and ONNX Runtime raise many kinds
            return
        before, after = (scores.labels(whole.shape[1:]) for scores in (expected, found))
        # Where the graph's own label is an ignored one, it has no opinion.
        same = (before == after) | ~expected.planes.any(0)
        if same.mean() >= TRIMMED_AGREEMENT:
            self._runner, self._threads, self._tail, self.trimmed = runner, threads, tail, True
            self._use(decoder, alignment)


def _trial_image() -> np.ndarray:
    """Blocks of strong colours, which draw a wide range of scores out of a network."""
    blocks = np.random.default_rng(0).integers(0, 256, (12, 16, 3), dtype=np.uint8)
    return cv2.resize(blocks, TRIAL_SIZE, interpolation=cv2.INTER_NEAREST)
