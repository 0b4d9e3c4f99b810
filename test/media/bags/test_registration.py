"""Which of a bag's depth is taken, and how it is brought into the colour camera's view."""

from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from fuses_ros.media.frames import DepthChoice
from fuses_ros.media.sources import open_source
from fuses_ros.settings import SensorSettings

from ..depths import (
    COMPRESSED,
    IMAGE,
    INFO,
    TF,
    camera_info,
    compressed_depth,
    ramp,
    raw_depth,
    write_messages,
)
from ..images import blobs, encode
from ..recordings import START
from ..rigs import COLOR, DEPTH_IN_COLOR, WIDE, assert_registered, counts, pose, trace

DEPTH = "/cam/depth/image_raw"
BASE_IN_COLOR = pose((0.3, 0.5, -0.1), (1.2, -1.2, 1.2))


def record(topic, message, frame_id="color", time=START):
    kind = INFO if hasattr(message, "k") else COMPRESSED if hasattr(message, "format") else IMAGE
    return topic, kind, time, time, frame_id, message


def camera(info=COLOR):
    image = encode(blobs(), "rgb8")[0]
    return [record("/cam/color/image_raw", image), record("/cam/color/camera_info", info)]


def rig(place=DEPTH_IN_COLOR, frame_id="depth", color=COLOR, depth=WIDE, info_frame_id=None):
    return [
        *camera(color),
        record(DEPTH, raw_depth(counts(trace(depth, place))), frame_id),
        record("/cam/depth/camera_info", depth, info_frame_id or frame_id),
    ]


def transforms(topic="/tf_static", place=DEPTH_IN_COLOR, time=START):
    """Both cameras hang from a third frame, and one name has ROS 1's leading slash."""
    to_base = np.linalg.inv(BASE_IN_COLOR)
    links = [("base", "color", to_base), ("/base", "/depth", to_base @ place)]
    return topic, TF, time, time, "", SimpleNamespace(links=links)


@pytest.fixture
def read(tmp_path):
    def first_frame(records, storage="mcap", **options):
        path = tmp_path / (f"{len(list(tmp_path.iterdir()))}" + ".bag" * (storage == "ros1"))
        source = open_source(str(write_messages(path, records, storage=storage)), **options)
        (frame,) = source
        assert not source.problems
        return frame, "\n".join(source.remarks())

    return first_frame


@pytest.mark.parametrize(
    ("topic", "storage"), [("/tf_static", "mcap"), ("/robot/tf_static", "sqlite3"), ("/tf", "ros1")]
)
def test_depth_is_registered_by_the_bags_transforms(read, topic, storage):
    frame, told = read([*rig(), transforms(topic, time=START + 10**8)], storage)
    assert_registered(frame)
    assert told == f"{DEPTH} was registered to the colour camera"


def test_a_moving_transform_is_interpolated(read):
    moved = [
        transforms("/tf", pose((0.2 * step, 0, 0)) @ DEPTH_IN_COLOR, START + step * 10**8)
        for step in (-3, -1, 2, 5)
    ]
    assert_registered(read([*rig(), *moved])[0])


@pytest.mark.parametrize(
    "lens",
    [
        {"d": [-0.25, 0.05, 0.002, -0.003, 0.0]},
        {"d": [0.4, -0.1, 0.0, 0.0, 0.0, 0.6, 0.0, 0.0], "distortion_model": "rational_polynomial"},
        {"d": [0.1, 0.01, 0.0, 0.0], "distortion_model": "equidistant"},
    ],
)
def test_both_lenses_may_distort(read, lens):
    color = camera_info(96, 72, 90.0, 90.0, 47.5, 35.5, **lens)
    depth = camera_info(240, 160, 150.0, 150.0, 119.0, 80.0, **lens)
    assert_registered(read([*rig(color=color, depth=depth), transforms()])[0], color)


