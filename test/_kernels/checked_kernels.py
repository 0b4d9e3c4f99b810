"""Run every kernel that uses vectors on odd sizes. test_simd.py runs this with bounds checks on."""

import dataclasses
import importlib
import pkgutil
from contextlib import suppress

import cv2
import numba
import numpy as np
import pytest

import fuses_ros
from corpus import garden, maps
from fuses_ros import Segmenter
from fuses_ros._kernels import simd
from fuses_ros.mapping.grid.mapper import Mapper
from fuses_ros.mapping.maker import CloudMaker, NoReadings
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.mrf import METHODS, PottsMRF, solve, warm_up
from fuses_ros.settings import CLOUD_TOPICS, SensorSettings
from fuses_ros.vision.grid.scores import Scores

SIZES = [(1, 1), (2, 50), (51, 2), (7, 9), (33, 17), (97, 71), (203, 151), (641, 479), (1283, 723)]
ACCESSES = {simd.load, simd.store, simd.load_int32, simd.add_int32}
rng = np.random.default_rng(0)


def check_the_checks():
    read = numba.njit(lambda array, column: simd.total(simd.load(array, 1, column)))
    write = numba.njit(lambda array, column: simd.store(array, 1, column, simd.splat(1.0)))
    for access in (read, write):
        access(np.zeros((2, 9)), 5)
        access(np.zeros((2, 9)), -9)
        for column in (6, -10):
            with pytest.raises(IndexError):
                access(np.zeros((2, 9)), column)


def run_streams():
    starter, scene = Segmenter(), SyntheticDrive(seed=1).render(0)[0]
    for index, (width, height) in enumerate(SIZES * 2):
        segmenter = starter.with_settings(
            network_every=2, superpixels=[1000, 7, 150, 5000][index % 4]
        )
        count = [11, 2, 9, 41, 19][index % 5]
        segmenter.classes = list(map(str, range(count)))
        segmenter.colors = np.zeros((count, 3), np.uint8)
        cells = [(3, 5), (33, 33), (1, 1), (61, 83), (257, 131)][index // 2 % 5]
        for step in range(4):
            bgr = np.roll(cv2.resize(scene, (width, height)), 2 * step, axis=1)
            planes = [cv2.resize(rng.normal(0, 3, (5, 7)), cells[::-1]) for _ in range(count)]
            scores = Scores(np.float32(planes), np.arange(count, dtype=np.int32), True)
            depth = np.uint16(900 + 9 * bgr[..., 0].astype(int)) * (rng.random(bgr.shape[:2]) > 0.1)
            camera = (depth, (width, width, width / 2, height / 2)) if index >= len(SIZES) else ()
            result = segmenter(bgr, step / 30, scores, *camera)
            assert result.confidence.shape == result.network_labels.shape == (height, width)
            assert max(result.labels.max(), result.network_labels.max()) < count
            assert 0 <= result.confidence.min() <= result.confidence.max() <= 1
            solution = result.solution
            assert solution.energy == pytest.approx(result.problem.energy(solution.labels))
            assert solution.lower_bound <= solution.energy
            with suppress(NoReadings):  # as a tiny image may have
                if camera:
                    CloudMaker()(
                        result, segmenter, SensorSettings(drivable_classes=("0",)), CLOUD_TOPICS
                    )
        segmenter.with_settings(preset="paper", superpixel_method="slic")(bgr, None, scores)
    for width, height in SIZES:  # with the network's own input and output
        starter(cv2.resize(scene, (width, height)))


def run_map():
    for number, (width, height) in enumerate(SIZES):
        rig = garden.Rig((width, height), 0.2 + 0.3 * number, 15 * number)
        mapper = Mapper(dataclasses.replace(maps.GARDEN, resolution=0.13))
        for step in range(6):
            base = garden.pose_at(0.4 * step, 0, 17 * step, 3)
            labels, depth = garden.view(rig, base, garden.things(0))
            labels[rng.random(labels.shape) < 0.1] = rng.choice([0, 1, 2, 255])
            with suppress(ValueError):  # a tiny image may show no ground
                frame = maps.frame_of(labels, rig, step, base, depth if step > 3 else None)
                mapper.update(maps.GARDEN_CAMERA, *frame)
    assert mapper.whole().states.any()


def run_solvers():
    warm_up()  # which takes every step of the refinement, on three nodes
    for nodes, labels in (1, 2), (7, 3), (23, 5), (41, 9), (301, 6):
        edges = [(i, j) for i in range(nodes) for j in range(i) if rng.random() < 4 / nodes]
        weights = rng.normal(0.2, 1, len(edges))
        for signed in (weights, np.abs(weights)):
            problem = PottsMRF(rng.random((nodes, labels)), np.reshape(edges, (-1, 2)), signed)
            for method in METHODS:
                if method != "exact" and (method != "expansion" or signed is not weights):
                    for refine in (False, True):
                        solve(problem, method, 300, refine=refine)


def callees(function):
    """All that a kernel calls, directly or not."""
    found, unread = set(), [function]
    while unread:
        plain = unread.pop().py_func
        for name in plain.__code__.co_names:
            callee = plain.__globals__.get(name)
            if callable(callee) and callee not in found:
                found.add(callee)
                unread += [callee] if hasattr(callee, "py_func") else []
    return found


def kernels_not_run():
    names = (module.name for module in pkgutil.walk_packages(fuses_ros.__path__, "fuses_ros."))
    layers = "fuses_ros.mrf.", "fuses_ros.vision.", "fuses_ros.media."
    modules = [importlib.import_module(name) for name in names if name.startswith(layers)]
    kernels = {k for m in modules for k in vars(m).values() if hasattr(k, "targetoptions")}
    run = {kernel for kernel in kernels if kernel.signatures}
    unrun = kernels - run.union(*map(callees, run))
    return sorted(kernel.__name__ for kernel in unrun if callees(kernel) & ACCESSES)


check_the_checks()
run_streams()
run_map()
run_solvers()
print("kernels with vectors that did not run:", kernels_not_run())
