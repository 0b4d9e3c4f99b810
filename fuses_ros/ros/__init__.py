"""The ROS 2 nodes: the segmentation `node` with its `inputs` and `health`, and the `tools`.

`main` starts each. Nothing outside this package imports rclpy. It imports `vision`, `media` and the
helpers.
"""

READY = "ready: listening on"  # the node logs this once it takes images
DEMO_FRAME = "demo_ground"  # below the synthetic camera
DEMO_ODOM, DEMO_BASE = "demo/odom", "demo/base_footprint"  # with a prefix, to disturb no robot


def view_frame(namespace: str) -> str:
    """The name of the frame that RViz shows a camera's clouds from."""
    return "/".join([*filter(None, namespace.split("/")), "fuses_view"])


def node_name(namespace: str) -> str:
    """The segmentation node's full name, as the launch files have it."""
    return "/".join(["", *filter(None, namespace.split("/")), "fuses"])
