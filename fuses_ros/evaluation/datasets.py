"""Labelled folders, and how a model's classes line up with theirs."""

from __future__ import annotations

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from ..intrinsics import Intrinsics
from ..media.depth_folder import DepthFolder
from ..media.paths import IMAGE_SUFFIXES, entries, images_in, natural_key
from ..media.sources import read_image
from ..vision import palettes
from ..vision.network.description import read_description
from ..yaml_file import match, plain, read_mapping

# The label id of each of Cityscapes' nineteen scored classes.
CITYSCAPES_IDS = (7, 8, 11, 12, 13, 17, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 31, 32, 33)
CAMVID_NAME = re.compile("0001TP_|0006R0_|0016E5_|Seq05VD_")


@dataclass(frozen=True)
class Dataset:
    """Labels are scored as indices into `classes`. The index after the last stands for none."""

    pairs: list[tuple[Path, Path]]  # image and labels
    classes: list[str]
    from_truth: np.ndarray  # by the value in a label file
    from_model: np.ndarray  # by the model's label value
    depth: DepthFolder | None = None

    def read_depth(
        self, index: int, shape: tuple[int, ...]
    ) -> tuple[np.ndarray | None, Intrinsics | None]:
        """The depth and the intrinsics of an image of this shape, as far as they are known."""
        return self.depth.read(self.pairs[index][0], shape) if self.depth else (None, None)

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A BGR image and its true labels."""
        image_path, label_path = self.pairs[index]
        bgr, values = read_image(image_path), _read_labels(label_path)
        if values.shape != bgr.shape[:2]:
            sizes = (f"{array.shape[1]}x{array.shape[0]}" for array in (values, bgr))
            raise ValueError("{}: is {}, but its image is {}".format(label_path, *sizes))
        return bgr, self.from_truth[values]


def open_dataset(
    folder: Path,
    model_classes: Sequence[str],
    labels: Path | None = None,
    classes: str | None = None,
    mapping: Path | None = None,
) -> Dataset:
    """`classes`, a preset or a YAML file, names label values that are not the model's."""
    if not folder.is_dir():
        raise ValueError(f"{folder}: no such folder")
    renames = _read_renames(mapping) if mapping else {}
    pairs = [] if labels else _cityscapes_pairs(folder)
    if pairs:
        names, values = list(palettes.preset("cityscapes")), list(CITYSCAPES_IDS)
    else:
        pairs = _plain_pairs(folder, labels)
        camvid = all(CAMVID_NAME.match(image.name) for image, _ in pairs)
        names = _class_names(classes or ("camvid" if camvid else None), model_classes, renames)
        values = list(range(len(names)))

    def known(candidates: Sequence[str]) -> bool:
        return set(renames) <= set(map(plain, candidates))

    # A mapping may merge the model's classes into the data set's, or the other way round.
    truth_is_mapped = bool(renames) and not known(model_classes) and known(names)
    scored, mapped = (
        (list(model_classes), names) if truth_is_mapped else (names, list(model_classes))
    )
    try:
        targets = {
            plain(match(key, mapped, "class")): _index(target, scored)
            for key, target in renames.items()
        }
    except ValueError as error:
        raise ValueError(f"{mapping}: {error}") from None
    by_name = {plain(name): index for index, name in enumerate(scored)}
    indices = [targets.get(plain(name), by_name.get(plain(name), len(scored))) for name in mapped]
    if mapped == scored and not renames:
        indices = list(range(len(scored)))
    unknown = [name for name, index in zip(mapped, indices, strict=True) if index == len(scored)]
    if not renames and len(unknown) > 1:  # one is a void class
        raise ValueError(
            f"{folder}: its labels have no class {', '.join(unknown[:6])}; give a mapping"
        )
    from_truth = np.full(2**16, len(scored), np.uint16)
    from_truth[values] = indices if truth_is_mapped else range(len(names))
    from_model = np.array(range(len(scored)) if truth_is_mapped else indices, np.uint16)
    return Dataset(pairs, scored, from_truth, from_model)


