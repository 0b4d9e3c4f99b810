"""Nothing is passed over without a word."""

import json
import shutil
import struct
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from fuses_ros.offline.batch import run_on_cluster

from ..graphs import pixel_classifier
from ..media.images import blobs
from ..media.recordings import write_video

BANDS = np.repeat(np.repeat(np.uint8([255 * np.eye(3)[:, ::-1]]), 32, 1), 64, 0)  # red, green, blue


def box(kind, *parts):
    return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)


def write_heic(path, bgr, quarter_turns=0):
    """One HEVC picture, taken from an MP4 file and wrapped in the boxes of ISO 23008-12."""
    av = pytest.importorskip("av")
    height, width = bgr.shape[:2]
    with av.open(".photo.mp4", "w") as file:
        options = {"x265-params": "log-level=none"}
        stream = file.add_stream("libx265", 1, width=width, height=height, options=options)
        frame = av.VideoFrame.from_ndarray(bgr, "bgr24")
        (packet,) = stream.encode(frame) + stream.encode(None)
        packet.pts = packet.dts = 0  # x265 leaves a lone picture's decoding time unset
        file.mux(packet)
    with av.open(".photo.mp4") as file:
        config = file.streams.video[0].codec_context.extradata
        picture = bytes(next(file.demux()))
    properties = box(b"hvcC", config), box(b"ispe", struct.pack(">III", 0, width, height))
    head = box(b"ftyp", b"heic", bytes(4), b"mif1heic") + box(b"mdat", picture)
    extent = len(head) - len(picture), len(picture)
    meta = (
        box(b"hdlr", bytes(8), b"pict", bytes(13)),
        box(b"pitm", struct.pack(">IH", 0, 1)),
        box(b"iloc", struct.pack(">IBBHHHHII", 0, 0x44, 0, 1, 1, 0, 1, *extent)),
        box(b"iinf", struct.pack(">IH", 0, 1), box(b"infe", b"\2\0\0\0\0\1\0\0hvc1\0")),
        box(
            b"iprp",
            box(b"ipco", *properties, box(b"irot", bytes([quarter_turns]))),
            box(b"ipma", struct.pack(">IIHBBBB", 0, 1, 1, 3, 0x81, 2, 0x83)),
        ),
    )
    Path(path).write_bytes(head + box(b"meta", bytes(4), *meta))


@pytest.fixture
def segment(fuses):
    model = pixel_classifier(Path("m.onnx"))
    Path("phone").mkdir()
    cv2.imwrite("phone/IMG_1.JPG", BANDS)
    return lambda *more, **check: fuses("segment", *more, "-o", "out", "--model", model, **check)


def bands_of(name):
    return cv2.imread(f"out/{name}.png", 0)[32, 16::32].tolist()


def test_heic_photos_are_named_and_once_they_can_be_read_are_labelled(segment, monkeypatch):
    pytest.importorskip("pi_heif")
    write_heic("phone/IMG_2.HEIC", BANDS)
    write_heic("phone/IMG_3.heif", np.ascontiguousarray(np.rot90(BANDS, -1)), quarter_turns=1)
    shutil.copy("phone/IMG_2.HEIC", "phone/IMG_4.jpg")
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "pi_heif", None)
        done = segment("phone", "--jobs", 1, status=1)
        assert "1 incomplete" in done.out and done.err.count("[heic]: run") == 3
        alone = segment("phone/IMG_2.HEIC", "phone/IMG_3.heif", "--force", status=1).err
        assert "IMG_2.HEIC: " in alone and "IMG_3.heif: " in alone
    segment("phone", "--jobs", 1)
    assert [bands_of(f"IMG_{n}") for n in (1, 2, 3, 4)] == [[0, 1, 2]] * 4


def test_rarer_images_are_read_or_named(segment):
    picture = Image.fromarray(BANDS[..., ::-1])
    for name, kind in ("a.tga", None), ("b.jfif", "JPEG"), ("c.jp2", None), ("d", "PNG"):
        picture.save(f"phone/{name}", kind)
    picture.save("phone/e.gif", save_all=True, append_images=[picture.rotate(180)])
    picture.save("phone/f.DNG", "TIFF")  # as a raw file's thumbnail is
    Path("phone/g.jxl").write_bytes(b"\xff\x0a" + bytes(40))
    Path("phone/notes.txt").write_text("no image")
    told = segment("phone", status=1).err
    assert [bands_of(name) for name in "abcde"] == [[0, 1, 2]] * 5
    assert "e.gif: only the first of its 2 pictures" in told and "notes" not in told
    raw, unknown = json.loads(Path("out/fuses.json").read_text())["problems"]
    assert "f.DNG" in raw and "install darktable" in raw
    assert "g.jxl" in unknown and "install ImageMagick" in unknown


def test_rarer_videos_are_read_or_named(segment):
    Path("set/images").mkdir(parents=True)
    shutil.copy("phone/IMG_1.JPG", "set/images")
    write_video(Path("v.avi"), [blobs()] * 2).rename("set/images/clip.MTS")
    Path("set/zed.svo2").write_bytes(bytes(99))
    unknown = write_video(Path("set/odd.avi"), [blobs()])
    content = unknown.read_bytes()
    codec = content[content.index(b"vids") + 4 :][:4]
    unknown.write_bytes(content.replace(codec, b"QQQQ"))
    done = segment("set", status=1)
    assert "2 done, 0 skipped, 0 incomplete, 2 failed" in done.out
    assert "clip.MTS: labelled 2 frames" in done.out
    assert "install the ZED SDK" in done.err and "install FFmpeg" in done.err


@pytest.mark.parametrize(
    "text", ["", "\n# smoothing: 4\n", "---\n", "{}", "/**:\n", "fuses:\n  ros__parameters:\n"]
)
def test_an_empty_parameter_file_is_told_of(segment, text):
    Path("p.yaml").write_text(text)
    assert (
        segment("phone", "--params", "p.yaml").err
        == "fuses: p.yaml: is empty, so it sets no parameter\n"
    )


def test_an_exception_on_a_dask_worker_is_not_a_death():
    distributed = pytest.importorskip("distributed")

    class Refusing(distributed.WorkerPlugin):
        def setup(self, worker):
            worker.executors["default"] = self

        def submit(self, *arguments, **options):
            raise ModuleNotFoundError("No module named 'onnxruntime'")

        def shutdown(self, *arguments, **options):
            pass

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        with cluster.get_client() as client:
            client.register_plugin(Refusing())
        ((_, outcome),) = run_on_cluster(["job"], cluster.scheduler_address)
    assert outcome.status == "failed" and "died" not in outcome.problems[0]
    assert "ModuleNotFoundError: No module named 'onnxruntime'; each worker" in outcome.problems[0]
