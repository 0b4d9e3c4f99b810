import os
import site
import sys
from glob import glob
from importlib import metadata
from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "fuses_ros"
ROS_WHEELS = ["ros-rclpy[fastrtps]", "ros-sensor-msgs", "ros-diagnostic-msgs", "ros-std-srvs"]
ROS_WHEELS += ["ros-nav-msgs"]
TEACHING = ["flask>=2.0", "huggingface_hub", "safetensors", "threadpoolctl>=3"]
OPENCV_WHEELS = [
    "opencv-contrib-python-headless",
    "opencv-contrib-python",
    "opencv-python-headless",
    "opencv-python",
]
RUNTIME_BUILDS = ("gpu", "openvino", "directml", "migraphx", "rocm", "qnn", "cann", "training")
RUNTIME_WHEELS = ["onnxruntime", *(f"onnxruntime-{build}" for build in RUNTIME_BUILDS)]
PROJECT = Path(__file__).resolve().parent  # `colcon build --symlink-install` runs a link to this


def installed_wheel(wheels: list[str]) -> str:
    """The one of these wheels that is installed, or else the first.

    They all unpack into one folder, so asking for a second would overwrite the user's.
    """
    folders = site.getsitepackages()  # not sys.path, from which pip hides them while it builds
    if site.ENABLE_USER_SITE:
        folders.append(site.getusersitepackages())
    installed = [w for w in wheels if list(metadata.distributions(name=w, path=folders))]
    return (installed or wheels)[0]


def use_workspace_python() -> None:
    """Keep the programs on the venv of `make workspace`, whichever Python colcon runs on."""
    source = next((folder for folder in PROJECT.parents if folder.name == "src"), None)
    if source and (python := source.with_name(".fuses_venv") / "bin/python").exists():
        sys.executable = str(python)  # setuptools writes it into each program's first line


if "COLCON" in os.environ:
    use_workspace_python()
listed = (PROJECT / "requirements.txt").read_text(encoding="utf-8")
requirements = listed.replace("onnxruntime", installed_wheel(RUNTIME_WHEELS)).splitlines()

setup(
    name=PACKAGE,
    version="0.4.0",
    description="Semantic segmentation for ROS 2, refined by a Potts MRF with a proved bound",
    long_description=(PROJECT / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={
        PACKAGE: [
            "models/*",
            "vision/render/*.yaml",
            "vision/regions/*.onnx",
            "vision/potentials/*.npz",
            "ros/*.xml",
            "teaching/page/static/*",
            "py.typed",
        ]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*")),
    ],
    install_requires=[
        *(line for line in requirements if not line.startswith("#")),
        f"{installed_wheel(OPENCV_WHEELS)}>=4.5",
    ],
    extras_require={
        # Third-party builds of ROS 2 for machines without it. Never install them beside a real ROS.
        "ros": [f"{wheel}; sys_platform == 'linux'" for wheel in ROS_WHEELS],
        "teach": TEACHING,
        "opengm": ["h5py"],
        "video": ["av>=12"],
        "heic": ["pi-heif"],
        "dask": ["distributed"],
        "bench": [
            "bkgco",
            "pytoulbar2",
            "pydensecrf2",
            "scikit-image",
            "scikit-learn",
            "matplotlib",
            "playwright",
            *TEACHING,
        ],
        "train": ["torch==2.13.0"],
        "test": [
            "pytest",
            "pytest-timeout",
            "pytest-xdist>=3.2",
            "av>=12",
            "pi-heif",
            "h5py",
            "cvxpy",
            "matplotlib",
            "distributed",
            "mcap-ros2-support",
            "cityscapesscripts",
            "playwright",
            *TEACHING,
        ],
        "lint": ["ruff~=0.17.8", "mypy~=2.5.0", "types-PyYAML"],
    },
    zip_safe=False,
    entry_points={
        "console_scripts": [
            "fuses = fuses_ros.cli:main",
            "fuses_node = fuses_ros.ros.main:segmentation",
            "fuses_map = fuses_ros.ros.main:semantic_map",
            "fuses_camera = fuses_ros.ros.main:camera",
            "fuses_replay = fuses_ros.ros.main:replay",
            "fuses_view = fuses_ros.ros.main:view",
        ]
    },
)
