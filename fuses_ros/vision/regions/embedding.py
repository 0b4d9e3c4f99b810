"""A small network of our own that gives each place of an image an embedding.

An embedding is a vector of `CHANNELS` numbers. Those of two places are near each other if the
places are likely to be of one class, whichever that is. At a distance of 1, the odds of that are
even for neighbours. `training/embedding.py` trained one network on the `train` splits of CamVid,
IDD Lite and NYU Depth V2, and one for the `open` potentials on rendered scenes alone.
"""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ..._kernels.jit import copy_row, kernel, span
from ..._kernels.simd import FLOATS, load, splat, store
from ..frame import Buffers, Sizes
from ..network.graph import OnnxGraph
from ..network.runtime import open_session
from .graph import Regions
from .runs import Runs

MODEL = Path(__file__).with_name("embedding.onnx")  # fitted by `training/embedding.py`
MODELS = {"default": MODEL, "open": MODEL.with_name("open_embedding.onnx")}  # by `potentials`
CHANNELS = FLOATS  # so that an embedding is one vector
INPUT_SIZE = 320, 240  # width and height
STRIDE = 4  # input pixels along each side of an output cell
MEAN, SPREAD = 110.0, 64.0  # grey levels, by which the input is standardised
HIDDEN_SHAPE = 30, 40  # rows and columns
STAGES = (  # the tensors that the hidden features come from, as the exporter names them
    "/down16/down16.2/Add_output_0",
    "/down8/down8.2/Relu_output_0",
    "/up8/up8.2/Relu_output_0",
    "/Relu_output_0",
    "/down4/down4.2/Relu_output_0",
)


def embed(image: Sizes, buffers: Buffers, potentials: str = "default") -> np.ndarray:
    """The embeddings of an image, (rows, columns, CHANNELS) float32, on a grid that tiles it."""
    return _run(image, buffers, _session(MODELS[potentials]))[0][0]


def embed_with_hidden(
    image: Sizes, buffers: Buffers, potentials: str = "default"
) -> tuple[np.ndarray, np.ndarray]:
    """Also its hidden features, (96, cells) float32 on `HIDDEN_SHAPE`. The last is always 1."""
    embedding, *stages = _run(image, buffers, _session(MODELS[potentials], STAGES))
    return embedding[0], _hidden(*(stage[0] for stage in stages))


