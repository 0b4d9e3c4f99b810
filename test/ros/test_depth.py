"""Depth, CameraInfo and clouds, over DDS."""

import array
import itertools

import numpy as np
import pytest

from fuses_ros import Segmenter

from ..graphs import RAW, pixel_classifier
from ..media.depths import camera_info, compressed_depth, pinhole, ramp, raw_depth, read_cloud, xyz
from ..media.images import blobs, encode
from ..media.recordings import pixels
from .conftest import values

SECOND = 10**9


class DepthCamera:
    def __init__(self, world, tmp_path, compressed=False, **parameters):
        from sensor_msgs.msg import CameraInfo, CompressedImage, Image, PointCloud2

        model = pixel_classifier(
            tmp_path / "m.onnx", description=RAW + "classes: [red, green, blue]"
        )
        self.process = world.start(model=model, use_depth=True, **parameters)
        self.kinds = CompressedImage if compressed else Image, CameraInfo
        topics = "/depth" + "/compressedDepth" * compressed, "/camera_info"
        self.publishers = [
            world.node.create_publisher(*pair, 10) for pair in zip(self.kinds, topics, strict=True)
        ]
        self.points, self.obstacles = (
            world.listen(PointCloud2, f"/fuses/{n}") for n in ("points", "obstacles")
        )
        self.infos, self._world = world.listen(CameraInfo, "/fuses/camera_info"), world
        world.until(
            lambda: all(publisher.get_subscription_count() for publisher in self.publishers)
        )
        self.color = world.camera(outputs=("labels", "confidence")).connect()

    def send(self, stamp, depth=None, info=None, frame_id="optical"):
        for kind, publisher, given in zip(self.kinds, self.publishers, (depth, info), strict=True):
            if given:
                fields = {k: v for k, v in vars(given).items() if k != "roi"}
                message = kind(
                    **fields | ({"data": array.array("B", given.data)} if given is depth else {})
                )
                message.header.frame_id = frame_id
                message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
                publisher.publish(message)
        self._world.flush()

    def ask(self, stamp):
        return self.color.ask(encode(blobs(), "bgr8")[0], stamp)


@pytest.mark.parametrize("compressed", [False, True])
def test_clouds_follow_the_labels(world, tmp_path, compressed):
    transport = "compressedDepth" if compressed else "raw"
    camera = DepthCamera(
        world, tmp_path, compressed, depth_transport=transport, drivable_classes="[red]"
    )
    make = (lambda depth: compressed_depth(depth, codec="rvl")) if compressed else raw_depth
    camera.send(SECOND, info=camera_info())
    world.until(lambda: camera.infos)
    for offset, more in (-15, 500), (4, 0), (18, 900):
        camera.send(5 * SECOND + offset * 10**6, make(np.where(ramp(), ramp() + more, 0)))
    answers = camera.ask(5 * SECOND)
    world.until(lambda: camera.points and camera.obstacles and len(camera.infos) == 2)
    for message in (camera.points[0], camera.obstacles[0], camera.infos[1]):
        assert message.header == answers["labels"].header
    cloud = read_cloud(camera.points[0])
    np.testing.assert_allclose(xyz(cloud), pinhole(ramp()), atol=1e-6)
    np.testing.assert_array_equal(cloud["label"], pixels(answers["labels"]))
    np.testing.assert_allclose(255 * cloud["confidence"], pixels(answers["confidence"]), atol=0.51)
    assert set(read_cloud(camera.obstacles[0])["label"].ravel()) == {1, 2}
    assert float(values(answers["stats"])["depth_share"]) == pytest.approx(
        np.mean(ramp() > 0), abs=0.01
    )

    assert "did you mean 'green'" in world.set("obstacle_classes", ["gren"]).reason
    assert world.set("obstacle_classes", ["green"]).successful
    camera.send(7 * SECOND, make(ramp()), camera_info())
    camera.ask(7 * SECOND)
    world.until(lambda: len(camera.obstacles) == 2)
    assert set(read_cloud(camera.obstacles[1])["label"].ravel()) == {1} and len(camera.infos) == 3


def test_the_open_potentials_need_no_restricted_file(world, tmp_path, unrestricted):
    camera = DepthCamera(world, tmp_path, potentials="open", environment=unrestricted)
    assert "embedding.onnx: no such file" in world.set("potentials", "default").reason
    camera.send(SECOND, raw_depth(ramp()), camera_info())
    answers = camera.ask(SECOND)
    ours = Segmenter(tmp_path / "m.onnx", potentials="open")
    expected = ours(blobs(), 1.0, None, ramp(), (80, 82, 47, 35))
    np.testing.assert_array_equal(pixels(answers["labels"]), expected.labels)
    assert float(values(answers["stats"])["energy"]) == pytest.approx(expected.solution.energy)


def test_labels_wait_only_for_depth_that_came_in_time_before(world, tmp_path):
    """The wait that is allowed is far longer than a frame's work."""
    camera, stamps = (
        DepthCamera(world, tmp_path, depth_wait_ms=1000),
        itertools.count(SECOND, SECOND),
    )

    def latency_ms(**sent):
        camera.send(stamp := next(stamps), **sent)
        return float(values(camera.ask(stamp)["stats"])["latency_ms"])

    good, short = raw_depth(ramp()), raw_depth(ramp())
    short.data = short.data[:99]
    for bad in {"depth": short}, {"depth": good, "frame_id": "depth_optical"}, {}:
        latency_ms(**bad)  # the first may wait, if the depth before it came in time
        assert max(latency_ms(**bad) for _ in range(3)) < 1000
    latency_ms(depth=good)
    assert latency_ms() >= 1000


