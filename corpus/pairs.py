"""The pairs of a network and a labelled set that accuracy is fitted and measured on.

Each network runs once on each frame. Its output is then kept in `build/scores`.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from fuses_ros import Segmenter
from fuses_ros._support.files import staged, write_text
from fuses_ros.evaluation.labels.datasets import Dataset, open_dataset
from fuses_ros.intrinsics import Intrinsics
from fuses_ros.media.depth.folder import find_depth_folder
from fuses_ros.vision.grid.placement import Axis, Placement
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.presets import DefaultPreset

from . import data

CACHE = Path(__file__).parents[1] / "build" / "scores"
FITTED_CLIPS = ("bmx-trees", "cows", "drift-straight")
REPORTED_CLIPS = ("car-shadow", "dog", "horsejump-high")
RATES = {"camvid": 15.0, "davis": 24.0}  # of the sets whose reported frames are videos
INTRINSICS = {"nyu": Intrinsics(518.86, 519.47, 325.58, 253.74)}
PEOPLE = ("pedestrian", "bicyclist")

# By the scored class, the model's classes of other names that count as it.
CAMVID_TO_IDD = {
    "drivable": ["road"],
    "non drivable": ["sidewalk"],
    "living thing": ["pedestrian", "bicyclist"],
    "vehicle": ["car"],
    "roadside object": ["pole", "sign", "fence"],
    "far object": ["building", "tree"],
}
ADE_TO_IDD = {
    "drivable": ["road"],
    "non drivable": ["sidewalk", "earth", "grass", "field"],
    "living thing": ["person"],
    "vehicle": ["car"],
    "roadside object": ["wall"],
    "far object": ["building", "house", "tree", "plant", "mountain"],
}
ADE_TO_CAMVID = {
    "building": ["house", "wall", "door", "windowpane"],
    "tree": ["plant", "grass"],
    "pedestrian": ["person"],
}


class Pair(NamedTuple):
    model: str  # the name of a shared model, or `bundled`
    data: str
    mapping: str | dict[str, list[str]] = ""  # a file beside the set, or as above

    def __str__(self) -> str:
        return f"{self.model} on {self.data}"

    def folders(self, split: str) -> list[Path]:
        """`train` is fitted on, and `val` is reported. DAVIS is split by clip."""
        clips = FITTED_CLIPS if split == "train" else REPORTED_CLIPS
        return [data(f"data/{self.data}/{n}") for n in (clips if self.data == "davis" else [split])]


PAIRS = (
    Pair("bundled", "camvid"),
    Pair("bonnet_cityscapes", "camvid", "cityscapes_to_camvid.yaml"),
    Pair("deeplab_cityscapes33", "camvid", "cityscapes_to_camvid.yaml"),
    Pair("deeplab_ade32", "camvid", ADE_TO_CAMVID),
    Pair("bundled", "idd", CAMVID_TO_IDD),
    Pair("bonnet_cityscapes", "idd", "cityscapes_to_idd.yaml"),
    Pair("deeplab_cityscapes33", "idd", "cityscapes_to_idd.yaml"),
    Pair("deeplab_ade32", "idd", ADE_TO_IDD),
    Pair("deeplab_ade32", "nyu", "ade_to_nyu.yaml"),
    Pair("deeplab_voc33", "davis", "voc_to_davis.yaml"),
    Pair("deeplab_voc", "davis", "voc_to_davis.yaml"),
)


class Sample(NamedTuple):
    bgr: np.ndarray
    truth: np.ndarray  # in the scored classes
    scores: Scores  # as the pipeline takes them
    network: np.ndarray  # the network's own labels, from all of its output
    depth: np.ndarray | None = None
    intrinsics: Intrinsics | None = None


@functools.cache
def segmenter_of(model: str) -> Segmenter:
    return Segmenter(None if model == "bundled" else data(f"models/{model}.onnx"))


def dataset_of(pair: Pair, folder: Path) -> Dataset:
    root, mapping = data(f"data/{pair.data}"), None
    if isinstance(pair.mapping, dict):
        mapping = CACHE / f"{pair.model}_to_{pair.data}.yaml"
        renames = {name: target for target, names in pair.mapping.items() for name in names}
        write_text(mapping, yaml.safe_dump(renames))
    elif pair.mapping:
        mapping = (folder if pair.data == "davis" else root) / pair.mapping
    classes = "camvid" if pair.data == "camvid" else str(root / "classes.yaml")
    dataset = open_dataset(folder, segmenter_of(pair.model).classes, None, classes, mapping)
    depth = find_depth_folder(
        [image for image, _ in dataset.pairs], None, INTRINSICS.get(pair.data)
    )
    return dataclasses.replace(dataset, depth=depth)


def samples(pair: Pair, dataset: Dataset, step: int = 1) -> Iterator[Sample]:
    """Every `step`th frame of a set."""
    network = segmenter_of(pair.model).network
    version = f"{pair.model}-{network.path.stat().st_size}-{network.alignment}"
    for index in range(0, len(dataset.pairs), step):
        (bgr, truth), image = dataset.read(index), dataset.pairs[index][0]
        path = CACHE / version / pair.data / image.parents[1].name / f"{image.stem}.npz"
        if not path.exists():
            scores = network(bgr)
            grid = DefaultPreset.cost_grid(scores, truth.size)
            with staged(path) as draft:
                np.savez(
                    draft,
                    costs=grid.costs[:, : len(grid.classes)]
                    .T.reshape(-1, *grid.shape)
                    .astype("f2"),
                    classes=grid.classes,
                    placement=grid.placement,
                    labels=scores.labels(truth.shape).astype(np.uint8),
                )
        with np.load(path) as kept:
            placement = Placement(*(Axis(*axis) for axis in kept["placement"].tolist()))
            planes = np.ascontiguousarray(-kept["costs"], np.float32)
            scores = Scores(planes, kept["classes"], True, placement)
            yield Sample(bgr, truth, scores, kept["labels"], *dataset.read_depth(index, bgr.shape))
