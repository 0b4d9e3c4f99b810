"""Real nodes as real processes, each test in a ROS domain of its own."""

import array
import functools
import itertools
import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import pytest

from fuses_ros.ros.transport import PROFILE_VARIABLES

from .. import conftest, forks

_first_domain = int(os.environ.get("FUSES_TEST_FIRST_DOMAIN", 20))
# Tests that run side by side share no domain.
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
_domains = itertools.cycle(range(_first_domain + _worker, _first_domain + 40, _workers))


class Process:
    def __init__(self, command, log, environment, fresh):
        self._log, fresh = log, fresh or bool(environment)
        self.popen = forks.start(command, log, {**os.environ, **environment}, fresh=fresh)

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        return self.popen.wait(20)


class World:
    """The test's own node, and the processes that it talks to."""

    def __init__(self, folder, domain):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor

        self._folder, self._processes, self._context = folder, [], rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self.node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients = {}

    def close(self):
        for process in self._processes:
            try:
                process.stop()
            except subprocess.TimeoutExpired:
                process.popen.kill()
            print(process.log)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def start(
        self,
        *arguments,
        program="fuses_node",
        ready=True,
        environment=None,
        prefix=(),
        fresh=False,
        **parameters,
    ):
        command = [conftest.program(program), "--ros-args", *arguments]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        process = self.run([*prefix, *command], environment, fresh)
        if ready and program == "fuses_node":
            self.until(lambda: "ready" in process.log or process.popen.poll() is not None, 120)
            assert process.popen.poll() is None, process.log
        return process

    def run(self, command, environment=None, fresh=False):
        log = self._folder / f"{len(self._processes)}.log"
        process = Process(command, log, environment or {}, fresh)
        self._processes.append(process)
        return process

    def until(self, condition, seconds=30):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            self._executor.spin_once(timeout_sec=0.02)
        return found

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def listen(self, kind, topic, qos=200):
        """The list into which a topic's messages will come."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def meet(self, node="/fuses", *parameters):
        """Wait until a node knows all our endpoints, and return these parameters of its.

        Endpoints are discovered in order, so a reply to a client that is made now proves it.
        """
        from rcl_interfaces.srv import GetParameters

        client = self.node.create_client(GetParameters, f"{node}/get_parameters")
        self.until(client.service_is_ready)
        asked = []

        def reply():
            if not asked or time.monotonic() > asked[-1][0] + 0.2:  # an early one is lost
                request = GetParameters.Request(names=list(parameters))
                asked.append((time.monotonic(), client.call_async(request)))
            return next((future.result() for _, future in asked if future.done()), None)

        found = self.until(reply, 60).values
        self.node.destroy_client(client)
        return [value.string_value for value in found]

    def flush(self, node="/fuses"):
        """Wait until a node has taken what was sent to it: its executor serves topics first."""
        from rcl_interfaces.srv import GetParameters

        if node not in self._clients:
            self._clients[node] = self.node.create_client(GetParameters, f"{node}/get_parameters")
            self.meet(node)
        self.until(self._clients[node].call_async(GetParameters.Request()).done)

    def _server_of(self, service):
        def servers():
            offered = self.node.get_service_names_and_types_by_node
            for name, space in self.node.get_node_names_and_namespaces():
                with suppress(Exception):  # a node may have gone since
                    if service in dict(offered(name, space)):
                        return f"{space.rstrip('/')}/{name}"

        return self.until(servers)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        self.meet(self._server_of(service))
        future = client.call_async(kind.Request(**fields))
        self.until(future.done, 120)
        self.node.destroy_client(client)
        return future.result()

    def set(self, name, value, node="/fuses"):
        from rcl_interfaces.srv import SetParameters
        from rclpy.parameter import Parameter

        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def camera(self, topic="/image", node="/fuses", outputs=("labels",), compressed=False, qos=10):
        return Camera(self, topic, node, outputs, compressed, qos)


class Camera:
    """Sends frames to a node, and keeps what comes back."""

    def __init__(self, world, topic, node, outputs, compressed, qos):
        from diagnostic_msgs.msg import DiagnosticArray
        from sensor_msgs.msg import CompressedImage, Image

        self._world, self._kind, self._seconds = (
            world,
            CompressedImage if compressed else Image,
            100,
        )
        self._node, self._topic, self._qos = node, topic, qos
        self.publisher = world.node.create_publisher(self._kind, topic, qos)
        self.heard = {name: world.listen(Image, f"{node}/{name}") for name in outputs}
        self.heard["stats"] = world.listen(DiagnosticArray, f"{node}/stats")

    def connect(self):
        """Wait until the node listens as it will go on to, and knows who listens to it."""
        from rclpy.qos import ReliabilityPolicy

        world, reliable = self._world, ReliabilityPolicy.RELIABLE
        world.until(self.publisher.get_subscription_count)
        is_reliable = getattr(self._qos, "reliability", reliable) == reliable
        follows = world.meet(self._node, "reliability") == ["auto"]
        if is_reliable and follows:
            ends = functools.partial(world.node.get_subscriptions_info_by_topic, self._topic)
            world.until(lambda: any(end.qos_profile.reliability == reliable for end in ends()))
            world.meet(self._node)
        return self

    def send(self, fields, stamp=None):
        """Without a stamp, frames are seconds apart, and so are segmented as stills."""
        self._seconds += 2
        message = self._kind(**{**vars(fields), "data": array.array("B", fields.data)})
        message.header.frame_id = "optical"
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(
            stamp or self._seconds * 10**9 + 123, 10**9
        )
        self.publisher.publish(message)
        return message.header

    def ask(self, fields, stamp=None):
        """Send a frame, and return each output that carries exactly its header."""
        for messages in self.heard.values():
            messages.clear()
        header = self.send(fields, stamp)

        def answers():
            found = {
                name: m
                for name, messages in self.heard.items()
                for m in messages
                if m.header == header
            }
            return len(found) == len(self.heard) and found

        return self._world.until(answers)


def values(message):
    return {pair.key: pair.value for pair in message.status[0].values}


@pytest.fixture
def world(tmp_path, monkeypatch, _starter):
    pytest.importorskip("rclpy")
    domain = next(_domains)
    monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
    for name in PROFILE_VARIABLES:  # the test's own node is a plain one, as a user's driver is
        monkeypatch.delenv(name, raising=False)
    world = World(tmp_path, domain)
    yield world
    world.close()


@pytest.fixture
def launch(world):
    started = []

    def start(*arguments, environment=None):
        started.append(world.run(["ros2", "launch", *map(str, arguments)], environment))
        return started[-1]

    yield start
    for process in started:
        process.stop(signal.SIGINT)  # on SIGTERM, launch leaves its nodes running


@pytest.fixture
def nav2(request):
    pytest.importorskip("nav2_msgs", reason="needs Nav2")
    if not shutil.which("ros2"):
        pytest.skip("no ros2 command")
    return request.getfixturevalue("world")
