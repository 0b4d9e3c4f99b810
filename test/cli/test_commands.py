import importlib.util
import json
import re
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.mrf import PottsMRF, save_problem
from fuses_ros.settings.files import read_parameter_file
from fuses_ros.vision.network import Network
from fuses_ros.vision.regions.superpixels import has_method

from ..evaluation.folders import write_labelled
from ..graphs import pixel_classifier
from ..media.images import blobs
from ..mrf.problems import grid_arrays, optimum
from .conftest import FUSES

needs_contrib = pytest.mark.skipif(not has_method("lsc"), reason="this OpenCV has no LSC")


@pytest.mark.parametrize(
    "command",
    ["demo", "sample", "segment", "map", "model", "evaluate", "tune", "solve", "bench", "compile"],
)
def test_help_has_an_example(fuses, command):
    assert f"example: fuses {command}" in fuses(command, "--help").out


def test_help_loads_nothing_heavy():
    code = "import sys, fuses_ros.cli as cli; cli.build_parser();"
    code += "print({'numpy', 'cv2', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "command",
    [["solve"], ["model"], ["evaluate"], ["tune"], ["bench"], ["demo"], ["segment", "-o", "x"]],
)
def test_a_missing_input_is_one_line(fuses, command):
    lines = fuses(*command, "missing.npz", status=1).err.splitlines()
    assert "missing.npz: no such" in lines[-1] and all(line.startswith("fuses: ") for line in lines)


def test_a_bad_flag_is_a_usage_error(fuses):
    assert "did you mean 'trws'" in fuses("demo", "--solver", "trsw", status=2).err


def test_solve(fuses):
    arrays = grid_arrays(0, 3, 3)
    save_problem(PottsMRF(*arrays), "p.uai")
    found = json.loads(fuses("solve", "p.uai", "--json", "--budget-ms", 5000).out)
    assert found["optimal"] and PottsMRF(*arrays).energy(found["labels"]) == pytest.approx(
        optimum(*arrays)
    )
    assert (
        json.loads(fuses("solve", "p.uai", "--json", "--method", "lbp", "--no-refine").out)[
            "lower_bound"
        ]
        is None
    )
    assert "status       optimal" in fuses("solve", "p.uai").out


def test_model_prints_a_description_that_reads_back_the_same(fuses, tmp_path):
    path = pixel_classifier(tmp_path / "m.onnx", layout="nhwc", head="Softmax", description=None)
    before, printed = Network(path)(blobs()), fuses("model", path).out
    assert "layout: nhwc" in printed and "scores: probabilities" in printed
    path.with_suffix(".yaml").write_text(printed)
    np.testing.assert_array_equal(Network(path)(blobs()).planes, before.planes)
    assert "trim" not in printed and "\ntrim: false\n" in fuses("model").out


@needs_contrib
def test_evaluate(fuses, tmp_path, street, segmenter):
    folder = write_labelled(tmp_path / "set", street[:3])
    for part in ("images", "labels"):
        (folder / part / "f0.png").rename(folder / part / "<b>&.png")
    options = (
        "--drive",
        "--oracle-edges",
        "--oracle-superpixels",
        "--superpixels",
        200,
        "--report",
        "r.html",
    )
    results = json.loads(fuses("evaluate", folder, "--json", *options).out)["results"]
    accuracy = np.mean([segmenter(bgr).network_labels == truth for bgr, truth in street[:3]])
    assert results["network"]["pixel_accuracy"] == pytest.approx(100 * accuracy)
    assert len(results) == 7 and all(scores["flicker"] > 0 for scores in results.values())
    assert (
        results["oracle_superpixels"]["miou"]
        > results["paper"]["miou"]
        < results["default"]["miou"]
    )
    page = Path("r.html").read_text()
    assert (
        page.count('src="data:image/jpeg') == 12
        and "&lt;b&gt;&amp;.png" in page
        and "<b>" not in page
    )
    assert "--force" in fuses("evaluate", folder, *options, status=1).err


def test_evaluate_scores_late_labels(fuses, tmp_path, street, segmenter):
    folder = write_labelled(tmp_path / "set", street)
    assert "needs --drive" in fuses("evaluate", folder, "--latency", 2, status=1).err
    done = fuses("evaluate", folder, "--drive", "--latency", 2, "--quick", "--json")
    found = {name: r["pixel_accuracy"] for name, r in json.loads(done.out)["results"].items()}
    seen = [segmenter(street[n][0]).network_labels for n in (0, 0, 0, 0, 2, 2, 4, 4)]
    accuracy = np.mean([labels == truth for labels, (_, truth) in zip(seen, street, strict=True)])
    assert found["late_network"] == pytest.approx(100 * accuracy)
    assert found["late_default"] + 1 < found["carried"] < found["default"] + 0.5


def test_segment_waits_for_the_network_or_carries_between_its_runs(fuses, tmp_path, street):
    folder = write_labelled(tmp_path / "set", street) / "images"
    options = "--rate", 10, "--stats", "jsonl", "--deadline-ms", 0.001, "--network-every", 3
    fuses("segment", folder, "-o", "out", *options)
    rows = list(map(json.loads, Path("out/stats.jsonl").read_text().splitlines()))
    assert [row["evidence_age_ms"] for row in rows] == [0, 100, 200, 0, 100, 200, 0, 100]
    assert all(
        row["optimal"] and bool(row["network_ms"]) != bool(row["evidence_age_ms"]) for row in rows
    )


