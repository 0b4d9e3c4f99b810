"""Ordinary camera drivers, with either reliability and no DDS profile, into the launch defaults."""

import re
import signal
import sys
from pathlib import Path

import pytest

from fuses_ros.ros.transport import large_image_cure

from ..conftest import ROOT
from ..media.images import blobs, encode
from .conftest import values
from .test_control import FRAME, health

DEFAULTS = "--params-file", str(ROOT / "config/fuses.yaml")
DRIVER = sys.executable, str(Path(__file__).with_name("driver.py"))


def subscribed(world, topic):
    found = world.node.get_subscriptions_info_by_topic(topic)
    return sorted(one.qos_profile.reliability.name.lower() for one in found)


def qos(reliability):
    from rclpy.qos import qos_profile_sensor_data

    return 10 if reliability == "reliable" else qos_profile_sensor_data


@pytest.mark.parametrize("size", [(640, 480), (1280, 720), (1920, 1080)])
def test_every_large_frame_of_a_plain_publisher_gets_labels(world, size):
    world.start(*DEFAULTS)
    camera, frame = world.camera().connect(), encode(blobs(*size), "rgb8")[0]
    for index in range(10):
        answers = camera.ask(frame, 10**10 + index * 10**8)
    assert answers["labels"].width == size[0]
    assert [values(answers["stats"])[key] for key in ("received", "lost")] == ["10", "0"]


def test_each_input_follows_a_driver_that_comes_back_with_another_qos(world):
    from sensor_msgs.msg import CameraInfo, Image

    node, kinds = world.start(*DEFAULTS, use_depth=True), ("reliable", "best_effort")
    for sent, (image, rest) in enumerate([kinds, kinds[::-1]] * 2, 1):
        camera = world.camera(qos=qos(image))
        others = [
            world.node.create_publisher(kind, topic, qos(rest))
            for kind, topic in ((Image, "/depth"), (CameraInfo, "/camera_info"))
        ]
        for topic, offered in ("/image", image), ("/depth", rest), ("/camera_info", rest):
            world.until(lambda t=topic, o=offered: subscribed(world, t) == [o])
        assert values(camera.connect().ask(FRAME)["stats"])["received"] == str(sent)
        for publisher in (camera.publisher, *others):
            world.node.destroy_publisher(publisher)
    assert "incompatible" not in node.log and "ERROR" not in node.log


def test_publishers_of_both_kinds_are_heard_and_no_frame_twice(world):
    world.start(*DEFAULTS)
    cameras = [world.camera(qos=qos(kind)) for kind in ("reliable", "best_effort")]
    world.until(lambda: subscribed(world, "/image") == ["best_effort", "reliable"])
    world.meet()
    for index in range(10):
        stats = values(cameras[index % 2].ask(FRAME, 10**10 + index * 10**8)["stats"])
        assert stats["received"] == str(index + 1)


def test_a_killed_driver_does_not_hold_the_next_to_its_qos(world):
    world.start(*DEFAULTS)
    killed = world.run([*DRIVER, "best_effort", "64", "48", "1000"])
    expect = health(world)
    world.until(lambda: int(values(expect(None, ""))["received"]))
    killed.stop(signal.SIGKILL)  # DDS lists it for twenty seconds more
    camera = world.camera()
    world.until(lambda: "reliable" in subscribed(world, "/image"), 10)
    for _ in range(3):
        assert camera.connect().ask(encode(blobs(1920, 1080), "rgb8")[0])["labels"].width == 1920


@pytest.mark.parametrize("chosen", ["best_effort", "reliable"])
def test_a_chosen_reliability_stays(world, chosen):
    world.start(reliability=chosen)
    world.camera().connect().ask(FRAME)
    assert subscribed(world, "/image") == [chosen]


def test_the_cure_that_health_gives_a_best_effort_driver_works_when_pasted(world):
    from diagnostic_msgs.msg import DiagnosticArray

    world.start(*DEFAULTS)
    stats, expect = world.listen(DiagnosticArray, "/fuses/stats"), health(world)
    lossy = world.run([*DRIVER, "best_effort", "1920", "1080", "1000"])
    told = expect(None, "export ").status[0].message
    lossy.stop(signal.SIGINT)
    world.until(lambda: not world.node.count_publishers("/image"), 60)
    before, cure = int(values(expect(None, ""))["received"]), re.search("`(.*)`", told)[1]
    world.run(
        ["sh", "-c", f'{cure} && exec "$@"', "sh", *DRIVER, "best_effort", "1920", "1080", "10"]
    )
    world.until(lambda: stats and int(values(stats[-1])["received"]) == before + 10)


def test_the_cure_suits_the_middleware_and_the_image():
    assert "large_images.xml" in large_image_cure("rmw_fastrtps_cpp", 1920 * 1080 * 3)
    assert "4k_images.xml" in large_image_cure("rmw_fastrtps_cpp", 3840 * 2160 * 3)
    assert "net.core.rmem_max" in large_image_cure("rmw_cyclonedds_cpp")
    for middleware in "rmw_fastrtps_cpp", "rmw_cyclonedds_cpp", "rmw_zenoh_cpp":
        assert "set image_transport to compressed" in large_image_cure(middleware)
        assert "compressed" not in large_image_cure(middleware, compression="")
