"""A simulated robot that the real Nav2 steers by the semantic map of a plain camera."""

import signal

import numpy as np
import pytest

from corpus import garden
from corpus.garden import Box, pose_at
from fuses_ros.settings.files import parameter_file

from ..gardens import grid_of, read_map
from .mapping import GardenRobot, latched
from .nav2 import Planner, section, start_nav2

BIN = Box(5.5, -0.1, 0.4, 0.4, 0.9)


@pytest.mark.parametrize("file", ["map", "mapless"])
@pytest.mark.parametrize("costmap", ["local_costmap", "global_costmap"])
def test_each_costmap_has_the_costs_and_their_watchdog(file, costmap):
    keys = section(file, costmap)
    topic = "costs" if keys.get("rolling_window") else "costs_on_map"
    assert keys["semantic_layer"]["map_topic"] == f"/fuses_map/{topic}"
    assert keys["semantic_watchdog"]["fuses_map"]["expected_update_rate"] > 0
    assert keys["plugins"][-3:] == ["semantic_layer", "semantic_watchdog", "inflation_layer"]


def drive_to(robot, plan, x, y):
    """Turn towards the plan, or else take a step along it. Returns the track, (N, 2)."""
    track = [robot.base[:2, 3]]
    while np.hypot(*(track[-1] - (x, y))) > 0.2:
        assert len(track) < 400
        if not len(path := plan(x, y)):
            track.append(track[-1])
            continue
        yaw = np.degrees(np.arctan2(robot.base[1, 0], robot.base[0, 0]))
        way = path[min(8, len(path) - 1)] - track[-1]
        turn = (np.degrees(np.arctan2(way[1], way[0])) - yaw + 180) % 360 - 180
        track.append(track[-1] + (abs(turn) < 30) * 0.12 * way / np.hypot(*way))
        robot.base = pose_at(*track[-1], yaw + np.clip(turn, -15, 15))
        robot.send()
    return np.array(track)


def on_lawn(track):
    """Its places that are on the lawn by more than a cell or two."""
    corners = [track + 0.1 * np.array(way) for way in [(1, 1), (1, -1), (-1, 1), (-1, -1)]]
    is_on = np.all([garden.ground_at(*corner.T) == garden.LAWN for corner in corners], 0)
    return np.unique(track[is_on].round(2), axis=0).tolist()


@pytest.mark.parametrize("file", ["map", "mapless"])
def test_a_robot_keeps_to_the_path_and_stops_when_the_map_is_blind(nav2, launch, tmp_path, file):
    from nav_msgs.msg import OccupancyGrid

    from fuses_ros.ros.tools.transforms import StaticTransform

    robot = GardenRobot(nav2, tmp_path, start=False)
    robot.base, robot.boxes = pose_at(3, 0, 0), [BIN]
    arguments = "semantic_map:=true", f"model:={robot.model}", f"params_file:={robot.parameters}"
    process = launch("fuses_ros", "fuses.launch.py", *arguments)
    odom = pose_at(1, -2, 20) if file == "map" else np.eye(4)
    if file == "map":
        StaticTransform(nav2.node).publish("map", "odom", odom[:3, :3], odom[:3, 3])
        own = OccupancyGrid(data=[0] * 300**2)
        own.header.frame_id, own.info.resolution = "map", 0.05
        own.info.width = own.info.height = 300
        own.info.origin.position.y = -5.0
        nav2.node.create_publisher(OccupancyGrid, "/map", latched()).publish(own)
    robot.until(lambda: robot.alive)
    robot.hold_still()  # Nav2 waits for a transform as it starts
    planner = Planner(
        nav2,
        tmp_path,
        section(file, "global_costmap") | {"robot_radius": 0.2, "update_frequency": 5.0},
    )

    def plan(x, y):
        return (planner.plan(x, y, robot.until, "odom") - odom[:2, 3]) @ odom[:2, :2]

    for _ in range(20):
        robot.send()
    there = drive_to(robot, plan, 8, 4)
    assert on_lawn(there) == [] and BIN.distances(*there.T).min() > 0.2
    assert (across := on_lawn(drive_to(robot, plan, 10, 4))) and len(across) < 20
    back = drive_to(robot, plan, 4, 0)  # the verge inside the corner was seen on the way out
    assert on_lawn(back[back[:, 0] < 8.5]) == []

    robot.left_out = {"image"}
    robot.until(lambda: not len(plan(8, 0)))
    robot.left_out = set()
    robot.until(lambda: len(plan(8, 0)))
    process.stop(signal.SIGINT)
    robot.until(lambda: not len(plan(8, 0)))


def test_the_map_server_loads_a_saved_map(nav2, tmp_path):
    from nav_msgs.msg import OccupancyGrid
    from std_srvs.srv import Trigger

    robot = GardenRobot(nav2, tmp_path)
    robot.boxes = [BIN._replace(x=2)]
    robot.sees(lambda grid: set(grid.costs.ravel()) == {-1, 0, 60, 100})
    assert nav2.call(Trigger, "/fuses_map/save").success
    file = tmp_path / "server.yaml"
    file.write_text(parameter_file({"yaml_filename": str(tmp_path / "saved/map.yaml")}))
    start_nav2(nav2, "nav2_map_server", "map_server", file, "map_server")
    heard = nav2.listen(OccupancyGrid, "/map", latched())
    served, saved = grid_of(nav2.until(lambda: heard)[0]), read_map(tmp_path / "saved")
    assert served.window == saved.window and (served.costs == saved.costs).all()
