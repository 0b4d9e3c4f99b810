"""Labelled folders, whatever tool labelled them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._support.wording import counted
from ..._support.yaml_file import plain
from ...intrinsics import Intrinsics
from ...media.depth.folder import DepthFolder
from ...media.sources import read_image
from ...vision.render import palettes
from ..tables import first_few
from . import turns
from .annotations import Annotations, Painter, is_background, size_mismatch
from .carla import OLD_CARLA, carla_classes, carla_release
from .class_files import ClassList
from .formats import find_rendered, find_shapes
from .label_files import LARGEST_VALUE
from .layouts import Layout, layout_of
from .mask_classes import CHANNEL_OF_LAYOUT, given_classes, mask_classes
from .matching import VOID_NAMES, line_up, own_classes, read_renames
from .numbering import SURVEYED_FILES, Numbering, shifted_by_one
from .places import SPLITS, TRAINING_FIRST, Places
from .strokes import are_strokes

SET_SUFFIXES = (".json", ".xml", ".yaml", ".yml")  # of a file that stands for a whole set
JUDGED_FRAMES = 5  # in which labels may be found to be strokes


@dataclass(frozen=True)
class Dataset:
    """The frames of a labelled folder, as `open_dataset` finds them.

    Labels are scored as indices into the K `classes`. The index K stands for no class.

    Attributes:
        pairs: The paths of each image and of its label file.
        classes: The names of the scored classes.
        from_truth: uint16: the index for each value in a label file. `read` applies it.
        from_model: uint16: the index for each of the model's labels. Score a result as
            `from_model[result.labels]`.
        numbering: How the label files are read. Without one, they hold plain numbers.
        depth: The depth images that `read_depth` reads, or None.
        first_label: The value of the first class, if that was only assumed.
        colors: The classes' RGB colours, uint8 (K, 3), if the labels or their list give them.
        notes: Sentences for the user, on how the labels are read and on what was left out.
        painter: What draws the labels, if they are shapes or come with legends.
        of_stored_pixels: Whether labels ignore their photos' EXIF turns, if that is known.
    """

    pairs: list[tuple[Path, Path]]
    classes: list[str]
    from_truth: np.ndarray
    from_model: np.ndarray
    numbering: Numbering | None = None
    depth: DepthFolder | None = None
    first_label: int | None = None
    colors: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    painter: Painter | None = None
    of_stored_pixels: bool | None = None

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The image of `pairs[index]`, (H, W, 3) uint8 BGR, and its truth, (H, W) uint16."""
        image_path, label_path = self.pairs[index]
        embedded = self.painter and self.painter.frames[image_path].embedded
        bgr = embedded() if embedded else read_image(image_path)
        stored = self.of_stored_pixels
        if self.painter:
            values = self.painter.paint(image_path, bgr.shape[:2])
        else:
            values = (self.numbering or Numbering(range(LARGEST_VALUE))).read(label_path)
            # A mask may have a turn of its own. Pillow has applied that of a TIFF.
            own = (
                1 if label_path.suffix.lower() in (".tif", ".tiff") else turns.header(label_path)[0]
            )
            if own > 1 and (shown := turns.as_shown(values, own)).shape == bgr.shape[:2]:
                values, stored = shown, False
        values = turns.laid_on(values, bgr, image_path, stored)
        if values.shape != bgr.shape[:2]:
            raise ValueError(size_mismatch(label_path, values.shape, bgr.shape))
        return bgr, self.from_truth[values]

    def read_depth(
        self, index: int, shape: tuple[int, ...]
    ) -> tuple[np.ndarray | None, Intrinsics | None]:
        """The depth and the intrinsics of an image of this shape, as far as they are known."""
        return self.depth.read(self.pairs[index][0], shape) if self.depth else (None, None)

    def ignored(self) -> dict[str, float]:
        """The label values that were read and not scored, with their percent of the pixels."""
        reader = self.painter or self.numbering
        return reader.ignored(self.from_truth < len(self.classes)) if reader else {}

    def check_numbering(self, confusion: np.ndarray | None = None) -> None:
        """Refuse labels that look wrongly numbered, by their values or by a network's confusion."""
        fault = self.numbering.check() if self.numbering else ""
        if not fault and self.first_label == 0 and self._leave_0_undrawn():
            fault = (
                "they seem to be strokes that count from 1, with 0 where nothing is drawn; give "
                "--first-label 1, or --first-label 0 if 0 is a class"
            )
        shift = 0 if confusion is None else shifted_by_one(confusion)
        if not fault and self.first_label is not None and self.first_label + shift >= 0 and shift:
            fault = (
                f"the network agrees far better with them if they count from "
                f"{self.first_label + shift}; give --first-label {self.first_label + shift}, or "
                f"--first-label {self.first_label} to score them as they are"
            )
        if fault:
            raise ValueError(
                f"{self.pairs[0][1].parent}: the labels look wrongly numbered: {fault}"
            )

    def _leave_0_undrawn(self) -> bool:
        """As ilastik and napari do. A background of small things is as common as that 0."""
        if not (self.numbering and self.numbering.is_mostly_0()):
            return False
        if self.numbering.counts_one_past_the_last():
            return True
        frames = map(self.read, range(0, len(self.pairs), -(-len(self.pairs) // JUDGED_FRAMES)))
        return are_strokes(
            (bgr, (truth > 0) & (truth < len(self.classes))) for bgr, truth in frames
        )


def open_dataset(
    folder: Path,
    model_classes: Sequence[str] = (),
    labels: Path | None = None,
    classes: str | None = None,
    mapping: Path | None = None,
    *,
    first_label: int | None = None,
    ignore: Collection[int] = (),
    model_colors: np.ndarray | None = None,
) -> Dataset:
    """Find the frames in a folder, and what their labels mean.

    Args:
        folder: With `images` and `labels`; or Cityscapes, VOC or ADE20K; or what labelme, CVAT,
            Roboflow or a simulator saved; or a set in COCO's or Ultralytics' form.
        model_classes: The names of the model's classes, as in `Segmenter.classes`. Without any, the
            set is read to learn from: the classes are the labels' own, a root stands for its
            training split, and 255 on nearly all pixels is unlabelled even beside one class.
        labels: The folder of the labels or COCO's file, if it is not in a usual place.
        classes: A preset or a file, which names label values that are not the model's.
        mapping: A YAML file that merges the model's classes into the labelled ones, or back.
        first_label: The value of the first class, where the layout does not tell it.
        ignore: Label values that stand for no class.
        model_colors: (classes, 3) uint8 RGB by the model's label, which colour masks may be in.

    Raises:
        ValueError: If it has no labelled images, or their classes cannot be matched to the model's.
    """
    if not (folder.is_dir() or (folder.is_file() and folder.suffix in SET_SUFFIXES)):
        raise ValueError(f"{folder}: no such folder")
    if labels and not labels.exists():
        raise ValueError(f"{labels}: no such folder of labels")
    renames, model = read_renames(mapping) if mapping else {}, list(model_classes)
    given = given_classes(classes, [*model, *renames] if model else ()) if classes else None
    wishes = _Wishes(model, given, renames, mapping or folder, classes != OLD_CARLA)
    found = _find_labels(folder, labels, wishes)
    if isinstance(found, Layout):
        return _of_masks(found, wishes, first_label, ignore, model_colors)
    if first_label or set(ignore) - {255}:
        raise ValueError(
            f"{folder}: its labels name their classes, so --first-label and --ignore do not apply; "
            "give --classes with the classes that count"
        )
    return _of_annotations(found, wishes)


@dataclass(frozen=True)
class _Wishes:
    """What the caller said about the classes."""

    model: list[str]
    given: ClassList | None
    renames: dict[str, str]
    source: Path  # that errors name
    whole: bool = True  # whether the labels' list must have all of the model's classes


def _find_labels(folder: Path, labels: Path | None, wishes: _Wishes) -> Layout | Annotations:
    """Where a set has both label images and shapes, the images count."""
    places = Places.of(folder, labels, SPLITS if wishes.model else TRAINING_FIRST)
    if rendered := find_rendered(places):
        return rendered
    try:
        if places.labels and places.labels.is_file():
            raise ValueError(
                f"{places.labels}: is not of a set in COCO's, CVAT's or Ultralytics' form"
            )
        return layout_of(places)
    except ValueError as error:
        fault = error
    names = wishes.given.names if wishes.given else wishes.model
    if shapes := find_shapes(places, names[1:] if names and is_background(names[0]) else names):
        return shapes
    raise fault


def _of_masks(
    layout: Layout,
    wishes: _Wishes,
    first_label: int | None,
    ignore: Collection[int],
    model_colors: np.ndarray | None,
) -> Dataset:
    model, masks = wishes.model, [path for _, path in layout.pairs]
    listed, void = mask_classes(layout, wishes.given, model, wishes.renames, first_label)
    numbering, names = Numbering(listed.values, void), listed.names
    usual = [palettes.default_colors(tuple(names)), palettes.numbered_colors(len(names))]
    if model_colors is not None and names == model:
        usual.append(model_colors)
    colors, channel = (
        [listed.colors] if listed.colors else usual,
        CHANNEL_OF_LAYOUT.get(layout.kind),
    )
    numbering.adapt(masks, colors, bool(listed.colors), ignore, channel, clicks=not model)
    of_streets = set(map(plain, palettes.preset("cityscapes"))) <= set(map(plain, model))
    if numbering.channel == "red" and of_streets and not wishes.given and first_label is None:
        release = carla_release(numbering.sample)
        tags = carla_classes(release, [*model, *wishes.renames])
        wishes = replace(wishes, given=tags, whole=False)
        dataset = _of_masks(layout, wishes, None, ignore, None)
        return replace(dataset, notes=(*dataset.notes, f"they are read as --classes {release}"))
    dataset = _lined_up(layout.pairs, listed, wishes)
    in_order = dataset.from_truth[listed.values].tolist() == list(range(len(names)))
    is_assumed = in_order and first_label is None and layout.kind in ("", "ade20k")
    is_assumed &= not numbering.note or numbering.channel is not None
    notes = tuple(filter(None, (listed.note, numbering.note)))
    first = listed.values[0] if is_assumed else None
    dataset = replace(dataset, numbering=numbering, notes=notes, first_label=first)
    return _with_turns(dataset, lambda index: turns.header(masks[index])[1])


def _of_annotations(found: Annotations, wishes: _Wishes) -> Dataset:
    targets = list(wishes.renames.values())
    # Without a model, every class that the tool lists is wanted.
    wanted = [*(wishes.model or found.declared), *wishes.renames, *targets]
    listed = found.class_list(wishes.given, wanted)
    painter, notes = Painter(found, listed.names), list(found.notes)
    unknown = [n for n in sorted(found.used) if not painter.knows(n) and plain(n) not in VOID_NAMES]
    if unknown and len(unknown) == len(found.used):
        raise ValueError(f"{wishes.source}: --classes has none of its {first_few(unknown, 6)}")
    if unknown:
        notes.append(f"--classes has no {first_few(unknown, 6)}: those shapes are unlabelled")
    if found.is_order_assumed and wishes.model and not wishes.given:
        order = first_few([f"{number} {name}" for number, name in enumerate(found.declared)], 6)
        notes.append(
            f"no file beside the labels names their classes, so they are taken to be the model's: "
            f"{order}. If they have another order, give the set's YAML file as --classes"
        )
    has_order = wishes.given or found.declared or wishes.renames
    if "class_0" in wishes.model and not (has_order or found.used <= set(wishes.model)):
        raise ValueError(
            f"{wishes.source}: its labels have {first_few(sorted(found.used), 6)}, and the "
            "model's classes have no names; name them as `classes` in the model's YAML"
        )
    pairs = [(frame.image, frame.labels) for frame in found.frames]
    dataset = _lined_up(pairs, listed, replace(wishes, whole=False))
    dataset = replace(dataset, painter=painter, notes=tuple(notes))
    if found.as_shown:
        return replace(dataset, of_stored_pixels=False)
    return _with_turns(dataset, lambda index: found.frames[index].shape)


def _lined_up(pairs: list[tuple[Path, Path]], listed: ClassList, wishes: _Wishes) -> Dataset:
    # A name that a list has twice is one class, unless the model has it twice too.
    names = listed.names if listed.names == wishes.model else list(dict.fromkeys(listed.names))
    model = wishes.model or own_classes(names, wishes.renames)
    matched = line_up(names, model, wishes.renames, wishes.source, wishes.whole)
    scored, of_truth, from_model = matched
    if names != listed.names:
        of_truth = [of_truth[names.index(name)] for name in listed.names]
    from_truth = np.full(LARGEST_VALUE + 1, len(scored), np.uint16)
    from_truth[listed.values] = of_truth
    by_class = dict(zip(of_truth[::-1], (listed.colors or [])[::-1], strict=False))
    colors = [by_class[index] for index in range(len(scored)) if index in by_class]
    whole_colors = np.array(colors, np.uint8) if len(colors) == len(scored) else None
    return Dataset(pairs, scored, from_truth, from_model, colors=whole_colors)


def _with_turns(dataset: Dataset, shape_of: Callable[[int], tuple[int, ...] | None]) -> Dataset:
    """`shape_of` gives the height and width of a frame's labels."""
    indices = range(0, len(dataset.pairs), -(-len(dataset.pairs) // SURVEYED_FILES))
    frames = ((dataset.pairs[index][0], shape_of(index)) for index in indices)
    stored, doubtful = turns.labels_stored_pixels(frames)
    notes = list(dataset.notes)
    if doubtful and stored is None:
        notes.append(
            f"EXIF data turns {counted(doubtful, 'photo')} without a change of size; labels are "
            "taken to be of a photo as it is shown, unless they clearly follow its stored edges"
        )
    return replace(dataset, of_stored_pixels=stored, notes=tuple(notes))
