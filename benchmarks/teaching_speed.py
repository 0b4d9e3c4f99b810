"""How soon the teaching page answers a stroke, and a taught model through the node."""

from __future__ import annotations

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from corpus import data
from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows
from fuses_ros.teaching.backbone.features import PATCHES
from fuses_ros.teaching.backbone.weights import load_backbone
from fuses_ros.teaching.fit.learner import Learner
from fuses_ros.teaching.model_folder import write_model
from fuses_ros.teaching.page.server import PageServer, listen
from fuses_ros.teaching.page.session import Session
from fuses_ros.teaching.project.folder import Project
from fuses_ros.teaching.project.intake import take_in

from .common import milliseconds
from .deadline import Clips, running_node
from .probe import launch_defaults
from .teaching import PLACES, Lesson

TIMED_STROKES = 30
# Notes the milliseconds from each release of the mouse until a new overlay has loaded.
STOPWATCH = """() => {
  window.waits = [];
  let released = 0;
  addEventListener("pointerup", () => (released = performance.now()), true);
  document.getElementById("overlay").onload = () => waits.push(performance.now() - released);
}"""


def stroke() -> Rows:
    """In Chromium on the same two cores, with a dozen NYU frames that have 200 marks already."""
    rows = [["Marks", "Median, ms", "95th percentile, ms", "The backbone, ms", "Median over it"]]
    for name, length in ("Clicks", 0), ("Brush strokes of 100 pixels", 100):
        with tempfile.TemporaryDirectory() as folder, closing(Project(Path(folder))) as project:
            waits, run = _time_strokes(project, length)
        median, slow = np.percentile(waits, [50, 95])
        rows.append([name, *(f"{x:.0f}" for x in (median, slow, run)), f"{median / run:.2f}"])
    return rows


def _time_strokes(project: Project, length: int) -> tuple[list[float], float]:
    from playwright.sync_api import sync_playwright

    folder, random = PLACES[2].folder("val"), np.random.default_rng(0)
    take_in(project, [data("data/nyu/val")], None, {}, print)
    project.edit(*folder.classes)
    frames = [folder.read(frame.position) for frame in project.state.frames.values()]
    learner = Learner(load_backbone(), frames[0][0].shape)
    session = Session(project)
    for count in range(200):
        truth = frames[count % len(frames)][1]
        y, x = random.choice(np.argwhere(truth < len(folder.classes))).tolist()
        mark = {"frame": count % len(frames), "class_id": int(truth[y, x]), "radius": 4}
        session.edit({"edit": "stroke", "points": [[x, y], [x + length, y]], **mark})
    with (
        listen(0) as listener,
        closing(PageServer(session, listener, project.folder)) as server,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(server.url)
        page.wait_for_selector("#overlay[data-shows]")
        page.wait_for_timeout(1000)
        page.evaluate(STOPWATCH)
        for done in range(TIMED_STROKES):
            page.keyboard.press(str(random.integers(1, 10)))
            x, y = random.uniform((520, 150), (950, 550))
            page.mouse.move(x, y)
            page.mouse.down()
            page.mouse.move(x + length, y, steps=5)
            page.mouse.up()
            page.wait_for_function(f"() => waits.length > {done}", polling=200)
            page.wait_for_timeout(400)
        waits = page.evaluate("waits")
    return waits, float(np.median([milliseconds(learner.extractor, bgr) for bgr, _ in frames]))


def through_the_node() -> Rows:
    """CamVid's `val` drive with the launch defaults, and a model of each size from 200 clicks."""
    rows = [["`--size`", "A run, ms", "mIoU of stills", "In hand at 15 Hz", "In hand at 30 Hz"]]
    for size in PATCHES:
        lesson = Lesson(PLACES[0], size)
        next(lesson.clicks(200))
        with tempfile.TemporaryDirectory() as name:
            write_model(folder := Path(name), lesson.learner, lesson.classes, {})
            clips, segmenter = Clips("camvid", folder), Segmenter(folder)
            run = np.median([milliseconds(segmenter.network, b) for b in clips.images[0][:20]])
            stills = clips.score([[segmenter(bgr).labels for bgr in clips.images[0]]])
            rows.append([f"`{size}`", f"{run:.0f}", f"{stills:.1f}"])
            with running_node(folder, launch_defaults()["deadline_ms"]) as probe:
                for clips.hertz in (15, 30):
                    score, share = np.mean([clips.play(probe) for _ in range(3)], axis=0)
                    rows[-1].append(f"{score:.1f}, {share:.0f} % of frames")
    return rows
