"""When the node cannot see, it sends no cloud and says why."""

import numpy as np
import pytest

from fuses_ros.settings.files import parameter_file

from ..conftest import ROOT
from ..graphs import RAW, pixel_classifier, slow_classifier
from ..mapping.hazards import FAR, Hazard, render
from ..media.depths import read_cloud, xyz
from ..media.images import blobs, encode
from ..scenes import Camera
from .conftest import values
from .rgbd import WHOLE_INFO, Rig

OK, WARN, ERROR = range(3)


class Listener:
    def __init__(self, rig, *topics):
        from diagnostic_msgs.msg import DiagnosticArray
        from sensor_msgs.msg import PointCloud2

        self._rig, self._reports = rig, rig.world.listen(DiagnosticArray, "/diagnostics")
        self.clouds = {name: rig.world.listen(PointCloud2, f"/fuses/{name}") for name in topics}

    def told(self, level, text, **options):
        def fits(report):
            return report.status[0].level[0] == level and text in report.status[0].message

        self._reports.clear()
        return self._rig.until(lambda: list(filter(fits, self._reports)), **options)[0]

    def next(self, topic, **options):
        """A cloud of what is shown now, as (N, 3)."""
        since, heard = self._rig.world.node.get_clock().now().nanoseconds, self.clouds[topic]

        def is_new():
            return (
                heard
                and heard[-1].header.stamp.sec * 10**9 + heard[-1].header.stamp.nanosec > since
            )

        self._rig.until(is_new, **options)
        return xyz(read_cloud(heard[-1])).reshape(-1, 3)

    def stays_silent(self, **options):
        counts = list(map(len, self.clouds.values()))
        for _ in range(5):
            self._rig.send(**options)
        return list(map(len, self.clouds.values())) == counts


def test_blank_depth_and_none_are_errors_until_it_is_back(world, tmp_path):
    from builtin_interfaces.msg import Time

    rig = Rig(world, tmp_path)
    ear, (labels, metres) = Listener(rig, "obstacles", "free_space", "points"), Camera().view()
    assert len(ear.next("free_space")) > 1000
    assert float(values(ear.told(OK, "ok"))["camera_height"]) == pytest.approx(0.5, abs=0.01)
    rig.show(labels, 0 * metres)
    ear.told(ERROR, "the depth has no readings")
    assert ear.stays_silent()
    rig.show(labels, metres)
    frozen, count = Time(sec=9), len(ear.clouds["obstacles"])
    rig.until(lambda: len(ear.clouds["obstacles"]) > count + 5, stamp=frozen)
    del rig.contents["depth"]
    ear.told(ERROR, "no depth arrives on /depth", stamp=frozen)
    assert ear.stays_silent(stamp=frozen)
    rig.show(labels, metres)
    assert world.set("drivable_classes", [""]).successful
    ear.told(WARN, "drivable_classes is not set")


@pytest.mark.parametrize("use_depth", [False, True])
def test_a_listener_without_depth_is_told_the_cause(world, tmp_path, use_depth):
    from sensor_msgs.msg import PointCloud2

    rig = Rig(world, tmp_path, "-r", "depth:=/cloud", use_depth=use_depth)
    world.node.create_publisher(PointCloud2, "/cloud", 1)
    cause = "/cloud carries sensor_msgs/msg/PointCloud2" if use_depth else "use_depth is false"
    Listener(rig, "obstacles").told(ERROR, cause)


def test_the_ground_is_remembered_and_a_square_crop_is_taken(world, tmp_path):
    rig, kerb = Rig(world, tmp_path), [Hazard((2, FAR), height=0.18)]
    ear = Listener(rig, "obstacles", "free_space")
    for x in (0, 1.7):
        labels, metres, _ = render(camera := Camera(x, 0.45), kerb)
        square = (280, 280, 119.5, 119.5)
        rig.show(labels[:, 40:280], metres, square, **{"depth/camera_info": WHOLE_INFO})
        obstacles = ear.next("obstacles") @ camera.axes.T + camera.origin
        assert len(obstacles) > 20 and kerb[0].holds(obstacles, 0.02).all()
        assert len(ear.next("free_space")) > 300 or x
    ear.told(WARN, "no free space")
    assert not len(ear.next("free_space"))


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_a_frame_that_is_not_optical_is_told_by_the_transforms(world, tmp_path, topic):
    messages = pytest.importorskip("tf2_msgs.msg")
    from geometry_msgs.msg import TransformStamped
    from rclpy.qos import DurabilityPolicy, QoSProfile

    link = TransformStamped(child_frame_id="optical")  # whatever its name says
    link.header.frame_id, link.transform.translation.z = "base_link", 0.5
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = world.node.create_publisher(messages.TFMessage, topic, latched)
    world.node.create_timer(0.1, lambda: publisher.publish(messages.TFMessage(transforms=[link])))
    rig = Rig(world, tmp_path)
    rig.show(*Camera(tilt=0).view())
    ear = Listener(rig, "free_space")
    ear.told(WARN, "camera_axes")
    free = ear.next("free_space")
    assert len(free) > 1000 and np.abs(free[:, 2] + 0.5).max() < 0.01


