"""Cameras that are mounted sideways or upside down, against an upright one in the same place."""

import json

import cv2
import numpy as np
import pytest

from fuses_ros import Intrinsics, Segmenter
from fuses_ros.cli import main
from fuses_ros.evaluation.latency import late_segmenter
from fuses_ros.intrinsics import pixel_rays
from fuses_ros.settings import SensorSettings
from fuses_ros.vision.depth.image import Depth
from fuses_ros.vision.grid.placement import Axis, Placement
from fuses_ros.vision.grid.scores import Scores
from fuses_ros.vision.rotation import as_mounted, mounted_scores, upright, upright_depth

from ..evaluation.folders import write_labelled
from ..scenes import Camera, cloud_of, painted
from .depth.test_depth import scores_of

TURNS = [90, 180, 270, -90]


def seen(image, rotate):
    """What a camera records whose frames need this turn."""
    return np.rot90(image, rotate // 90)


def mounted_camera(camera, rotate):
    """The same camera, rolled about its axis. It has the scenes' 320x240 pixels when upright."""
    fx, fy, cx, cy = camera.intrinsics
    intrinsics = {
        90: (fy, fx, cy, 319 - cx),
        180: (fx, fy, 319 - cx, 239 - cy),
        270: (fy, fx, 239 - cy, cx),
    }[rotate % 360]
    return camera._replace(roll=camera.roll + rotate, intrinsics=intrinsics)


@pytest.mark.parametrize("kind", [bool, np.uint8, np.uint16, np.int64, np.float32])
@pytest.mark.parametrize("channels", [(), (1,), (3,), (5,)])
def test_any_image_is_turned_clockwise_and_back(kind, channels):
    image = np.random.default_rng(0).integers(0, 3, (4, 6, *channels)).astype(kind)
    assert upright(image, 0) is image is as_mounted(image, 0)
    np.testing.assert_array_equal(upright(image, 90)[0], image[::-1, 0])  # the left edge is on top
    for rotate in TURNS:
        turned = upright(seen(image, rotate), rotate)
        assert turned.dtype == kind and turned.flags.c_contiguous
        np.testing.assert_array_equal(turned, image)
        np.testing.assert_array_equal(as_mounted(image, rotate), seen(image, rotate))


@pytest.mark.parametrize("value", [45, 360, 90.5, "left", True])
def test_only_quarter_turns_are_taken(segmenter, value):
    with pytest.raises(ValueError, match=r"rotate must be .* -270 to 270 in steps of 90"):
        segmenter.with_settings(rotate=value)


@pytest.mark.parametrize("rotate", TURNS)
@pytest.mark.parametrize(
    "make",
    [
        lambda s: s.with_settings(),
        lambda s: s.with_settings(preset="paper", superpixel_method="slic"),
        lambda s: late_segmenter(s, 2),
    ],
    ids=["temporal", "paper", "deadline"],
)
def test_a_stream_gets_the_upright_cameras_results(segmenter, street, make, rotate):
    level, turned = make(segmenter), make(segmenter.with_settings(rotate=rotate))
    for index, (bgr, _) in enumerate(street[:4]):
        expected, found = level(bgr, index / 15), turned(seen(bgr, rotate), index / 15)
        assert found.evidence_age_ms == expected.evidence_age_ms
        for name in "labels", "network_labels", "confidence", "trust":
            if (image := getattr(expected, name)) is not None:
                np.testing.assert_allclose(getattr(found, name), seen(image, rotate), atol=1e-3)
    assert found.labels.flags.c_contiguous
    assert (found.trust is not None) == bool(turned.settings.deadline_ms)


def test_without_the_setting_most_labels_are_lost(segmenter, street):
    bgr, truth = (seen(image, 180) for image in street[0])
    assert np.mean(segmenter(bgr).labels == truth) < 0.6
    assert np.mean(Segmenter(rotate=180)(bgr).labels == truth) > 0.8


@pytest.mark.parametrize("rotate", TURNS)
def test_scores_come_and_go_in_the_cameras_pixels(segmenter, street, rotate):
    bgr, turned = seen(street[0][0], rotate), segmenter.with_settings(rotate=rotate)
    result = turned(bgr)
    for scores in result.scores, turned.network_scores(bgr):
        assert np.mean(scores.labels(bgr.shape[:2]) == result.network_labels) > 0.9999
        np.testing.assert_array_equal(turned(bgr, scores=scores).labels, result.labels)


@pytest.mark.parametrize("rotate", TURNS)
def test_cells_that_do_not_tile_the_frame_stay_on_their_pixels(rotate):
    planes = np.random.default_rng(0).normal(size=(3, 7, 9)).astype(np.float32)
    placement = Placement(Axis(0.7, 0.05), Axis(0.9, 0.08))
    scores = Scores(planes, np.arange(3, dtype=np.int32), True, placement)
    expected = seen(scores.labels((50, 80)), rotate)
    assert np.mean(mounted_scores(scores, rotate).labels(expected.shape) == expected) > 0.999


@pytest.mark.parametrize(
    ("distortion", "model"),
    [
        ((), "plumb_bob"),
        ((-0.2, 0.05, 0.02, -0.01, 0.01), "plumb_bob"),
        ((-0.2, 0.05, 0.02, -0.01, 0, 0.1, 0, 0, 0.01, 0.02, -0.03, 0.01, 0.02, 0), "plumb_bob"),
        ((0.1, -0.05, 0.03, 0.02), "equidistant"),
    ],
)
def test_the_upright_lens_has_the_same_rays(distortion, model):
    camera = Intrinsics(70.0, 75.0, 30.0, 26.0, distortion, model)
    x, y = pixel_rays(camera, 64, 48)
    for rotate, rays in {90: (-y, x), 180: (-x, -y), 270: (y, -x)}.items():
        depth = upright_depth(Depth(np.ones((48, 64), np.float32), (64, 48), camera), rotate)
        expected = [upright(ray, rotate) for ray in rays]
        np.testing.assert_allclose(
            pixel_rays(depth.intrinsics, *depth.frame_size), expected, atol=1e-4
        )


@pytest.mark.parametrize("rotate", TURNS)
def test_the_ground_is_found_and_the_clouds_stay_in_the_cameras_frame(segmenter, rotate):
    """A box is called road, so only its standing up from the ground makes it an obstacle."""
    level, box = Camera(intrinsics=(280, 270, 150, 125)), ((1.6, -0.1, 0), (2.0, 0.4, 0.3))
    (labels, depth), camera = level.view([box]), mounted_camera(level, rotate)
    bgr, road = painted(labels), scores_of(np.full(labels.shape, 3), 12.0)
    expected = segmenter(bgr, None, road, depth, level.intrinsics)
    given = seen(bgr, rotate), None, mounted_scores(road, rotate), seen(depth, rotate)
    found = segmenter.with_settings(rotate=rotate)(*given, camera.intrinsics)
    np.testing.assert_array_equal(found.problem.weights, expected.problem.weights)
    np.testing.assert_allclose(found.points[..., 2], seen(depth, rotate))

    def cloud(topic, result):
        return cloud_of(topic, result, segmenter, SensorSettings(drivable_classes=("road",)))

    for topic in "obstacles", "free_space":
        points = camera.in_world(cloud(topic, found))
        assert len(points) > 50
        np.testing.assert_allclose(points, level.in_world(cloud(topic, expected)), atol=1e-4)
    points = level.in_world(seen(cloud("points", expected), rotate))
    np.testing.assert_allclose(camera.in_world(cloud("points", found)), points, atol=1e-4)


@pytest.mark.parametrize("rotate", TURNS)
def test_the_mask_is_in_the_cameras_pixels(segmenter, street, tmp_path, rotate):
    bgr, shown = street[0][0], np.full((240, 320), 255, np.uint8)
    shown[170:, 40:130] = 0
    cv2.imwrite(str(tmp_path / "level.png"), shown)
    cv2.imwrite(str(tmp_path / "turned.png"), seen(shown, rotate))
    expected = segmenter.with_settings(mask=tmp_path / "level.png")(bgr)
    turned = segmenter.with_settings(mask=tmp_path / "turned.png").with_settings(rotate=rotate)
    found = turned(seen(bgr, rotate))
    np.testing.assert_array_equal(found.labels, seen(expected.labels, rotate))
    np.testing.assert_array_equal(found.hidden, found.labels == 255)
    np.testing.assert_array_equal(found.hidden, seen(shown, rotate) == 0)
    with pytest.raises(ValueError, match="but the image is 320x100"):
        turned(bgr[:100])


def test_a_turned_set_scores_as_the_upright_one(segmenter, street, tmp_path, capsys):
    results = []
    for rotate in 0, 90:
        frames = [[seen(image, rotate).copy() for image in frame] for frame in street[:2]]
        folder = write_labelled(tmp_path / str(rotate), frames)
        options = "--superpixel-method slic --oracle-edges --oracle-superpixels --drive --latency 1"
        assert (
            main(["evaluate", str(folder), *options.split(), "--json", f"--rotate={rotate}"]) == 0
        )
        found = json.loads(capsys.readouterr().out)["results"]
        results.append({name: scores["miou"] for name, scores in found.items()})
    # That variant cuts its superpixels in the camera's own pixels, so they lie otherwise.
    assert abs(results[1].pop("oracle_superpixels") - results[0].pop("oracle_superpixels")) < 0.5
    assert results[1] == pytest.approx(results[0], abs=0.05) and len(results[0]) > 6
