"""The speed of the bundled model, of our superpixels and of a whole frame."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from corpus import data
from fuses_ros import Segmenter
from fuses_ros._support.extras import need
from fuses_ros.evaluation.solvers.peers import dense_crf
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.media.paths import images_in
from fuses_ros.vision.frame import Buffers, Sizes, half_planes, opponent_planes
from fuses_ros.vision.network import Network
from fuses_ros.vision.presets import SLIVER
from fuses_ros.vision.regions.graph import find_regions
from fuses_ros.vision.regions.superpixels import quick_superpixel_ids, superpixel_ids
from fuses_ros.vision.timing import STAGES

from .common import BONNET, drive, milliseconds

COUNT = 1000


def model() -> Rows:
    networks = {"bundled": Network(), "Bonnet": Network(data(BONNET))}
    times = np.median(
        [[milliseconds(network, bgr) for network in networks.values()] for bgr in drive(count=20)],
        0,
    )
    body = [
        [name, f"{ms:.1f}", f"{ms / times[1]:.3f}"]
        for name, ms in zip(networks, times, strict=True)
    ]
    return [["", "ms", "Of Bonnet's time"], *body]


def _opencv_slic(bgr: np.ndarray, connected: bool = True) -> np.ndarray:
    lab, step = cv2.cvtColor(bgr, cv2.COLOR_BGR2Lab), int((bgr.size / 3 / COUNT) ** 0.5)
    slic = cv2.ximgproc.createSuperpixelSLIC(lab, cv2.ximgproc.SLIC, step)
    slic.iterate(5)
    if connected:
        slic.enforceLabelConnectivity()
    return slic.getLabels()


def _ours(quick: bool, buffers: Buffers, min_share: float, bgr: np.ndarray) -> np.ndarray:
    planes = opponent_planes(bgr, buffers)
    if quick:
        ids = quick_superpixel_ids(COUNT, planes, half_planes(Sizes(bgr), buffers), buffers)
    else:
        ids = superpixel_ids("slic", COUNT, bgr, planes, buffers)
    regions = find_regions(bgr, ids, None, min_share * bgr.size / 3 / COUNT)
    return regions.paint(np.arange(len(regions.area), dtype=np.int32))


def superpixels() -> Rows:
    """From BGR to connected superpixels. Accuracy is the best that any labelling of them has."""
    skimage = need("skimage.segmentation", "bench")
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "OpenCV SLIC": _opencv_slic,
        "ours, merging pieces as OpenCV does": partial(_ours, False, Buffers(), 0.25),
        "ours at half the size, as the pipeline has them": partial(_ours, True, Buffers(), SLIVER),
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
        [name, f"{ms:.1f}", f"{means[0, 0] / ms:.1f}", f"{count:.0f}", f"{accuracy:.2f}"]
        for name, (ms, count, accuracy) in zip(methods, means, strict=True)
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


def path() -> Rows:
    """CPU time on one thread for all but the network's run and its input, against OpenCV's SLIC.

    The models take turns on each frame, with SLIC between them, so that all meet the same machine.
    """
    frames, threads = drive(count=50), cv2.getNumThreads()
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as folder:
        segmenters = {
            "bundled": Segmenter(threads=1),
            "bundled, carried": Segmenter(threads=1, network_every=4),
            "Bonnet, 20 classes at 512x256": Segmenter(data(BONNET), threads=1),
            "150 classes at 128x128": Segmenter(_with_150_classes(Path(folder)), threads=1),
        }
    times: dict[str, list[float]] = {name: [] for name in ("OpenCV SLIC alone", *segmenters)}
    solves: dict[str, list[float]] = {name: [] for name in segmenters}
    for index, bgr in enumerate(frames):
        for name, segmenter in segmenters.items():
            network = segmenter.network
            outputs = network.run(bgr)
            began = time.process_time()
            result = segmenter(bgr, index / 15, network.decode(*outputs))
            if result.evidence_age_ms or "carried" not in name:
                times[name].append(time.process_time() - began)
                solves[name].append(result.timings_ms["solve"])
        began = time.process_time()
        _opencv_slic(bgr, False)
        times["OpenCV SLIC alone"].append(time.process_time() - began)
    cv2.setNumThreads(threads)
    medians = {name: 1e3 * float(np.median(values)) for name, values in times.items()}
    slic, bundled = medians["OpenCV SLIC alone"], medians["bundled"]
    shares = {name: f"{np.median(ms) / medians[name]:.3f}" for name, ms in solves.items()}
    body = [
        [n, f"{t:.1f}", f"{t / slic:.3f}", f"{t / bundled:.2f}", shares.get(n, "-")]
        for n, t in medians.items()
    ]
    return [
        ["640x480", "CPU ms", "Ratio to SLIC", "Ratio to the bundled model", "The solve's share"],
        *body,
    ]


def _with_150_classes(folder: Path) -> Path:
    """`deeplab_ade32` with 118 more classes, each a noisy copy of a real one that wins at times."""
    import onnx

    source, rng = data("models/deeplab_ade32.onnx"), np.random.default_rng(0)
    model = onnx.load(source)
    mix = np.eye(32)[np.arange(150) % 32] + rng.normal(0, 0.05, (150, 32))
    weights = mix.astype(np.float32)[..., None, None]
    model.graph.initializer.append(onnx.numpy_helper.from_array(weights, "mix"))
    model.graph.node.append(onnx.helper.make_node("Conv", ["logits", "mix"], ["many"]))
    del model.graph.output[:]
    model.graph.output.add().name = "many"
    onnx.save(model, folder / "many.onnx")
    (folder / "many.yaml").write_text("scale: 1\nmean: 127.5\nstd: 127.5\n")
    return folder / "many.onnx"
