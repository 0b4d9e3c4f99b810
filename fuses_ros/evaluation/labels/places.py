"""Where a set's images and labels may lie, from what the user gave. Every format starts here."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple
from urllib.parse import unquote

from ...media.paths import IMAGE_SUFFIXES, entries, natural_key

IMAGE_FOLDERS = (
    *("images", "image", "imgs", "img", "img_dir", "JPEGImages", "leftImg8bit", "imgsFine"),
    *("rgb", "CameraRGB"),
)
LABEL_FOLDERS = (
    *("labels", "label", "masks", "mask", "annotations", "ann_dir", "SegmentationClass"),
    *("gtFine", "gt", "gtCoarse"),
    *("labels_maps", "CameraSeg", "semantic", "semantic_segmentation", "segmentation", "semseg"),
    "seg",
)
SPLITS = (  # the first that is found counts
    *("val", "valid", "validation", "val2017", "test", "default"),
    *("train", "training", "train2017"),
)
TRAINING_FIRST = (*SPLITS[-3:], *SPLITS[:-3])
WRAPPERS = ("VOCdevkit", "VOC2012", "VOC2007", "ADEChallengeData2016")  # as archives unpack
MAX_DEPTH = 4  # of the folders below that of the images, which are searched too
PARTS_OF_A_SET = {name.casefold() for name in (*IMAGE_FOLDERS, *SPLITS, "train2014", "val2014")}
# A folder with one of these words in its name holds no camera's images.
NOT_PHOTOS = {*map(str.casefold, LABEL_FOLDERS), "instance", "instances", "panoptic", "depth"}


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

    def set_files(self, suffix: str) -> list[Path]:
        """The files that may hold the labels of the images' whole split, the likeliest first."""
        if self.labels and self.labels.is_file():
            return [self.labels] if self.labels.suffix.lower() == suffix else []
        roots = [self.labels] if self.labels else self.roots()
        folders = [f for root in roots for f in (root, root / "annotations") if f.is_dir()]
        split, order = split_of(self.home.name), list(map(split_of, self.splits))

        def rank(file: Path) -> tuple[int, bool, bool]:
            own = split_of(file.stem)
            return (
                order.index(own) if own else 0,
                self.home.name not in file.name,
                "instances" not in file.name,
            )

        return [
            file
            for folder in folders
            for file in sorted(entries(folder, (suffix,)), key=rank)
            if not split or split_of(file.stem) in (split, None)
        ]

    def listed_images(self, file: Path, names: Sequence[str]) -> list[Path | None]:
        """The images that one of `set_files` names: by their paths, or else by a unique name."""
        bases = [self.home, file.parent, file.parent.parent, self.folder, self.folder / "images"]
        split = split_of(file.stem)
        if split and split_of(self.home.name) not in (split, None):  # the file itself was given
            bases[0] = self.folder
            bases[:0] = [f for f in entries(self.home.parent) if split_of(f.name) == split]
        own = []
        if not entries(self.folder, IMAGE_SUFFIXES):  # a root, whose parts may repeat their names
            if subset := file.stem.partition("_")[2]:  # as CVAT names them
                own.append(file.parent.parent / "images" / subset)
            if file == self.labels:
                own += [file.parent / "images", file.parent]
        stated = list(map(stated_path, names))
        paths = [next((b / p for b in own + bases if (b / p).is_file()), None) for p in stated]
        if all(paths):
            return paths
        by_name = defaultdict(list)
        for path in files_below(bases[0]):
            by_name[path.name].append(path)
            by_name[path.stem].append(path)  # a video's frames are named without a suffix
        namesakes = (by_name[path.name] or by_name[unquote(path.name)] for path in stated)
        return [
            path or (same[0] if len(same) == 1 else None)
            for path, same in zip(paths, namesakes, strict=True)
        ]


def image_folder(folder: Path, splits: tuple[str, ...] = SPLITS, depth: int = 4) -> Path | None:
    """A stray picture in a data set's root, such as a legend, does not make that the folder."""
    own = bool(entries(folder, IMAGE_SUFFIXES))
    names = IMAGE_FOLDERS if own else (*IMAGE_FOLDERS, *WRAPPERS, *splits)
    for child in subfolders(folder, names if depth else ()):
        if found := image_folder(child, splits, depth - 1):
            return found
    return folder if own or files_in(folder) else _only_photos_beside_labels(folder)


def _only_photos_beside_labels(folder: Path) -> Path | None:
    """Whatever its name is, as KITTI's `image_2` beside `semantic` and `instance`."""
    if not any(subfolders(folder, LABEL_FOLDERS)):
        return None
    found = [
        child
        for child in filter(Path.is_dir, entries(folder))
        if not NOT_PHOTOS & {name := child.name.casefold(), *re.findall("[a-z]+", name)}
        and entries(child, IMAGE_SUFFIXES)
    ]
    return found[0] if len(found) == 1 else None


def label_folders(home: Path) -> Iterator[Path]:
    """Where the labels of the images in `home` may be, the likeliest first."""
    image_names = {name.casefold() for name in IMAGE_FOLDERS}
    yield from subfolders(home, LABEL_FOLDERS)
    for level in (home, *home.parents[:3]):
        if level.name.casefold() in image_names:  # the same path, with labels for images
            for root in level.parents[: 2 if level.parent.name == "imgsFine" else 1]:
                others = subfolders(root, LABEL_FOLDERS)
                yield from filter(Path.is_dir, (f / home.relative_to(level) for f in others))
    yield from subfolders(home.parent, [home.name + end for end in ("annot", "_labels", "_masks")])
    yield home
    yield from subfolders(home.parent, LABEL_FOLDERS)


def subfolders(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Those that have these names in any letter case, in the names' order."""
    found = {entry.name.casefold(): entry for entry in entries(folder) if entry.is_dir()}
    return (found[name.casefold()] for name in names if name.casefold() in found)


def files_below(
    folder: Path, suffixes: tuple[str, ...] = IMAGE_SUFFIXES, depth: int = MAX_DEPTH
) -> list[Path]:
    found = [path for path in entries(folder, suffixes) if not path.is_dir()]
    for child in filter(Path.is_dir, entries(folder) if depth else ()):
        found += files_below(child, suffixes, depth - 1)
    return found


def files_in(folder: Path, suffixes: tuple[str, ...] = IMAGE_SUFFIXES) -> list[Path]:
    """With those that lie deeper where Cityscapes has its cities, and CVAT a task's folders."""
    is_nested = {"leftImg8bit", "gtFine", "gtCoarse"} & set(folder.parts) or folder.name in (
        "JPEGImages",
        "SegmentationClass",
    )
    return sorted(files_below(folder, suffixes, MAX_DEPTH if is_nested else 0), key=natural_key)


def split_of(name: str) -> str | None:
    """`train`, `val` or `test`, if a name says so."""
    found = re.search(r"(?<![a-z])(train|val|test)(?:ing|id|idation)?(?![a-z])", name.lower())
    return found[1] if found else None


def stated_path(text: str) -> Path:
    """A path in a file, which may have been written on Windows."""
    return Path(PureWindowsPath(text).as_posix())
