"""A lidar's messages, as their drivers lay them out."""

from types import SimpleNamespace

import numpy as np
import pytest

from corpus.lidar import DRIVERS, as_driver, cloud_fields
from fuses_ros.media.codecs.clouds import MAX_POINTS, decode_sweep, with_labels

from ..gardens import scan_fields
from .depths import read_cloud

XYZ = np.random.default_rng(0).uniform(-9, 9, (4, 50, 3)).astype(np.float32)
SECONDS, NOW = np.tile(np.linspace(0, 0.1, 50), (4, 1)), 1_790_000_000 * 10**9
COLORS = np.array([[1, 2, 3], [200, 100, 0]], np.uint8)


def velodyne(**changes):
    message = cloud_fields(as_driver("velodyne", XYZ, SECONDS, NOW), NOW)
    return SimpleNamespace(**vars(message) | changes)


def labelled(cloud, labels):
    from std_msgs.msg import Header

    from fuses_ros.ros.messages import cloud_message

    sure = np.linspace(0, 1, len(labels), dtype=np.float32)
    return read_cloud(cloud_message(Header(), with_labels(cloud, labels, sure, COLORS)))


@pytest.mark.parametrize("stamp", [NOW, 3 * 10**8], ids=["today", "simulated"])
@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_points_and_times_are_read(driver, stamp):
    xyz, seconds = XYZ.copy(), SECONDS - 0.1 * (driver == "velodyne")
    xyz[1, 7], xyz[2, 9], xyz[3, 5] = np.nan, 0, np.inf
    points = as_driver(driver, xyz, seconds, stamp)
    points[2, 9] = 0  # with its time
    sweep, _ = decode_sweep(cloud_fields(points, stamp), 5)
    returned = np.isfinite(sweep.points).all(1)
    assert np.flatnonzero(~returned).tolist() == [57, 109, 155] and not sweep.is_planar
    np.testing.assert_array_equal(sweep.points[returned], XYZ.reshape(-1, 3)[returned])
    if driver == "robosense":
        assert sweep.when == (stamp, 5) and not len(sweep.seconds)
    else:
        found = (sweep.when.stamp_ns - stamp) / 1e9 + sweep.seconds
        np.testing.assert_allclose(found[returned], seconds.ravel()[returned], atol=1e-6)


def test_times_on_another_clock_begin_at_the_stamp():
    sweep, _ = decode_sweep(cloud_fields(as_driver("hesai", XYZ, SECONDS, 77 * 10**9), NOW), 0)
    assert sweep.when.stamp_ns == pytest.approx(NOW + 5 * 10**7, abs=1000)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("driver", DRIVERS)
def test_labels_come_after_a_points_own_fields(driver, order):
    pytest.importorskip("sensor_msgs")
    points = as_driver(driver, XYZ, SECONDS, NOW)
    points, labels = points.astype(points.dtype.newbyteorder(order)), np.resize([0, 1, 255], 200)
    sweep, cloud = decode_sweep(cloud_fields(points, NOW), 0)
    np.testing.assert_array_equal(sweep.points, XYZ.reshape(-1, 3))
    found = labelled(cloud, labels.astype(np.uint8))
    assert found.dtype.names == (*points.dtype.names, "label", "confidence", "rgb")
    for name in points.dtype.names:
        assert found.dtype.fields[name] == points.dtype.fields[name]
        np.testing.assert_array_equal(found[name], points[name])
    np.testing.assert_array_equal(found["label"].ravel(), labels)
    assert found["confidence"][-1, -1] == 1
    assert found["rgb"].view(order + "u4")[0, :3].tolist() == [0x010203, 0xC86400, 0x808080]


def test_padded_rows_doubles_and_a_field_of_our_own_name():
    pytest.importorskip("sensor_msgs")
    points = np.zeros((4, 50), [("label", "u1"), ("z", "f8"), ("y", "f8"), ("x", "f8")])
    points["x"], points["y"], points["z"], points["label"] = *np.moveaxis(XYZ, -1, 0), 9
    message = cloud_fields(points)
    message.data = np.pad(message.data.reshape(4, -1), ((0, 0), (0, 6))).ravel()
    message.row_step += 6
    sweep, cloud = decode_sweep(message, 0)
    np.testing.assert_array_equal(sweep.points, XYZ.reshape(-1, 3))
    found = labelled(cloud, np.ones(200, np.uint8))
    assert (found["own_label"] == 9).all() and (found["label"] == 1).all()


def test_a_scan_has_a_point_for_each_range():
    sweep, cloud = decode_sweep(scan_fields([1, np.inf, 0.01, 2, np.nan], NOW, 0.01), 0)
    turn, nothing = np.exp(1j * (-np.pi + 3 * 2 * np.pi / 5)), [np.nan] * 3
    expected = [[-1, 0, 0], nothing, nothing, [2 * turn.real, 2 * turn.imag, 0], nothing]
    np.testing.assert_allclose(sweep.points, expected, atol=1e-6)
    assert sweep.is_planar and sweep.is_open and cloud.data.shape[:2] == (1, 5)
    assert sweep.seconds[3] - sweep.seconds[0] == pytest.approx(0.03)
    assert not decode_sweep(scan_fields([0, np.nan], NOW), 0)[0].is_open


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (velodyne(data=b"1234"), "4 bytes for 50x4 points of 22 bytes"),
        (velodyne(width=MAX_POINTS), "past the limit"),
        (velodyne(point_step=20), "'time' ends past its point_step"),
        (velodyne(point_step=10**6), "past the limit"),
        (velodyne(fields=velodyne().fields[1:]), "no field x"),
        (velodyne(fields=[SimpleNamespace(name="x", offset=0, datatype=0, count=1)]), "datatype"),
        (cloud_fields(as_driver("hesai", XYZ, SECONDS * 1e12, NOW)), "span over a second"),
        (SimpleNamespace(**vars(scan_fields([1], 0)) | {"angle_increment": 0.0}), "angles"),
        (SimpleNamespace(**vars(scan_fields([1], 0)) | {"range_max": 0.0}), "range_max"),
    ],
)
def test_a_malformed_one_is_named(message, cause):
    with pytest.raises(ValueError, match=cause):
        decode_sweep(message, 0)


def test_damage_raises_nothing_but_a_value_error():
    rng, read = np.random.default_rng(0), 0
    for _ in range(400):
        message = velodyne(data=rng.integers(0, 256, 4400, np.uint8) * np.uint8(rng.integers(2)))
        part = rng.choice([message, *message.fields])
        names = [name for name, value in vars(part).items() if type(value) is int]
        setattr(part, rng.choice(names), int(rng.choice([0, 1, 7, 8, 21, 2**32 - 1])))
        try:
            sweep, cloud = decode_sweep(message, 0)
        except ValueError:
            continue
        count, read = len(sweep.points), read + 1
        assert not np.isinf(sweep.points).any() and np.isfinite(sweep.seconds).all()
        with_labels(cloud, np.zeros(count, np.uint8), np.zeros(count, np.float32), COLORS)
    assert read > 20
