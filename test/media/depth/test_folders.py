"""Depth files as data sets and capture programs lay them out."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from fuses_ros.media.frames import DepthChoice
from fuses_ros.media.sources import open_source
from fuses_ros.offline.plan import Choices, plan
from fuses_ros.settings import SensorSettings, Settings

from ..images import blobs
from ..recordings import write_video

KITTI_NAME = "2011_09_26_drive_0002_sync_{}_000000000{{n}}_image_02.png"
# The colour files and the depth files of the frames n = 1, 2, 3.
LAYOUTS = {
    "tum": ("rgb/1305031102.{n}75304.png", "depth/1305031102.{n}60407.png"),
    "nanoseconds": ("color/1700000000{n}00000000.jpg", "depth/1700000000{n}04000000.png"),
    "milliseconds": ("imgs/rgb_1700000000{n}00.png", "depths/depth_1700000000{n}09.png"),
    "two units": ("rgb/1700000000.{n}.png", "depth/1700000000{n}04000.png"),
    "sec_nsec": ("rgb/1700000000_{n}00000000.png", "depth/1700000000_{n}04000000.npy"),
    "sec_msec": ("rgb/1581624652_{n}00.jpg", "depth/1581624652_{n}04.png"),
    "nyu sync": ("rgb_0000{n}.jpg", "sync_depth_0000{n}.png"),
    "nyu colors": ("0000{n}_colors.png", "0000{n}_depth.png"),
    "isaac": ("rgb_000{n}.png", "distance_to_image_plane_000{n}.npy"),
    "euroc": ("cam0/data/1403636579{n}63555584.png", "depth0/data/1403636579{n}63555584.png"),
    "simulated": ("rgb/12.{n}.png", "depth/12.{n}05.png"),
    "dates": ("RGB/2024-05-01_10-11-12.{n}00.png", "Depth/20240501_101112_{n}07.png"),
    "rs-convert": ("a_Color_1611234567{n}00.123.png", "a_Depth_1611234567{n}08.456.png"),
    "nyu": ("r-1294886887.{n}46188-29.ppm", "d-1294886887.{n}50000-31.pgm"),
    "7-scenes": ("frame-00000{n}.color.png", "frame-00000{n}.depth.png"),
    "replica": ("frame00000{n}.jpg", "depth00000{n}.png"),
    "prefixes": ("rgb/rgb_{n}.png", "depth/depth_00{n}.tif"),
    "splits": ("images/val/{n}.png", "depth/val/{n}.png"),
    "tartanair": ("image_left/{n}_left.png", "depth_left/{n}_left_depth.npy"),
    "kitti": ("image_02/data/000{n}.png", "proj_depth/groundtruth/image_02/000{n}.png"),
    "kitti selection": (
        "image/" + KITTI_NAME.format("image"),
        "groundtruth_depth/" + KITTI_NAME.format("groundtruth_depth"),
    ),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    (tmp_path / "room").mkdir()
    monkeypatch.chdir(tmp_path / "room")


def write(pattern, metres=0, numbers=(1, 2, 3)):
    """Colour images or, with `metres`, depth at n times that. Returns their folder."""
    for n in numbers:
        (path := Path(pattern.format(n=n))).parent.mkdir(parents=True, exist_ok=True)
        pixels = np.full((12, 16), 1000 * n * metres, np.uint16) if metres else blobs(16, 12)
        np.save(path, pixels) if path.suffix == ".npy" else cv2.imwrite(str(path), pixels)
    return str(path.parent)


def read(folder, **options):
    source = open_source(folder, **options)
    found = [None if frame.depth is None else frame.depth[0, 0] for frame in source]
    assert not source.problems
    return found, "\n".join(source.remarks())


def planned(*inputs):
    notes = []
    jobs = plan([*map(Path, inputs)], Path("../out"), Settings(), Choices(), False, False, notes)
    return [str(job.inputs[0].relative_to(Path.cwd())) for job in jobs], "\n".join(notes)


@pytest.mark.parametrize(("colors", "depths"), LAYOUTS.values(), ids=LAYOUTS)
def test_each_image_gets_its_own_depth_which_is_no_recording(colors, depths):
    home = write(colors)
    write(depths, 1)
    found, told = read(home)
    assert found == [1000, 2000, 3000] and "not used" not in told
    assert planned(".") == ([home], "")


def test_times_are_paired_within_the_tolerance_and_numbers_never_by_nearness():
    write("rgb/1700000000.{n}00.png")
    write("depth/1700000000.{n}04.png", 1, (1, 3))
    write("depth/1700000000.{n}30.png", 1, (2,))
    found, told = read(".")
    assert found == [1000, None, 3000] and "1 frame lacked depth" in told
    assert read(".", sensor=SensorSettings(depth_tolerance_ms=40))[0] == [1000, 2000, 3000]
    write("a/rgb/000000000{n}.png")
    write("a/depth/000000001{n}.png", 1)
    found, told = read("a/rgb")
    assert found == [None] * 3 and "a/depth/*.png is not used: it has no depth image" in told


@pytest.mark.parametrize(
    ("pictures", "depths"),
    [
        ("depth/{n}.png", "depth/{n}.npy"),
        ("depth/{n}.png", "depth_raw/{n}.png"),
        ("depth_vis/{n}.jpg", "depth/{n}.png"),
        ("rgb/{n}_depth_colormap.png", "rgb/{n}_depth.png"),
    ],
)
def test_pictures_of_depth_are_neither_depth_nor_a_camera(pictures, depths):
    write("rgb/{n}.png"), write(pictures), write(depths, 1)
    found, told = read("rgb")
    assert found == [1000, 2000, 3000] and told.count("is not used") == 1
    assert planned(".") == (["rgb"], "")


def test_each_camera_takes_its_own_and_the_registered_one():
    write("rgb_front/{n}.png"), write("depth_front/{n}.png", 1)
    (
        write("rgb_rear/{n}.png"),
        write("depth_rear/{n}.png", 2),
        write("depth_rear_aligned/{n}.png", 3),
    )
    write("rgb_side/{n}.png")
    assert read("rgb_front") == ([1000, 2000, 3000], "")
    found, told = read("rgb_rear")
    assert found[0] == 3000 and "depth_rear/*.png is not used" in told
    found, told = read("rgb_side")
    assert found[0] is None and "give it as --depth" in told
    assert read("rgb_side", depth=DepthChoice(folder="depth_rear"))[0][0] == 2000


def test_depth_alone_is_refused_or_told_of_but_a_thermal_camera_is_labelled():
    write("a/depth/{n}.png", 1), write("b/thermal/{n}.png", 1), write("depth_test/{n}.png")
    with pytest.raises(ValueError, match="is a depth image"):
        read("a/depth")
    assert len(read("a/depth", sensor=SensorSettings(encoding="mono16"))[0]) == 3
    found, told = planned(".")
    assert found == ["b/thermal", "depth_test"] and "a/depth is not used" in told
    with pytest.raises(ValueError, match="holds depth images, and no camera's"):
        planned("a/depth", write("c/depth/{n}.png", 1))


@pytest.mark.parametrize(("layout", "scale"), [("tum", 5000), ("kitti", 256)])
def test_the_unit_of_a_well_known_layout_is_asked_for(layout, scale):
    home = write(LAYOUTS[layout][0])
    write(LAYOUTS[layout][1], 1)
    if layout == "tum":
        Path("depth.txt").write_text("# depth maps\n")
    assert f"--depth-scale {scale}" in read(home)[1]
    found, told = read(home, sensor=SensorSettings(depth_scale=scale))
    assert found == pytest.approx(np.array([1000, 2000, 3000]) / scale) and not told


@pytest.mark.parametrize("mark", "_.")
def test_nanoseconds_without_their_leading_zeros(mark):
    for n, nanoseconds in enumerate((20_000_000, 53_000_000, 200_000_000), 1):
        write(f"rgb/1700000000{mark}{nanoseconds}.png", numbers=[n])
        write(f"depth/1700000000{mark}{nanoseconds + 3_000_000}.png", 1, [n])
    assert read("rgb")[0] == [1000, 2000, 3000]


@pytest.mark.parametrize(
    "name", ["a_1700000000_000{n}", "1700000000_00{n}", "20240501_120000_00{n}"]
)
def test_a_frame_does_not_borrow_the_depth_of_the_next_number(name):
    write(f"depth/{name}.png", 1, (1, 3))
    assert read(write(f"rgb/{name}.jpg"))[0] == [1000, None, 3000]


def test_depth_that_cannot_be_paired_is_told_of_and_not_labelled():
    write("apple/{n}_depthcrop.png", 1)
    found, told = read(write("apple/{n}_crop.png"))
    assert found == [None] * 3 and "depthcrop.png is not used" in told
    write("depth/{n}.png", 1)
    assert "depth is not used" in read(str(write_video(Path("rgb.avi"), [blobs()])))[1]


def test_the_largest_value_is_no_reading():
    folder = write("frame-{n}.color.png", numbers=[1])
    cv2.imwrite("frame-1.depth.png", np.tile(np.uint16([65535, 65534]), (12, 8)))
    assert next(iter(open_source(folder))).depth[0, :2].tolist() == [0, 65534]


def test_a_faster_camera_shares_the_depth_that_has_another_frames_stamp():
    write("depth/1700000000.015.png", 1, [1])
    assert read(write("rgb/1700000000.0{n}5.png", numbers=(1, 3, 5)))[0] == [1000, 1000, None]
