"""`fuses map`, on bags of the rendered garden."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from corpus import maps
from corpus.garden import Box, pose_at
from fuses_ros.settings.files import parameter_file

from ..gardens import SETTINGS, cost_at, garden_model, garden_records, read_map
from ..media.depths import write_messages

BIN = Box(3, 0.5, 0.4, 0.4, 0.9)
POSES = [pose_at(0.15 * step, 0, 2 * step) for step in range(8)]


@pytest.fixture
def fuses_map(fuses):
    model = garden_model(Path())
    Path("p.yaml").write_text(parameter_file(SETTINGS))

    def run(records, *options, status=0):
        bag = write_messages(Path("rec"), records) if records else "rec"
        return fuses(
            "map", bag, "-o", "out", "--model", model, "--params", "p.yaml", *options, status=status
        )

    return run


@pytest.mark.parametrize("with_depth", [False, True])
def test_a_bag_becomes_a_map(fuses_map, with_depth):
    done = fuses_map(garden_records(POSES, [BIN], with_depth))
    assert "mapped 8 frames" in done.out and not done.err
    grid, about = read_map(Path("out")), json.loads(Path("out/fuses.json").read_text())
    right, lethal, found = maps.garden_scores(grid, [BIN])
    assert right > 96 and lethal < 1 and found and about["costs"] == [0, 60, 100]
    classes = cv2.imread("out/classes.png", cv2.IMREAD_UNCHANGED)[::-1]
    np.testing.assert_array_equal(np.array([0, 60, 100, *[-1] * 253])[classes], grid.costs)
    overview = cv2.imread("out/overview.png")
    assert all((overview == color[::-1]).all(2).any() for color in about["colors"])
    assert "--force" in fuses_map(None, status=1).err
    fuses_map(None, "--force", "--no-depth", "--ground-costs", "lawn=30", "--unknown-cost", 7)
    assert set(read_map(Path("out")).costs.ravel()) == {0, 7, 30, 100}


@pytest.mark.parametrize(
    ("topic", "cause"),
    [
        ("/tf", "no transform connects 'base_link' and 'odom'"),
        ("/tf_static", "no transform leads from 'optical'"),
        ("/cam/camera_info", "camera_calibration"),
    ],
)
def test_what_a_bag_lacks_is_named(fuses_map, topic, cause):
    records = [record for record in garden_records(POSES[:3]) if record[0] != topic]
    assert cause in fuses_map(records, status=1).err and not Path("out").exists()


def test_one_wild_pose_is_refused_before_any_frame_is_labelled(fuses_map):
    records = garden_records(
        POSES, odometry=lambda n, base: pose_at(4e6, 5e6, 0) if n == 5 else base
    )
    told = fuses_map(records, status=1).err
    assert "past the limit" in told and "0.5 s into the bag" in told and not Path("out").exists()


def test_the_map_from_before_a_jump_is_kept_apart(fuses_map):
    shift = pose_at(0, 30, 0)
    poses = POSES + POSES[-1:] * 4
    records = garden_records(poses, [BIN], odometry=lambda n, base: shift @ base if n > 3 else base)
    assert "the odometry jumped before frame 000008" in fuses_map(records).err
    fuses_map(None, "--force")
    assert not Path("out/part_1/part_1").exists()
    before, after = read_map(Path("out/part_1")), read_map(Path("out"))
    assert [cost_at(grid, 2, y) for grid in (before, after) for y in (0, 30)] == [0, -1, -1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "drivable_classes: path\nground_costs: lawn=60\n",
        "/**:\n  ros__parameters:\n    drivable_classes: [path]\n    ground_costs: {Lawn: 60.0}\n",
        "fuses: {ros__parameters: {drivable_classes: [path], smoothing: 1}}\n"
        "fuses_map: {ros__parameters: {ground_costs: [lawn = 60], map_size: 9}}\n",
    ],
)
def test_the_costs_as_people_write_them(fuses_map, text):
    Path("p.yaml").write_text(text)
    fuses_map(garden_records(POSES[:2]))
    assert {0, 60} <= set(read_map(Path("out")).costs.ravel())
