"""The camera node, alone and playing into the segmentation node."""

import signal

import numpy as np

from fuses_ros.cli import main

from ..media.recordings import PERIOD, START, pixels, read_mcap, write_bag, write_video


def stamp_of(time):
    return time.sec * 10**9 + time.nanosec


def test_a_video_plays_at_its_own_rate_and_ends(world, tmp_path, street):
    from sensor_msgs.msg import Image

    heard, video = (
        world.listen(Image, "/image"),
        write_video(tmp_path / "v.avi", [f[0] for f in street], rate=5),
    )
    camera = world.start(program="fuses_camera", source=video, wait_for_subscribers=1, fresh=True)
    world.until(lambda: camera.popen.poll() is not None)
    assert camera.popen.returncode == 0 and len(heard) == 8
    assert stamp_of(heard[-1].header.stamp) - stamp_of(heard[0].header.stamp) > 1e9
    assert np.abs(pixels(heard[3]) - street[3][0].astype(int)).mean() < 5


def test_frames_keep_their_distance_after_a_stall(world, tmp_path, street):
    from sensor_msgs.msg import Image

    heard = world.listen(Image, "/image")
    video = write_video(tmp_path / "v.avi", [frame[0] for frame in street], rate=5)
    camera = world.start(program="fuses_camera", source=video, loop=True, wait_for_subscribers=1)
    world.until(lambda: heard)
    camera.popen.send_signal(signal.SIGSTOP)
    world.pause(1)
    before = len(heard)
    camera.popen.send_signal(signal.SIGCONT)
    world.until(lambda: len(heard) >= before + 4)
    gaps = np.diff([stamp_of(message.header.stamp) for message in heard]) / 1e9
    assert gaps.max() > 0.9 and gaps.min() > 0.1  # the video's own are 0.2 s


def test_a_missing_source_is_one_line(world):
    camera = world.start(program="fuses_camera", source="/no/such.mp4")
    assert (
        camera.popen.wait(60) == 1
        and camera.log.strip() == "fuses_camera: /no/such.mp4: no such file"
    )


def test_a_bag_that_we_wrote_loops_into_the_node_and_gives_the_same_labels(world, tmp_path, street):
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import Image

    bag, output = write_bag(tmp_path / "in", [frame[0] for frame in street[:4]]), tmp_path / "out"
    assert main(["segment", str(bag), "--output", str(output), "--keep-topics"]) == 0
    offline = [pixels(message) for _, message in read_mcap(output)["/fuses/labels"]]
    labels, clock = world.listen(Image, "/fuses/labels"), world.listen(Clock, "/clock")
    world.start(use_sim_time=True)
    playing = {"source": output, "clock": True, "loop": True, "speed": 0.2}
    camera = world.start(program="fuses_camera", wait_for_subscribers=1, **playing)
    two_loops = [START + n % 4 * PERIOD for n in range(8)]

    def whole_loops():
        """On a busy machine the node may miss a frame, as a best-effort subscriber does."""
        stamps = [stamp_of(message.header.stamp) for message in labels]
        starts = [n for n in range(len(stamps)) if stamps[n : n + 8] == two_loops]
        return starts and labels[starts[0] : starts[0] + 8]

    looped = world.until(whole_loops, 60)
    assert camera.stop(signal.SIGINT) == 0 and "Traceback" not in camera.log
    np.testing.assert_array_equal([pixels(message) for message in looped], offline * 2)
    ticks = [stamp_of(message.clock) for message in clock]
    assert len(set(ticks)) > 8 and START <= min(ticks) <= max(ticks) < START + 4 * PERIOD
