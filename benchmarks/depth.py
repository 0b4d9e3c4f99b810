"""What depth gains, and what it and the clouds cost."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import cv2
import numpy as np

from corpus.pairs import Pair, dataset_of, samples, segmenter_of
from corpus.sensors import as_measured
from fuses_ros import Segmentation, Segmenter
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.evaluation.tables import Rows, number
from fuses_ros.mapping.clouds import POINT, labelled_cloud, upright_scene
from fuses_ros.mapping.maker import CloudMaker, NoReadings, Survey, warm_up_clouds
from fuses_ros.mapping.rays import with_a_free_way
from fuses_ros.mapping.roles import FREE, OBSTACLE, class_roles, pixel_roles
from fuses_ros.mapping.thinning import Picks, thinned
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.settings import SensorSettings

# The second network is not among those that the potentials for depth were fitted with.
INDOOR_PAIRS = (
    Pair("deeplab_ade32", "nyu", "ade_to_nyu.yaml"),
    Pair("deeplab_voc33", "nyu", {"table": ["diningtable"], "wall": ["background"]}),
)
FURNITURE = ("chair", "sofa", "table", "person")  # all of NYU's classes that VOC has
FLOOR = ("floor", "floor mat")
WAYS = ("network alone", "colour only", "with depth", "with noise, shadows and holes")


class IndoorScores(NamedTuple):
    counts: list[Confusion]  # for each of `WAYS`
    scored: np.ndarray  # for each class, whether the truth has it and the network knows it
    floor: np.ndarray  # and whether it is floor
    knows_floor: bool

    def iou(self, way: int) -> np.ndarray:
        return self.counts[way].iou()[self.scored]


def indoor_scores(pair: Pair, **settings: str) -> IndoorScores:
    """On NYU's `val`."""
    dataset = dataset_of(pair, pair.folders("val")[0])
    segmenter = segmenter_of(pair.model).with_settings(**settings)
    counts, rng = [Confusion(len(dataset.classes)) for _ in WAYS], np.random.default_rng(1)
    for bgr, truth, scores, network, depth, intrinsics in samples(pair, dataset):
        assert depth is not None
        depths = None, depth, as_measured(depth, rng)
        ours = (segmenter(bgr, None, scores, given, intrinsics).labels for given in depths)
        for confusion, labels in zip(counts, (network, *ours), strict=True):
            confusion.add(truth, dataset.from_model[labels])
    knows_floor = "floor" in segmenter.classes
    known = np.isin(dataset.classes, dataset.classes if knows_floor else FURNITURE)
    floor = np.isin(dataset.classes, FLOOR)
    return IndoorScores(counts, known & counts[0].counts.any(1), floor, knows_floor)


def accuracy() -> Rows:
    """On NYU's `val`. An obstacle is any labelled pixel that is not floor."""
    rows = [
        [
            "NYU",
            "Labels",
            "mIoU",
            "Gain",
            "Worst class",
            "Pixel accuracy",
            "Obstacle pixels called floor %",
        ]
    ]
    for pair in INDOOR_PAIRS:
        found = indoor_scores(pair)
        for index, (way, confusion) in enumerate(zip(WAYS, found.counts, strict=True)):
            gain, obstacles = found.iou(index) - found.iou(0), confusion.counts[~found.floor]
            missed = 100 * obstacles[:, :-1][:, found.floor].sum() / obstacles.sum()
            figures = found.iou(index).mean(), gain.mean(), gain.min()
            whole = (confusion.accuracy(), missed) if found.knows_floor else (None, None)
            rows.append([pair.model, way, *map(number, (*figures, *whole))])
    return rows


