"""The saved project, and the choice of its frames."""

import json
import resource
import signal
from contextlib import closing

import cv2
import numpy as np
import pytest

from fuses_ros.media.sources import open_source
from fuses_ros.teaching.project import choice
from fuses_ros.teaching.project.edits import RemoveClass, SetClass, SetRecording, Stroke, Undo
from fuses_ros.teaching.project.folder import Project
from fuses_ros.teaching.project.intake import recording_edits, take_in

from ..media.recordings import write_bag, write_video
from .scenes import garden, write_folder

# Version 1, as docs/teaching.md states it. Every later release must open this text.
VERSION_1 = """\
{"format":"fuses teach","version":1}
{"edit":"recording","id":0,"paths":["/data/garden.mcap"],"topic":null,"rotate":0,"camera":{}}
{"edit":"frame","id":0,"recording":0,"position":17,"width":6,"height":2}
{"edit":"class","id":0,"name":"bed","color":"#ff8c1e","drivable":false}
{"edit":"class","id":1,"name":"lawn","color":"#46d23c","drivable":false}
{"edit":"class","id":2,"name":"path","color":"#c83cdc","drivable":false}
{"edit":"stroke","frame":0,"class_id":1,"radius":0.5,"points":[[0,0],[4,0]]}
{"edit":"stroke","frame":0,"class_id":0,"radius":0.5,"points":[[0,0]]}
{"edit":"stroke","frame":0,"class_id":2,"radius":0.5,"points":[[5,1]]}
{"edit":"stroke","frame":0,"class_id":null,"radius":0.5,"points":[[2,0]]}
{"edit":"remove_class","id":0}
{"edit":"remove_class","id":1}
{"edit":"undo"}
{"edit":"class","id":2,"name":"gravel \\u00e9","color":"#c83cdc","drivable":true}
{"edit":"model","backbone":"facebook/dinov2-small","size":"fast","float32":false}
"""
MARKS = [[0, 0, 255, 0, 0, 255], [255, 255, 255, 255, 255, 1]]


@pytest.fixture
def journal(tmp_path):
    (tmp_path / "teaching").mkdir()
    (path := tmp_path / "teaching/journal.jsonl").write_text(VERSION_1)
    return path


def reopened(folder):
    with closing(Project(folder)) as project:
        return project.state


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_and_goes_on(tmp_path, journal, encoding):
    journal.write_bytes(VERSION_1.replace("\n", "\r\n").rstrip().encode(encoding))
    with closing(Project(tmp_path)) as project:
        assert project.state.marks(0).tolist() == MARKS
        assert [(c.name, c.drivable) for c in project.state.classes] == [
            ("lawn", False),
            ("gravel é", True),
        ]
        assert project.state.model.size == "fast"
        project.edit(Undo())
    assert reopened(tmp_path).marks(0)[0].tolist() == [0, 1, 255, 1, 1, 255]


def test_a_crash_at_any_byte_loses_only_the_line_being_written(tmp_path, journal):
    for end in range(VERSION_1.index('{"edit":"stroke"'), len(VERSION_1), 7):
        journal.write_text(VERSION_1[:end] + "\0" * (end % 3))
        with closing(Project(tmp_path)) as project:
            whole = VERSION_1[:end].count("\n") - 1
            assert project.state.revision in (whole, whole + (VERSION_1[end] == "\n"))
            project.edit(SetClass(3, "new", "#000000"))
        assert reopened(tmp_path).classes == project.state.classes


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version":1', '"version":2', "line 1: its version is 2.*upgrade"),
        ('"position":17,', '"position":17', "line 3 is not JSON"),
        ('"class_id":2', '"class_id":9', "line 9: there is no class with the id 9"),
        ('"radius":0.5', '"radius":NaN', "line 7: `radius`"),
        ('"name":"path"', '"name":"Lawn"', "line 6: there is a class named lawn"),
        ('"width":6', '"width":600000', "line 3: `width`"),
    ],
)
def test_a_damaged_journal_is_named_and_left_alone(tmp_path, journal, old, new, words):
    journal.write_text(text := VERSION_1.replace(old, new))
    with pytest.raises(ValueError, match=words):
        Project(tmp_path)
    assert journal.read_text() == text


