"""The labels of a sweep's points, against the rendered garden's exact ones."""

import math

import cv2
import numpy as np
import pytest

from corpus import garden, lidar, maps
from corpus.garden import LAWN, PATH, THING, Box, Lidar, Rig, pose_at
from fuses_ros.geometry.transforms import Moment
from fuses_ros.mapping.grid.camera import MapCamera
from fuses_ros.mapping.grid.mapper import Mapper
from fuses_ros.mapping.lidar.lookup import degrees_of
from fuses_ros.mapping.lidar.pairing import Image
from fuses_ros.mrf import solve
from fuses_ros.settings import MapSettings

UNSEEN, HOME, DENSE = 255, np.eye(4), Lidar(beams=64, spread=22)
SETTINGS = MapSettings(drivable_classes=("path",), ground_costs=("lawn=60",), map_budget_ms=0)
CAR, WALL = Box(3, 0, 1, 1, 0.6), Box(7, 0, 0.2, 9, 3, label=4)
CAMERA = MapCamera("camera", (*garden.CLASSES, "wall"), (*garden.COLORS, (9, 9, 9)))


def robot_with(scanner, settings=SETTINGS):
    return lidar.Robot(Mapper(settings), CAMERA, scanner.mount)


def pixel_labels(step, scanner):
    """As the peers have them, by plain NumPy. -1 outside the image."""
    pose = np.linalg.inv(step.poses.mount.pose) @ scanner.mount
    x, y, z = np.nan_to_num(step.sweep.points @ pose[:3, :3].T + pose[:3, 3], nan=-1).T
    fx, fy, cx, cy = step.view.intrinsics[:4]
    u, v = np.rint(fx * x / z + cx).astype(int), np.rint(fy * y / z + cy).astype(int)
    inside = (z > 0) & (u >= 0) & (u < 320) & (v >= 0) & (v < 240)
    return np.where(inside, step.view.labels[v * inside, u * inside].astype(int), -1)


def test_the_quick_angle_is_numpys():
    import numba

    quick = numba.njit(lambda y, x: degrees_of(y, x))
    places = np.random.default_rng(0).normal(size=(2000, 2))
    errors = [quick(*place) - math.degrees(math.atan2(*place)) for place in places]
    assert np.abs(errors).max() < 0.1 and abs(quick(0.0, -1.0)) < 180 and quick(0.0, 0.0) == 0


@pytest.mark.parametrize("scanner", [Lidar(), DENSE], ids=["16 beams", "64 beams"])
def test_a_class_that_spills_over_its_outline_stays_on_its_thing(scanner):
    step, truth = lidar.garden_step(0, HOME, scanner, [CAR, WALL])
    step.view.labels[cv2.dilate(np.uint8(step.view.labels == THING), np.ones((9, 9))) > 0] = THING
    fed, plain = robot_with(scanner).add(step), pixel_labels(step, scanner)

    def iou(labels):
        both = np.array([labels == THING, truth == THING])[:, plain >= 0]
        return both.all(0).sum() / both.any(0).sum()

    assert iou(fed.labels) > iou(plain) + 0.15
    assert (fed.labels[plain < 0] == UNSEEN).all() and not fed.confidence[plain < 0].any()
    assert np.mean(fed.labels[plain >= 0] == truth[plain >= 0]) > 0.93
    overruled = (fed.labels != plain) & (fed.labels != UNSEEN)
    assert fed.confidence[overruled].max() < fed.confidence[fed.labels == plain].min()
    problem, solution = fed.update[:2]
    best = solve(problem, "expansion").energy
    assert solution.lower_bound <= best + 1e-6 and solution.energy <= best + 1e-6


@pytest.mark.parametrize("scanner", [Lidar(1.3), Lidar(1.3, 64, 22)], ids=["16 beams", "64 beams"])
def test_a_point_that_is_hidden_does_not_take_the_label_of_what_hides_it(scanner):
    step, truth = lidar.garden_step(0, HOME, scanner, [CAR._replace(height=0.8), WALL])
    fed, plain = robot_with(scanner).add(step), pixel_labels(step, scanner)
    is_hidden = (plain == THING) & (truth != THING)
    assert is_hidden.sum() > 100 and np.mean(fed.labels[is_hidden] == THING) < 0.02
    assert np.mean(fed.labels[is_hidden] == UNSEEN) > (0.9 if scanner.beams > 16 else 0.4)
    is_shown = (plain == truth) & (truth != THING)  # the camera does not see the box's top
    assert np.mean(fed.labels[is_shown] == truth[is_shown]) > 0.97


