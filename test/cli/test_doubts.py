"""Geometry and parameters that `fuses segment` must doubt, and the ground that it remembers."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fuses_ros.settings.files import read_parameter_file, read_sensor_settings

from ..graphs import RAW, pixel_classifier
from ..mapping.hazards import FAR, Hazard, render
from ..media.depths import IMAGE, INFO, TF, camera_info, raw_depth, read_cloud, write_messages, xyz
from ..media.images import encode
from ..media.recordings import read_mcap
from ..scenes import SIZE, Camera, painted

SECOND = 10**9
CLOUDS = "--publish", "points", "obstacles", "free_space", "--drivable-classes", "path"


def frame(number, camera, hazards=(), stamp=None, scale=1000, **changes):
    """The records of one frame. `changes` replace a topic's message, or leave it out."""
    labels, metres, _ = render(camera, hazards)
    messages = {
        "image": (IMAGE, encode(painted(labels), "bgr8")[0]),
        "camera_info": (INFO, camera_info(*SIZE, *camera.intrinsics)),
        "depth/image": (IMAGE, raw_depth(np.nan_to_num(metres) * scale, "32FC1")),
    }
    time, messages = SECOND + number * SECOND // 10, messages | changes
    return [(f"/cam/{n}", m[0], time, stamp or time, "cam", m[1]) for n, m in messages.items() if m]


@pytest.fixture
def segment(fuses):
    model = pixel_classifier(Path("m.onnx"), size=SIZE, description=RAW + "classes: [path, b, c]")

    def run(records, *options, status=0):
        bag = Path("rec") if Path("rec").exists() else write_messages(Path("rec"), records)
        command = "segment", bag, "-o", "out", "--force", "--model", model, *CLOUDS, *options
        told = fuses(*command, status=status).err
        topics = {} if status else read_mcap(Path("out"))
        clouds = {
            name: [xyz(read_cloud(m)).reshape(-1, 3) for _, m in topics.get(f"/fuses/{name}", ())]
            for name in CLOUDS[1:4]
        }
        return SimpleNamespace(told=told, **clouds)

    return run


def test_a_kerb_does_not_become_the_ground(segment):
    kerb = [Hazard((2, FAR), height=0.18)]
    steps = enumerate((0, 0.7, 1.3, 1.7))
    done = segment([r for n, x in steps for r in frame(n, Camera(x, 0.45), kerb)])
    assert len(done.free_space[0]) > 300 and len(done.obstacles[-1]) > 300
    assert not len(done.free_space[-1]) and "in 1 frame, no free space" in done.told


def test_a_frame_that_is_not_optical(segment):
    camera, pose = Camera(tilt=0), np.eye(4)
    pose[2, 3] = camera.height
    links = SimpleNamespace(links=[("base_link", "cam", pose)])
    records = [("/tf_static", TF, 1, 0, "", links), *frame(0, camera)]
    for options in (), ("--camera-axes", "body"):
        done = segment(records, *options)
        assert ("not optical" in done.told and "camera_axes" in done.told) == (not options)
        for cloud in done.points[0], done.free_space[0]:
            assert np.nanmax(np.abs(cloud[:, 2] + camera.height)) < 0.01 < np.nanmin(cloud[:, 0])
    done = segment(records, "--camera-axes", "optical")
    assert not len(done.free_space[0]) and "no free space" in done.told


def test_float_depth_in_millimetres(segment):
    records = frame(0, Camera(), scale=1e6)
    assert "set depth_scale to 1000" in segment(records, status=1).told
    points = segment(records, "--depth-scale", 1000).points[0]
    assert np.nanmin(points[:, 2]) == pytest.approx(0.71, abs=0.02)


@pytest.mark.parametrize("size", [(640, 480), (160, 120), (424, 240), (400, 300)])
def test_a_calibration_for_another_size_than_it_says(segment, size):
    info = camera_info(*SIZE, 280, 280, size[0] / 2 - 0.5, size[1] / 2 - 0.5)
    records = frame(0, Camera(), camera_info=(INFO, info))
    assert "the middle of about {}x{}".format(*size) in segment(records, status=1).told
    assert segment(records, "--no-check-frame-ids").points


def test_a_square_crop_of_the_colour_takes_the_middle_of_the_depth(segment):
    camera, post = Camera(), [Hazard((1.5, 1.6), (0.3, 0.4), 1.0)]
    labels, metres, _ = render(camera, post)
    square = {
        "image": (IMAGE, encode(painted(labels[::2, 40:280:2]), "bgr8")[0]),
        "camera_info": (INFO, camera_info(120, 120, 140, 140, 59.5, 59.5)),
        "depth/camera_info": (INFO, camera_info(*SIZE, *camera.intrinsics)),
    }
    done = segment(frame(0, camera, post, **square))
    np.testing.assert_allclose(done.points[0][:, 2], metres[::2, 40:280:2].ravel(), 1e-6)
    assert "registered" not in done.told


def test_blank_depth_and_depth_that_has_stopped_give_no_cloud(segment):
    records = frame(0, Camera(), stamp=7) + frame(1, Camera(), stamp=7, scale=0)
    for number in (2, 3):
        records += frame(number, Camera(), stamp=7, **{"depth/image": None})
    done = segment(records)
    assert len(done.points) == len(done.obstacles) == len(done.free_space) == 1
    assert "1 frame lacked depth or points: the depth has no readings" in done.told


def section(node, *lines):
    return "".join([f"{node}:\n  ros__parameters:\n", *(f"    {line}\n" for line in lines)])


TURNED, SHARED = ("rotate: 180", "drivable_classes: [road]"), section("/**", "use_sim_time: true")


@pytest.mark.parametrize(
    "text",
    [
        SHARED + section("fuses_front", *TURNED),
        section("/**", "rotate: 90") + section("/front/segmenter", *TURNED),
        section("/**/fuses", TURNED[0]) + section("/front/fuses", TURNED[1]),
        SHARED + section("/front/**", *TURNED),
        section("fuses", *TURNED)
        + section("lifecycle_manager_fuses", "autostart: true", "node_names: [fuses]")
        + section("camera", "encoding: rgb8"),
        section("/front/fuses", *TURNED) + section("/rear/fuses", *TURNED),
    ],
)
def test_one_nodes_section_is_read_whatever_its_name(tmp_path, text):
    (path := tmp_path / "p.yaml").write_text(text)
    assert read_parameter_file(path) == {"rotate": 180}
    assert read_sensor_settings(path) == {"drivable_classes": ("road",)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            section("/front/fuses", "rotate: 0") + section("/rear/fuses", *TURNED),
            "/front/fuses, /rear",
        ),
        (SHARED + section("fuses", "rotate: 0") + section("fuses_rear", *TURNED), "/fuses_rear"),
        (section("/**", "smoothing: 1.0") + "  rotate: 180\n", "rotate is outside ros__param"),
        (section("/**", "smoothing: 1.0") + "rotate: 180\n", "rotate is outside ros__param"),
        (section("/**") + "  rotate: 180\n", "rotate is outside ros__param"),
        (SHARED + section("front", *TURNED, "smothing: 1"), "did you mean 'smoothing'"),
    ],
)
def test_no_value_of_a_parameter_file_is_mixed_in_or_passed_over(tmp_path, text, cause):
    (path := tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_parameter_file(path)