def test_an_edit_that_cannot_be_saved_changes_nothing(tmp_path, journal):
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    with closing(Project(tmp_path)) as project:
        with pytest.raises(ValueError, match="no frame"):
            project.edit(RemoveClass(1), Stroke(4, None, 1, ((0, 0),)))
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(VERSION_1) + 9, limits[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                project.edit(RemoveClass(1))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert project.state.marks(0).tolist() == MARKS and journal.read_text() == VERSION_1
        with pytest.raises(ValueError, match="open in another"):
            Project(tmp_path)


def test_the_chosen_frames_show_every_place_and_no_blank():
    random = np.random.default_rng(0)
    places = [cv2.resize(random.integers(0, 256, (3, 4, 3), np.uint8), (64, 48)) for _ in range(4)]
    shown = [0] * 60 + [1] * 2 + [2] * 30 + [3]
    frames = [cv2.add(places[n], random.integers(0, 9, (48, 64, 3), np.uint8)) for n in shown]
    signatures = list(map(choice.signature, [*frames, 0 * frames[0]]))
    assert [shown[n] for n in choice.most_different(signatures, 4)] == [0, 1, 2, 3]
    later = choice.most_different(signatures, 2, known=[signatures[0], signatures[70]])
    assert [shown[n] for n in later] == [1, 3]
    assert choice.most_different([signatures[0]] * 5, 3) == [0]


@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1", "cut", "video", "folder"])
def test_any_frame_of_any_source_is_found(tmp_path, kind):
    images = [np.full((32, 48, 3), 2 * n, np.uint8) for n in range(120)]
    if kind == "video":
        path = write_video(tmp_path / "drive.mp4", images)
    elif kind == "folder":
        path = write_folder(tmp_path, [(image, image) for image in images])
    elif kind == "cut":
        path = next(write_bag(tmp_path / "drive", images).glob("*.mcap"))
        path.write_bytes(path.read_bytes()[:-30])
    else:
        path = write_bag(tmp_path / ("drive.bag" if kind == "ros1" else "drive"), images, kind)
    source = open_source(str(path))
    expected = [frame.bgr for frame in source]
    for positions in [50], [0, 1, 40, 119], [118], [3, 90, 91], []:
        found = dict(source.images_at(positions))
        assert list(found) == positions
        assert all(np.array_equal(found[n], expected[n]) for n in positions)


def test_a_second_recording_adds_frames_and_the_same_one_does_not(tmp_path):
    images = [garden(seed, (1600, 90))[0] for seed in range(40)]
    first, second = (write_bag(tmp_path / str(n), images[n : n + 20]) for n in (0, 20))
    told = []
    with closing(Project(tmp_path / "out")) as project:

        def frames_after(inputs, **given):
            take_in(project, recording_edits(project.state, inputs, given), told.append)
            return [frame.recording for frame in project.state.frames]

        assert frames_after([first]) == frames_after([first], rotate=180) == [0] * 12
        assert frames_after([first, second]) == frames_after([]) == [0] * 12 + [1] * 6
        assert project.state.recordings[1] == SetRecording(1, (str(second),), rotate=180)
        assert told == [f"added 6 frames of 20 to {tmp_path / 'out'}"]
        original = images[20 + project.state.frames[-1].position]
        smaller = cv2.resize(original, (1280, 72), interpolation=cv2.INTER_AREA)
        assert np.array_equal(project.image(17), smaller)
    lines = (tmp_path / "out/teaching/journal.jsonl").read_text().splitlines()
    assert [json.loads(line).get("edit") for line in lines].count("frame") == 18
