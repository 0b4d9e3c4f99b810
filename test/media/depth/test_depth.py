"""Depth messages, CameraInfo, and finding both in a bag."""

import cv2
import numpy as np
import pytest

from fuses_ros.intrinsics import from_camera_info
from fuses_ros.media.depth.calibration import read_calibration
from fuses_ros.media.depth.decoding import decode_depth, read_depth
from fuses_ros.media.frames import DepthChoice
from fuses_ros.media.sources import open_source
from fuses_ros.settings import SensorSettings

from ..depths import (
    COMPRESSED,
    IMAGE,
    INFO,
    camera_info,
    compressed_depth,
    ramp,
    raw_depth,
    write_messages,
)
from ..images import blobs, compressed, encode
from ..recordings import PERIOD, START


def metres(values):
    return np.nan_to_num(values if values.dtype.kind == "f" else values / 1000)


@pytest.mark.parametrize("encoding", ["16UC1", "mono16", "32FC1"])
@pytest.mark.parametrize(("big_endian", "padding"), [(False, 0), (True, 3)])
def test_raw_depth(encoding, big_endian, padding):
    found = decode_depth(raw_depth(ramp(), encoding, big_endian, padding))
    np.testing.assert_allclose(metres(found), ramp() / 1000, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["16UC1", "32FC1"])
@pytest.mark.parametrize("codec", ["png", "rvl", ""])
def test_compressed_depth(encoding, codec):
    found = decode_depth(compressed_depth(ramp(), encoding, codec))
    np.testing.assert_allclose(metres(found), ramp() / 1000, rtol=2e-4)


def test_rvl_is_lossless_and_survives_damage():
    rng = np.random.default_rng(0)
    for holes in (0, 0.5, 1):
        values = np.uint16(rng.integers(1, 2**16, (9, 13)) * (rng.random((9, 13)) >= holes))
        message = compressed_depth(values, codec="rvl")
        np.testing.assert_array_equal(decode_depth(message), values)
    for body in (b"", b"\xff" * 99, b"\x77" * 8, rng.bytes(40)):
        message.data = message.data[:20] + body
        with pytest.raises(ValueError, match="RVL depth is corrupt"):
            decode_depth(message)


def test_what_is_not_depth_is_named(tmp_path):
    huge = compressed_depth(ramp(), codec="rvl")
    huge.data = huge.data[:12] + b"\xff" * 8 + huge.data[20:]
    cases = (encode(blobs(), "bgr8")[0], "not depth"), (compressed(blobs()), "not PNG or RVL")
    for message, cause in (*cases, (huge, "past the limit")):
        with pytest.raises(ValueError, match=cause):
            decode_depth(message)
    cv2.imwrite(str(tmp_path / "a.png"), blobs())
    with pytest.raises(ValueError, match=r"a\.png: holds uint8"):
        read_depth(tmp_path / "a.png")


def test_camera_info_as_rep_104_has_it():
    full = {"width": 752, "height": 480, "fx": 430.0, "fy": 432.0, "cx": 370.0, "cy": 236.0}
    cropped = camera_info(**full, roi=(56, 20, 440, 640), binning_x=2, binning_y=2)
    assert from_camera_info(cropped, 320, 220)[:5] == (215, 216, 157, 108, ())
    assert from_camera_info(camera_info(**full), 376, 240)[:4] == (215, 216, 184.75, 117.75)
    bent = camera_info(
        **full, d=[-0.2, 0.1, 0, 0, 0], p=[300, 0, 360, 0, 0, 301, 230, 0, 0, 0, 1, 0]
    )
    assert from_camera_info(bent, 752, 480)[:5] == (430, 432, 370, 236, (-0.2, 0.1, 0, 0))
    assert from_camera_info(bent, 752, 480, rectified=True)[:5] == (300, 301, 360, 230, ())
    with pytest.raises(ValueError, match=r"all zeros.*camera_info_url"):
        from_camera_info(camera_info(fx=0.0, fy=0.0, cx=0.0, cy=0.0), 96, 72)
    with pytest.raises(ValueError, match="is for 752x480 pixels, but the image has 640x480"):
        from_camera_info(bent, 640, 480)


