"""How a model's classes line up with those of the labels."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._support.yaml_file import match, plain, read_mapping
from ...vision.network.description import numbered_classes
from ..tables import first_few

VOID_NAMES = ("void", "unlabeled", "unlabelled", "ignore", "ignored")


def line_up(
    names: list[str], model: list[str], renames: dict[str, str], source: Path, whole: bool = True
) -> tuple[list[str], list[int], np.ndarray]:
    """The scored classes, and the index there of each labelled class and of each model class.

    Unless the labels' list is `whole`, it may lack classes of the model that nobody drew.
    """

    def has_all_renamed(candidates: Sequence[str]) -> bool:
        return set(renames) <= set(map(plain, candidates))

    # A mapping may merge the model's classes into the data set's, or the other way round.
    truth_is_mapped = bool(renames) and not has_all_renamed(model) and has_all_renamed(names)
    void = [plain(name) in VOID_NAMES and name not in model for name in names]
    labelled = [name for name, is_void in zip(names, void, strict=True) if not is_void]
    scored, mapped = (model, names) if truth_is_mapped else (labelled, model)
    try:
        targets = {
            plain(match(key, mapped, "class")): _index(target, scored)
            for key, target in renames.items()
        }
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    by_name = {plain(name): index for index, name in enumerate(scored)}
    indices = [targets.get(plain(name), by_name.get(plain(name), len(scored))) for name in mapped]
    if not renames and (mapped == scored or mapped == list(numbered_classes(len(scored)))):
        indices = list(range(len(scored)))
    elif not (renames or whole) and mapped[1:] == list(numbered_classes(len(scored) - 1)):
        indices = list(range(len(scored)))  # a background that was added, and numbered classes
    unknown = [name for name, index in zip(mapped, indices, strict=True) if index == len(scored)]
    # One class may be the model's void, unless a labelled class is left over as well.
    all_found = len(set(indices) - {len(scored)}) == len(scored)
    if not renames and len(unknown) > all_found and (whole or not all_found):
        if mapped == list(numbered_classes(len(mapped))):
            raise ValueError(
                f"{source}: its labels have {len(scored)} classes, and the model has {len(mapped)} "
                "without names; name them as `classes` in the model's YAML, or give a mapping"
            )
        left_over = [name for index, name in enumerate(scored) if index not in indices]
        raise ValueError(
            f"{source}: its labels have no class {first_few(unknown, 6)}; give a mapping: "
            f"--mapping FILE, with lines such as `{_example_line(unknown, left_over)}`. "
            f"Their classes are {first_few(scored, 30)}"
        )
    if truth_is_mapped:
        return scored, indices, np.arange(len(scored), dtype=np.uint16)
    of_truth = np.where(void, len(scored), np.cumsum(np.logical_not(void)) - 1).tolist()
    return scored, of_truth, np.array(indices, np.uint16)


def _example_line(unknown: Sequence[str], left_over: Sequence[str]) -> str:
    """A line of a mapping. It names a class only if that is another spelling or a longer name."""
    for name, other in itertools.product(unknown, left_over):
        short, long = sorted((re.findall(r"[^\W_]+", n.casefold()) for n in (name, other)), key=len)
        if short and ("".join(short) == "".join(long) or short == long[-len(short) :]):
            return f"{name}: {other}"
    return f"{unknown[0]}: ITS_CLASS_IN_THE_LABELS"


def _index(target: str, classes: Sequence[str]) -> int:
    if target.isdecimal() and int(target) < len(classes):
        return int(target)
    return classes.index(match(target, classes, "class"))


def read_renames(path: Path) -> dict[str, str]:
    renames = read_mapping(path)
    if not renames or not all(isinstance(target, str) for target in renames.values()):
        raise ValueError(f"{path}: must hold `class: class` lines")
    return {plain(name): target.strip() for name, target in renames.items()}


def own_classes(names: Sequence[str], renames: dict[str, str]) -> list[str]:
    """The classes of labels that are read without a model."""
    merged = (renames.get(plain(name), name) for name in names)
    return [name for name in dict.fromkeys(merged) if plain(name) not in VOID_NAMES]
