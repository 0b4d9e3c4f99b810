"""Which of a bag's topics are the colour camera, its depth and their CameraInfo."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._support.wording import counted
from ...intrinsics import same_aspect
from ..codecs.encodings import Decoder, is_depth
from ..codecs.transports import TRANSPORTS, declared_encoding, split_topic
from ..depth.decoding import decode_depth
from ..depth.naming import says_depth, says_not_depth, says_registered
from ..depth.pairing import same_frame
from .reader import STORES, VIDEO_DEFINITIONS, BagReader
from .realsense import stream_of

IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
INFO_TYPE = "sensor_msgs/msg/CameraInfo"
OUTPUT_PREFIX = "/fuses/"  # of the topics that we write
NEARLY_ALL = 0.98  # of a camera's frames; the recorder does not start on all topics at once


def image_topic(bag: BagReader, asked: str | None) -> str:
    """The topic that was asked for, or the only one with images that are not depth."""
    names = topics_of(bag, (*IMAGE_TYPES, *VIDEO_DEFINITIONS))
    if not names:
        cause = f"its topics are {', '.join(sorted(bag.topics))}"
        raise ValueError(f"{bag.path}: has no images; {'; '.join(foreign_images(bag)) or cause}")
    if asked:
        if not any(_is_named(name, asked) for name in names):
            names = [name for name in names if not _is_declared_depth(bag, name)]
            if others := [name for name in names if _is_named(split_topic(name)[0], asked)]:
                return _one_for_each_camera(bag, others)[0]
        return named(bag, asked, names, "images")
    cameras = _one_for_each_camera(bag, _inputs(names) or names)
    if len(cameras) > 1:
        cameras = [name for name in cameras if not _is_declared_depth(bag, name)]
        if not cameras:
            raise ValueError(f"{bag.path}: has only depth, and no camera: {_listed(bag, names)}")
        cameras = [name for name in cameras if not says_depth(name)] or cameras  # its pictures
    if all(streams := [stream_of(name) for name in cameras]):
        kinds = zip(cameras, streams, strict=True)
        cameras = [name for name, stream in kinds if stream and stream.kind == "Color"] or cameras
    if len(cameras) != 1:
        raise ValueError(
            f"{bag.path}: has several image topics; give one as the topic: {_listed(bag, cameras)}"
        )
    return cameras[0]


def _one_for_each_camera(bag: BagReader, names: list[str]) -> list[str]:
    """`ros2 bag record -a` stores a camera under each of its transports.

    Of those that can be read and have nearly all frames, the one that loses least is taken.
    """
    cameras: dict[tuple[str, bool], list[str]] = {}
    for name in names:
        cameras.setdefault((split_topic(name)[0], _is_declared_depth(bag, name)), []).append(name)

    def best(transports: list[str]) -> str:
        transports.sort(key=lambda name: ("raw", *TRANSPORTS).index(split_topic(name)[1]))
        usable = [name for name in transports if _is_readable(bag, name)] or transports
        most_frames = max(bag.counts[name] for name in usable)
        return next(name for name in usable if bag.counts[name] >= NEARLY_ALL * most_frames)

    return [best(found) if len(found) > 1 else found[0] for found in cameras.values()]


def _is_readable(bag: BagReader, name: str) -> bool:
    """As depth or as a picture. A video is judged only once it is read."""
    if bag.topics[name].type in VIDEO_DEFINITIONS or _sample(bag, name) is not None:
        return True
    for message in bag.opening(name):
        with suppress(ValueError):
            return Decoder()(message).size > 0
    return False


def foreign_images(bag: BagReader) -> list[str]:
    """A sentence for each topic of images that is serialised in another way than ROS's."""
    return [
        f"{name} is {topic.type[:80]}, serialised as {topic.serialization[:40]}; only ROS 1's and "
        "ROS 2's messages are read"
        for name, topic in sorted(bag.topics.items())
        if topic.serialization not in STORES and topic.type.endswith(("Image", "Video"))
    ]


