"""Lists of classes in JSON and YAML: names alone, records, or mappings from or to their numbers."""

from __future__ import annotations

import re
from typing import Any

from ..._support.yaml_file import plain
from .class_entries import MAX_VALUE, Entry, class_color, class_value

LIST_KEYS = ("classes", "names", "id2label", "categories", "labels", "class_names")
NAME_KEYS = ("readable", "name", "title", "label", "class", "label_name")
VALUE_KEYS = ("train_id", "trainid", "value", "pixel_value", "label_id", "id", "index")
COLOR_KEYS = ("color", "colour", "rgb")


def entries_of_tree(tree: Any) -> list[Entry]:
    if isinstance(tree, list):
        return _of_list(tree)
    keyed = _by_plain_keys(tree)
    listed = _first(keyed, LIST_KEYS)
    if not isinstance(listed, list | dict):
        return _of_mapping(tree) if keyed else []
    entries = _of_list(listed) if isinstance(listed, list) else _of_mapping(listed)
    if isinstance(colors := _first(keyed, ("colors", "palette")), list):
        if len(colors) != len(entries):
            raise ValueError(f"has {len(entries)} classes, but {len(colors)} colors")
        entries = [e._replace(color=class_color(c)) for e, c in zip(entries, colors, strict=True)]
    if isinstance(stored := keyed.get("label_mapping"), dict):  # Ultralytics': from a mask's values
        names = {str(n if e.value is None else e.value): e.name for n, e in enumerate(entries)}
        entries = [Entry(names.get(str(to), "void"), class_value(v)) for v, to in stored.items()]
    return entries


def _by_plain_keys(record: Any) -> dict[str, Any]:
    return {plain(key): value for key, value in record.items()} if isinstance(record, dict) else {}


def _first(record: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((record[key] for key in keys if record.get(key) not in (None, "")), None)


def _is_number(value: Any) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.0*)?", str(value)))


def _of_list(items: list[Any]) -> list[Entry]:
    if len(items) == 2 and all(isinstance(i, dict) and all(map(_is_number, i)) for i in items):
        names, colors = items  # as RELLIS-3D's ontology has them
        return [Entry(str(names[n]), class_value(n), class_color(colors.get(n))) for n in names]
    entries = list(map(_record, items))
    if not all(entry.name for entry in entries):
        raise ValueError("lists a class without a name")
    # An id in a tool's own database is no value of a mask.
    stored = [str(_by_plain_keys(item).get("id", 0)) for item in items]
    if any(not _is_number(key) or float(key) > 255 for key in stored) and not {"0", "0.0"} & set(
        stored
    ):
        return [entry._replace(value=None) for entry in entries]
    return entries


def _record(item: Any) -> Entry:
    if isinstance(item, list):
        raise ValueError("lists a class without a name")
    if not isinstance(item, dict):
        return Entry(str(item).strip())
    record = _by_plain_keys(item)
    name, value, color = (_first(record, keys) for keys in (NAME_KEYS, VALUE_KEYS, COLOR_KEYS))
    number = class_value(value) if _is_number(value) and float(value) < MAX_VALUE else None
    return Entry(str(name or "").strip(), number, None if color is None else class_color(color))


def _of_mapping(mapping: dict[str, Any]) -> list[Entry]:
    if all(map(_is_number, mapping)):
        named = _of_list([*mapping.values(), "last"])[:-1]
        entries = [e._replace(value=class_value(n)) for n, e in zip(mapping, named, strict=True)]
        return sorted(entries, key=lambda entry: entry.value or 0)
    entries = []
    for name, said in mapping.items():
        if isinstance(said, dict):
            entries.append(_record(said)._replace(name=name))
        elif _is_number(said):
            entries.append(Entry(name, class_value(said)))
        elif isinstance(said, list) or re.match(r"[#(\[\d]|rgb", str(said)):
            entries.append(Entry(name, None, class_color(said)))
        elif re.fullmatch("#[0-9a-fA-F]{6}", name):
            entries.append(Entry(str(said).strip(), None, class_color(name)))
        else:
            raise ValueError("has no `classes`")
    return entries
