"""Open any source of frames by its name. Image files and the synthetic drive are read here."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._support.files import require_file
from ..settings import SensorSettings
from .codecs import photos
from .codecs.encodings import UNREADABLE, Decoder
from .depth.folder import find_depth_folder
from .depth.naming import NO_CAMERA
from .depth.places import depth_fault, depth_folders_beside, is_depth_folder, split_depth
from .frames import ANY_DEPTH, DEFAULT_RATE, DEFAULT_SENSOR, DepthChoice, Frame, Source
from .paths import IMAGE_MAGIC, IMAGE_SUFFIXES, RAW_SUFFIXES, images_in, is_bag
from .synthetic import SyntheticDrive
from .video import Video

SYNTHETIC, SYNTHETIC_FRAMES = "synthetic", 150
SYNTHETIC_RANGE_M = 50.0  # the range of its depth camera
MAX_FILE_BYTES = 2**29
NO_DEPTH_FILE = "no depth file has their name, or a time within depth_tolerance_ms of theirs"


class ImageFiles(Source):
    """Stills or, given a rate, the frames of a drive."""

    def __init__(
        self,
        paths: Sequence[Path],
        rate: float | None = None,
        sensor: SensorSettings = DEFAULT_SENSOR,
        depth: DepthChoice = ANY_DEPTH,
    ):
        super().__init__()
        paths = paths if sensor.encoding.lower() == "mono16" else self._without_depth(paths)
        self.paths, self.count, self.rate = paths, len(paths), rate or DEFAULT_RATE
        self._drive, self._sensor = bool(rate), sensor
        given = Path(depth.folder) if depth.folder else None
        self._depths = {
            home: find_depth_folder(images, given, depth.intrinsics, sensor, self.notes)
            for home, images in (_by_folder(paths) if depth.use else {}).items()
        }
        self.has_depth = any(self._depths.values())

    def _without_depth(self, paths: Sequence[Path]) -> list[Path]:
        depths = set()
        for home, files in _by_folder(paths).items():
            cameras, found = split_depth(files)
            if is_depth_folder(home) and not depth_fault(cameras):
                found = files
                self.notes.append(f"{home} holds depth, which is not labelled")
            depths.update(found)
        if paths and depths.issuperset(paths):
            raise ValueError(f"{paths[0]}: {NO_CAMERA}")
        return [path for path in paths if path not in depths]

    def __iter__(self) -> Iterator[Frame]:
        decoder = Decoder().configure(self._sensor)
        for index, path in enumerate(self.paths):
            try:
                bgr = read_image(
                    path, decoder if self._drive else Decoder().configure(self._sensor)
                )
            except (ValueError, OSError) as error:
                self.problems.append(str(error))
                continue
            frame = Frame(bgr, path.name, round(index * 1e9 / self.rate) if self._drive else None)
            if (count := photos.picture_count(path)) > 1:
                self.notes.append(f"{path}: only the first of its {count} pictures was read")
            try:
                if folder := self._depths.get(path.parent):
                    frame.depth, frame.intrinsics = folder.read(path, bgr.shape)
                if self.has_depth and frame.depth is None:
                    self.lacks_depth(NO_DEPTH_FILE)
            except (ValueError, OSError) as error:
                self.lacks_depth(str(error))
            yield frame

    def images_at(self, positions: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        for position in positions:
            try:
                yield position, read_image(self.paths[position], Decoder().configure(self._sensor))
            except (ValueError, OSError) as error:
                self.problems.append(str(error))


class Synthetic(Source):
    count, has_depth = SYNTHETIC_FRAMES, True

    def __init__(self) -> None:
        super().__init__()
        self._drive = SyntheticDrive()
        self.camera_height = self._drive.camera_height

    def __iter__(self) -> Iterator[Frame]:
        drive = self._drive
        for index in range(SYNTHETIC_FRAMES):
            bgr, _, metres = drive.view(index / self.rate)
            frame = Frame(bgr, f"{index:06}", round(index * 1e9 / self.rate))
            frame.depth = np.where(metres < SYNTHETIC_RANGE_M, 1e3 * metres, 0).astype(np.uint16)
            frame.intrinsics, frame.pose = drive.intrinsics, drive.pose(index / self.rate)
            yield frame

    def sweep(self, frame: Frame) -> np.ndarray:
        """Its lidar's turn that ends at a frame."""
        return self._drive._sweep(frame.seconds or 0.0)

    def images_at(self, positions: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        return ((position, self._drive.view(position / self.rate).bgr) for position in positions)


def open_source(
    name: str,
    topic: str | None = None,
    rate: float | None = None,
    sensor: SensorSettings = DEFAULT_SENSOR,
    depth: DepthChoice = ANY_DEPTH,
) -> Source:
    """Open a recording or a camera. It needs no ROS.

    Args:
        name: The path of a ROS 1 or ROS 2 bag, a folder of images, an image or a video; a webcam's
            number, as a string; or `synthetic`, for ten seconds of `SyntheticDrive`.
        topic: A bag's image topic, if it has several.
        rate: Frames a second, which makes image files the frames of a drive. Without it they are
            stills, which have no time.
        sensor: A `fuses_ros.settings.SensorSettings`: the node's settings for the camera, such as
            `encoding` and `depth_tolerance_ms`.
        depth: Where depth comes from. By default a bag's topics are searched, or a `depth` folder
            beside the images.

    Returns:
        A `Source`, whose frames hold (H, W, 3) uint8 BGR images.

    Raises:
        ValueError: If there is nothing to read there, or a bag's topic is missing or ambiguous.
    """
    path = Path(name).expanduser()
    if name == SYNTHETIC and not path.exists():
        return Synthetic()
    if re.fullmatch("[0-9]{1,3}", name) and not path.exists():
        return Video(int(name))
    if is_bag(path):
        from .bags.images import BagImages  # rosbags is optional in a ROS workspace

        return BagImages(path, topic, sensor, depth)
    if path.is_dir():
        homes = (path, *(path / name for name in ("rgb", "color") if (path / name).is_dir()))
        if not (paths := next(filter(None, map(images_in, homes)), None)):
            raise ValueError(f"{path}: holds no images")
        return ImageFiles(paths, rate, sensor, depth)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        require_file(path)
        return ImageFiles([path], rate, sensor, depth)
    video = Video(path)
    for folder in depth_folders_beside(path) if depth.use else ():
        video.notes.append(f"{folder} is not used: depth files go with images, not with a video")
    return video


def read_image(path: Path, decoder: Decoder | None = None) -> np.ndarray:
    require_file(path)
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"is larger than the limit of {MAX_FILE_BYTES} bytes")
        return _decoded(path, decoder or Decoder())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _decoded(path: Path, decoder: Decoder) -> np.ndarray:
    if (suffix := path.suffix.lower()) in RAW_SUFFIXES:  # OpenCV might read its thumbnail
        raise ValueError(photos.RAW_ADVICE)
    content = path.read_bytes()
    try:
        return decoder.file(content)
    except ValueError as error:
        if content.startswith(IMAGE_MAGIC) or str(error) != UNREADABLE:
            raise
    if (bgr := photos.decode_photo(content, decoder)) is None:
        advice = photos.AVIF_ADVICE if suffix == ".avif" else photos.CONVERT_ADVICE
        raise ValueError(f"{UNREADABLE}; {advice}")
    return bgr


def _by_folder(paths: Sequence[Path]) -> dict[Path, list[Path]]:
    found: dict[Path, list[Path]] = {}
    for path in paths:
        found.setdefault(path.parent, []).append(path)
    return found
