"""A file of edits, one JSON object a line. Each is on the disk before anything is done with it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..._support.files import read_text, write_text
from .edits import Edit, as_object, parse_edit

FORMAT, VERSION = "fuses teach", 1
MAX_JOURNAL_BYTES = 2**27


def replay(path: Path, apply: Callable[[Edit], None]) -> None:
    """Call `apply` with each edit of the journal, and leave the file fit to `append` to.

    A journal that does not exist is begun. A last line that a crash cut short is dropped: its edit
    was never reported as saved. Any other fault is a ValueError, and leaves the file as it is.
    """
    if not path.exists():
        write_text(path, _line({"format": FORMAT, "version": VERSION}))
    *lines, last = read_text(path, MAX_JOURNAL_BYTES).split("\n")
    if _is_json(last):
        lines.append(last)
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not numbered:
        raise ValueError(f"{path}: is empty; delete it to start again")
    for number, line in numbered:
        try:
            if number == numbered[0][0]:
                _check_header(json.loads(line))
            else:
                apply(parse_edit(json.loads(line)))
        except (json.JSONDecodeError, RecursionError):
            raise ValueError(f"{path}: line {number} is not JSON; mend it or remove it") from None
        except ValueError as error:
            raise ValueError(f"{path}: line {number}: {error}") from None
    text = "".join(f"{line}\n" for line in lines)
    if path.read_bytes() != text.encode():  # cut short, or saved by an editor in another encoding
        write_text(path, text)


def append(path: Path, edits: Sequence[Edit]) -> None:
    """Write these edits through to the disk. If that fails, none of them is in the file."""
    content = memoryview("".join(_line(as_object(edit)) for edit in edits).encode())
    with path.open("r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        if end + len(content) > MAX_JOURNAL_BYTES:
            raise ValueError(f"{path}: has reached the limit of {MAX_JOURNAL_BYTES} bytes")
        try:
            while content:
                content = content[file.write(content) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(end)
            raise


def _line(value: dict[str, Any]) -> str:
    return json.dumps(value, separators=(",", ":")) + "\n"


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _check_header(header: Any) -> None:
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(f"does not begin a journal of `{FORMAT}`")
    if header.get("version") != VERSION:
        raise ValueError(
            f"its version is {header.get('version')!r:.20}, and this release reads {VERSION}; "
            "upgrade fuses_ros"
        )
