"""Nothing is free that was not seen to be, in ray-traced scenes that the camera drives up to."""

import numpy as np
import pytest
from scipy.spatial import cKDTree

from fuses_ros.geometry.mount import Mount
from fuses_ros.mapping.maker import NoReadings

from ..scenes import LAWN, THING, Camera, cloud_of
from .hazards import FAR, Hazard, Robot, measured, random_hazard, render

LOW = Camera(height=0.45)
EDGE = -0.02  # metres; a pixel on a hazard's outline is of both


def mount_of(camera, base="base_footprint", above=0.0):
    pose = np.eye(4)
    pose[:3, :3], pose[2, 3] = camera._replace(yaw=0).axes, camera.height - above
    return Mount(base, pose)


def covered(points, places):
    """The share of these places that have a point within a costmap's cell or so."""
    if not len(points):
        return 0.0
    return np.mean(cKDTree(points[:, :2]).query(np.array(places)[:, :2])[0] < 0.08)


def crossings(camera, hazard, free):
    """The rays to these points that pass over a hazard, but for those that do so below the view."""
    steps = free[hazard.is_crossed(camera.origin, free, EDGE)] - camera.origin
    leaves = np.minimum(hazard.span(camera.origin, steps, EDGE)[1], 1)
    steps = np.column_stack([steps[:, :2] * leaves[:, None], np.full(len(steps), -camera.height)])
    _, down, ahead = (steps @ camera.axes).T
    return np.count_nonzero(camera.intrinsics[1] * down / ahead + camera.intrinsics[3] < 238)


def drive_among_hazards(seed):
    """For each frame: free points on hazards, rays across them, and the open floor's free share."""
    rng, robot = np.random.default_rng(seed), Robot()
    hazards = [random_hazard(rng) for _ in range(3)]
    hazards = hazards[:1] if hazards[0].height < 0 else [h for h in hazards if h.height >= 0]
    lens = rng.uniform(170, 300)
    rig = Camera(0, rng.uniform(0.3, 0.9), rng.uniform(12, 35), rng.uniform(-4, 4))
    rig = rig._replace(intrinsics=(lens, lens, 159.5, 119.5))
    nearest = min((h.x[0] for h in hazards if h.x[0] > 0), default=2.0)
    is_noisy, least_range = rng.random() < 0.7, rng.choice([0, 0.6])
    for x in np.linspace(nearest - 2.5, nearest - 0.4, 4):
        camera = rig._replace(x=x, yaw=rng.uniform(-20, 20), tilt=rig.tilt + rng.uniform(-2, 2))
        labels, exact, shown = render(camera, hazards)
        depth = measured(exact, rng, least_range) if is_noisy else exact
        try:
            _, free, _ = robot.look(camera, labels, depth)
        except NoReadings:  # as right before a wall, within the sensor's least range
            assert np.isfinite(depth).mean() < 0.3
            continue
        # No one frame can know of a hazard that it does not show.
        known = [h for n, h in enumerate(hazards) if (shown == n).sum() > 30]
        on = sum(h.holds(free, EDGE).sum() for h in known)
        across = sum(crossings(camera, hazard, free) for hazard in known)
        (fx, fy, cx, cy), (v, u) = camera.intrinsics, np.nonzero((shown < 0) & np.isfinite(depth))
        floor = np.column_stack([(u - cx) / fx, (v - cy) / fy, np.ones(len(u))])[::37]
        floor = floor * exact[v, u][::37, None] @ camera.axes.T + camera.origin
        is_open = np.linalg.norm((floor - camera.origin)[:, :2], axis=1) < 4
        for hazard in hazards:
            is_open &= ~hazard.is_crossed(camera.origin, floor, 0.2)
        yield on, across, covered(free, floor[is_open]) if is_open.sum() > 150 else 1.0


@pytest.mark.parametrize("seed", range(30))
def test_no_free_point_or_ray_is_on_a_hazard_and_open_floor_is_free(_starter, seed):
    for on, across, open_share in drive_among_hazards(seed):
        assert on == across == 0 and open_share > 0.85


