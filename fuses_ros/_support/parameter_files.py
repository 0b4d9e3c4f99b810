"""The sections of a ROS parameter file, and the nodes that each is for."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from .yaml_file import plain

OUR_OTHER_NODES = ("fuses_camera", "fuses_map", "fuses_replay", "fuses_view")


class Section(NamedTuple):
    node: str  # a full name, in which `*` stands for one part and `**` for any number
    values: dict[str, Any]

    def is_for(self, node: str) -> bool:
        """`node` is a full name, such as /front/fuses."""
        parts = {"**": r"(/[^/]+)*", "*": r"/[^/]+"}
        pattern = "".join(parts.get(p, re.escape(f"/{p}")) for p in self.node.split("/")[1:])
        return bool(re.fullmatch(pattern, node))


def sections_of(tree: dict[str, Any]) -> list[Section]:
    """Each `ros__parameters`. A ValueError names a value that is in none, if the file has any."""
    sections: list[Section] = []
    strays: list[str] = []

    def walk(branches: dict[str, Any], node: str) -> None:
        for name, branch in branches.items():
            if plain(name) == "ros_parameters" and (isinstance(branch, dict) or not branch):
                sections.append(Section(node or "/**", branch or {}))
            elif isinstance(branch, dict):
                walk(branch, f"{node}/{name.strip('/')}")
            elif branch:
                strays.append(name)

    walk(tree, "")
    if sections and strays:
        raise ValueError(f"{strays[0]} is outside ros__parameters; indent it under that line")
    return sections


def segmentation_nodes(sections: list[Section], settings: Collection[str]) -> list[str]:
    """The full names of the segmentation nodes that have sections of their own.

    One is named `fuses`, or else most of its section's keys are among `settings`.
    """

    def name(section: Section) -> str:
        return section.node.rpartition("/")[2]

    def looks_like_ours(section: Section) -> bool:
        keys = [plain(key) for key in section.values]
        keys = [key for key in keys if not key.startswith(("use_sim_time", "qos_overrides"))]
        return 2 * sum(key in settings for key in keys) > len(keys)

    named = [s for s in sections if name(s) not in ("*", "**", *OUR_OTHER_NODES)]
    if any(name(section) == "fuses" for section in named):
        named = [section for section in named if "fuses" in section.node]
    found = [s.node for s in named if name(s) == "fuses" or looks_like_ours(s)]
    # `/front/**` is for a node of any name in that namespace, and `/**/fuses` for one in any.
    found += [
        re.sub(r"/\*+$", "/fuses", s.node)
        for s in sections
        if "*" in name(s) and s.node.strip("/*") and looks_like_ours(s)
    ]
    names = list(dict.fromkeys(found))
    exact = [node for node in names if "*" not in node]
    general = (node for node in names if not any(Section(node, {}).is_for(n) for n in exact))
    return exact + [re.sub(r"/\*\*", "", node).replace("*", "any") for node in general]
