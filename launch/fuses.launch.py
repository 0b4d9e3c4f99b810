"""The segmentation node, and RViz if asked for."""

from fuses_ros.ros.launching import NODE_ARGUMENTS, SelfContained, segmentation_nodes


def generate_launch_description() -> SelfContained:
    return SelfContained(NODE_ARGUMENTS, segmentation_nodes)
