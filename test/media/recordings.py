"""Real bags and videos for the tests."""

import functools
from contextlib import closing

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from fuses_ros.media.writing import VideoWriter

START, PERIOD, DELAY = 1_700_000_000 * 10**9, 66_666_667, 5_000_000


@functools.cache
def standard_types(ros1):
    """One store for all tests, since it generates code for each type that it meets."""
    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)


def write_bag(path, images, storage="mcap", compression=None, topics=("/cam/image",), jpeg=False):
    """`storage` is mcap, sqlite3 or ros1. None among the images is a frame with a short buffer."""
    ros1 = storage == "ros1"
    store = standard_types(ros1)
    serialize, types = store.serialize_ros1 if ros1 else store.serialize_cdr, store.types
    if ros1:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        )
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    kind, text = f"sensor_msgs/msg/{'Compressed' * jpeg}Image", "std_msgs/msg/String"
    with writer:
        cameras = [writer.add_connection(topic, kind, typestore=store) for topic in topics]
        notes = writer.add_connection("/notes", text, typestore=store)
        for index, bgr in enumerate(images):
            time = START + index * PERIOD
            stamp = types["builtin_interfaces/msg/Time"](*divmod(time, 10**9))
            header = types["std_msgs/msg/Header"](*[index] * ros1, stamp, "optical")
            if jpeg:
                image = types[kind](header, "jpeg", cv2.imencode(".jpg", bgr)[1].ravel())
            elif bgr is None:
                image = types[kind](header, 9, 9, "bgr8", 0, 27, np.zeros(3, np.uint8))
            else:
                image = types[kind](
                    header, *bgr.shape[:2], "bgr8", 0, 3 * bgr.shape[1], bgr.ravel()
                )
            writer.write(notes, time, serialize(types[text](f"note {index}"), text))
            for camera in cameras:
                writer.write(camera, time + DELAY, serialize(image, kind))
    return path


def write_video(path, images, rate=15):
    with closing(VideoWriter(path, rate)) as video:
        for bgr in images:
            video.write(bgr)
    return path


def read_mcap(path):
    """Each topic's (log time, message) pairs, through a reader that shares no code with rosbags."""
    from mcap.reader import make_reader
    from mcap_ros2.decoder import DecoderFactory

    topics = {}
    with (next(path.glob("*.mcap")) if path.is_dir() else path).open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, record, message in reader.iter_decoded_messages():
            topics.setdefault(channel.topic, []).append((record.log_time, message))
    return topics


def pixels(message):
    kind = np.uint16 if message.encoding == "mono16" else np.uint8
    return (
        np.frombuffer(bytes(message.data), kind)
        .reshape(message.height, message.width, -1)
        .squeeze()
    )
