"""Write one recording's results into a folder: a bag, or label images, clouds and stats."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._support.files import to_json
from ..media.depth.cloud_files import write_pcd
from ..media.sources import Frame, Source
from ..media.writing import write_image
from ..settings import CLOUD_TOPICS, IMAGE_TOPICS, NodeSettings
from ..vision.render.outputs import as_text, output_image
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .plan import Choices, UniqueNames

NODE = "/fuses"
OWN_TOPICS = {
    f"{NODE}/{name}"
    for name in (*IMAGE_TOPICS, *CLOUD_TOPICS, "stats", "label_info", "camera_info")
}

Labeller = Callable[[Frame], tuple[Segmentation, Mapping[str, np.ndarray]]]  # and its clouds


def write_files(
    folder: Path, source: Source, label: Labeller, segmenter: Segmenter, choices: Choices
) -> None:
    folder.mkdir()
    unique = UniqueNames()
    if unwritten := [n for n in choices.topics if n in IMAGE_TOPICS and n not in Choices.topics]:
        source.notes.append(
            f"{', '.join(unwritten)}: written only for a bag; --overlay gives a video to look at"
        )
    with _stats_file(folder / f"stats.{choices.stats}") as write_row:
        for frame in source:
            (result, clouds), name = label(frame), f"{unique(Path(frame.name).stem)}.png"
            write_image(folder / name, result.labels)
            for topic, cloud in clouds.items():
                write_pcd((folder / name).with_suffix(f".{topic}.pcd"), cloud)
            seconds = None if frame.time_ns is None else frame.time_ns / 1e9
            write_row({"file": name, "source": frame.name, "stamp": seconds, **result.stats()})


def write_bag(
    folder: Path, source: Any, label: Labeller, segmenter: Segmenter, choices: Choices
) -> None:
    """Write the node's topics, each at the time when its image was recorded."""
    from ..media.bags.writer import BagWriter  # rosbags is optional in a ROS workspace

    kept = set(source.bag.topics) - OWN_TOPICS if choices.keep_topics else set()
    notes, count = {"model": segmenter.network.path.name, "image_topic": source.topic}, 0
    with BagWriter(folder, notes) as bag:
        copied = None
        for message, frame in source.with_messages(kept | {source.topic}):
            if message[0].name in kept and message is not copied:
                bag.copy(copied := message, source.bag.ros1)
            if frame is None:
                continue
            (result, clouds), time = label(frame), frame.time_ns
            header = bag.header(frame.stamp_ns, frame.frame_id)
            if not count:
                bag.label_info(f"{NODE}/label_info", time, header, segmenter.classes)
            if frame.camera_info is not None:
                bag.camera_info(f"{NODE}/camera_info", time, header, frame.camera_info)
            for name in choices.topics:
                if name in IMAGE_TOPICS and (name != "network_labels" or result.network_is_new):
                    image = output_image(name, frame.bgr, result, segmenter, NodeSettings())
                    bag.image(f"{NODE}/{name}", time, header, *image)
            for name, cloud in clouds.items():
                bag.cloud(f"{NODE}/{name}", time, header, cloud)
            count += 1
            values = as_text({**result.stats(), "published": count, "dropped": 0})
            bag.stats(f"{NODE}/stats", time, header, NODE, result.solution.status, values)
    source.problems += bag.problems


@contextmanager
def _stats_file(path: Path) -> Iterator[Callable[[dict[str, Any]], object]]:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file)

        def write_csv(row: dict[str, Any]) -> None:
            if not file.tell():
                table.writerow(row)
            table.writerow(map(_cell, row.values()))

        yield write_csv if path.suffix == ".csv" else lambda row: file.write(to_json(row) + "\n")


def _cell(value: Any) -> Any:
    """A spreadsheet would run a file name such as `=1+1.png` as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return "" if isinstance(value, float) and not math.isfinite(value) else value
