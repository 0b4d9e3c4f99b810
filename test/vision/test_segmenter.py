import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.evaluation.metrics import Confusion, Flicker, FlowMaps
from fuses_ros.mrf import METHODS
from fuses_ros.settings import SOLVERS
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.regions.superpixels import has_method

from ..graphs import pixel_classifier
from ..media.images import blobs


def scores_of(labels, margin, noise=0.0, seed=0):
    """What a network of stride 4 might say of these labels."""
    size = labels.shape[1] // 4, labels.shape[0] // 4
    shares = [
        cv2.resize(np.float32(labels == k), size, interpolation=cv2.INTER_AREA) for k in range(11)
    ]
    planes = margin * np.array(shares) + np.random.default_rng(seed).normal(
        0, noise, (11, *size[::-1])
    )
    return Scores(planes.astype(np.float32), np.arange(11, dtype=np.int32), logits=True)


def test_the_labels_are_the_solution_that_the_bound_is_about(segmenter, street):
    result = segmenter(street[0][0])
    assert (
        result.labels.shape == result.network_labels.shape == result.confidence.shape == (240, 320)
    )
    np.testing.assert_array_equal(result.labels, result.regions.paint(result.solution.labels))
    assert (
        result.solution.lower_bound
        <= result.problem.energy(result.solution.labels)
        == result.solution.energy
    )
    assert result.solution.relative_gap < 0.005
    assert {"network", "superpixels", "solve", "total"} <= set(result.timings_ms)


def test_confidence_is_the_probability_of_the_published_label(segmenter, street):
    result = segmenter(street[0][0])
    odds = np.exp(result.scores.planes - result.scores.planes.max(0))
    odds = np.array([cv2.resize(plane, (320, 240)) for plane in odds / odds.sum(0)])
    np.testing.assert_allclose(
        result.confidence, np.take_along_axis(odds, result.labels[None], 0)[0], atol=1e-4
    )


def test_a_result_outlives_the_next_frame(segmenter, street):
    expected = segmenter(street[0][0])
    expected = expected.labels.copy(), expected.confidence.copy(), expected.network_labels.copy()
    first = segmenter(street[0][0], 0.0)
    segmenter(street[7][0], 0.1)
    for found, wanted in zip(
        (first.labels, first.confidence, first.network_labels), expected, strict=True
    ):
        np.testing.assert_array_equal(found, wanted)


def test_refined_labels_beat_the_networks(segmenter, street):
    before, after = Confusion(11), Confusion(11)
    for bgr, truth in street:
        result = segmenter(bgr)
        before.add(truth, result.network_labels)
        after.add(truth, result.labels)
    assert after.miou() > before.miou() + 1 and after.accuracy() > before.accuracy() > 90


def test_speckle_goes_and_a_pole_stays(segmenter):
    bgr, truth = np.full((360, 480, 3), 120, np.uint8), np.ones((360, 480), np.uint8)
    bgr[40:320, 101:104], truth[40:320, 101:104] = 40, 2
    scores = scores_of(truth, 4)
    scores.planes[8, 10::20, 50::20] = 6.5
    result = segmenter(bgr, scores=scores)
    assert (result.network_labels == 8).any() and not (result.labels == 8).any()
    assert np.mean(result.labels == truth) > 0.9995


def test_the_papers_preset_is_its_recipe(segmenter, street):
    if not has_method("lsc"):
        pytest.skip("this OpenCV has no contrib modules")
    bgr, threads = street[0][0], cv2.getNumThreads()
    cv2.setNumThreads(1)  # OpenCV's LSC races with itself
    try:
        result = segmenter.with_settings(preset="paper", superpixels=300)(bgr, 0.0)
        lsc = cv2.ximgproc.createSuperpixelLSC(cv2.cvtColor(bgr, cv2.COLOR_BGR2Lab), 16, 0.01)
        lsc.iterate(5)
        lsc.enforceLabelConnectivity(10)
    finally:
        cv2.setNumThreads(threads)
    masks = [lsc.getLabels() == label for label in np.unique(lsc.getLabels())]
    odds = np.exp(result.scores.planes)
    odds = np.dstack([cv2.resize(plane, (320, 240)) for plane in odds / odds.sum(0)])
    for mask, costs in zip(masks, result.problem.unary, strict=True):
        mean = odds[mask].mean(0)
        kept = np.where((mean >= np.sort(mean)[-3]) & (mean > 0.15), mean, 0)
        kept /= kept.sum() or 1
        np.testing.assert_allclose(costs, kept.sum() - kept, atol=1e-4)
    left, right = np.array([bgr[mask].mean(0) for mask in masks])[result.problem.edges.T]
    expected = 2 * (0.02 + 0.04 * np.exp(-0.000173 * ((left - right) ** 2).sum(1)))
    np.testing.assert_allclose(result.problem.weights, expected)
    assert [step.name for step in result.solution.steps] == ["fuses"]


