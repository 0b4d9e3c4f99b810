"""The transform buffer against SciPy, and what it tells of a camera's mount."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from fuses_ros.geometry.mount import OPTICAL_IN_BODY, Mount, find_mount, has_body_axes, upright_turn
from fuses_ros.geometry.transforms import MissingTransform, Moment, TransformBuffer, TransformNotYet

SECOND = 10**9


def at(x=0.0, z=0.0):
    return np.array([x, 0, z, 0, 0, 0, 1.0])


@pytest.mark.parametrize("seed", range(5))
def test_a_chain_is_interpolated_as_scipy_does(seed):
    rng, buffer = np.random.default_rng(seed), TransformBuffer()
    turns, shifts = Rotation.from_quat(rng.normal(size=(3, 4))), rng.normal(size=(3, 3))
    numbers = np.hstack([shifts, turns.as_quat()])
    buffer.add("odom", "base", numbers[1], Moment(2 * SECOND))
    buffer.add("/odom", "base", numbers[0], Moment(int(1.5 * SECOND)))  # out of order
    buffer.add("base", "/camera", numbers[2], None)
    point, base = rng.normal(size=3), Slerp([1.5, 2], turns[:2])(1.6)
    expected = base.apply(turns[2].apply(point) + shifts[2]) + 0.8 * shifts[0] + 0.2 * shifts[1]
    there, back = (
        buffer.pose(*f, Moment(16 * 10**8)) for f in [("camera", "odom"), ("odom", "camera")]
    )
    np.testing.assert_allclose(there @ [*point, 1], [*expected, 1], atol=1e-9)
    np.testing.assert_allclose(there @ back, np.eye(4), atol=1e-9)


def test_a_lacking_link_is_named():
    buffer = TransformBuffer()
    buffer.add("odom", "base", at(), Moment(5 * SECOND))
    buffer.add("mast", "camera", at(), None)
    with pytest.raises(MissingTransform, match="the parents of 'camera' end at 'mast'"):
        buffer.pose("camera", "odom", Moment(5 * SECOND))
    with pytest.raises(TransformNotYet, match=r"from 'odom' to 'base' is 1\.00 s older"):
        buffer.pose("base", "odom", Moment(6 * SECOND), slack_ns=0)
    with pytest.raises(MissingTransform, match=r"1\.00 s newer"):
        buffer.pose("base", "odom", Moment(4 * SECOND), slack_ns=0)


def test_the_past_is_dropped_when_it_is_old_or_time_jumps_back():
    buffer = TransformBuffer()
    for second in range(1, 30):
        buffer.add("odom", "base", at(second), Moment(second * SECOND))
    assert buffer.pose("base", "odom", Moment(SECOND))[0, 3] == 19
    buffer.add("odom", "base", at(-1), Moment(25 * SECOND))
    assert buffer.pose("base", "odom", Moment(28 * SECOND))[0, 3] == -1


@pytest.mark.parametrize("prefix", ["", "robot1/"])
def test_the_footprint_is_found_above_or_below_base_link(prefix):
    link, footprint, buffer = f"{prefix}base_link", f"{prefix}base_footprint", TransformBuffer()
    buffer.add("mast", "camera", at(), None)
    assert find_mount(buffer, "camera", None) is None
    buffer.add(link, "mast", at(z=0.4), None)
    assert find_mount(buffer, "camera", None).base == link
    buffer.add(link, footprint, at(z=-0.1), None)
    mount = find_mount(buffer, "camera", None)
    assert mount.is_on_ground and mount.pose[2, 3] == pytest.approx(0.5)
    assert find_mount(buffer, "camera", None, "mast").pose[2, 3] == 0


@pytest.mark.parametrize("rotate", [0, 90, 180, -90])
@pytest.mark.parametrize("pitch", [-20, 0, 30, 55])
def test_a_frame_that_is_not_optical_is_told_by_its_pose(pitch, rotate):
    def mount(axes):
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("ZYX", [140, pitch, 4], True).as_matrix() @ axes
        return Mount("base_link", pose)

    optical = OPTICAL_IN_BODY @ upright_turn(rotate)
    assert not any(has_body_axes(mount(optical), "auto", said) for said in (rotate, 0))
    body = mount(np.eye(3))
    assert has_body_axes(body, "auto", 0) and has_body_axes(None, "body", 0)
    assert not has_body_axes(body, "optical", 0)
