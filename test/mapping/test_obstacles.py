"""The thinned clouds, against scenes whose geometry is known."""

import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.settings import SensorSettings

from ..scenes import LAWN, PATH, THING, Camera, cloud_of, painted
from ..vision.depth.test_depth import scores_of

ROAD, TREE, CAR, SKY = 3, 5, 8, 0  # the starter's classes, for the scenes' own
ON_THE_ROAD = SensorSettings(drivable_classes=("road",))
CAMERAS = [Camera(), Camera(height=1.2, tilt=28, roll=8), Camera(height=0.3, tilt=0)]


def clouds(segmenter, camera, labels, depth, classes=(ROAD, TREE, CAR), settings=ON_THE_ROAD):
    """The obstacles and the free space in the world, from a network that is sure of `classes`."""
    scores = scores_of(np.array(classes)[labels], 12.0)
    result = segmenter(painted(labels), None, scores, depth, camera.intrinsics)
    topics = "obstacles", "free_space"
    return [camera.in_world(cloud_of(topic, result, segmenter, settings)) for topic in topics]


def noisy(depth, seed=0):
    rng = np.random.default_rng(seed)
    waves, holes = (cv2.resize(rng.normal(size=(n, n)), depth.shape[::-1]) for n in (50, 30))
    return np.float32(np.where(holes > 1.2, np.nan, 1 / (1 / depth + 0.003 * waves)))


def within(points, corners, margin):
    return ((points > np.subtract(corners[0], margin)) & (points < np.add(corners[1], margin))).all(
        1
    )


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("sensor", [np.asarray, noisy])
@pytest.mark.parametrize(
    "box",
    [
        ((1.6, -0.3, 0), (2.3, 0.2, 0.2)),  # low and deep, so that its top looks like ground
        ((1.5, -0.4, 0.22), (2.4, 0.4, 0.26)),  # a table top
        ((1.8, 0.1, 0), (1.84, 0.14, 0.7)),  # a chair's leg
        ((3.0, -0.5, 0), (3.4, 0, 0.8)),
    ],
)
def test_what_stands_up_is_an_obstacle_although_it_is_called_road(segmenter, camera, sensor, box):
    labels, depth = camera.view([box])
    obstacles, free = clouds(segmenter, camera, labels, sensor(depth), (ROAD,) * 3)
    assert len(obstacles) >= 3 and within(obstacles, box, 0.12).all()
    assert len(free) > 1000 and free[free[:, 0] < 4, 2].max() < 0.11


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("sensor", [np.asarray, noisy])
@pytest.mark.parametrize("ramp", [(1.4, 3.0, 5), (1.2, 3.5, 12), (0.2, 9, 8), (1.5, 4, -6)])
def test_a_ramp_stays_drivable_and_a_box_on_it_does_not(segmenter, camera, sensor, ramp):
    ground = np.tan(np.radians(ramp[2])) * (2 - ramp[0])
    box = (2.0, 0.4, -1), (2.3, 0.7, ground + 0.35)
    labels, depth = camera.view([box], ramp=ramp)
    obstacles, free = clouds(segmenter, camera, labels, sensor(depth), (ROAD,) * 3)
    obstacles = obstacles[obstacles[:, 0] < 5]
    assert len(obstacles) > 10 and within(obstacles, box, 0.15).all()
    assert within(free, ((2.3, -0.6, -9), (2.9, 0, 9)), 0).sum() > 40


def test_a_sidewalk_under_the_robot_is_no_obstacle_beside_a_wider_road(segmenter):
    camera = Camera(height=0.65)
    labels, depth = camera.view([((-1, -0.3, 0), (9, 0.3, 0.15))])
    obstacles, free = clouds(segmenter, camera, labels, depth, (ROAD,) * 3)
    assert not within(obstacles, ((0, -0.2, 0), (4, 0.2, 1)), 0).any()
    assert (free[:, 2] > 0.1).sum() > 200


