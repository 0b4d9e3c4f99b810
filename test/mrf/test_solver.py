"""Every method against enumeration and known optima."""

import itertools

import numpy as np
import pytest

from fuses_ros.mrf import METHODS, PottsMRF, budget, load_problem, solve
from fuses_ros.mrf.fuses.rounding import paper_constant
from fuses_ros.mrf.refinement import branching

from .problems import energies, grid_arrays, optimum, random_arrays


def assert_sound(solution, arrays, least):
    slop = 1e-13 * np.abs(arrays[2]).sum()  # repeated edges are added in another order
    assert solution.energy == pytest.approx(
        energies(*arrays, solution.labels)[0], rel=1e-12, abs=slop
    )
    assert solution.lower_bound <= min(least + slop, solution.energy)
    assert solution.gap == solution.energy - solution.lower_bound
    if solution.optimal:
        assert solution.energy <= least + 1e-6 * abs(least) + slop


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold_against_enumeration(method, refine):
    for seed in range(30 if method == "dars" else 250):
        arrays = random_arrays(seed, repulsive=False if method == "expansion" else None)
        options = {"max_iterations": 40} if method == "dars" else {}
        solution = solve(PottsMRF(*arrays), method, refine=refine, **options)
        least = optimum(*arrays)
        assert_sound(solution, arrays, least)
        if method == "exact":
            assert solution.energy == pytest.approx(
                least, rel=1e-6, abs=1e-9 * np.abs(arrays[2]).max()
            )
        assert np.isfinite(solution.lower_bound) == (refine or method not in ("expansion", "lbp"))


@pytest.mark.parametrize("optimizer", ["sweeps", "trust_region"])
@pytest.mark.parametrize("iterations", [1, 3, 1000])
def test_fuses_is_sound_converged_or_not(optimizer, iterations):
    for seed in range(60):
        arrays = random_arrays(seed)
        solution = solve(
            PottsMRF(*arrays), refine=False, optimizer=optimizer, max_iterations=iterations
        )
        assert_sound(solution, arrays, optimum(*arrays))


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_budget_may_end_anywhere(method, refine, monkeypatch):
    """The clock moves a millisecond at each look, so that every stopping place is tried."""
    arrays = grid_arrays(1, 3, 3, low=0.0 if method == "expansion" else -1.0)
    mrf, least = PottsMRF(*arrays), optimum(*arrays)
    solve(mrf, method, refine=refine, max_iterations=2)
    ticks = itertools.count()
    monkeypatch.setattr(budget, "perf_counter", lambda: next(ticks) / 1e3)
    for milliseconds in [*range(60), *range(60, 1500, 37)]:
        solution = solve(mrf, method, milliseconds, refine)
        assert_sound(solution, arrays, least)
        assert solution.status == "budget" or milliseconds > 0
        assert np.isfinite(solution.lower_bound) or (method in ("expansion", "lbp") and not refine)


def test_refinement_is_never_worse_than_fuses_alone():
    for seed in range(12):
        mrf = PottsMRF(*grid_arrays(seed, 7, 4, low=-0.5 * (seed % 2), high=0.5))
        alone, refined = solve(mrf, refine=False), solve(mrf)
        slack = 1e-6 * abs(alone.energy) * refined.optimal
        assert refined.energy <= alone.energy + slack
        assert refined.lower_bound >= alone.lower_bound - slack


def test_fuses_gives_the_first_answer_and_steps_only_improve():
    steps = solve(PottsMRF(*grid_arrays(0, 30, 4, high=0.4))).steps
    assert [step.name for step in steps[:4]] == ["reduce", "fuses", "cut", "lp"]
    assert (steps[0].energy, steps[0].lower_bound) == (np.inf, -np.inf)
    assert np.isfinite([steps[1].energy, steps[1].lower_bound]).all()
    for before, after in itertools.pairwise(steps):
        assert after.energy <= before.energy and after.lower_bound >= before.lower_bound


@pytest.mark.parametrize("low", [0.0, -0.2])
def test_refinement_agrees_with_highs_past_the_reach_of_enumeration(low):
    for seed in range(4):
        arrays = grid_arrays(seed, 18, 3, low, high=0.35)
        exact = solve(PottsMRF(*arrays), "exact", refine=False)
        assert exact.optimal
        assert_sound(solve(PottsMRF(*arrays)), arrays, exact.energy)


@pytest.mark.parametrize("method", ["expansion", "lbp", "trws"])
def test_baselines_are_exact_on_binary_chains(method):
    rng = np.random.default_rng(0)
    for _ in range(20):
        arrays = rng.random((9, 2)), np.column_stack([range(8), range(1, 9)]), rng.random(8)
        assert solve(PottsMRF(*arrays), method, refine=False).energy == pytest.approx(
            optimum(*arrays)
        )


@pytest.mark.parametrize("refine", [False, True])
def test_exact_is_not_blinded_by_a_huge_weight_or_a_zero_optimum(refine):
    for weight in (1e6, 1e9, 1e18):
        mrf = PottsMRF([[0, 1], [2, 0], [0, 0.5]], [[0, 1], [1, 2]], [weight, 0.7])
        solution = solve(mrf, "exact", refine=refine)
        assert solution.optimal and solution.energy == 1.5
    assert solve(
        PottsMRF([[0, 1], [0, 0], [0, 0]], [[0, 1], [1, 2]], [1, 1]), "exact", refine=refine
    ).optimal


@pytest.fixture(scope="module")
def frustrated():
    """Small problems with their optima."""
    problems = [grid_arrays(seed, 5 + seed % 2, 3, low=-1.0) for seed in range(8)]
    return [(p, solve(PottsMRF(*p), "exact", refine=False).energy) for p in problems]


@pytest.mark.parametrize("work", [1000, 3000, 10_000, 10**7])
def test_branching_is_sound_wherever_it_stops_and_ends_on_the_optimum(
    work, frustrated, monkeypatch
):
    monkeypatch.setattr(branching, "MAX_WORK", work)
    branched = 0
    for arrays, least in frustrated:
        solution = solve(PottsMRF(*arrays))
        assert_sound(solution, arrays, least)
        assert solution.optimal or work < 10**7
        branched += "branch" in [step.name for step in solution.steps]
    assert branched >= 4


def test_known_optima(shared):
    paths = sorted((shared / "data/mrf").glob("*.npz"))
    assert paths
    for path in paths:
        known, mrf = np.load(path), load_problem(path)
        least, alone, refined = known["optimal_energy"], solve(mrf, refine=False), solve(mrf)
        assert alone.lower_bound == pytest.approx(known["sdp_value"], rel=2e-4), path.name
        assert refined.lower_bound <= least
        assert refined.optimal and refined.energy == pytest.approx(least, rel=1e-6)


def test_the_papers_table_is_reproduced(shared):
    rows = []
    for path in (shared / "data/mrf").glob("paper1000_city*.npz"):
        known, mrf = np.load(path), load_problem(path)
        least, solution = known["optimal_energy"], solve(mrf, refine=False)
        gaps = np.array([least - solution.lower_bound, solution.energy - least])
        agreement = np.mean(solution.labels == known["optimal_labels"])
        rows.append([*gaps / abs(least - paper_constant(mrf)), agreement])
    relaxation, rounding, labels = 100 * np.mean(rows, 0)
    assert relaxation <= 2.7 and rounding <= 0.07 and labels >= 98.8
