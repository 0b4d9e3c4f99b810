"""Label one recording. Its output appears whole, or not at all."""

from __future__ import annotations

import dataclasses
import functools
import json
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ..files import remove_stages, staged, to_json
from ..media.paths import is_bag
from ..media.sources import Frame, ImageFiles, Source, open_source
from ..media.writing import VideoWriter
from ..settings import NodeSettings, Settings
from ..vision.outputs import overlay_image
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .plan import Job
from .sinks import write_bag, write_files

MANIFEST, MANIFEST_VERSION = "fuses.json", 1


class Outcome(NamedTuple):
    status: str  # done, skipped or failed
    frames: int
    problems: list[str]


def run_job(job: Job, progress: bool = False) -> Outcome:
    """Never raises for a bad recording or a full disk, so that a batch goes on."""
    try:
        return _run(job, progress)
    except (ValueError, OSError) as error:
        return Outcome("failed", 0, [str(error)])
    except Exception as error:
        return Outcome("failed", 0, [f"{type(error).__name__}: {error}"])


def load_segmenter(settings: Settings) -> Segmenter:
    """A segmenter of its own for a job, on a network that is loaded once."""
    model = Path(settings.model)
    return _loaded(settings, model.stat().st_mtime_ns if model.is_file() else 0).with_settings()


@functools.lru_cache(1)
def _loaded(settings: Settings, model_change_ns: int) -> Segmenter:
    """A worker outlives a batch, so the model's age is part of the key."""
    return Segmenter(**dataclasses.asdict(settings))


def _run(job: Job, progress: bool) -> Outcome:
    recipe, previous = job.recipe(), _read_manifest(job.target)
    if (
        job.target.exists()
        and not job.force
        and (job.target.is_file() or any(job.target.iterdir()))
    ):
        if job.resume and previous.get("recipe") == recipe:
            return Outcome("skipped", previous["frames"], previous["problems"])
        other = ", made from other input or settings" if job.resume and previous else ""
        raise ValueError(f"{job.target} exists{other}; give --force to replace it")
    source, bag = _open(job), is_bag(job.inputs[0])
    single_file = (
        job.target.suffix.lower() == (".mcap" if bag else ".png") and not job.target.is_dir()
    )
    if single_file and (job.choices.overlay or not (bag or source.count == 1)):
        raise ValueError(f"{job.target} can hold one result; give a folder as the output")
    segmenter = load_segmenter(job.settings)
    remove_stages(job.target)
    with staged(job.target, previous.get("files", ()), last=MANIFEST) as draft:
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
    return Outcome("done", frames, source.problems)


def _open(job: Job) -> Source:
    if len(job.inputs) > 1:
        return ImageFiles(job.inputs, job.choices.rate)
    source = open_source(str(job.inputs[0]), job.choices.topic, job.choices.rate)
    if source.live:
        raise ValueError(f"{job.name}: is a webcam, not a recording")
    return source


def _label(job: Job, source: Source, segmenter: Segmenter, folder: Path, progress: bool) -> int:
    frames = 0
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
        video = stack.enter_context(closing(VideoWriter(folder / "overlay.mp4", source.rate)))

        def label(frame: Frame) -> Segmentation:
            nonlocal frames
            time = frame.time_ns if frame.stamp_ns is None else frame.stamp_ns
            result = segmenter(frame.bgr, None if time is None else time / 1e9)
            if job.choices.overlay:
                video.write(overlay_image(frame.bgr, result, segmenter, NodeSettings()))
            frames += 1
            bar.update()
            return result

        (write_bag if is_bag(job.inputs[0]) else write_files)(
            folder, source, label, segmenter, job.choices
        )
    if not frames:
        raise ValueError(source.problems[0] if source.problems else f"{job.name}: holds no frames")
    return frames


def _read_manifest(target: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((target / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}
