"""`fuses teach --no-page`."""

import json
import os
import re
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from fuses_ros import Segmenter
from fuses_ros.evaluation.metrics import Confusion
from fuses_ros.media.synthetic import SyntheticDrive

from ..cli.conftest import FUSES
from .scenes import NAMES, clicks, garden, parameters, write_folder


def sparse(frame, values=(0, 1, 2)):
    marks = np.full_like(frame[1], 255)
    for value, x, y in clicks():
        if value in values:
            marks[y, x] = value
    return frame[0], marks


@pytest.fixture
def fit(fuses, tiny_backbone):
    Path("names.txt").write_text("\n".join(NAMES))
    usual = "teach", "in", "-o", "out", "--no-page", "--size", "fast", "--backbone", tiny_backbone
    return lambda *more, status=0: fuses(*usual, *more, status=status)


def test_the_defaults_learn_a_street_from_clicks(fuses, real_backbone):
    frames = [SyntheticDrive(seed).render(0) for seed in range(5)]
    random, classes = np.random.default_rng(0), Segmenter().classes
    clicked = [
        (bgr, np.where(random.random(t.shape) < 2e-4, t, 255).astype("u1")) for bgr, t in frames
    ]
    write_folder(Path("in"), clicked[:3])
    done = fuses("teach", "in", "--output", "out", "--no-page", "--classes", "camvid")
    assert "no score" in done.out and "has no marks" in done.err
    segmenter, confusion = Segmenter("out"), Confusion(len(classes))
    for bgr, truth in frames[3:]:
        confusion.add(truth, segmenter(bgr).labels)
    assert segmenter.classes == classes and confusion.accuracy() > 85


def test_it_scores_frames_that_it_left_out(fit):
    frames = list(map(garden, range(10)))
    write_folder(Path("in"), frames[:8] + [(bgr, (truth + 1) % 3) for bgr, truth in frames[8:]])
    found = re.search(r"mIoU (\S+) .* last 2 frames.* all 10", fit("--classes", "names.txt").out)
    assert float(found[1]) < 3  # their labels are all wrong, which a fit to them would hide


def test_the_model_needs_nothing_of_teaching(fit, fuses):
    write_folder(Path("in"), [sparse(garden(seed)) for seed in range(3)])
    Path("in/classes.yaml").write_text(f"classes: {NAMES}")
    fit()
    write_folder(Path("other"), list(map(garden, range(20, 23))))
    block = "import sys; sys.modules.update(dict.fromkeys(sys.argv.pop().split()))"
    code = f"{block}; from fuses_ros.cli import main; sys.exit(main())"
    command = ["evaluate", "other", "--model", "out", "--quick", "--json"]
    absent = "flask huggingface_hub safetensors threadpoolctl fuses_ros.teaching"
    scores = yaml.safe_load(subprocess.check_output([sys.executable, "-c", code, *command, absent]))
    iou = scores["results"]["default"]["iou"]
    assert list(iou) == NAMES and min(iou.values()) > 95


def test_a_turned_camera_gives_the_upright_model(fit):
    frames = [sparse(garden(seed)) for seed in range(2)]
    write_folder(Path("upright"), frames).rename("in")
    fit()
    Path("in").rename("upright")
    expected = Path("out/model.onnx").read_bytes()
    write_folder(Path("in"), [[np.rot90(image).copy() for image in frame] for frame in frames])
    assert "params_file:=" in fit("--rotate", 90).out and parameters("out")["rotate"] == 90
    assert Path("out/model.onnx").read_bytes() == expected


def test_a_users_parameters_are_kept(fit):
    write_folder(Path("in"), [garden(0)])
    fit()
    file = Path("out/params.yaml")
    assert 'potentials: "open"' in file.read_text()
    file.write_text(file.read_text() + "    smoothing: 3.0\n    drivable_classes: [path]\n")
    fit("--potentials", "open", "--classes", "names.txt")
    assert parameters("out") == {"potentials": "open", "smoothing": 3, "drivable_classes": ["path"]}
    assert "drivable_classes loses path" in fit().err and "drivable_classes" not in parameters(
        "out"
    )
    file.write_text(
        file.read_text() + "    use_sim_time: true\n    qos_overrides: {/image: {depth: 5}}\n"
        "camera:\n  ros__parameters: {serial: '007', rate: 5.0, sizes: [1, 2]}\n"
        "fuses_map:\n  ros__parameters: {ground_costs: [lawn=30]}\n"
    )
    before = yaml.safe_load(file.read_text())
    fit("--classes", "names.txt")
    before["/**"]["ros__parameters"] |= before.pop("fuses_map")["ros__parameters"]
    before["/camera"] = before.pop("camera")
    assert yaml.safe_load(file.read_text()) == before and parameters("out")["potentials"] == "open"
    file.write_text(text := "/**:\n  ros__parameters:\n    smoothing: much\n")
    assert "params.yaml: smoothing must be" in fit(status=1).err and file.read_text() == text


