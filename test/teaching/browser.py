"""The page in a real Chromium, as a user handles it."""

import os
import re
import shutil

import cv2
import numpy as np
import pytest

from .scenes import NAMES, clicks


class Page:
    def __init__(self, tab, teacher):
        self.tab, self.teacher = tab, teacher
        self.expect = pytest.importorskip("playwright.sync_api").expect
        self.expect.set_options(timeout=60_000)
        tab.goto(teacher.url)
        self.settle()

    def settle(self):
        """Wait until all is saved, and the overlay is that of the newest edit."""
        self.expect(self.tab.locator("#saved")).to_have_text(re.compile("Saved|refused"))
        newest = re.compile(f"@{self.teacher.ask('project')['revision']}$")
        for layer in self.tab.locator("#overlay, body:not(.preview) #marks").all():
            self.expect(layer).to_have_attribute("data-shows", newest)
            self.expect(layer).to_have_js_property("complete", True)
            self.expect(layer).not_to_have_js_property("naturalWidth", 0)

    def shows(self, path):
        overlay = self.tab.locator("#overlay")
        self.expect(overlay).to_have_attribute("data-shows", re.compile(f"^{path}@"))

    def add_classes(self, names):
        for name in names:
            self.tab.get_by_label("New class").fill(name)
            self.tab.keyboard.press("Enter")
            self.expect(self.tab.get_by_label(f"Name of {name}", exact=True)).to_have_value(name)
        self.tab.keyboard.press("Escape")

    def mark_garden(self):
        self.add_classes(NAMES)
        for value, x, y in clicks():
            self.click(value + 1, x, y)
        self.settle()

    def rename(self, old, new):
        self.tab.get_by_label(f"Rename {old}", exact=True).click()
        self.tab.keyboard.type(f"{new}\n")

    def says(self, text, where="#problem"):
        self.expect(self.tab.locator(where)).to_contain_text(text)
        self.expect(self.tab.locator(where)).to_be_visible()

    def finish(self):
        """Returns the doubts that were shown first."""
        self.tab.get_by_role("button", name="Finish", exact=True).click()
        self.expect(self.tab.locator("dialog[open]")).to_be_visible()
        if not self.tab.locator("#unready").is_visible():
            return ""
        doubts = self.tab.locator("#unready-text").inner_text()
        self.tab.get_by_role("button", name="Finish anyway").click()
        self.expect(self.tab.locator("#done")).to_be_visible()
        return doubts

    def at(self, x, y, size):
        box = self.tab.locator("#sheet").bounding_box()
        scale = box["width"] / size[0]
        return box["x"] + (x + 0.5) * scale, box["y"] + (y + 0.5) * scale

    def click(self, key, x, y, size=(320, 240)):
        self.tab.keyboard.press(str(key))
        self.tab.mouse.click(*self.at(x, y, size))

    def screen(self, x, y, size=(320, 240)):
        """The colour on the screen at a pixel of the frame, as #rrggbb."""
        self.settle()
        self.tab.evaluate("document.getElementById('ink').style.opacity = 0")  # rings have shadows
        left, top = self.at(x, y, size)
        png = self.tab.screenshot(clip={"x": left, "y": top, "width": 1, "height": 1})
        return "#" + bytes(cv2.imdecode(np.frombuffer(png, np.uint8), 1)[0, 0, ::-1]).hex()


@pytest.fixture
def browse():
    """Opens a teacher's page. It must raise no error, and ask nothing of any other address."""
    required, chromium = os.environ.get("FUSES_REQUIRE_TEACHING"), shutil.which("chromium")
    api = (
        __import__("playwright.sync_api").sync_api
        if required
        else pytest.importorskip("playwright.sync_api")
    )
    if not chromium and not required:
        pytest.skip("there is no chromium")
    faults = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_page(teacher, beside=None, size=(1280, 720), **options):
            """`beside` is a page of the same browser profile."""
            options["viewport"] = dict(zip(("width", "height"), size, strict=True))
            tab = (beside.tab.context if beside else browser.new_context(**options)).new_page()
            tab.on("pageerror", lambda error: faults.append(error))
            tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            own = teacher.url, "blob:", "data:"
            tab.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
            return Page(tab, teacher)

        yield open_page
    assert faults == []
