"""The speed of the bundled model, of our superpixels and of a whole frame."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from fuses_ros import Segmenter
from fuses_ros.evaluation.peers import dense_crf
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.extras import need
from fuses_ros.media.paths import images_in
from fuses_ros.vision.frame import Buffers, opponent_planes
from fuses_ros.vision.network import Network
from fuses_ros.vision.regions import find_regions
from fuses_ros.vision.segmenter import SLIVER, STAGES
from fuses_ros.vision.superpixels import superpixel_ids

from .common import data, drive, milliseconds

COUNT = 1000


def model() -> Rows:
    networks = {"bundled": Network(), "Bonnet": Network(data("models/bonnet_cityscapes.onnx"))}
    times = np.median(
        [[milliseconds(network, bgr) for network in networks.values()] for bgr in drive(count=20)],
        0,
    )
    body = [
        [name, f"{time:.1f}", f"{time / times[1]:.3f}"]
        for name, time in zip(networks, times, strict=True)
    ]
    return [["", "ms", "Of Bonnet's time"], *body]


def _opencv_slic(bgr: np.ndarray, connected: bool = True) -> np.ndarray:
    lab, step = cv2.cvtColor(bgr, cv2.COLOR_BGR2Lab), int((bgr.size / 3 / COUNT) ** 0.5)
    slic = cv2.ximgproc.createSuperpixelSLIC(lab, cv2.ximgproc.SLIC, step)
    slic.iterate(5)
    if connected:
        slic.enforceLabelConnectivity()
    return slic.getLabels()


def _ours(buffers: Buffers, min_share: float, bgr: np.ndarray) -> np.ndarray:
    ids = superpixel_ids("slic", COUNT, bgr, opponent_planes(bgr, buffers), buffers)
    regions = find_regions(bgr, ids, None, min_share * bgr.size / 3 / COUNT)
    return regions.paint(np.arange(len(regions.area), dtype=np.int32))


def superpixels() -> Rows:
    """From BGR to connected superpixels. Accuracy is the best that any labelling of them has."""
    skimage = need("skimage.segmentation", "bench")
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "OpenCV SLIC": _opencv_slic,
        "ours, merging pieces as OpenCV does": partial(_ours, Buffers(), 0.25),
        "ours, as the pipeline keeps them": partial(_ours, Buffers(), SLIVER),
        "scikit-image SLIC": lambda bgr: skimage.slic(bgr[..., ::-1], COUNT, max_num_iter=5),
    }
    records = []
    for bgr, path in list(zip(drive(), images_in(data("data/camvid/val/labels")), strict=True))[
        ::4
    ]:
        truth = cv2.resize(
            np.asarray(cv2.imread(str(path), 0)), (640, 480), interpolation=cv2.INTER_NEAREST_EXACT
        )
        record = []
        for method in methods.values():
            ids = method(bgr)
            votes = np.bincount((ids * 12 + truth).ravel(), minlength=12 * (ids.max() + 1)).reshape(
                -1, 12
            )[:, :11]
            record.append(
                (
                    milliseconds(method, bgr),
                    len(np.unique(ids)),
                    100 * votes.max(1).sum() / votes.sum(),
                )
            )
        records.append(record)
    means = np.mean(records, 0)
    body = [
        [name, f"{time:.1f}", f"{means[0, 0] / time:.1f}", f"{count:.0f}", f"{accuracy:.2f}"]
        for name, (time, count, accuracy) in zip(methods, means, strict=True)
    ]
    return [["640x480", "ms", "Times as fast", "Superpixels", "Best accuracy %"], *body]


def frame() -> Rows:
    """Medians over the `val` drive, with the bundled model and temporal on."""
    segmenter, columns = Segmenter(), []
    segmenter.warm_up()
    for size, count in ((640, 480), None), ((2048, 1024), 30):
        records, slic, crf = [], [], []
        for index, bgr in enumerate(drive(size, count)):
            result = segmenter(bgr, index / 15)
            lazy = [
                milliseconds(getattr, result, name) for name in ("confidence", "network_labels")
            ]
            stages = result.timings_ms
            whole = stages["total"] + sum(lazy)
            records.append(
                [
                    *stages.values(),
                    *lazy,
                    whole,
                    sum(stages.values()) - stages["total"] - stages["network"] + sum(lazy),
                ]
            )
            if index % 10 == 5:
                slic.append(milliseconds(_opencv_slic, bgr, False))
                crf.append(
                    milliseconds(dense_crf, bgr, result.scores) if size[0] == 640 else np.nan
                )
        columns.append([*np.median(records, 0), np.median(slic), np.median(crf)])
    names = [
        *STAGES,
        "confidence",
        "network_labels",
        "total with those two",
        "all stages but the network",
        "OpenCV SLIC alone",
        "DenseCRF alone",
    ]
    body = [
        [name, *(number(x, 1) for x in (small, large, large / small))]
        for name, small, large in zip(names, *columns, strict=True)
    ]
    return [["ms", "640x480", "2048x1024", "Growth (pixels: 6.8)"], *body]
