"""The kernel cache across upgrades, on a copy of the package with two small modules added."""

import os
import shutil
import subprocess
import sys

import pytest

from ..conftest import ROOT

HELPER = (
    "from .._kernels.jit import inlined\nSTEP = %d\n@inlined\ndef bump(x):\n    return x + STEP\n"
)
KERNEL = (
    "from .._kernels.jit import kernel\nfrom . import (\n    helper,\n)\n@kernel\ndef run(x):\n"
)
KERNEL += "    return helper.bump(x)\n"


@pytest.fixture(params=["beside the source", "NUMBA_CACHE_DIR", "home"])
def install(request, tmp_path):
    package = tmp_path / "fuses_ros"
    shutil.copytree(ROOT / "fuses_ros", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "media/helper.py").write_text(HELPER % 1)
    (package / "media/user.py").write_text(KERNEL)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    environment |= {"HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    if request.param == "NUMBA_CACHE_DIR":
        environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    if request.param == "home":
        (package / "media/__pycache__").touch()

    def run(module="user", **more):
        """The kernel's result, and whether it came from the cache."""
        code = f"from fuses_ros.media.{module} import run; print(run(1), len(run.stats.cache_hits))"
        command = sys.executable, "-c", code
        found = subprocess.check_output(command, cwd=tmp_path, env=environment | more).split()
        return int(found[0]), found[1] == b"1"

    return package, run


def test_a_changed_helper_is_compiled_again_and_nothing_piles_up(install, tmp_path):
    package, run = install
    assert run() == (2, False)
    (package / "cli/solve.py").write_text("# No kernel imports this.\n")
    assert run() == (2, True)
    index = next(tmp_path.rglob("*.nbi"))
    index.with_name("user.run-5.py311.nbi").write_bytes(b"as version 0.2.0 named it")
    (package / "media/helper.py").write_text(HELPER % 2)
    assert run() == (3, False)
    assert len(list(tmp_path.rglob("*.nb[ic]"))) == 2
    (package / "media/user.py").rename(package / "media/renamed.py")
    assert run("renamed") == (3, False)
    assert {path.name.partition(".")[0] for path in tmp_path.rglob("*.nb[ic]")} == {"renamed"}


@pytest.mark.parametrize("install", ["NUMBA_CACHE_DIR"], indirect=True)
def test_other_builds_are_cached_beside_the_usual_one(install):
    _, run = install
    builds = {}, {"NUMBA_BOUNDSCHECK": "1"}, {"NUMBA_CPU_NAME": "generic"}
    assert [run(**variables)[1] for variables in builds * 2] == [False] * 3 + [True] * 3
