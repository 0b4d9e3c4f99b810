"""Our parameter files: their agreement with the node and, where it is installed, the real Nav2."""

import re
import signal

import numpy as np
import pytest

from fuses_ros.settings import CLOUD_TOPICS, IMAGE_TOPICS
from fuses_ros.settings.files import parameter_file

from ..conftest import ROOT
from ..graphs import pixel_classifier
from ..media.images import blobs, encode
from ..scenes import Camera
from .mapping import latched
from .nav2 import Planner, program_of, section, start_nav2
from .rgbd import Rig

COSTMAPS = "local_costmap", "global_costmap"


@pytest.mark.parametrize("layer", ["obstacle", "segmentation"])
def test_both_costmaps_have_the_same_layer_on_topics_that_we_publish(layer):
    local, other = (section(layer, name)[f"semantic_{layer}_layer"] for name in COSTMAPS)
    sources = [local[name] for name in local["observation_sources"].split()]
    topics = {value for source in sources for key, value in source.items() if "topic" in key}
    assert all(0 < source["expected_update_rate"] <= 1.5 for source in sources)
    assert local == other and len(topics) > 1
    assert topics <= {f"/fuses/{name}" for name in (*IMAGE_TOPICS, *CLOUD_TOPICS, "label_info")}


class Robot(Rig):
    """A depth camera on a robot that has an empty map, and the costmap that Nav2 makes."""

    def __init__(self, world, folder):
        from nav_msgs.msg import OccupancyGrid

        from fuses_ros.ros.tools.transforms import StaticTransform

        super().__init__(world, folder)
        self._mount, self._pose = StaticTransform(world.node), StaticTransform(world.node)
        self._mount.publish("base_link", "optical", Camera().axes, Camera().origin)
        self._pose.publish("map", "base_link", np.eye(3), np.zeros(3))
        empty = OccupancyGrid(data=[0] * 200**2)
        empty.header.frame_id, empty.info.resolution = "map", 0.05
        empty.info.width = empty.info.height = 200
        empty.info.origin.position.x = empty.info.origin.position.y = -5.0
        world.node.create_publisher(OccupancyGrid, "/map", latched()).publish(empty)
        self._grids = world.listen(OccupancyGrid, "/costmap", latched())

    def look(self, x=0.0, seconds=2.0, **scene):
        """Stand at x and see this scene. Returns the centres of the lethal cells, (N, 2)."""
        self._pose.publish("map", "base_link", np.eye(3), np.array([x, 0, 0]))
        self.show(*Camera(x).view(**scene))
        for _ in range(round(seconds * 10)):
            self.send(pause=0.1)
        self._grids.clear()
        grid = self.until(lambda: self._grids[1:])[0]
        cells = np.argwhere(np.reshape(grid.data, (grid.info.height, -1)) == 100)[:, ::-1] + 0.5
        origin = grid.info.origin.position
        return cells * grid.info.resolution + (origin.x, origin.y)


def person(x, y):
    return [((x, y - 0.15, 0), (x + 0.25, y + 0.15, 1.7))]


@pytest.mark.parametrize("costmap", COSTMAPS)
def test_nav2_forgets_a_person_and_remembers_the_lawn(nav2, tmp_path, costmap):
    robot = Robot(nav2, tmp_path)
    usual = {"rolling_window": costmap == "local_costmap", "width": 10, "height": 10}
    usual |= {"resolution": 0.05, "publish_frequency": 5.0, "always_send_full_costmap": True}
    (tmp_path / "nav2.yaml").write_text(parameter_file(usual | section("obstacle", costmap)))
    start_nav2(nav2, "nav2_costmap_2d", "nav2_costmap_2d", tmp_path / "nav2.yaml", "costmap")
    for x in (0.7, 2.0, 3.8):
        assert len(robot.look(boxes=person(x, 0))) >= 5
        assert not len(robot.look())
    for y in np.arange(-1.2, 1.2, 0.15):
        robot.look(seconds=0.2, boxes=person(2.5, y))
    assert not len(robot.look())

    def lawn(x, _):
        return (x > 1.5) & (x < 2.1)

    for x in (0, 0.3, 0.6, 0.95):  # at last, the lawn begins nearer than the camera can see
        lethal = robot.look(x, lawn=lawn)
        assert lethal[:, 0].min() > 1.4 and lethal[:, 0].max() < 2.2
        edges = np.arange(1.5, 2.11, 0.1), np.arange(-0.3, 0.31, 0.1)
        assert np.histogram2d(*lethal.T, edges)[0].all()


@pytest.mark.parametrize("fault", ["blank depth", "a killed node"])
def test_the_planner_refuses_when_we_go_blind(nav2, tmp_path, fault):
    robot = Robot(nav2, tmp_path)
    labels, metres = Camera().view(lawn=lambda x, y: (x > 1.5) & (x < 2.5) & (abs(y) < 0.6))
    robot.show(labels, metres)
    planner = Planner(nav2, tmp_path, section("obstacle", "global_costmap"))
    # Nav2 takes its sources to be current for the first second, and may plan before any cloud.
    nav2.until(lambda: np.abs(planner.plan(4, 0, robot.until)[:, 1]).max(initial=0) > 0.6)
    if fault == "blank depth":
        robot.show(labels, 0 * metres)
    else:
        robot.process.stop(signal.SIGKILL)
    for _ in range(20):  # `expected_update_rate`, and then a turn of the costmap
        robot.send(pause=0.1)
    assert not len(planner.plan(4, 0, robot.until))
    if fault == "blank depth":
        robot.show(labels, metres)
        nav2.until(lambda: len(planner.plan(4, 0, robot.until)))


def test_nav2s_lifecycle_manager_activates_it_with_the_manuals_file(nav2, tmp_path):
    file, page = tmp_path / "manager.yaml", (ROOT / "docs/launch.md").read_text()
    file.write_text(re.search(r"(?s)```yaml\n(lifecycle_manager.*?)```", page)[1])
    model = pixel_classifier(tmp_path / "m.onnx")
    node = nav2.start(model=model, autostart=False, ready=False)
    nav2.until(lambda: "waits to be activated" in node.log)
    command = program_of("nav2_lifecycle_manager", "lifecycle_manager"), "--ros-args"
    manager = nav2.run([*command, "-r", "__node:=lifecycle_manager_fuses", "--params-file", file])
    nav2.until(lambda: "Managed nodes are active" in manager.log, 120)
    assert nav2.camera().connect().ask(encode(blobs(), "bgr8")[0])["labels"].width == 96
