"""Flow, carried evidence and the deadline. A gate on the real network stands for its slowness."""

import contextlib
import gc
import os
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy import ndimage

from fuses_ros import Segmenter
from fuses_ros.vision.frame import Sizes
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.stream import dis, flow, temporal
from fuses_ros.vision.stream.schedule import Interrupted, wait_for_networks

from ..test_segmenter import scores_of


def texture(width, height, seed=0):
    noise = np.random.default_rng(seed).integers(0, 256, (height // 6, width // 6, 3), np.uint8)
    return cv2.resize(noise, (width, height), interpolation=cv2.INTER_CUBIC)


@pytest.mark.parametrize("size", [(160, 120), (37, 33)])
def test_flow_finds_a_known_motion_as_well_as_opencv(size):
    before, (y, x) = texture(*size)[..., 0].copy(), np.indices(size[::-1], np.float32)
    true = np.dstack([2.3 + 0.02 * y, -1.4 + 0.01 * x])
    now = cv2.remap(before, x + true[..., 0], y + true[..., 1], cv2.INTER_CUBIC, borderMode=1)
    peer = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    peer.setFinestScale(0)
    found = dis.optical_flow(dis.pyramid(now), dis.pyramid(before)), peer.calc(now, before, None)
    ours, theirs = (np.linalg.norm(f - true, axis=2)[6:-6, 6:-6].mean() for f in found)
    assert ours < min(0.15, 1.5 * theirs)


def test_composition_and_the_warp_are_scipys_and_opencvs():
    rng, (y, x) = np.random.default_rng(0), np.indices((20, 30), np.float32)
    newer, older = (
        flow.Motion(
            rng.normal(0, 1, (20, 30, 2)).astype(np.float32), rng.random((20, 30), np.float32)
        )
        for _ in range(2)
    )
    at = y + newer.flow[..., 1], x + newer.flow[..., 0]
    both = flow.compose(newer, older)
    further = [
        ndimage.map_coordinates(p, at, order=1, mode="nearest")
        for p in (*older.flow.T.swapaxes(1, 2), older.trust)
    ]
    np.testing.assert_allclose(both.flow, newer.flow + np.dstack(further[:2]), atol=0.01)
    np.testing.assert_allclose(both.trust, np.minimum(newer.trust, further[2]), atol=0.01)
    grid = Scores(rng.normal(0, 2, (3, 20, 30)).astype(np.float32), np.arange(3), True).cost_grid()
    step = flow.Motion(np.rint(newer.flow * 32) / 32, np.ones((20, 30), np.float32))
    planes = np.ascontiguousarray(grid.costs[:, :3].reshape(20, 30, 3))
    moved = cv2.remap(planes, x + step.flow[..., 0], y + step.flow[..., 1], cv2.INTER_CUBIC)
    found = temporal.carry(grid, step).costs[:, :3].reshape(20, 30, 3)
    inner = np.s_[6:-6, 6:-6]
    np.testing.assert_allclose(
        found[inner], (moved - moved.min(2, keepdims=True))[inner], atol=1e-3
    )


@pytest.mark.parametrize("size", [(320, 240), (202, 150)])
def test_trust_follows_from_opencvs_warp_error(size):
    before = texture(*size)
    now = (np.roll(before, (2, 5), (0, 1)) * (0.95, 0.9, 1.0)).astype(np.uint8)
    now[20:40, 30:70] = 255 - now[20:40, 30:70]  # which no motion explains
    motion = flow.measure_motion(flow.thumbnail(Sizes(now)), flow.thumbnail(Sizes(before)))
    (height, width), (y, x) = motion.trust.shape, np.indices(motion.trust.shape, np.float32)
    new, old = (cv2.resize(image, (width, height)).astype(np.float32) for image in (now, before))
    x, y = x + motion.flow[..., 0], y + motion.flow[..., 1]
    warped = cv2.remap(old, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    change = new - warped * (new.mean((0, 1)) + 1) / (old.mean((0, 1)) + 1)
    error = np.abs(cv2.blur(change, (2, 2))).max(2)
    tolerated = max(flow.HALF_TRUST_ERROR * np.median(error[::4, ::4]), flow.MIN_HALF_TRUST_ERROR)
    in_view = (x > -0.75) & (x < width - 0.25) & (y > -0.75) & (y < height - 0.25)
    np.testing.assert_allclose(motion.trust, in_view / (1 + (error / tolerated) ** 4), atol=0.05)
    assert motion.trust[11:19, 16:34].mean() < 0.5 < 0.9 < np.median(motion.trust)
    other = flow.thumbnail(Sizes(texture(*size, seed=1)))
    assert flow.measure_motion(other, flow.thumbnail(Sizes(before))) is None


def panning(count):
    """The camera pans by 6 pixels a frame, over a textured box of class 8 on class 3."""
    scene, truth = texture(600, 240), np.full((240, 600), 3, np.uint8)
    scene[80:160, 150:230] //= 3
    truth[80:160, 150:230] = 8
    return [tuple(a[:, 6 * n : 6 * n + 320].copy() for a in (scene, truth)) for n in range(count)]


def test_evidence_is_carried_between_runs_and_says_its_age(segmenter):
    segmenter = segmenter.with_settings(network_every=5)
    for index, (bgr, truth) in enumerate(panning(7)):
        scores = scores_of(truth, 6)
        result = segmenter(bgr, index / 10, scores, tag=index)
        assert result.evidence_age_ms == pytest.approx(100 * (index % 5))
        assert (result.network_tag, result.network_is_new) == (index // 5 * 5, index % 5 == 0)
        assert np.mean(result.labels == truth) > 0.995
        assert result.solution.lower_bound <= result.problem.energy(result.solution.labels)
        if index == 4:
            assert np.mean(result.network_labels == panning(1)[0][1]) > 0.999
            assert result.confidence[:, -20:].max() < 0.05 < 0.8 < np.median(result.confidence)


class Gate:
    """The real network, which runs only when it is let."""

    def __init__(self, network):
        self._network, self.seen, self._passes = network, [], threading.Semaphore(0)

    def __call__(self, bgr):
        self.seen.append(bgr)
        assert self._passes.acquire(timeout=60)
        return self._network(bgr)

    def let(self, runs=1):
        self._passes.release(runs)


@pytest.fixture
def gated(segmenter, street):
    """A segmenter with a deadline that has had its first frame, and whose network now hangs."""
    segmenter = segmenter.with_settings(deadline_ms=5, max_evidence_age_ms=500)
    segmenter.network = Gate(segmenter.network)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(segmenter, street[0][0], 0.0)
        soon(lambda: segmenter.stream.waiting_because)  # or a quick network might be in time
        segmenter.network.let()
    assert first.result().waited_because == "the stream has just begun"
    yield segmenter
    segmenter.network.let(99)
    assert wait_for_networks(60)


def soon(condition):
    end = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.005)


def test_a_late_network_is_carried_and_always_takes_the_newest_frame(gated, street):
    image = np.empty_like(street[0][0])
    for index in range(1, 5):
        image[:] = street[index][0]  # as a driver that reuses its buffer
        result = gated(image, index / 15)
        assert result.evidence_age_ms == pytest.approx(1e3 * index / 15)
        assert np.mean(result.labels == street[index][1]) > 0.88
    gated.network.let()
    soon(lambda: len(gated.network.seen) == 3)
    np.testing.assert_array_equal(gated.network.seen, [street[n][0] for n in (0, 1, 4)])
    result = gated(street[5][0], 5 / 15)
    assert result.network_is_new and result.evidence_age_ms == pytest.approx(1e3 * 4 / 15)


@pytest.mark.parametrize("event", ["cut", "jumped", "size", "older"])
@pytest.mark.parametrize("then", ["answer", "newer frame", "close"])
def test_when_nothing_can_be_carried_a_frame_waits(gated, street, elsewhere, event, then):
    gated(street[1][0], 0.2)
    bgr = {"cut": elsewhere, "size": street[2][0][:200]}.get(event, street[2][0])
    stamp, outcome = {"jumped": -5.0, "older": 0.69}.get(event, 0.3), []
    gated.stream.schedule._durations.clear()  # however loaded this machine was

    def call():
        try:
            outcome.append(gated(bgr, stamp))
        except Interrupted as error:
            outcome.append(error)

    thread = threading.Thread(target=call)
    thread.start()
    soon(lambda: event in gated.stream.waiting_because)
    assert not outcome
    if then == "answer":
        gated.network.let(2)
    else:
        gated.stream.close() if then == "close" else gated.stream.interrupt(time.perf_counter())
    thread.join(30)
    if then == "answer":
        assert round(outcome[0].evidence_age_ms) in (0, 490 * (event == "older"))
        assert event in outcome[0].waited_because
    else:
        assert event in str(outcome[0])


@pytest.mark.parametrize(("missed", "reason"), [(True, "older than"), (False, "time jumped")])
def test_frames_that_are_missed_during_a_wait_are_no_jump_in_time(gated, street, missed, reason):
    bgr = street[0][0]
    gated(bgr, 0.3)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(gated, bgr, 0.6)
        soon(lambda: gated.stream.waiting_because)
        if missed:
            gated.stream.interrupt(time.perf_counter(), 2.0)
        gated.network.let()
        waiting.result()
        later = pool.submit(gated, bgr, 2.0)
        soon(lambda: gated.stream.waiting_because)
        gated.network.let(2)
    assert reason in later.result().waited_because


def test_a_network_that_is_too_slow_to_carry_wastes_no_run(segmenter, street):
    segmenter = segmenter.with_settings(deadline_ms=5, max_evidence_age_ms=30)
    gate = segmenter.network = Gate(segmenter.network)
    with ThreadPoolExecutor() as pool:
        for index in range(3):
            waiting = pool.submit(segmenter, street[index][0], index / 10)
            soon(lambda index=index: len(gate.seen) > index)
            if index:  # once it knows how slow the network is
                segmenter.stream.interrupt(time.perf_counter(), index / 10 + 0.01)
            time.sleep(0.04)
            gate.let()
            assert waiting.result().evidence_age_ms == 0
    assert len(gate.seen) == 3


def test_a_network_that_is_in_time_gives_the_labels_of_no_deadline(segmenter, street):
    patient = segmenter.with_settings(deadline_ms=60_000)
    for index, (bgr, _) in enumerate(street):
        result = patient(bgr, index / 15)
        np.testing.assert_array_equal(result.labels, segmenter(bgr, index / 15).labels)
        assert result.evidence_age_ms == 0


def test_a_still_waits_whatever_the_deadline(segmenter, street):
    hasty = segmenter.with_settings(deadline_ms=1e-3, network_every=3)
    for bgr, _ in street[:3]:
        np.testing.assert_array_equal(hasty(bgr).labels, segmenter(bgr).labels)


def test_the_solver_gets_what_the_deadline_leaves(segmenter, street):
    segmenter = segmenter.with_settings(deadline_ms=1e-6)
    segmenter(street[0][0], 0.0)
    solution = segmenter(street[1][0], 0.1).solution
    assert solution.status == "budget" and -np.inf < solution.lower_bound <= solution.energy


def test_stamps_that_stand_still_do_not_hide_the_age(gated, street):
    assert gated(street[0][0], 0.0).evidence_age_ms > 0


def test_a_segmenter_that_is_let_go_is_freed_at_once(segmenter, street):
    other = segmenter.with_settings(deadline_ms=60_000)
    other(street[0][0], 0.0)
    assert wait_for_networks(60)
    gc.disable()
    reference, other = weakref.ref(other), None
    gc.enable()
    assert reference() is None


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets us place each thread")
def test_the_network_leaves_a_frame_its_core_and_keeps_its_priority(street, monkeypatch):
    def threads():
        found = {}
        for thread in (int(path.name) for path in Path("/proc/self/task").iterdir()):
            with contextlib.suppress(ProcessLookupError):  # an earlier test's, which has ended
                found[thread] = len(os.sched_getaffinity(thread)), os.getpriority(0, thread)
        return found

    segmenter, own = Segmenter(threads=3, deadline_ms=1e-3), threads()[os.getpid()]
    segmenter(street[0][0], 0.0)
    segmenter.network, during = Gate(segmenter.network), []
    monkeypatch.setattr(segmenter, "_budget", lambda _: during.extend(threads().values()))
    segmenter(street[1][0], 0.1)
    assert [found for found in during if found != own] == [(own[0] - 1, own[1])] * 3 * (own[0] > 1)
    assert set(threads().values()) == {own}
    segmenter.network.let()


def test_a_large_frame_is_worked_on_at_the_size_of_its_evidence(segmenter, street):
    bgr, truth = (cv2.resize(a, (1921, 1083), interpolation=0) for a in street[0])
    result = segmenter(bgr)
    assert len(np.unique(result.labels, axis=0)) < 500 and np.mean(result.labels == truth) > 0.9
    np.testing.assert_array_equal(result.labels, result.regions.paint(result.solution.labels))
    assert result.confidence.shape == result.network_labels.shape == truth.shape
    assert result.regions.area.sum() == pytest.approx(truth.size)
    line = np.zeros_like(truth)
    line[:, 900:904] = 1  # thinner than a pixel of the usual working size would show exactly
    planes = 8 * np.float32([1 - line, line])[:, ::2, ::2]
    fine = segmenter(200 * np.dstack([line] * 3), scores=Scores(planes.copy(), np.arange(2), True))
    assert fine.labels[:, 901:903].all() and fine.labels.mean() < 2 * line.mean()


@pytest.mark.parametrize("color", [(40, 40, 160), (160, 60, 40)])
@pytest.mark.parametrize("patch", [np.s_[190:222, 150:166], np.s_[181:201, 133:143]])
def test_a_small_thing_that_the_network_sees_only_now_and_then_is_not_lost(
    segmenter, street, color, patch
):
    bgr, truth = (array.copy() for array in street[0])
    bgr[patch] = color
    seen = truth.copy()
    seen[patch] = 9
    for index in range(9):
        labels = segmenter(bgr, index / 15, scores_of(seen if index % 3 == 2 else truth, 3)).labels
        assert index % 3 != 2 or np.mean(labels[patch] == 9) > 0.5, index
