"""A file of edits, one JSON object a line. Each is on the disk before anything is done with it."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._support.files import read_text, write_text
from .edits import as_object, parse_edit
from .history import Entry, History
from .version1 import Upgrade

FORMAT, VERSION = "fuses teach", 2
MAX_JOURNAL_BYTES = 2**27
MAX_KEY_LENGTH = 64


class Journal:
    """Reading one changes nothing on the disk. It is begun, mended or upgraded by `append`.

    A last line that a crash cut short is dropped: its edit was never reported as saved. Any other
    fault is a ValueError.

    Attributes:
        history: What it held when it was read.
        id: Random, so that a browser can tell whose unsaved edits it holds.
    """

    def __init__(self, path: Path):
        self._path, self.history, self.id = path, History(), secrets.token_hex(8)
        self._upgrade: Upgrade | None = None
        self._old_text = ""
        self._new_text: str | None = self._header()  # None if the file is fit to append to
        if path.exists():
            self._read()

    def append(self, entries: Sequence[Entry]) -> None:
        """Write these through to the disk. If that fails, none of them is in the file."""
        if self._new_text is not None:
            if self._upgrade:
                write_text(self._path.with_suffix(".version1.jsonl"), self._old_text)
            write_text(self._path, self._new_text + _lines(entries))
            self._new_text = None
            return
        content = memoryview(_lines(entries).encode())
        with self._path.open("r+b", buffering=0) as file:
            end = file.seek(0, os.SEEK_END)
            if end + len(content) > MAX_JOURNAL_BYTES:
                raise OSError(f"{self._path}: has reached the limit of {MAX_JOURNAL_BYTES} bytes")
            try:
                while content:
                    content = content[file.write(content) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(end)
                raise

    def _read(self) -> None:
        path = self._path
        *lines, last = read_text(path, MAX_JOURNAL_BYTES).split("\n")
        if _is_json(last):
            lines.append(last)
        numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        if not numbered:
            raise ValueError(f"{path}: is empty; delete it to start again")
        for number, line in numbered:
            try:
                (self._take_header if number == numbered[0][0] else self._take)(json.loads(line))
            except (json.JSONDecodeError, RecursionError):
                raise ValueError(
                    f"{path}: line {number} is not JSON; mend it or remove it"
                ) from None
            except ValueError as error:
                raise ValueError(f"{path}: line {number}: {error}") from None
        text = "".join(f"{line}\n" for line in lines)
        if self._upgrade:
            for entry in (entries := self._upgrade.entries()):
                self.history.apply(entry)
            self._old_text, self._new_text = text, self._header() + _lines(entries)
        else:  # it may be cut short, or saved by an editor in another encoding
            self._new_text = None if path.read_bytes() == text.encode() else text

    def _take_header(self, header: Any) -> None:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f"does not begin a journal of `{FORMAT}`")
        if header.get("version") == 1:
            self._upgrade = Upgrade()
        elif header.get("version") == VERSION:
            self.id = str(header.get("id", ""))
        else:
            raise ValueError(
                f"its version is {header.get('version')!r:.20}, and this release reads up to "
                f"{VERSION}; upgrade fuses_ros"
            )

    def _take(self, value: Any) -> None:
        if self._upgrade:
            self._upgrade.add(value)
            return
        keys = value if isinstance(value, dict) else {}
        joined, key = keys.pop("joined", False), checked_key(keys.pop("key", None))
        if not isinstance(joined, bool):
            raise ValueError("`joined` must be true or false")
        self.history.apply(Entry(parse_edit(value), joined, key))

    def _header(self) -> str:
        return _line({"format": FORMAT, "version": VERSION, "id": self.id})


def checked_key(key: Any) -> str | None:
    if key is not None and not (isinstance(key, str) and len(key) <= MAX_KEY_LENGTH):
        raise ValueError(f"`key` must be text of at most {MAX_KEY_LENGTH} characters")
    return key


def _lines(entries: Sequence[Entry]) -> str:
    return "".join(
        _line(as_object(edit) | {k: v for k, v in (("joined", joined), ("key", key)) if v})
        for edit, joined, key in entries
    )


def _line(value: dict[str, Any]) -> str:
    return json.dumps(value, separators=(",", ":")) + "\n"


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return False
    return True
