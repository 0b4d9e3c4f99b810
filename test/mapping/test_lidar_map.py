"""The map with a lidar, in the rendered garden."""

import dataclasses

import numpy as np
import pytest

from corpus import lidar, maps
from corpus.garden import LAWN, PATH, Box, Lidar, Ramp, pose_at
from fuses_ros.mapping.grid.mapper import Mapper

from ..gardens import RIG, cost_at

SPARSE, SCANNER = Lidar(columns=720), Lidar(0.2, 1, columns=360)
CRATE = Box(3.5, 0.3, 0.4, 0.4, 0.3, PATH)  # as the network has it


class Drive:
    def __init__(self, scanner=SPARSE, ramp=None, base_height=0.0, **settings):
        self.mapper = Mapper(dataclasses.replace(maps.GARDEN, **settings))
        self.scanner, self.ramp, self.seconds, self.lift = scanner, ramp, 0.0, np.eye(4)
        self.lift[2, 3] = base_height
        mount = np.linalg.inv(self.lift) @ scanner.mount
        self.robot = lidar.Robot(self.mapper, maps.GARDEN_CAMERA, mount)

    def step(self, base, boxes):
        self.seconds += 0.2
        base = self.ramp.carry(base) if self.ramp else base
        step = lidar.garden_step(self.seconds, base, self.scanner, boxes, self.ramp, RIG)[0]
        if self.lift[2, 3]:
            mount = step.poses.mount._replace(
                base="base_link", pose=np.linalg.inv(self.lift) @ RIG.mount
            )
            step = step._replace(poses=step.poses._replace(mount=mount, base=base @ self.lift))
        return step

    def go(self, places, boxes=(), yaw=0.0):
        """Along x. `boxes` may be a function of that."""
        for x in places:
            nod = np.sin(9 * self.seconds)
            fed = self.robot.add(
                self.step(pose_at(x, 0, yaw, nod), boxes(x) if callable(boxes) else boxes)
            )
            assert not fed.refusal and not fed.doubt
        whole = self.mapper.whole()
        return maps.Grid(whole.costs(), whole.window, whole.resolution)


def metres(first, last):
    return np.linspace(first, last, round(abs(last - first) / 0.15) + 1)


def is_marked(grid, box):
    return (grid.costs[box.distances(*grid.centres()) <= maps.NEAR_THING_M] == 100).any()


@pytest.mark.parametrize("scanner", [SPARSE, SCANNER], ids=["3D", "2D"])
def test_a_crate_that_is_called_path_is_lethal_and_hides_the_ground(scanner):
    drive = Drive(scanner)
    grid = drive.go(metres(0, 1), [CRATE])
    assert is_marked(grid, CRATE) and maps.garden_scores(grid, [CRATE])[:2] > (99, 0)
    assert cost_at(grid, 4.0, 0.37) == -1 and cost_at(grid, 3, 0.3) == cost_at(grid, 4, -0.4) == 0
    # It is too low for the 3D lidar from so near, and the camera sees only path.
    grid = drive.go([*metres(1.1, 2.9), *[2.9] * 8], [CRATE])
    assert is_marked(grid, CRATE) and maps.garden_scores(grid, [CRATE])[1] == 0


@pytest.mark.parametrize("degrees", [8, 20, -12])
def test_a_slope_is_no_wall_and_a_thing_on_it_is_in_its_place(degrees):
    rise = np.tan(np.radians(degrees))
    post = Box(5.5, -0.7, 0.15, 0.15, 1, bottom=2.4 * rise)
    grid = Drive(ramp=Ramp(3, 9, degrees)).go(metres(0, 4.5), [post])
    right, lethal, marked = maps.garden_scores(grid, [post])
    assert right > 96 and lethal < 0.1 and marked and cost_at(grid, 6.5, 0.3) == 0