def test_evaluate_works_on_an_opencv_without_superpixels(fuses, tmp_path, street, monkeypatch):
    monkeypatch.setattr(cv2, "ximgproc", type(cv2)("ximgproc"), raising=False)
    done = fuses("evaluate", write_labelled(tmp_path / "set", street[:1]), "--json")
    assert list(json.loads(done.out)["results"]) == ["network", "default"] and "no LSC" in done.err


def test_tune_undoes_bad_weights_with_one_network_run_a_frame(fuses, tmp_path, street, monkeypatch):
    runs, real = [], Network.__call__
    monkeypatch.setattr(Network, "__call__", lambda *arguments: runs.append(1) or real(*arguments))
    folder = write_labelled(tmp_path / "set", street[:6])
    found = json.loads(
        fuses("tune", folder, "--drive", "--smoothing", 16, "--thin-protection", 0, "--json").out
    )
    assert len(runs) == 6 and (found["fitted_frames"], found["held_out_frames"]) == (4, 2)
    assert found["held_out"]["tuned"]["miou"] > found["held_out"]["before"]["miou"]
    tuned = read_parameter_file(Path("tuned.yaml"))
    assert tuned == found["weights"] and Segmenter(**tuned).settings.smoothing == tuned["smoothing"]


def test_tune_keeps_the_defaults_if_the_fit_fails_on_the_held_out_frames(fuses, tmp_path, street):
    """The frames to fit are labelled by heavy smoothing, and the rest by the defaults."""
    usual = Segmenter()
    teachers = [usual.with_settings(smoothing=16, thin_protection=0)] * 4 + [usual] * 2
    frames = [
        (bgr, teacher(bgr).labels) for (bgr, _), teacher in zip(street, teachers, strict=False)
    ]
    found = json.loads(fuses("tune", write_labelled(tmp_path / "set", frames), "--json").out)
    assert found["held_out"]["tuned"]["miou"] < found["held_out"]["defaults"]["miou"] == 100
    assert Segmenter(**read_parameter_file(Path("tuned.yaml"))).settings == usual.settings


def test_bench_on_problems(fuses, tmp_path):
    pytest.importorskip("matplotlib")
    for seed in range(2):
        save_problem(PottsMRF(*grid_arrays(seed, 5, 3, high=0.3)), tmp_path / f"grid_{seed}.npz")
    means = json.loads(
        fuses("bench", tmp_path, "--json", "--repeats", 1, "--figures", "figures").out
    )
    by_method = {mean["method"]: mean for mean in means}
    assert by_method["exact"]["proved_optimal"] == 100 and by_method["exact"]["problems"] == 2
    assert by_method["fuses"]["relaxation_gap"] > 0 and by_method["lbp"]["relaxation_gap"] is None
    assert all(mean["energy_gap"] > -1e-4 for mean in means)
    figures = [cv2.imread(str(path)) for path in Path("figures").iterdir()]
    assert [figure.shape for figure in figures] == [(400, 640, 3)] * 3
    for figure in figures:
        for curve in (180, 119, 31), (14, 127, 255):  # Matplotlib's first two colours, as BGR
            assert (figure == curve).all(2).sum() > 50


@needs_contrib
def test_bench_on_images(fuses, tmp_path, street):
    folder = write_labelled(tmp_path / "set", street[:2])
    out = fuses("bench", folder, "--superpixels", 200, "--methods", "fuses", "--repeats", 1).out
    assert "paper200 (2)" in out and "learned200 (2)" in out


@pytest.mark.parametrize("ros", [False, True])
def test_demo(tmp_path, ros, _starter):
    if ros and not importlib.util.find_spec("rclpy"):
        pytest.skip("no rclpy")
    command = [FUSES, "demo", "--max-frames", "10"]
    if not ros:
        command.append("--no-ros")
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    out = done.stdout
    assert done.stderr == "" and "0 rejected, 0 lost in transport" in out
    assert sum(map(int, re.search(r"(\d+) labelled, (\d+) dropped", out).groups())) == 10
    assert ("over ROS 2" if ros else "without ROS") in out
    assert all(
        word in out
        for word in ("synthetic", "Frame rate", "Latency", "gap", str(tmp_path.resolve()))
    )
    demo, late = (cv2.imread(str(tmp_path / f"demo_output/{n}.png")) for n in ("demo", "late"))
    assert late.shape == (480, 1920, 3) and demo.shape == (480, 2400, 3)
    for picture in demo, late:  # below the captions, both labellings show the road's purple
        camera, *labelled = np.hsplit(picture[400:, :1920].astype(int), 3)
        for panel in labelled:
            assert np.median(panel[..., 2] - panel[..., 1]) > 25
        assert abs(np.median(camera[..., 2] - camera[..., 1])) < 15
    assert (demo[:, 1920:] == (128, 64, 128)).all(2).mean() > 0.03  # the road, from above
    assert (
        (cv2.imread(str(tmp_path / "demo_output/map.png"))[:, 480:] == (128, 64, 128)).all(2).any()
    )
    assert (
        cv2.VideoCapture(str(tmp_path / "demo_output/demo.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) >= 2
    )


@pytest.mark.parametrize(
    "command",
    [
        ["model"],
        ["segment", "set/images", "-o", "out", "--model"],
        ["evaluate", "set", "--quick", "--model"],
        ["tune", "set", "--model"],
        ["demo", "set/images", "--no-ros", "--model"],
    ],
)
def test_every_command_says_once_what_was_guessed(fuses, tmp_path, command):
    write_labelled(tmp_path / "set", [(blobs(), blobs().argmax(2).astype(np.uint8))] * 3)
    done = fuses(*command, pixel_classifier(tmp_path / "m.onnx", description=None))
    assert done.err.count("guessed RGB order") == 1
