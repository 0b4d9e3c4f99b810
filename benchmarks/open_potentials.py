"""What the `open` potentials gain, beside the default ones."""

from __future__ import annotations

import numpy as np

from corpus.pairs import PAIRS
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.settings import POTENTIALS

from .accuracy import Ours, gains, score, signed
from .depth import INDOOR_PAIRS, WAYS, indoor_scores


def accuracy() -> Rows:
    """On the stills of `val`. With no potentials, the labels are only snapped to the image."""
    head = ["Stills", "Network's mIoU", "Gain with no potentials"]
    head += [f"{figure}, {name}" for figure in ("Gain", "Worst class") for name in POTENTIALS]
    table = {}
    for pair in PAIRS:
        labellers = [Ours(pair, potentials=name) for name in POTENTIALS]
        network, *cards = score(pair, [Ours(pair, smoothing=0, context=0), *labellers])
        snapped, *learned = (gains(network.confusion, card.confusion) for card in cards)
        table[str(pair)] = [network.confusion.miou(), snapped.mean(), *_figures(learned)]
    table["mean"] = np.mean(list(table.values()), 0).tolist()
    for pair in INDOOR_PAIRS:
        found = [indoor_scores(pair, potentials=name) for name in POTENTIALS]
        miou = found[0].iou(0).mean()
        for index, way in enumerate(WAYS[1:], 1):
            learned = [scores.iou(index) - scores.iou(0) for scores in found]
            table[f"{pair}, {way}"] = [miou, np.nan, *_figures(learned)]
    return [head, *([name, number(row[0]), *map(signed, row[1:])] for name, row in table.items())]


def _figures(by_class: list[np.ndarray]) -> list[float]:
    return [*(gain.mean() for gain in by_class), *(gain.min() for gain in by_class)]
