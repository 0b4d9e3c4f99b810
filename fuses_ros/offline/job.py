"""Label one recording. Its output appears whole, or not at all."""

from __future__ import annotations

import dataclasses
import functools
import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._support.extras import asks_for_a_package
from .._support.files import staged, to_json
from ..media.depth.folder import CALIBRATION
from ..media.paths import IMAGE_SUFFIXES, RECORDING_SUFFIXES, entries, is_bag
from ..media.sources import Frame, ImageFiles, Source, open_source
from ..media.writing import VideoWriter
from ..settings import NodeSettings, Settings
from ..vision.render.outputs import overlay_image
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .archive import MANIFEST, last_change_ns, settings_files
from .clouds import RecordedClouds
from .plan import Job
from .sinks import write_bag, write_files

MANIFEST_VERSION = 1


class Outcome(NamedTuple):
    status: str  # done, skipped or failed
    frames: int
    problems: list[str]
    notes: tuple[str, ...] = ()  # remarks that do not make the output incomplete


class _NoFrames(ValueError):
    """Its arguments are all the problems, such as one for each file that cannot be read."""


def run_job(job: Job, progress: bool = False) -> Outcome:
    """Never raises for a bad recording or a full disk, so that a batch goes on."""
    try:
        return _run(job, progress)
    except Exception as error:
        if isinstance(error.__context__, KeyboardInterrupt):  # the recording is not at fault
            raise error.__context__ from None
        if isinstance(error, _NoFrames):
            return Outcome("failed", 0, list(error.args))
        if isinstance(error, ValueError | OSError):
            return Outcome("failed", 0, [str(error)])
        return Outcome("failed", 0, [f"{type(error).__name__}: {error}"])


def load_segmenter(settings: Settings) -> Segmenter:
    """A segmenter of its own for a job, on a network that is loaded once."""
    return _loaded(settings, last_change_ns(settings_files(settings))).with_settings()


@functools.lru_cache(1)
def _loaded(settings: Settings, model_change_ns: int) -> Segmenter:
    """A worker outlives a batch, so the model's age is part of the key."""
    return Segmenter(**dataclasses.asdict(dataclasses.replace(settings, deadline_ms=0)))


def _run(job: Job, progress: bool) -> Outcome:
    recipe, previous = job.recipe(), _read_manifest(job.target)
    ours = job.resume and job.made(previous.get("recipe"))
    if ours and not job.force and _is_finished(job.target, previous):
        return Outcome("skipped", previous["frames"], previous["problems"])

    def refuse_existing() -> None:
        if not (job.force or ours) and _is_taken(job.target):
            other = ", made from other input or settings" if job.resume and previous else ""
            raise ValueError(f"{job.target} exists{other}; give --force to replace it")

    refuse_existing()
    source = _open(job)
    single_file = _is_single_file(job, source)
    segmenter = load_segmenter(job.settings)
    with staged(job.target, _written_files(job.target), last=MANIFEST) as draft:
        refuse_existing()  # another command may have ended while this one opened its input
        folder = draft.with_name("parts") if single_file else draft
        frames = _label(job, source, segmenter, folder, progress)
        if single_file:
            next(folder.glob(f"*{job.target.suffix.lower()}")).rename(draft)
        else:
            manifest = {
                "version": MANIFEST_VERSION,
                "frames": frames,
                "problems": source.problems,
                "classes": segmenter.classes,
                "colors": segmenter.colors.tolist(),
                "recipe": recipe,
                "files": [MANIFEST, *sorted(path.name for path in folder.iterdir())],
            }
            (folder / MANIFEST).write_text(to_json(manifest) + "\n", encoding="utf-8")
        refuse_existing()  # again, since a long time may have passed
    return Outcome("done", frames, source.problems, tuple(source.remarks()))


def _written_files(target: Path) -> Iterator[str]:
    """Those of the output that is there when this is iterated over."""
    yield from _read_manifest(target).get("files", ())


def _is_finished(target: Path, manifest: dict[str, Any]) -> bool:
    """One that lacked a package is not, since that may have been installed by now."""
    lacked = any(map(asks_for_a_package, manifest["problems"]))
    return not lacked and all((target / name).exists() for name in manifest["files"])


def _is_taken(target: Path) -> bool:
    return bool(entries(target)) if target.is_dir() else target.exists()


def _is_single_file(job: Job, source: Source) -> bool:
    """Whether the output is named as a file. Refuses a name that the result does not fit."""
    suffix, bag = job.target.suffix.lower(), is_bag(job.inputs[0])
    if job.target.is_dir() or suffix not in IMAGE_SUFFIXES + RECORDING_SUFFIXES:
        return False
    more = job.choices.overlay or (job.choices.clouds and not bag)
    if more or suffix != (".mcap" if bag else ".png" if source.count == 1 else None):
        raise ValueError(
            f"{job.target}: the result is not one {suffix} file; give a folder as the output"
        )
    return True


def _open(job: Job) -> Source:
    choices = job.choices
    reading = choices.rate, choices.sensor, choices.depth
    source: Source = (
        ImageFiles(job.inputs, *reading)
        if len(job.inputs) > 1
        else open_source(str(job.inputs[0]), choices.topic, *reading)
    )
    if choices.clouds and not source.has_depth:
        lack = f"{job.name}: has no depth, which {choices.clouds[0]} need"
        raise ValueError("; ".join([lack, *source.notes]))
    if source.live:
        raise ValueError(f"{job.name}: is a webcam, not a recording")
    return source


def _label(job: Job, source: Source, segmenter: Segmenter, folder: Path, progress: bool) -> int:
    frames, clouds = 0, RecordedClouds(source, segmenter, job.choices)
    with ExitStack() as stack:
        bar = stack.enter_context(
            tqdm(
                total=source.count,
                desc=job.inputs[0].name,
                unit="frame",
                leave=False,
                disable=not progress,
            )
        )
        video = stack.enter_context(VideoWriter(folder / "overlay.mp4", source.rate))

        def label(frame: Frame) -> tuple[Segmentation, dict[str, np.ndarray]]:
            nonlocal frames
            result = segmenter(
                frame.bgr, frame.seconds, depth=frame.depth, intrinsics=frame.intrinsics
            )
            if job.choices.overlay:
                video.write(overlay_image(frame.bgr, result, segmenter, NodeSettings()))
            frames += 1
            bar.update()
            return result, clouds(frame, result)

        (write_bag if is_bag(job.inputs[0]) else write_files)(
            folder, source, label, segmenter, job.choices
        )
    if not frames:
        raise _NoFrames(*source.problems or [f"{job.name}: holds no frames"])
    source.notes += clouds.notes()
    if job.choices.clouds and not clouds.frames:
        causes = list(source.depth_faults)
        if source.depth_faults.total() < frames:
            causes.append(f"give --intrinsics, or a {CALIBRATION}")
        raise ValueError(f"{job.name}: no frame has points: {'; '.join(causes)}")
    return frames


def _read_manifest(target: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((target / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}
