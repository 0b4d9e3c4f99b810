"""Which folders and files hold depth, and where a folder of images has its own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from ..paths import entries, images_in
from .decoding import DEPTH_SUFFIXES, read_depth
from .matching import frame_key
from .naming import (
    COLOR_WORDS,
    DEPTH_WORDS,
    DEVICE_WORDS,
    ROLE_WORDS,
    says_depth,
    says_registered,
    words,
)

KITTI_DEPTH = "proj_depth"  # of a drive, which holds groundtruth/CAMERA and velodyne_raw/CAMERA
TRIED_FILES = 5  # by which a folder is judged
_KITTI_KINDS = ("groundtruth", "velodyne_raw")
_NYU_DEPTH = re.compile(r"d-[0-9]+\.[0-9]+-")
_DEPTH_IN_A_WORD = re.compile(r"depth(?!cam|sensor)[a-z]")  # such as `depthcrop`


def depth_places(home: Path) -> list[Path]:
    """The folders, in or near a folder of images, that are named as its depth would be.

    The likeliest comes first.
    """
    home = home.absolute()
    found = [*_depth_folders_in(home), *_depth_beside(home)]
    found += [folder / home.name for folder in _depth_beside(home.parent)]  # as for rgb/train
    camera = home.parent if home.name == "data" else home
    found += [camera.parent / KITTI_DEPTH / kind / camera.name for kind in _KITTI_KINDS]
    return [folder for folder in dict.fromkeys(found) if folder.is_dir()]


def other_depth_places(home: Path) -> list[Path]:
    """Those beside a folder of images whose name leaves it open whether they are its own."""
    own = [home.absolute(), *depth_places(home)]
    return [folder for folder in _depth_folders_in(own[0].parent) if folder not in own]


def depth_folders_beside(file: Path) -> list[Path]:
    """Those next to a file that are named as depth, and decode to it."""
    try:
        return list(filter(is_depth_folder, _depth_folders_in(file.parent)))
    except OSError:  # which is no reason to refuse the file
        return []


def is_depth_folder(folder: Path) -> bool:
    """Whether its files decode to depth, and its place says that they are not a camera's."""
    folder = folder.absolute()
    is_named = _is_named_depth(folder) or KITTI_DEPTH in folder.parts[-3:]
    is_named |= folder.name == "data" and _is_named_depth(folder.parent)  # as EuRoC's layout has it
    is_named |= folder.parent.name.lower() in DEPTH_WORDS or "disparity" in folder.name.lower()
    return is_named and not depth_fault(entries(folder, DEPTH_SUFFIXES))


def shows_depth(folder: Path) -> bool:
    """Whether it is named as depth and lies by images: then it is no camera, even in 8 bits."""
    if not _is_named_depth(folder) or not DEPTH_WORDS & {*words(folder.name)[:1]}:
        return False
    beside = (other for other in entries(folder.parent) if other.is_dir())
    homes = [folder.parent, *(other for other in beside if COLOR_WORDS & {*words(other.name)})]
    frames = {frame_key(path) for path in images_in(folder)}
    return any(frames & {*map(frame_key, images_in(home))} for home in homes if home != folder)


def depth_fault(files: Sequence[Path]) -> str:
    """Empty if one of the first files decodes to depth, and else why the first does not."""
    faults = []
    for path in files[:TRIED_FILES]:
        try:
            read_depth(path)
            return ""
        except (ValueError, OSError) as error:
            faults.append(str(error))
    return faults[0] if faults else f"it has no file that ends in {', '.join(DEPTH_SUFFIXES)}"


def split_depth(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The cameras' images among these files, and the depth images or pictures of depth."""
    named = {path for path in paths if says_depth(path.stem) or _NYU_DEPTH.match(path.name)}
    frames = {frame_key(path) for path in paths if path not in named} if named else set()
    depths = {path for path in named if frame_key(path) in frames or _has_one_deep_channel(path)}
    hinted = (path for path in paths if path not in named and _DEPTH_IN_A_WORD.search(path.stem))
    depths.update(filter(_has_one_deep_channel, hinted))
    return [p for p in paths if p not in depths], [p for p in paths if p in depths]


def _has_one_deep_channel(path: Path) -> bool:
    try:
        with Image.open(path, formats=("PNG", "TIFF", "PPM")) as image:  # which reads its header
            return image.mode.startswith(("I", "F"))
    except (OSError, ValueError, Image.DecompressionBombError):
        return False


def _is_named_depth(folder: Path) -> bool:
    return says_depth(folder.name) or folder.name == "velodyne_raw"


def _depth_beside(home: Path) -> list[Path]:
    """`rgb` goes with `depth` or `depth_filled`, and `rgb_rear` with `depth_rear` alone."""
    if not (found := [folder for folder in _depth_folders_in(home.parent) if folder != home]):
        return []
    camera, is_color = _camera_of(home), bool(COLOR_WORDS & {*words(home.name)})
    if own := [folder for folder in found if _camera_of(folder) == camera and (camera or is_color)]:
        return own
    others = [
        _camera_of(other)
        for other in entries(home.parent)
        if other != home and other not in found and COLOR_WORDS & {*words(other.name)}
    ]
    if camera == ("left",) or (is_color and camera and not others):
        return [folder for folder in found if not _camera_of(folder)]
    return [f for f in found if is_color and not camera and _camera_of(f) not in others]


def _camera_of(folder: Path) -> tuple[str, ...]:
    """The words of its name that would tell one camera from another."""
    return tuple(word for word in words(folder.name) if word not in ROLE_WORDS | DEVICE_WORDS)


def _depth_folders_in(folder: Path) -> list[Path]:
    try:
        found = [e for e in folder.iterdir() if _is_named_depth(e) and e.name[0] != "."]
    except OSError:
        return []
    return sorted(
        filter(Path.is_dir, found),
        key=lambda path: (not says_registered(path.name), len(words(path.name)), path.name),
    )
