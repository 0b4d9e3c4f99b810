"""Signals, lifecycle, parameters, time and health, over DDS."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest

from fuses_ros._support.declaration import declared
from fuses_ros.settings import NodeSettings, Settings
from fuses_ros.settings.files import parameter_file

from ..conftest import ROOT
from ..graphs import pixel_classifier
from ..media.images import blobs, encode
from ..media.recordings import pixels, write_video
from .conftest import values

FRAME = encode(blobs(), "bgr8")[0]


def health(world):
    from diagnostic_msgs.msg import DiagnosticArray

    heard = world.listen(DiagnosticArray, "/diagnostics")

    def wait(level, text):
        heard.clear()
        return world.until(
            lambda: [
                m
                for m in heard
                if level in (None, m.status[0].level[0]) and text in m.status[0].message
            ]
        )[0]

    return wait


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("when", ["warming up", "busy"])
def test_signals_end_it_cleanly(world, number, when):
    node = world.start(ready=when == "busy", fresh=True)
    world.until(lambda: "warming up" in node.log)
    if when == "busy":
        camera = world.camera().connect()
        for _ in range(5):
            camera.send(FRAME)
    assert node.stop(number) == 0 and "Traceback" not in node.log


def test_it_leaves_no_shared_memory_behind(world):
    node = world.start(fresh=True)
    held = [str(file.resolve()) for file in Path(f"/proc/{node.popen.pid}/fd").iterdir()]
    # A process holds the lock file, NAME_el, of each segment that is its own.
    segments = re.findall(r"(/dev/shm/fast(?:dds|rtps)_[0-9a-f]+)_el", " ".join(held))
    if not segments:
        pytest.skip("the middleware is not Fast DDS with shared memory")
    assert node.stop() == 0
    assert not [segment for segment in segments if Path(segment).exists()]


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"model": "/no/such.onnx"}, "no such file"),
        ({"superpixels": -3}, "superpixels must be a whole number from 1"),
    ],
)
def test_a_bad_start_fails_with_its_cause(world, parameters, cause):
    node = world.start(ready=False, fresh=True, **parameters)
    assert node.popen.wait(60) == 1 and cause in node.log and "Traceback" not in node.log


def test_lifecycle(world):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    def change(name):
        transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
        assert world.call(ChangeState, "/fuses/change_state", transition=transition).success

    world.start(ready=False, autostart=False)
    camera, expect = world.camera(), health(world)
    expect(0, "unconfigured")
    change("CONFIGURE")
    for _ in range(2):
        expect(0, "inactive")
        assert not camera.publisher.get_subscription_count()
        change("ACTIVATE")
        camera.connect().ask(FRAME)
        change("DEACTIVATE")
    change("CLEANUP")
    change("CONFIGURE")
    change("ACTIVATE")
    assert values(camera.connect().ask(FRAME)["stats"])["published"] == "3"


def test_parameters_are_described_and_change_live(world, tmp_path):
    from rcl_interfaces.srv import DescribeParameters

    node = world.start("--params-file", str(ROOT / "config/fuses.yaml"), budget_ms=5000, smothing=1)
    assert "did you mean 'smoothing'" in node.log
    settings = declared(Settings) | declared(NodeSettings)
    for described in world.call(
        DescribeParameters, "/fuses/describe_parameters", names=list(settings)
    ).descriptors:
        assert described.description
        assert bool(described.integer_range or described.floating_point_range) == bool(
            settings[described.name].limits
        )
    camera = world.camera().connect()

    def stat(name):
        return values(camera.ask(FRAME)["stats"])[name]

    many = int(stat("nodes"))
    assert world.set("superpixels", 20).successful and int(stat("nodes")) < many / 2
    assert world.set("budget_ms", 1e-6).successful and stat("status") == "budget"
    assert world.set("deadline_ms", 0).successful  # on a busy machine, it would cut the solve
    assert world.set("budget_ms", 5000).successful and stat("status") != "budget"
    bad = [
        ("budget_ms", -1, "from 0"),
        ("smoothing", -1.0, "range"),
        ("smoothing", "lots", "a number"),
    ]
    bad += [("solver", "trsw", "did you mean 'trws'"), ("model", "/no/such.onnx", "no such file")]
    for name, value, cause in [*bad, ("autostart", False, "read-only")]:
        answer = world.set(name, value)
        assert not answer.successful and cause in answer.reason
    assert pixels(camera.ask(FRAME)["labels"]).max() > 2
    assert world.set("model", str(pixel_classifier(tmp_path / "m.onnx"))).successful
    assert set(np.unique(pixels(camera.ask(FRAME)["labels"]))) == {0, 1, 2}
    assert world.set(
        "model", str(pixel_classifier(tmp_path / "n.onnx", description=None))
    ).successful
    assert world.set("smoothing", 1.0).successful and node.log.count("guessed") == 1


def test_two_cameras_in_two_namespaces(world, tmp_path):
    (tmp_path / "tuned.yaml").write_text(parameter_file({"superpixels": 10}))
    world.start("-r", "__ns:=/left", "--params-file", str(tmp_path / "tuned.yaml"))
    world.start("-r", "__ns:=/right")
    left, right = (
        world.camera(f"/{side}/image", f"/{side}/fuses").connect() for side in ("left", "right")
    )
    few, many = (values(camera.ask(FRAME)["stats"]) for camera in (left, right))
    assert few["received"] == many["received"] == "1" and int(few["nodes"]) < int(many["nodes"])


def test_silence_explains_itself_even_while_sim_time_stands_still(world):
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import CompressedImage

    override = "qos_overrides./cam.subscription.reliability:=reliable"
    node = world.start(
        "-r", "image:=/cam", "-p", override, use_sim_time=True, stale_after=1, warn_input_rate=0
    )
    expect = health(world)
    expect(3, "/cam has 0 publishers")
    assert "/cam has 0 publishers" in node.log
    world.node.create_publisher(CompressedImage, "/cam/compressed", 1)
    expect(3, "set image_transport to compressed")
    world.camera("/cam", qos=qos_profile_sensor_data)
    expect(3, "/cam has 1 publisher; QoS mismatch with probe")
    assert world.set("stale_after", 30).successful
    world.camera("/cam").connect().ask(FRAME)
    assert values(expect(0, ""))["published"] == "1"


def test_a_paused_camera_is_told_from_a_killed_one(world, tmp_path):
    world.start(stale_after=1)
    expect = health(world)
    video = write_video(tmp_path / "v.avi", [blobs()] * 3, rate=10)
    camera = world.start(program="fuses_camera", source=video, rate=0.15, wait_for_subscribers=1)
    expect(3, "/camera is alive and its QoS matches, so it is paused")
    camera.stop(signal.SIGKILL)
    assert "paused" not in expect(3, "killed").status[0].message


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_no_thread_leaves_the_cores_that_it_was_given(world):
    core = max(os.sched_getaffinity(0))
    node = world.start(prefix=["taskset", "-c", str(core)])
    world.camera().connect().ask(FRAME)
    threads = Path(f"/proc/{node.popen.pid}/task").iterdir()
    assert set().union(*(os.sched_getaffinity(int(thread.name)) for thread in threads)) == {core}
