from fuses_ros.vision.network.heads import *  # noqa: F403
