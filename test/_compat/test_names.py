"""Every released name is where it was, with its arguments in their order."""

import functools
import importlib
import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from fuses_ros._compat.table import MOVED

from ..conftest import ROOT
from ..test_project import import_statements, imports_of


def released():
    modules = {}
    for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()[1:]:
        if line.startswith(" "):
            modules[next(reversed(modules))].append(line.strip())
        else:
            modules[line] = []
    return modules


def check_arguments(thing, listed):
    parameters = inspect.signature(getattr(thing, "py_func", thing)).parameters.values()
    now = [p for p in parameters if p.name not in ("self", "cls")]
    positional = [p.name for p in now if p.kind <= p.POSITIONAL_OR_KEYWORD]
    ordered, _, named = (part.strip(", ") for part in listed.partition("*"))
    ordered, named = (part.split(", ") if part else [] for part in (ordered, named))
    required = {p.name for p in now if p.default is p.empty and p.kind in (1, 3)}
    same_order = positional[: len(ordered)] == ordered
    return same_order and required <= {*ordered, *named} <= {p.name for p in now}


@pytest.mark.parametrize(("name", "entries"), released().items(), ids=released())
def test_a_released_module_has_its_names(name, entries):
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name.startswith("fuses_ros"):
            raise
        pytest.skip(f"needs {error.name}")
    broken = []
    for entry in entries:
        path, has_arguments, listed = entry.rstrip(")").partition("(")
        thing = functools.reduce(lambda owner, n: getattr(owner, n, None), path.split("."), module)
        if thing is None or (has_arguments and not check_arguments(thing, listed)):
            broken.append(entry)
    assert broken == []


def test_an_old_module_is_the_new_one_however_it_is_reached():
    code = """
import fuses_ros.vision.scores as old, fuses_ros.vision.grid.scores as new, fuses_ros.mrf
from fuses_ros import jit
from fuses_ros.vision.regions import *
from fuses_ros.mrf.fuses import fuses, staircase
assert old is new and old.__spec__.name == new.__name__ and jit.kernel and find_regions
assert fuses_ros.mrf.maxflow is fuses_ros.mrf.classical.maxflow and callable(fuses)
assert not hasattr(fuses_ros.mrf, "nothing") and not hasattr(fuses_ros.mrf.fuses, "nothing")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_pickle_with_an_old_path_opens():
    from fuses_ros.vision import Scores

    assert pickle.loads(b"cfuses_ros.vision.scores\nScores\n.") is Scores


def test_nothing_of_ours_imports_an_old_name():
    folders = "fuses_ros", "benchmarks", "corpus", "training", "launch", "test"
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        if path.parent.name == "_compat" or path == ROOT / "fuses_ros/__init__.py":
            continue
        for package, *parts in imports_of(path):
            if package != "fuses_ros":
                continue
            assert "_compat" not in parts, path
            for end in range(1, len(parts) + 1):
                if (old := ".".join(parts[:end])) in MOVED:
                    room = ROOT.joinpath("fuses_ros", *parts[:end])  # that took a module's name
                    inside = end == len(parts) or (room / f"{parts[end]}.py").is_file()
                    assert (room / "__init__.py").is_file() and inside, f"{path} imports {old}"
        aliases = (alias for node in import_statements(path) for alias in node.names)
        assert not [alias.name for alias in aliases if alias.name == alias.asname], path


@pytest.mark.parametrize("old", [name for name, new in MOVED.items() if ":" not in new])
def test_every_moved_module_opens_under_its_old_name(old):
    try:
        module = importlib.import_module(f"fuses_ros.{old}")
    except ModuleNotFoundError as error:
        if error.name.startswith("fuses_ros"):
            raise
        pytest.skip(f"needs {error.name}")
    assert f"fuses_ros.{MOVED[old]}".startswith(module.__name__)


def test_the_clouds_of_one_frame_by_their_old_function(segmenter):
    from fuses_ros.settings import SensorSettings
    from fuses_ros.vision.render.outputs import output_cloud

    from ..scenes import Camera, painted

    labels, metres = Camera().view()
    seen, blank = (
        segmenter(painted(labels), None, None, d, Camera().intrinsics) for d in (metres, 0 * metres)
    )
    assert len(output_cloud("obstacles", seen, segmenter, SensorSettings())) > 1000
    assert not len(output_cloud("obstacles", blank, segmenter, SensorSettings()))
    assert output_cloud("points", blank, segmenter, SensorSettings()).shape == labels.shape
