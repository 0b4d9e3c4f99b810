from fuses_ros.vision.network.description import *  # noqa: F403
