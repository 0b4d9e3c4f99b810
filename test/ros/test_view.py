"""What RViz is given: the overlay, its configurations, and an upright frame."""

import cv2
import numpy as np
import pytest
import yaml

from fuses_ros.mapping.maker import CloudMaker
from fuses_ros.settings import CLOUD_TOPICS, IMAGE_TOPICS, SensorSettings
from fuses_ros.vision.render import drawing

from ..conftest import ROOT
from ..scenes import Camera, painted


@pytest.mark.parametrize("name", ["fuses.rviz", "fuses_depth.rviz"])
def test_the_displays_show_our_topics_and_have_their_places(name):
    config = yaml.safe_load((ROOT / "config" / name).read_text())
    displays = config["Visualization Manager"]["Displays"]
    topics = {display["Topic"]["Value"] for display in displays if "Topic" in display}
    assert "fuses/overlay" in topics <= {f"fuses/{t}" for t in (*IMAGE_TOPICS, *CLOUD_TOPICS)}
    layout = bytes.fromhex(config["Window Geometry"]["QMainWindow State"])
    panels = [display["Name"] for display in displays if display["Class"].endswith("Image")]
    assert all(panel.encode("utf-16-be") in layout for panel in panels)


def test_two_classes_of_one_colour_are_parted_by_an_outline():
    labels, yellow = np.zeros((480, 640), np.uint8), np.uint8([[235, 255, 7], [204, 255, 4]])
    labels[:, 300:] = 1
    image = drawing.overlay(np.full((480, 640, 3), 128, np.uint8), labels, yellow)
    row = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)[240]
    assert row[299:301].min() < 60 and min(row[:295].min(), row[305:].min()) > 150


@pytest.mark.parametrize(
    "camera", [Camera(), Camera(height=1.4, tilt=-3), Camera(tilt=35, roll=-9)]
)
def test_the_views_frame_stands_on_the_floor_and_not_on_a_table_or_wall(segmenter, camera):
    pytest.importorskip("rclpy")
    from fuses_ros.ros.tools.transforms import ground_pose

    labels, depth = camera.view([((1.5, 0, 0.3), (3, 1, 0.35)), ((6, -9, 0), (7, 9, 9))])
    result = segmenter(painted(labels), None, None, depth, camera.intrinsics)
    plane = CloudMaker()(result, segmenter, SensorSettings(), ["obstacles"]).ground
    axes, origin = ground_pose(plane[:3], plane[3])
    np.testing.assert_allclose(camera.axes @ axes, np.eye(3), atol=0.03)
    np.testing.assert_allclose(camera.axes @ origin + camera.origin, 0, atol=0.06)
