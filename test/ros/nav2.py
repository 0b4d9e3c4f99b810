"""The real Nav2's servers."""

import subprocess

import numpy as np
import yaml

from ..conftest import ROOT


def section(layer, costmap):
    content = yaml.safe_load((ROOT / f"config/nav2_{layer}_layer.yaml").read_text())
    return content[costmap][costmap]["ros__parameters"]


def program_of(package, name):
    """Its path, since `ros2 run` does not pass every signal on."""
    prefix = subprocess.check_output(["ros2", "pkg", "prefix", package], text=True).strip()
    return f"{prefix}/lib/{package}/{name}"


def start_nav2(world, package, program, parameters, node):
    """Run one of Nav2's servers, and activate it."""
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    world.run([program_of(package, program), "--ros-args", "--params-file", str(parameters)])
    services = world.node.get_service_names_and_types
    found = world.until(lambda: [n for n, _ in services() if n.endswith(f"{node}/change_state")])
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert world.call(ChangeState, found[0], transition=Transition(id=step)).success


class Planner:
    def __init__(self, world, folder, costmap):
        from nav2_msgs.action import ComputePathToPose
        from rclpy.action import ActionClient

        navfn = {"plugin": "nav2_navfn_planner::NavfnPlanner", "tolerance": 0.1}
        server = {"planner_plugins": ["GridBased"], "GridBased": navfn}
        content = {"planner_server": {"ros__parameters": server}}
        content["global_costmap"] = {"global_costmap": {"ros__parameters": costmap}}
        (folder / "nav2.yaml").write_text(yaml.safe_dump(content))
        start_nav2(world, "nav2_planner", "planner_server", folder / "nav2.yaml", "planner_server")
        self._kind = ComputePathToPose
        self._client = ActionClient(world.node, ComputePathToPose, "compute_path_to_pose")
        world.until(self._client.server_is_ready)

    def plan(self, x, y, until, frame="map"):
        """The path to a goal, (N, 2), which is empty if refused. `until` waits for a condition."""
        goal = self._kind.Goal()
        goal.goal.header.frame_id = frame
        goal.goal.pose.position.x, goal.goal.pose.position.y = float(x), float(y)
        until((accepted := self._client.send_goal_async(goal)).done)
        until((answer := accepted.result().get_result_async()).done)
        poses = answer.result().result.path.poses
        return np.array([(pose.pose.position.x, pose.pose.position.y) for pose in poses]).reshape(
            -1, 2
        )
