"""Frames into the installed node over DDS, and what comes back."""

import cv2
import numpy as np
import pytest

from fuses_ros.media.codecs.encodings import Decoder

from ..graphs import RAW, pixel_classifier
from ..media.images import ENCODINGS, blobs, compressed, encode, raw_mjpeg, zstd
from ..media.recordings import pixels
from .conftest import values


def raw(bgr):
    return encode(bgr, "bgr8")[0]


def test_every_output_equals_the_segmenters(world, segmenter, street):
    world.start()
    camera = world.camera(
        outputs=("labels", "confidence", "color", "overlay", "network_labels")
    ).connect()
    for index, (bgr, _) in enumerate(street[:4]):
        stamp = 10**10 + index * 66_000_000
        answers, expected = camera.ask(raw(bgr), stamp), segmenter(bgr, stamp / 1e9)
        stats = values(answers.pop("stats"))
        for name, image in answers.items():
            colour = name in ("color", "overlay")
            assert (image.encoding, image.height, image.width) == (
                "rgb8" if colour else "mono8",
                240,
                320,
            )
            assert image.step == 320 * (3 if colour else 1)
        np.testing.assert_array_equal(pixels(answers["labels"]), expected.labels)
        np.testing.assert_array_equal(pixels(answers["network_labels"]), expected.network_labels)
        np.testing.assert_array_equal(pixels(answers["color"]), segmenter.colors[expected.labels])
        np.testing.assert_allclose(
            pixels(answers["confidence"]), 255 * expected.confidence, atol=0.51
        )
        blend = (bgr[..., ::-1] / 2 + segmenter.colors[expected.labels] / 2)[:, 200:]
        inner = cv2.morphologyEx(expected.labels, cv2.MORPH_GRADIENT, np.ones((3, 3)))[:, 200:] == 0
        inner[:20] = False  # the caption
        np.testing.assert_allclose(pixels(answers["overlay"])[:, 200:][inner], blend[inner], atol=1)
        assert float(stats["lower_bound"]) <= float(stats["energy"]) == expected.solution.energy
        assert (stats["status"], stats["dropped"]) == (expected.solution.status, "0")
        assert int(stats["nodes"]) == expected.problem.num_nodes and float(stats["solve_ms"]) > 0


