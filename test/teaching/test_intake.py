"""What a start brings into a project: recordings, and the robot's settings."""

import json
import shutil
from contextlib import closing

import cv2
import numpy as np
import pytest

from fuses_ros.settings.files import parameter_file
from fuses_ros.teaching.project.classes import new_classes
from fuses_ros.teaching.project.edits import RemoveRecording, SetClass, SetCost, Undo
from fuses_ros.teaching.project.folder import Project
from fuses_ros.teaching.start import Given, start_from_recordings

from ..conftest import ROOT
from ..media.recordings import write_bag, write_video
from .scenes import NAMES, garden


@pytest.fixture
def start(tmp_path):
    """Gives the state after a start and then the edits, and keeps what was told in `told`."""

    def run(*inputs, params=None, topic=None, edits=(), **settings):
        run.told, given = [], Given(params, settings, {})
        with closing(Project(tmp_path / "out")) as project:
            with project.one_step():
                classes = new_classes(NAMES, None, "")
                start_from_recordings(project, inputs, topic, classes, given, run.told.append)
            for edit in edits:
                project.edit(edit)
            run.told = "\n".join(run.told)
            return project.state

    return run


def gardens(first, size=(96, 72)):
    return [garden(seed, size)[0] for seed in range(first, first + 20)]


def sources(state):
    return [frame.recording for frame in state.frames.values()]


def test_a_second_recording_adds_frames_and_the_same_one_does_not(tmp_path, start):
    first, second = (write_bag(tmp_path / str(n), gardens(n, (1600, 90))) for n in (0, 20))
    assert sources(start(first)) == sources(start(first, rotate=180)) == [0] * 12
    assert sources(start(first, second)) == [0] * 12 + [1] * 6
    assert start.told == "added 6 frames of 20"
    state = start()
    assert state.recordings[1].rotate == 180 and not start.told
    original = gardens(20, (1600, 90))[state.frames[17].position]
    smaller = cv2.resize(original, (1280, 72), interpolation=cv2.INTER_AREA)
    assert np.array_equal(cv2.imread(str(tmp_path / "out/teaching/images/017.png")), smaller)
    assert sources(start(edits=[Undo()])) == [0] * 12
    assert sources(start(second, edits=[RemoveRecording(0)])) == [2] * 6
    assert sources(start(first, second)) == [2] * 6 and "0 was removed" in start.told
    assert sources(start(first)) == [2] * 6 + [3] * 6


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["drive", "drive.mp4"])
def test_a_recording_is_known_by_its_content(tmp_path, start, name, version):
    write = write_video if "." in name else write_bag
    old, new = write(tmp_path / name, gardens(0)), tmp_path / f"moved {name}"
    state = start(old)
    if version == 1:
        lines = [{"format": "fuses teach", "version": 1}]
        lines += [{"edit": "recording", "id": 0, "paths": [str(old)]}]
        lines += [{"edit": "frame", **vars(frame)} for frame in state.frames.values()]
        (tmp_path / "out/teaching/journal.jsonl").write_text("\n".join(map(json.dumps, lines)))
    shutil.move(old, new)
    assert sources(start(write(old, gardens(20)))) == [0] * 12 + [1] * 6
    state = start(new)
    assert len(state.frames) == 18 and state.recordings[0].paths == (str(new),)
    assert "is linked again" in start.told


def test_a_start_that_fails_leaves_nothing(tmp_path, start, fuses, tiny_backbone):
    pytest.importorskip("flask")
    start(write_bag(tmp_path / "first", gardens(0)))
    write_bag(tmp_path / "second", gardens(20))
    files = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    for more in ["--topic", "/mistyped"], ["second", "--rotate", 90, "--backbone", "none"]:
        fuses("teach", "-o", "out", "--backbone", tiny_backbone, *more, status=1)
        assert files == {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}


def test_only_the_robots_own_camera_turns_the_robot(tmp_path, start):
    robot, phone = (write_bag(tmp_path / str(n), gardens(n)) for n in (0, 20))

    def turns(state):
        return state.rotate, *(entry.rotate for entry in state.recordings.values())

    assert turns(start(robot, rotate=180)) == (180, 180)
    assert turns(start(phone, rotate=0)) == (180, 180, 0)
    assert turns(start(robot, params=ROOT / "config/fuses.yaml")) == (180, 180, 0)
    assert "rotate stays 180, though fuses.yaml has 0" in start.told
    assert turns(start(rotate=-90)) == (270, 270, 0)
    assert "rotate is now -90, from the command. It was 180" in start.told
    assert start().settings["deadline_ms"] == 33


def test_only_a_files_changes_count(tmp_path, start):
    file, own = tmp_path / "robot.yaml", tmp_path / "out/params.yaml"
    robot = {"drivable_classes": ["Path"], "obstacle_classes": ["1"], "use_sim_time": True}
    file.write_text(parameter_file(robot | {"smoothing": 5}))
    renames = SetClass(2, "gravel", "#000000"), SetClass(1, "grass", "#000001"), SetCost(0, 100)
    start(write_bag(tmp_path / "bag", gardens(0)), params=file, edits=renames)
    assert "does not take these from robot.yaml: use_sim_time" in start.told
    kept = {
        "drivable_classes": ("gravel",),
        "obstacle_classes": ("grass", "sky"),
        "ground_costs": ("sky=100",),
    }
    assert start(params=file).settings == kept | {"smoothing": 5}
    assert 'drivable_classes stays ["gravel"]' in start.told
    file.write_text(parameter_file(robot | {"smoothing": 2}))
    assert start(params=file).settings == kept | {"smoothing": 2}
    own.write_text(parameter_file({"context": 1, "temporal": False}))
    assert start().settings == kept | {"smoothing": 2, "context": 1, "temporal": False}
    own.write_text(parameter_file({"context": 1, "drivable_classes": ["grass"]}))
    state = start()
    assert "temporal" not in state.settings and "temporal is now true" in start.told
    assert state.class_lists.costs() == {"grass": 0, "sky": 100}
    assert state.settings["obstacle_classes"] == ("sky",)
