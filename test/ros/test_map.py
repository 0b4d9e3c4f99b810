"""The map node beside the segmentation node, over DDS and with /tf."""

import json
from pathlib import Path

import numpy as np
import pytest

from corpus import maps
from corpus.garden import Box, pose_at

from ..gardens import cost_at, grid_of, read_map
from ..media.depths import read_cloud
from .conftest import values
from .mapping import GardenRobot, latched

OK, WARN, ERROR = range(3)
BIN = Box(2.2, 0.3, 0.4, 0.4, 0.9)


def has_bin(grid):
    return maps.garden_scores(grid, [BIN])[2] if (grid.costs >= 0).any() else False


def test_a_plain_camera_gives_costs_a_view_stats_and_files(world, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from sensor_msgs.msg import PointCloud2
    from std_srvs.srv import Trigger

    robot = GardenRobot(world, tmp_path)
    stats, cells = (
        world.listen(DiagnosticArray, "/fuses_map/stats"),
        world.listen(PointCloud2, "/fuses_map/cells"),
    )
    robot.boxes = [BIN]
    robot.sees(has_bin)
    robot.told(OK, "ok")
    grid = grid_of(robot.grids[-1])
    assert maps.garden_scores(grid, [BIN])[0] > 96 and robot.grids[-1].header.frame_id == "odom"
    figures = values(robot.until(lambda: stats)[-1])
    assert float(figures["lower_bound"]) <= float(figures["energy"]) and float(figures["total_ms"])
    cells.clear()
    cloud = read_cloud(robot.until(lambda: cells)[-1])
    assert robot.alive and BIN.distances(cloud["x"], cloud["y"])[cloud["label"] == 2].max() < 0.3
    assert "unknown parameter" not in robot.map.log + robot.node.log

    folders = [Path(world.call(Trigger, "/fuses_map/save").message) for _ in range(2)]
    assert folders == [tmp_path / "saved", tmp_path / "saved_2"]
    assert np.mean(read_map(folders[0]).on(grid.window) == grid.costs) > 0.999
    assert json.loads((folders[0] / "fuses.json").read_text())["classes"] == [
        "path",
        "lawn",
        "thing",
    ]
    assert "did you mean 'lawn'" in world.set("ground_costs", ["lwan=9"], "/fuses_map").reason
    assert world.set("ground_costs", ["lawn=30"], "/fuses_map").successful
    robot.boxes = []
    robot.sees(lambda grid: set(grid.costs.ravel()) == {-1, 0, 30})
    world.pause(0.5)
    assert world.call(Trigger, "/fuses_map/clear").success
    world.until(lambda: max(robot.grids[-1].data) == -1)


def test_whatever_blinds_it_is_named_and_silences_it(world, tmp_path):
    robot = GardenRobot(world, tmp_path)
    robot.left_out = {"camera_info", "tf"}
    robot.told(ERROR, "camera_calibration")
    robot.left_out = {"tf"}
    robot.told(ERROR, "no transform connects 'base_link' and 'odom'")
    assert not robot.alive
    for left_out, cause in (
        ("tf", "newest transform from 'odom' to 'base_link'"),
        ("image", "no labels come"),
    ):
        robot.left_out = set()
        robot.until(lambda count=len(robot.alive): len(robot.alive) > count)  # noqa: B008
        robot.left_out = {left_out}
        robot.told(ERROR, cause)
        assert robot.falls_silent()


def test_jumps_clear_it_and_its_grid_lies_on_the_robots_own_map(world, tmp_path):
    from nav_msgs.msg import OccupancyGrid

    from fuses_ros.ros.tools.transforms import StaticTransform

    robot = GardenRobot(world, tmp_path, map_size=16.0)
    robot.sees(lambda grid: cost_at(grid, 2, 0) == 0)
    robot.odometry = pose_at(0, 0, 180)
    robot.told(WARN, "the odometry jumped")
    robot.sees(lambda grid: (cost_at(grid, 2, 0), cost_at(grid, -2, 0)) == (-1, 0))
    robot.odometry, robot.stamp_shift, robot.boxes = np.eye(4), -60 * 10**9, [BIN]
    robot.told(WARN, "time ran backwards")
    robot.sees(lambda grid: has_bin(grid) and cost_at(grid, -2, 0) == -1)

    copies = world.listen(OccupancyGrid, "/fuses_map/costs_on_map", latched())
    robot.told(ERROR, "none has come on /map")
    own, pose = OccupancyGrid(data=[0] * 12000), pose_at(3, 1, 90)
    own.header.frame_id, own.info.resolution, own.info.width, own.info.height = (
        "map",
        0.125,
        100,
        120,
    )
    own.info.origin.position.x = own.info.origin.position.y = -2.0
    world.node.create_publisher(OccupancyGrid, "/map", latched()).publish(own)
    StaticTransform(world.node).publish("map", "odom", pose[:3, :3], pose[:3, 3])
    copy = robot.until(lambda: copies)[-1]
    assert copy.info == own.info and copy.header.frame_id == "map"
    assert [cost_at(grid_of(copy), *place) for place in [(3, 2.5), (2.7, 3.05), (4.2, 3.5)]] == [
        0,
        100,
        60,
    ]


@pytest.mark.parametrize("with_depth", [False, True])
def test_it_needs_each_camera_that_it_has_found(world, tmp_path, with_depth):
    cameras = ("/front",) if with_depth else ("/front", "/rear")
    robot = GardenRobot(world, tmp_path, cameras, with_depth)
    robot.boxes = [BIN._replace(label=0 if with_depth else BIN.label)]
    robot.sees(lambda grid: has_bin(grid) and (with_depth or cost_at(grid, -2, 0) == 0))
    robot.left_out = {"depth" if with_depth else "/rear"}
    robot.told(ERROR, "without their depth" if with_depth else "/rear/fuses: no labels come")
    assert robot.falls_silent()


def test_our_transforms_are_those_of_tf2():
    tf2_py = pytest.importorskip("tf2_py")
    from rclpy.time import Time
    from scipy.spatial.transform import Rotation

    from fuses_ros.geometry.transforms import Moment, TransformBuffer, matrix, transform_numbers
    from fuses_ros.ros.tools.transforms import transform_message

    rng, ours, theirs = np.random.default_rng(0), TransformBuffer(), tf2_py.BufferCore()
    links = {"odom": "map", "base": "odom", "head": "base", "camera": "head", "lidar": "base"}
    for stamp in rng.permutation(40) * 2 * 10**7 + 10**9:
        for child, parent in links.items():
            turn, when = (
                Rotation.from_quat(rng.normal(size=4)).as_matrix(),
                Time(nanoseconds=int(stamp)),
            )
            message = transform_message(parent, child, turn, rng.normal(size=3), when.to_msg())
            ours.add_message(message, static=(is_static := child in ("camera", "lidar")))
            (theirs.set_transform_static if is_static else theirs.set_transform)(
                message.transforms[0], ""
            )
    for stamp in rng.integers(10**9, 178 * 10**7, 200).tolist():
        source, target = map(str, rng.choice(["map", *links], 2, replace=False))
        expected = theirs.lookup_transform_core(target, source, Time(nanoseconds=stamp)).transform
        found = ours.pose(source, target, Moment(stamp), 0)
        np.testing.assert_allclose(found, matrix(transform_numbers(expected)), atol=1e-6)