def test_free_space_is_the_drivable_ground_once_in_each_cube(segmenter):
    camera = Camera()
    labels, depth = camera.view(lawn=lambda x, y: (x > 1.5) & (x < 2))
    obstacles, free = clouds(segmenter, camera, labels, depth)
    assert within(obstacles, ((1.5, -9, 0), (2, 9, 0)), 0.08).all()
    assert free[:, 0].max() < 1.5  # a ray to the path beyond would clear the lawn
    cubes = np.floor((free - camera.origin) @ camera.axes / 0.05)
    assert len(np.unique(cubes, axis=0)) > 0.99 * len(free)
    for points, first, last in (free, 0.7, 1.4), (obstacles, 1.6, 1.9):
        edges = np.arange(first, last + 0.01, 0.1), np.arange(-0.3, 0.31, 0.1)
        assert np.histogram2d(*points[:, :2].T, edges)[0].all()


@pytest.mark.parametrize("camera", CAMERAS)
def test_no_ray_to_free_space_crosses_a_lawn_that_is_too_near_to_see(segmenter, camera):
    labels, depth = camera.view(lawn=lambda x, y: (x < 1.6) & (y > 0))
    assert {PATH, LAWN} <= set(labels[-1]) and THING not in labels[-1]
    free = clouds(segmenter, camera, labels, depth)[1]
    assert len(free) > 500 and np.degrees(np.arctan2(free[:, 1], free[:, 0])).max() < 1.5


def test_false_readings_in_the_sky_are_no_obstacle_but_a_wall_called_sky_is(segmenter):
    camera = Camera(tilt=0)
    labels, depth = camera.view()
    depth[20:32, 40:60], depth[60:66, 200:230] = 1.1, 0.8
    for settings in (ON_THE_ROAD, SensorSettings(drivable_classes=("road", "sky"))):
        obstacles, free = clouds(segmenter, camera, labels, depth, (ROAD, TREE, SKY), settings)
        assert not len(obstacles) and free[:, 2].max() < 0.05
    asked = SensorSettings(obstacle_classes=("sky",))
    assert len(clouds(segmenter, camera, labels, depth, (ROAD, TREE, SKY), asked)[0]) > 1
    wall = camera.view([((2, -1, 0), (2.1, 1, 2))])
    assert len(clouds(segmenter, camera, *wall, (ROAD, TREE, SKY))[0]) > 500


def test_a_real_sky_leaves_the_pavement_free(shared):
    frames, segmenter = (
        shared / "data/raw_depth/realsense",
        Segmenter(shared / "models/deeplab_ade32.onnx"),
    )
    bgr, depth = (
        cv2.imread(str(frames / "images/2.png")),
        cv2.imread(str(frames / "depth/2.png"), -1),
    )
    result = segmenter(bgr, depth=depth, intrinsics=(920, 920, 640, 360))
    settings = SensorSettings(drivable_classes=("sidewalk",))
    cloud = cloud_of("obstacles", result, segmenter, settings)
    assert not ((cloud["label"] == segmenter.classes.index("sky")) & (cloud["z"] < 10)).any()
    assert len(cloud_of("free_space", result, segmenter, settings)) > 2000


def test_a_small_thing_that_stands_apart_keeps_its_class(segmenter):
    """It has the colour of the wall behind it, and the network is only just for it."""
    rng, camera, kept = np.random.default_rng(0), Camera(tilt=0), []
    for _ in range(12):
        y, z = rng.uniform(-1, 1), rng.uniform(0.5, 1.2)
        wall, thing = ((4, -9, 0), (4.1, 9, 9)), ((3.3, y, z), (3.4, y + 0.17, z + 0.3))
        (labels, depth), alone = camera.view([wall, thing]), camera.view([thing])[1] < 3.5
        alone[150:] = False
        bgr, scores = painted(labels), scores_of(np.array([ROAD, TREE, 1])[labels], 6.0)
        bgr[alone] -= 12
        scores.planes[9] = (6 + rng.uniform(1, 2)) * cv2.resize(np.float32(alone), (80, 60))
        kept.append(
            np.mean(segmenter(bgr, None, scores, depth, camera.intrinsics).labels[alone] == 9)
        )
    assert min(kept) > 0.5