def _index(target: str, classes: Sequence[str]) -> int:
    if target.isdecimal() and int(target) < len(classes):
        return int(target)
    return classes.index(match(target, classes, "class"))


def _read_renames(path: Path) -> dict[str, str]:
    renames = read_mapping(path)
    if not renames or not all(isinstance(target, str) for target in renames.values()):
        raise ValueError(f"{path}: must hold `class: class` lines")
    return {plain(name): target.strip() for name, target in renames.items()}


def _class_names(
    given: str | None, model_classes: Sequence[str], renames: dict[str, str]
) -> list[str]:
    if given and Path(given).is_file():
        if not (names := read_description(Path(given)).classes):
            raise ValueError(f"{given}: has no `classes`")
        return list(names)
    if given:
        return list(palettes.preset(match(given, palettes.PRESETS, "preset or file of classes")))
    targets = set(map(plain, renames.values()))
    for candidate in (model_classes, *map(palettes.preset, palettes.PRESETS)):
        if targets <= set(map(plain, candidate)):
            return list(candidate)
    raise ValueError(
        "the mapping does not say which label value is which class; give the classes too"
    )


def _cityscapes_pairs(folder: Path) -> list[tuple[Path, Path]]:
    """From the root, which stands for its `val`, or from a split or a city under `leftImg8bit`."""
    folder = folder.resolve()
    if (folder / "leftImg8bit").is_dir():
        folder /= "leftImg8bit/val" if (folder / "leftImg8bit/val").is_dir() else "leftImg8bit"
    root = next(
        (parent for parent in (folder, *folder.parents) if parent.name == "leftImg8bit"), None
    )
    if root is None:
        return []
    pairs = []
    for image in sorted(folder.rglob("*_leftImg8bit.*"), key=natural_key):
        name = image.stem.removesuffix("leftImg8bit") + "gtFine_labelIds.png"
        pairs.append((image, root.with_name("gtFine") / image.parent.relative_to(root) / name))
    return pairs


def _plain_pairs(folder: Path, labels: Path | None) -> list[tuple[Path, Path]]:
    if not (images := images_in(folder)):
        raise ValueError(f"{folder}: holds no images")
    beside = folder.resolve()
    usual = beside / "labels", beside.with_name(f"{beside.name}annot"), beside.with_name("labels")
    labels = labels or next(filter(Path.is_dir, usual), None)
    if labels is None or not labels.is_dir():
        raise ValueError(f"{labels or folder / 'labels'}: no such folder of labels")
    by_stem = {path.stem: path for path in entries(labels, IMAGE_SUFFIXES)}
    if missing := [image for image in images if image.stem not in by_stem]:
        raise ValueError(
            f"{labels}: has no labels for {missing[0].name} ({len(missing)} images lack them)"
        )
    return [(image, by_stem[image.stem]) for image in images]


def _read_labels(path: Path) -> np.ndarray:
    if not path.is_file():
        raise ValueError(f"{path}: no such file of labels")
    content = bytearray(path.read_bytes())
    if content[1:4] == b"PNG" and content[24:26] == b"\x08\x03":
        # OpenCV would look the indices up in the palette. Called grey, they come back as they are.
        content[25] = 0
        content[29:33] = zlib.crc32(content[12:29]).to_bytes(4, "big")
        content = _without_chunks(content, (b"PLTE", b"tRNS"))
    values = (
        cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED) if content else None
    )
    if values is None or values.dtype not in (np.uint8, np.uint16):
        raise ValueError(f"{path}: is not an 8- or 16-bit image")
    if values.ndim == 3 and (values[..., :3] != values[..., :1]).any():
        raise ValueError(f"{path}: holds colours; labels must be class numbers in one channel")
    return values if values.ndim == 2 else values[..., 0]


def _without_chunks(png: bytearray, kinds: tuple[bytes, ...]) -> bytearray:
    kept, position = png[:8], 8
    while position < len(png):
        end = position + 12 + int.from_bytes(png[position : position + 4], "big")
        if png[position + 4 : position + 8] not in kinds:
            kept += png[position:end]
        position = end
    return kept
