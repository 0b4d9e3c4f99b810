"""The rules that hold the project together: imports, settings, docs and the kernel cache."""

import ast
import functools
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import yaml

import fuses_ros
from fuses_ros._support.declaration import declared, table
from fuses_ros.settings import CameraSettings, MapNodeSettings, NodeSettings, Settings
from fuses_ros.settings.files import read_parameter_file

from .conftest import ROOT

# Modules at the top of the package are helpers that any layer may use, and that use no layer.
MAY_IMPORT = {
    "mrf": set(),
    "geometry": set(),
    "media": {"geometry"},
    "vision": {"mrf"},
    "mapping": {"mrf", "geometry", "vision"},
    "evaluation": {"mrf", "vision", "media"},
    "teaching": {"vision", "media", "mapping", "evaluation"},
    "offline": {"geometry", "vision", "mapping", "media"},
    "ros": {"geometry", "vision", "mapping", "media"},
}
MAY_IMPORT["cli"] = set(MAY_IMPORT)
MAY_IMPORT["_compat"] = set(MAY_IMPORT) - {"cli", "teaching"}
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]


@functools.cache
def import_statements(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    return [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]


def imports_of(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in import_statements(path):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        else:
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield from (
                [*base, *filter(None, (node.module or "").split(".")), alias.name]
                for alias in node.names
            )


def test_imports_point_one_way():
    for path in (ROOT / "fuses_ros").rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1]
        for name in imports_of(path):
            is_ros = re.fullmatch(r"rclpy|rcl_interfaces|\w+_msgs", name[0])
            assert layer in ("ros", "_compat") or not is_ros, path
            if name[0] == "fuses_ros" and name[1] in MAY_IMPORT and layer != "__init__.py":
                assert name[1] in {layer, *MAY_IMPORT.get(layer, ())}, f"{path} imports {name[1]}"


def test_the_solvers_load_no_vision_or_ros():
    code = "import sys, fuses_ros.mrf; print({'cv2', 'onnxruntime', 'rclpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_version_is_the_same_everywhere():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == fuses_ros.__version__
    assert f'version="{fuses_ros.__version__}"' in (ROOT / "setup.py").read_text()


def test_the_config_file_holds_every_default():
    defaults = {
        name: s.default for name, s in (declared(Settings) | declared(NodeSettings)).items()
    }
    found = yaml.safe_load((ROOT / "config/fuses.yaml").read_text())["/**"]["ros__parameters"]
    found |= {name: () for name, value in found.items() if value == [""]}
    assert found == defaults | {"budget_ms": 20.0, "deadline_ms": 33.0}


@pytest.mark.parametrize(
    "text",
    [
        "/**:\n  ros__parameters:\n    smoothing: 4\n    temporal: false\n    use_sim_time: true\n",
        "left:\n  fuses:\n    ros__parameters: {smoothing: 4.0, temporal: no}\n"
        "cam:\n  ros__parameters: {x: 1}\n",
        "Smoothing: '4'\r\nTEMPORAL: False\r\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_parameter_files(tmp_path, text, encoding):
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    assert read_parameter_file(tmp_path / "p.yaml") == {"smoothing": 4.0, "temporal": False}


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 {k: 1}\n"
        + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30)),
        f"a: &a {'x' * 10**5}\nclasses: [{'*a, ' * 999}]",
        "a: &a {b: *a}",
    ],
    ids=["nested", "long", "circular"],
)
def test_aliases_cannot_blow_up_a_file(tmp_path, text):
    from fuses_ros.media.bags.images import Bag
    from fuses_ros.vision.network.description import read_description

    (path := tmp_path / "metadata.yaml").write_text(text)
    for read in (read_parameter_file, read_description, lambda path: Bag(path.parent)):
        with pytest.raises(ValueError, match=r"metadata\.yaml.*aliases expanded.*limit"):
            read(path)


@pytest.mark.parametrize("settings", [Settings, NodeSettings, CameraSettings, MapNodeSettings])
def test_the_docs_show_the_declared_settings(settings):
    page = "docs/map.md" if settings is MapNodeSettings else "docs/node.md"
    assert table(settings) in (ROOT / page).read_text(), f"paste this there:\n{table(settings)}"


def test_links_in_the_docs_lead_somewhere():
    def leads_somewhere(page, path, anchor):
        target = page.parent / path if path else page
        if not (anchor and target.is_file()):
            return target.exists()
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
        return anchor in (re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings)

    pattern = r"\]\(([^)#:]*)(?:#([^)]*))?\)"
    links = [(page, *link) for page in PAGES for link in re.findall(pattern, page.read_text())]
    assert links and [link for link in links if not leads_somewhere(*link)] == []


def test_the_readme_is_short_and_the_index_has_every_page():
    readme, index = ((ROOT / name).read_text() for name in ("README.md", "docs/index.md"))
    assert len(readme.split()) <= 800
    assert not re.search(r"(?m)^fuses ", readme), "a workspace has no `fuses` on its PATH"
    unlisted = [page.name for page in ROOT.glob("docs/*.md") if f"({page.name})" not in index]
    assert unlisted == ["index.md"]


@pytest.mark.parametrize(
    "name", ["README.md", "docs/solvers.md", "docs/deadline.md", "docs/depth.md"]
)
def test_python_examples_run(name, tmp_path, monkeypatch, street):
    import cv2

    monkeypatch.chdir(tmp_path)
    cv2.imwrite("street.png", street[0][0])
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL):
        exec(code, names)
    solution = names.get("solution") or names["result"].solution
    assert solution.lower_bound <= solution.energy


@pytest.mark.parametrize("home", ["writable", "unwritable"])
def test_kernels_are_cached_when_the_install_is_read_only(tmp_path, home):
    """A file stands where each cache folder would go, which stops even root."""
    shutil.copytree(
        ROOT / "fuses_ros", tmp_path / "fuses_ros", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in ("fuses_ros/mrf/__pycache__", "unwritable"):
        (tmp_path / blocked).touch()
    environment = {
        k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    environment |= {"HOME": str(tmp_path / home), "TMPDIR": str(tmp_path)}
    code = (
        "import numpy; from fuses_ros.mrf.problem import _weight_sums as kernel;"
        "kernel(numpy.ones(2));"
        "print(len(kernel.stats.cache_hits), kernel.targetoptions['nogil'])"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
        for _ in range(2)
    ]
    assert [run.split() for run in runs] == [[b"0", b"True"], [b"1", b"True"]]
