"""Settings declared once, as dataclass fields.

ROS parameters, command-line flags, the checks on parameter files and the tables in the docs are
all made from these declarations.
"""

from __future__ import annotations

import dataclasses
import json
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from .yaml_file import match

Value = bool | int | float | str | tuple[str, ...]
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Setting(NamedTuple):
    name: str
    default: Value  # and so the type
    help: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]
    live: bool  # whether a running node takes a change
    pairs: bool = False  # whether it is a list of `name=value`
    step: int = 1  # of which a whole number must be a multiple

    @property
    def allowed(self) -> str:
        if isinstance(self.default, bool):
            return "true or false"
        if not self.limits:
            return ", ".join(self.choices)
        steps = f" in steps of {self.step}" if self.step > 1 else ""
        return f"{self.limits[0]} to {self.limits[1]}{steps}"

    def check(self, value: Any) -> Value:
        """`value` in this setting's type. Text is parsed, and 5 is as good as 5.0."""
        if value is None:
            return self.default
        if self.choices:
            return match(value, self.choices, self.name)
        if self.pairs:
            return as_pairs(value, self.name)
        if isinstance(self.default, tuple):
            return self._names(value)
        if isinstance(self.default, str):
            if isinstance(value, str | os.PathLike):
                return os.fspath(value)
            raise ValueError(f"{self.name} must be text, not {value!r}")
        if isinstance(self.default, bool):
            if str(value).strip().casefold() in _TRUTHS:
                return _TRUTHS[str(value).strip().casefold()]
            raise ValueError(f"{self.name} must be true or false, not {value!r}")
        return self._number(value)

    def _names(self, value: Any) -> tuple[str, ...]:
        """From a list, or from text with commas. Empty names stand for none, as ROS has no `[]`."""
        listed = str(value).split(",") if isinstance(value, str | int) else value
        if not isinstance(listed, Sequence) or not all(type(n) in (str, int) for n in listed):
            raise ValueError(f"{self.name} must be a list of names, not {value!r}")
        return tuple(text for name in listed if (text := str(name).strip()))

    def _number(self, value: Any) -> int | float:
        assert self.limits
        whole = isinstance(self.default, int)
        try:
            if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
                number = float(value)
                if self.limits[0] <= number <= self.limits[1] and (
                    number % self.step == 0 or not whole
                ):
                    return int(number) if whole else number
        except ValueError:
            pass
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{self.name} must be {kind} from {self.allowed}, not {value!r}")


def as_pairs(value: Any, name: str = "provider_options") -> tuple[str, ...]:
    """Texts of the form `name=value`: from such texts, from one with commas, or from a mapping.

    A value may hold commas too, as in `device_type=AUTO:GPU,CPU`. Of two pairs with one name, the
    later counts.
    """
    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError):
            value = json.loads(value)
    if isinstance(value, Mapping):
        given = [(str(k), json.dumps(v) if isinstance(v, dict) else v) for k, v in value.items()]
    else:
        texts = [value] if isinstance(value, str) else value
        if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
            raise ValueError(f"{name} must be a list of name=value, not {value!r}")
        parts = (part for text in texts for part in re.split(r",(?=[\w\s-]+=)", text))
        given = [part.partition("=")[::2] for part in parts if part.strip()]
    pairs = {}
    for key, text in ((key.strip(), str(item).strip()) for key, item in given):
        if not key or not text:
            raise ValueError(f"{name} must be a list of name=value, and {key!r} is not one")
        pairs[key] = text
    return tuple(f"{key}={text}" for key, text in pairs.items())


def setting(
    default: Value,
    help: str,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    live: bool = True,
    pairs: bool = False,
    step: int = 1,
) -> Any:
    return dataclasses.field(
        default=default, metadata={"rest": (default, help, limits, choices, live, pairs, step)}
    )


def declared(settings_class: Any) -> dict[str, Setting]:
    fields = dataclasses.fields(settings_class)
    return {field.name: Setting(field.name, *field.metadata["rest"]) for field in fields}


def checked(settings_class: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` under their declared names and in their declared types."""
    settings = declared(settings_class)
    names = (match(name, settings, "setting") for name in values)
    return {
        name: settings[name].check(value)
        for name, value in zip(names, values.values(), strict=True)
    }


def table(settings_class: Any) -> str:
    """The Markdown table that the docs show."""
    rows = ["| Name | Type | Default | Range | Meaning |", "|---|---|---|---|---|"]
    for s in declared(settings_class).values():
        default = str(s.default).lower() if isinstance(s.default, bool) else s.default
        shown, note = (
            f"`{default}`" if default not in ("", ()) else "",
            "" if s.live else " Read at start only.",
        )
        kind = "list" if isinstance(s.default, tuple) else type(s.default).__name__
        rows.append(f"| `{s.name}` | {kind} | {shown} | {s.allowed} | {s.help}{note} |")
    return "\n".join(rows)