@pytest.mark.parametrize("binning", [1, 2])
def test_a_region_that_is_rectified_has_an_offset_of_its_own(binning):
    """The reference is the largest rectangle that OpenCV's map fills from the raw region."""
    d, p = [-0.3, 0.08, 0, 0, 0], [350.0, 0, 372, 0, 0, 352, 238, 0, 0, 0, 1, 0]
    info = camera_info(752, 480, 430.0, 432.0, 370.0, 236.0, (450, 40, 150, 200), d=d, p=p)
    info.binning_x = info.binning_y = binning
    k, ideal = np.reshape(info.k, (3, 3)), np.reshape(p, (3, 4))[:, :3]
    x, y = cv2.initUndistortRectifyMap(k, np.array(d), None, ideal, (752, 480), cv2.CV_32FC1)
    filled = (x >= 450) & (x <= 650) & (y >= 40) & (y <= 190)
    rows = np.flatnonzero(filled[:, 540])
    starts = 540 - filled[:, 540::-1].argmin(1) + 1  # of each row's run through that column
    ends = 540 + filled[:, 540:].argmin(1) - 1
    boxes = [
        (t, b, starts[t : b + 1].max(), ends[t : b + 1].min())
        for t in rows[:30]
        for b in rows[-30:]
    ]
    top, bottom, left, right = max(boxes, key=lambda b: (b[1] - b[0]) * (b[3] - b[2]))
    size = (right - left) // binning, (bottom - top) // binning
    raw_size = 200 // binning, 150 // binning
    info.roi.do_rectify = True
    found = binning * np.array(from_camera_info(info, *size, rectified=True)[:4])
    assert found == pytest.approx((350, 352, 372 - left, 238 - top), abs=1.01)
    assert top - 40 > 17
    # image_proc keeps the raw region, and so does the raw image itself.
    assert binning * from_camera_info(info, *raw_size, rectified=True).cy == 238 - 40
    assert binning * from_camera_info(info, *raw_size).cy == 236 - 40


def test_a_calibration_file(tmp_path):
    (path := tmp_path / "camera_info.yaml").write_text(
        "image_width: 96\nimage_height: 72\ncamera_name: x\ndistortion_model: plumb_bob\n"
        "camera_matrix:\n  rows: 3\n  cols: 3\n  data: [80., 0, 47, 0, 8.2e+1, 35, 0, 0, 1]\n"
        "distortion_coefficients: {data: [0.1, 0, 0, 0, 0]}\n"
    )
    assert from_camera_info(read_calibration(path), 96, 72)[:5] == (80, 82, 47, 35, (0.1, 0, 0, 0))
    path.write_text("camera_matrix: {data: [1, 2]}")
    with pytest.raises(ValueError, match="camera_matrix must have `data`, a list of 9"):
        read_calibration(path)


def rgbd_records(count=6, skip=(), lag=0, frame_id="optical", stamps=True, offset=3_000_000):
    records = []
    for n in range(count):
        time = START + n * PERIOD
        stamp = time * stamps
        records.append(
            ("/cam/color/image", IMAGE, time, stamp, "optical", encode(blobs(), "rgb8")[0])
        )
        if n not in skip:
            depth = raw_depth(ramp() + np.uint16(n))
            records.append(
                ("/cam/aligned/depth", IMAGE, time + lag, stamp and stamp + offset, frame_id, depth)
            )
    return [*records, ("/cam/color/camera_info", INFO, START + 9, 0, "optical", camera_info())]


@pytest.mark.parametrize(
    "how",
    [{}, {"lag": 4 * PERIOD}, {"lag": -3 * PERIOD, "offset": -9}, {"stamps": False, "lag": 999}],
)
@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_each_frame_of_a_bag_gets_its_own_depth(tmp_path, how, storage):
    records = rgbd_records(skip=(2,), **how)
    records += [
        ("/cam/depth/compressedDepth", COMPRESSED, START, START, "ir", compressed_depth(ramp())),
        ("/cam/depth/camera_info", INFO, START, START, "ir", camera_info(fx=50.0)),
    ]
    path = tmp_path / ("rec.bag" if storage == "ros1" else "rec")
    source = open_source(str(write_messages(path, records, storage=storage)))
    frames = list(source)
    assert [f.depth is not None and f.depth[0, 0] - 1000 for f in frames] == [0, 1, False, 3, 4, 5]
    assert frames[2].depth is None and frames[5].intrinsics[:4] == (80, 82, 47, 35)
    assert not source.problems and "1 frame lacked depth" in source.remarks()[-1]


def test_unregistered_depth_is_named_and_not_used(tmp_path):
    path = str(write_messages(tmp_path / "rec", rgbd_records(2, frame_id="depth_optical")))
    source = open_source(path)
    assert all(frame.depth is None for frame in source)
    assert "not registered" in source.remarks()[0] and "align_depth" in source.remarks()[0]
    trusting = open_source(path, sensor=SensorSettings(check_frame_ids=False))
    assert all(frame.depth is not None for frame in trusting)
    assert not open_source(path, depth=DepthChoice(use=False)).has_depth
