"""Replay: what is planned for a bag and, where they are installed, real launch and rosbag2."""

import importlib.util
import re
import shutil
import signal
import subprocess

import numpy as np
import pytest

from corpus import maps
from corpus.garden import PATH, Box, pose_at
from fuses_ros.ros.tools import player
from fuses_ros.ros.tools.bag_plan import plan_replay
from fuses_ros.settings.files import parameter_file

from .. import gardens
from ..conftest import ROOT
from ..graphs import slow_classifier
from ..media.depths import (
    COMPRESSED,
    IMAGE,
    INFO,
    camera_info,
    compressed_depth,
    raw_depth,
    write_messages,
)
from ..media.images import blobs, compressed, encode
from ..media.recordings import PERIOD, START, write_bag
from .conftest import values
from .mapping import latched

needs_rosbag2 = pytest.mark.skipif(
    not (shutil.which("ros2") and importlib.util.find_spec("rosbag2_interfaces")),
    reason="needs ros2 launch and rosbag2",
)
ARGUMENTS = "image", "image_transport", "depth", "depth_transport", "camera_info", "use_depth"


def camera_bag(path, frames=2, size=(96, 72), depth="optical", jpeg=False, more=()):
    """`depth` is its frame_id, or None."""
    scene, millimetres, records = blobs(*size), np.full(size[::-1], 2000, np.uint16), []
    info = camera_info(*size, size[0], size[0], size[0] / 2, size[1] / 2)
    for index in range(frames):
        bgr, time = np.roll(scene, index, axis=1), START + index * PERIOD // 2
        messages = [("/cam/rgb", IMAGE, "optical", encode(bgr, "rgb8")[0])]
        if jpeg:
            messages = [("/cam/rgb/compressed", COMPRESSED, "optical", compressed(bgr))]
        messages += [(topic, IMAGE, "optical", encode(bgr * 0, "mono8")[0]) for topic in more]
        if depth:
            packed = "/cam/depth/compressedDepth", COMPRESSED, depth, compressed_depth(millimetres)
            messages += [packed if jpeg else ("/cam/depth", IMAGE, depth, raw_depth(millimetres))]
            messages += [("/cam/info", INFO, "optical", info)]
        records += [(t, k, time + n, time, f, m) for n, (t, k, f, m) in enumerate(messages)]
    return write_messages(path, records)


def plan(bag, **given):
    return plan_replay({**dict.fromkeys((*ARGUMENTS, "namespace"), ""), "bag": str(bag), **given})


@pytest.mark.parametrize("jpeg", [False, True])
@pytest.mark.parametrize("given", [{}, {"image": "cam/rgb", "depth": "/cam/depth"}])
def test_the_plan_finds_the_topics_and_their_transports(tmp_path, monkeypatch, jpeg, given):
    monkeypatch.setenv("HOME", str(tmp_path))
    camera_bag(tmp_path / "my bag", jpeg=jpeg)
    found = plan("~/my bag", **given)
    assert (found["frames"], found["remap"], found["bag"]) == (2, {}, str(tmp_path / "my bag"))
    transports = ("compressed", "compressedDepth") if jpeg else ("raw", "raw")
    expected = "/cam/rgb", transports[0], "/cam/depth", transports[1], "/cam/info", "true"
    assert found["arguments"] == dict(zip(ARGUMENTS, expected, strict=True))


def test_the_plan_leaves_out_depth_that_does_not_suit_or_is_not_wanted(tmp_path):
    found = plan(camera_bag(tmp_path / "a", depth="other"))
    assert found["arguments"]["use_depth"] == "false" and "not registered" in found["notes"][0]
    assert "/cam/depth" not in plan(camera_bag(tmp_path / "b"), use_depth="false")["topics"]
    trusting = tmp_path / "trusting.yaml"
    trusting.write_text("/**:\n  ros__parameters:\n    check_frame_ids: false\n")
    found = plan(tmp_path / "a", params_file=str(trusting))
    assert found["arguments"]["use_depth"] == "true" and len(found["notes"]) == 1


def test_the_plan_sets_earlier_outputs_aside(tmp_path):
    bag = camera_bag(tmp_path / "a", more=("/fuses/labels", "/left/fuses/labels"))
    assert plan(bag, image="/cam/rgb")["remap"] == {"/fuses/labels": "/recorded/fuses/labels"}
    assert list(plan(bag, image="/cam/rgb", namespace="left")["remap"]) == ["/left/fuses/labels"]
    odd = plan(write_bag(tmp_path / "b", [blobs()], jpeg=True))
    assert odd["remap"] == {"/cam/image": "/cam/image/compressed"}


