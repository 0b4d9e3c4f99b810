import pytest

from fuses_ros.ros.health.status import ERROR, OK, STALE, WARN, Health
from fuses_ros.ros.health.throttle import MAX_CAUSES, Throttle
from fuses_ros.settings import NodeSettings
from fuses_ros.vision.stream.reasons import WaitReason


def report(period=0.1, outcomes=("published",), silence=0.0, **details):
    now = [0.0]
    health = Health(lambda: now[0])
    for index in range(100):
        now[0] += period
        health.count("received")
        if outcome := outcomes[index % len(outcomes)]:
            health.count(outcome, **details)
    now[0] += silence
    return health.report(NodeSettings())


@pytest.mark.parametrize(
    ("stream", "level", "text"),
    [
        ({}, OK, "ok"),
        ({"gap": float("inf")}, OK, "ok"),
        ({"silence": 4}, STALE, "no images for 4 s"),
        ({"period": 2}, WARN, "input rate"),
        ({"outcomes": ("published", *["dropped"] * 9)}, WARN, "dropped"),
        ({"outcomes": ("published", "rejected"), "cause": "short"}, WARN, "rejected: short"),
        ({"outcomes": ("rejected",), "cause": "depth"}, ERROR, "every frame is rejected: depth"),
        ({"outcomes": (None,)}, ERROR, "no labels for 10 s"),
        ({"latency_ms": 600}, WARN, "latency is 600 ms"),
        ({"latency_ms": 3000}, ERROR, "latency is 3000 ms"),
        ({"over_budget": True}, WARN, "budget"),
        ({"gap": 0.9}, WARN, "gap is 90.0%"),
    ],
)
def test_levels(stream, level, text):
    found = report(**stream)
    assert found.level == level and text in found.text


def test_lost_frames_are_a_warning_while_they_are_recent():
    now = [0.0]
    health = Health(lambda: now[0])
    for index in range(200):
        now[0] += 0.1
        health.count("received")
        health.count("published")
        if index < 100:
            health.count_lost(1)
        if index == 99:
            found = health.report(NodeSettings())
            assert found.level == WARN and "50% of frames never arrive" in found.text
    found = health.report(NodeSettings())
    assert (found.level, found.values["lost"]) == (OK, 100)


def test_the_log_is_throttled_by_cause():
    now = [0.0]
    throttle = Throttle(5, lambda: now[0])
    texts = ["short: 3 bytes at 64x48", "short: 45 bytes at 96x72", "is 16UC1", "is 32FC1"]
    assert [throttle.allows(text) for text in texts] == [True, False, True, True]
    now[0] += 5
    assert sum(throttle.allows(f"fault a{n}") for n in range(100)) == MAX_CAUSES


@pytest.mark.parametrize(("cause", "level"), [(WaitReason.CUT, OK), (WaitReason.TOO_OLD, WARN)])
def test_health_says_why_nothing_was_carried(cause, level):
    found = report(outcomes=("published", "dropped"), cause=cause)
    assert found.level == level and f"waited for the network: {cause}" in found.text
