"""`make workspace`: install fuses_ros in the ROS 2 workspace whose `src` folder holds it.

Arguments go to `colcon build`. Only the standard library is used here.
"""

from __future__ import annotations

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from system_venv import PROJECT, install, run

VENV_NAME = ".fuses_venv"  # setup.py looks for it too
COLCON = ("colcon-core", "colcon-ros", "colcon-bash", "colcon-zsh")
FROM_PIP = "python3-numba python3-onnxruntime-pip python3-rosbags-pip"  # rosdep keys
PACKAGES = (
    "cv2, mcap, numba, onnx, onnxruntime, PIL.Image, pycocotools.mask, rosbags.highlevel, "
    "scipy.optimize, tqdm, yaml"
)
NO_ROS = (
    "ROS 2 is not sourced, so the `fuses` command works but the nodes cannot start. "
    "Run `. /opt/ros/DISTRO/setup.bash` and then `make workspace` again."
)


def find_workspace() -> Path:
    source = next((folder for folder in PROJECT.parents if folder.name == "src"), None)
    if source is None:
        sys.exit(f"fuses_ros: {PROJECT} is in no workspace; move it to WORKSPACE/src/fuses_ros")
    return source.parent


def require_system_python() -> None:
    """Refuse a `python3` that the sourced ROS cannot run on."""
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit(f"fuses_ros: needs Python 3.10 or later, but {sys.executable} is older")
    ours = f"python{sys.version_info.major}.{sys.version_info.minor}"
    spec = find_spec("rclpy")
    folders = Path(spec.origin).parts if spec and spec.origin else ()
    theirs = [folder for folder in folders if folder.startswith("python3.")]
    if theirs and theirs[-1] != ours:
        sys.exit(
            f"fuses_ros: ROS was built for {theirs[-1]}, but {sys.executable} is {ours}; "
            "leave conda or pyenv, or run `make workspace PYTHON=/usr/bin/python3`"
        )
    if sys.prefix != sys.base_prefix:
        # A venv made from within a venv sees the system's packages and not that venv's.
        python = str(Path(sys.base_prefix, "bin", ours))
        print(f"A venv is active. Using the Python that it was made from, {python}.", flush=True)
        os.execv(python, [python, *sys.argv])


def step(title: str) -> None:
    print(f"== {title}", flush=True)


def install_system_packages() -> None:
    if not shutil.which("rosdep"):
        print("Skipped, because rosdep is not installed. package.xml lists what it would install.")
        return
    run(
        *("rosdep", "install", "--from-paths", PROJECT, "--ignore-src", "-y"),
        *("--skip-keys", FROM_PIP),
        failure="rosdep failed; before its first use, run `sudo rosdep init && rosdep update`",
    )


def main() -> None:
    require_system_python()
    workspace, has_ros = find_workspace(), bool(find_spec("rclpy"))
    venv, installed = workspace / VENV_NAME, workspace / "install"
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"

    step("System packages, with rosdep")
    install_system_packages()
    step(f"Python packages, in {venv}")
    python = install(venv, *COLCON)
    step("colcon build")
    layout = installed / ".colcon_install_layout"
    merged = layout.exists() and layout.read_text().strip() == "merged"
    options = ["--merge-install"] if merged else []
    run(
        *(python, "-m", "colcon", "build", "--paths", PROJECT, "--packages-select", "fuses_ros"),
        *options,
        *sys.argv[1:],
        failure="colcon failed; see above",
        cwd=workspace,
    )
    # From here on, as in a new shell that has sourced the workspace.
    sourced = ("bash", "-c", '. install/setup.bash && exec "$@"', "bash", python)
    step("Kernels")
    run(
        *(*sourced, "-m", "fuses_ros.cli", "compile"),
        failure="the kernels could not be compiled; see above",
        cwd=workspace,
    )
    step("Imports")
    nodes = ", fuses_ros.ros.node, fuses_ros.ros.map_node" if has_ros else ""
    run(
        *(*sourced, "-c", f"import {PACKAGES}{nodes}"),
        failure="the node's imports do not work; see above",
        cwd=workspace,
    )
    print(f"Done. In each new shell, run: . {installed}/setup.bash" if has_ros else NO_ROS)


if __name__ == "__main__":
    main()
