"""A taught model's `params.yaml`. Its settings are read, and all else in it is written back."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._support.parameter_files import Section, sections_of
from .._support.yaml_file import plain, read_mapping, read_yaml
from .backbone.builder import PRODUCER
from .project.classes import flow
from .project.edits import ROBOT_SETTINGS, checked_settings

PARAMETERS = "params.yaml"
ALWAYS_WRITTEN = {"potentials": "default"}
NODES = ("/fuses", "/fuses_map")  # those that the printed launch line starts
POTENTIALS_NOTE = (
    "# The default potentials are for non-commercial use only. For commercial use, write "
    '`potentials: "open"`.',
    "# docs/terms.md in fuses_ros says which file is under which terms.",
)


class Parameters(NamedTuple):
    """The last two hold their values as YAML spelled them."""

    settings: dict[str, Any]  # the `ROBOT_SETTINGS` in the sections for `NODES`
    other_keys: dict[str, Any]  # of those sections, such as `use_sim_time`
    other_sections: list[Section]


def read_parameters(path: Path) -> Parameters:
    """A file that does not exist holds nothing. A faulty one is a ValueError."""
    found = Parameters({}, {}, [])
    if not path.exists() or not (texts := read_mapping(path)):
        return found
    try:
        for section, spelled in zip(*map(_sections, (texts, read_yaml(path, True))), strict=True):
            if not any(map(section.is_for, NODES)):
                found.other_sections.append(spelled)
                continue
            own = {k: v for k, v in section.values.items() if plain(k) in ROBOT_SETTINGS}
            found.settings.update(checked_settings(own))
            found.other_keys.update({k: v for k, v in spelled.values.items() if k not in own})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return found


def parameter_text(settings: Mapping[str, Any], earlier: Parameters) -> str:
    """With these settings in the place of the earlier ones."""
    lines = [
        f"# Written by `{PRODUCER}`. Values and sections that you add are kept.",
        "/**:",
        "  ros__parameters:",
    ]
    for name, value in {**ALWAYS_WRITTEN, **settings}.items():
        if name == "potentials":
            lines += [f"    {line}" for line in POTENTIALS_NOTE]
        if (name, value) != ("rotate", 0):
            lines.append(f"    {name}: {flow(value)}")
    lines += _block(earlier.other_keys, "    ")
    for node, values in earlier.other_sections:
        lines += _block({node: {"ros__parameters": values}}, "") if values else ()
    return "\n".join(lines) + "\n"


def _sections(content: dict[str, Any]) -> list[Section]:
    """Plain `name: value` lines are for every node."""
    return sections_of(content) or [Section("/**", content)]


def _block(tree: Any, indent: str) -> Iterator[str]:
    is_list = isinstance(tree, list)
    for key, value in enumerate(tree) if is_list else tree.items():
        is_plain = not is_list and re.fullmatch(r"[\w/][\w/.*-]*", str(key))
        start = "-" if is_list else f"{key if is_plain else flow(key)}:"
        if isinstance(value, str) or not value:
            yield f"{indent}{start} {value}".rstrip()
        else:
            yield f"{indent}{start}"
            yield from _block(value, f"{indent}  ")
