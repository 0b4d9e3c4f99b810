"""The student, which adds to carried evidence what the flow does not explain."""

import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.evaluation.latency import late_segmenter
from fuses_ros.mapping.roles import MIN_CONFIDENCE
from fuses_ros.settings import POTENTIALS
from fuses_ros.vision.frame import Buffers, Sizes
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.regions import embedding
from fuses_ros.vision.stream import ridge, shifts

from ...graphs import slow_classifier
from .test_stream import texture

GRASS = (texture(320, 240) * (0.3, 0.5, 0.3) + (0, 60, 0)).astype(np.uint8)
COAT = (texture(320, 240, 1) * (0.2, 0.2, 0.3) + (30, 20, 170)).astype(np.uint8)


def scene(index, classes=(0, 1), coat=COAT, grass=GRASS):
    """A thing grows without moving, as one does that comes out from behind another."""
    truth = np.zeros((240, 320), np.uint8)
    truth[60:180, 60 : 110 + 5 * index] = 1
    share = cv2.resize(truth.astype(np.float32), (80, 60), interpolation=cv2.INTER_AREA)
    scores = Scores(5 * np.array([1 - share, share]), np.array(classes, np.int32), True)
    return np.where(truth[..., None] > 0, coat, grass), scores, truth


def play(segmenter, count=24, frames=scene):
    return [segmenter(frames(n)[0], n / 24, frames(n)[1]) for n in range(count)]


def errors(results):
    return sum(np.count_nonzero(one.labels != scene(n)[2]) for n, one in enumerate(results))


@pytest.mark.parametrize("potentials", POTENTIALS)
def test_it_labels_what_the_flow_cannot_bring_but_is_not_sure_of_it(potentials):
    alone, ours = (
        play(late_segmenter(Segmenter(student=is_on, potentials=potentials, budget_ms=0), 4))
        for is_on in (False, True)
    )
    assert errors(ours) < 0.6 * errors(alone)
    own = [(a.labels != b.labels) & (b.labels == 1) for a, b in zip(alone, ours, strict=True)]
    sure = np.concatenate([one.confidence[mask] for one, mask in zip(ours, own, strict=True)])
    assert len(sure) > 10_000 and np.mean(sure < MIN_CONFIDENCE) > 0.95
    assert ours[-1].confidence[10:40].mean() > 0.9 * alone[-1].confidence[10:40].mean()


def test_a_frame_that_the_network_saw_is_labelled_without_it_and_a_run_repeats():
    alone, ours, again = (
        play(Segmenter(student=is_on, network_every=4, budget_ms=0), 13)
        for is_on in (False, True, True)
    )
    assert errors(ours) < errors(alone)
    for n, (first, second, third) in enumerate(zip(alone, ours, again, strict=True)):
        np.testing.assert_array_equal(second.problem.unary, third.problem.unary)
        if n % 4 == 0:
            np.testing.assert_array_equal(first.labels, second.labels)
            np.testing.assert_array_equal(first.confidence, second.confidence)


def test_it_loses_its_say_where_it_foretells_nothing():
    def frames(index):  # the network's thing stays, whatever the image does
        return scene(index)[0], scene(0)[1]

    alone, ours = (Segmenter(student=on, network_every=3, budget_ms=0) for on in (False, True))
    results = play(alone, 18, frames), play(ours, 18, frames)
    assert results[0][2].solution.energy != results[1][2].solution.energy
    assert not ours.stream._student.weights.any()
    np.testing.assert_array_equal(results[0][-1].labels, results[1][-1].labels)


def test_it_forgets_at_a_cut():
    def swapped(index):
        return scene(index, coat=GRASS, grass=COAT)

    used, fresh = (Segmenter(network_every=4, budget_ms=0) for _ in range(2))
    play(used, 8)
    for n in range(4):
        found = [one(swapped(n)[0], (8 + n) / 24, swapped(n)[1]) for one in (used, fresh)]
        np.testing.assert_array_equal(found[0].problem.unary, found[1].problem.unary)


