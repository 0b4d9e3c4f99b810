"""Depth in the commands."""

import argparse
import json
from pathlib import Path

import cv2
import numpy as np

from fuses_ros.cli.arguments import add_dataset, add_settings, chosen_dataset
from fuses_ros.mapping.clouds import POINT
from fuses_ros.media.depth.calibration import calibration_text
from fuses_ros.media.synthetic import SyntheticDrive

from ..evaluation.folders import write_labelled
from ..graphs import RAW, pixel_classifier
from ..media.depth.test_depth import rgbd_records
from ..media.depths import pinhole, ramp, read_cloud, write_messages, xyz
from ..media.images import blobs
from ..media.recordings import pixels, read_mcap, write_bag


def test_a_bag_gets_clouds(fuses):
    model = pixel_classifier(Path("m.onnx"), description=RAW + "classes: [red, green, blue]")
    bag = write_messages(Path("rec"), rgbd_records(3, skip=(1,)))
    command = "segment", bag, "--model", model, "--publish", "points", "obstacles", "color"
    done = fuses(*command, "-o", "out", "--drivable-classes", "red,green", "--keep-topics")
    assert "1 frame lacked depth" in done.err
    topics = {name: [m for _, m in pairs] for name, pairs in read_mcap(Path("out")).items()}
    counts = [
        len(topics[f"/fuses/{name}"]) for name in ("labels", "camera_info", "points", "obstacles")
    ]
    assert counts == [3, 3, 2, 2] and len(topics["/cam/aligned/depth"]) == 2
    cloud, labels = read_cloud(topics["/fuses/points"][0]), topics["/fuses/labels"][0]
    assert str(topics["/fuses/points"][0].header) == str(labels.header)
    np.testing.assert_allclose(xyz(cloud), pinhole(ramp()), atol=1e-6)
    np.testing.assert_array_equal(cloud["label"], pixels(labels))
    colors = cloud["rgb"].copy().view(np.uint8).reshape(72, 96, 4)[..., 2::-1]
    np.testing.assert_array_equal(colors, pixels(topics["/fuses/color"][0]))
    assert set(read_cloud(topics["/fuses/obstacles"][0])["label"].ravel()) == {2}
    assert "did you mean" in fuses(*command, "-o", "b", "--obstacle-classes", "gren", status=1).err


def test_clouds_that_cannot_be_made_are_an_error(fuses):
    plain, skew = write_bag(Path("plain"), [blobs()]), rgbd_records(1, frame_id="other")
    for bag, cause in (
        (plain, "has no depth"),
        (write_messages(Path("skew"), skew), "not registered"),
    ):
        assert cause in fuses("segment", bag, "-o", "out", "--publish", "points", status=1).err
    assert (
        not Path("out").exists() and "not registered" in fuses("segment", "skew", "-o", "out").err
    )


def test_files_named_by_time_with_a_unit_of_their_own(fuses):
    model = pixel_classifier(Path("m.onnx"), description=RAW + "classes: [red, green, blue]")
    for folder in ("rgb", "depth"):
        Path("room", folder).mkdir(parents=True)
    for n in (1, 2, 3):
        cv2.imwrite(f"room/rgb/1700000000.{n}00000.png", blobs())
        cv2.imwrite(f"room/depth/1700000000.{n}04000.png", np.full((72, 96), 5000 * n, np.uint16))
    options = "--model", model, "--publish", "points", "--intrinsics", 80, 80, 47.5, 35.5
    fuses("segment", "room", "-o", "out", *options, "--depth-scale", 5000)
    assert [path.name for path in Path("out").iterdir()] == ["rgb"]
    for n, path in enumerate(sorted(Path("out/rgb").glob("*.pcd")), 1):
        cloud = np.frombuffer(path.read_bytes().split(b"DATA binary\n")[1], POINT)
        np.testing.assert_allclose(cloud["z"], n, rtol=1e-6)
    assert n == 3


def test_evaluation_takes_the_unit_from_a_flag_or_a_file(tmp_path, segmenter, street):
    folder = write_labelled(tmp_path / "set", street[:1])
    (folder / "depth").mkdir()
    cv2.imwrite(str(folder / "depth/f0.png"), np.full((240, 320), 512, np.uint16))
    (tmp_path / "p.yaml").write_text("depth_scale: 256")
    add_dataset(parser := argparse.ArgumentParser())
    add_settings(parser)
    for given in ["--depth-scale", "0.00390625"], ["--params", str(tmp_path / "p.yaml")]:
        dataset = chosen_dataset(parser.parse_args([str(folder), *given]), segmenter)
        assert (dataset.read_depth(0, (240, 320))[0] == 2).all()


def test_a_folder_with_depth(fuses):
    drive = SyntheticDrive(seed=5, size=(320, 240))
    views = [drive.view(2.0 * index) for index in range(3)]
    folder = write_labelled(Path("set"), [view[:2] for view in views])
    (folder / "depth").mkdir()
    for index, view in enumerate(views):
        cv2.imwrite(f"set/depth/f{index}.tif", view.depth)
    scores = json.loads(fuses("evaluate", folder, "--quick", "--json").out)["results"]
    assert scores["default"]["pixel_accuracy"] > scores["color_only"]["pixel_accuracy"]
    without = json.loads(fuses("evaluate", folder, "--quick", "--json", "--no-depth").out)
    assert without["results"]["default"] == scores["color_only"]
    assert "3 of 3 frames have depth" in fuses("tune", folder).err

    assert (
        "--intrinsics" in fuses("segment", folder, "-o", "out", "--publish", "points", status=1).err
    )
    (folder / "camera_info.yaml").write_text(calibration_text(drive.intrinsics))
    fuses("segment", folder, "-o", "out", "--publish", "points")
    header, data = Path("out/f1.points.pcd").read_bytes().split(b"DATA binary\n")
    assert b"FIELDS x y z rgb label confidence\n" in header and b"WIDTH 320\nHEIGHT 240\n" in header
    cloud = np.frombuffer(data, POINT).reshape(240, 320)
    np.testing.assert_array_equal(cloud["label"], cv2.imread("out/f1.png", 0))
    assert np.nanstd(cloud["y"][views[1].labels == 3]) < 1e-3  # the road is level
