"""The backbone's graph and the head, against plain NumPy."""

import json
import shutil

import numpy as np
import onnxruntime
import pytest
from scipy import special

from fuses_ros import Segmenter
from fuses_ros.teaching.backbone.features import PATCHES, FeatureExtractor, patch_grid
from fuses_ros.teaching.backbone.weights import load_backbone
from fuses_ros.teaching.fit.fitting import logistic_regression
from fuses_ros.teaching.fit.learner import Learner
from fuses_ros.teaching.fit.marks import UNMARKED, sample_marks
from fuses_ros.teaching.model_folder import write_model
from fuses_ros.teaching.project.edits import SetClass

from .conftest import BLOCKS, HEADS, PATCH, TABLE, WIDTH
from .scenes import garden


def numpy_tokens(weights, bgr):
    """DINOv2 as its paper has it, on an image as large as its table of positions."""

    def linear(x, name):
        return x @ weights[f"{name}.weight"].reshape(-1, x.shape[-1]).T + weights[f"{name}.bias"]

    def norm(x, name):
        x = (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-6)
        return x * weights[f"{name}.weight"] + weights[f"{name}.bias"]

    image = (bgr[..., ::-1] / 255 - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]
    patches = image.reshape(TABLE, PATCH, TABLE, PATCH, 3).transpose(0, 2, 4, 1, 3)
    x = linear(patches.reshape(TABLE**2, -1), "embeddings.patch_embeddings.projection")
    x = np.vstack([weights["embeddings.cls_token"][0], x])
    x, after = x + weights["embeddings.position_embeddings"][0], []
    for block in (f"encoder.layer.{n}" for n in range(BLOCKS)):
        q, k, v = (
            linear(norm(x, f"{block}.norm1"), f"{block}.attention.attention.{part}").reshape(
                len(x), HEADS, -1
            )
            for part in ("query", "key", "value")
        )
        shares = special.softmax(np.einsum("ihd,jhd->hij", q, k) / np.sqrt(WIDTH / HEADS), axis=2)
        mixed = np.einsum("hij,jhd->ihd", shares, v).reshape(x.shape)
        mixed = linear(mixed, f"{block}.attention.output.dense")
        x = x + mixed * weights[f"{block}.layer_scale1.lambda1"]
        hidden = linear(norm(x, f"{block}.norm2"), f"{block}.mlp.fc1")
        hidden = linear(hidden * special.ndtr(hidden), f"{block}.mlp.fc2")
        x = x + hidden * weights[f"{block}.layer_scale2.lambda1"]
        after.append(norm(x, "layernorm")[1:])
    return np.hstack(after[1:]).reshape(TABLE, TABLE, -1)


@pytest.mark.parametrize(("quantised", "tolerance"), [(False, 1e-4), (True, 0.05)])
def test_the_graph_is_dinov2(tiny_backbone, quantised, tolerance):
    backbone = load_backbone(str(tiny_backbone))
    bgr = np.random.default_rng(0).integers(0, 256, (TABLE * PATCH,) * 2 + (3,), np.uint8)
    found = FeatureExtractor(backbone, (TABLE, TABLE), quantised)(bgr)[..., : 3 * WIDTH]
    assert np.abs(found - numpy_tokens(backbone.tensors, bgr)).max() < tolerance


@pytest.mark.parametrize("shape", [(480, 640), (720, 1280), (640, 480), (10, 4000)])
@pytest.mark.parametrize("size", PATCHES)
def test_a_grid_keeps_the_frames_shape_and_the_sizes_cost(shape, size):
    rows, columns = patch_grid(shape, size)
    assert rows * columns == pytest.approx(PATCHES[size], rel=0.05)
    assert columns / rows == pytest.approx(min(shape[1] / shape[0], 8), rel=0.12)


def test_the_regression_ends_where_its_gradient_is_zero():
    random = np.random.default_rng(0)
    targets, weights = random.integers(0, 4, 300), random.uniform(0.1, 2, 300)
    predictors = (random.normal(size=(4, 9))[targets] + random.normal(size=(300, 9))).astype("f4")
    table = logistic_regression(predictors, targets, weights, 0.1)
    errors = special.softmax(predictors @ table[:-1] + table[-1], axis=1) - np.eye(4)[targets]
    errors *= weights[:, None] / weights.sum()
    assert np.abs(predictors.T @ errors + 0.1 * table[:-1]).max() < 3e-3
    assert np.abs(errors.sum(0)).max() < 3e-3


def test_a_click_weighs_one_and_a_stroke_less_than_its_patches():
    marks = np.full((40, 160), UNMARKED, np.uint8)
    marks[4, 25], marks[20:30] = 2, 0
    samples = sample_marks(marks, (4, 16))
    assert samples.by_class(3) == pytest.approx([16 ** (1 - 0.5 * 47 / 64), 0, 1])
    assert samples.places[samples.classes == 2][0] == pytest.approx([-0.05, 2.05])


@pytest.mark.parametrize(("color_tells", "grid"), [(0.4, [36, 48]), (1, [18, 24])])
def test_the_written_model_gives_the_labels_that_were_shown(
    tiny_backbone, tmp_path, monkeypatch, color_tells, grid, _starter
):
    monkeypatch.setattr("fuses_ros.teaching.fitting.COLOR_TELLS", color_tells)
    learner = Learner(load_backbone(str(tiny_backbone)), (240, 320), "fast")
    for index, (bgr, truth) in enumerate(map(garden, range(3))):
        learner.add(bgr)
        learner.mark(index, np.array([0, 1, 3], np.uint8)[truth])
    learner.fit(4)
    names = ["no", "7", 'a: "b" #c', "草地, <b>"]
    classes = [SetClass(n, name, f"#0{n}10ff") for n, name in enumerate(names)]
    write_model(tmp_path, learner, classes, {})
    segmenter, (bgr, truth) = Segmenter(tmp_path), garden(9)
    assert segmenter.classes == names and segmenter.colors[3].tolist() == [3, 16, 255]
    expected = learner.scores(learner.extractor(bgr)).planes
    assert segmenter.network_scores(bgr).planes == pytest.approx(expected, abs=1e-3)
    labels = segmenter(bgr).labels
    assert np.mean(labels == learner.labels(bgr)) > 0.999
    assert np.mean(labels == np.array([0, 1, 3])[truth]) > 0.98
    session = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    assert session.get_outputs()[0].shape == [1, 4, *grid]


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("config.json", json.dumps({"model_type": "vit"}), "must be DINOv2"),
        ("config.json", "{", "is not JSON"),
        ("model.safetensors", "cut", "is cut short"),
        ("model.safetensors", "version https://git-lfs.github.com/spec/v1", "Git LFS"),
    ],
)
def test_a_bad_backbone_is_named(tiny_backbone, tmp_path, file, content, words):
    folder = shutil.copytree(tiny_backbone, tmp_path / "copy")
    (folder / file).write_text(content)
    with pytest.raises(ValueError, match=f"{file}.*{words}"):
        load_backbone(str(folder))
