"""docs/tutorial.md, command by command. Those of `ros2` run where their programs are installed."""

import importlib.util
import re
import shlex
import shutil
import subprocess

import cv2
import numpy as np

from fuses_ros.media.synthetic import SyntheticDrive

from .cli.conftest import fuses  # noqa: F401
from .conftest import ROOT
from .gardens import grid_of, read_map
from .ros.conftest import launch, world  # noqa: F401
from .ros.mapping import latched
from .ros.nav2 import program_of
from .teaching.conftest import real_backbone, teach  # noqa: F401

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
COMMANDS = [shlex.split(line) for block in BLOCKS for line in block.splitlines()]


def assert_is_the_street(grid):
    """The drive begins at the origin, and goes along x on the road."""
    window, costs = grid.window, grid.costs
    ahead = costs[-window.row - 5 : -window.row + 5, 140 - window.column : 180 - window.column]
    assert np.mean(ahead == 0) > 0.9 and {0, 60, 100} <= set(costs.ravel())


def test_the_tutorial(real_backbone, fuses, teach, request, tmp_path):  # noqa: F811
    make, activate, sample, page, no_page, to_map, live, *of_nav2 = COMMANDS
    assert subprocess.run([*make, "--dry-run"], cwd=ROOT, capture_output=True).returncode == 0
    assert activate == [".", ".venv/bin/activate"]
    assert {command[0] for command in (sample, page, no_page, to_map)} == {"fuses"}
    fuses(*sample[1:])

    teacher, truth = teach(*page[2:]), SyntheticDrive().render(0.0)[1]
    ids = {entry["name"]: entry["id"] for entry in teacher.ask("project")["classes"]}
    for name, cost in ("road", 0), ("sidewalk", 60):
        teacher.edit("cost", id=ids[name], cost=cost)
        depth = cv2.distanceTransform((truth == ids[name]).view("u1"), cv2.DIST_L2, 3)
        point = np.argwhere(depth == depth.max())[0, ::-1].tolist()
        teacher.edit("stroke", frame=0, class_id=ids[name], radius=3, points=[point])
    assert "semantic_map:=true" in teacher.finish()["commands"][0]

    fuses(*no_page[1:])
    fuses(*to_map[1:])
    assert_is_the_street(saved := read_map(tmp_path / "street_map"))
    assert cv2.imread("street_map/overview.png").any()

    if not shutil.which("ros2"):
        return
    from nav_msgs.msg import OccupancyGrid

    ros = request.getfixturevalue("world")
    grids = ros.listen(OccupancyGrid, "/fuses_map/costs", latched())
    request.getfixturevalue("launch")(*live[2:])
    ros.until(lambda: grids and {0, 60, 100} <= set(grids.pop().data), 180)
    if importlib.util.find_spec("nav2_msgs"):
        served = ros.listen(OccupancyGrid, "/map", latched())
        for command in of_nav2:
            assert command[:2] == ["ros2", "run"]
            ros.run([program_of(*command[2:4]), *command[4:]])
        assert (grid_of(ros.until(lambda: served, 120)[0]).costs == saved.costs).all()