def test_it_remembers_its_flags(fit, fuses):
    frames = [[np.rot90(image, 2).copy() for image in garden(0)]]
    write_folder(Path("in"), frames)
    Path("in/classes.yaml").write_text(f"classes: {NAMES}")
    assert "did you mean 'path'" in fit("--drivable-classes", "pth", status=1).err
    done = fit("--rotate", 180, "--drivable-classes", "path", "--ground-costs", "lawn=60")
    assert "semantic_map:=true" in done.out
    written = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    fuses("teach", "in", "-o", "out", "--no-page")
    assert written == {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert parameters("out") == {
        "potentials": "default",
        "rotate": 180,
        "drivable_classes": ["path"],
        "ground_costs": ["lawn=60"],
    }


def test_an_output_that_cannot_be_written_is_found_first(tmp_path):
    (tmp_path / "out").mkdir(mode=0o555)
    as_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    command = [*as_user, FUSES, "teach", "none", "-o", "out/model", "--no-page"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "out/model: cannot be written" in done.stderr


def test_what_a_killed_run_left_is_removed(fit):
    write_folder(Path("in"), [garden(0)])
    for left in ".out.partial-1/out", "out/.out.partial-2/out", "out/teaching":
        Path(left).mkdir(parents=True)
    Path("out/teaching/.lock").touch()
    fit()
    assert not list(Path().rglob(".*")) and len(list(Path("out").iterdir())) == 3


@pytest.mark.parametrize("names", [NAMES[:2], NAMES])
def test_clicks_on_one_class_are_refused(fit, names):
    write_folder(Path("in"), [sparse(garden(0), values=[0])])
    Path("names.txt").write_text("\n".join(names))
    assert "only" in fit("--classes", "names.txt", status=1).err and not Path("out").exists()


def test_nothing_of_another_model_is_replaced(fit):
    write_folder(Path("in"), [garden(0)])
    Path("out").mkdir()
    Path("out/model.onnx").write_text("mine")
    assert "model.onnx: is not from `fuses teach`" in fit(status=1).err
    assert Path("out/model.onnx").read_text() == "mine"


class Refusing(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_error(403)


def test_without_a_network_it_says_why_and_what_to_download(tmp_path):
    pytest.importorskip("huggingface_hub")
    command = [FUSES, "teach", write_folder(tmp_path / "in", [garden(0)]), "-o", "out", "--no-page"]
    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "NO_PROXY": "*"}
        hub = {**os.environ, **hub, "HF_HUB_CACHE": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=hub, capture_output=True, text=True)
        server.shutdown()
    assert done.returncode == 1 and "403" in done.stderr.splitlines()[-1]
    assert re.search("safetensors from .*small/tree/[0-9a-f]{40}.*--backbone FOLDER", done.stderr)


def test_label_values_are_the_classes_in_the_order_given(fit):
    bgr, truth = garden(0)
    write_folder(Path("in"), [(bgr, truth + 1)])
    Path("names.txt").write_text("\n".join(["unlabeled", *NAMES]))
    fit("--classes", "names.txt")
    assert np.mean(Segmenter("out")(bgr).labels == truth + 1) > 0.98


def test_it_learns_from_labelmes_shapes(fit):
    Path("in").mkdir()
    bgr, truth = garden(0)
    cv2.imwrite("in/a.png", bgr)
    shapes = [
        {
            "label": NAMES[value],
            "shape_type": "rectangle",
            "points": [[x - 9, y - 9], [x + 9, y + 9]],
        }
        for value, x, y in clicks()
    ]
    saved = {"shapes": shapes, "imagePath": "a.png", "imageHeight": 240, "imageWidth": 320}
    Path("in/a.json").write_text(json.dumps(saved))
    fit("--classes", "names.txt")
    assert np.mean(Segmenter("out")(bgr).labels == truth) > 0.97
