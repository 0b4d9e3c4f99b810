"""Results as rows of text, for the terminal, Markdown and HTML alike."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

Rows = list[list[str]]
SCORES = {
    "miou": "mIoU",
    "pixel_accuracy": "Pixel accuracy",
    "boundary_f": "Boundary F",
    "flicker": "Flicker %",
}


def number(value: float | None, digits: int = 2) -> str:
    return (
        "-"
        if value is None or not math.isfinite(value)
        else f"{round(value, digits) + 0:.{digits}f}"
    )


def score_rows(results: dict[str, Any], titles: dict[str, str]) -> Rows:
    keys = [
        key for key in SCORES if any(scores.get(key) is not None for scores in results.values())
    ]
    body = [
        [titles[name], *(number(scores[key]) for key in keys)] for name, scores in results.items()
    ]
    return [["", *(SCORES[key] for key in keys)], *body]


def class_rows(results: dict[str, Any]) -> Rows:
    classes = next(iter(results.values()))["iou"]
    body = [
        [label, *(number(scores["iou"][label]) for scores in results.values())] for label in classes
    ]
    return [["IoU", *results], *(row for row in body if set(row[1:]) != {"-"})]


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table that also lines up as plain text."""
    cells = [[cell.replace("|", "\\|") for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def first_few(items: Sequence[str], most: int) -> str:
    """Up to `most` of the items with commas between them, and how many more there are."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def ignored_line(ignored: dict[str, float]) -> str:
    """A sentence on the label values that were not scored, given their percent of the pixels."""
    listed = [f"{value} ({percent:.3g} %)" for value, percent in ignored.items()]
    values = first_few(listed, 20) or "none"
    return f"Ignored label values, with their share of the pixels: {values}."
