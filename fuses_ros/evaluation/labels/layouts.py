"""Which label file belongs to which image, in the layouts of data sets and labelling tools."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

from ..._support.files import read_text
from ..._support.wording import counted
from ...media.paths import IMAGE_SUFFIXES, entries
from .label_files import LABEL_SUFFIXES
from .places import IMAGE_FOLDERS, SPLITS, Places, files_in, label_folders, subfolders

CITYSCAPES_IDS, CITYSCAPES_TRAIN_IDS = "_labelids", "_labeltrainids"
# What a label file adds to its image's name. Where an image has several, the first is taken.
ENDINGS = (
    *(
        f"_gt{kind}{ids}"
        for kind in ("fine", "coarse")
        for ids in (CITYSCAPES_IDS, CITYSCAPES_TRAIN_IDS)
    ),
    *(mark + word for word in ("mask", "label", "labels", "seg", "gt", "l") for mark in "_-."),
    "_simple segmentation",  # ilastik's
    "_gtfine_color",
    "",
)
MAX_LIST_BYTES = 2**24


class Layout(NamedTuple):
    pairs: list[tuple[Path, Path]]  # image and labels
    kind: str  # cityscapes, cityscapes_train, voc, ade20k, camvid or gazebo; or empty


def find_layout(
    folder: Path, labels: Path | None = None, splits: tuple[str, ...] = SPLITS
) -> Layout:
    """`folder` is a data set's root, one of its splits, or the folder of its images."""
    if labels and not labels.is_dir():
        raise ValueError(f"{labels}: no such folder of labels")
    return layout_of(Places.of(folder, labels, splits))


def layout_of(places: Places) -> Layout:
    folder, home, labels, splits = places
    if not (images := files_in(home)):
        if pairs := _pairs_of_sequences(folder, labels, splits):
            return Layout(pairs, _kind(pairs))
        advice = "; give the images' own folder, and that of their labels as --labels"
        has_folders = any(entry.is_dir() for entry in entries(folder))
        raise ValueError(f"{folder}: holds no images{advice if has_folders else ''}")
    folders = [_within(labels, home)] if labels else list(label_folders(home))
    tried = ((place, _partners(images, home, place)) for place in folders)
    place, partners = next((found for found in tried if found[1]), (folders[0], {}))
    if place == home and not (partners or labels):
        raise ValueError(
            f"{folder / 'labels'}: no such folder of labels, and no masks or files of shapes "
            "lie beside the images; give --labels"
        )
    masks = {path.resolve() for path in partners.values()}
    images = [i for i in images if i.resolve() not in masks and not _is_mask(i, place)]
    if place.name == "SegmentationClass":  # VOC labels only some of its images
        labelled = [image for image in images if image in partners]
        images = _voc_split(labelled, place.parent / f"ImageSets/Segmentation/{splits[0]}.txt")
    if missing := [image for image in images if image not in partners]:
        images_without = f"{counted(len(missing), 'image')} without them"
        raise ValueError(f"{place}: has no labels for {missing[0].name} ({images_without})")
    if not images:
        raise ValueError(f"{place}: has no labels for the images in {home}")
    pairs = [(image, partners[image]) for image in images]
    return Layout(pairs, _kind(pairs))


def _pairs_of_sequences(
    folder: Path, labels: Path | None, splits: tuple[str, ...]
) -> list[tuple[Path, Path]]:
    """Of a set whose images have a subfolder for each sequence, as its labels have."""
    home = next(subfolders(folder, IMAGE_FOLDERS), folder)
    home = next(subfolders(home, splits), home)
    sequences = [sub for sub in entries(home) if sub.is_dir() and entries(sub, IMAGE_SUFFIXES)]
    for place in [_within(labels, home)] if labels else label_folders(home):
        if place != home and any((place / sub.name).is_dir() for sub in sequences):
            layouts = (find_layout(sub, place / sub.name, splits) for sub in sequences)
            return [pair for layout in layouts for pair in layout.pairs]
    return []


