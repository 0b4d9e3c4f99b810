"""One decoder for each kind of output. A new kind is a subclass of `OutputDecoder`, listed here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from ..description import Description
from ..heads import find_head
from .base import OutputDecoder, Size
from .dense import Dense
from .detr import Detr
from .flat import Flat
from .queries import Queries
from .yolo import Yolo

__all__ = ["Dense", "Detr", "OutputDecoder", "Queries", "Yolo", "find_decoder"]


def find_decoder(
    outputs: Mapping[str, Any],
    size: Size,
    given: Description,
    ends_in_sigmoid: Callable[[str], bool | None],
) -> OutputDecoder:
    """The decoder for the outputs of a trial run at this input size."""
    if detr := Detr.recognise(outputs, given):
        return detr
    yolo, queries = Yolo.recognise(outputs, given, size), Queries.recognise(outputs, given)
    # YOLO with as many rows as prototypes would pass for query masks, but its metadata tells.
    if decoder := (yolo or queries) if given.resize == "letterbox" else (queries or yolo):
        return decoder

    def has_sigmoids(name: str) -> bool | None:
        return given.scores != "logits" and ends_in_sigmoid(name)

    if flat := Flat.recognise(outputs, given, size, has_sigmoids):
        return flat
    name, layout = find_head(dict(outputs), size, given)
    return Dense(name, layout, outputs[name], given, has_sigmoids(name))