@pytest.mark.parametrize("frame_id", ["color", ""])
def test_another_lens_under_the_same_frame_id_is_found_by_its_calibration(read, frame_id):
    wider = camera_info(96, 72, 58.0, 58.0, 47.5, 35.5)
    frame, told = read(rig(None, frame_id, depth=wider))
    assert_registered(frame)
    assert "by the two calibrations alone" in told


@pytest.mark.parametrize("color", ["/rgb", "/image_raw", "/cam/image"])
def test_topics_without_namespaces_of_their_own(read, color):
    home = color.rpartition("/")[0]
    names = color, f"{home}/camera_info", f"{home}/depth_image", f"{home}/depth_camera_info"
    records = rig(None, "color", depth=camera_info(96, 72, 58.0, 58.0, 47.5, 35.5))
    assert_registered(read([(n, *old[1:]) for n, old in zip(names, records, strict=True)])[0])


def test_the_camera_info_may_have_the_frame_that_the_image_lacks(read):
    assert_registered(read([*rig(frame_id="color", info_frame_id="depth"), transforms()])[0])


def test_like_lenses_are_registered_only_if_they_are_apart(read):
    apart = pose((0.03, 0, 0))
    assert_registered(read([*rig(apart, depth=COLOR), transforms(place=apart)])[0])
    half = camera_info(48, 36, 45.0, 45.0, 23.75, 17.75)
    for records in (
        [*rig(None, depth=half), transforms(place=np.eye(4))],
        rig(None, "color", depth=half),
    ):
        frame, told = read(records)
        np.testing.assert_array_equal(frame.depth, counts(trace(half)))
        assert not told


def test_a_right_camera_has_its_baseline_in_its_projection(read):
    right = camera_info(96, 72, 90.0, 90.0, 47.5, 35.5)
    right.p[3] = -90 * 0.03
    assert_registered(read(rig(pose((-0.03, 0, 0)), "color", right, COLOR))[0])


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (rig(), "no transform from 'depth' to 'color'"),
        ([*rig(depth=COLOR)[:3], transforms()], "83 mm apart"),
        (rig(frame_id="color")[:3], "it is 160x96, and the image 96x72"),
        ([*rig(), transforms(place=pose(turn=(0, np.pi, 0)))], "none of its readings"),
    ],
)
def test_what_cannot_be_registered_is_told_and_not_used(read, records, cause):
    frame, told = read(records)
    assert frame.depth is None and cause in told


def test_the_depths_calibration_is_not_taken_for_the_colours_without_a_word(read):
    image, _, *depth = rig(None, "color", depth=COLOR)
    frame, told = read([image, *depth])
    assert frame.intrinsics.fx == 90 and "has no CameraInfo of its own" in told


def test_cameras_may_be_declared_to_be_at_one_place(read):
    assert_registered(read(rig(None), sensor=SensorSettings(check_frame_ids=False))[0])


@pytest.mark.parametrize("topic", ["/cam/aligned_depth_to_color/image_raw", "/cam/depth/warped"])
def test_registered_depth_is_preferred_and_does_not_take_the_raw_calibration(read, topic):
    raw = rig(depth=camera_info(96, 72, 58.0, 58.0, 47.5, 35.5))
    frame, told = read([*raw, transforms(), record(topic, raw_depth(ramp()))])
    np.testing.assert_array_equal(frame.depth, ramp())
    assert told == f"{DEPTH} is not used: the depth is from {topic}; --depth-topic chooses another"


def packed(description, suffix, pixels):
    return SimpleNamespace(format=description, data=cv2.imencode(suffix, pixels)[1].tobytes())