def test_the_classes_in_view_may_change_from_answer_to_answer():
    def frames(index):
        return scene(index, (0, 1) if index < 6 else (0, 7))

    last = play(Segmenter(network_every=3, budget_ms=0, temporal=False), 12, frames)[-1]
    assert np.mean((last.labels == 7) == scene(11)[2]) > 0.98


@pytest.mark.parametrize("value", [0, 255])
def test_a_blank_stream_with_one_class_stays_finite(value):
    scores = Scores(np.zeros((1, 4, 4), np.float32), np.zeros(1, np.int32), True)
    blank = np.full((48, 64, 3), value, np.uint8)
    for result in play(Segmenter(network_every=2), 6, lambda n: (blank, scores)):
        assert np.isfinite(result.confidence).all() and not result.labels.any()


def test_the_ridge_is_numpys():
    rng, model, gram, moments = np.random.default_rng(0), ridge.Ridge(), 0, 0
    for _ in range(3):
        x = np.vstack([rng.normal(1, 2, (15, 200)), np.ones(200)]).astype(np.float32)
        truth, cells = rng.dirichlet(np.ones(16), 200).astype("f4"), rng.random(200, np.float32)
        model.fit(x, truth, np.arange(16), cells)
        gram, moments = (
            ridge.KEPT * gram + x * cells @ x.T,
            ridge.KEPT * moments + x * cells @ truth,
        )
    spread = np.sqrt(gram.diagonal() / gram[-1, -1] - (gram[-1] / gram[-1, -1]) ** 2)
    penalty = ridge.RIDGE * gram[-1, -1] * (spread + ridge.LEAST_SPREAD * spread.mean() + 0.01) ** 2
    outputs = (x.T @ np.linalg.solve(gram + np.diag([*penalty[:-1], 0]), moments)).clip(0) ** 2
    np.testing.assert_allclose(model(x), outputs / outputs.sum(1, keepdims=True), atol=1e-4)


def test_a_shift_moves_only_what_a_cell_has():
    logits = np.zeros((3, 30, 40), np.float32)
    logits[0, :, :20], logits[2, :, 20:] = 3, 9
    grid = Scores(logits, np.arange(3), True).cost_grid()
    before, shift = grid.probabilities(), np.zeros((1200, 8), np.float32)
    shift[:, :2] = -0.6, 0.6
    trust = shifts.apply_shift(grid, shift, np.arange(2), np.ones((30, 40), np.float32))
    np.testing.assert_allclose(grid.probabilities()[0], before[0] + (-0.6, 0.6, 0), atol=1e-3)
    np.testing.assert_array_equal(grid.probabilities()[39], before[39])
    assert trust[0, 0] * grid.probabilities()[0, 1] == pytest.approx(shifts.UNCONFIRMED, abs=1e-3)
    assert trust[0, 39] == 1


@pytest.mark.parametrize("potentials", POTENTIALS)
def test_the_hidden_features_are_opencvs_resizes_and_leave_the_embedding(potentials):
    image = Sizes(scene(3)[0])
    found, hidden = embedding.embed_with_hidden(image, Buffers(), potentials)
    np.testing.assert_array_equal(found, embedding.embed(image, Buffers(), potentials))
    session = embedding._session(embedding.MODELS[potentials], embedding.STAGES)
    stages = embedding._run(image, Buffers(), session)[1:]
    expected = [cv2.resize(plane, (40, 30)).ravel() for stage in stages for plane in stage[0]]
    np.testing.assert_allclose(hidden[:-1], expected[:-1], atol=1e-4)


def test_a_network_that_is_too_slow_to_carry_gives_each_frame_its_own_run(tmp_path):
    model = slow_classifier(tmp_path / "slow.onnx", 0.2)
    segmenter = Segmenter(model, deadline_ms=5, max_evidence_age_ms=20)
    results = [segmenter(GRASS, n / 200) for n in range(3)]
    assert all(one.network_is_new and not one.evidence_age_ms for one in results)
