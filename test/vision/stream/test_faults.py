"""A stream goes on through bad arguments, failed runs, delays and cuts, and in a forked child."""

import multiprocessing
import sys
import threading
import time

import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.ros.worker import NewestOnlyWorker
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.stream.schedule import Interrupted, wait_for_networks

from ..test_segmenter import scores_of
from .test_stream import Gate, gated, soon, texture  # noqa: F401

pytestmark = pytest.mark.timeout(180)


def with_nan(scores):
    planes = scores.planes.copy()
    planes[3, 5, 7] = np.nan
    return Scores(planes, scores.classes, scores.logits)


@pytest.mark.parametrize("deadline", [0, 60_000])
def test_a_bad_argument_is_refused_and_leaves_no_trace(segmenter, street, deadline):
    tried, plain = (segmenter.with_settings(deadline_ms=deadline) for _ in range(2))
    good = scores_of(street[0][1], 4)
    faults = [({"stamp": bad}, "stamp must be") for bad in (np.nan, np.inf, -np.inf, "1", 10**400)]
    faults += [
        ({"arrived": np.nan}, "arrived must be"),
        ({"scores": with_nan(good)}, "hold NaN"),
        ({"scores": Scores(good.planes * np.nan, good.classes, False)}, "hold NaN"),
        ({"scores": Scores(good.planes[:4], good.classes, True)}, "shape"),
        ({"scores": good.planes}, "must be Scores"),
    ]
    for index, (bgr, _) in enumerate(street[:3]):
        for fault, cause in faults:
            with pytest.raises(ValueError, match=cause):
                tried(bgr, **{"stamp": index / 15, **fault})
        np.testing.assert_array_equal(tried(bgr, index / 15).labels, plain(bgr, index / 15).labels)


def test_infinite_scores_rule_a_class_out_or_in(segmenter, street):
    bgr, truth = street[0]
    scores = scores_of(truth, 4)
    scores.planes[3], scores.planes[8, :20] = -np.inf, np.inf
    result = segmenter(bgr, scores=scores)
    assert not (result.labels == 3).any() and (result.labels[:70] == 8).all()
    assert 0 < result.solution.lower_bound <= result.solution.energy < np.inf


class Failing(Gate):
    def __call__(self, bgr):
        super().__call__(bgr)
        raise ValueError("the device is lost")


def test_a_failed_run_is_told_and_costs_a_later_frame_nothing(gated, street):  # noqa: F811
    working = gated.network
    gated.network = Failing(working._network)
    gated(street[1][0], 1 / 15)
    gated.network.let()
    assert wait_for_networks(60)
    gated.network = working
    result = gated(street[2][0], 2 / 15)
    assert result.network_error == "the device is lost" and result.evidence_age_ms > 0
    assert np.mean(result.labels == street[2][1]) > 0.88
    assert gated(street[3][0], 3 / 15).network_error == ""


def test_without_evidence_a_frame_hears_of_its_own_failure(segmenter, street):
    segmenter = segmenter.with_settings(deadline_ms=5)
    segmenter.network = Failing(segmenter.network)
    segmenter.network.let(99)
    for index in range(3):
        with pytest.raises(ValueError, match="device is lost"):
            segmenter(street[index][0], index / 15)


def test_scores_that_are_given_overtake_a_run_in_flight(gated, street):  # noqa: F811
    gated(street[1][0], 1 / 15)
    assert gated(street[2][0], 2 / 15, scores_of(street[2][1], 4), tag=2).evidence_age_ms == 0
    gated.network.let()
    assert wait_for_networks(60)
    result = gated(street[3][0], 3 / 15)
    assert (result.network_tag, result.network_is_new) == (2, False)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("deadline", [0, 0.001])
def test_a_used_segmenter_works_in_a_forked_child(street, deadline):
    segmenters, context = (
        [Segmenter(threads=3, deadline_ms=deadline)],
        multiprocessing.get_context("fork"),
    )
    still, (ours, theirs) = segmenters[0](street[0][0]).labels, context.Pipe()

    def child():
        segmenter = segmenters.pop()
        theirs.send([segmenter(street[0][0]).labels, segmenter(street[3][0], 9.0).labels])
        del segmenter  # which must not wait for the parent's threads

    for index in range(3):  # with the deadline, a run is then in flight
        segmenters[0](street[index][0], index / 15)
    process = context.Process(target=child, daemon=True)
    process.start()
    assert ours.poll(60)
    found = ours.recv()
    process.join(60)
    assert process.exitcode == 0 and np.mean(found[1] == street[3][1]) > 0.88
    np.testing.assert_array_equal(found[0], still)


@pytest.mark.parametrize("seed", range(6))
def test_whatever_befalls_a_stream_each_call_returns_and_each_frame_is_counted(
    segmenter, street, seed
):
    """The frames come as they do in the node: through its worker, and interrupting one another."""
    rng, faults = np.random.default_rng(seed), np.random.default_rng(seed + 100)
    limit = (1000, 60, 0)[seed % 3]
    segmenter = segmenter.with_settings(
        deadline_ms=8, max_evidence_age_ms=limit, network_every=1 + seed // 4
    )
    network, outcomes, reliable = segmenter.network, [], threading.Event()

    def unreliable(bgr):
        time.sleep(faults.choice([0, 0, 0.02, 0.1]))
        if faults.random() < 0.25 and not reliable.is_set():
            raise faults.choice([ValueError("injected"), MemoryError("injected")])
        return network(bgr)

    def label(item):
        number, bgr, stamp, scores, arrived = item
        try:
            result = segmenter(bgr, stamp, scores, arrived=arrived, tag=number)
            assert result.labels.shape == bgr.shape[:2] and result.network_tag <= number
            assert 0 <= result.evidence_age_ms <= limit
            assert result.solution.lower_bound <= result.problem.energy(result.solution.labels)
            outcomes.append("published")
        except Interrupted:
            outcomes.append("dropped")
        except Exception as error:
            expected = any(cause in str(error) for cause in ("injected", "stamp must", "NaN"))
            outcomes.append("rejected" if expected else repr(error))

    segmenter.network, stamp = unreliable, 0.0
    worker = NewestOnlyWorker(label, lambda: outcomes.append("dropped"))
    for number in range(150):
        # Whatever came before, a sound frame that nothing overtakes must get its labels.
        if is_sound := number % 10 == 9:
            soon(lambda number=number: len(outcomes) == number)
            reliable.set()
            assert wait_for_networks(30)
        else:
            reliable.clear()
        (bgr, truth), fault = street[abs(number % 14 - 7)], -1 if is_sound else rng.integers(30)
        stamp += {0: -3, 1: 5, 2: 0}.get(fault, 1 / 30)
        bgr = {3: texture(320, 240, number), 4: bgr[:200]}.get(fault, bgr)
        given = {5: np.nan, 6: np.inf}.get(fault, stamp)
        scores = scores_of(truth, 4) if fault in (7, 8, 9) else None
        arrived = time.perf_counter()
        worker.submit((number, bgr, given, with_nan(scores) if fault == 9 else scores, arrived))
        segmenter.stream.interrupt(arrived, given)
        time.sleep(rng.choice([0.002, 0.015, 0.03]))
        if is_sound:
            soon(lambda number=number: len(outcomes) == number + 1)
            assert outcomes[-1] == "published"
    assert len(outcomes) == 150 and set(outcomes) <= {"published", "dropped", "rejected"}
    assert worker.close(30) and wait_for_networks(30)
    assert np.mean(segmenter(street[0][0], stamp + 9).labels == street[0][1]) > 0.88