def test_the_last_value_wins_whatever_its_type(world, tmp_path):
    from rcl_interfaces.srv import GetParameters

    given = {"superpixels": 500.0, "rotate": "180", "temporal": "false", "smoothing": 3}
    (own := tmp_path / "own.yaml").write_text(parameter_file(given))
    (other := tmp_path / "other.yaml").write_text("fuses_rear: {ros__parameters: {context: 1.0}}")
    files = (
        word for f in (ROOT / "config/fuses.yaml", own, other) for word in ("--params-file", f)
    )
    node = world.start(*files, model=pixel_classifier(tmp_path / "m.onnx"), mono16_max="'9'")
    found = world.call(GetParameters, "/fuses/get_parameters", names=[*given, "mono16_max"]).values
    numbers = [value.integer_value or value.double_value or value.bool_value for value in found]
    assert numbers == [500, 180, False, 3.0, 9]
    assert "the parameters for /fuses_rear are not used" in node.log


def test_a_model_with_other_classes_can_be_set(world, tmp_path):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    rig = Rig(world, tmp_path)
    ear = Listener(rig, "free_space")
    other = pixel_classifier(tmp_path / "o.onnx", description=RAW + "classes: [floor, rug, cat]")
    assert "set it first" in world.set("drivable_classes", ["floor"]).reason
    assert world.set("model", str(other)).successful
    ear.told(ERROR, "unknown class in drivable_classes 'path'")
    assert ear.stays_silent() and world.set("drivable_classes", ["floor"]).successful
    assert len(ear.next("free_space")) > 1000
    both = {"drivable_classes": ["path"], "smoothing": -1.0, "model": str(tmp_path / "m.onnx")}
    asked = [Parameter(name, value=value).to_parameter_msg() for name, value in both.items()]
    results = world.call(SetParameters, "/fuses/set_parameters", parameters=asked).results
    assert [result.successful for result in results] == [True, False, True]
    assert len(ear.next("free_space")) > 1000


def test_a_parameter_on_a_slider_leaves_the_clouds_going(world, tmp_path):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    rig = Rig(world, tmp_path, model=slow_classifier(tmp_path / "s.onnx", 0.3), drivable_classes=0)
    ear = Listener(rig, "obstacles")
    client = world.node.create_client(SetParameters, "/fuses/set_parameters")
    ear.next("obstacles")
    ear.clouds["obstacles"].clear()
    for step in range(900):  # the requests go on for as long as the clouds take
        if len(ear.clouds["obstacles"]) >= 12:
            break
        value = Parameter("smoothing", value=2.0 + step / 100).to_parameter_msg()
        if step % 3 == 0:
            client.call_async(SetParameters.Request(parameters=[value]))
        rig.send()
    assert len(ear.clouds["obstacles"]) >= 12


def test_only_a_new_value_makes_the_next_frame_wait_for_the_network(world, tmp_path):
    world.start(model=pixel_classifier(tmp_path / "m.onnx"), network_every=9, smoothing=2.0)
    camera, is_carried = world.camera().connect(), []
    for index, smoothing in enumerate((2.0, 2.0, 2.0, 3.0, 3.0)):
        assert world.set("smoothing", smoothing).successful
        stats = camera.ask(encode(blobs(), "bgr8")[0], 10**10 + index * 10**7)["stats"]
        is_carried.append(float(values(stats)["evidence_age_ms"]) > 0)
    assert is_carried == [False, True, True, False, True]