def drive_up_to(hazard, robot, camera=LOW, **options):
    for x in hazard.x[0] - np.array([3.0, 2.4, 1.8, 1.3, 1.0, 0.8, 0.6, 0.45, 0.3]):
        yield (here := camera._replace(x=x)), *robot.see(here, hazard, **options)


@pytest.mark.parametrize("height", [2.0, 0.18, -0.15, -0.6], ids=["wall", "kerb", "step", "cliff"])
def test_what_is_called_floor_stays_an_obstacle_when_the_floor_leaves_the_view(_starter, height):
    hazard, edge = Hazard((3.0, FAR), height=height), 2.94 if height < 0 else 3.0
    for camera, obstacles, free, doubt in drive_up_to(hazard, Robot()):
        assert not hazard.holds(free, EDGE).any()
        assert hazard.holds(obstacles, 0.2).all() and (obstacles[:, 2] > -0.2).all()
        if 0.5 < camera.x < 2.3:
            assert covered(obstacles, [(edge, -0.2), (edge, 0.2)]) == 1
        if camera.x < 2:
            assert len(free) > 50 and not doubt
    assert len(obstacles) > 5 and not len(free) and "no free space" in doubt


@pytest.mark.parametrize("base", ["base_footprint", "base_link"])
def test_the_transforms_show_a_kerb_that_fills_the_very_first_view(_starter, base):
    robot, mount = Robot(), mount_of(LOW, base, above=0.05 * (base == "base_link"))
    obstacles, free, doubt = robot.see(LOW, Hazard((0.2, FAR), height=0.18), mount=mount)
    assert len(obstacles) > 100 and not len(free) and "0.27 m below it" in doubt
    obstacles, free, doubt = robot.see(LOW, mount=mount)
    assert not len(obstacles) and len(free) > 1000 and not doubt


def test_a_camera_that_looks_straight_down_needs_its_transform(_starter):
    camera, box = Camera(height=1.0, tilt=80), Hazard((0.3, 0.5), (-0.1, 0.1), 0.2)
    _, free, doubt = Robot().see(camera, box)
    assert not len(free) and "more than 65°" in doubt
    obstacles, free, doubt = Robot().see(camera, box, mount=mount_of(camera, "base_link", 0.2))
    assert len(obstacles) > 10 and box.holds(obstacles, 0.05).all() and not doubt
    assert covered(free, [(-0.1, 0), (0.1, 0.3), (0.1, -0.3)]) == 1
    assert not box.is_crossed(camera.origin, free).any()


def test_the_ground_is_followed_as_a_body_rises_and_as_a_head_tilts(_starter):
    rising, tilting = Robot(), Robot()
    for height in np.arange(0.2, 0.5, 0.02):
        obstacles, free, _ = rising.see(Camera(height=height))
        assert not len(obstacles) and len(free) > 500
    for camera in LOW, LOW._replace(tilt=60, height=0.7), LOW:
        obstacles, free, _ = tilting.see(camera, mount=mount_of(camera, "base_link", 0.15))
        assert not len(obstacles) and len(free) > 100


@pytest.mark.parametrize("degrees", [12, -5])
def test_a_ramp_stays_free_all_the_way_to_its_foot(_starter, degrees):
    robot = Robot()
    for x in np.arange(0, 1.95, 0.1):
        camera = LOW._replace(x=x)
        obstacles, free, _ = robot.look(camera, *camera.view(ramp=(2, 30, degrees)))
        assert not (obstacles[:, 0] < x + 3).any() and covered(free, [(2.55, 0)]) == 1


