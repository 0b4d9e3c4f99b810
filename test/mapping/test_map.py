"""The semantic map, against a ray-traced garden."""

import dataclasses
import itertools

import numpy as np
import pytest

from corpus import garden, maps
from corpus.garden import LAWN, PATH, THING, Box, Rig, pose_at
from fuses_ros.geometry.mount import OPTICAL_IN_BODY, level_mount, upright_turn
from fuses_ros.geometry.transforms import Moment
from fuses_ros.intrinsics import Intrinsics
from fuses_ros.mapping.grid.camera import LabelledView, MapCamera
from fuses_ros.mapping.grid.mapper import Mapper, WildPose
from fuses_ros.mapping.grid.odometry import Poses
from fuses_ros.media.synthetic import SyntheticDrive
from fuses_ros.settings import MapSettings, SensorSettings
from fuses_ros.vision.render.palettes import preset
from fuses_ros.vision.rotation import as_mounted

RIG, START = Rig(size=(240, 180)), pose_at(0, 0, 0)
BIN, PERSON = Box(2.2, 0.3, 0.4, 0.4, 0.9), Box(2.6, -0.3, 0.25, 0.4, 1.7)
with_and_without_depth = pytest.mark.parametrize("with_depth", [False, True])


class Garden:
    """A map that is shown frames at 10 Hz."""

    def __init__(self, with_depth=False, rig=RIG, live_size=0, **settings):
        self.mapper = Mapper(dataclasses.replace(maps.GARDEN, **settings), live_size)
        self.rig, self.with_depth, self.seconds = rig, with_depth, 0.0

    def show(self, *boxes, base=START, frames=3, change=lambda labels: labels):
        labels, depth = garden.view(self.rig, base, boxes)
        for _ in range(frames):
            self.seconds += 0.1
            frame = change(labels), self.rig, self.seconds, base, depth if self.with_depth else None
            update = self.mapper.update(maps.GARDEN_CAMERA, *maps.frame_of(*frame))
        return update

    @property
    def grid(self):
        whole = self.mapper.whole()
        return maps.Grid(whole.costs(), whole.window, whole.resolution)

    def cost(self, x, y):
        column, row = np.floor(np.divide((x, y), 0.05)).astype(int).tolist()
        return self.grid.on(self.grid.window._make((column, row, 1, 1))).item()

    def lethal(self):
        return np.column_stack([part[self.grid.costs == 100] for part in self.grid.centres()]).T


@pytest.fixture(autouse=True)
def _kernels(_starter):
    """They are loaded once."""


@with_and_without_depth
def test_a_drive_with_turns_nodding_and_wrong_frames(with_depth):
    world = Garden()
    for frame in maps.garden_frames(4, RIG, with_depth=with_depth):
        solution = world.mapper.update(maps.GARDEN_CAMERA, *frame).solution
        assert solution.lower_bound <= solution.energy
    right, lethal, found = maps.garden_scores(world.grid, garden.things(4))
    assert right > 98 and lethal < 0.7 and found == len(garden.things(4))
    assert world.cost(2, 0) == 0 and world.cost(-3, 0) == -1 and not world.mapper.doubts()


@pytest.mark.parametrize(("error", "with_depth"), [(2, False), (-2, False), (2, True)])
def test_a_wrong_pitch_is_found_and_can_be_corrected(error, with_depth):
    frames = list(itertools.islice(maps.garden_frames(5, RIG, error, with_depth), 110))
    for correction in (0, error):
        camera = maps.GARDEN_CAMERA._replace(sensor=SensorSettings(pitch_correction=correction))
        mapper = Mapper(maps.GARDEN)
        for frame in frames:
            mapper.update(camera, *frame)
        assert mapper.pitch_errors()["camera"] == pytest.approx(error - correction, abs=0.5)
        assert any("pitch_correction" in doubt for doubt in mapper.doubts()) == (not correction)