def test_a_camera_on_its_side_gets_labels_in_its_own_pixels(world, segmenter, street):
    world.start(rotate=-90)
    camera, bgr = world.camera().connect(), street[0][0]
    for rotate in -90, 180:
        assert world.set("rotate", rotate).successful
        labels = pixels(camera.ask(raw(np.rot90(bgr, rotate // 90).copy()))["labels"])
        np.testing.assert_array_equal(labels, np.rot90(segmenter(bgr).labels, rotate // 90))
    assert not world.set("rotate", 45).successful


def test_every_encoding_and_a_changing_size(world, tmp_path):
    from fuses_ros import Segmenter

    model = pixel_classifier(tmp_path / "m.onnx")
    world.start(model=model)
    camera, segmenter = world.camera().connect(), Segmenter(model)
    for index, encoding in enumerate(ENCODINGS):
        size = [(96, 72), (33, 17), (1, 1), (2, 50)][index % 4]
        message = encode(blobs(*size), encoding, padding=index % 3, big_endian=index % 2)[0]
        labels = camera.ask(message)["labels"]
        assert (labels.width, labels.height, labels.step) == (*size, size[0])
        np.testing.assert_array_equal(
            pixels(labels), segmenter(Decoder()(message)).labels.squeeze()
        )


def test_compressed_input_follows_the_remapping_and_survives_corruption(world, segmenter, street):
    node = world.start("-r", "image:=/cam/rgb", image_transport="compressed")
    camera = world.camera("/cam/rgb/compressed", compressed=True).connect()
    broken = compressed(street[0][0])
    broken.data = broken.data[:2000]
    camera.send(broken)
    world.until(lambda: "skipped a frame on /cam/rgb/compressed: the JPEG is corrupt" in node.log)
    for suffix, description in (
        (".jpg", "jpg"),
        (".jpg", "rgb8; jpeg compressed bgr8"),
        (".png", "png"),
    ):
        message = compressed(street[0][0], suffix, description)
        decoded = cv2.imdecode(np.frombuffer(message.data, np.uint8), cv2.IMREAD_COLOR)
        np.testing.assert_array_equal(
            pixels(camera.ask(message)["labels"]), segmenter(decoded).labels
        )


@pytest.mark.parametrize("transport", ["raw", "zstd"])
def test_a_payload_is_what_its_bytes_say(world, segmenter, street, transport):
    world.start(image_transport=transport)
    bgr, is_raw = street[0][0], transport == "raw"
    camera = world.camera("/image" if is_raw else "/image/zstd", compressed=not is_raw).connect()
    shown = cv2.imdecode(np.frombuffer(compressed(bgr).data, np.uint8), 1) if is_raw else bgr
    labels = camera.ask(raw_mjpeg(bgr) if is_raw else zstd(encode(bgr, "rgb8")[0]))["labels"]
    np.testing.assert_array_equal(pixels(labels), segmenter(shown).labels)


def test_bad_frames_are_skipped_counted_and_told_once_for_each_cause(world):
    node = world.start(max_pixels=10_000)
    camera, bad = (
        world.camera().connect(),
        [raw(blobs()) for _ in range(3)] + [raw(blobs(200, 200))],
    )
    bad[0].data, bad[1].height, bad[2].encoding = b"abc", 0, "32FC1"
    for count, message in enumerate(bad, 1):
        camera.send(message)
        world.until(lambda count=count: node.log.count("skipped a frame") == count)
        assert values(camera.ask(raw(blobs()))["stats"])["rejected"] == str(count)
    assert "skipped a frame on /image: its buffer is short" in node.log
    assert "32FC1" in node.log and node.log.count("skipped a frame") == len(bad)
    for _ in range(20):
        camera.send(bad[-1])
        world.pause(0.02)
    assert node.log.count("skipped a frame") <= len(bad) + 1


def test_frames_that_never_arrive_are_counted_and_health_says_so(world):
    """A stopped process overflows its queue, as a transport does that is too small."""
    import signal

    from diagnostic_msgs.msg import DiagnosticArray

    if not hasattr(pytest.importorskip("rclpy.subscription").Subscription, "CallbackType"):
        pytest.skip("Humble's rclpy gives no sequence numbers, which show an overflow")
    node = world.start()
    camera, health = world.camera().connect(), world.listen(DiagnosticArray, "/diagnostics")
    camera.ask(raw(blobs()))
    node.popen.send_signal(signal.SIGSTOP)
    for _ in range(38):
        last = camera.send(raw(blobs(1280, 720)))
    world.pause(1)  # the stall
    node.popen.send_signal(signal.SIGCONT)
    world.until(lambda: camera.heard["stats"][-1].header == last)
    stats = values(camera.ask(raw(blobs()))["stats"])
    assert int(stats["lost"]) == 40 - int(stats["received"]) > 10

    def of_losses():  # on a busy machine, reports of silence come before the frames are sent again
        return [m.status[0] for m in health if "never arrive" in m.status[0].message]

    world.until(lambda: any(status.level == b"\x01" for status in of_losses()))
    told = " ".join(status.message for status in of_losses())
    assert "never arrive: this node stood still" in told and "DDS" not in told


def test_a_network_that_fails_on_a_frame_is_told_and_the_node_goes_on(world, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from onnx import TensorProto, helper

    from ..graphs import save

    nodes = [
        helper.make_node("ReduceMax", ["x"], ["most"]),
        helper.make_node("Div", ["x", "most"], ["y"]),
    ]
    ends = [("x", TensorProto.FLOAT, [1, 3, 48, 64])], [("y", TensorProto.FLOAT, None)]
    node = world.start(model=save(tmp_path / "m.onnx", nodes, *ends, description=RAW))
    camera, health = world.camera().connect(), world.listen(DiagnosticArray, "/diagnostics")
    camera.send(raw(np.zeros((48, 64, 3), np.uint8)))
    world.until(
        lambda: any(m.status[0].level == b"\x02" and "NaN" in m.status[0].message for m in health)
    )
    assert "NaN" in node.log and camera.ask(raw(blobs()))


def test_a_flood_is_dropped_counted_and_ends_on_the_newest(world, street):
    world.start("-p", "qos_overrides./image.subscription.depth:=100")
    camera, frame = world.camera(qos=100).connect(), raw(street[0][0])
    camera.ask(frame)  # after which only the reliable subscription stays
    world.until(lambda: camera.publisher.get_subscription_count() == 1)
    for _ in range(58):
        camera.send(frame)
    stats = values(camera.ask(frame)["stats"])
    assert int(stats["dropped"]) > 0
    assert int(stats["received"]) == 60 == int(stats["published"]) + int(stats["dropped"])


def test_many_classes_are_mono16(world, tmp_path):
    weights = np.zeros((300, 3))
    weights[299] = 9
    world.start(model=pixel_classifier(tmp_path / "m.onnx", weights))
    labels = world.camera().connect().ask(raw(blobs()))["labels"]
    assert (labels.encoding, labels.step) == ("mono16", 192) and (pixels(labels) == 299).all()


def test_label_info_is_latched_or_its_absence_is_said_once(world, segmenter):
    import importlib.util

    from rclpy.qos import DurabilityPolicy, QoSProfile

    node = world.start()
    if importlib.util.find_spec("vision_msgs") is None:
        assert node.log.count("vision_msgs is not installed") == 1 and "WARN" not in node.log
        return
    from vision_msgs.msg import LabelInfo

    heard = world.listen(
        LabelInfo,
        "/fuses/label_info",
        QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    )
    info = world.until(lambda: heard)[0]
    assert [(entry.class_id, entry.class_name) for entry in info.class_map] == list(
        enumerate(segmenter.classes)
    )


@pytest.mark.parametrize(
    "fault", ["raise ImportError('built for NumPy 1')", "import os; os.abort()"]
)
def test_a_broken_cv_bridge_does_not_take_the_node_down(world, tmp_path, fault):
    import os

    (tmp_path / "cv_bridge.py").write_text(fault)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    node = world.start(environment={"PYTHONPATH": path})
    assert world.camera().connect().ask(encode(blobs(), "rgb8")[0])
    assert "cv_bridge does not work here" in node.log
