import csv
import json
import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml

from fuses_ros._support.files import remove_stages

from ..graphs import RAW, pixel_classifier
from ..media.recordings import DELAY, PERIOD, START, pixels, read_mcap, write_bag, write_video
from .conftest import FUSES


@pytest.fixture
def images(street):
    return [bgr for bgr, _ in street]


def png(path):
    return cv2.imread(str(path), cv2.IMREAD_UNCHANGED)


def labels_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.png")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_images_of_the_same_name_are_stills_that_do_not_collide(fuses, images, segmenter):
    names = ["a/x.PNG", "b/X.png", "b/=é 1.png"]
    for name, bgr in zip(names, images[::3], strict=True):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(cv2.imencode(".png", bgr)[1].tobytes())
    fuses("segment", *names, "-o", "out")
    for name, bgr in zip(["x.png", "X_2.png", "=é 1.png"], images[::3], strict=True):
        np.testing.assert_array_equal(png(f"out/{name}"), segmenter(bgr).labels)
    rows = list(csv.DictReader(Path("out/stats.csv").read_text().splitlines()))
    assert rows[2]["source"] == "'=é 1.png" and float(rows[0]["lower_bound"]) <= float(
        rows[0]["energy"]
    )
    done = fuses("segment", names[0], "-o", "one.png", "--publish", "color")
    assert "color: written only for a bag" in done.err and "labelled 1 frame in" in done.out
    np.testing.assert_array_equal(png("one.png"), png("out/x.png"))


