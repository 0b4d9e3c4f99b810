import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

os.environ["OPENBLAS_THREAD_TIMEOUT"] = "16"  # idle threads that spin would slow the other workers
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # as Humble always does
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

ROOT = Path(__file__).parents[1]
# The files that are for non-commercial use.
RESTRICTED = "starter.onnx", "embedding.onnx", "parameters.npz", "depth_parameters.npz"
# What `colcon test` runs: the installed node and its launch files, with no extra package.
COLCON_TESTS = ["mrf/test_solver.py", "mapping/test_obstacles.py", "ros/test_launch.py"]
COLCON_TESTS += ["ros/test_images.py::test_every_output_equals_the_segmenters", "ros/test_depth.py"]


def pytest_cmdline_main(config):
    """colcon runs pytest on the system's Python, which lacks what `make workspace` installed."""
    venvs = [folder / ".fuses_venv" for folder in ROOT.parents]
    venv = next(filter(Path.is_dir, venvs), None)
    if not os.environ.pop("COLCON", None) or not venv:
        return None
    # Without the source folder on the path, so that the installed package is the one tested.
    code = "import sys, pytest; del sys.path[0]; sys.exit(pytest.main())"
    chosen = [] if config.option.file_or_dir else [f"test/{name}" for name in COLCON_TESTS]
    return subprocess.call([venv / "bin/python", "-c", code, "--import-mode=append", *chosen])


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk all that the test files have imported
    gc.set_threshold(20_000)  # and Numba makes many more objects as it loads


@pytest.fixture(scope="session")
def shared():
    """Real models, labelled frames and problems with known optima."""
    folder = (ROOT / os.environ.get("FUSES_TEST_DATA", "../shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip(f"no test data at {folder}; set FUSES_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def street():
    """Eight frames of the synthetic drive at 15 Hz, each an image and its exact labels."""
    from fuses_ros.media.synthetic import SyntheticDrive

    drive = SyntheticDrive(seed=5, size=(320, 240))
    return [drive.render(index / 15) for index in range(8)]


@pytest.fixture(scope="session")
def elsewhere():
    """An image of another street, of the same size."""
    from fuses_ros.media.synthetic import SyntheticDrive

    return SyntheticDrive(seed=6, size=(320, 240)).render(0)[0]


def warm_segmenter():
    from fuses_ros import Segmenter
    from fuses_ros.mapping.grid.warming import warm_up_map
    from fuses_ros.mapping.maker import warm_up_clouds
    from fuses_ros.media.codecs.clouds import warm_up_sweeps

    segmenter = Segmenter()
    segmenter.warm_up(depth=True)  # which fills the kernel cache for the processes that tests start
    warm_up_clouds(segmenter)
    warm_up_map()
    warm_up_sweeps()
    return segmenter


@pytest.fixture(scope="session")
def _starter():
    return warm_segmenter()


@pytest.fixture
def segmenter(_starter):
    return _starter.with_settings()


@pytest.fixture(scope="session")
def unrestricted(_starter, tmp_path_factory):
    """The environment of a copy of the package that lacks `RESTRICTED`, with its kernel cache."""
    import fuses_ros

    folder, ignore = tmp_path_factory.mktemp("unrestricted"), shutil.ignore_patterns(*RESTRICTED)
    shutil.copytree(Path(fuses_ros.__file__).parent, folder / "fuses_ros", ignore=ignore)
    paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return {"PYTHONPATH": os.pathsep.join(paths)}


def program(name):
    """One of our programs: in a sourced colcon workspace, or else beside this Python."""
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    places = [Path(prefix, "lib/fuses_ros", name) for prefix in prefixes if prefix]
    return str(next(filter(Path.exists, places), Path(sys.executable).with_name(name)))