def test_health_says_what_is_wrong_with_the_depth(world, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray

    camera, stamps = (
        DepthCamera(world, tmp_path, warn_input_rate=0),
        iter(range(SECOND, 10**13, SECOND)),
    )
    reports = world.listen(DiagnosticArray, "/diagnostics")

    def until_told(text, frame, level=b"\2"):
        def told():
            frame(next(stamps))
            return any(text in r.status[0].message and r.status[0].level == level for r in reports)

        reports.clear()
        world.until(told)

    def after(**sent):
        return lambda stamp: (camera.send(stamp, **sent), camera.ask(stamp))

    until_told("no depth arrives on /depth", after())
    until_told("none arrives on /camera_info", after(depth=raw_depth(ramp())))
    until_told("align_depth.enable", after(depth=raw_depth(ramp()), frame_id="depth_optical"))
    zeros = camera_info(fx=0.0, fy=0.0, cx=0.0, cy=0.0)
    until_told("camera_info_url", after(depth=raw_depth(ramp()), info=zeros))
    assert not camera.points and "not registered" in camera.process.log

    until_told(
        "comes late",
        lambda t: (camera.ask(t), camera.send(t, raw_depth(ramp()), camera_info())),
        b"\1",
    )
    late = camera.ask(stamp := next(stamps))
    camera.send(stamp, raw_depth(ramp()))
    world.until(lambda: any(cloud.header == late["labels"].header for cloud in camera.points))


def test_depth_of_another_lens_is_noticed_and_its_unit_is_a_parameter(world, tmp_path):
    from sensor_msgs.msg import CameraInfo

    camera = DepthCamera(world, tmp_path, depth_scale=5000)
    own = world.node.create_publisher(CameraInfo, "/depth/camera_info", 10)
    world.until(own.get_subscription_count)
    stamps = iter(range(SECOND, 10**13, SECOND))

    def show(fx):
        own.publish(CameraInfo(**{k: v for k, v in vars(camera_info(fx=fx)).items() if k != "roi"}))
        camera.send(stamp := next(stamps), raw_depth(ramp()), camera_info())
        camera.ask(stamp)

    world.until(lambda: show(50.0) or "not registered" in camera.process.log)
    assert "/depth/camera_info, its fx, fy, cx and cy come to 50, 82" in camera.process.log
    refused = next(stamps) // SECOND + 1
    show(50.0)

    def seconds():
        return [cloud.header.stamp.sec for cloud in camera.points]

    world.until(lambda: show(80.0) or max(seconds(), default=0) > refused)
    assert refused not in seconds()  # clouds come in order
    np.testing.assert_allclose(xyz(read_cloud(camera.points[-1])), pinhole(ramp()) / 5, atol=1e-6)


def test_an_empty_parameter_file_and_depth_as_the_camera_are_told_of(world, tmp_path):
    (empty := tmp_path / "empty.yaml").write_text("# smoothing: 4\n")
    arguments = "--params-file", str(empty), "-r", "image:=/depth/image_raw"
    process = world.start(*arguments, model=pixel_classifier(tmp_path / "m.onnx"))
    assert "empty.yaml: is empty" in process.log
    camera = world.camera("/depth/image_raw").connect()
    camera.send(raw_depth(ramp(), "mono16"), SECOND)
    world.until(lambda: "is a depth image" in process.log)
    assert not camera.heard["labels"]


def test_depth_that_follows_its_image_closely_is_waited_for(world, tmp_path):
    camera = DepthCamera(world, tmp_path, depth_wait_ms=1000, deadline_ms=33)
    camera.color.send(encode(blobs(), "bgr8")[0], SECOND)
    camera.send(SECOND, raw_depth(ramp()), camera_info())
    stats = world.until(lambda: camera.color.heard["stats"])
    assert float(values(stats[0])["depth_share"]) > 0.9


def test_a_camera_without_stamps_does_not_carry_evidence_over_a_pause(world, tmp_path):
    from sensor_msgs.msg import Image

    world.start(model=pixel_classifier(tmp_path / "m.onnx"), network_every=9, temporal_max_gap=1.0)
    camera, fields = world.camera().connect(), vars(encode(blobs(), "bgr8")[0])
    for count, pause in enumerate((0, 1.5, 0), 1):
        camera.publisher.publish(Image(**fields | {"data": array.array("B", fields["data"])}))
        world.until(lambda count=count: len(camera.heard["stats"]) == count)
        world.pause(pause)
    assert [float(values(m)["evidence_age_ms"]) > 0 for m in camera.heard["stats"]] == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("offsets_ms", "cause"),
    [((0, None, None), "does not come for each"), ((45,), "is stamped 45 ms from its image")],
)
def test_missing_depth_is_told_from_depth_that_is_out_of_step(world, tmp_path, offsets_ms, cause):
    camera = DepthCamera(world, tmp_path)
    for index in range(200):
        stamp = SECOND + index * 10**8
        if (offset := offsets_ms[index % len(offsets_ms)]) is not None:
            camera.send(stamp + offset * 10**6, raw_depth(ramp()), camera_info())
        camera.ask(stamp)
        if index > 9 and cause in camera.process.log:
            break
    assert cause in camera.process.log and "stamped 0 ms" not in camera.process.log


def test_a_calibration_that_was_latched_before_the_start_is_heard(world, tmp_path):
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from sensor_msgs.msg import CameraInfo

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    info = CameraInfo(**{k: v for k, v in vars(camera_info()).items() if k != "roi"})
    world.node.create_publisher(CameraInfo, "/camera_info", latched).publish(info)
    camera = DepthCamera(world, tmp_path)
    camera.send(SECOND, raw_depth(ramp()))
    camera.ask(SECOND)
    np.testing.assert_allclose(
        xyz(read_cloud(world.until(lambda: camera.points)[0])), pinhole(ramp()), atol=1e-6
    )