def is_surely_depth(bag: BagReader, name: str) -> bool:
    """Whether it decodes to depth, and is named so. Either alone could be a camera's image."""
    return says_depth(name) and _sample(bag, name) is not None


def depth_topic(bag: BagReader, color: str, asked: str | None) -> str | None:
    """The one that was asked for, or the one with depth that best suits `color`, if any has."""
    if asked:
        names = [name for name in topics_of(bag, IMAGE_TYPES) if name != color]
        return named(bag, asked, names, "depth")
    names = [name for name in _depth_candidates(bag, color) if not says_not_depth(name)]
    names = [name for name in names if not _other_owner(bag, name, color)]
    if len(names) < 2:
        return names[0] if names else None
    image = bag.first(color)

    def merit(name: str) -> tuple[int, ...]:
        depth, frame_id = _sample(bag, name), frame_id_of(bag.first(name))
        if depth is None:
            return (0,)
        size = getattr(image, "height", 0), getattr(image, "width", 0)
        return (
            1 + bool((depth > 0).any()),
            says_depth(name),
            same_frame(frame_id_of(image), frame_id),
            _shared_namespaces(color, name),
            2 * bag.counts[name] > bag.counts[color],
            not all(size) or same_aspect(size, depth.shape),
            says_registered(name),
            bag.topics[name].type == IMAGE_TYPES[0],  # compressed floats have lost some precision
        )

    return max(names, key=merit)


def unused_depth(bag: BagReader, color: str, used: str | None) -> list[str]:
    """A sentence for each topic that has depth, or is named as if it had, besides `used`."""
    called = [name for name in _inputs(topics_of(bag, IMAGE_TYPES)) if says_depth(name)]
    notes = []
    for name in sorted({*_depth_candidates(bag, color), *called} - {color, used}):
        if _sample(bag, name) is None:
            cause = "it does not decode to depth"
        elif used and split_topic(name)[0] == split_topic(used)[0]:
            continue  # the same depth
        elif says_not_depth(name):
            cause = "its name says that it is not depth; --depth-topic takes it all the same"
        elif owner := _other_owner(bag, name, color):
            cause = f"it seems to belong to {owner}; --depth-topic takes it all the same"
        else:
            cause = f"the depth is from {used}; --depth-topic chooses another"
        notes.append(f"{name} is not used: {cause}")
    return notes


def info_topic(bag: BagReader, color: str, asked: str | None) -> str | None:
    """The one that was asked for, or else the likeliest to describe `color`."""
    names = topics_of(bag, (INFO_TYPE,))
    if asked:
        return named(bag, asked, names, "CameraInfo")
    if stream := stream_of(color):
        return next((name for name in names if name.startswith(f"{stream.prefix}/")), None)
    if len(names := _inputs(names)) < 2:
        return names[0] if names else None
    frame_id = frame_id_of(bag.first(color))

    def merit(name: str) -> tuple[int, ...]:
        return (
            same_frame(frame_id, frame_id_of(bag.first(name))),
            _shared_namespaces(color, name),
            says_registered(name) or not says_depth(name),
            _shared_start(color, name),
        )

    return max(names, key=merit)


def depth_info_topic(bag: BagReader, depth: str, color: str, color_info: str | None) -> str | None:
    """The depth camera's own CameraInfo, if the bag has one. Another camera's would do harm."""
    if stream_of(depth):
        return info_topic(bag, depth, None)
    frame_id, color_frame_id = (frame_id_of(bag.first(name)) for name in (depth, color))
    others = [name for name in _inputs(topics_of(bag, IMAGE_TYPES)) if name not in (depth, color)]

    def is_own(name: str) -> bool:
        its_frame_id, namespace = frame_id_of(bag.first(name)), name.rpartition("/")[0]
        agrees = same_frame(its_frame_id, frame_id)
        if agrees and its_frame_id and not same_frame(frame_id, color_frame_id):
            return True
        if not f"{depth}/".startswith(f"{namespace}/"):
            return False
        if f"{color}/".startswith(f"{namespace}/") and not says_depth(name):
            return False
        neighbours = (bag.first(other) for other in others if other.startswith(f"{namespace}/"))
        return agrees or not any(same_frame(its_frame_id, frame_id_of(m)) for m in neighbours)

    names = [n for n in _inputs(topics_of(bag, (INFO_TYPE,))) if n != color_info and is_own(n)]
    return max(names, key=lambda name: _shared_start(depth, name), default=None)


