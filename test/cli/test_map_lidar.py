"""`fuses map` with a lidar."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from corpus import maps
from corpus.garden import PATH, THING, Box
from corpus.lidar import cloud_fields

from ..gardens import LIDAR, garden_records, lidar_records, read_map
from ..media.depths import CLOUD, read_cloud, write_messages
from .test_map import BIN, POSES, fuses_map  # noqa: F401

CRATE = Box(3.5, -0.4, 0.4, 0.4, 0.35, PATH)
BOXES, LIVOX = [BIN, CRATE], "livox_ros_driver2/msg/CustomMsg"


@pytest.fixture
def run(fuses_map):  # noqa: F811
    return fuses_map


def records(driver="ouster", **options):
    return garden_records(POSES, BOXES) + lidar_records(POSES, BOXES, driver, **options)


def written():
    with AnyReader([Path("out/lidar_points.mcap")]) as bag:
        assert list(bag.topics) == ["/fuses_map/lidar_points"]
        return [bag.deserialize(data, link.msgtype) for link, _, data in bag.messages()]


def marked():
    return maps.garden_scores(read_map(Path("out")), BOXES)[2]


@pytest.mark.parametrize("driver", ["ouster", "livox", "scan"])
def test_a_bags_lidar_is_found_mapped_and_labelled(run, driver):
    bag = records(driver)
    assert not run(bag, "--lidar-points").err and marked() == 2
    assert json.loads(Path("out/fuses.json").read_text())["sweeps"] == len(POSES)
    sent, found = [record for record in bag if record[0] == "/points"], written()
    stamps = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in found]
    assert stamps == [record[3] for record in sent] and found[0].header.frame_id == "lidar"
    if driver != "scan":
        points, truth = read_cloud(found[0]), LIDAR.sweep(POSES[0], BOXES)[1]
        own = read_cloud(sent[0][5])
        for name in own.dtype.names:
            np.testing.assert_array_equal(points[name], own[name])
        assert np.mean(points["label"][truth == THING] == THING) > 0.8
        assert np.mean((points["label"] == truth)[points["label"] != 255]) > 0.97
    run(None, "--force", "--no-lidar")
    assert marked() == 1 and not Path("out/lidar_points.mcap").exists()


def test_a_ros1_bag_will_do(run, fuses):
    bag = write_messages(Path("rec.bag"), records("velodyne"), storage="ros1")
    fuses("map", bag, "-o", "out", "--model", "m.onnx", "--params", "p.yaml", "--lidar-points")
    assert marked() == 2 and len(written()) == len(POSES)


def test_other_clouds_are_passed_over_and_a_malformed_one_is_counted(run):
    bag, xyz = records(), np.ones(90_000, [(name, "f4") for name in "xyz"])
    for topic, frame in (("/cam/points", "optical"), ("/registered", "odom"), ("/kept", "lidar")):
        bag.append((topic, CLOUD, 10**10, 10**10, frame, cloud_fields(xyz)))
    next(record for record in bag[::-1] if record[0] == "/points")[5].width += 1
    told = run(bag, status=1).err
    assert "/points: left out 1 malformed sweep: it has" in told and marked() == 2
    for cause in (
        "a depth camera's",
        "in the frame odom",
        "/kept is not used: the lidar is /points",
    ):
        assert cause in told
    assert "has no lidar on /none" in run(None, "--force", "--lidar-topic", "/none", status=1).err


def test_another_clock_is_told_and_the_camera_maps_alone(run):
    told = run(records(clock_ns=37 * 10**9), status=1).err
    assert "37.0 s ahead of the camera's" in told and "TIME_FROM_ROS_TIME" in told and marked() == 1


def test_livoxs_own_message_is_told_with_its_cure(run):
    custom = [("/livox/lidar", LIVOX, 10**10, 10**10, "lidar", SimpleNamespace(point_num=0))]
    definitions = {LIVOX: "std_msgs/Header header\nuint32 point_num"}
    write_messages(Path("rec"), garden_records(POSES[:3]) + custom, definitions)
    assert "xfer_format to 0" in run(None, "--lidar-points", status=1).err
    assert "xfer_format to 0" in run(None).err


def test_without_odometry_there_are_labels_but_no_map(run):
    told = run([r for r in records() if r[0] != "/tf"], "--lidar-points", status=1).err
    assert "only lidar_points.mcap" in told and "no transform connects" in told
    assert all(THING in read_cloud(message)["label"] for message in written())
    assert not Path("out/map.yaml").exists()
