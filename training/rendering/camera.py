"""From a stage to its picture: textures, light and a camera's flaws, and labels with a person's."""

from __future__ import annotations

import functools

import cv2
import numpy as np

from corpus.sensors import smooth_noise

from .materials import LEVELS, TILE, atlas, fractal, log_uniform
from .stage import FARTHEST, SIZE, Stage

MOTTLE_SIDE = 1024
USUAL_GREY = 110.0  # the mean that the exposure aims at


def photograph(rng: np.random.Generator, stage: Stage) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The BGR image, its labels, and its depth in metres with NaN in the sky."""
    depth, mottle = 1 / stage.nearness, _mottle(rng, stage)
    is_sky = stage.surface == 0
    light = np.where(is_sky, np.float32(1), _light(rng, stage, mottle))
    image = _albedo(stage, depth) * light[..., None]
    haze = (1 - np.exp(depth / -log_uniform(rng, 150, 2000))) * ~is_sky
    image += haze[..., None] * (stage.surfaces[0].material.color.astype(np.float32) - image)
    roughness = np.array([surface.material.roughness for surface in stage.surfaces], np.float32)
    depth *= 1 + roughness[stage.surface] * mottle
    depth[stage.nearness <= np.float32(1 / FARTHEST)] = np.nan
    return _exposed(rng, image), displaced(rng, stage.labels, rng.uniform(0.3, 1.3), 14), depth


def displaced(rng: np.random.Generator, image: np.ndarray, by: float, size: float) -> np.ndarray:
    """Moved by about `by` pixels, in directions that change every `size` pixels."""
    rows, columns = np.indices(image.shape[:2], np.float32)
    x, y = (axis + np.float32(by) * smooth_noise(rng, axis.shape, size) for axis in (columns, rows))
    return cv2.remap(image, x, y, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)


def _albedo(stage: Stage, depth: np.ndarray) -> np.ndarray:
    """Each pixel's colour, with its pattern blurred to suit its distance."""
    materials, at = [surface.material for surface in stage.surfaces], stage.surface
    to_texels = np.array([s.to_metres * TILE / s.material.period for s in stage.surfaces], "f4")
    y, x = np.indices(depth.shape, np.float32)
    u, v = ((a[at] * x + b[at] * y + c[at]) * depth for a, b, c in to_texels.transpose(1, 2, 0))
    steps = [np.abs(cv2.Sobel(w, -1, n, 1 - n, ksize=1)) for w in (u, v) for n in (0, 1)]
    level = np.log2(np.sum(steps, 0) / 3 + 1).astype(np.int32).clip(0, LEVELS - 1)
    pattern = np.array([material.pattern for material in materials], np.float32)[at]
    u, v = (w - (TILE - 1) * np.floor(w / (TILE - 1)) for w in (u, v))
    value = cv2.remap(atlas(), u + level.astype("f4") * TILE, v + pattern * TILE, cv2.INTER_LINEAR)
    color, contrast = np.array([material[:2] for material in materials], "f4").transpose(1, 0, 2)
    return np.maximum(color.take(at, 0) + contrast.take(at, 0) * value[..., None], 4)


@functools.cache
def _mottles() -> np.ndarray:
    rng = np.random.default_rng(0)
    return np.array([fractal(rng, MOTTLE_SIDE, slope) for slope in (0.7, 0.9, 1.1, 1.3)])


def _mottle(rng: np.random.Generator, stage: Stage) -> np.ndarray:
    """Fractal noise that starts afresh on each surface."""
    fields, (y, x), count = _mottles(), np.indices(SIZE[::-1], np.int32), len(stage.surfaces)
    field = np.array([surface.material.pattern for surface in stage.surfaces]) % len(fields)
    top, left = rng.integers(MOTTLE_SIDE - max(SIZE), size=(2, count))
    start = (field * MOTTLE_SIDE + top) * MOTTLE_SIDE + left
    return fields.take(start[stage.surface] + y * MOTTLE_SIDE + x)


def _light(rng: np.random.Generator, stage: Stage, mottle: np.ndarray) -> np.ndarray:
    """The factor on each pixel's colour. Much of it changes where no class does."""
    of_face, strength = np.array([(s.light, s.material.mottle) for s in stage.surfaces], "f4").T
    shape, log_nearness = mottle.shape, np.log(np.maximum(stage.nearness, 0.02))
    hollows = np.clip(log_nearness - cv2.blur(log_nearness, (21, 21)), -0.15, 0)
    logs = strength[stage.surface] * mottle + rng.uniform(0, 2.5) * hollows
    logs += rng.uniform(0.03, 0.25) * smooth_noise(rng, shape, rng.uniform(100, 300))
    if rng.random() < 0.4:
        field = smooth_noise(rng, shape, rng.uniform(60, 200)) + 0.2 * smooth_noise(rng, shape, 15)
        logs -= rng.uniform(0.1, 0.7) * np.clip((field - 0.5) * log_uniform(rng, 1, 15), 0, 1)
    return np.exp(logs) * of_face[stage.surface] * stage.shade


def _exposed(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """Through a lens, a sensor and a JPEG encoder."""
    image = cv2.GaussianBlur(image, (0, 0), log_uniform(rng, 0.5, 1.2))
    glare = cv2.resize(cv2.blur(cv2.resize(image, None, fx=0.25, fy=0.25), (5, 5)), SIZE)
    veil, saturation = rng.uniform(0, 0.15), rng.uniform(0.5, 1.15)
    image = cv2.addWeighted(image, 1 - veil, glare, veil, rng.uniform(-8, 12))
    exposure = (USUAL_GREY / image.mean()) ** 0.7
    balance = exposure * np.exp(rng.normal(0, 0.18) + rng.normal(0, 0.03, (3, 1)))
    image = cv2.transform(image, balance * (saturation * np.eye(3) + (1 - saturation) / 3))
    noise = rng.standard_normal((*image.shape[:2], 1), np.float32) * log_uniform(rng, 0.5, 4)
    image = image + noise
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 98))]
    jpeg = cv2.imencode(".jpg", image.clip(0, 255).astype(np.uint8), quality)[1]
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))
