"""Reading users' text files, and writing files that appear whole or not at all."""

from __future__ import annotations

import codecs
import errno
import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class DiskFull(OSError):
    """Its message names the place that has no room."""


def require_file(path: Path) -> None:
    """Refuse a path that is not a file with its real contents."""
    if not path.is_file():
        raise ValueError(
            f"{path}: {'is a folder, not a file' if path.is_dir() else 'no such file'}"
        )
    with path.open("rb") as file:
        head = file.read(40)
    if head.startswith(b"version https://git-lfs"):
        raise ValueError(f"{path}: is a Git LFS pointer, not the file itself; run `git lfs pull`")


def read_text(path: Path, max_bytes: int) -> str:
    """UTF-8 text, or UTF-16 or UTF-32 as Windows saves it, with plain line ends and spaces."""
    require_file(path)
    if path.stat().st_size > max_bytes:
        raise ValueError(f"{path}: is larger than the limit of {max_bytes} bytes")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}: line {line} is not {encoding.upper()}; save it as UTF-8"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_json(path: Path, max_bytes: int) -> Any:
    text = read_text(path, max_bytes)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: is not JSON ({error})") from None


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(finite, indent=indent)


def write_text(path: Path, text: str) -> None:
    with staged(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


@contextmanager
def writing_to(place: Path | str) -> Iterator[None]:
    """Inside, a write that finds no room raises `DiskFull`."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise DiskFull(f"cannot write to {place}: {error.strerror}") from None
        raise


@contextmanager
def staged(target: Path, stale: Iterable[str] = (), last: str = "") -> Iterator[Path]:
    """Yield a hidden path at which to build a file or folder; move it to `target` on success.

    What was at `target` stays until the new one is whole and on the disk. A folder that is there
    is never deleted: it loses the files named in `stale` and gains the new ones, `last` last.
    A target that another process is writing is refused.
    """
    with writing_to(target), _own_stage(target) as stage:
        yield (draft := stage / target.name)
        for path in filter(Path.is_file, stage.rglob("*")):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        if draft.is_dir() and target.is_dir():
            for name in stale:
                (target / Path(name).name).unlink(missing_ok=True)
            for path in sorted(draft.iterdir(), key=lambda path: path.name == last):
                shutil.move(path, target / path.name)
            return
        if draft.is_dir():
            target.unlink(missing_ok=True)
        draft.replace(target)


@contextmanager
def _own_stage(target: Path) -> Iterator[Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    # Inside a folder that exists, which may be a mount or all that we may write to.
    home = target if target.is_dir() else target.parent
    stage = home / (_stage_prefix(target) + secrets.token_urlsafe(6))
    lock = None
    try:
        with _in_turn(target.parent):
            if remove_stages(target):
                raise ValueError(
                    f"{target}: another command is writing it; wait, or choose another"
                )
            stage.mkdir(mode=0o700)  # in here, so that no interruption can leave it behind
            lock = lock_folder(stage)
        yield stage
    finally:
        if lock:
            lock.close()
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """One process at a time is inside, where the file system has locks."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError):
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def remove_stages(target: Path) -> bool:
    """Remove what killed processes left of their work on `target`. True if a live one is at it."""
    is_in_use = False
    for home in (target.parent, target):
        with suppress(OSError):
            for stage in home.iterdir():
                if not stage.name.startswith(_stage_prefix(target)):
                    continue
                if lock := lock_folder(stage):
                    lock.close()
                    shutil.rmtree(stage, ignore_errors=True)
                is_in_use |= not lock
    return is_in_use


def lock_folder(folder: Path) -> BinaryIO | None:
    """Mark a folder as in use until the result is closed. None if a live process has marked it."""
    file = (folder / ".lock").open("ab")
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return None
        except OSError:  # a file system without locks
            pass
    return file


def _stage_prefix(target: Path) -> str:
    return f".{target.name}.partial-"
