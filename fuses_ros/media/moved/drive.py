from fuses_ros.media.synthetic.drive import *  # noqa: F403
