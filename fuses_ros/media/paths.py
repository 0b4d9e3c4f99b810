"""What kind of recording a path is, told without opening it."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".webm", ".m4v", ".mpg", ".mpeg", ".ts", ".wmv")
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
ROS1_SUFFIXES = (".bag", ".bag.active")
RECORDING_SUFFIXES = VIDEO_SUFFIXES + STORAGE_SUFFIXES + ROS1_SUFFIXES


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Sorts `frame2` before `frame10`."""
    parts = re.split("([0-9]+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def entries(folder: Path, suffixes: tuple[str, ...] = ("",)) -> list[Path]:
    """A folder's visible entries that end in one of `suffixes`, in natural order."""
    found = (
        p
        for p in folder.iterdir()
        if p.name.lower().endswith(suffixes) and not p.name.startswith(".")
    )
    return sorted(found, key=natural_key)


def images_in(folder: Path) -> list[Path]:
    """The images in a folder or, as data sets are laid out, in its `images` folder."""
    found = entries(folder, IMAGE_SUFFIXES)
    return found or (
        entries(folder / "images", IMAGE_SUFFIXES) if (folder / "images").is_dir() else []
    )


def is_bag(path: Path) -> bool:
    if not path.is_dir():
        return path.name.lower().endswith(STORAGE_SUFFIXES + ROS1_SUFFIXES)
    stored = entries(path, STORAGE_SUFFIXES)
    if (path / "metadata.yaml").is_file():
        return bool(stored) or not images_in(path)
    # A recorder that lost power never wrote its metadata. Its files are NAME_0, NAME_1 and so on.
    names = {re.sub(r"(_[0-9]+)?\.\w+(\.zstd)?$", "", file.name) for file in stored}
    others = [e for e in entries(path) if e.is_dir() or e.name.lower().endswith(RECORDING_SUFFIXES)]
    if len(names) != 1 or others != stored or any(map(Path.is_dir, stored)) or images_in(path):
        return False
    return path.resolve().name in names or stored[0].name.startswith(f"{names.pop()}_0.")


@contextmanager
def for_opencv(path: Path) -> Iterator[str]:
    """A name by which OpenCV can open a file.

    It is absolute, so that FFmpeg cannot take it for a network address. A path that is not UTF-8
    would crash OpenCV, and is reached through a link.
    """
    path = path.resolve()
    if str(path).encode(errors="replace").decode() == str(path):
        yield str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "video" + path.suffix.encode("ascii", "ignore").decode())
        link.symlink_to(path)
        yield str(link)
