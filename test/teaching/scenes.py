"""Frames of three plain classes, which any backbone can tell apart."""

import io
from pathlib import Path

import cv2
import numpy as np
import yaml
from PIL import Image

NAMES = ["sky", "lawn", "path"]
BGR = np.array([[230, 170, 110], [40, 150, 50], [110, 125, 150]])


def garden(seed, size=(320, 240)):
    """An image and its truth: a path across a lawn, under a sky that fills the top quarter."""
    random, (width, height) = np.random.default_rng(seed), size
    rows, columns = np.mgrid[:height, :width]
    truth = np.where(np.abs(columns / width - random.uniform(0.45, 0.55)) < 0.18, 2, 1)
    truth[rows < height * random.uniform(0.28, 0.4)] = 0
    bgr = BGR[truth] * random.uniform(0.9, 1.1) + random.normal(0, 5, (height, width, 3))
    return bgr.clip(0, 255).astype(np.uint8), truth.astype(np.uint8)


def clicks(size=(320, 240)):
    """A label value and a place that has it in every garden."""
    shares = [
        (0, 0.2, 0.1),
        (0, 0.6, 0.15),
        (1, 0.1, 0.7),
        (1, 0.9, 0.6),
        (2, 0.5, 0.6),
        (2, 0.5, 0.9),
    ]
    return [(value, round(x * size[0]), round(y * size[1])) for value, x, y in shares]


def values(png):
    """The label values of one of the page's layers."""
    return np.asarray(Image.open(io.BytesIO(png)))


def parameters(folder):
    return yaml.safe_load(Path(folder, "params.yaml").read_text())["/**"]["ros__parameters"]


def write_folder(folder, frames):
    for kind, images in zip(("images", "labels"), zip(*frames, strict=True), strict=True):
        (folder / kind).mkdir(parents=True)
        for index, image in enumerate(images):
            cv2.imwrite(str(folder / kind / f"{index}.png"), image)
    return folder
