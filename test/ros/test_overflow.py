"""Losses as Cyclone DDS has them: at a real socket with a full buffer, and no sequence numbers."""

import os
import socket
import subprocess
import sys

import pytest

from fuses_ros.ros.inputs.overflow import Overflow, dropped_datagrams
from fuses_ros.ros.transport import allow_large_images

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PERIOD = 10**8


@pytest.fixture
def receiver():
    with socket.socket(type=socket.SOCK_DGRAM) as one:
        one.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        one.bind(("127.0.0.1", 0))
        one.settimeout(0.05)
        yield one


def flood(receiver):
    """Send more datagrams than it holds, and return how many were lost."""
    for _ in range(50):
        receiver.sendto(bytes(1000), receiver.getsockname())
    for taken in range(50):
        try:
            receiver.recv(1000)
        except TimeoutError:
            return 50 - taken
    return 0


def test_the_drops_are_those_of_this_process_alone(receiver):
    before, lost = dropped_datagrams(), flood(receiver)
    assert dropped_datagrams() - before == lost > 0
    code = "from fuses_ros.ros.inputs.overflow import dropped_datagrams; print(dropped_datagrams())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0\n"


def test_only_a_gap_with_drops_is_a_loss(receiver):
    overflow = Overflow(queue=5)

    def lost(*frames):
        return [overflow.lost_before(round(frame * PERIOD)) for frame in frames]

    assert lost(0, 1, 2.1, 2.9, 4, 8) == [0] * 6  # jitter, and a camera that skips
    flood(receiver)
    assert lost(9, 10, 13, 14, 16) == [0, 0, 2, 0, 1]
    assert lost(17, 18, 25) == [0] * 3  # those drops are long past
    flood(receiver)
    assert lost(3, 3, 4) == [0] * 3  # a bag that loops, and a stamp that repeats


def test_cyclone_is_asked_for_a_larger_buffer_unless_the_user_has_configured_it(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    allow_large_images()
    # With `min`, no node would start where the kernel grants less.
    assert '<SocketReceiveBufferSize max="32MB"/>' in os.environ["CYCLONEDDS_URI"]
    os.environ["CYCLONEDDS_URI"] = "file:///own.xml"
    allow_large_images()
    assert os.environ["CYCLONEDDS_URI"] == "file:///own.xml"
