"""The launch files under upstream `ros2 launch`, from a sourced workspace."""

import os
import re
import shutil
import signal

import cv2
import pytest

from fuses_ros.settings.files import parameter_file

from ..graphs import pixel_classifier
from ..media.images import blobs
from ..media.recordings import pixels, write_video

pytest.importorskip("launch_ros", reason="launch comes only with a ROS install")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="no ros2 command")

HEAD = """
from ament_index_python.packages import get_package_share_directory as share
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, LogInfo
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source
from launch.substitutions import LaunchConfiguration as Given
from launch_ros.actions import SetParameter
ours = Source(share("fuses_ros") + "/launch/fuses.launch.py")
def include(source=ours, **arguments):
    return IncludeLaunchDescription(source, launch_arguments=list(arguments.items()))
def generate_launch_description():
    return LaunchDescription([%s])
"""


def write_launch(path, actions):
    path.write_text(HEAD % actions)
    return str(path)


def parameters(world, node, *names):
    from rcl_interfaces.srv import GetParameters

    values = world.call(GetParameters, f"{node}/get_parameters", names=list(names)).values
    fields = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    return [getattr(value, fields[value.type]) for value in values]


def stand_in(folder, path, script):
    """A program that this machine lacks, which only records how it was called."""
    (folder / path).parent.mkdir(parents=True, exist_ok=True)
    (folder / path).write_text(f"#!/bin/sh\n{script}\n")
    (folder / path).chmod(0o755)


def test_includes_leave_nothing_behind(world, launch, tmp_path):
    model, settings = pixel_classifier(tmp_path / "m.onnx"), tmp_path / "p.yaml"
    settings.write_text(parameter_file({"use_sim_time": False, "superpixels": 77}))
    other = write_launch(
        tmp_path / "other.launch.py",
        """DeclareLaunchArgument("params_file", default_value="nav2.yaml"),
        DeclareLaunchArgument("namespace", default_value="own"),
        LogInfo(msg=["other has ", Given("params_file"), " ", Given("namespace"), " ",
                     Given("rviz")])""",
    )
    parent = write_launch(
        tmp_path / "robot.launch.py",
        f"""DeclareLaunchArgument("rviz", default_value="off"),
        SetParameter("use_sim_time", True), SetParameter("budget_ms", 7.0),
        include(namespace="left", model="{model}", image_transport="compressed", rviz="false",
                params_file="{settings}", image="/cam"),
        include(namespace="right", rviz=Given("rviz")),
        include(Source("{other}"))""",
    )
    process = launch(parent)
    world.until(lambda: process.log.count("ready:") == 2, 120)
    names = "model", "image_transport", "superpixels", "use_sim_time", "budget_ms"
    assert parameters(world, "/left/fuses", *names) == [str(model), "compressed", 77, False, 7.0]
    assert parameters(world, "/right/fuses", *names) == ["", "raw", 1000, True, 7.0]
    assert "other has nav2.yaml own off" in process.log
    assert "on /cam/compressed" in process.log and "on /right/image" in process.log


def test_the_two_camera_example(world, launch, tmp_path):
    from sensor_msgs.msg import Image

    model = pixel_classifier(tmp_path / "m.onnx")
    heard = [world.listen(Image, f"/{side}/fuses/labels") for side in ("front", "rear")]
    images = "front_image:=/image", "rear_image:=/image"
    launch("fuses_ros", "two_cameras.launch.py", f"rear_model:={model}", *images)
    video = write_video(tmp_path / "v.avi", [blobs()] * 3)
    world.start(program="fuses_camera", source=video, loop=True)
    world.until(lambda: all(heard), 120)
    assert pixels(heard[0][0]).max() > 2 >= pixels(heard[1][0]).max()


def test_the_demo_is_quiet_and_ends_with_its_source(world, launch, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), blobs())
    process = launch("fuses_ros", "demo.launch.py", f"source:={tmp_path}/a.png", "loop:=false")
    assert process.popen.wait(120) == 0
    assert "played 1 frame" in process.log and "ERROR" not in process.log


