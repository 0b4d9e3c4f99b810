"""What the values in a set's label images stand for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from ..._support.yaml_file import match, plain
from ...vision.network.description import MAX_CLASSES, numbered_classes
from ...vision.render import palettes
from .carla import CARLA, OLD_CARLA, carla_classes
from .class_files import ClassList, find_class_list, likely_class_lists, read_class_list
from .label_files import COLOR, value_name
from .layouts import Layout
from .numbering import (
    CITYSCAPES_ID_COUNT,
    CITYSCAPES_IDS,
    VOID_VALUES,
    are_cityscapes_ids,
    black_and_white,
    in_channel,
    is_sparse,
    number_channel,
    survey,
)

CITYSCAPES_BY_IDS = "cityscapes-ids"
CITYSCAPES_VOID_COLORS = (
    *(0x6F4A00, 0x510051, 0xFAAAA0, 0xE6968C, 0xB4A5B4),
    *(0x966464, 0x96785A, 0x00005A, 0x00006E),
)
MAX_UNNAMED_COLORS = 64
CHANNEL_OF_LAYOUT = {"gazebo": "blue"}  # in its panoptic images, the others count the objects


def given_classes(given: str, wanted: Sequence[str]) -> ClassList:
    """Those of a file or a preset. `wanted` are the names that a model or a mapping has."""
    if Path(given).is_file():
        return read_class_list(Path(given))
    presets = *palettes.PALETTES, CITYSCAPES_BY_IDS, CARLA, OLD_CARLA
    name = match(given, presets, "preset or file of classes")
    if name == CITYSCAPES_BY_IDS:
        return ClassList(list(palettes.preset("cityscapes")), list(CITYSCAPES_IDS))
    if name in (CARLA, OLD_CARLA):
        return carla_classes(name, wanted)
    names = list(palettes.preset(name))
    return ClassList(names, list(range(len(names))))


def mask_classes(
    layout: Layout,
    given: ClassList | None,
    model_classes: Sequence[str],
    renames: dict[str, str],
    first_label: int | None,
) -> tuple[ClassList, Collection[int]]:
    """The classes of the labels, and the values that are known to stand for none."""
    kind, masks = layout.kind, [path for _, path in layout.pairs]
    preset = kind.removesuffix("_train") if kind != "gazebo" else ""
    listed = given or (None if kind == "camvid" else find_class_list(*layout.pairs[0]))
    if not (listed or preset):
        lists = likely_class_lists(*layout.pairs[0])
        listed = next((found for found in lists if _suits(found, model_classes)), None)
    if not (listed or preset or model_classes):
        return _unnamed(masks, CHANNEL_OF_LAYOUT.get(kind), first_label or 0), range(
            first_label or 0
        )
    guessed = listed is None
    if listed is None:
        names = list(palettes.preset(preset)) if preset else _guessed_names(model_classes, renames)
        if not renames and kind != "camvid":
            names = _in_models_words(names, list(model_classes), preset)
        listed = ClassList(names, list(range(len(names))))
    is_preset = guessed or listed.names == list(palettes.preset("cityscapes"))
    has_ids = listed.values == list(CITYSCAPES_IDS) or (kind == "cityscapes" and is_preset)
    if given and is_preset and not has_ids:
        has_ids = are_cityscapes_ids(survey(masks, CITYSCAPES_ID_COUNT)[0] or Counter())
    if first_label is None and has_ids:
        return listed._replace(values=list(CITYSCAPES_IDS)), range(CITYSCAPES_ID_COUNT)
    if first_label is None and kind == "ade20k" and len(listed.names) == len(palettes.preset(kind)):
        # Its labels count from 1, but some tools lower them by one and put 255 for the 0.
        first_label = int(255 not in (survey(masks, len(listed.names))[0] or ()))
    first = first_label or 0
    void = list(range(first))
    if listed.names == list(palettes.preset("camvid")):
        void.append(len(listed.names))
    if kind in ("cityscapes", "cityscapes_train"):
        void += [COLOR + color for color in CITYSCAPES_VOID_COLORS]
    return listed._replace(values=[value + first for value in listed.values]), void


def _suits(listed: ClassList, model_classes: Sequence[str]) -> bool:
    """Whether a file that only may be the labels' list is taken for it.

    With a model, it must have that one's classes, or most of them with their numbers or colours.
    """
    ours, theirs = set(map(plain, model_classes)), set(map(plain, listed.names))
    says_more = bool(listed.colors) or listed.values != list(range(len(listed.values)))
    return not ours or ours == theirs or (says_more and 2 * len(ours & theirs) > len(ours))


def _unnamed(masks: list[Path], channel: str | None, first: int) -> ClassList:
    """A class for each number up to the highest in any file, or for each colour."""
    numbers, colors = survey(masks, 0, len(masks))
    if numbers is None and (channel := channel or number_channel(colors, (), 0)):
        numbers = in_channel(colors, channel)
    if numbers is None:
        if len(colors) > MAX_UNNAMED_COLORS:
            raise ValueError(
                f"{masks[0].parent}: its labels have {len(colors)} colours; give --classes a file "
                "with the classes and their colours"
            )
        names = [value_name(color) for color in sorted(colors)]
        return ClassList(names, list(range(len(names))), list(map(palettes.hex_color, names)))
    if black_and_white(numbers) and not is_sparse(numbers):
        return ClassList(list(numbered_classes(2)), [0, 1])
    count = max(numbers.keys() - VOID_VALUES, default=first - 1) + 1 - first
    if not 0 < count <= MAX_CLASSES:
        fault = f"count past the limit of {MAX_CLASSES} classes" if count > 0 else "label no pixel"
        raise ValueError(f"{masks[0].parent}: its files {fault}")
    return ClassList(list(numbered_classes(count)), list(range(first, first + count)))


def _in_models_words(names: list[str], model: list[str], preset: str | None) -> list[str]:
    """A model with as many classes as a data set is taken to have those, however it spells them."""
    if preset == "ade20k" and len(model) == len(names) + 1:  # with a class for the unlabelled
        model = model[1:]
    known = set(map(plain, names))
    pairs = zip(map(plain, model), map(plain, names), strict=False)
    reordered = sum(ours in known and ours != theirs for ours, theirs in pairs) > len(names) // 20
    return names if len(model) != len(names) or reordered else model


def _guessed_names(model_classes: Sequence[str], renames: dict[str, str]) -> list[str]:
    """The model's classes or, if a mapping leads to others, those of the preset that has them."""
    targets = set(map(plain, renames.values()))
    for candidate in (model_classes, *map(palettes.preset, palettes.PALETTES)):
        if targets <= set(map(plain, candidate)):
            return list(candidate)
    raise ValueError(
        "the mapping does not say which label value is which class; give the classes too"
    )