def test_a_video_is_a_stream_with_an_overlay(fuses, images, segmenter):
    capture = cv2.VideoCapture(str(write_video(Path("v.mp4"), images)))
    fuses("segment", "v.mp4", "-o", "out", "--overlay", "--stats", "jsonl")
    rows = [json.loads(line) for line in Path("out/stats.jsonl").read_text().splitlines()]
    assert len(rows) == cv2.VideoCapture("out/overlay.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == 8
    for row in rows:
        np.testing.assert_array_equal(
            png(f"out/{row['file']}"), segmenter(capture.read()[1], row["stamp"]).labels
        )


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_bag_gives_the_nodes_topics_and_keeps_its_own(fuses, images, segmenter, storage):
    bag = write_bag(Path("in.bag" if storage == "ros1" else "in"), images[:3], storage)
    fuses("segment", bag, "-o", "out", "--keep-topics", "--publish", "confidence", "color")
    topics = read_mcap(Path("out"))
    assert {name: len(messages) for name, messages in topics.items()} == {
        **dict.fromkeys(
            [
                "/cam/image",
                "/notes",
                "/fuses/labels",
                "/fuses/confidence",
                "/fuses/color",
                "/fuses/stats",
            ],
            3,
        ),
        "/fuses/label_info": 1,
    }
    for index, (logged, message) in enumerate(topics["/fuses/labels"]):
        stamp, header = START + index * PERIOD, message.header
        assert (logged, header.stamp.sec * 10**9 + header.stamp.nanosec, header.frame_id) == (
            stamp + DELAY,
            stamp,
            "optical",
        )
        np.testing.assert_array_equal(pixels(message), segmenter(images[index], stamp / 1e9).labels)
    np.testing.assert_array_equal(pixels(topics["/cam/image"][2][1]), images[2])
    assert topics["/notes"][1][1].data == "note 1"
    assert [
        entry.class_name for entry in topics["/fuses/label_info"][0][1].class_map
    ] == segmenter.classes
    assert "lower_bound" in [pair.key for pair in topics["/fuses/stats"][0][1].status[0].values]

    # What rosbag2 needs on Humble as well as later: version 8, whose QoS profiles are one string.
    metadata = yaml.safe_load(Path("out/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"], metadata["message_count"]) == (
        8,
        "mcap",
        19,
    )
    assert [Path("out", name).is_file() for name in metadata["relative_file_paths"]] == [True]
    profiles = {
        t["topic_metadata"]["name"]: t["topic_metadata"]["offered_qos_profiles"]
        for t in metadata["topics_with_message_count"]
    }
    assert yaml.safe_load(profiles["/fuses/label_info"])[0]["durability"] == 1


def test_a_bad_frame_and_a_bad_file_do_not_stop_a_batch(fuses, images):
    Path("fleet/day 2").mkdir(parents=True)
    write_bag(Path("fleet/run"), [images[0], None, images[1]])
    write_bag(Path("fleet/day 2/run"), images[:1])
    Path("fleet/broken.mp4").write_text("no video")
    run = fuses("segment", "fleet", "-o", "out", status=1)
    assert "1 done, 0 skipped, 1 incomplete, 1 failed" in run.out
    assert "broken.mp4" in run.err and "frame 1 on /cam/image was skipped" in run.err
    assert {p.name: len(read_mcap(p)["/fuses/labels"]) for p in Path("out").iterdir()} == {
        "day 2_run": 1,
        "run": 2,
    }


def test_nothing_is_overwritten_unasked(fuses, images):
    write_video(Path("v.avi"), images[:3])
    fuses("segment", "v.avi", "-o", "out")
    Path("out/mine.txt").write_text("keep")
    assert "--force" in fuses("segment", "v.avi", "-o", "out", status=1).err
    write_video(Path("short.avi"), images[:1])
    fuses("segment", "short.avi", "-o", "out", "--force")
    assert sorted(os.listdir("out")) == ["000000.png", "fuses.json", "mine.txt", "stats.csv"]
    write_bag(Path("bag"), images[:1])
    Path("link").symlink_to("out")
    Path("chosen").mkdir()
    Path("chosen/000000.png").symlink_to("../out/000000.png")
    assert "would touch" in fuses("segment", "chosen", "-o", "out", "--force", status=1).err
    assert (
        "give a folder" in fuses("segment", "v.avi", "-o", "bag/bag.mcap", "--force", status=1).err
    )
    for source, output in (
        ("v.avi", "v.avi"),
        ("v.avi", "."),
        ("out", "link"),
        ("bag", "bag/inside"),
    ):
        assert (
            "would touch the input"
            in fuses("segment", source, "-o", output, "--force", status=1).err
        )


def test_every_recording_of_an_archive_is_found_and_keeps_its_name(fuses, images):
    for folder in ("a/tue", "a/mon", "a/singles", "elsewhere"):
        Path(folder).mkdir(parents=True)
    cv2.imwrite("a/map.jpg", images[0])
    write_video(Path(os.fsdecode(b"a/tue/caf\xe9.avi")), images[:1])
    Path("a/linked").symlink_to(write_bag(Path("elsewhere/rec"), images[:1]).resolve())
    for number in (1, 2):
        shutil.copy("elsewhere/rec/rec.mcap", f"a/singles/run_{number}.mcap")
    assert "5 done" in fuses("segment", "a", "-o", "a/out", "--overlay").out
    write_video(Path(os.fsdecode(b"a/mon/caf\xe9.avi")), images[:1])
    Path("a/out/a/map.png").unlink()
    assert (
        "2 done, 4 skipped" in fuses("segment", "a", "-o", "a/out", "--overlay", "--threads", 1).out
    )
    assert "6 done" in fuses("segment", "a", "-o", "a/other").out


def test_a_changed_description_is_not_skipped(fuses, images):
    model = pixel_classifier(Path("m.onnx"))
    command = (
        "segment",
        write_video(Path("v.avi"), images[:1]),
        "-o",
        "out",
        "--jobs",
        1,
        "--model",
        model,
    )
    fuses(*command)
    Path("m.yaml").write_text(RAW + "ignore: [0, 1]")
    assert "other input or settings" in fuses(*command, status=1).err
    fuses(*command, "--force")
    assert (png("out/000000.png") == 2).all()


def test_an_output_that_appears_meanwhile_is_kept(tmp_path, images, _starter):
    output = tmp_path / "out.mcap"
    command = [FUSES, "segment", write_bag(tmp_path / "in", images * 10), "-o", output]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        stage = wait_for(lambda: list(tmp_path.glob(".out*/parts")))[0]
        remove_stages(output)
        assert stage.exists()
        output.write_text("mine")
        assert "exists" in process.communicate(timeout=120)[1]
    assert output.read_text() == "mine"


def test_a_dead_process_fails_only_its_own_recording(tmp_path, images, _starter):
    psutil = pytest.importorskip("psutil")
    videos = [write_video(tmp_path / f"v{n}.avi", images * (8 if n < 2 else 1)) for n in range(4)]
    command = [FUSES, "segment", *videos, "-o", tmp_path / "out", "--jobs", "2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        wait_for(lambda: len(list(tmp_path.glob("out/.*/*/000001.png"))) == 2)
        psutil.Process(process.pid).children()[-1].kill()
        assert "3 done, 0 skipped, 0 incomplete, 1 failed" in process.communicate(timeout=120)[0]


def test_local_jobs_equal_a_serial_run_and_a_rerun_skips(fuses, images):
    videos = [write_video(Path(f"v{n}.avi"), images[n : n + 3]) for n in range(3)]
    fuses("segment", *videos, "-o", "serial")
    fuses("segment", *videos[:2], "-o", "parallel", "--jobs", 2)
    assert "1 done, 2 skipped" in fuses("segment", *videos, "-o", "parallel", "--jobs", 2).out
    assert len(labels_in(Path("serial"))) == 9 and labels_in(Path("parallel")) == labels_in(
        Path("serial")
    )
    assert (
        "other input or settings"
        in fuses("segment", *videos, "-o", "parallel", "--smoothing", 9, status=1).err
    )


def test_a_batch_from_before_the_deadline_settings_is_resumed(fuses, images):
    videos = [write_video(Path(f"v{n}.avi"), images[:2]) for n in range(2)]
    fuses("segment", *videos, "-o", "out")
    for path in Path("out").glob("*/fuses.json"):
        manifest = json.loads(path.read_text())
        for name in ("deadline_ms", "network_every", "max_evidence_age_ms"):
            del manifest["recipe"]["settings"][name]
        path.write_text(json.dumps(manifest))
    assert "0 done, 2 skipped" in fuses("segment", *videos, "-o", "out").out
    assert (
        "other input" in fuses("segment", *videos, "-o", "out", "--network-every", 2, status=1).err
    )


@pytest.fixture(scope="module")
def long_videos(tmp_path_factory, street):
    first = write_video(tmp_path_factory.mktemp("long") / "v0.avi", [bgr for bgr, _ in street] * 60)
    return first, shutil.copy(first, first.with_name("v1.avi"))


@pytest.mark.parametrize(
    ("number", "jobs"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGINT, 2)]
)
def test_an_interruption_leaves_nothing(tmp_path, long_videos, number, jobs, _starter):
    command = [FUSES, "segment", *long_videos, "-o", tmp_path / "out", "--jobs", str(jobs)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: list(tmp_path.glob("out/.*/*/*.png")))
        process.send_signal(number)
        assert process.communicate(timeout=60)[1] == "fuses: interrupted\n"
    assert process.returncode == 130 and not os.listdir(tmp_path / "out")


@pytest.mark.parametrize("kind", ["bag", "kept", "overlay"])
def test_a_full_disk_leaves_nothing(tmp_path, images, kind, _starter):
    """A limit on file size makes writes fail as a full disk does."""
    write, name = (write_video, "in.avi") if kind == "overlay" else (write_bag, "in")
    source, flags = write(tmp_path / name, images), {"kept": ["--keep-topics"], "bag": []}
    done = subprocess.run(
        [FUSES, "segment", source, "-o", tmp_path / "out", *flags.get(kind, ["--overlay"])],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert ("disk full" if kind == "overlay" else "too large") in done.stderr
    assert f"fuses: cannot write to {tmp_path / 'out'}: " in done.stderr
    assert os.listdir(tmp_path) == [source.name]


def test_no_room_to_unpack_a_bag_is_not_its_fault(tmp_path, images, _starter):
    source = write_bag(tmp_path / "in", images, "sqlite3", "FILE")
    done = subprocess.run(
        [FUSES, "segment", source, "-o", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "(TMPDIR)" in done.stderr and "damaged" not in done.stderr


def test_a_second_command_on_one_output_is_refused(fuses, tmp_path, long_videos, images):
    short = write_video(tmp_path / "short.avi", images[:2])
    with subprocess.Popen([FUSES, "segment", long_videos[0], "-o", "out", "--force"]) as first:
        try:
            wait_for(lambda: list(tmp_path.glob(".out*/*/*.png")))
            first.send_signal(signal.SIGSTOP)
            refusal = fuses("segment", short, "-o", "out", "--force", status=1).err
            assert "another command is writing it" in refusal
        finally:
            first.kill()
    fuses("segment", short, "-o", "out")
    assert sorted(os.listdir(tmp_path)) == ["out", "short.avi"]


def test_the_workers_end_with_a_killed_command(tmp_path, long_videos, _starter):
    command = [FUSES, "segment", *long_videos, "-o", tmp_path / "out", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        wait_for(lambda: len({png.parent for png in tmp_path.glob("out/.*/*/*.png")}) == 2)
        process.kill()
        process.communicate(timeout=60)  # until no process holds the pipe
    assert not os.listdir(tmp_path / "out")


def test_a_cluster_that_loses_a_worker_equals_a_serial_run(fuses, images, tmp_path):
    distributed = pytest.importorskip("distributed")
    videos = [write_video(Path(f"v{n}.avi"), images[n:] * (8 if n < 2 else 1)) for n in range(3)]
    fuses("segment", *videos, "-o", "serial")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        command = [
            FUSES,
            "segment",
            *videos,
            "-o",
            "cluster",
            "--scheduler",
            cluster.scheduler_address,
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            wait_for(lambda: len(list(tmp_path.glob("cluster/.*/*/000001.png"))) == 2)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            assert "0 incomplete, 0 failed" in process.communicate(timeout=300)[0]
    assert sorted(os.listdir("cluster")) == ["v0", "v1", "v2"]
    assert labels_in(Path("cluster")) == labels_in(Path("serial"))


def test_a_real_ros1_recording(fuses, shared):
    fuses("segment", shared / "data/bags/mono_camera_ros1.bag", "-o", "out.mcap", "--keep-topics")
    topics = read_mcap(Path("out.mcap"))
    assert len(topics["/fuses/labels"]) == 10 and len(topics) > 5
