"""Depth in the segmenter: its geometry against hand-made scenes, and its effect on the labels."""

import cv2
import numpy as np
import pytest

from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.intrinsics import Intrinsics
from fuses_ros.mapping.clouds import labelled_cloud, obstacle_cloud, obstacle_table
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.settings import SensorSettings
from fuses_ros.vision.depth import checked_depth
from fuses_ros.vision.depth.image import inverse_depth
from fuses_ros.vision.depth.surfaces import find_surfaces
from fuses_ros.vision.grid.scores import Scores

CAMERA = 300.0, 310.0, 158.0, 121.0
GREY = np.full((240, 320, 3), 120, np.uint8)


def room(eye=1.0, wall=4.0):
    """The depth of a level floor that ends at a wall, and where the floor is."""
    down = (np.arange(240)[:, None] - CAMERA[3]) / CAMERA[1] + np.zeros(320)
    floor = down * wall > eye
    return np.where(floor, eye / np.maximum(down, 1e-6), wall).astype(np.float32), floor


def scores_of(labels, margin=4.0, classes=11):
    planes = np.float32([cv2.resize(np.float32(labels == k), (80, 60)) for k in range(classes)])
    return Scores(margin * planes, np.arange(classes, dtype=np.int32), True)


def test_points_follow_the_pinhole_model(segmenter):
    depth = np.random.default_rng(0).integers(300, 9000, (240, 320)).astype(np.uint16)
    depth[5, 7] = 0
    points = segmenter(GREY, depth=depth, intrinsics=CAMERA).points
    assert points.shape == (240, 320, 3) and points.dtype == np.float32
    z = depth[200, 31] / 1000
    assert points[200, 31] == pytest.approx([(31 - 158) / 300 * z, (200 - 121) / 310 * z, z])
    assert np.argwhere(np.isnan(points)).tolist() == [[5, 7, 0], [5, 7, 1], [5, 7, 2]]
    for same in (depth.astype(">u2"), depth / 1000, np.float32(depth / 1000)[..., None]):
        found = segmenter(GREY, depth=same, intrinsics=CAMERA).points
        np.testing.assert_allclose(found, points, rtol=1e-6)
    coarse = segmenter(GREY, depth=depth[::2, ::2], intrinsics=CAMERA).points
    np.testing.assert_array_equal(coarse[::2, ::2], points[::2, ::2])


@pytest.mark.parametrize(
    ("model", "coefficients"),
    [
        ("plumb_bob", (-0.3, 0.1, 0.002, -0.001, 0.0)),
        ("rational_polynomial", (0.5, -0.1, 0.001, 0.0, 0.02, 0.8, 0.01, 0.0)),
        ("equidistant", (-0.04, 0.01, 0.0, 0.0)),
    ],
)
def test_points_project_back_through_the_lens(segmenter, model, coefficients):
    result = segmenter(GREY, depth=room()[0], intrinsics=Intrinsics(*CAMERA, coefficients, model))
    matrix, none = np.array([[300, 0, 158], [0, 310, 121], [0, 0, 1.0]]), np.zeros(3)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    listed = result.points.reshape(-1, 1, 3).astype(float)
    pixels = project(listed, none, none, matrix, np.array(coefficients))[0].reshape(240, 320, 2)
    np.testing.assert_allclose(pixels, np.dstack(np.meshgrid(range(320), range(240))), atol=0.02)
    cloud = labelled_cloud(result, segmenter.colors)
    np.testing.assert_array_equal(np.dstack([cloud[axis] for axis in "xyz"]), result.points)


@pytest.mark.parametrize("nothing", [np.uint16(0), np.float32("nan"), np.float32("inf"), -1.0, 0.0])
def test_without_readings_the_labels_are_those_of_colour(segmenter, street, nothing):
    other = segmenter.with_settings()
    for index, (bgr, _) in enumerate(street[:3]):
        result = segmenter(bgr, index / 15, None, np.full((240, 320), nothing), CAMERA)
        np.testing.assert_array_equal(result.labels, other(bgr, index / 15).labels)
        assert np.isnan(result.points).all() and result.stats()["depth_share"] == 0


def test_planes_are_found_under_a_tilted_camera(segmenter):
    pitch = np.radians(20)
    down = (np.arange(240)[:, None] - CAMERA[3]) / CAMERA[1] + np.zeros(320)
    fall, ahead = down * np.cos(pitch) + np.sin(pitch), np.cos(pitch) - down * np.sin(pitch)
    floor = fall * 3 > ahead
    depth = np.where(floor, 1 / np.maximum(fall, 1e-6), 3 / ahead)
    regions = segmenter(GREY, depth=depth, intrinsics=CAMERA).regions
    found = find_surfaces(regions, inverse_depth(checked_depth(depth, CAMERA, GREY.shape)))
    on_floor, seen = floor[tuple(regions.centre.astype(int).T)], found.coverage > 0
    expected = 0, -np.cos(pitch), -np.sin(pitch)
    assert np.median(found.normal[on_floor & seen], 0) == pytest.approx(expected, abs=0.01)
    assert np.median(found.upness[on_floor & seen]) > 0.99
    assert abs(np.median(found.upness[~on_floor & seen])) < 0.1
    assert abs(np.median(found.height[on_floor & seen])) < 0.15 < found.height[seen].max()


