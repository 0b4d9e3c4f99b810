import numpy as np
import pytest

from fuses_ros.mrf import METHODS, PottsMRF, solve

from .problems import energies, random_arrays


def test_energy_matches_numpy_and_repeated_edges_add_up():
    for seed in range(50):
        unary, edges, weights = random_arrays(seed)
        mrf = PottsMRF(unary, edges, weights)
        labels = np.random.default_rng(seed).integers(unary.shape[1], size=len(unary))
        expected = energies(unary, edges, weights, labels)[0]
        assert mrf.energy(labels) == pytest.approx(expected, rel=1e-9, abs=0)
        assert len(mrf.edges) == len({frozenset(edge) for edge in edges.tolist()})


def test_inputs_are_copied_whatever_their_layout():
    unary, edges, weights = (
        np.asfortranarray(np.eye(3, 2)),
        np.array([[0, 1]], np.int32),
        np.ones(1),
    )
    mrf = PottsMRF(unary, edges, weights)
    unary[:], edges[:], weights[:] = 9, 2, 9
    assert mrf.energy([0, 1, 1]) == 3


@pytest.mark.parametrize(
    ("unary", "edges", "weights", "cause"),
    [
        ([1, 2], [], [], "unary must have shape"),
        (np.zeros((0, 2)), [], [], "each at least 1"),
        ([[1, 2], [3]], [], [], "unary"),
        ([["a"]], [], [], "real numbers"),
        ([[0, np.nan]], [], [], r"unary\[0, 1\] is NaN"),
        ([[0], [0]], [[0, 1]], [np.inf], r"weights\[0\] is inf"),
        ([[0], [0]], [[0, 1, 1]], [1], "edges must have shape"),
        ([[0], [0]], [[0, 1]], [1, 2], "weights must have shape"),
        ([[0], [0]], [[0, 2]], [1], "out of range"),
        ([[0], [0]], [[-1, 1]], [1], "out of range"),
        ([[0], [0]], [[0, 2**32 + 1]], [1], "out of range"),
        ([[0], [0]], [[0, 0.5]], [1], "integer"),
        ([[0], [0]], [[0, 1], [1, 1]], [1, 1], "edge 1.*self-edge"),
        (np.broadcast_to(0.0, (2**20, 2**10)), [], [], "limit"),
    ],
)
def test_bad_problems_name_their_cause(unary, edges, weights, cause):
    with pytest.raises(ValueError, match=cause):
        PottsMRF(unary, edges, weights)


@pytest.mark.parametrize("labels", [[0], [0, 2], [-1, 0], [0.5, 0]])
def test_bad_labels_are_refused(labels):
    with pytest.raises(ValueError, match="labels"):
        PottsMRF(np.zeros((2, 2)), [], []).energy(labels)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("arrays", "least"),
    [
        (([[3, 1, 2]], [], []), 1),
        (([[1], [2]], [[0, 1]], [5]), 3),
        (([[0, 1], [2, 0], [4, 3]], [[0, 1]], [0.25]), 3.25),
        (([[1, 0], [0, 0], [0, 0]], [[0, 1], [1, 2]], [1, 1]), 0),
        ((np.zeros((2, 3)), [[0, 1]], [0]), 0),
    ],
    ids=["one node", "one label", "isolated node", "no unary", "all zero"],
)
def test_degenerate_problems(arrays, least, method, refine):
    solution = solve(PottsMRF(*arrays), method, refine=refine)
    assert solution.lower_bound <= solution.energy == least
    assert solution.optimal or not refine


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "icm"}, "not one of fuses"),
        ({"budget_ms": -1}, "budget_ms"),
        ({"budget_ms": float("nan")}, "budget_ms"),
        ({"optimizer": "adam"}, "optimizer"),
        ({"tolerance": 0}, "tolerance"),
        ({"method": "expansion"}, "repulsive"),
    ],
)
def test_bad_options_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        solve(PottsMRF(np.eye(2), [[0, 1]], [-1]), **arguments)
