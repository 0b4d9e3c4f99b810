"""Which depth and which CameraInfo an image takes, as they arrive. It needs no ROS."""

import pytest

from fuses_ros.media.depth.pairing import Stamped
from fuses_ros.ros.health.clouds import CloudHealth
from fuses_ros.ros.health.status import ERROR, WARN
from fuses_ros.ros.inputs.calibrations import Calibrations, InfoRelay
from fuses_ros.ros.inputs.pairing import DepthPairing
from fuses_ros.settings import NodeSettings

MS = 10**6
NO_WAIT = NodeSettings(depth_wait_ms=0)


def play(images, depths):
    """Each is (stamp, arrival) in ms. Returns the depths that the labels and the clouds took."""
    pairing, labels, clouds = DepthPairing(), {}, {}
    events = [(when, 1, n, stamp) for n, (stamp, when) in enumerate(images)]
    events += [(when, 0, n, stamp) for n, (stamp, when) in enumerate(depths)]
    for when, is_image, number, stamp in sorted(events):
        message = Stamped(round(stamp * MS), round((when + 100) * MS), [number])
        if not is_image:
            pairing.add(message, NO_WAIT)
        elif depth := pairing.take(message, NO_WAIT):
            labels[number] = clouds[number] = depth[0]
        else:
            pairing.defer_until_depth(
                message, lambda late, n=number: clouds.update({n: late[0]}), NO_WAIT
            )
    return labels, clouds


def stream(rate, count=60, stamp=0.0, delay=0.0):
    return [(1000 + 1e3 * n / rate + stamp, 1e3 * n / rate + stamp + delay) for n in range(count)]


@pytest.mark.parametrize("rate", [15, 30, 60, 90])
@pytest.mark.parametrize("delay", [-40, -3, 3, 14, 40])
@pytest.mark.parametrize("offset", [0, -4, 3])
def test_each_image_gets_its_own_depth_whichever_comes_first(rate, delay, offset):
    labels, clouds = play(stream(rate), stream(rate, 61, offset, delay))
    assert clouds == {n: n for n in range(60)}
    assert labels == clouds if delay + offset <= 0 else not labels


def test_a_faster_camera_shares_the_nearest_depth():
    _, clouds = play(stream(60), stream(15, 16, delay=-1))
    assert clouds == {n: round(n / 4) for n in range(60) if n % 4 != 2}


def test_depth_that_is_lost_is_replaced_only_within_the_tolerance():
    depths = stream(30, delay=-1)
    _, clouds = play(stream(30), depths[:20] + depths[21:])
    assert 20 not in clouds and len(clouds) == 59


@pytest.mark.parametrize("stamps", [[0], [5000], [5000, 5033, 5066]], ids=["zero", "still", "loop"])
@pytest.mark.parametrize("delay", [-3, 3])
def test_old_depth_is_not_used_once_its_camera_has_died(stamps, delay):
    images = [(stamps[n % len(stamps)], 33 * n) for n in range(60)]
    _, clouds = play(images, [(stamp, when + delay) for stamp, when in images[:20]])
    assert clouds == {n: n for n in range(20)}


def test_an_image_takes_its_own_calibration_or_else_the_last_to_come():
    infos = Calibrations()
    for second in (5, 6, 7):
        infos.add(Stamped(1000 * second * MS, second, f"zoom {second}"))
    assert infos.for_image(Stamped(6001 * MS, 8)) == "zoom 6"
    assert infos.for_image(Stamped(9000 * MS, 8)) == "zoom 7"
    for stamp in (1000 * MS, 0, 10**18):
        infos.add(Stamped(stamp, 9, f"new {stamp}"))
        assert infos.for_image(Stamped(7000 * MS, 10)) == f"new {stamp}"


@pytest.mark.parametrize("order", [(False, True), (True, False), (True,), (False,)])
@pytest.mark.parametrize("stamps", [(1, 2, 3), (7,)])
def test_one_camera_info_is_sent_for_each_frame_of_a_loop(order, stamps):
    relay = InfoRelay()
    for stamp in stamps * 4:
        assert sum(relay.is_due(stamp, for_frame) for for_frame in order) == 1


def test_health_tells_of_clouds_that_are_due_and_of_doubts():
    now = [1.0]
    health = CloudHealth(lambda: now[0])

    def after(seconds, event, *arguments):
        for _ in range(10 * seconds):
            event(*arguments)
            now[0] += 0.1
        return health.findings("no depth", 0.25)

    assert after(1, health.lacks_points, False) == []
    assert after(1, health.lacks_points, True) == [(ERROR, "no clouds for 1.0 s: no depth")]
    assert after(6, health.sent, ()) == []
    assert after(1, health.sent, ("no ground",)) == [(WARN, "no ground")]
    assert after(1, health.refused, "blank") == [(ERROR, "no clouds for 1.0 s: blank")]
    assert after(6, health.sent, ()) == []
