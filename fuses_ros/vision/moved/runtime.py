from fuses_ros.vision.network.runtime import *  # noqa: F403
