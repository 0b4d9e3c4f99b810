"""Undo and redo on the page, and two tabs."""

import re

from ..media.recordings import write_bag
from .scenes import garden


def contents(teacher):
    project = teacher.ask("project")
    return {key: project[key] for key in ("classes", "frames", "recordings", "settings")}


def test_each_edit_is_undone_and_redone_and_named(gardener, teach, browse, tmp_path):
    gardener.mark_garden()
    gardener.kill()
    write_bag(tmp_path / "wrong", [garden(seed)[0][::-1].copy() for seed in range(8)])
    teacher = teach("wrong", "-o", "out")
    page = browse(teacher)
    tab, press = page.tab, page.tab.keyboard.press

    def add_frame():
        press("p")
        page.shows(r"recordings/1/\d")
        press("a")
        page.shows("frames/9")

    def remove_recording():
        tab.get_by_role("button", name="Recordings and settings").click()
        tab.get_by_label("Remove wrong").click()

    steps = {
        "a mark of sky": lambda: page.click(1, 50, 50),
        "renaming path to gravel": lambda: page.rename("path", "gravel"),
        "making lawn forbidden ground": lambda: tab.get_by_label("Kind of lawn").select_option(
            "Forbidden"
        ),
        "removing the class sky": lambda: tab.get_by_label("Remove sky").dblclick(delay=80),
        r"adding frame \d of wrong": add_frame,
        r"removing frame \d of wrong": lambda: tab.get_by_text("Remove this frame").dblclick(
            delay=80
        ),
        "removing wrong and its 6 frames": remove_recording,
    }
    seen = [contents(teacher)]
    for action in steps.values():
        action()
        page.settle()
        seen.append(contents(teacher))
        assert seen[-1] != seen[-2]
    assert [entry["name"] for entry in seen[-1]["classes"]] == ["lawn", "gravel"]
    page.expect(tab.locator("#frames img")).to_have_count(3)
    for words, expected in zip(reversed(steps), reversed(seen[:-1]), strict=True):
        for _ in range(16):  # held down
            tab.keyboard.down("z")
        tab.keyboard.up("z")
        page.says(re.compile(f"^Undid {words}.$"))
        page.settle()
        assert contents(teacher) == expected
    press("Control+z")
    page.says("Undid adding the recording wrong.")
    assert teacher.counts() == [6, 0, 0]
    for key in ["y", "Control+y", "Control+Shift+z", *"yyyyy"]:
        press(key)
    page.says("Redid removing wrong")
    assert contents(teacher) == seen[-1]
    page.finish()
    for kind in "images", "labels":
        assert len(list((tmp_path / "out/teaching" / kind).iterdir())) == 3
    assert teacher.popen.wait(30) == 0
    again = teach("-o", "out")
    assert len(again.edit("undo")["frames"]) == 9 and again.ask("frames/8/overlay")


def test_two_tabs_change_one_class_and_both_finish(gardener, browse, tmp_path):
    gardener.mark_garden()
    first, second = browse(gardener), browse(gardener)
    second.tab.route("**/project", lambda route: route.abort())
    first.rename("path", "gravel")
    first.settle()
    second.tab.get_by_label("Kind of path").select_option("Drivable")
    second.expect(second.tab.get_by_label("Kind of gravel")).to_have_value("drivable")
    first.expect(first.tab.get_by_label("Kind of gravel")).to_have_value("drivable")
    second.tab.unroute("**/project")
    for page in first, second:
        page.tab.get_by_role("button", name="Finish", exact=True).click()
        page.expect(page.tab.locator("#unready")).to_be_visible()
    for page in first, second:
        page.tab.locator("#finish-anyway").dispatch_event("click")
    for page in first, second:
        page.says("semantic_map:=true", "#done")
        assert not page.tab.locator("#problem, #link").locator("visible=true").count()
    assert gardener.popen.wait(30) == 0 and not list(tmp_path.rglob("*.partial-*"))


def test_a_frame_whose_file_is_gone_is_left_out(gardener, teach, browse, tmp_path):
    gardener.mark_garden(frame=1)
    gardener.kill()
    (tmp_path / "out/teaching/images/000.png").unlink()
    page = browse(teach("-o", "out"))
    page.says("frame 1 of bag is left out", "#notes")
    assert page.teacher.counts() == [6, 0]
    assert "no class is drivable" in page.finish()
    assert "semantic_map" not in page.tab.locator("#commands").inner_text()