@pytest.mark.parametrize("height", [0.0, 0.4], ids=["pond", "black box"])
def test_a_hazard_without_depth_is_marked_at_its_foot(_starter, height):
    hazard = Hazard((3.0, 3.6), (-0.3, 0.3), height, THING, has_depth=False)
    for camera, obstacles, free, _ in drive_up_to(hazard, Robot()):
        assert not hazard.is_crossed(camera.origin, free).any()
        assert len(obstacles) and hazard.holds(obstacles, 0.1).all()
        assert np.abs(obstacles[:, 2]).max() < 0.03
        if camera.x < 2.3:
            assert covered(obstacles, [(3, -0.2), (3, 0), (3, 0.2)]) == 1
            assert free[:, 0].max() > 3.6 or camera.x > 2


@pytest.mark.parametrize("label", [LAWN, 0], ids=["lawn", "path"])
def test_ground_within_the_least_range_goes_by_its_class(_starter, label):
    labels, depth, _ = render(LOW, [Hazard((0.55, 0.8), label=label)])
    obstacles, free, _ = Robot().look(LOW, labels, np.where(depth < 1.0, np.nan, depth))
    assert covered(obstacles, [(0.55, -0.1), (0.55, 0.1)]) == label
    assert not len(free) if label else len(free) > 1000


def test_in_a_turn_what_the_network_has_not_seen_is_not_free(segmenter):
    from fuses_ros.media.synthetic import SyntheticDrive
    from fuses_ros.settings import SensorSettings

    drive = SyntheticDrive(size=(480, 240))
    (bgr, _, metres), (fx, fy, _, cy) = drive.view(0.0), drive.intrinsics[:4]
    carrying, street = segmenter.with_settings(network_every=9), ("road", "sidewalk")
    for step in range(7):
        part = np.s_[:, 20 + 12 * step : 340 + 12 * step]
        lens = fx, fy, 219.5 - 12 * step, cy
        result = carrying(bgr[part].copy(), step / 15, None, metres[part], lens)
    free = cloud_of("free_space", result, segmenter, SensorSettings(drivable_classes=street))
    assert result.evidence_age_ms > 0 and (result.labels[-20:, -40:] == 3).any()
    assert len(free) > 300 and free["confidence"].min() >= 0.2
    assert (fx * free["x"] / free["z"] + lens[2]).max() < 320 - 60


def test_no_ray_crosses_ground_of_no_confidence(_starter):
    (labels, depth, shown), robot = render(LOW, [patch := Hazard((1, 1.3), (0, 0.3))]), Robot()
    obstacles, free, _ = robot.look(LOW, labels, depth, confidence=shown < 0)
    assert not len(obstacles) and len(free) > 1000 and not patch.is_crossed(LOW.origin, free).any()


@pytest.mark.parametrize("specks", [0, 200])
def test_blank_depth_makes_no_cloud(_starter, specks):
    labels, depth, _ = render(LOW, [])
    depth.flat[np.random.default_rng(0).permutation(depth.size)[specks:]] = 0
    with pytest.raises(NoReadings, match="no readings"):
        Robot().look(LOW, labels, depth)


def test_no_ray_crosses_a_large_hole_in_what_is_called_floor(_starter):
    pit = Hazard((1.6, 2.6), (-0.3, 0.3), has_depth=False)
    _, free, _ = Robot().see(LOW, pit)
    assert len(free) > 1000 and not pit.is_crossed(LOW.origin, free, -0.08).any()


def test_depth_that_is_blank_ahead_makes_no_cloud(_starter):
    labels, depth, _ = render(LOW, [])
    depth[:-20] = 0
    with pytest.raises(NoReadings, match="ground ahead"):
        Robot().look(LOW, labels, depth)


@pytest.mark.parametrize("level", [3, 128, 251])
def test_a_blank_image_has_no_confidence_and_makes_no_cloud(segmenter, level):
    from fuses_ros.settings import SensorSettings

    bgr = np.random.default_rng(0).integers(level - 3, level + 4, (240, 320, 3), np.uint8)
    result = segmenter(bgr, depth=render(LOW, [])[1], intrinsics=LOW.intrinsics)
    assert not result.confidence.any()
    with pytest.raises(NoReadings, match="image is blank"):
        cloud_of("obstacles", result, segmenter, SensorSettings(drivable_classes=("road",)))
