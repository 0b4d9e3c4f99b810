"""The page's server, as a real process."""

import signal
import socket
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.settings.files import parameter_file, read_parameter_file, read_sensor_settings

from ..media.recordings import write_bag
from .scenes import garden, values


def test_only_its_own_page_is_answered(teach, tiny_backbone, tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), garden(0)[0])
    teacher = teach("a.png", "-o", "out", "--backbone", tiny_backbone)
    address, edit = urlsplit(teacher.url), {"edit": "class", "name": "x"}
    with socket.socket() as other:  # free, so the server has not taken every address
        other.bind(("127.0.0.2", address.port))
    for path in "/", "/project", f"/{'0' * 32}/project", "/%C3%A9/project":
        assert b"whole address" in teacher.ask(path, status=403)
    for header in (
        {"Host": f"example.com:{address.port}"},
        {"Host": "localhost.example.com"},
        {"Origin": "http://example.com"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ):
        teacher.ask("edits", edit, 403, **header)
        teacher.ask("frames/0/image", None, 403, **header)
    teacher.ask("page/..%2Fserver.py", status=404)
    teacher.ask("frames/1/overlay", status=404)
    teacher.ask("recordings/0/1/image", status=400)
    teacher.ask("edits", b"", 413, Content_Length=str(2**21))
    for bad in (
        b"{",
        b"[" * 5000,
        [],
        {"edit": "class", "name": "\x1b[2J"},
        {"edit": "class", "name": "x" * 61},
        {"edit": "stroke", "frame": 0, "class_id": 0, "radius": 1, "points": [[1, 1]]},
        {"edit": "recording", "id": 0, "paths": ["other.png"]},
        {"edit": "settings", "values": {"mask": "a.png"}},
        {"edit": "cost", "id": 0, "cost": 0},
        {"edit": "remove_frame", "id": 0},
        {"edit": "undo"},
        {"edit": "redo"},
    ):
        teacher.ask("edits", bad, 400)
    assert b"two classes" in teacher.ask("finish", {}, 400)
    assert teacher.ask("project")["classes"] == []
    forwarded = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}  # as through ssh
    assert teacher.ask("edits", edit, **forwarded)["classes"][0]["name"] == "x"
    assert address.path not in teacher.log.replace(teacher.url, "")


def test_a_killed_process_loses_nothing(teach, tiny_backbone, tmp_path):
    write_bag(tmp_path / "bag", [garden(seed)[0] for seed in range(3)])
    teacher = teach("bag", "-o", "out", "--backbone", tiny_backbone, "--size", "fast")
    teacher.mark_garden()
    teacher.edit("stroke", frame=1, class_id=0, radius=1, points=[[9, 200]])
    shown = teacher.ask("frames/1/overlay")
    assert values(shown)[200, 9] == 0 and values(shown)[100:, 280].tolist() == [1] * 140
    teacher.edit("class", id=2, name="gravel", color="#102030")
    project = teacher.ask("project")
    teacher.kill()
    (tmp_path / "bag").rename(tmp_path / "gone")
    teacher = teach("-o", "out", fresh=True)
    assert teacher.ask("project") == project
    assert np.array_equal(values(teacher.ask("frames/1/overlay")), values(shown))
    assert b"bag: no such" in teacher.ask("recordings/0", status=400)
    teacher.popen.send_signal(signal.SIGTERM)
    assert teacher.popen.wait(20) == 130 and "your marks are saved" in teacher.log


@pytest.mark.parametrize("rotate", [-90, 90, 180])
def test_a_turned_camera_is_shown_upright(teach, tiny_backbone, tmp_path, rotate):
    (bgr, truth), turns = garden(0), rotate // 90
    cv2.imwrite(str(tmp_path / "a.png"), mounted := np.rot90(bgr, turns).copy())
    robot = {"rotate": rotate, "temporal": False, "mono16_max": 9000, "model": "old.onnx"}
    (tmp_path / "robot.yaml").write_text(parameter_file(robot))
    teacher = teach("a.png", "-o", "out", "--backbone", tiny_backbone, "--params", "robot.yaml")
    teacher.mark_garden()
    teacher.edit("cost", id=2, cost=0)
    teacher.edit("class", id=2, name="on, off")
    teacher.edit("stroke", frame=0, class_id=1, radius=0, points=[[7, 230]])
    assert values(teacher.ask("frames/0/marks"))[230, 6:9].tolist() == [255, 1, 255]
    for path in "frames/0", "recordings/0/0":
        photo = cv2.imdecode(np.frombuffer(teacher.ask(f"{path}/image"), np.uint8), 1)
        assert cv2.absdiff(photo, bgr).mean() < 6
        assert np.mean(values(teacher.ask(f"{path}/overlay")) == truth) > 0.95
    advice = teacher.ask("advice")
    assert advice["unmarked"] == [] and 0 in advice["few"] and advice["rings"][0]["frame"] == 0
    teacher.finish()
    parameters = tmp_path / "out/params.yaml"
    assert read_sensor_settings(parameters) == {
        "drivable_classes": ("on, off",),
        "mono16_max": 9000,
    }
    assert read_parameter_file(parameters)["temporal"] is False
    labels = Segmenter(tmp_path / "out", **read_parameter_file(parameters))(mounted).labels
    assert np.mean(labels == np.rot90(truth, turns)) > 0.97
    exported = cv2.imread(str(tmp_path / "out/teaching/labels/000.png"), 0)
    assert np.array_equal(exported[exported < 255], np.rot90(truth, turns)[exported < 255])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "holds no project"),
        (["none.mcap"], "none.mcap: no such file"),
        (["0"], "is a camera"),
        (["text.png"], "text.png"),
        (["synthetic", "--classes", "none.yaml"], "file of classes 'none.yaml'"),
        (["synthetic", "--backbone", "none"], "none: is neither a folder"),
        (["synthetic", "--ground-costs", "lawn=101"], "the cost of lawn"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(fuses, tiny_backbone, tmp_path, arguments, words):
    pytest.importorskip("flask")
    (tmp_path / "text.png").write_text("no image")
    done = fuses("teach", "-o", "out", "--backbone", tiny_backbone, *arguments, status=1)
    assert words in done.err and not (tmp_path / "out").exists()
