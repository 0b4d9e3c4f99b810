"""Optional packages."""

from __future__ import annotations

import importlib
import re
import shlex
import sys
from contextlib import suppress
from importlib import metadata
from typing import Any


class MissingExtra(ValueError):
    """An optional package is not installed."""


def need(module: str, extra: str) -> Any:
    """Import a module, or say which extra brings it, and how to install that for this Python."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        command = shlex.join([sys.executable, "-m", "pip", "install", *_packages(extra)])
        raise MissingExtra(f"this needs {package}, of the extra [{extra}]: run {command}") from None


def asks_for_a_package(message: str) -> bool:
    """Whether a stored message was a `MissingExtra`'s. `fuses.json` keeps only the text."""
    return "pip install" in message


def _packages(extra: str) -> list[str]:
    """By their own names, since pip must not install a second fuses_ros beside colcon's."""
    with suppress(metadata.PackageNotFoundError):
        lines = metadata.requires("fuses_ros") or []
        if found := [
            line.split(";")[0] for line in lines if re.search(f"extra == .{extra}.", line)
        ]:
            return found
    return [f".[{extra}]"]
