"""Lists of classes with a line for each: tables under a heading, and plain text without one."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from statistics import multimode

from ..._support.yaml_file import plain
from .class_entries import Entry, class_color, class_value

COLUMNS = {
    **dict.fromkeys(("name", "class", "class_name", "label", "label_name", "category"), "name"),
    **dict.fromkeys(("names", "classes", "labels", "categories", "classname"), "name"),
    **dict.fromkeys(("pixel_value", "value", "id", "idx", "index", "class_id"), "value"),
    **dict.fromkeys(("label_id", "label_key", "class_index", "train_id", "trainid"), "value"),
    **dict.fromkeys(("#", "no", "no.", "nr", "number", "code", "gray", "grey"), "value"),
    **dict.fromkeys(("color", "colour", "hex", "rgb", "color_rgb", "rgb_values"), "color"),
    **{word: color[0] for color in ("red", "green", "blue") for word in (color, color[0])},
}
MAX_LINE = 1000  # characters
_MARKS = " \t,;:=|()[]\"'"  # that stand between a line's numbers and its name
_GAP = f"[{re.escape(_MARKS)}]"
_NUMBER = re.compile(rf"(?<![^{re.escape(_MARKS)}])-?\d+(?:\.\d+)?(?={_GAP}|$)")
_HEX = re.compile(rf"#[0-9a-fA-F]{{6}}(?:[0-9a-fA-F]{{2}})?(?={_GAP}|$)")
_CVAT = re.compile(r"(.*?):([\d\s,.]*):[^:]*:[^:]*")
_RULES = ",;\t|-=:` "  # of which a line may be wholly made
_QUOTED_CELL = re.compile(r'[,;\t]"[^"]{0,1000}"(?=[,;\t\n]|\Z)')  # which may have several lines
_COMMENT = re.compile(r"\s+(#(?=\s|[^\W\d])(?![0-9a-fA-F]{6}(?:[0-9a-fA-F]{2})?\b)|//\s).*")
_BULLET = re.compile(r"^[-*+\u2022\u2013]\s+")
_ORDINAL = re.compile(r"^(\d+)\.(?!\d)\s*")

Parser = Callable[[str], Entry]


def entries_of_lines(text: str) -> list[Entry]:
    text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = {
        number: _COMMENT.sub("", line)
        for number, line in enumerate(map(str.strip, text.split("\n")), 1)
        if line.strip(_RULES)
        and line[:2] != "//"
        and plain(line) != "ignore"  # labelme's first line is `__ignore__`
    }
    if long := [number for number, line in lines.items() if len(line) > MAX_LINE]:
        raise ValueError(f"line {long[0]}: is past the limit of {MAX_LINE} characters")
    start, parse = _heading(lines)
    lines = {n: line for n, line in lines.items() if n > start and not line.startswith("# ")}
    if parse is None:
        lines = {n: line for n, line in lines.items() if line[0] != "#" or _HEX.match(line)}
        if len(lines) > 1 and _has_title(list(lines.values()), text.split("\n")[min(lines)]):
            del lines[min(lines)]
        lines = dict(zip(lines, _without_list_marks(list(lines.values())), strict=True))
        if names := _names_in_one_line(list(lines.values())):
            return list(map(Entry, names))
        parse = _plain(list(lines.values()))
    entries = []
    for number, line in lines.items():
        try:
            entries.append(parse(line))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"line {number}: {error}") from None
    return entries


def _heading(lines: dict[int, str]) -> tuple[int, Parser | None]:
    """The number of a table's heading, below any title, and the parser of its rows."""
    for number, line in lines.items():
        separator = next((mark for mark in "\t|;," if mark in line), ",")
        words = [plain(cell) for cell in _cells(line, separator)]
        columns = [COLUMNS.get(word, "") for word in words]
        if "name" not in columns or len(columns) < 2 or any(map(_NUMBER.fullmatch, words)):
            continue
        # Under `class` or `label` may stand the numbers, and the names are then in another column.
        first = columns.index("name")
        below = (row for n, row in lines.items() if n > number and not row.startswith("# "))
        rows = (_cells(row, separator)[first:] for row in below)
        if "value" not in columns and all(row and _NUMBER.fullmatch(row[0]) for row in rows):
            if columns.count("name") == 1 and "" in columns[first:]:
                columns[columns.index("", first)] = "name"
            if columns.count("name") > 1:
                columns[first] = "value"
        elif columns.count("name") > 1 and "value" not in columns and "label" in words:
            columns[words.index("label")] = "value"
        # A class may be called `label, tag`. So without a second known column, all rows must fit.
        is_first = all(n >= number or other[0] == "#" for n, other in lines.items())
        fits = all((separator in other) == (n >= number) for n, other in lines.items())
        if is_first or fits or "name" in words or {"value", "r", "color"} & set(columns):
            return number, _table(columns, separator)
    return 0, None


def _has_title(lines: list[str], second_line: str) -> bool:
    """Whether the first is a heading, ends in a colon, is underlined, or alone has no list mark."""
    title, *rest = lines
    is_marked = [bool(_BULLET.match(line) or _ORDINAL.match(line)) for line in lines]
    return (
        _is_heading(title)
        or (title.endswith(":") and not any(line.endswith(":") for line in rest))
        or bool(re.fullmatch("===+|---+", second_line.strip()))
        or is_marked == [False] + [True] * len(rest)
    )


