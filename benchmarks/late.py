"""Labels from a late network, without a clock: what the student wins back, and what it costs."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from corpus import data
from corpus.pairs import CACHE, PAIRS, RATES, dataset_of
from fuses_ros import Segmenter
from fuses_ros._support.files import staged
from fuses_ros._support.process import keep_freed_memory
from fuses_ros.evaluation.labels.datasets import Dataset, open_dataset
from fuses_ros.evaluation.latency import late_segmenter
from fuses_ros.evaluation.metrics import Confusion, Flicker, FlowMaps
from fuses_ros.evaluation.tables import Rows
from fuses_ros.teaching.model_folder import write_model

from .teaching import PLACES, Lesson

LATENCIES, DAVIS_SIZE = (4, 8), (640, 360)


class Videos(NamedTuple):
    title: str
    model: Path | None
    sets: list[Dataset]
    name: str  # of the data


def taught_camvid() -> Path:
    """A model from the labels of ten `train` frames. It is kept in `build`."""
    if not (folder := CACHE / "taught_camvid").exists():
        lesson = Lesson(PLACES[0])
        lesson.whole_frames()
        with staged(folder) as draft:
            draft.mkdir()
            write_model(draft, lesson.learner, lesson.classes, {})
    return folder


def _all_videos() -> Iterator[Videos]:
    classes = Segmenter(taught := taught_camvid()).classes
    camvid = open_dataset(data("data/camvid/val"), classes, None, "camvid")
    yield Videos("taught on camvid", taught, [camvid], "camvid")
    for pair in (pair for pair in PAIRS if pair.data in RATES):
        folders = pair.folders("val") + (pair.folders("train") if pair.data == "davis" else [])
        model = None if pair.model == "bundled" else data(f"models/{pair.model}.onnx")
        yield Videos(str(pair), model, [dataset_of(pair, one) for one in folders], pair.data)


def _play(videos: Videos, dataset: Dataset, ways: list[Segmenter]) -> np.ndarray:
    """For each way: its mIoU, its flicker, and its mean CPU seconds. They take turns at a frame."""
    confusions, flickers = (
        [Confusion(len(dataset.classes)) for _ in ways],
        [Flicker() for _ in ways],
    )
    flow, seconds, is_davis = FlowMaps(), np.zeros(len(ways)), videos.name == "davis"
    for index in range(len(dataset.pairs)):
        bgr, truth = dataset.read(index)
        if is_davis:
            bgr = cv2.resize(bgr, DAVIS_SIZE, interpolation=cv2.INTER_AREA)
            truth = cv2.resize(truth, DAVIS_SIZE, interpolation=cv2.INTER_NEAREST_EXACT)
        scores, sources = ways[0].network_scores(bgr), flow(bgr)
        for n in np.random.default_rng(index).permutation(len(ways)):
            began = time.thread_time()
            labels = ways[n](bgr, index / RATES[videos.name], scores).labels
            seconds[n] += (time.thread_time() - began) / len(dataset.pairs)
            confusions[n].add(truth, dataset.from_model[labels])
            flickers[n].add(dataset.from_model[labels].astype(np.uint8), sources)
    # DAVIS is scored by its object alone.
    mious = [np.nanmean(confusion.iou()[int(is_davis) :]) for confusion in confusions]
    return np.column_stack([mious, [flicker.value() for flicker in flickers], seconds])


def student(potentials: str = "default") -> Rows:
    threads, head = (
        cv2.getNumThreads(),
        ["Frames late", "No delay", "Flow alone", "With the student"],
    )
    rows = [["", *head, "Won back %", "Flicker", "CPU"]]
    cv2.setNumThreads(1)
    keep_freed_memory()
    for videos in _all_videos():
        instant, played = Segmenter(videos.model, budget_ms=0, potentials=potentials), []
        instant.warm_up()
        for dataset in videos.sets:
            both = [instant.with_settings(student=is_on) for is_on in (False, True)]
            late = [late_segmenter(one, frames) for frames in LATENCIES for one in both]
            played.append(_play(videos, dataset, [instant.with_settings(), *late]))
        (best, _, _), *found = np.mean(played, 0)
        for frames, off, on in zip(LATENCIES, found[::2], found[1::2], strict=True):
            won = f"{100 * (on[0] - off[0]) / (best - off[0]):.0f}" if best > off[0] + 2 else ""
            scores = (f"{score:.1f}" for score in (best, off[0], on[0]))
            changes = (f"{change:+.0f} %" for change in 100 * (on / off - 1)[1:])
            rows.append([videos.title, str(frames), *scores, won, *changes])
    cv2.setNumThreads(threads)
    return rows