@pytest.mark.parametrize("costly", [("sidewalk=60",), ()])
def test_a_car_that_drives_ahead_is_not_taken_for_a_wrong_pitch(costly):
    drive, classes = SyntheticDrive(size=(320, 240)), tuple(preset("camvid"))
    mount, frames = level_mount(drive.camera_height), []
    for seconds in np.arange(0, 5, 0.25):
        labels, when = drive.render(seconds)[1], Moment(round((100 + seconds) * 1e9))
        view = LabelledView(labels, np.full_like(labels, 230), drive.intrinsics, when)
        frames.append((view, Poses(mount, drive.pose(seconds), "odom")))
    for error in (0, 2, -2):
        sensor = SensorSettings(pitch_correction=-error)
        camera = MapCamera("camera", classes, ((0, 0, 0),) * len(classes))._replace(sensor=sensor)
        mapper = Mapper(MapSettings(drivable_classes=("road",), ground_costs=costly))
        for frame in frames:
            mapper.update(camera, *frame)
        assert mapper.pitch_errors()["camera"] == pytest.approx(error, abs=0.5)


@with_and_without_depth
def test_a_thing_is_lethal_at_its_foot_and_what_it_hides_is_unknown(with_depth):
    world = Garden(with_depth)
    world.show(BIN)
    assert world.cost(2.03, 0.3) == 100 and BIN.distances(*world.lethal()).max() < 0.1
    assert [world.cost(*place) for place in [(1.8, 0.3), (3, 0.4), (2, -1)]] == [0, -1, 60]


@with_and_without_depth
@pytest.mark.parametrize("wrong", [PATH, LAWN, THING, "mirrored", "shifted"])
def test_one_wrong_frame_changes_no_settled_cell(with_depth, wrong):
    changes = {"mirrored": lambda a: a[:, ::-1].copy(), "shifted": lambda a: np.roll(a, 25, 0)}
    world = Garden(with_depth)
    world.show(BIN, frames=7)
    before = world.grid
    world.show(BIN, frames=1, change=changes.get(wrong, lambda a: np.full_like(a, wrong)))
    np.testing.assert_array_equal(world.grid.on(before.window), before.costs)


@with_and_without_depth
@pytest.mark.parametrize("x", [0.45, 1.2, 4.0], ids=["below the view", "near", "far"])
def test_a_person_is_marked_and_then_cleared(with_depth, x):
    world, person = Garden(with_depth), PERSON._replace(x=x + 0.125, y=0)
    for step in (3.0, 2.5, 2.0, 1.5, 1.0, 0.5, 0.0):  # the ground was seen from near by
        world.show(base=pose_at(step, 0, 0), frames=2)
    world.show(person, frames=2)
    assert person.distances(*world.lethal()).min() < 0.2
    world.show(base=pose_at(-0.4, 0, 0), frames=6)
    assert not world.lethal().size


@with_and_without_depth
@pytest.mark.parametrize("way", [(-0.12, 0), (-0.28, 0), (0.08, 0), (0, 0.2)])
def test_a_person_who_walks_is_marked(way, with_depth):
    world = Garden(with_depth)
    world.show(frames=8)
    for step in range(7):
        person = PERSON._replace(x=PERSON.x + step * way[0], y=PERSON.y + step * way[1])
        world.show(person, frames=1)
        assert step < 2 or person.distances(*world.lethal()).min() < 0.15


def test_what_has_left_the_view_stays_and_is_not_smeared_on_the_way():
    world, post = Garden(), Box(2, 0.25, 0.06, 0.06, 1.0)
    for x in np.arange(0, 2.6, 0.05):
        world.show(post, base=pose_at(x, 0, 0), frames=1)
    distances = post.distances(*world.lethal())
    assert distances.min() < 0.05 and distances.max() < 0.25


def test_costs_of_unknown_and_forbidden_ground_spare_the_robots_own_place():
    world = Garden(unknown_cost=100, ground_costs=("lawn=100",))
    world.show()
    assert world.cost(0, 0) < 99 and world.cost(0.4, 0) == world.cost(2, -1) == 100
    world.show(base=pose_at(0.4, -0.3, 0))
    world.show(base=pose_at(0.9, -0.6, 0))
    world.show(base=pose_at(1.5, -1, 0))
    assert world.cost(1.5, -1) < 99 and world.cost(2, -1) == 100


