"""A slow network with a deadline, over DDS."""

import signal

import numpy as np
import pytest

from ..conftest import ROOT
from ..graphs import pixel_classifier, slow_classifier
from ..media.images import blobs, encode
from ..media.recordings import pixels
from ..vision.stream.test_stream import texture
from .conftest import values
from .test_control import health

PERIOD = 10**9 // 20


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    return slow_classifier(tmp_path_factory.mktemp("slow") / "slow.onnx", 0.3)


def frame(index):
    return encode(np.roll(blobs(), index, axis=1), "bgr8")[0]


def stream(world, camera, indices):
    headers = []
    for index in indices:
        headers.append(camera.send(frame(index), 10**10 + index * PERIOD))
        world.pause(0.05)
    return headers


def test_frames_get_their_own_labels_and_the_network_keeps_its_header(world, slow):
    world.start(model=slow, threads=1, deadline_ms=20, max_evidence_age_ms=30_000)
    camera, expect = world.camera(outputs=("labels", "network_labels")).connect(), health(world)
    headers = stream(world, camera, range(100))
    world.until(lambda: camera.heard["stats"] and camera.heard["stats"][-1].header == headers[-1])
    world.until(lambda: [m for m in camera.heard["labels"][-1:] if m.header == headers[-1]])
    labels, answers, stats = camera.heard.values()
    counts = {name: int(values(stats[-1])[name]) for name in ("received", "published", "dropped")}
    assert counts["received"] == counts["published"] + counts["dropped"]
    assert len(labels) == counts["published"] > 2 * len(answers) > 0
    assert float(values(stats[-1])["evidence_age_ms"]) > 0
    for answer in answers:
        seen = np.roll(blobs(), headers.index(answer.header), axis=1)
        np.testing.assert_array_equal(pixels(answer), seen[..., ::-1].argmax(2))
    now = np.roll(blobs(), 99, axis=1)[..., ::-1].argmax(2)
    assert np.mean(pixels(labels[-1]) == now) > np.mean(pixels(answers[-1]) == now)
    assert expect(3, "no images")


def test_evidence_that_grows_too_old_is_not_carried_and_health_says_why(world, slow):
    world.start(model=slow, threads=1, deadline_ms=20, max_evidence_age_ms=120, stale_after=30)
    camera, expect = world.camera().connect(), health(world)
    stream(world, camera, range(60))
    world.until(lambda: camera.heard["stats"])
    assert max(float(values(m)["evidence_age_ms"]) for m in camera.heard["stats"]) <= 120
    assert int(values(expect(None, "the evidence is older than max_evidence"))["dropped"]) > 0


@pytest.mark.parametrize("change", ["deactivate", "model", "interrupt"])
def test_changes_in_the_middle_of_an_inference(world, tmp_path, change):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    node = world.start(model=slow_classifier(tmp_path / "s.onnx", 1.5), threads=1, deadline_ms=20)
    camera = world.camera().connect()
    stream(world, camera, range(3))
    if change == "interrupt":
        assert node.stop(signal.SIGINT) == 0
    else:
        if change == "model":
            assert world.set("model", str(pixel_classifier(tmp_path / "m.onnx"))).successful
        for name in ("DEACTIVATE", "ACTIVATE") * (change == "deactivate"):
            transition = Transition(id=getattr(Transition, f"TRANSITION_{name}"))
            assert world.call(ChangeState, "/fuses/change_state", transition=transition).success
        stats = values(camera.connect().ask(frame(0))["stats"])
        assert int(stats["published"]) + int(stats["dropped"]) == int(stats["received"]) == 4
    assert "Traceback" not in node.log


def test_unrelated_images_still_get_labels(world, slow):
    world.start(model=slow, threads=1, deadline_ms=20, max_evidence_age_ms=30_000)
    camera = world.camera().connect()
    for index in range(600):
        camera.send(encode(texture(96, 72, seed=index), "bgr8")[0], 10**10 + index * PERIOD)
        world.pause(0.05)
        if len(camera.heard["stats"]) >= 3:
            break
    assert [values(m)["evidence_age_ms"] for m in camera.heard["stats"][:3]] == ["0.0"] * 3


def test_labels_and_health_go_on_while_another_model_loads(world, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    heavy = slow_classifier(tmp_path / "heavy.onnx", 2.5, on_trial=True)  # of which there are two
    world.start("--params-file", str(ROOT / "config/fuses.yaml"))
    camera, reports = world.camera().connect(), world.listen(DiagnosticArray, "/diagnostics")
    client = world.node.create_client(SetParameters, "/fuses/set_parameters")
    world.until(client.service_is_ready)
    stream(world, camera, range(10))
    change = Parameter("model", value=str(heavy)).to_parameter_msg()
    future, index = client.call_async(SetParameters.Request(parameters=[change])), 10
    while not any("loading" in m.status[0].message for m in reports):
        assert not future.done()
        stream(world, camera, [index := index + 1])
    labels = camera.ask(frame(index + 1), 10**10 + (index + 1) * PERIOD)["labels"]
    assert pixels(labels).max() > 2 and not future.done()  # the starter's classes
    assert values(reports[-1])["lost"] == "0" and "no images" not in reports[-1].status[0].message
    world.until(future.done, 120)
    assert future.result().results[0].successful
    assert pixels(camera.ask(frame(0))["labels"]).max() == 2