@pytest.mark.parametrize("solver", METHODS)
def test_every_solver_can_be_chosen(segmenter, street, solver):
    assert SOLVERS == METHODS
    result = segmenter.with_settings(solver=solver, superpixels=200)(street[0][0])
    assert result.solution.relative_gap < 0.005


def test_a_spent_budget_still_gives_labels_and_a_bound(segmenter, street):
    result = segmenter.with_settings(budget_ms=1e-6)(street[0][0])
    assert result.solution.status == "budget"
    assert -np.inf < result.solution.lower_bound <= segmenter(street[0][0]).solution.energy
    assert np.mean(result.labels == street[0][1]) > 0.9


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"superpixels": 1},
        {"superpixels": 100_000},
        {"preset": "paper"},
        {"superpixel_method": "seeds"},
    ],
)
def test_odd_and_tiny_sizes(segmenter, settings):
    if not has_method("lsc") and "superpixels" not in settings and settings:
        pytest.skip("this OpenCV has no contrib modules")
    segmenter = segmenter.with_settings(**settings)
    for width, height in (1, 1), (2, 3), (1, 300), (901, 2), (17, 31), (333, 77):
        for stamp in (0.0, 0.1):
            result = segmenter(bgr := blobs(width, height), stamp)
            regions = result.regions
            ids = regions.paint(np.arange(len(regions.area), dtype=np.int32))
            chosen = result.grid.classes[result.solution.labels]
            np.testing.assert_array_equal(result.labels, chosen[ids])
            np.testing.assert_array_equal(regions.area, np.bincount(ids.ravel()))
            means = [bgr[ids == region].mean(0) for region in range(len(regions.area))]
            np.testing.assert_allclose(regions.color, means, atol=0.01)
            assert result.confidence.shape == (height, width)
            assert 0 <= result.confidence.min() <= result.confidence.max() <= 1.001
        sure = segmenter(bgr, scores=scores_of(np.full((20, 28), 7), margin=9.0))
        assert (sure.labels == 7).all()
        np.testing.assert_allclose(sure.confidence, 1 / (1 + 10 * np.exp(-9.0)), atol=1e-3)


