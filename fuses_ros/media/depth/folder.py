"""The depth images and the calibration that lie beside a folder of images."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...intrinsics import Intrinsics, check_calibration_size, from_camera_info, same_aspect
from ...settings import SensorSettings
from ..frames import DEFAULT_SENSOR
from ..paths import IMAGE_SUFFIXES, entries
from .calibration import read_calibration
from .decoding import DEPTH_SUFFIXES, read_depth, scaled
from .matching import match_files
from .naming import VERSION_WORDS, says_registered, words
from .places import KITTI_DEPTH, depth_fault, depth_places, other_depth_places, split_depth

DEPTH, CALIBRATION = "depth", "camera_info.yaml"


class DepthFolder(NamedTuple):
    files: dict[str, Path]  # by the stem of the image that each belongs to
    camera: Any  # an `Intrinsics`, something with a CameraInfo's fields, or None
    depth_scale: float = 0.0  # as the setting
    checks_camera: bool = False  # the setting `check_frame_ids`

    def read(
        self, image: Path, shape: tuple[int, ...]
    ) -> tuple[np.ndarray | None, Intrinsics | None]:
        """The depth and the intrinsics for an image of this shape. Either may be lacking."""
        if (path := self.files.get(image.stem)) is None:
            return None, None
        depth = scaled(read_depth(path), self.depth_scale)
        if not same_aspect(depth.shape, shape[:2]):
            raise ValueError(
                f"{path}: is {depth.shape[1]}x{depth.shape[0]} and its image {shape[1]}x{shape[0]},"
                " so it is not registered to the colour camera"
            )
        if self.camera is None or isinstance(self.camera, Intrinsics):
            return depth, self.camera
        intrinsics = from_camera_info(self.camera, shape[1], shape[0])
        if self.checks_camera:
            check_calibration_size(self.camera, shape[1], shape[0])
        return depth, intrinsics


def find_depth_folder(
    images: Sequence[Path],
    folder: Path | None = None,
    intrinsics: Intrinsics | None = None,
    sensor: SensorSettings = DEFAULT_SENSOR,
    notes: list[str] | None = None,
) -> DepthFolder | None:
    """The depth of these images: that in `folder`, or else the best that lies with them, if any.

    Without `intrinsics`, a calibration beside it is read. `notes` gains a sentence for all depth
    that is there and is not used.
    """
    if folder and not folder.is_dir():
        raise ValueError(f"{folder}: no such folder of depth images")
    home, tolerance = images[0].absolute().parent, sensor.depth_tolerance_ms
    usable, unused = [], []
    for place, files in _candidates(home, folder):
        paired = match_files(images, files, tolerance)
        fault = depth_fault(list(paired.values()) or files)
        if not fault and not paired:
            fault = (
                f"it has no depth image with the name of {images[0].name}, nor one that is named "
                "by a time within depth_tolerance_ms of it"
            )
        if fault:
            unused.append((place, files, fault))
        else:
            usable.append((place, files, paired))
    if folder and not usable:
        raise ValueError(f"{folder}: {unused[0][2]}")
    most_paired = max((len(paired) for *_, paired in usable), default=0)
    best = next((found for found in usable if 2 * len(found[2]) > most_paired), None)
    if best:
        cause = f"the depth is {_described(*best[:2])}"
        unused += [(*found[:2], cause) for found in usable if found is not best]
    for place in () if best else other_depth_places(home):
        if match_files(images, files := entries(place, DEPTH_SUFFIXES), tolerance):
            unused.append((place, files, "it may be another camera's; if not, give it as --depth"))
    notes = [] if notes is None else notes
    notes += [f"{_described(place, files)} is not used: {cause}" for place, files, cause in unused]
    if not best:
        return None
    place, _, paired = best
    if not sensor.depth_scale and (note := _unit_note(place)):
        notes.append(note)
    calibrations = [parent / CALIBRATION for parent in (place.parent, home)]
    calibration = next(filter(Path.is_file, calibrations[place == home :]), None)
    camera = intrinsics or (calibration and read_calibration(calibration))
    return DepthFolder(paired, camera, sensor.depth_scale, sensor.check_frame_ids)


def _candidates(home: Path, folder: Path | None) -> Iterator[tuple[Path, list[Path]]]:
    """Each place's files of one kind: depth is often saved twice, once as a picture to look at."""
    for place in [folder] if folder else [*depth_places(home), home]:
        if place.absolute() != home:
            files = [path for path in entries(place, DEPTH_SUFFIXES) if not path.is_dir()]
        else:
            files = (
                split_depth(entries(home, (*IMAGE_SUFFIXES, ".npy")))[1] if home.is_dir() else []
            )
        kinds: dict[tuple[str, ...], list[Path]] = {}
        for path in files:
            kinds.setdefault(
                (path.suffix.lower(), *sorted(VERSION_WORDS & {*words(path.stem)})), []
            ).append(path)
        if len({path.stem for path in files}) == len(files) and len({k[1:] for k in kinds}) == 1:
            kinds = {(): files}  # some frames in one format, and some in another
        if not kinds and (folder or (place != home and _has_files(place))):
            yield place, []
        groups = sorted(kinds.values(), key=lambda group: not says_registered(group[0].stem))
        yield from ((place, group) for group in groups)


def _has_files(folder: Path) -> bool:
    return any(not entry.is_dir() for entry in entries(folder))


def _described(place: Path, files: Sequence[Path]) -> str:
    """Files of one kind, as a shell would match them."""
    if len(files) < 2:
        return str(files[0] if files else place)
    return str(place / re.sub(r"[0-9]([0-9._-]*[0-9])?", "*", files[0].name))


def _unit_note(place: Path) -> str:
    """Two well-known layouts have a unit of their own, which their files do not state."""
    if (place.parent / "depth.txt").is_file():
        name, scale = "TUM", 5000
    elif {KITTI_DEPTH, "groundtruth_depth", "velodyne_raw"} & {*place.parts[-3:]}:
        name, scale = "KITTI", 256
    else:
        return ""
    return (
        f"{place} is read as millimetres, but is laid out as {name}'s depth is; if it has that "
        f"data set's unit, give --depth-scale {scale}"
    )