def frame_id_of(message: Any) -> str:
    return getattr(getattr(message, "header", message), "frame_id", "")


def topics_of(bag: BagReader, types: Sequence[str]) -> list[str]:
    return sorted(
        name
        for name, topic in bag.topics.items()
        if topic.type in types and topic.serialization in STORES and bag.counts[name]
    )


def _inputs(names: list[str]) -> list[str]:
    return [name for name in names if not name.startswith(OUTPUT_PREFIX)]


def _listed(bag: BagReader, names: list[str]) -> str:
    return ", ".join(f"{name} ({counted(bag.counts[name])})" for name in names) or "there are none"


def _is_named(name: str, asked: str) -> bool:
    return name.strip("/") == asked.strip("/")


def named(bag: BagReader, asked: str, names: list[str], what: str) -> str:
    for name in names:
        if _is_named(name, asked):
            return name
    raise ValueError(
        f"{bag.path}: has no {what} on {asked}; give one as the topic: {_listed(bag, names)}"
    )


def _depth_candidates(bag: BagReader, color: str) -> list[str]:
    names = _inputs(topics_of(bag, IMAGE_TYPES))
    names = [name for name in names if name != color and _is_declared_depth(bag, name)]
    # image_transport gives a colour camera a `compressedDepth` too, with nothing in it.
    base = split_topic(color)[0]
    return [n for n in names if split_topic(n)[0] != base or _sample(bag, n) is not None]


def _other_owner(bag: BagReader, depth: str, color: str) -> str | None:
    """The camera whose depth it is, if that is a twin of `color` in another namespace.

    Two copies of a driver give their images the same frame_id, so only the topics tell them apart.
    """
    parts = color.split("/")
    for other in _inputs(topics_of(bag, (*IMAGE_TYPES, *VIDEO_DEFINITIONS))):
        theirs = other.split("/")
        is_twin = len(theirs) == len(parts) and theirs[-1] == parts[-1]
        is_twin &= sum(a != b for a, b in zip(theirs, parts, strict=False)) == 1
        if (
            is_twin
            and _shared_namespaces(other, depth) > _shared_namespaces(color, depth)
            and not (says_depth(other) or says_not_depth(other) or _is_declared_depth(bag, other))
            and same_frame(frame_id_of(bag.first(color)), frame_id_of(bag.first(other)))
        ):
            return other
    return None


def _is_declared_depth(bag: BagReader, name: str) -> bool:
    """mono16 and a plain PNG may be a thermal image, so for those the name has to tell."""
    if stream := stream_of(name):  # the SDK's 16UC1 is infrared
        return stream.kind == "Depth"
    description = declared_encoding(bag.first(name))
    return is_depth(description) or ("depth" in name.lower() and _sample(bag, name) is not None)


def _sample(bag: BagReader, name: str) -> np.ndarray | None:
    """One of a topic's first images as depth, with readings if any has them. None if none is."""
    found = None
    for message in bag.opening(name):
        with suppress(ValueError, AttributeError):  # a video packet lacks an image's fields
            if ((found := decode_depth(message)) > 0).any():
                break
    return found


def _shared_namespaces(first: str, second: str) -> int:
    return _shared_start(first.split("/"), second.split("/"))


def _shared_start(first: Sequence[str], second: Sequence[str]) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((index for index, (a, b) in pairs if a != b), min(len(first), len(second)))