def test_views_grey_and_alpha_are_taken(segmenter, street):
    bgr = street[0][0]
    for image in (bgr[:, ::-1].copy()[:, ::-1], cv2.cvtColor(bgr, cv2.COLOR_BGR2BGRA)):
        np.testing.assert_array_equal(segmenter(image).labels, segmenter(bgr).labels)
    assert segmenter(bgr[..., 0]).labels.shape == (240, 320)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (None, "uint8 array"),
        (np.zeros((4, 4, 3)), "not float64"),
        (np.zeros((0, 4, 3), np.uint8), "shape"),
        (np.zeros((4, 4, 2), np.uint8), "shape"),
        (np.broadcast_to(np.uint8(0), (9000, 9000, 3)), "limit"),
    ],
)
def test_bad_images_name_their_cause(segmenter, image, cause):
    with pytest.raises(ValueError, match=cause):
        segmenter(image)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"smothing": 1}, "did you mean 'smoothing'"),
        ({"superpixels": 0}, "from 1 to"),
        ({"temporal": 3}, "true or false"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Segmenter(**settings)


def test_time_steadies_and_improves_a_noisy_network(segmenter, street):
    found = {}
    for temporal in (False, True):
        stream, flow = segmenter.with_settings(temporal=temporal), FlowMaps()
        confusion, flicker = Confusion(11), Flicker()
        for index, (bgr, truth) in enumerate(street):
            labels = stream(bgr, index / 15, scores_of(truth, 3, noise=1.3, seed=index)).labels
            confusion.add(truth, labels)
            flicker.add(labels, flow(bgr))
        found[temporal] = confusion.accuracy(), flicker.value()
    assert found[True][0] > found[False][0] and found[True][1] < 0.6 * found[False][1]


@pytest.mark.parametrize(
    ("visible", "margin"), [(True, 2.5), (False, 7)], ids=["seen", "only the network sees it"]
)
def test_a_new_object_appears_at_once_and_leaves_no_ghost(segmenter, street, visible, margin):
    patch = np.s_[180:228, 120:184]
    for index, (bgr, truth) in enumerate(street):
        bgr, truth, present = bgr.copy(), truth.copy(), index in (4, 5)
        if present:
            truth[patch] = 9
            bgr[patch] = (30, 200, 220) if visible else bgr[patch]
        labels = segmenter(bgr, index / 15, scores_of(truth, margin)).labels
        assert np.mean(labels[patch] == 9) == pytest.approx(float(present), abs=0.1), index


@pytest.mark.parametrize("margin", [3, 6, 12])
def test_the_past_never_hides_what_the_network_is_99_percent_sure_of(segmenter, street, margin):
    bgr, truth = street[0]
    for index in range(8):
        segmenter(bgr, index / 15, scores := scores_of(truth, margin))
    planes = scores.planes.copy()
    planes[9, 45:57, 30:46] = margin + np.log(99)
    labels = segmenter(bgr, 8 / 15, Scores(planes, scores.classes, logits=True)).labels
    assert np.mean(labels[180:228, 120:184] == 9) > 0.7


@pytest.mark.parametrize("event", ["gap", "backwards", "cut", "size", "still", "reset", "none"])
def test_what_resets_the_past(segmenter, street, elsewhere, event):
    for index, (bgr, _) in enumerate(street[:4]):
        segmenter(bgr, 10 + index / 15)
    bgr = {"cut": elsewhere, "size": cv2.resize(street[4][0], (400, 300))}.get(event, street[4][0])
    if event == "reset":
        segmenter.reset()
    result = segmenter(bgr, {"gap": 12.0, "backwards": 10.0, "still": None}.get(event, 10.27))
    assert np.array_equal(result.problem.unary, segmenter(bgr).problem.unary) == (event != "none")


def test_a_faint_object_before_a_still_camera_appears_at_once(segmenter, street):
    (bgr, truth), patch = (array.copy() for array in street[0]), np.s_[180:228, 120:184]
    for index in range(10):
        segmenter(bgr, index / 15, scores_of(truth, 2))
    bgr[patch] += 10
    truth[patch] = 9
    assert np.mean(segmenter(bgr, 10 / 15, scores_of(truth, 2)).labels[patch] == 9) > 0.8


def test_a_cut_between_dark_scenes_resets_and_sensor_noise_does_not(segmenter, street, elsewhere):
    rng = np.random.default_rng(0)
    noisy = [np.uint8(np.clip(bgr + rng.normal(0, 25, bgr.shape), 0, 255)) for bgr, _ in street[:2]]
    for first, second, resets in (street[0][0] // 6, elsewhere // 6, True), (*noisy, False):
        segmenter(first, 0.0)
        carried, alone = segmenter(second, 0.07).problem.unary, segmenter(second).problem.unary
        assert np.array_equal(carried, alone) == resets


def test_time_copes_with_a_changing_set_of_many_classes(tmp_path):
    weights = np.random.default_rng(0).normal(0, 20, (300, 3))
    segmenter, sets = Segmenter(pixel_classifier(tmp_path / "m.onnx", weights)), set()
    for index in range(4):
        bgr = blobs() // 3 + np.uint8((0, 0, 150))
        bgr[:20, :20] = np.roll((0, 255, 0), index)
        result = segmenter(bgr, index / 15)
        sets.add(tuple(result.grid.classes))
        assert np.mean(result.labels == result.network_labels) > 0.7
    assert len(sets) > 1
