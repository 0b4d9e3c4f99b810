"""The learned potentials: their kernels against plain NumPy, and what each setting does."""

import dataclasses

import numpy as np
import pytest

from fuses_ros.mrf import PottsMRF
from fuses_ros.vision.potentials import features, learned, votes
from fuses_ros.vision.potentials.perceptron import perceptron


@pytest.mark.parametrize("which", [0, 1])
def test_the_perceptrons_are_matrix_products(which):
    layers = learned.read_parameters(learned.PARAMETERS)[which]
    count = (features.REGION_FEATURES, features.EDGE_FEATURES)[which]
    values = inputs = np.random.default_rng(0).random((count, 40), np.float32)
    for number, table in enumerate(layers):
        values = table[:, :-1] @ (values.clip(0) if number else values) + table[:, -1:]
    np.testing.assert_allclose(perceptron(layers, inputs), values[0], rtol=1e-3, atol=1e-3)
    assert learned.PARAMETERS.stat().st_size < 20_000


def test_the_votes_are_a_kernel_sum_over_a_fair_sample():
    rng = np.random.default_rng(0)
    look = (rng.normal(size=(600, 5)) * (30, 30, 10, 2, 2)).astype(np.float32)
    candidates = np.argsort(rng.random((600, 4)), axis=1)[:, :3].astype(np.int32)
    area, lead = rng.uniform(1, 200, 600), rng.uniform(0, 5, 600)
    found = votes.look_alike_votes(look, candidates, area, lead, 4, np.arange(600))
    for scale, widths in enumerate(votes.SCALES):
        distances = (((look[:, None] - look) / (*widths, widths[-1])) ** 2).sum(2)
        weighted = np.maximum(1 - distances / 8, 0) ** 4 * area * (lead + 0.1) / (lead + 1)
        expected = np.take_along_axis(weighted @ np.eye(4)[candidates[:, 0]], candidates, 1)
        assert np.corrcoef(found[..., scale].ravel(), expected.ravel())[0, 1] > 0.95
        assert found[..., scale].mean() == pytest.approx(expected.mean(), rel=0.1)


def test_the_problem_is_one_that_the_checked_constructor_would_make(segmenter, street):
    problem = segmenter(street[0][0]).problem
    checked = PottsMRF(problem.unary, problem.edges, problem.weights)
    for name in ("costs", "edges", "weights"):
        np.testing.assert_array_equal(getattr(problem, name), getattr(checked, name))
    assert problem.weights.min() >= 0 and np.abs(problem.unary.min(1)).max() < 1e-3


def test_no_class_is_known_by_its_number(segmenter, street):
    result, order = segmenter(street[0][0]), np.random.default_rng(0).permutation(11)
    shuffled = dataclasses.replace(result.scores, planes=result.scores.planes[order])
    assert np.mean(order[segmenter(street[0][0], scores=shuffled).labels] == result.labels) > 0.999


def test_each_setting_pushes_one_way(segmenter, street):
    def results(name, *values):
        return [segmenter.with_settings(**{name: value})(street[0][0]) for value in values]

    def rising(values):
        return values[0] < values[1] < values[2]

    smoothed = results("smoothing", 0, 2, 16)
    assert not smoothed[0].problem.weights.any()
    assert rising([-np.count_nonzero(np.diff(result.labels)) for result in smoothed])
    assert rising([r.problem.weights.sum() for r in results("edge_contrast", 5, 30, 200)])
    thin = (2, 6, 9, 10)  # poles, signs and people
    assert rising([np.isin(r.labels, thin).sum() for r in results("thin_protection", 0, 5, 50)])
    plain = segmenter.with_settings(smoothing=0)
    moved = (plain.with_settings(context=value)(street[0][0]) for value in (0, 3.5, 30))
    assert rising([r.regions.area[r.solution.labels != r.regions.column].sum() for r in moved])
