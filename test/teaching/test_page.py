"""The page, in a real Chromium."""

import re

import cv2
import numpy as np
import pytest

from fuses_ros import Segmenter
from fuses_ros.media.synthetic import SyntheticDrive

from ..media.recordings import write_bag
from .scenes import NAMES, clicks, garden, values

MARKUP = "<img src=x onerror=alert(1)>"


def test_from_the_first_click_to_a_model_with_the_defaults(teach, browse, real_backbone, tmp_path):
    teacher, drive = teach("synthetic", "--output", "street", fresh=True), SyntheticDrive()
    page, names = browse(teacher), ["sky", "building", "road"]
    page.expect(page.tab.locator("#frames img")).to_have_count(12)
    page.add_classes(names)
    known = Segmenter().classes
    values = [known.index(name) for name in names]
    truth = drive.render(teacher.ask("project")["frames"][0]["position"] / 15)[1]
    inner = [np.argwhere(cv2.erode((truth == v).view("u1"), np.ones((21, 21)))) for v in values]
    probe = (*inner[2][len(inner[2]) // 2 + 99, ::-1].tolist(), drive.size)
    before = page.screen(*probe)
    for key, places in enumerate(inner, 1):
        for y, x in places[np.linspace(0, len(places) - 1, 6)[1:-1].astype(int)].tolist():
            page.click(key, x, y, drive.size)
    after = page.screen(*probe)
    page.tab.reload()
    assert before != after == page.screen(*probe)
    page.tab.get_by_label("Kind of road").select_option("Drivable")
    assert "drivable" not in page.finish()
    page.expect(page.tab.locator("#done")).to_contain_text(f"model:={tmp_path / 'street'} params")
    assert teacher.popen.wait(30) == 0
    bgr, truth = drive.render(20.0)  # past the end of what was shown
    labels, scored = Segmenter(tmp_path / "street")(bgr).labels, np.isin(truth, values)
    assert np.mean((np.array(values)[labels] == truth)[scored]) > 0.9


def test_every_control(teach, browse, tiny_backbone, tmp_path):
    write_bag(tmp_path / MARKUP, [garden(seed)[0] for seed in range(20)])
    teacher = teach(MARKUP, "--output", f"{MARKUP}!", "--backbone", tiny_backbone, "--size", "fast")
    page = browse(teacher)
    tab, expect, press = page.tab, page.expect, page.tab.keyboard.press
    page.add_classes([*NAMES, MARKUP])
    expect(tab.locator("#hint")).to_contain_text(f"sky, lawn, path, {MARKUP}")
    tab.get_by_role("slider", name="Labels").fill("100")
    for value, x, y in clicks():
        page.click(value + 1, x, y)
    sky, lawn, path, _ = (entry["color"] for entry in teacher.ask("project")["classes"])
    assert [page.screen(*at) for at in ((280, 30), (20, 220), (165, 180))] == [sky, lawn, path]
    expect(tab.locator(".lack").nth(3)).to_have_text("no marks yet")
    expect(tab.locator(".lack").first).to_have_text("too few marks")

    # Zoomed in, a stroke lands where it is drawn, and keeps its class against the model.
    tab.mouse.move(*page.at(50, 200, (320, 240)))
    tab.mouse.wheel(0, -400)
    tab.wait_for_function("() => document.getElementById('sheet').offsetLeft < 0")
    for key in "1]]]]]]":
        press(key)
    tab.mouse.down()
    tab.mouse.move(*page.at(70, 200, (320, 240)), steps=4)
    tab.mouse.up()
    assert page.screen(60, 200) == sky
    page.click("e", 60, 200)
    assert page.screen(60, 200) != sky
    press("z")
    assert page.screen(60, 200) == sky
    press("Control+z")
    press("f")
    assert page.screen(60, 200) == lawn

    tab.get_by_label("Name of path").dblclick()
    tab.keyboard.type("Lawn\n")
    expect(tab.get_by_role("alert")).to_have_text("there is a class named lawn already")
    tab.get_by_label("Rename path").click()
    tab.keyboard.type("gravel 2\n")
    tab.get_by_label("Colour of gravel 2").fill(lawn)
    page.says("lawn has that colour already")
    tab.get_by_label("Colour of gravel 2").fill("#102030")
    assert page.screen(165, 180) == "#102030"
    tab.get_by_label("Remove lawn").click()
    assert page.screen(20, 220) != lawn
    tab.locator("#undo").click()
    assert page.screen(20, 220) == lawn

    press("ArrowRight")
    page.shows("frames/1")
    press("n")
    expect(tab.locator("#pointer")).to_be_visible()
    assert tab.locator("#frames [aria-current=true].doubtful").count() == 1
    press("p")
    page.shows(r"recordings/0/\d+")
    expect(tab.locator("#recording")).to_have_text(MARKUP)
    assert page.screen(20, 220) == lawn
    press("a")
    expect(tab.locator("#frames img")).to_have_count(13)
    page.shows("frames/12")

    # A fit that takes long holds up neither another frame nor the strokes on it.
    tab.route("**/overlay", lambda _: None)
    page.click(1, 280, 30)
    press("ArrowLeft")
    expect(tab.locator("#marks")).to_have_attribute("data-shows", re.compile("^frames/11@"))
    page.click(1, 280, 30)
    expect(tab.locator("#frames span").nth(11)).to_have_text("1")
    page.click("e", 280, 30)
    expect(tab.locator("#frames span").nth(11)).to_have_text("")


def test_keys_reach_the_page_after_a_field_or_a_list_was_used(gardener, browse):
    page = browse(gardener)
    tab, picked = page.tab, page.tab.locator("#classes [aria-current=true] .name")
    tab.keyboard.type("bed\nzebra 2\n")
    page.expect(picked).to_have_value("zebra 2")
    tab.keyboard.press("1")
    page.expect(picked).to_have_value("bed")
    tab.get_by_label("Kind of bed").click()
    tab.keyboard.press("Escape")
    tab.get_by_label("Kind of bed").focus()
    tab.keyboard.press("ArrowDown")
    page.expect(picked).to_have_value("zebra 2")
    tab.keyboard.press("p")
    page.shows(r"recordings/0/\d")
    tab.locator("#recording").focus()
    tab.keyboard.press("p")
    page.shows("frames/0")
    assert [entry["cost"] for entry in gardener.ask("project")["classes"]] == [None, None]


def test_a_mark_is_as_wide_as_the_brush_at_any_zoom(gardener, browse):
    page = browse(gardener)
    page.add_classes(["bed"])
    stage = page.tab.locator("#stage").bounding_box()
    middle = stage["x"] + stage["width"] / 2, stage["y"] + stage["height"] / 2
    page.tab.get_by_role("slider", name="Size").fill("20")
    for _ in range(4):
        page.tab.mouse.click(*middle)
        page.settle()
        brush = 2 * float(page.tab.locator("#cursor").get_attribute("r"))
        marked = values(gardener.ask("frames/0/marks")) != 255
        assert marked.any(0).sum() == marked.any(1).sum() == brush
        assert (
            abs(brush - 40 / (scale := page.tab.locator("#sheet").bounding_box()["width"] / 320))
            <= 1
        )
        for key in "z++":
            page.tab.keyboard.press(key)
    assert scale > 20


def test_two_fingers_zoom_and_move_and_one_paints(gardener, browse):
    page = browse(gardener, has_touch=True)
    page.add_classes(NAMES)
    screen, sheet = page.tab.context.new_cdp_session(page.tab), page.tab.locator("#sheet")

    def touch(kind, *places):
        points = [{"x": x, "y": y, "id": id} for id, (x, y) in enumerate(places)]
        screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    whole = sheet.bounding_box()
    touch("Start", (780, 350))
    touch("Move", (770, 350))
    touch("Start", (770, 350), (870, 350))
    for spread in range(10, 101, 10):
        touch("Move", (770 - spread, 350), (870 + spread, 350))
    page.tab.wait_for_function(f"() => sheet.offsetWidth > {2.95 * whole['width']}")
    zoomed = sheet.bounding_box()
    for shift in range(10, 61, 10):
        touch("Move", (670 + shift, 350 - shift), (970 + shift, 350 - shift))
    touch("End", (730, 290))
    touch("End")
    page.tab.wait_for_function(f"() => sheet.getBoundingClientRect().x > {zoomed['x'] + 58}")
    assert sheet.bounding_box()["y"] == pytest.approx(zoomed["y"] - 60, abs=2)
    page.tab.touchscreen.tap(800, 400)
    page.expect(page.tab.locator("#frames span").first).to_have_text("1")
    assert gardener.ask("project")["undo"] == "a mark of path" and gardener.counts() == [1, 0, 0]

    # Whatever takes a tap can be seen, and a double tap removes one class.
    cross = page.tab.get_by_label("Remove sky")
    assert cross.evaluate("button => getComputedStyle(button).opacity") == "1"
    box = cross.bounding_box()
    for _ in range(2):
        page.tab.touchscreen.tap(box["x"] + 9, box["y"] + 9)
        page.expect(cross).to_have_count(0)
    page.settle()
    assert [entry["name"] for entry in gardener.ask("project")["classes"]] == NAMES[1:]


def test_a_laptop_shows_many_classes_and_whole_names(teach, quick, browse):
    page = browse(teach("synthetic", *quick, "--classes", "ade20k"), size=(1366, 650))
    classes, rows = page.teacher.ask("project")["classes"], page.tab.locator("#classes li")
    assert len({entry["color"] for entry in classes}) == len(classes) == 150
    assert (
        page.tab.locator("#classes").bounding_box()["height"]
        > 17 * rows.first.bounding_box()["height"]
    )
    page.rename("wall", name := "a wall of dry stone, or of brick, that is higher than a knee")
    field = page.tab.get_by_label(f"Name of {name}")
    assert field.evaluate("e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth")
    rows.last.click()
    page.expect(page.tab.get_by_label("New class")).to_be_in_viewport()