def test_the_ground_past_a_drop_is_not_mapped_in_the_air():
    grid = Drive(ramp=Ramp(4, 0.05, -85)).go(metres(0, 1.5))
    assert cost_at(grid, 3.5, 0) == 0 and {cost_at(grid, x, 0) for x in (4.2, 4.6, 5.2)} == {-1}


def test_a_branch_is_an_obstacle_only_below_the_robots_height():
    tall, branch = Lidar(0.7, 32, 45, 720), Box(3, 0, 0.3, 3, 0.2, bottom=1.2)
    assert is_marked(Drive(tall).go(metres(0, 0.6), [branch]), branch)
    for settings, bottom in (({}, 2.15), ({"robot_height": 1.0}, 1.2)):
        grid = Drive(tall, **settings).go(metres(0, 2.5), [branch._replace(bottom=bottom)])
        assert grid.costs.max() == 60 and cost_at(grid, 3, 0) == 0


@pytest.mark.parametrize("scanner", [SPARSE, SCANNER], ids=["3D", "2D"])
@pytest.mark.parametrize(("behind", "radius"), [(0.5, 0.15), (0.8, 0.9)])
def test_the_robots_own_body_is_no_obstacle_but_a_companion_is(scanner, behind, radius):
    def around(x):
        parts = Box(x - 0.3, 0.2, 0.05, 0.05, 1), Box(x - behind, 0, 0.05, 0.4, 1)
        return [*parts, Box(x, -1.2, 0.3, 0.3, 1.7)]

    grid = Drive(scanner, robot_radius=radius).go([*metres(0, 3), *[3] * 10], around)
    assert is_marked(grid, around(3)[-1]) and not is_marked(grid, Box(1, 0, 6, 1, 1))


def test_a_lidar_on_a_mast_keeps_a_crate_whose_top_passes_for_ground():
    drive = Drive(Lidar(1.2, columns=720))
    drive.go(metres(-4, -2), [CRATE])
    assert all(is_marked(drive.go([x], [CRATE]), CRATE) for x in metres(-1.85, 2.5))


@pytest.mark.parametrize("scanner", [SPARSE, SCANNER], ids=["3D", "2D"])
@pytest.mark.parametrize("x", [-3, 3], ids=["behind", "ahead"])
def test_a_walking_person_is_marked_at_once_and_leaves_no_trail(scanner, x):
    drive = Drive(scanner)
    for y in np.arange(-1.5, 1.5, 0.28):
        person = Box(x, y, 0.3, 0.4, 1.7)
        assert is_marked(drive.go([0], [person]), person)
    assert drive.go([0] * 15).costs.max() == 60


def test_a_thin_post_stays_when_the_beams_miss_it_from_afar():
    post, drive = Box(1, 1.5, 0.05, 0.05, 1), Drive(Lidar(columns=360))
    assert is_marked(drive.go([*metres(0, 2), *np.arange(2.3, 16, 0.4)], [post]), post)


def test_a_flat_thing_that_only_the_camera_tells_stays_lethal():
    hose = Box(3, 0, 0.2, 0.6, 0.03)
    assert is_marked(Drive().go(metres(0, 1), [hose]), hose)


def test_tall_grass_can_be_named_and_a_thing_in_it_is_still_lethal():
    grass, rock = Box(3.5, 2, 3, 2, 0.4, LAWN), Box(3, 1.5, 0.3, 0.3, 0.7)
    assert is_marked(Drive().go(metres(0, 1), [grass]), grass)
    drive = Drive(passable_classes=("lawn",))
    grid = drive.go([*metres(0, 1)], [grass, rock], 25)
    assert is_marked(grid, rock) and cost_at(grid, 2.6, 1.05) == 60
    assert maps.garden_scores(grid, [rock])[1] < 0.3
    drive.go([1], [grass, Box(4, 2, 0.3, 2, 1.5, LAWN)], 25)  # one wrong frame
    drive.go([1] * 9, [grass, rock], 25)
    person = Box(2.6, 2.4, 0.3, 0.3, 1.0)  # out of the camera's view
    for yaw in range(10, -80, -15):
        drive.go([1], [grass, rock], yaw)
    grid = drive.go([1] * 2, [grass, rock, person], -80)
    assert is_marked(grid, person) and maps.garden_scores(grid, [rock, person])[1] < 0.5
    with pytest.raises(ValueError, match="thing is in passable_classes, so give it a cost"):
        Drive(passable_classes=("thing",)).go([0])


