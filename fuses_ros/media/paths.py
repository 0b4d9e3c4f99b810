"""What kind of recording a path is, told without opening it."""

from __future__ import annotations

import re
from pathlib import Path

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm")
VIDEO_SUFFIXES = (".mp4", ".avi", ".mkv", ".mov", ".webm", ".m4v", ".mpg", ".mpeg")
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
ROS1_SUFFIXES = (".bag", ".bag.active")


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
    names = {re.sub(r"_[0-9]+\.\w+(\.zstd)?$", "", file.name) for file in stored}
    return len(names) == 1 and all(file.is_file() for file in stored) and not images_in(path)
