"""The map node with a lidar, over DDS."""

import array

import numpy as np
import pytest

from corpus import maps
from corpus.garden import PATH, THING, Box

from ..gardens import LIDAR, SCANNER, lidar_message
from ..media.depths import read_cloud
from .conftest import values
from .mapping import GardenRobot

OK, WARN, ERROR = range(3)
BOXES = [Box(3, 0.5, 0.4, 0.4, 0.9), Box(3.5, -0.4, 0.4, 0.4, 0.35, PATH)]


class LidarRobot(GardenRobot):
    """Each frame is followed by a sweep, once `plug` has been called."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.boxes, self.sweeps, self.clock_ns, self.damage = BOXES, None, 0, 0

    def plug(self, driver, qos=5, topic="lidar"):
        from sensor_msgs.msg import LaserScan, PointCloud2

        from fuses_ros.ros.tools.transforms import StaticTransform

        mount = (SCANNER if driver == "scan" else LIDAR).mount
        StaticTransform(self.world.node).publish("base_link", driver, mount[:3, :3], mount[:3, 3])
        self.driver, self.kind = driver, LaserScan if driver == "scan" else PointCloud2
        self.sweeps = self.world.node.create_publisher(self.kind, topic, qos)

    def unplug(self):
        self.world.node.destroy_publisher(self.sweeps)
        self.sweeps = None

    def send(self):
        from sensor_msgs.msg import PointField

        super().send()
        if self.sweeps:
            stamp = self._sent_ns + self.clock_ns
            fields = vars(lidar_message(self.base, self.boxes, self.driver, stamp))
            header = fields.pop("header")
            if self.driver == "scan":
                fields |= {name: fields[name].tolist() for name in ("ranges", "intensities")}
            else:
                fields["fields"] = [PointField(**vars(field)) for field in fields["fields"]]
                fields["data"] = array.array("B", fields["data"][self.damage :].tobytes())
            message = self.kind(**fields)
            message.header.frame_id, stamp = self.driver, message.header.stamp
            stamp.sec, stamp.nanosec = header.stamp.sec, header.stamp.nanosec
            self.sweeps.publish(message)


def has_both(grid):
    return (grid.costs == 0).any() and maps.garden_scores(grid, BOXES)[2] == 2


def test_a_best_effort_lidar_is_found_labelled_and_mapped_and_its_faults_are_named(world, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from rclpy.qos import qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2
    from std_srvs.srv import Trigger

    robot = LidarRobot(world, tmp_path)
    clouds = world.listen(PointCloud2, "/fuses_map/lidar_points")
    stats = world.listen(DiagnosticArray, "/fuses_map/stats")
    robot.plug("velodyne", qos_profile_sensor_data)
    robot.left_out = {"tf"}  # labels need no odometry
    robot.until(lambda: clouds and THING in read_cloud(clouds[-1])["label"])
    points, truth = read_cloud(clouds[-1]), LIDAR.sweep(robot.base, BOXES)[1]
    assert np.mean((points["label"] == truth)[points["label"] != 255]) > 0.97
    assert points.dtype.names[3:] == ("intensity", "ring", "time", "label", "confidence", "rgb")
    assert clouds[-1].header.frame_id == "velodyne" and not robot.alive
    robot.left_out = set()
    robot.sees(has_both)
    robot.told(OK, "ok")
    figures = next(one for one in map(values, stats[::-1]) if "lidar" in one)
    assert float(figures["lower_bound"]) <= float(figures["energy"]) and int(figures["nodes"]) > 50

    for name, value, cause in (
        ("damage", 3, "/lidar: it is malformed: it has"),
        ("clock_ns", 37 * 10**9, "s ahead of the camera's; give both one clock"),
    ):
        setattr(robot, name, value)
        robot.told(ERROR, cause)
        assert robot.falls_silent()
        setattr(robot, name, 0)
        robot.until(lambda: not robot.falls_silent())
    ours = (values(r) for r in robot.reports if r.status[0].name == "/fuses_map: map")
    assert int(next(ours)["malformed"]) > 1
    robot.unplug()
    robot.told(ERROR, "/lidar: no lidar publishes there")
    assert robot.falls_silent()
    assert world.call(Trigger, "/fuses_map/clear").success
    robot.until(lambda: not robot.falls_silent())


def test_a_remapped_lidar_is_needed_from_the_start_and_may_be_a_scan(world, tmp_path):
    from std_msgs.msg import String

    robot = LidarRobot(world, tmp_path, map_arguments=("-r", "lidar:=/scan"))
    robot.told(ERROR, "/scan: no lidar publishes there")
    wrong = world.node.create_publisher(String, "/scan", 1)
    robot.told(ERROR, "/scan: it carries std_msgs/msg/String")
    assert not robot.alive
    world.node.destroy_publisher(wrong)
    robot.plug("scan", topic="/scan")
    robot.sees(has_both)
    robot.until(lambda: robot.alive)


def test_the_synthetic_drives_lidar_is_labelled(world):
    from sensor_msgs.msg import PointCloud2

    pytest.importorskip("tf2_msgs")
    clouds = world.listen(PointCloud2, "/fuses_map/lidar_points")
    world.start(drivable_classes=["road"], ready=False)
    world.start(program="fuses_map")
    world.start(program="fuses_camera", loop=True, ready=False)
    world.until(lambda: clouds and len(set(read_cloud(clouds[-1])["label"].ravel())) > 4, 90)
    points = read_cloud(clouds[-1])
    # A busy node drops frames, and the nearest road is then below the view of the one that is used.
    is_ground = points["z"] < np.nanmin(points["z"]) + 0.01  # and no car that drives ahead
    ahead = points["label"][is_ground & (np.abs(points["y"]) < 0.5) & (points["x"] > 5)]
    assert np.mean(ahead[ahead != 255] == 3) > 0.8
    assert (points["label"][points["x"] < 0] == 255).all()
