"""Labelled frames as the region graphs that the potentials are fitted on."""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np

from corpus.pairs import Pair, Sample, dataset_of, samples, segmenter_of
from corpus.sensors import as_measured
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.settings import Settings
from fuses_ros.vision.depth import checked_depth
from fuses_ros.vision.depth.surfaces import find_surfaces
from fuses_ros.vision.frame import Sizes
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.potentials.features import find_features
from fuses_ros.vision.potentials.geometry import depth_features
from fuses_ros.vision.potentials.learned import color_terms
from fuses_ros.vision.potentials.nodes import CANDIDATES
from fuses_ros.vision.presets import DefaultPreset
from fuses_ros.vision.render import palettes
from fuses_ros.vision.timing import Timings

from .simulated_networks import KINDS, altered, reframed

SIMULATED_STREETS = 40
CLEAN_SHARE = 0.3  # of the depth images, which are left as they are
ALTERED_STEP = 2  # an altered network gets one frame in so many, which keeps the memory small
THINGS = 6, 8, 9, 10  # sign, car, pedestrian and bicyclist


class RegionGraph(NamedTuple):
    """The unsettled regions of a frame, then one node for each settled neighbour of theirs."""

    of_candidates: np.ndarray  # (open, CANDIDATES, features)
    costs: np.ndarray  # (nodes, CANDIDATES), for one pixel
    area: np.ndarray
    candidates: np.ndarray  # (nodes, CANDIDATES), as columns of the frame's grid
    scored: np.ndarray  # the same, as scored classes; the last value stands for none
    truth: np.ndarray  # (nodes, scored classes): its pixels of each
    edges: np.ndarray
    lengths: np.ndarray
    of_edges: np.ndarray  # (edges, features)
    region_gate: np.ndarray  # (open,): the share of the perceptron's output that counts
    edge_gate: np.ndarray
    log_odds: np.ndarray  # of the edges, to which that is added
    rest: np.ndarray  # the confusion matrix of the regions that are left out
    network: np.ndarray  # and that of the network's own labels


def region_graphs(
    pair: Pair,
    split: str = "train",
    kind: str = "",
    depth: bool = False,
    seed: int = 0,
    step: int = 1,
) -> list[RegionGraph]:
    """Of every `step`th frame. `kind` is that of an altered network, or `reframed`.

    Most `train` depth is made ugly.
    """
    rng, graphs = np.random.default_rng(seed), []
    for folder in pair.folders(split):
        dataset = dataset_of(pair, folder)
        for sample in samples(pair, dataset, step * (ALTERED_STEP if kind and not depth else 1)):
            if depth and split == "train" and kind:  # the few frames with depth then differ more
                sample = reframed(sample, segmenter_of(pair.model).network, rng)
            if kind in KINDS:
                sample = altered(kind, sample, dataset, rng)
            if not depth or sample.depth is None:
                sample = sample._replace(depth=None)
            elif split == "train" and rng.random() > CLEAN_SHARE:
                sample = sample._replace(depth=as_measured(sample.depth, rng))
            graphs.append(graph_of(sample, dataset.from_model, len(dataset.classes)))
    return graphs


def simulated_graphs(
    seed: int, depth: bool = False, potentials: str = "default"
) -> list[RegionGraph]:
    """The synthetic drive, with things put in that the image barely shows, under made-up networks.

    Such a network is right but for its noise, however unsure it sounds, as one is whose scores are
    hard labels or masks. Without these frames, the model would learn to erase what is camouflaged.
    """
    rng, graphs, classes = np.random.default_rng(seed), [], len(palettes.preset("camvid"))
    for street in range(SIMULATED_STREETS):
        drive = SyntheticDrive(seed=100 + street, size=(480, 360))
        for seconds in (0.0, 3.0, 6.0):
            bgr, truth, metres = drive.view(seconds)
            for _ in range(2):
                x, y, width, height = rng.integers((0, 100, 25, 25), (400, 290, 110, 90))
                area = np.s_[y : y + height, x : x + width]
                truth[area] = rng.choice(THINGS)
                metres[area] = np.nanmin(metres[area], initial=30)
                bgr[area] = np.clip(bgr[area] + rng.normal(0, 12) + rng.normal(0, 3, 3), 0, 255)
            size = ((120, 90), (80, 60))[street % 2]
            masks = ((truth == k).astype(np.float32) for k in range(classes))
            shares = np.array(
                [cv2.resize(mask, size, interpolation=cv2.INTER_AREA) for mask in masks]
            )
            margin = np.exp(rng.uniform(np.log(1.5), np.log(6)))
            noise = rng.normal(0, max(rng.uniform(-0.2, 0.4), 0), shares.shape)
            scores = Scores(
                (margin * (shares + noise)).astype(np.float32),
                np.arange(classes, dtype=np.int32),
                True,
            )
            sample = Sample(bgr, truth, scores, scores.labels(truth.shape))
            if depth:
                sample = sample._replace(
                    depth=as_measured(metres, rng), intrinsics=drive.intrinsics
                )
            graphs.append(graph_of(sample, np.arange(classes), classes, potentials))
    return graphs


def graph_of(
    sample: Sample, from_model: np.ndarray, classes: int, potentials: str = "default"
) -> RegionGraph:
    """With depth, the features are depth's, and the costs and log odds include colour's terms."""
    bgr, truth, scores, own_labels, depth, intrinsics = sample
    preset = DefaultPreset(Settings(potentials=potentials))
    frame = preset.features(Sizes(bgr), checked_depth(depth, intrinsics, bgr.shape))
    grid = preset.cost_grid(scores, truth.size)
    regions = preset.regions(bgr, frame, grid, Timings())
    found, count = find_features(regions, grid), len(regions.area)
    image = regions.enlarged(truth.shape).paint(np.arange(count, dtype=np.int32))
    pixels = np.bincount((image * (classes + 1) + truth).ravel(), minlength=count * (classes + 1))
    pixels = pixels.reshape(count, -1)[:, :classes]

    edges = found.open_edges
    kept = np.concatenate([found.open, np.setdiff1d(regions.edges[edges], found.open)])
    index = np.full(count, -1)
    index[kept] = np.arange(len(kept))
    nodes, network, rest = found.nodes, Confusion(classes), Confusion(classes)
    scored = from_model[grid.classes][nodes.candidates].astype(np.int64)
    network.add(truth, from_model[own_labels])
    np.add.at(rest.counts.T, scored[index < 0, 0], pixels[index < 0])
    costs = np.take_along_axis(nodes.costs, nodes.candidates, 1)
    log_odds = np.zeros(len(edges), np.float32)
    inputs = found.of_candidates, found.of_edges, np.ones(len(found.open), np.float32), log_odds + 1
    if frame.depth:
        adjustments, log_odds = color_terms(found, potentials)
        costs[found.open] += adjustments
        surfaces = find_surfaces(regions, frame.depth)
        inputs = depth_features(found, (adjustments, log_odds), surfaces, regions.edges)
    of_candidates, of_edges, region_gate, edge_gate = inputs
    features = of_candidates[:, : len(found.open) * CANDIDATES].T
    return RegionGraph(
        features.reshape(len(found.open), CANDIDATES, len(of_candidates)),
        costs[kept],
        nodes.area[kept].astype(np.float32),
        nodes.candidates[kept],
        scored[kept],
        pixels[kept].astype(np.float32),
        index[regions.edges[edges]],
        found.lengths[edges].astype(np.float32),
        of_edges.T[: len(edges)].copy(),
        region_gate,
        edge_gate,
        log_odds,
        rest.counts,
        network.counts,
    )
