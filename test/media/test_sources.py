import struct

import cv2
import numpy as np
import pytest
import yaml

from fuses_ros.media.sources import open_source, read_image
from fuses_ros.media.synthetic import SyntheticDrive

from .images import blobs
from .recordings import DELAY, PERIOD, START, write_bag, write_video

BAGS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("sqlite3", None),
    ("sqlite3", "MESSAGE"),
]
BAGS += [("sqlite3", "FILE"), ("ros1", None), ("ros1", "LZ4"), ("ros1", "BZ2")]


@pytest.fixture(scope="module")
def noise():
    return list(np.random.default_rng(0).integers(0, 256, (16, 200, 240, 3), dtype=np.uint8))


def bag_path(folder, storage):
    return folder / ("rec.bag" if storage == "ros1" else "rec")


@pytest.mark.parametrize(("storage", "compression"), BAGS)
def test_bags_whole_and_cut_short(tmp_path, noise, storage, compression):
    path = write_bag(bag_path(tmp_path, storage), noise, storage, compression)
    source = open_source(str(path))
    frames = list(source)
    np.testing.assert_array_equal([frame.bgr for frame in frames], noise)
    assert frames[2][2:] == (START + 2 * PERIOD + DELAY, START + 2 * PERIOD, "optical")
    assert not source.problems and source.rate == pytest.approx(15, rel=0.01)

    if path.is_dir():
        (path / "metadata.yaml").unlink()
    file = next(path.iterdir()) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    source = open_source(str(path))
    frames = [frame.bgr for frame in source]
    assert 8 <= len(frames) < 16 and "cut short" in source.problems[0]
    np.testing.assert_array_equal(frames, noise[: len(frames)])


def test_a_split_bag_is_read_in_order(tmp_path, noise):
    whole = write_bag(tmp_path / "rec", noise[:2])
    (whole / "rec.mcap").rename(whole / "rec_9.mcap")
    (write_bag(tmp_path / "next", noise[2:4]) / "next.mcap").rename(whole / "rec_10.mcap")
    metadata = yaml.safe_load((whole / "metadata.yaml").read_text())
    metadata["rosbag2_bagfile_information"]["relative_file_paths"] = ["rec_9.mcap", "rec_10.mcap"]
    (whole / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    for _ in ("with its metadata", "and without"):
        np.testing.assert_array_equal([frame.bgr for frame in open_source(str(whole))], noise[:4])
        (whole / "metadata.yaml").unlink(missing_ok=True)


def test_one_bad_chunk_loses_only_itself(tmp_path, noise):
    file = write_bag(tmp_path / "rec", noise, compression="STORAGE") / "rec.mcap"
    content = file.read_bytes()
    start = content.index(b"\x28\xb5\x2f\xfd")
    file.write_bytes(content[:start] + bytes(64) + content[start + 64 :])
    source = open_source(str(file.parent))
    frames = [frame.bgr for frame in source]
    assert 5 <= len(frames) < 16 and f"{len(frames)} of 16 messages" in source.problems[0]
    np.testing.assert_array_equal(frames, noise[-len(frames) :])


def test_a_file_that_the_metadata_lacks_is_read_and_told(tmp_path, noise):
    path = write_bag(tmp_path / "rec", noise[:2])
    (write_bag(tmp_path / "next", noise[2:4]) / "next.mcap").rename(path / "rec_1.mcap")
    source = open_source(str(path))
    assert len(list(source)) == 4 and "out of date" in source.problems[0]


def test_topics_are_picked_or_listed(tmp_path):
    path = str(write_bag(tmp_path / "rec", [blobs()], topics=("/left", "/right"), jpeg=True))
    for topic in (None, "/middle"):
        with pytest.raises(ValueError, match=r"/left \(1 frame\), /right"):
            open_source(path, topic)
    assert len(list(open_source(path, "right"))) == 1
    with pytest.raises(ValueError, match="has no images; its topics are /notes"):
        open_source(str(write_bag(tmp_path / "none", [blobs()], topics=())))


@pytest.mark.parametrize("name", ["x.bag", "x.mcap", "x.db3", "x.mp4"])
def test_rubbish_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(b"rubbish" * 999)
    with pytest.raises(ValueError, match=name):
        open_source(str(tmp_path / name))


def test_a_folder_is_in_natural_order_and_a_bad_file_is_told(tmp_path):
    for name in ("f10.png", "F2.PNG", "f1 é.jpg", "._f1.png"):
        (tmp_path / name).write_bytes(cv2.imencode(".png", blobs())[1].tobytes())
    (tmp_path / "f3.png").write_bytes(b"")
    source = open_source(str(tmp_path), rate=10)
    assert [frame[1:3] for frame in source] == [
        ("f1 é.jpg", 0),
        ("F2.PNG", 10**8),
        ("f10.png", 3 * 10**8),
    ]
    assert len(source.problems) == 1 and "f3.png" in source.problems[0]


def test_grey_alpha_deep_and_turned_files(tmp_path):
    bgr, path = blobs(), tmp_path / "a.png"
    for stored in (np.dstack([bgr, bgr[..., 0]]), bgr.astype(np.uint16) * 257, bgr[..., 0]):
        cv2.imwrite(str(path), stored)
        np.testing.assert_array_equal(read_image(path)[..., 0], bgr[..., 0])
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, 6, 0, 0)
    jpeg = cv2.imencode(".jpg", bgr)[1].tobytes()
    path.write_bytes(jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:])
    assert np.abs(read_image(path) - np.rot90(bgr, -1).astype(int)).mean() < 3


def test_a_video_keeps_its_rate_and_a_cut_one_is_told(tmp_path, noise):
    path = write_video(tmp_path / "v.avi", noise, rate=25)
    source = open_source(str(path))
    assert [frame.time_ns for frame in source] == [index * 40_000_000 for index in range(16)]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    source = open_source(str(path))
    assert 0 < len(list(source)) < 16 and "cut short" in source.problems[0]


def test_the_synthetic_drive_is_seeded_moves_and_has_every_class():
    (bgr, labels), again = SyntheticDrive(3).render(1), SyntheticDrive(3)
    np.testing.assert_array_equal(again.render(1)[0], bgr)
    assert 0.8 < np.mean(again.render(1.1)[1] == labels) < 1
    assert set(np.unique(labels)) == set(range(11))
