"""What the page says of saving, over a link that drops requests and with a server that dies."""

import itertools
import json
import signal

from ..media.recordings import write_bag
from .scenes import garden


def strokes(tmp_path):
    lines = map(json.loads, (tmp_path / "out/teaching/journal.jsonl").read_text().splitlines())
    return [line["points"][0][0] for line in lines if line.get("edit") == "stroke"]


def test_edits_are_kept_counted_and_saved_once_each(gardener, browse, tmp_path):
    page = browse(gardener)
    page.add_classes(["path"])
    page.settle()
    page.tab.context.set_offline(True)
    for x in 10, 30, 50:
        page.click(1, x, 100)
    page.rename("path", "gravel")
    page.tab.get_by_label("Kind of gravel").select_option("Costly")
    page.says("5 edits not saved", "#saved")
    page.says("does not answer", "#link")
    assert page.tab.locator("#wet polyline").count() == 3
    fates = itertools.cycle(["answer lost", "request lost", "arrives"])

    def link(route):
        if (fate := next(fates)) == "answer lost":
            route.fetch()
        route.continue_() if fate == "arrives" else route.abort()

    page.tab.route("**/edits", link)
    page.tab.context.set_offline(False)
    page.click(1, 70, 100)
    page.tab.keyboard.press("z")
    page.says("Undid a mark of gravel")
    page.settle()
    assert strokes(tmp_path) == [10, 30, 50, 70] and gardener.counts()[0] == 3
    assert gardener.ask("project")["settings"] == {"ground_costs": '["gravel=60"]'}
    page.expect(page.tab.locator("#link")).to_be_hidden()
    page.expect(page.tab.locator("#wet polyline")).to_have_count(0)


def test_a_killed_servers_successor_gets_the_unsaved_edits(teach, quick, browse, tmp_path):
    write_bag(tmp_path / "bag", [garden(0)[0]])
    gardener = teach("bag", *quick, "--port", 0)  # a port that no other test's server takes
    page = browse(gardener)
    page.add_classes(["path"])
    gardener.popen.send_signal(signal.SIGSTOP)
    page.says("All edits so far are saved", "#link")  # with no edit to show the silence
    gardener.popen.send_signal(signal.SIGCONT)
    page.expect(page.tab.locator("#link")).to_be_hidden()
    page.settle()

    def lose_the_answer(route):
        route.fetch()
        gardener.kill()
        route.abort()

    page.tab.route("**/edits", lose_the_answer, times=1)
    for x in range(10, 101, 20):
        page.click(1, x, 100)
    page.says("5 edits not saved", "#saved")
    page.tab.get_by_role("button", name="Finish", exact=True).click()
    page.says("Finish must wait")
    successor = teach("-o", "out", "--rotate", 180)
    page.says("has been started again", "#link")
    new = browse(successor, beside=page)
    new.says("had kept 5 unsaved edits")
    assert strokes(tmp_path) == [10, 30, 50, 70, 90]
    page.expect(page.tab.locator("#saved")).to_have_text("Saved")