def obstacles() -> Rows:
    """On NYU's `val`, before thinning. A pixel without a reading goes by its class."""
    pair, rng = INDOOR_PAIRS[0], np.random.default_rng(1)
    dataset, segmenter = dataset_of(pair, pair.folders("val")[0]), segmenter_of(pair.model)
    floor = np.append(np.isin(dataset.classes, FLOOR), False)
    drivable = floor[dataset.from_model[: len(segmenter.classes)]]
    names = tuple(np.array(segmenter.classes)[drivable].tolist())
    roles = class_roles(segmenter.classes, SensorSettings(drivable_classes=names))
    counts = np.zeros((2, 3, 2, 2))  # by depth, by rule, by the truth, and whether it is held back
    for bgr, truth, scores, _, depth, intrinsics in samples(pair, dataset):
        assert depth is not None
        labelled = truth < len(dataset.classes)
        for by_rule, given in zip(counts, (depth, as_measured(depth, rng)), strict=True):
            result = segmenter(bgr, None, scores, given, intrinsics)
            by_class, survey = ~drivable[result.labels], _survey(result, roles)
            found = pixel_roles(survey.scene, survey.depth)
            is_marked = by_class | (found == OBSTACLE)
            if survey.rays:
                is_marked.flat[survey.rays.marks.pixels] = True
            held = by_class, is_marked, ~_free_pixels(survey, found)
            for count, marked in zip(by_rule, held, strict=True):
                np.add.at(count, (1 * floor[truth[labelled]], 1 * marked[labelled]), 1)
    shares = 100 * counts / counts.sum(3, keepdims=True)
    rows = [["Depth", "Held back as", "Obstacle pixels let through %", "Floor pixels held back %"]]
    for way, of_depth in zip(("as stored", WAYS[3]), shares, strict=True):
        rules = "an obstacle by class", "by class and height", "not free space"
        for rule, share in zip(rules, of_depth, strict=True):
            rows.append([way, rule, number(share[0, 0]), number(share[1, 1])])
    return rows


def _survey(result: Segmentation, roles: np.ndarray) -> Survey:
    """Of a frame that would give no cloud, only the classes count."""
    try:
        return CloudMaker().survey(result, roles)
    except NoReadings as error:
        return Survey(*upright_scene(result, roles)[:2], None, None, str(error))


def _free_pixels(survey: Survey, roles: np.ndarray) -> np.ndarray:
    """A bool image of the pixels that `~/free_space` would hold, were it not thinned."""
    is_free = np.zeros(roles.shape, bool)
    if survey.rays and not survey.doubt:
        pixels, readings = np.flatnonzero(roles == FREE).astype(np.int32), survey.scene.readings
        free = Picks(pixels, readings.values.take(pixels) * readings.metres_per_unit)
        obstacles, _ = thinned(survey.scene, survey.depth, 0.05, survey.rays.marks)
        is_free.flat[pixels] = with_a_free_way(survey.scene, survey.rays, free, obstacles)
    return is_free


def cost() -> Rows:
    """CPU time on one thread at 640x480, without the network, on the synthetic drive."""
    times: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def timed(name: str) -> Iterator[None]:
        began = time.process_time()
        yield
        times[name].append(1e3 * (time.process_time() - began))

    threads, color = cv2.getNumThreads(), Segmenter(threads=1)
    cv2.setNumThreads(1)
    color.warm_up(depth=True)
    warm_up_clouds(color)
    both, drive, rng = color.with_settings(), SyntheticDrive(), np.random.default_rng(0)
    cloud, street = (
        np.empty((480, 640), POINT),
        SensorSettings(drivable_classes=("road", "sidewalk")),
    )
    maker = CloudMaker()
    for index in range(60):
        bgr, _, metres = drive.view(index / 15)
        depth, outputs = as_measured(metres, rng), color.network.run(bgr)
        with timed("the frame's path, colour only"):
            color(bgr, index / 15, color.network.decode(*outputs))
        with timed("the frame's path, with depth"):
            scores = color.network.decode(*outputs)
            result = both(bgr, index / 15, scores, depth, drive.intrinsics)
        with timed("confidence, which the clouds need"):
            _ = result.confidence
        with timed("`~/points`, besides that"):
            labelled_cloud(result, color.colors, cloud)
        with timed("`~/obstacles` and `~/free_space`, besides that"):
            maker(result, color, street, ("obstacles", "free_space"))
    cv2.setNumThreads(threads)
    medians = {name: float(np.median(values)) for name, values in times.items()}
    alone, with_depth = list(medians.values())[:2]
    body = [
        [n, f"{t:.1f}", f"{t / alone:.2f}", f"{t / with_depth:.2f}"] for n, t in medians.items()
    ]
    return [
        ["640x480", "CPU ms", "Ratio to the path without depth", "Ratio to the path with it"],
        *body,
    ]
