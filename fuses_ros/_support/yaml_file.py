"""YAML as people type it: any letter case, a near miss named, and nothing silently dropped."""

from __future__ import annotations

import difflib
import json
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from .files import read_text

MAX_YAML_BYTES = 2**20
MAX_VALUES = 2**18  # in one document, after its aliases are expanded
MAX_CHARACTERS = 2**22  # likewise


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text, so that a class named `no` or `007` keeps its name."""

    def construct_document(self, node: Any) -> Any:
        _check_size(node)
        return super().construct_document(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if (name := plain(str(key.value))) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value} is given twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return super().construct_mapping(node, deep)


class _VerbatimLoader(_TextLoader):
    def construct_scalar(self, node: Any) -> Any:
        return json.dumps(node.value, ensure_ascii=False) if node.style else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        for key, _ in node.value:
            key.style = None
        return super().construct_mapping(node, deep)


def read_mapping(path: Path) -> dict[str, Any]:
    """The file's top-level mapping, with text for every scalar."""
    content = read_yaml(path)
    if not isinstance(content or {}, dict):
        raise ValueError(f"{path}: must hold `key: value` lines")
    return content or {}


def read_yaml(path: Path, verbatim: bool = False) -> Any:
    """Whatever the file holds, with text for every scalar.

    With `verbatim`, a value that had quotes has them still, and so can be written again as it was.
    """
    return parse_yaml(read_text(path, MAX_YAML_BYTES), path, verbatim)


def parse_yaml(text: str, path: Path, verbatim: bool = False) -> Any:
    """As `read_yaml`, for the text of that file."""
    # Spaces for tabs, which YAML forbids in indentation and editors insert all the same.
    text = "\n".join(line.replace("\t", "    ").rstrip() for line in text.split("\n"))
    try:
        return yaml.load(text, _VerbatimLoader if verbatim else _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"{path}: line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path}: is not YAML ({str(error).splitlines()[0]})") from None


def check_aliases(text: str) -> None:
    """Refuse YAML that another library is about to read, if its aliases make it too large."""
    try:
        if "*" in text and "&" in text and (root := yaml.compose(text, yaml.BaseLoader)):
            _check_size(root)
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(getattr(error, "problem", None) or "is not YAML") from None


def _check_size(root: Any) -> None:
    """A few lines of aliases that repeat each other can stand for billions of values."""
    sizes: dict[int, tuple[int, int]] = {}

    def size(node: Any) -> tuple[int, int]:
        if isinstance(node.value, str):
            return 1, len(node.value)
        if id(node) not in sizes:
            sizes[id(node)] = MAX_VALUES + 1, 0  # as one that holds itself would be
            is_mapping = isinstance(node, yaml.MappingNode)
            children = [part for pair in node.value for part in pair] if is_mapping else node.value
            found = [(1, 0), *map(size, children)]
            sizes[id(node)] = sum(values for values, _ in found), sum(chars for _, chars in found)
        values, characters = sizes[id(node)]
        if values > MAX_VALUES or characters > MAX_CHARACTERS:
            problem = (
                f"with its aliases expanded, it is past the limit of {MAX_VALUES} values or "
                f"{MAX_CHARACTERS} characters"
            )
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        return values, characters

    size(root)


def plain(name: str) -> str:
    """A name with its letter case and its spaces, hyphens and underscores made not to matter."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "_".join(folded.replace("-", " ").replace("_", " ").split())


def match(name: object, known: Iterable[str], what: str) -> str:
    """The one of `known` that `name` spells, or an error that suggests the nearest."""
    spellings = {plain(candidate): candidate for candidate in known}
    if not isinstance(name, str | int):
        raise ValueError(f"{what} must be one word, not a {type(name).__name__}")
    if plain(str(name)) in spellings:
        return spellings[plain(str(name))]
    near = difflib.get_close_matches(plain(str(name)), spellings, n=1)
    listed = ", ".join(list(spellings.values())[:30])
    hint = f"did you mean {spellings[near[0]]!r}?" if near else f"choose from {listed}"
    raise ValueError(f"unknown {what} {name!r}; {hint}")