def test_a_border_that_only_depth_shows_is_found(segmenter):
    (depth, floor), box = room(), np.s_[120:215, 100:203]
    truth = np.where(floor, 3, 1)
    depth[box], truth[box] = depth[215, 0], 8
    blurred = scores_of(np.roll(truth, (5, 7), (0, 1)))
    blurred.planes[:] = [cv2.GaussianBlur(plane, (0, 0), 3) for plane in blurred.planes]
    wrong = [
        np.count_nonzero(segmenter(GREY, None, blurred, given, CAMERA).labels != truth)
        for given in (None, depth)
    ]
    assert wrong[1] < 0.7 * wrong[0]


def test_depth_helps_on_an_unseen_street_and_with_carried_evidence(segmenter):
    drive, counts = SyntheticDrive(seed=7, size=(480, 360)), [Confusion(11), Confusion(11)]
    carrying = [segmenter.with_settings(network_every=3) for _ in counts]
    for index in range(9):
        bgr, truth, metres = drive.view(index / 15)
        for confusion, one, depth in zip(counts, carrying, (None, metres), strict=True):
            result = one(bgr, index / 15, None, depth, drive.intrinsics)
            confusion.add(truth, result.labels)
            assert result.solution.lower_bound <= result.solution.energy
    assert result.evidence_age_ms > 0 and counts[1].accuracy() > counts[0].accuracy()


@pytest.mark.parametrize("size", [(1, 1), (2, 7), (33, 17), (1280, 720)])
def test_any_size_of_frame(segmenter, size):
    rng = np.random.default_rng(0)
    bgr = cv2.resize(rng.integers(0, 256, (9, 9, 3), dtype=np.uint8), size)
    depth = np.float32(rng.choice([0, 1e-30, 0.5, 3, 1e30, np.nan], size[::-1]))
    result = segmenter(bgr, depth=depth, intrinsics=(50, 50, 0, 0))
    assert np.isfinite(result.problem.unary).all() and np.isfinite(result.problem.weights).all()
    assert len(obstacle_cloud(result, segmenter.colors, np.ones(11, bool), 0.05)) <= depth.size


@pytest.mark.parametrize(
    ("depth", "intrinsics", "cause"),
    [
        (np.ones((240, 320), np.uint8), CAMERA, "uint16 millimetres"),
        (np.ones((240, 320, 3), np.float32), CAMERA, "shape"),
        (np.ones((240, 424), np.uint16), CAMERA, "not registered"),
        (np.ones((240, 320), np.uint16), (0, 0, 0, 0), "above 0"),
        (np.ones((240, 320), np.uint16), np.eye(3), r"\(fx, fy, cx, cy\)"),
        (np.ones((240, 320), np.uint16), Intrinsics(*CAMERA, (0.1,), "omni"), "rectified image"),
        (np.ones((240, 320), np.uint16), None, "points need the camera's intrinsics"),
    ],
)
def test_bad_depth_names_its_cause(segmenter, depth, intrinsics, cause):
    with pytest.raises(ValueError, match=cause):
        _ = segmenter(GREY, depth=depth, intrinsics=intrinsics).points


@pytest.mark.parametrize("zoom", [1, 2])
def test_obstacles_keep_a_far_lawn_and_lose_flying_pixels(segmenter, zoom):
    depth, floor = room(eye=0.4, wall=6.0)
    truth = np.where(floor, np.where(np.arange(320) < 160, 5, 3), 1)  # a lawn beside a road
    depth[40:100, 100:200], depth[40:100, 98:100], depth[40:100, 200:202] = 2.0, 4.0, 3.0
    depth[20:22, 20:22] = 1.0 if zoom == 2 else 6.0
    depth[20, 20] = 1.0  # a speck of noise
    result = segmenter(GREY, None, scores_of(truth), depth[::zoom, ::zoom], CAMERA)
    table = obstacle_table(segmenter.classes, SensorSettings(drivable_classes=("Road", "4")))
    cloud = obstacle_cloud(result, segmenter.colors, table, 0.0973)
    assert set(cloud["label"]) == {1, 5}
    assert set(cloud["z"][cloud["y"] < 0]) == {2.0, 6.0}
    lawn = cloud[cloud["label"] == 5]
    assert lawn["z"].min() < 1.2 and lawn["z"].max() > 5 and lawn["x"].max() < 0.1
    voxels = np.floor(np.column_stack([cloud[axis] for axis in "xyz"]) / 0.0973)
    assert len(np.unique(voxels, axis=0)) == len(cloud) < depth.size / 10


def test_the_lists_of_classes():
    def table(**lists):
        return obstacle_table(["road", "grass", "wall"], SensorSettings(**lists)).tolist()

    assert table() == [True, True, True]
    assert table(obstacle_classes=("grass",), drivable_classes=("road",)) == [False, True, False]
    with pytest.raises(ValueError, match="did you mean 'grass'"):
        table(obstacle_classes=("gras",))
    with pytest.raises(ValueError, match="road is in both"):
        table(obstacle_classes=("road",), drivable_classes=("0",))
