"""What our labels gain on every pair of a network and a labelled set, on frames not fitted to."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable

import numpy as np

from corpus.pairs import PAIRS, PEOPLE, RATES, Pair, Sample, dataset_of, samples, segmenter_of
from fuses_ros.evaluation.latency import late_segmenter
from fuses_ros.evaluation.metrics import Confusion, FlowMaps, Scorecard
from fuses_ros.evaluation.solvers.peers import dense_crf
from fuses_ros.evaluation.tables import Rows, number

CRF_STEP = 8  # DenseCRF takes a second a frame, so it gets one frame in so many
LATENCY = 3  # frames that the network takes, in the carried column

Labeller = Callable[[Sample, float], np.ndarray]  # of a frame and its time


class Ours:
    """A `Labeller` that also notes whether each frame was proved optimal."""

    def __init__(self, pair: Pair, stream: bool = False, latency: int = 0, **settings: float | str):
        segmenter = segmenter_of(pair.model).with_settings(**settings)
        self._segmenter = late_segmenter(segmenter, latency) if latency else segmenter
        self._stream = stream
        self.proved: list[bool] = []

    def __call__(self, sample: Sample, time: float) -> np.ndarray:
        result = self._segmenter(sample.bgr, time if self._stream else None, sample.scores)
        self.proved.append(result.solution.optimal)
        return result.labels


def _network(sample: Sample, time: float) -> np.ndarray:
    return sample.network


def score(
    pair: Pair, labellers: list[Labeller], split: str = "val", step: int = 1, video: bool = False
) -> list[Scorecard]:
    """The network's scores, and then each labeller's. Time runs backwards between two clips."""
    cards: list[Scorecard] = []
    for folder in pair.folders(split):
        dataset, flow = dataset_of(pair, folder), FlowMaps()
        cards = cards or [Scorecard(dataset.classes) for _ in (_network, *labellers)]
        for index, sample in enumerate(samples(pair, dataset, step)):
            sources = flow(sample.bgr) if video else None
            for card, labeller in zip(cards, (_network, *labellers), strict=True):
                labels = labeller(sample, index / RATES.get(pair.data, 1))
                card.add(sample.truth, dataset.from_model[labels], sources)
    return cards


def gains(before: Confusion, after: Confusion) -> np.ndarray:
    """In points of IoU, for each class of the truth."""
    return (after.iou() - before.iou())[before.counts.any(1)]


def signed(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:+.2f}"


def stills() -> Rows:
    """Each frame alone."""
    table, with_crf = [], importlib.util.find_spec("pydensecrf")
    for pair in PAIRS:
        default = Ours(pair)
        network, ours, edgeless = score(pair, [default, Ours(pair, smoothing=0)])
        gain, few = gains(network.confusion, ours.confusion), [np.nan, np.nan]
        if with_crf:
            peers: list[Labeller] = [
                Ours(pair),
                lambda sample, _: dense_crf(sample.bgr, sample.scores),
            ]
            first, *others = score(pair, peers, step=CRF_STEP)
            few = [gains(first.confusion, card.confusion).mean() for card in others]
        edges = gains(edgeless.confusion, ours.confusion).mean()
        boundary = (ours.boundary.value() or np.nan) - (network.boundary.value() or np.nan)
        figures = gain.mean(), gain.min(), boundary, edges, *few
        table.append([network.confusion.miou(), *figures, 100 * np.mean(default.proved)])
    head = [
        "Stills",
        "Network's mIoU",
        "Gain",
        "Worst class",
        "Boundary F",
        "Gain from the edges",
    ]
    names, rows = [*map(str, PAIRS), "mean"], [*table, np.mean(table, 0)]
    body = [
        [name, number(row[0]), *map(signed, row[1:-1]), number(row[-1], 1)]
        for name, row in zip(names, rows, strict=True)
    ]
    return [
        [
            *head,
            f"Gain on every {CRF_STEP}th frame",
            "DenseCRF's gain on those",
            "Proved optimal %",
        ],
        *body,
    ]


def videos(split: str = "val") -> Rows:
    """With `temporal` on, and with the results of a late network carried."""
    head = ["Videos", "Gain", "Worst class", "Network's flicker %", "Our flicker %"]
    recall = ["Network's recall of people %", "Our recall %"]
    rows = [[*head, *recall, f"Gain, carried from {LATENCY} frames late"]]
    for pair in PAIRS:
        if pair.data == "davis" or (pair.data in RATES and split == "val"):
            labellers: list[Labeller] = [Ours(pair, True), Ours(pair, True, LATENCY)]
            network, ours, carried = score(pair, labellers, split, video=True)
            gain, classes = gains(network.confusion, ours.confusion), list(network.summary()["iou"])
            people = [classes.index(name) for name in PEOPLE if name in classes]
            recalls = (
                100 * counts[np.ix_(people, people)].sum() / counts[people].sum()
                if people
                else None
                for counts in (network.confusion.counts, ours.confusion.counts)
            )
            figures = network.flicker.value(), ours.flicker.value(), *recalls
            late = gains(network.confusion, carried.confusion).mean()
            rows.append(
                [
                    str(pair),
                    signed(gain.mean()),
                    signed(gain.min()),
                    *map(number, figures),
                    signed(late),
                ]
            )
    return rows
