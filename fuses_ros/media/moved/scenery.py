from fuses_ros.media.synthetic.scenery import *  # noqa: F403
