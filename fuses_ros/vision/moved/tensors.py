from fuses_ros.vision.network.input import *  # noqa: F403