def _within(labels: Path, home: Path) -> Path:
    """The given folder or, if that is the parent of the splits, the images' split in it."""
    split = labels / home.name
    return split if split.is_dir() and not entries(labels, LABEL_SUFFIXES) else labels


def _is_mask(image: Path, place: Path) -> bool:
    """Whether a file among the images is another kind of label, such as Cityscapes' instances."""
    beside = image.parent.resolve() == place.resolve()
    return "_gtfine_" in image.stem.lower() or (beside and image.stem.lower().endswith("_mask"))


def _partners(images: list[Path], home: Path, place: Path) -> dict[Path, Path]:
    """The label file of each image that has one in `place`. No file is its own."""
    by_stem: dict[str, list[Path]] = {}
    for path in files_in(place, LABEL_SUFFIXES):
        by_stem.setdefault(path.stem.casefold(), []).append(path)
    partners, together = {}, place.resolve() == home.resolve()
    for image in images:
        stem = image.stem.casefold().removesuffix("_leftimg8bit")
        endings = ENDINGS if together else ("", *ENDINGS)
        names = (
            *(stem + ending for ending in endings),
            image.stem.casefold(),
            image.name.casefold(),
        )
        found = [
            path
            for name in names
            for path in by_stem.get(name, ())
            if path.name != image.name or not together
        ]
        if together:  # of x.jpg and x.png, the lossless one is the mask
            found = [
                p for p in found if p.stem != image.stem or p.suffix.lower() in (".png", ".gif")
            ]
        if found:
            alike = [path for path in found if path.stem.casefold() == found[0].stem.casefold()]
            partners[image] = max(alike, key=lambda path: _likeness(image, path))
    if together or partners:
        return partners
    return _by_frame_number(images, [paths[0] for paths in by_stem.values()])


def _by_frame_number(images: list[Path], masks: list[Path]) -> dict[Path, Path]:
    """As simulators name them: `image_7.png` and `labels_7.png`, with one word for each kind."""
    numbered = []
    for paths in (images, masks):
        parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", path.stem) for path in paths]
        if not all(parts) or len({(part[1], part[3]) for part in parts if part}) != 1:
            return {}
        numbered.append(
            {int(part[2]): path for part, path in zip(parts, paths, strict=True) if part}
        )
    of_images, of_masks = numbered
    if of_images.keys() != of_masks.keys():  # they may count from different numbers
        return {}
    return {image: of_masks[number] for number, image in of_images.items()}


def _likeness(image: Path, labels: Path) -> tuple[bool, bool, bool]:
    return (
        labels.parent.name == image.parent.name,
        labels.stem == image.stem,
        labels.suffix == ".png",
    )


def _voc_split(images: list[Path], listing: Path) -> list[Path]:
    """Those of a split, if it is listed."""
    lines = read_text(listing, MAX_LIST_BYTES).splitlines() if listing.is_file() else []
    wanted = {line.strip().rpartition("/")[2] for line in lines}
    return [image for image in images if image.stem in wanted] or images


def _kind(pairs: list[tuple[Path, Path]]) -> str:
    def all_labels(pattern: str) -> bool:
        return all(re.search(pattern, labels.stem, re.IGNORECASE) for _, labels in pairs)

    if all_labels(f"{CITYSCAPES_IDS}$"):
        return "cityscapes"
    if all_labels(f"{CITYSCAPES_TRAIN_IDS}$|_gtFine_color$"):
        return "cityscapes_train"
    if pairs[0][1].parent.name == "labels_maps":
        return "gazebo"
    if all_labels("^ADE_(val|train)_"):
        return "ade20k"
    if all_labels("^(0001TP|0006R0|0016E5|Seq05VD)_"):
        return "camvid"
    return "voc" if all_labels(r"^20(0[7-9]|1[0-2])_\d{6}$") else ""