def _run(image: Sizes, buffers: Buffers, session: Any) -> list[np.ndarray]:
    small = image.at(INPUT_SIZE)
    planes = buffers.get("embedding input", (3, small.size // 3), np.float32)
    _standardise(small.reshape(-1), planes)
    return session.run(None, {"image": planes.reshape(1, 3, *small.shape[:2])})


def region_embeddings(regions: Regions, cells: np.ndarray) -> np.ndarray:
    """Each region's mean of the `cells` whose centres it has, (N, CHANNELS) float32.

    The cell at the region's own centre counts once more, so that a sliver has one too.
    """
    flat = cells.reshape(-1, CHANNELS)
    return _pool(regions.runs, regions.of_run, regions.centre, flat, cells.shape[1])


@functools.cache
def _session(path: Path, more_outputs: tuple[str, ...] = ()) -> Any:
    """On one thread, which is the caller's: the main network has the others."""
    if path == MODEL and not path.exists():
        raise ValueError(
            f"{path}: no such file; without the non-commercial files, set `potentials` to open"
        )
    content = OnnxGraph(path).with_outputs(more_outputs) if more_outputs else None
    return open_session(path, "cpu", 1, content)


@kernel
def _hidden(
    deep: np.ndarray, down: np.ndarray, up: np.ndarray, last: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """From `STAGES`, each (channels, rows, columns): at 1/16, twice at 1/8, and twice at 1/4."""
    (rows, columns), quarter = HIDDEN_SHAPE, np.float32(0.25)
    hidden = np.empty((len(deep) + 4 * len(down), rows, columns), np.float32)
    between = np.empty(columns // 2 + 2, np.float32)  # two rows of `deep`, with its ends repeated
    for c in range(len(deep)):
        for v in range(rows):
            other = min(max(v // 2 + 2 * (v % 2) - 1, 0), rows // 2 - 1)
            for u in range(columns // 2):
                between[u + 1] = deep[c, v // 2, u] + quarter * (
                    deep[c, other, u] - deep[c, v // 2, u]
                )
            between[0], between[-1] = between[1], between[-2]
            for u in range(columns // 2):
                own = between[u + 1]
                hidden[c, v, 2 * u] = own + quarter * (between[u] - own)
                hidden[c, v, 2 * u + 1] = own + quarter * (between[u + 2] - own)
    for c in range(len(down)):
        n, step = len(deep) + c, len(down)
        copy_row(down[c].ravel(), hidden[n].ravel())
        copy_row(up[c].ravel(), hidden[n + step].ravel())
        for fine, means in ((last[c], hidden[n + 2 * step]), (first[c], hidden[n + 3 * step])):
            for v in range(rows):
                for u in range(columns):
                    upper = fine[2 * v, 2 * u] + fine[2 * v, 2 * u + 1]
                    means[v, u] = quarter * (
                        upper + (fine[2 * v + 1, 2 * u] + fine[2 * v + 1, 2 * u + 1])
                    )
    hidden[-1] = 1
    return hidden.reshape(len(hidden), -1)


@kernel
def _standardise(bgr: np.ndarray, planes: np.ndarray) -> None:
    """From BGR bytes, (3 * pixels,), into the network's input, (3, pixels)."""
    mean, scale = np.float32(MEAN), np.float32(1 / SPREAD)
    blue, green, red = planes[0], planes[1], planes[2]
    for pixel in range(planes.shape[1]):
        blue[pixel] = (np.float32(bgr[3 * pixel]) - mean) * scale
        green[pixel] = (np.float32(bgr[3 * pixel + 1]) - mean) * scale
        red[pixel] = (np.float32(bgr[3 * pixel + 2]) - mean) * scale


@kernel
def _pool(
    runs: Runs, of_run: np.ndarray, centres: np.ndarray, cells: np.ndarray, columns: int
) -> np.ndarray:
    """centres: (N, 2), the regions', in pixels. cells: (cells, CHANNELS)."""
    height, width, rows = len(runs.first) - 1, runs.end[-1], len(cells) // columns
    sums = np.zeros((len(centres) + 1, CHANNELS), np.float32)  # the last row is for masked runs
    counts = np.ones(len(sums), np.float32)
    for i in range(len(centres)):
        cell = int(centres[i, 0] / height * rows) * columns + int(centres[i, 1] / width * columns)
        store(sums, i, 0, load(cells, cell, 0))
    # For each end of a run, the number of cells whose centres lie left of it.
    left = np.empty(width + 1, np.uint32)
    for x in range(width + 1):
        left[x] = (2 * x * columns + width - 1) // (2 * width)
    before = np.empty((columns + 1, CHANNELS), np.float32)  # the sums left of each cell
    for v in range(rows):
        y, running = (2 * v + 1) * height // (2 * rows), splat(np.float32(0))
        for u in range(columns):
            store(before, u, 0, running)
            running += load(cells, v * columns + u, 0)
        store(before, columns, 0, running)
        begin = np.uint32(0)
        for run in span(runs.first[y], runs.first[y + 1]):
            region, end = of_run[run], left[np.uint32(runs.end[run])]
            summed = load(sums, region, 0) + load(before, end, 0) - load(before, begin, 0)
            store(sums, region, 0, summed)
            counts[region] += np.float32(end - begin)
            begin = end
    for i in range(len(centres)):
        store(sums, i, 0, load(sums, i, 0) / counts[i])
    return sums[:-1]
