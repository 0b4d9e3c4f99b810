"""Declared settings as ROS parameters."""

from __future__ import annotations

import difflib
import itertools
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind

from .._support.declaration import Setting, declared
from .._support.parameter_files import Section, sections_of, segmentation_nodes
from .._support.yaml_file import read_mapping
from ..settings.files import is_empty_parameter_file, known_settings

QOS_OVERRIDES = QoSOverridingOptions(
    [
        QoSPolicyKind.HISTORY,
        QoSPolicyKind.DEPTH,
        QoSPolicyKind.RELIABILITY,
        QoSPolicyKind.DURABILITY,
    ]
)


def declare(node: Any, settings_class: Any) -> Any:
    """Declare a parameter for each setting, and return the settings that the node was given."""
    settings, values = declared(settings_class), {}
    given = node._parameter_overrides  # rclpy has no public way to see these before declaring them
    sections = _command_line_sections(node)
    for name, setting in settings.items():
        value = _last_given(setting, given_value(node, name), sections)
        if setting.pairs and value is None:  # ROS makes a mapping's entries parameters of their own
            value = {k[len(name) + 1 :]: p.value for k, p in given.items() if _root(k) == name}
        # On a command line, `source:=0` arrives as a number.
        values[name] = setting.check(
            str(value) if isinstance(setting.default, str) and value is not None else value
        )
        # ROS cannot tell the type of an empty list.
        shown = list(names or [""]) if isinstance(names := values[name], tuple) else values[name]
        node.declare_parameter(name, shown, _descriptor(setting), ignore_override=True)
    return settings_class(**values)


def given_value(node: Any, name: str) -> Any:
    """The value that the node was started with for a parameter, declared or not; or None."""
    given = node._parameter_overrides.get(name)
    return given and given.value


def warn_of_misspellings(node: Any, others: Collection[str] = ()) -> None:
    """ROS ignores a parameter that a node does not have, and so would hide a typing error.

    It also takes an empty parameter file without a word. `others` are our other nodes' names,
    which a section for all nodes may hold.
    """
    for flag, path in itertools.pairwise(sys.argv):
        with suppress(ValueError, OSError):  # rcl has judged the file already
            if flag == "--params-file" and is_empty_parameter_file(Path(path)):
                node.get_logger().warning(f"{path}: is empty, so it sets no parameter")
    files = (pair for pair in itertools.pairwise(sys.argv) if pair[0] == "--params-file")
    shared = {
        name
        for pair in files
        for s in _sections(*pair)
        if s.node.endswith("*")
        for name in s.values
    }
    for name in node._parameter_overrides:
        is_entry = _root(name) in ("provider_options", "ground_costs")  # given as a mapping
        if node.has_parameter(_root(name) if is_entry else name):
            continue
        if _root(name) in others and _root(name) not in shared:
            node.get_logger().warning(
                f"{name!r} is not used: it is a parameter of another of our nodes; put it under /**"
            )
        elif _root(name) not in ("qos_overrides", *others):
            near = difflib.get_close_matches(name.lower(), node.get_parameters_by_prefix(""), n=1)
            node.get_logger().warning(
                f"unknown parameter {name!r}" + (f"; did you mean {near[0]!r}?" if near else "")
            )


def warn_of_other_sections(node: Any) -> None:
    """ROS passes over a section whose name is not the node's, and so would hide a wrong one."""
    own, known = node.get_fully_qualified_name(), known_settings()
    for flag, path in itertools.pairwise(sys.argv):
        sections = _sections(flag, path) if flag == "--params-file" else []
        named = [s for s in sections if s.node.strip("/*")]
        if (others := segmentation_nodes(named, known)) and not any(s.is_for(own) for s in named):
            node.get_logger().warning(
                f"{path}: the parameters for {', '.join(others)} are not used, since this node is "
                f"{own}; put them under that name, or under /**"
            )


def set_first(node: Any, name: str) -> None:
    """Of the parameters that one request sets, have this one set before the others.

    They are checked one by one, and `ros2 param load` sends them in the order of their file.
    """

    def reordered(callback: Any) -> Any:
        def serve(request: Any, response: Any) -> Any:
            given = list(request.parameters)
            order = sorted(range(len(given)), key=lambda n: given[n].name != name)
            request.parameters = [given[n] for n in order]
            response = callback(request, response)
            response.results = [response.results[order.index(n)] for n in range(len(given))]
            return response

        return serve

    for service in node.services:
        if service.srv_name.endswith("/set_parameters"):
            service.callback = reordered(service.callback)


def _sections(flag: str, argument: str) -> list[Section]:
    """What one option of the command line sets, with text for every value."""
    with suppress(ValueError, OSError, yaml.YAMLError):  # rcl has judged it already
        if flag == "--params-file":
            return sections_of(read_mapping(Path(argument)))
        if flag in ("-p", "--param"):
            target, _, text = argument.partition(":=")
            node, _, name = target.rpartition(":")
            value = yaml.load(text, yaml.BaseLoader)
            return [Section(f"/{node.strip('/') or '**'}", {name: value})]
    return []


def _command_line_sections(node: Any) -> list[Section]:
    """Those that are for this node, in their order."""
    found = (s for pair in itertools.pairwise(sys.argv) for s in _sections(*pair))
    return [section for section in found if section.is_for(node.get_fully_qualified_name())]


def _last_given(setting: Setting, taken: Any, sections: list[Section]) -> Any:
    """The value that should have won, given the one that rcl took.

    Where sections of one name give a parameter values of two types, such as 1000 and 500.0, rcl
    may keep the first.
    """
    given: dict[str, list[Any]] = {}
    for node, values in sections:
        if setting.name in values:
            given.setdefault(node, []).append(values[setting.name])

    def is_taken(value: Any) -> bool:
        with suppress(ValueError):
            return setting.check(value) == setting.check(taken)
        return value == taken

    if taken is None or any(is_taken(values[-1]) for values in given.values()):
        return taken
    return next((values[-1] for values in given.values() if any(map(is_taken, values))), taken)


def _root(name: str) -> str:
    return name.partition(".")[0]


def _descriptor(setting: Setting) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=setting.help,
        additional_constraints=setting.allowed,
        read_only=not setting.live,
        # So that 5 does for 5.0, and `road,floor` for a list.
        dynamic_typing=setting.limits is not None or isinstance(setting.default, tuple),
    )
    if setting.limits and isinstance(setting.default, int):
        low, high = map(int, setting.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=setting.step)]
    elif setting.limits:
        descriptor.floating_point_range = [
            FloatingPointRange(
                from_value=float(setting.limits[0]), to_value=float(setting.limits[1])
            )
        ]
    return descriptor
