"""The ROS 2 nodes. Nothing outside this package imports rclpy."""

READY = "ready: listening on"  # the node logs this once it takes images, and replay.launch.py waits