def test_a_bag_that_will_not_do_is_refused_with_its_cause(tmp_path):
    for bag, given, cause in (
        (tmp_path / "none", {}, "no such file"),
        (write_bag(tmp_path / "two", [blobs()], topics=("/a", "/b")), {}, "several image topics"),
        (tmp_path / "two", {"image": "/c"}, "has no images on /c"),
        (write_bag(tmp_path / "old.bag", [blobs()], "ros1"), {}, "ROS 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            plan(bag, **given)


def test_with_a_queue_no_frame_of_a_burst_is_dropped(world, tmp_path):
    model = slow_classifier(tmp_path / "slow.onnx", 0.3)
    world.start(
        model=model,
        queue_size=50,
        deadline_ms=33,
    )
    camera = world.camera(qos=60).connect()
    sent = [camera.send(encode(blobs(), "bgr8")[0], 10**10 + n * PERIOD) for n in range(30)]
    world.until(lambda: len(camera.heard["labels"]) == 30, 90)
    assert [message.header for message in camera.heard["labels"]] == sent


USAGE = '#!/bin/sh\necho "usage: ros2 bag play $FLAGS"\n'


@pytest.mark.parametrize("flags", ["", "[--progress-bar-update-rate Hz]"])
def test_the_progress_bar_is_turned_off_where_there_is_one(tmp_path, monkeypatch, flags):
    (tmp_path / "ros2").write_text(USAGE)
    (tmp_path / "ros2").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setenv("FLAGS", flags)
    assert player.quiet_flags.__wrapped__() == (
        ("--progress-bar-update-rate", "0") if flags else ()
    )


def test_why_an_older_rosbag2_fails_is_told(tmp_path, monkeypatch):
    pytest.importorskip("ament_index_python")
    bag, index = camera_bag(tmp_path / "bag"), tmp_path / "share/ament_index/resource_index"
    (plugins := index / player.STORAGE_PLUGINS).mkdir(parents=True)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    (plugins / "rosbag2_storage_default_plugins").touch()
    assert "install ros-$ROS_DISTRO-rosbag2-storage-mcap" in player.why_unplayable(bag)
    (plugins / "rosbag2_storage_mcap").touch()
    metadata = bag / "metadata.yaml"
    for version, release, is_told in (8, 3, False), (9, 3, True), (9, 7, False):
        metadata.write_text(re.sub(r"version: \d+", f"version: {version}", metadata.read_text()))
        monkeypatch.setattr(player, "rclpy_release", lambda release=release: release)
        assert ("that Jazzy or a later" in player.why_unplayable(bag)) == is_told


def replay(world, launch, *arguments, **options):
    """The launch, and the stats and labels that came of it."""
    from diagnostic_msgs.msg import DiagnosticArray
    from sensor_msgs.msg import Image

    heard = world.listen(DiagnosticArray, "/fuses/stats"), world.listen(Image, "/fuses/labels")
    return launch("fuses_ros", "replay.launch.py", *arguments, **options), *heard


def stamps(messages):
    return [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in messages]


def finish(world, process):
    world.until(lambda: process.popen.poll() is not None, 180)
    world.pause(0.3)
    return process.popen.returncode


@needs_rosbag2
@pytest.mark.parametrize(
    ("frames", "bag", "more"),
    [
        (70, {"depth": None}, ()),
        (70, {}, ()),
        (70, {"jpeg": True, "more": ["/fuses/labels"]}, ("rate:=4",)),
        (8, {}, ("rate:=0.5",)),
        (1, {}, ()),
    ],
)
def test_every_frame_of_a_bag_is_labelled_once(world, launch, tmp_path, frames, bag, more):
    from sensor_msgs.msg import PointCloud2

    camera_bag(tmp_path / "my bag", frames, (640, 480), **bag)
    (tmp_path / "temporary").mkdir()
    clouds = world.listen(PointCloud2, "/fuses/obstacles")
    places = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path / "temporary")}
    process, stats, labels = replay(world, launch, "bag:=~/my bag", *more, environment=places)
    assert finish(world, process) == 0 and "ERROR" not in process.log
    assert stamps(labels) == [START + index * PERIOD // 2 for index in range(frames)]
    assert f"labelled {frames} of the bag's {frames} frame" in process.log
    if "depth" not in bag:
        assert stamps(clouds) == stamps(labels)
        assert {values(message)["depth_share"] for message in stats} == {"1.0"}
    assert not list((tmp_path / "temporary").iterdir())


@needs_rosbag2
def test_the_player_is_held_for_a_slow_network(world, launch, tmp_path):
    settings = {"model": str(slow_classifier(tmp_path / "m.onnx", 0.08)), "deadline_ms": 0.0}
    (tmp_path / "p.yaml").write_text(parameter_file({**settings, "threads": 1, "queue_size": 60}))
    bag = camera_bag(tmp_path / "bag", 150)
    process, stats, _ = replay(world, launch, f"bag:={bag}", f"params_file:={tmp_path}/p.yaml")
    assert finish(world, process) == 0 and "labelled 150 of" in process.log
    assert {values(message)["depth_share"] for message in stats} == {"1.0"}


@needs_rosbag2
def test_a_replay_maps_with_the_bags_lidar_and_transforms(world, launch, tmp_path):
    from nav_msgs.msg import OccupancyGrid
    from sensor_msgs.msg import PointCloud2

    boxes = [Box(4, 0.5, 0.4, 0.4, 0.9), Box(4.5, -0.4, 0.4, 0.4, 0.35, PATH)]  # one is called path
    poses = [pose_at(0.05 * step, 0, 0) for step in range(30)]
    records = gardens.garden_records(poses, boxes) + gardens.lidar_records(poses, boxes, "ouster")
    records = [(t, k, max(time, 10**10 - 2), *rest) for t, k, time, *rest in records]  # no lead-in
    bag, model = write_messages(tmp_path / "bag", records), gardens.garden_model(tmp_path)
    (file := tmp_path / "p.yaml").write_text(parameter_file(gardens.SETTINGS))
    grids = world.listen(OccupancyGrid, "/fuses_map/costs", latched())
    sweeps = world.listen(PointCloud2, "/fuses_map/lidar_points")
    arguments = f"bag:={bag}", f"model:={model}", f"params_file:={file}", "semantic_map:=true"
    process = replay(world, launch, *arguments)[0]
    assert finish(world, process) == 0 and "labelled 30 of" in process.log
    assert maps.garden_scores(gardens.grid_of(grids[-1]), boxes)[2] == 2 and sweeps


@needs_rosbag2
def test_a_copy_of_the_robots_parameters_drops_nothing(world, launch, tmp_path):
    bag, model = camera_bag(tmp_path / "bag", 70), slow_classifier(tmp_path / "m.onnx", 0.3)
    arguments = f"bag:={bag}", f"model:={model}", f"params_file:={ROOT}/config/fuses.yaml"
    process = replay(world, launch, *arguments, "rate:=10")[0]
    assert finish(world, process) == 0 and "labelled 70 of" in process.log
    assert "not using /cam/depth, since use_depth is false" in process.log


@needs_rosbag2
def test_a_loop_can_be_paused_and_moved_with_the_manuals_commands(world, launch, tmp_path):
    def call(service, kind, request="{}"):
        command = "ros2", "service", "call", f"/rosbag2_player/{service}"
        asking = world.run([*command, f"rosbag2_interfaces/srv/{kind}", request])
        assert finish(world, asking) == 0

    process, _, labels = replay(
        world, launch, f"bag:={camera_bag(tmp_path / 'bag', 60)}", "loop:=true"
    )
    world.until(lambda: len(labels) > 130, 120)
    assert stamps(labels[:60]) == stamps(labels[60:120])
    call("pause", "Pause")
    world.pause(1)
    labels.clear()
    call("seek", "Seek", f"{{time: {{sec: {START // 10**9 + 1}}}}}")
    assert not labels
    call("resume", "Resume")
    assert stamps(world.until(lambda: labels))[0] == START + 30 * PERIOD // 2
    assert process.stop(signal.SIGINT) == 0 and "from a loop of 60" in process.log
    world.until(lambda: not world.node.count_publishers("/cam/rgb"), 10)


@needs_rosbag2
def test_ctrl_c_ends_a_player_that_sleeps_until_its_next_message(world, launch, tmp_path):
    bag = camera_bag(tmp_path / "bag", depth=None)
    process, _, labels = replay(world, launch, f"bag:={bag}", "rate:=0.001")
    world.until(lambda: labels, 120)
    assert process.stop(signal.SIGINT) == 0 and "labelled 1 of the bag's 2" in process.log
    world.until(lambda: not world.node.count_publishers("/cam/rgb"), 5)  # a killed one stays listed


@needs_rosbag2
def test_a_recording_of_all_topics_can_be_replayed(world, launch, tmp_path):
    from rclpy.qos import qos_profile_sensor_data

    node, camera = world.start(), world.camera(qos=qos_profile_sensor_data)
    recorder = world.run(["ros2", "bag", "record", "-a", "-o", str(tmp_path / "all")])
    world.until(lambda: all(f"'{t}'" in recorder.log for t in ("/image", "/fuses/labels")))
    camera.connect()
    for index in range(20):
        camera.ask(encode(blobs(), "bgr8")[0], START + index * PERIOD)
    world.pause(1.5)
    recorder.stop(signal.SIGINT), node.stop(), world.node.destroy_publisher(camera.publisher)
    process, stats, labels = replay(world, launch, f"bag:={tmp_path}/all")
    assert finish(world, process) == 0 and "labelled 20 of the bag's 20" in process.log
    assert len(labels) == len(stats) == 20 and "WARN" not in process.log


@needs_rosbag2
@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("bag:=~/none", "no such file"),
        ("model:=/none", "no such file"),
        ("rate:=fast", "rate must"),
    ],
)
def test_a_failure_ends_the_launch_with_its_cause_and_status(world, tmp_path, argument, cause):
    command = (
        "ros2",
        "launch",
        "fuses_ros",
        "replay.launch.py",
        f"bag:={camera_bag(tmp_path / 'b')}",
    )
    done = subprocess.run([*command, argument], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and cause in done.stdout + done.stderr
