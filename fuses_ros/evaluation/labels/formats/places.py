"""Where a tool's files may lie, from what the user gave."""

from __future__ import annotations

from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ....media.paths import IMAGE_SUFFIXES, entries
from ..layouts import IMAGE_FOLDERS, SPLITS, image_folder, label_folders

MAX_DEPTH = 4  # of the folders below that of the images, which are searched too
PARTS_OF_A_SET = {name.casefold() for name in (*IMAGE_FOLDERS, *SPLITS, "train2014", "val2014")}


class Places(NamedTuple):
    folder: Path  # that was given
    home: Path  # of the images; or `folder`, if none were found
    labels: Path | None  # a folder or a file, if one was given
    splits: tuple[str, ...]  # in the order of preference

    @classmethod
    def of(cls, folder: Path, labels: Path | None, splits: tuple[str, ...]) -> Places:
        """`folder` may also be the one file that describes a set."""
        folder, labels = folder.absolute(), labels and labels.absolute()
        if folder.is_file():
            folder, labels = folder.parent, labels or folder
            if folder.name == "annotations":
                folder = folder.parent
        return cls(folder, image_folder(folder, splits) or folder, labels, splits)

    def label_folders(self) -> list[Path]:
        """Those that may have a file for each image, the likeliest first."""
        if self.labels:
            places = [self.labels / self.home.name, self.labels]
        else:
            places = [*label_folders(self.home), self.folder]
        return [place for place in dict.fromkeys(places) if place.is_dir()]

    def roots(self) -> list[Path]:
        """The folders that may have a file for the whole set, the nearest to the images first."""
        above = [self.folder]
        if "images" in self.folder.parts[-3:-1]:  # a split, or a sequence in one
            above += self.folder.parents[: self.folder.parts[::-1].index("images")]
        while len(above) < 4 and above[-1].name.casefold() in PARTS_OF_A_SET:
            above.append(above[-1].parent)
        within = [parent for parent in self.home.parents if self.folder in parent.parents]
        return list(dict.fromkeys([self.home, *within, *above]))


def files_below(
    folder: Path, suffixes: tuple[str, ...] = IMAGE_SUFFIXES, depth: int = MAX_DEPTH
) -> list[Path]:
    found = [path for path in entries(folder, suffixes) if not path.is_dir()]
    for child in filter(Path.is_dir, entries(folder) if depth else ()):
        found += files_below(child, suffixes, depth - 1)
    return found


def stated_path(text: str) -> Path:
    """A path in a file, which may have been written on Windows."""
    return Path(PureWindowsPath(text).as_posix())