DECOYS = {
    "/cam/color/image_raw/compressedDepth": SimpleNamespace(
        format="rgb8; compressedDepth", data=b""
    ),
    "/cam/aligned_depth/compressed": packed("16UC1; jpeg compressed", ".jpg", blobs()[..., 0]),
    "/cam/aligned_depth/colorized": encode(blobs(), "rgb8")[0],
    "/cam/aligned_depth/image": raw_depth(0 * ramp()),
    "/cam/aligned_depth/confidence": raw_depth(ramp() // 9, "32FC1"),
    "/cam/ir/image": raw_depth(ramp() // 9),
}


@pytest.mark.parametrize(
    "depth", [compressed_depth(ramp()), packed("png", ".png", ramp()), raw_depth(ramp(), "mono16")]
)
def test_the_depth_that_decodes_is_taken_and_the_rest_is_told_of(read, depth):
    decoys = [record(*pair) for pair in DECOYS.items()]
    frame, told = read([*camera(), *decoys, record("/z/depth", depth)])
    np.testing.assert_array_equal(frame.depth, ramp())
    assert all(f"{topic} is not used" in told for topic in DECOYS)


@pytest.mark.parametrize("depth", [raw_depth(ramp(), "mono16"), packed("png", ".png", ramp())])
def test_depth_is_no_camera(read, depth):
    alone = [record(DEPTH, depth)]
    for records, options in (alone, {}), ([*camera(), *alone], {"topic": DEPTH}):
        with pytest.raises(ValueError, match="is a depth image"):
            read(records, **options)
    two = [*camera(), *alone, record("/rear/image", encode(blobs(), "bgr8")[0])]
    for options in {}, {"topic": "/none"}:
        with pytest.raises(ValueError, match=r"give one as the topic: .*/rear/image") as refusal:
            read(two, **options)
        assert DEPTH not in str(refusal.value)
    with pytest.raises(ValueError, match="has only depth"):
        read([*alone, record("/rear/depth", depth)])
    assert read(alone, sensor=SensorSettings(encoding="mono16"))[0].bgr.shape == (72, 96, 3)
    assert read([record("/depth_camera/thermal", depth)])[0].bgr.shape == (72, 96, 3)


@pytest.mark.parametrize(
    ("encoding", "scale", "metres"),
    [("16UC1", 5000, 0.2), ("16UC1", 0.0002, 0.2), ("16UC1", 256, 3.90625), ("32FC1", 100, 0.01)],
)
def test_depth_scale(read, encoding, scale, metres):
    records = [*camera(), record(DEPTH, raw_depth(ramp(), encoding))]
    frame, _ = read(records, sensor=SensorSettings(depth_scale=scale), depth=DepthChoice())
    assert frame.depth[0, 0] == pytest.approx(metres) and frame.depth[15, 35] == 0


def test_the_depth_of_a_second_driver_with_the_same_frame_ids_is_not_taken(read):
    image, depth = encode(blobs(), "rgb8")[0], "/rear/aligned_depth/image"
    records = [record(f"/{side}/color/image", image) for side in ("front", "rear")]
    records.append(record(depth, raw_depth(ramp())))
    frame, told = read(records, topic="/front/color/image")
    assert frame.depth is None and f"{depth} is not used: it seems to belong to /rear/color" in told
    for options in (
        {"topic": "/rear/color/image"},
        {
            "topic": "/front/color/image",
            "depth": DepthChoice(topic=depth),
        },
    ):
        np.testing.assert_array_equal(read(records, **options)[0].depth, ramp())


def test_given_intrinsics_stand_in_for_the_colour_cameras_calibration(read):
    records = rig(np.eye(4), "color")
    expected, _ = read(records)
    given = DepthChoice(intrinsics=expected.intrinsics)
    frame, told = read([records[0], *records[2:]], depth=given)
    assert "was registered" in told
    np.testing.assert_array_equal(frame.depth, expected.depth)


def test_aligned_depth_that_kept_its_sensors_frame_id_is_not_moved_again(read):
    aligned = record("/cam/aligned_depth_to_color/image_raw", raw_depth(ramp()), "depth")
    info = record("/cam/aligned_depth_to_color/camera_info", COLOR, "depth")
    frame, told = read([*camera(), aligned, info, transforms()])
    np.testing.assert_array_equal(frame.depth, ramp())
    assert "was registered" not in told
