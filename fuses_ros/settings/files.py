"""Read and write the settings in ROS parameter files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from .._support.declaration import checked, declared
from .._support.parameter_files import sections_of, segmentation_nodes
from .._support.yaml_file import match, plain, read_mapping
from . import MapNodeSettings, MapSettings, NodeSettings, SensorSettings, Settings


def read_parameter_file(path: Path, node: str = "") -> dict[str, Any]:
    """The `Segmenter`'s settings from a ROS parameter file, or from plain `name: value` lines.

    `node` is a full name. Without it, a file that is for several segmentation nodes is refused.
    """
    return _read_settings(path, Settings, node=node)


def read_sensor_settings(path: Path, node: str = "") -> dict[str, Any]:
    """The `SensorSettings` of a parameter file."""
    return _read_settings(path, SensorSettings, node=node)


def read_node_settings(path: Path, node: str = "") -> dict[str, Any]:
    """The node's settings from a parameter file. A faulty one gives none; the node reports it."""
    try:
        return _read_settings(path, NodeSettings, strict=False, node=node)
    except ValueError:
        return {}


def read_map_settings(path: Path) -> dict[str, Any]:
    """The `MapSettings` of a parameter file: the segmentation node's, and then `fuses_map`'s."""
    return _read_map_settings(path, MapSettings)


def read_all_settings(path: Path) -> dict[str, Any]:
    """All that a parameter file gives the segmentation node and `fuses_map`."""
    of_node = _read_settings(path, Settings) | _read_settings(path, NodeSettings)
    return of_node | _read_map_settings(path, MapNodeSettings)


def _read_map_settings(path: Path, settings_class: Any) -> dict[str, Any]:
    values = _read_settings(path, settings_class)
    for node, own in sections_of(read_mapping(path)):
        if node.endswith("/fuses_map"):
            if others := set(own) & set(declared(NodeSettings)) - set(declared(MapSettings)):
                raise ValueError(f"{path}: {min(others)} is not {node}'s; put it under /**")
            values |= _read_settings(path, settings_class, node=node)
    return values


def known_settings() -> list[str]:
    """Every name that a file for our nodes may hold."""
    kinds = Settings, NodeSettings, MapNodeSettings
    return [*(name for kind in kinds for name in declared(kind)), "use_sim_time"]


def is_empty_parameter_file(path: Path) -> bool:
    """Whether it holds nothing but comments and headings."""
    return not _has_values(read_mapping(path))


def _has_values(tree: dict[str, Any]) -> bool:
    return any(
        _has_values(branch)
        if isinstance(branch, dict)
        else plain(name) != "ros_parameters" and not (name.startswith("/") and branch == "")
        for name, branch in tree.items()
    )


def _read_settings(
    path: Path, settings_class: Any, strict: bool = True, node: str = ""
) -> dict[str, Any]:
    if not _has_values(content := read_mapping(path)):
        return {}
    known, values = known_settings(), {}
    try:
        for section in _our_sections(content, known, node):
            for name, value in section.items():
                if name in known or (strict and not plain(name).startswith("qos_overrides")):
                    values[match(name, known, "setting")] = value
        wanted = declared(settings_class)
        return checked(settings_class, {k: v for k, v in values.items() if k in wanted})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _our_sections(content: dict[str, Any], known: list[str], node: str) -> list[dict[str, Any]]:
    """The values that ROS would give the named node, or else the file's one segmentation node."""
    if not (sections := sections_of(content)):
        return [content]
    if not node and len(sections) == 1:
        return [sections[0].values]
    nodes = [node] if node else segmentation_nodes(sections, known) or ["/fuses"]
    found = [[s.values for s in sections if s.is_for(name)] for name in nodes]
    if any(other != found[0] for other in found):
        raise ValueError(
            f"has sections for several nodes, {', '.join(nodes)}; give a file with one of them"
        )
    if not (node or found[0] or any(s.node.endswith("/fuses_map") for s in sections)):
        raise ValueError("has parameters for several nodes, and none is named fuses")
    return found[0]


def parameter_file(values: Mapping[str, Any]) -> str:
    """The text of a parameter file that gives these values to a node of any name."""
    return yaml.safe_dump(
        {"/**": {"ros__parameters": dict(values)}}, sort_keys=False, allow_unicode=True
    )