@pytest.mark.parametrize("namespace", ["", "front"])
def test_rviz_is_given_a_frame_that_stands_on_the_ground(world, launch, tmp_path, namespace):
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from tf2_msgs.msg import TFMessage

    stand_in(tmp_path, "share/ament_index/resource_index/packages/rviz2", "")
    stand_in(tmp_path, "lib/rviz2/rviz2", f'cat "$2" >{tmp_path}/shown.rviz; echo "rviz got $3 $4"')
    prefixes = {"AMENT_PREFIX_PATH": f"{tmp_path}{os.pathsep}{os.environ['AMENT_PREFIX_PATH']}"}
    latched = QoSProfile(depth=9, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    heard, frame = (
        world.listen(TFMessage, "/tf_static", latched),
        f"{namespace}/fuses_view".strip("/"),
    )
    more = [f"namespace:={namespace}"] if namespace else []
    launch("fuses_ros", "demo.launch.py", "rviz:=true", *more, environment=prefixes)

    def transforms(parent):
        return [t for m in heard for t in m.transforms if t.header.frame_id == parent]

    view, mount = world.until(lambda: transforms("camera"), 120)[-1], transforms("demo_ground")[0]
    assert (view.child_frame_id, mount.child_frame_id) == (frame, "camera")
    assert view.transform.translation.y == pytest.approx(mount.transform.translation.z, abs=0.05)
    assert f"Target Frame: {frame}\n" in (tmp_path / "shown.rviz").read_text()


def test_the_depth_topics_are_arguments(world, launch):
    from sensor_msgs.msg import PointCloud2

    clouds = world.listen(PointCloud2, "/fuses/obstacles")
    launch("fuses_ros", "demo.launch.py", "image:=/cam/color/image", "depth:=/cam/aligned/image")
    world.until(lambda: clouds, 120)
    assert clouds[0].width > 100 and world.node.count_subscribers("/cam/color/camera_info") == 1


def test_a_parameter_file_with_only_its_headings_is_told_of(world, launch, tmp_path):
    (file := tmp_path / "p.yaml").write_text("/**:\n  ros__parameters:\n    # superpixels: 77\n")
    process = launch("fuses_ros", "fuses.launch.py", f"params_file:={file}")
    world.until(lambda: "ready" in process.log or process.popen.poll() is not None, 120)
    assert "ready" in process.log and "p.yaml: is empty" in process.log


def node_pid(process, nth=0):
    return int(re.findall(r"fuses_node-1\]: process started with pid \[(\d+)", process.log)[nth])


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_launch_fails_when_its_node_is_killed(world, launch, number):
    process = launch("fuses_ros", "fuses.launch.py")
    world.until(lambda: "ready" in process.log, 120)
    os.kill(node_pid(process), number)
    assert process.popen.wait(30) == 1


def test_a_respawned_node_has_its_parameters_whatever_their_types(world, launch, tmp_path):
    model, file = pixel_classifier(tmp_path / "m.onnx"), tmp_path / "p.yaml"
    file.write_text(parameter_file({"superpixels": 500.0, "rotate": "180", "temporal": "false"}))
    arguments = "respawn:=true", f"model:={model}", f"params_file:={file}"
    process = launch("fuses_ros", "fuses.launch.py", *arguments, environment={"TMPDIR": tmp_path})
    world.until(lambda: "ready" in process.log, 120)
    os.kill(node_pid(process), signal.SIGTERM)
    world.until(lambda: process.log.count("ready:") == 2, 120)
    found = parameters(world, "/fuses", "model", "superpixels", "rotate", "temporal")
    assert found == [str(model), 500, 180, False]
    assert process.stop(signal.SIGINT) == 0 and not list(tmp_path.glob("launch_params_*"))


def test_the_demo_shows_its_map_growing(world, launch):
    from nav_msgs.msg import OccupancyGrid

    grids = world.listen(OccupancyGrid, "/fuses_map/costs", 1)
    launch("fuses_ros", "demo.launch.py")
    first = world.until(lambda: grids and grids[-1].data.count(0), 120)
    world.until(lambda: grids[-1].data.count(0) > first + 5000)
    assert grids[-1].header.frame_id == "demo/odom" and 100 in grids[-1].data


def test_a_lidar_brings_the_map_and_gets_its_labels(world, launch):
    from sensor_msgs.msg import PointCloud2

    from ..media.depths import read_cloud

    clouds = world.listen(PointCloud2, "/left/fuses_map/lidar_points", 1)
    launch("fuses_ros", "demo.launch.py", "lidar:=/ouster/points", "namespace:=left")
    world.until(lambda: clouds and len(set(read_cloud(clouds[-1])["label"].ravel())) > 4, 120)
    assert world.node.count_subscribers("/ouster/points") == 1