def _without_list_marks(lines: list[str]) -> list[str]:
    """`- path`, or `1. path` in a list that counts 1, 2, 3. Any other number is a label value."""
    lines = [re.sub(r"^(\d+) +- +", r"\1 ", _BULLET.sub("", line)) for line in lines]
    ordinals = [int(found[1]) if (found := _ORDINAL.match(line)) else None for line in lines]
    is_counted = ordinals == list(range(1, len(lines) + 1))
    return [_ORDINAL.sub("" if is_counted else r"\1 ", line) for line in lines]


def _names_in_one_line(lines: list[str]) -> list[str]:
    """As `path, lawn, other`, perhaps after `classes:`."""
    if len(lines) != 1 or _CVAT.fullmatch(lines[0]):
        return []
    heading, _, rest = lines[0].replace("=", ":", 1).partition(":")
    names = [
        _trimmed(name) for name in re.split("[,;\t]", rest if _is_heading(heading) else lines[0])
    ]
    names = list(filter(None, names))
    has_values = any(_NUMBER.fullmatch(name) or _HEX.search(name) for name in names)
    return names if len(names) > 1 and not has_values else []


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def _table(columns: list[str], separator: str) -> Parser:
    """The parser of the rows under a heading such as `Pixel Value, Class` or `name,r,g,b`."""

    def parse(line: str) -> Entry:
        cells = _cells(line, separator)
        if columns[-1] == "color":  # which may hold the separator, unquoted
            cells[len(columns) - 1 :] = [" ".join(cells[len(columns) - 1 :])]
        # Of two columns of a kind, the first counts.
        row = dict(reversed(list(zip(columns, cells, strict=False))))
        if not row.get("name"):
            raise ValueError("names no class")
        color = [row.get(channel, "") for channel in "rgb"] if "r" in columns else row.get("color")
        value = class_value(row.get("value", "")) if "value" in columns else None
        return Entry(row["name"], value, class_color(color) if color else None)

    return parse


def _is_heading(line: str) -> bool:
    """As `name`, `Classes:` or `id name r g b`, with spaces between its words."""
    words = plain(line.strip(_MARKS)).split("_")
    kinds = [COLUMNS.get(word) for word in words]
    return all(kinds) and (len(words) > 1 or kinds == ["name"])


def _plain(lines: list[str]) -> Parser:
    """The parser of lines with a name, and as many numbers before and after it as most have."""
    if any(map(_CVAT.fullmatch, lines)) or not lines:
        return _cvat
    counts = [_numbers_at_ends(_HEX.sub("", line)) for line in lines]
    before, after = (min(multimode(side)) for side in zip(*counts, strict=True))
    # Fewer numbers than a colour has are a class's number only if every line has them.
    before = before if before >= 3 else min(1, *(count for count, _ in counts))
    after = min(after, 4) if after >= 3 else min(1, *(count for _, count in counts))
    if before >= 3 or (before and after == 1):
        after = 0
    last = {_NUMBER.findall(line)[-1] for line in lines if after and _NUMBER.search(line)}
    if after == 1 and not _are_numbered(lines, len(last)):
        after = 0

    def parse(line: str) -> Entry:
        code, line = _HEX.search(line), _HEX.sub("", line)
        found, (at_start, at_end) = list(_NUMBER.finditer(line)), _numbers_at_ends(line)
        if at_start < before or at_end < after:
            raise ValueError(f"has fewer numbers than the other lines, which have {before + after}")
        lead, trail = found[:before], found[len(found) - after :]
        name = line[lead[-1].end() if lead else 0 : trail[0].start() if trail else None]
        numbers = [number[0] for number in (*lead, *trail)]
        # Four numbers that end alike in all lines are a colour and its alpha.
        numbered = len(numbers) not in (0, 3) and not (len(numbers) == 4 == after > len(last) == 1)
        value = class_value(numbers.pop(0)) if numbered else None
        color = class_color(code[0] if code else numbers[:3]) if code or numbers else None
        return Entry(_trimmed(name), value, color)

    return parse


def _cvat(line: str) -> Entry:
    """`name:r,g,b:parts:actions`."""
    name, color, *_ = [*line.rsplit(":", 3), ""]
    return Entry(name.strip(), None, class_color(color) if color.strip() else None)


def _numbers_at_ends(line: str) -> tuple[int, int]:
    """How many numbers stand before a line's first word, and after its last."""
    gaps = [bool(gap.strip(_MARKS)) for gap in _NUMBER.split(line)]
    if True not in gaps:
        return (len(gaps) - 1 if len(gaps) > 3 else 0), 0
    return gaps.index(True), gaps[::-1].index(True)


def _are_numbered(lines: list[str], different_numbers: int) -> bool:
    """Whether the number that ends each line is a value, unlike those of `lane 1` and `lane 2`."""
    names = {_NUMBER.sub("", line).strip(_MARKS) for line in lines}
    return 1 < len(lines) == len(names) == different_numbers


def _trimmed(name: str) -> str:
    """Without the marks around it, but with the bracket that closes `car (parked)`."""
    name = name.lstrip(_MARKS)
    trimmed = name.rstrip(_MARKS)
    return f"{trimmed})" if trimmed.count("(") > trimmed.count(")") and ")" in name else trimmed