def test_borders_on_the_ground_stay_sharp_and_an_unlisted_class_stays():
    step, truth = lidar.garden_step(0, HOME, DENSE)
    shown = pixel_labels(step, DENSE) == truth
    for settings in (SETTINGS, MapSettings(drivable_classes=("path",)), MapSettings()):
        robot = robot_with(DENSE, settings)
        robot.transforms.add("lidar", "camera", mount_in_lidar(step), None)
        robot.feed.images.add(Image(CAMERA, step.view, "camera"))
        labels = robot.add_sweep(step.sweep).labels
        assert np.mean(labels[shown] == truth[shown]) > 0.995 and {PATH, LAWN} < set(labels)


def mount_in_lidar(step):
    return lidar.numbers_of(np.linalg.inv(DENSE.mount) @ step.poses.mount.pose)


def test_each_point_is_moved_from_its_own_time_to_the_images():
    def base(seconds):
        return pose_at(3 * seconds, 0, 120 * seconds)

    posts = [Box(3, y, 0.15, 0.15, 1) for y in (-1.2, -0.4, 0.5, 1.4)]
    seconds = (np.arange(DENSE.columns) / DENSE.columns + 0.5) % 1 / 10  # it begins ahead
    points, truth = DENSE.sweep(np.array([base(time) for time in seconds]), posts)
    step, on_posts = lidar.garden_step(-0.03, base(-0.03), DENSE, posts)[0], truth.ravel() == THING
    times, when = np.tile(seconds - 0.05, DENSE.beams).astype("f4"), Moment(100_050_000_000)
    shares = []
    for own_times in (times, lidar.NO_TIMES):
        robot = robot_with(DENSE)
        robot.add_frame(step.view, step.poses)
        for tick in range(12):
            pose, stamp = lidar.numbers_of(base(tick / 100)), Moment(10**11 + tick * 10**7)
            robot.transforms.add("odom", "base_footprint", pose, stamp)
        sweep = step.sweep._replace(points=points.reshape(-1, 3), seconds=own_times, when=when)
        shares.append(np.mean(robot.add_sweep(sweep).labels[on_posts] == THING))
    assert shares[0] > 0.85 and shares[1] < 0.3


def test_two_cameras_with_their_own_classes_label_one_sweep_without_odometry():
    boxes, turn = [CAR, CAR._replace(x=-3)], pose_at(0, 0, 180)
    step, truth = lidar.garden_step(0, HOME, DENSE, boxes)
    robot = robot_with(DENSE)
    robot.transforms.add("base_link", "lidar", lidar.numbers_of(DENSE.mount), None)
    rear = MapCamera("rear", CAMERA.classes[::-1], CAMERA.colors[::-1])
    behind = step.view._replace(labels=4 - garden.view(Rig(), turn, boxes)[0])
    for camera, view, pose in ((CAMERA, step.view, HOME), (rear, behind, turn)):
        robot.transforms.add("base_link", camera.name, lidar.numbers_of(pose @ Rig().mount), None)
        robot.feed.images.add(Image(camera, view, camera.name))
    fed = robot.add_sweep(step.sweep)
    assert np.mean(fed.labels[truth == THING] == THING) > 0.8 and "'odom'" in fed.refusal
    assert np.mean((fed.labels == truth)[fed.labels != UNSEEN]) > 0.98 and not fed.doubt


@pytest.mark.parametrize(
    ("seconds", "told"),
    [(37, "37.0 s ahead of the camera's"), (-95, "95.0 s behind"), (0.5, "no camera has an image")],
)
def test_another_clock_is_told_with_its_cure(seconds, told):
    step, robot = lidar.garden_step(0, HOME, Lidar())[0], robot_with(Lidar())
    robot.add_frame(step.view, step.poses)
    fed = robot.add_sweep(step.sweep._replace(when=step.sweep.when.after(seconds)))
    assert told in fed.refusal + fed.doubt and (fed.labels == UNSEEN).all()
    assert ("TIME_FROM_ROS_TIME" in fed.refusal) == (abs(seconds) > 1)


def test_a_sweep_waits_for_the_next_image_but_not_for_ever():
    robot = robot_with(Lidar())
    first, second, third = (lidar.garden_step(n / 10, HOME, Lidar())[0] for n in range(3))
    robot.add_frame(first.view, first.poses)
    robot.feed.add(second.sweep, "second")
    robot.feed.add(third.sweep, "third")
    assert not list(robot.feed.done(0))
    robot.add_frame(second.view, second.poses)
    assert [fed.source for fed in robot.feed.done(0)] == ["second"]
    (late,) = robot.feed.done(10**9)
    assert late.source == "third" and late.stats()["labelled"] > 100


def test_a_camera_that_no_transform_reaches_is_named():
    step, robot = lidar.garden_step(0, HOME, Lidar())[0], robot_with(Lidar(), maps.GARDEN)
    robot.feed.images.add(Image(CAMERA, step.view, "camera"))
    assert "no transform connects 'camera' and 'lidar'" in robot.add_sweep(step.sweep).doubt
