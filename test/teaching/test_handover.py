"""What the page shows is what the robot gets."""

import shlex
import shutil

import cv2
import numpy as np

from corpus import garden as rendered
from corpus import maps
from fuses_ros import Segmenter
from fuses_ros.mapping.grid.classes import ClassTable
from fuses_ros.settings import MapSettings
from fuses_ros.settings.files import parameter_file, read_map_settings, read_parameter_file

from ..conftest import ROOT
from ..gardens import RIG, grid_of
from ..media.recordings import write_bag
from ..ros.conftest import launch, world  # noqa: F401
from ..ros.mapping import GardenRobot
from ..scenes import painted
from .scenes import garden, parameters, values


def launch_arguments(line):
    return dict(word.split(":=") for word in shlex.split(line)[4:])


def test_a_resumed_preview_has_the_robots_labels(teach, quick, fuses, tmp_path):
    random, hidden = np.random.default_rng(0), np.zeros((320, 240), bool)
    hidden[:, 200:] = True
    cv2.imwrite(mask := str(tmp_path / "mask.png"), np.uint8(~hidden) * 255)
    speckled = [garden(seed)[0] for seed in range(2)]
    for bgr, (y, x) in zip(speckled * 40, random.integers(0, 230, (80, 2)), strict=True):
        bgr[y : y + 9, x : x + 9] = random.integers(0, 256, 3)
    write_bag(tmp_path / "bag", mounted := [np.rot90(bgr, -1).copy() for bgr in speckled])
    (tmp_path / "robot.yaml").write_text(parameter_file({"mask": mask, "potentials": "open"}))
    teacher = teach("bag", *quick, "--rotate=-90", "--params", "robot.yaml")
    teacher.mark_garden()
    teacher.finish()
    file = tmp_path / "out/params.yaml"
    file.write_text(file.read_text() + "    smoothing: 0.0\n")
    teacher = teach("-o", "out")

    def differing():
        shown = np.rot90(values(teacher.ask("recordings/0/1/overlay")), -1)
        labels = Segmenter(tmp_path / "out", **read_parameter_file(file))(mounted[1]).labels
        assert (labels[hidden] == 255).all()
        return np.mean((shown != labels)[shown != 254])

    assert differing() < 0.001
    file.write_text(file.read_text().replace("smoothing: 0.0", "preset: paper"))
    assert differing() > 0.01
    assert 'preset is now "paper", from params.yaml' in " ".join(teacher.ask("project")["notes"])
    assert differing() < 0.001
    teacher.finish()
    written = parameters(tmp_path / "out")
    assert written == {"potentials": "open", "mask": mask, "rotate": -90, "preset": "paper"}

    # Without the page, here or in another folder, the same marks give the same model.
    model = (tmp_path / "out/model.onnx").read_bytes()
    for output in "out", "other":
        fuses("teach", "out/teaching", "-o", output, "--no-page")
        assert parameters(tmp_path / output) == written
        assert (tmp_path / output / "model.onnx").read_bytes() == model


def test_each_kind_reaches_the_map_whatever_its_name(gardener, browse, tmp_path):
    gardener.mark_garden()
    page = browse(gardener)
    page.add_classes(["pond, deep=1", "no", "hedge"])
    kinds = {"path": "Drivable", "lawn": "Costly", "pond, deep=1": "Forbidden", "no": "Costly"}
    for name, kind in kinds.items():
        page.tab.get_by_label(f"Kind of {name}", exact=True).select_option(kind)
    page.tab.get_by_label("Cost of no").fill("25")
    gardener.edit("class", id=4, color="#123456")  # which redraws the row in the middle of that
    page.expect(page.tab.locator("#classes .color").nth(4)).to_have_value("#123456")
    page.tab.keyboard.press("Enter")
    page.expect(page.tab.get_by_label("Kind of sky")).to_be_disabled()
    page.finish()
    given = launch_arguments(page.tab.locator("#commands pre").first.inner_text())
    assert (given["semantic_map"], given["image"]) == ("true", "/cam/image")
    segmenter = Segmenter(given["model"])
    table = ClassTable(MapSettings(**read_map_settings(tmp_path / given["params_file"])))
    table.numbers_of(segmenter.classes, segmenter.colors)
    assert not table.problem and table.costs.tolist() == [100, 60, 0, 100, 25, 100]
    assert table.roles[3] == table.roles[2] != table.roles[5]


def test_the_printed_launch_line_gives_a_map(teach, quick, browse, world, launch, tmp_path):  # noqa: F811
    boxes = [rendered.Box(2.2, 0.3, 0.4, 0.4, 0.9)]
    truth = np.minimum(rendered.view(RIG, rendered.pose_at(0, 0, 0), boxes)[0], rendered.THING)
    write_bag(tmp_path / "bag", [painted(truth)], topics=["/image"])
    page = browse(teach("bag", *quick))
    page.add_classes(["path", "lawn", "thing"])
    for value in range(3):
        inner = np.argwhere(cv2.erode((truth == value).view("u1"), np.ones((9, 9))))
        for y, x in inner[np.linspace(0, len(inner) - 1, 9, dtype=int)].tolist():
            page.click(value + 1, x, y, RIG.size)
    page.tab.get_by_label("Kind of path").select_option("Drivable")
    page.tab.get_by_label("Kind of lawn").select_option("Costly")
    page.finish()
    line = page.tab.locator("#commands pre").first.inner_text()
    robot, given = GardenRobot(world, tmp_path, start=False), launch_arguments(line)
    robot.boxes = boxes
    if shutil.which("ros2"):
        launch(*shlex.split(line)[2:])
    else:  # the two nodes, as that launch file starts them
        assert given.keys() == {"image", "model", "params_file", "semantic_map"}
        own, defaults = (
            ["--params-file", f] for f in (given["params_file"], ROOT / "config/fuses.yaml")
        )
        world.start(*defaults, *own, "-r", f"image:={given['image']}", model=given["model"])
        world.start(*own, program="fuses_map")
    robot.sees(
        lambda grid: {0, 60} < set(grid.costs.ravel()) and maps.garden_scores(grid, boxes)[2]
    )
    robot.told(0, "ok")
    assert maps.garden_scores(grid_of(robot.grids[-1]), boxes)[0] > 90