def test_with_depth_a_crate_that_is_called_path_is_lethal():
    world, crate = Garden(with_depth=True), Box(2, 0, 0.4, 0.4, 0.2, label=PATH)
    world.show(crate)
    assert world.cost(1.83, 0) == 100 and crate.distances(*world.lethal()).max() < 0.15


@with_and_without_depth
@pytest.mark.parametrize(
    "lens",
    [
        Intrinsics(170, 170, 121, 88, (-0.2, 0.04, 0, 0)),
        Intrinsics(120, 120, 120, 90, (0.02, 0, 0, 0), "equidistant"),
    ],
)
def test_any_lens(lens, with_depth):
    world = Garden(with_depth, RIG._replace(lens=lens))
    world.show(BIN)
    right, _, found = maps.garden_scores(world.grid, [BIN])
    assert right > 98 and found and (world.grid.costs >= 0).sum() > 3000


@with_and_without_depth
@pytest.mark.parametrize(("rotate", "body_axes"), [(90, False), (180, False), (0, True)])
def test_a_turned_camera_and_a_frame_that_is_not_optical(rotate, body_axes, with_depth):
    upright, mapper = Garden(with_depth), Mapper(maps.GARDEN)
    upright.show(BIN)
    labels, depth = (as_mounted(image, rotate) for image in garden.view(RIG, START, [BIN]))
    lens = Intrinsics(*RIG.intrinsics[:2], labels.shape[1] / 2 - 0.5, labels.shape[0] / 2 - 0.5)
    for step in range(3):
        view, poses = maps.frame_of(labels, RIG, step / 10, START, depth if with_depth else None)
        axes = poses.mount.pose[:3, :3]
        axes[:] = axes @ (OPTICAL_IN_BODY.T if body_axes else upright_turn(rotate))
        mapper.update(
            maps.GARDEN_CAMERA._replace(rotate=rotate), view._replace(intrinsics=lens), poses
        )
    found = maps.Grid(mapper.whole().costs(), mapper.whole().window, 0.05)
    assert np.mean(found.on(upright.grid.window) == upright.grid.costs) > 0.995


def test_masked_and_unsure_pixels_show_nothing():
    mapper, (labels, _) = Mapper(maps.GARDEN), garden.view(RIG, START)
    labels[:, :80] = 255
    for step in range(3):
        view, poses = maps.frame_of(labels, RIG, step / 10, START)
        view.confidence[:, 160:] = 0
        mapper.update(maps.GARDEN_CAMERA, view, poses)
    grid = maps.Grid(mapper.whole().costs(), mapper.whole().window, 0.05)
    x, y = (part[grid.costs >= 0] for part in grid.centres())
    assert len(x) > 1000 and np.abs(y / x).max() < 0.3 and grid.costs.max() == 60


@pytest.mark.parametrize(("label", "confidence"), [(PATH, 0), (garden.SKY, 255), (255, 0)])
def test_labels_that_show_nothing_are_refused(label, confidence):
    view, poses = maps.frame_of(np.full((180, 240), label, np.uint8), RIG, 0, START)
    view.confidence[:] = confidence
    with pytest.raises(ValueError, match="show nothing"):
        Mapper(maps.GARDEN).update(maps.GARDEN_CAMERA, view, poses)


def test_with_depth_a_person_whom_the_network_has_not_seen_is_marked():
    world, (labels, depth) = Garden(), garden.view(RIG, START, [PERSON])
    for step in range(2):
        view, poses = maps.frame_of(0 * labels, RIG, step / 10, START, depth)
        view.confidence[labels == THING] = 0
        world.mapper.update(maps.GARDEN_CAMERA, view, poses)
    assert PERSON.distances(*world.lethal()).min() < 0.05