def test_the_lidar_finds_the_ground_below_a_base_link_that_is_above_it():
    grid = Drive(base_height=0.25).go(metres(0, 1), [CRATE])
    right, lethal, marked = maps.garden_scores(grid, [CRATE])
    assert right > 98 and lethal == 0 and marked


@pytest.mark.parametrize("left", [0, 1, 300])
def test_a_covered_lidar_clears_nothing_and_is_named(left):
    drive = Drive()
    drive.go([0] * 20, [CRATE])
    for cover in (np.nan, 0.05) * 6:
        step = drive.step(np.eye(4), [])
        step.sweep.points[left:] = cover
        assert "is the lidar covered?" in drive.robot.add(step).refusal
    assert is_marked(drive.go([]), CRATE)


def test_neither_an_empty_scan_nor_another_sector_clears_a_crate():
    for scanner in (SCANNER, SPARSE):
        drive = Drive(scanner)
        drive.go([0] * 3, [CRATE])
        for _ in range(20):
            step = drive.step(np.eye(4), [])
            step.sweep.points[step.sweep.points[:, 0] > 0] = np.nan
            drive.robot.add(step)
        assert is_marked(drive.go([]), CRATE)


def test_a_wrong_unit_and_a_wrong_transform_are_told():
    drive = Drive()
    step = drive.step(np.eye(4), [])
    step.sweep.points[:] *= (1, -1, -1)
    assert "check the transform" in drive.robot.add(step).doubt
    step = drive.step(np.eye(4), [])
    step.sweep.points[:] *= 1000
    assert "in metres?" in drive.robot.add(step).refusal


def test_dust_and_reflections_mark_next_to_nothing():
    drive, rng = Drive(), np.random.default_rng(0)
    for x in metres(0, 2):
        step = drive.step(pose_at(x, 0, 0), [])
        (below,) = np.nonzero(step.sweep.points[:, 2] < 0)
        step.sweep.points[rng.choice(below, 8)] *= rng.uniform(0.3, 2, (8, 1))
        drive.robot.add(step)
    assert np.count_nonzero(drive.go([]).costs == 100) <= 5  # of 112 such points


def test_the_live_map_forgets_what_is_far_behind():
    drive, sizes = Drive(SCANNER), []
    drive.mapper = Mapper(maps.GARDEN, 20)
    drive.robot = lidar.Robot(drive.mapper, maps.GARDEN_CAMERA, SCANNER.mount)
    for first in (0, 60):
        drive.go(np.arange(first, first + 60, 1.0), [Box(60, 2, 200, 0.1, 1)])
        sizes.append(np.ptp(drive.mapper.lidar.corners()[:, 0]))
    assert sizes[1] < 1.2 * sizes[0] < 75 / 0.05


@pytest.mark.parametrize("seed", range(6))
def test_whatever_stands_in_a_random_garden_is_marked_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    scanner = Lidar(rng.uniform(0.4, 1.0), int(rng.choice([16, 32])), rng.uniform(15, 25), 720)
    boxes = [
        Box(
            x,
            rng.choice([-1, 1]) * rng.uniform(0.9, 2),
            *rng.uniform(0.1, 0.6, 2),
            rng.uniform(0.25, 1.5),
            rng.integers(3),
        )
        for x in (3, 4.5, 6)
    ]
    grid = Drive(scanner).go(metres(0, 6), boxes)
    right, lethal, marked = maps.garden_scores(grid, boxes)
    assert right > 98.5 and lethal < 0.05 and marked == 3
