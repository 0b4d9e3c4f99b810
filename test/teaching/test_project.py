"""The saved project, and the choice of its frames."""

import resource
import signal
from contextlib import closing, suppress

import cv2
import numpy as np
import pytest

from fuses_ros.media.sources import open_source
from fuses_ros.teaching.project import choice
from fuses_ros.teaching.project.classes import new_classes
from fuses_ros.teaching.project.edits import (
    AddFrame,
    Redo,
    RemoveClass,
    RemoveFrame,
    SetClass,
    SetCost,
    SetSettings,
    Stroke,
    Undo,
)
from fuses_ros.teaching.project.folder import Project
from fuses_ros.teaching.project.state import State
from fuses_ros.teaching.project.strokes import painted

from ..media.recordings import write_bag, write_video
from .scenes import write_folder

# Version 1, as 0.3.0 documented it. Every later release must open this text.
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
        return project.history


def marks(history):
    return painted(history.state, 0, history.strokes()[0]).image.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_and_goes_on(tmp_path, journal, encoding):
    journal.write_bytes(VERSION_1.replace("\n", "\r\n").rstrip().encode(encoding))
    with closing(Project(tmp_path)) as project:
        assert marks(project.history) == MARKS and project.state.model.size == "fast"
        assert [entry.name for entry in project.state.classes.values()] == ["lawn", "gravel é"]
        assert project.state.settings == {"drivable_classes": ("gravel é",)}
        project.edit(*[Undo()] * 5)
    assert marks(reopened(tmp_path))[0] == [0, 1, 255, 1, 1, 255]
    assert journal.with_suffix(".version1.jsonl").read_text() == VERSION_1


def upgraded(journal):
    with closing(Project(journal.parents[1])) as project:
        project.edit()
    return journal.read_text()


def test_a_crash_at_any_byte_loses_only_the_line_being_written(tmp_path, journal):
    text = upgraded(journal)
    for end in range(text.index('{"edit":"stroke"'), len(text), 7):
        journal.write_text(text[:end] + "\0" * (end % 3))
        with closing(Project(tmp_path)) as project:
            whole = text[:end].count("\n") - 1
            assert project.history.revision in (whole, whole + (text[end] == "\n"))
            project.edit(SetClass(3, "new", "#000000"))
        assert reopened(tmp_path).state == project.state


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version":1', '"version":3', "line 1: its version is 3.*upgrade"),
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
    text = upgraded(journal)
    with closing(Project(tmp_path)) as project:
        with pytest.raises(ValueError, match="no frame"):
            project.edit(RemoveClass(1), Stroke(4, None, 1, ((0, 0),)))
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(text) + 9, limits[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                project.edit(RemoveClass(1))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            signal.signal(signal.SIGXFSZ, handler)
        assert marks(project.history) == MARKS and journal.read_text() == text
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


def random_edit(random, history):
    state, kind = history.state, random.integers(7)
    frame, entry = (int(random.choice([*ids, 99])) for ids in (state.frames, state.classes))
    return [
        Stroke(frame, entry, 0.5, ((int(random.integers(6)), 0),)),
        Stroke(frame, None, 1.5, ((int(random.integers(6)), 0),)),
        SetClass(min(entry, history.next_id(SetClass)), f"class {random.integers(5)}", "#000000"),
        SetCost(entry, [None, 0, 60, 100][random.integers(4)]),
        RemoveClass(entry),
        SetSettings({"smoothing": float(random.integers(9))}),
        RemoveFrame(frame) if random.random() < 0.1 else Undo(),
    ][kind]


@pytest.mark.parametrize("seed", range(5))
def test_undo_and_redo_walk_through_exactly_what_was_seen(tmp_path, journal, seed):
    def seen(history):
        return history.state, history.strokes()

    random = np.random.default_rng(seed)
    with closing(Project(tmp_path)) as project:
        past = [seen(project.history)]
        for _ in range(80):
            edit = random_edit(random, project.history)
            with suppress(ValueError):
                if edit != Undo() or len(past) > 1:
                    project.edit(edit)
                    past = past[:-1] if edit == Undo() else [*past, seen(project.history)]
            assert seen(project.history) == past[-1]
        assert len(past) > 10
        project.edit(*[Undo()] * (len(past) - 1))
    with closing(Project(tmp_path)) as project:
        for expected in past[:-1]:
            assert seen(project.history) == expected
            project.edit(Redo())
        assert seen(project.history) == past[-1]


@pytest.mark.parametrize("seed", range(5))
def test_a_stroke_marks_the_pixels_within_its_radius(seed):
    random, state = np.random.default_rng(seed), State(frames={0: AddFrame(0, 0, 0, 40, 30)})
    state = state.after(SetClass(0, "bed", "#000000"))
    for _ in range(40):
        (x, y), length, radius = (
            random.integers(-20, 60, 2),
            random.integers(20),
            12 * random.random(),
        )
        image, count = painted(state, 0, [Stroke(0, 0, radius, ((x, y), (x + length, y)))])
        rows, columns = np.indices(image.shape)
        near = np.hypot(rows - y, columns - columns.clip(x, x + length)) <= radius
        assert np.array_equal(image == 0, near) and count == near.any()


def test_classes_get_their_usual_colours_and_never_one_twice():
    names = ["Road", "tall grass", "lawn", "pedestrians", *map(str, range(250))]
    colors = [entry.color for entry in new_classes(names, None, "")]
    assert len(set(colors)) == 254 and (colors[0], colors[3]) == ("#804080", "#dc143c")
    assert all(max(rgb := bytes.fromhex(color[1:])) == rgb[1] for color in colors[1:3])