def test_two_cameras_with_other_models_share_one_map():
    mapper, order = Mapper(maps.GARDEN), np.uint8([2, 0, 1, 3])
    rear = maps.GARDEN_CAMERA._replace(name="rear", classes=("lawn", "bin", "path", "sky"))
    base, turn = pose_at(4, 0, 0), pose_at(0, 0, 180)
    for step in range(3):
        mapper.update(
            maps.GARDEN_CAMERA, *maps.frame_of(garden.view(RIG, base)[0], RIG, step, base)
        )
        view, poses = maps.frame_of(order[garden.view(RIG, base @ turn, [BIN])[0]], RIG, step, base)
        poses.mount.pose[:] = turn @ poses.mount.pose
        mapper.update(rear, view, poses)
    whole = mapper.whole()
    grid = maps.Grid(whole.costs(), whole.window, 0.05)
    assert maps.garden_scores(grid, [BIN]) > (98, 0, 1) and np.ptp(grid.centres()[0]) > 10
    assert {whole.classes[n] for n in whole.labels()[grid.costs == 100]} == {"bin"}


def test_a_wild_pose_is_left_out_and_a_jump_clears_the_map():
    world = Garden()
    world.show(BIN)
    before = world.grid
    for x in (1.5, 3, 1.5):  # one wild transform, as it is interpolated
        with pytest.raises(WildPose):
            world.show(base=pose_at(x, 0, 0), frames=1)
    assert not world.show(BIN, frames=1).restart and world.grid.window == before.window
    world.seconds -= 0.101
    assert world.show(frames=1) is None  # a stamp that is just out of order
    for _ in range(4):
        with pytest.raises(WildPose):
            world.show(base=pose_at(0, 0, 90), frames=1)
    assert "odometry" in world.show(base=pose_at(0, 0, 90), frames=1).restart
    world.show(BIN, base=pose_at(0, 0, 90))
    assert not world.lethal().size and world.cost(0, 2) == 60
    world.seconds = -1
    assert "backwards" in world.show(frames=1).restart and world.cost(0, 2) == -1


def test_the_live_map_keeps_only_what_is_around_the_robot():
    world, sizes = Garden(live_size=12), []
    for x in range(-90, 0):
        world.show(base=pose_at(x, 0, 0), frames=2 if x > -90 else 1)
        world.seconds += 0.4
        sizes.append(world.grid.costs.size)
    assert max(sizes[20:]) <= 1.2 * max(sizes[:20]) and world.mapper.snapshot().states.shape == (
        240,
        240,
    )
    with pytest.raises(ValueError, match="past the limit"):
        Garden(live_size=2000)


def test_the_solver_reaches_the_optimum_of_the_cells_that_are_in_doubt():
    world, rng = Garden(), np.random.default_rng(0)

    def speckled(labels):
        return np.where(rng.random(labels.shape) < 0.2, 1 - labels.clip(0, 1), labels).astype("u1")

    update = world.show(frames=5, change=speckled)
    assert update.problem.num_nodes > 1000 and update.solution.optimal
    assert update.solution.energy == pytest.approx(update.problem.energy(update.solution.labels))
    assert update.solution.energy < update.problem.energy(update.problem.unary.argmin(1))
    assert maps.garden_scores(world.grid, [BIN])[0] > 95


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"drivable_classes": (), "ground_costs": ()}, "set drivable_classes"),
        ({"ground_costs": ("lwan=60",)}, "did you mean 'lawn'"),
        ({"ground_costs": ("lawn=160",)}, "from 0 to 100"),
        ({"base_height": -0.5}, "0.00 m above base_footprint"),
        ({"max_range": 0.2}, "sees no ground"),
        ({"max_range": 200, "resolution": 0.01}, "past the limit"),
    ],
)
def test_what_cannot_be_mapped_names_its_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Garden(**settings).show()


@pytest.mark.parametrize("turn", [0, 33])
def test_on_a_coarser_grid_no_post_is_lost(turn):
    world, post = Garden(), Box(2, 0.25, 0.06, 0.06, 1.0)
    world.show(post)
    to_cells = pose_at(8, 7, turn)[:2, [0, 1, 3]] / 0.25
    costs = world.mapper.whole().costs_on((60, 70), to_cells)
    places = (to_cells @ [(2, 1.2, 3, -2), (0.25, -0.3, -1.5, 0), (1, 1, 1, 1)]).astype(int)
    assert costs[places[1], places[0]].tolist() == [100, 0, 60, -1]
