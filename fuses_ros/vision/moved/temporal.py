from fuses_ros.vision.stream.temporal import *  # noqa: F403
