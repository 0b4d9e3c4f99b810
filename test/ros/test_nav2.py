"""Our parameter files: their agreement with the node and, where it is installed, the real Nav2."""

import array
import shutil
import subprocess

import numpy as np
import pytest
import yaml

from fuses_ros.settings import CLOUD_TOPICS, IMAGE_TOPICS, parameter_file

from ..conftest import ROOT
from ..graphs import RAW, pixel_classifier
from ..media.depths import camera_info, raw_depth
from ..media.images import encode
from ..scenes import SIZE, Camera, painted

COSTMAPS = "local_costmap", "global_costmap"


def section(layer, costmap):
    content = yaml.safe_load((ROOT / f"config/nav2_{layer}_layer.yaml").read_text())
    return content[costmap][costmap]["ros__parameters"]


@pytest.mark.parametrize("layer", ["obstacle", "segmentation"])
def test_both_costmaps_have_the_same_layer_on_topics_that_we_publish(layer):
    local, other = (section(layer, name)[f"semantic_{layer}_layer"] for name in COSTMAPS)
    sources = [local[name] for name in local["observation_sources"].split()]
    topics = {value for source in sources for key, value in source.items() if "topic" in key}
    assert local == other and len(topics) > 1
    assert topics <= {f"/fuses/{name}" for name in (*IMAGE_TOPICS, *CLOUD_TOPICS, "label_info")}


class Robot:
    """A depth camera that shows scenes to the node, and the costmap that Nav2 makes of them."""

    def __init__(self, world, folder, costmap):
        from lifecycle_msgs.msg import Transition
        from lifecycle_msgs.srv import ChangeState
        from nav_msgs.msg import OccupancyGrid
        from rclpy.qos import DurabilityPolicy, QoSProfile
        from sensor_msgs.msg import CameraInfo, Image

        from fuses_ros.ros.tools.transforms import StaticTransform

        model = pixel_classifier(
            folder / "m.onnx", size=(160, 120), description=RAW + "classes: [path, lawn, person]"
        )
        defaults = "--params-file", str(ROOT / "config/fuses.yaml")
        world.start(*defaults, model=model, use_depth=True, drivable_classes="[path]")
        self._world, self._kinds = (
            world,
            {"image": Image, "depth": Image, "camera_info": CameraInfo},
        )
        self._topics = {n: world.node.create_publisher(k, n, 10) for n, k in self._kinds.items()}
        self._mount, self._pose = StaticTransform(world.node), StaticTransform(world.node)
        self._mount.publish("base_link", "optical", Camera().axes, Camera().origin)
        self._pose.publish("map", "base_link", np.eye(3), np.zeros(3))
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        empty = OccupancyGrid(data=[0] * 200**2)
        empty.header.frame_id, empty.info.resolution = "map", 0.05
        empty.info.width = empty.info.height = 200
        empty.info.origin.position.x = empty.info.origin.position.y = -5.0
        world.node.create_publisher(OccupancyGrid, "/map", latched).publish(empty)
        usual = {"rolling_window": costmap == "local_costmap", "width": 10, "height": 10}
        usual |= {"resolution": 0.05, "publish_frequency": 5.0, "always_send_full_costmap": True}
        (folder / "nav2.yaml").write_text(parameter_file(usual | section("obstacle", costmap)))
        prefix = subprocess.check_output(["ros2", "pkg", "prefix", "nav2_costmap_2d"], text=True)
        program = f"{prefix.strip()}/lib/nav2_costmap_2d/nav2_costmap_2d"
        world.run([program, "--ros-args", "--params-file", str(folder / "nav2.yaml")])
        services = world.node.get_service_names_and_types
        found = world.until(
            lambda: [n for n, _ in services() if n.endswith("costmap/change_state")]
        )
        for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            assert world.call(ChangeState, found[0], transition=Transition(id=step)).success
        self._grids = world.listen(OccupancyGrid, "/costmap", latched)
        world.pause(1)

    def look(self, x=0.0, seconds=2.0, **scene):
        """Stand at x and see this scene. Returns the centres of the lethal cells, (N, 2)."""
        self._pose.publish("map", "base_link", np.eye(3), np.array([x, 0, 0]))
        labels, metres = Camera(x).view(**scene)
        contents = {
            "camera_info": camera_info(*SIZE, *Camera().intrinsics),
            "depth": raw_depth(np.uint16(np.nan_to_num(metres) * 1000)),
            "image": encode(painted(labels), "bgr8")[0],
        }
        for _ in range(round(seconds * 10)):
            stamp = self._world.node.get_clock().now().to_msg()
            for name, content in contents.items():
                fields = {k: v for k, v in vars(content).items() if k != "roi"}
                fields |= {"data": array.array("B", content.data)} if "data" in fields else {}
                message = self._kinds[name](**fields)
                message.header.stamp, message.header.frame_id = stamp, "optical"
                self._topics[name].publish(message)
            self._world.pause(0.1)
        self._grids.clear()
        grid = self._world.until(lambda: self._grids[1:])[0]
        cells = np.argwhere(np.reshape(grid.data, (grid.info.height, -1)) == 100)[:, ::-1] + 0.5
        return cells * grid.info.resolution + (
            grid.info.origin.position.x,
            grid.info.origin.position.y,
        )


def person(x, y):
    return [((x, y - 0.15, 0), (x + 0.25, y + 0.15, 1.7))]


@pytest.mark.parametrize("costmap", COSTMAPS)
def test_nav2_forgets_a_person_and_remembers_the_lawn(request, tmp_path, costmap):
    pytest.importorskip("nav2_msgs", reason="needs Nav2")
    if not shutil.which("ros2"):
        pytest.skip("no ros2 command")
    robot = Robot(request.getfixturevalue("world"), tmp_path, costmap)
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
