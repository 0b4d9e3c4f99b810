"""What version 0.3.0 wrote still opens. `released/0.3.0` holds it, with FOLDER for its path.

Its camera hung upside down. Its batch over `archive` ended after the first bag, which is that of
0.2.0. Its taught project lacks only `model.onnx`.
"""

import os
import shutil

import cv2
import numpy as np
import pytest
import yaml

from fuses_ros import Segmenter
from fuses_ros.cli import main
from fuses_ros.settings import read_node_settings, read_parameter_file

from ..conftest import ROOT
from ..media.recordings import read_mcap
from ..teaching.conftest import teach, tiny_backbone  # noqa: F401
from ..teaching.scenes import garden, parameters

RELEASED = ROOT / "test/released"


@pytest.fixture
def old(tmp_path):
    folder = shutil.copytree(RELEASED / "0.3.0", tmp_path / "old")
    (folder / "archive").mkdir()
    for name in "first", "second":
        shutil.copy(RELEASED / "0.2.0/archive/first.bag", folder / f"archive/{name}.bag")
    for path in RELEASED.glob("net.*"):
        shutil.copy(path, folder)
    for name in "tuned.yaml", "labelled/first/fuses.json", "taught/teaching/journal.jsonl":
        (folder / name).write_text((folder / name).read_text().replace("FOLDER", str(folder)))
    for path in (*folder.glob("archive/*"), *folder.glob("net.*")):
        os.utime(path, ns=(17 * 10**17, 17 * 10**17))
    return folder


def test_its_parameter_files(old):
    written = yaml.safe_load((old / "fuses.yaml").read_text())["/**"]["ros__parameters"]
    found = read_parameter_file(old / "fuses.yaml") | read_node_settings(old / "fuses.yaml")
    assert found == {name: () if value == [""] else value for name, value in written.items()}
    settings = Segmenter(**read_parameter_file(old / "tuned.yaml")).settings
    assert (settings.rotate, settings.potentials) == (180, "open")


def test_its_batch_is_resumed(old, capsys):
    before = (old / "labelled/first/first.mcap").read_bytes()
    arguments = "segment", old / "archive", "-o", old / "labelled", "--params", old / "tuned.yaml"
    arguments += "--publish", "points", "obstacles", "--intrinsics", 20, 20, 8.5, 5.5
    assert main(list(map(str, arguments))) == 0
    assert "1 done, 1 skipped" in capsys.readouterr().out
    assert (old / "labelled/first/first.mcap").read_bytes() == before
    first, second = (
        read_mcap(old / "labelled" / n)["/fuses/labels"][0][1] for n in ("first", "second")
    )
    assert bytes(first.data) == bytes(second.data)


def test_its_taught_project_gives_the_same_marks_and_settings(old, teach, tiny_backbone):  # noqa: F811
    shutil.copytree(tiny_backbone, old / "backbone")
    shutil.rmtree(old / "taught/teaching/labels")
    teach("-o", old / "taught").finish()
    now, then = old / "taught", RELEASED / "0.3.0/taught"
    for name in "teaching/labels/000.png", "teaching/labels/001.png":
        np.testing.assert_array_equal(*(cv2.imread(str(f / name)) for f in (now, then)))
    for name in "model.yaml", "teaching/classes.yaml":
        assert yaml.safe_load((now / name).read_text()) == yaml.safe_load((then / name).read_text())
    assert parameters(now) == parameters(then)
    bgr, truth = (np.rot90(image, 2).copy() for image in garden(5))
    labels = Segmenter(now, **read_parameter_file(now / "params.yaml"))(bgr).labels
    assert np.mean(labels == truth) > 0.8
