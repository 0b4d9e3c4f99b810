"""What the name of a topic, a folder or a file says about its images.

A name is only a hint. Callers decide by what the images decode to, and ask here where that cannot
tell: 16 bits may be depth, infrared, heat or a confidence.
"""

from __future__ import annotations

import itertools
import re

DEPTH_WORDS = {"depth", "depths", "depthmap", "depthmaps"}
COLOR_WORDS = {
    *("rgb", "color", "colors", "colour", "colours"),
    *("image", "images", "img", "imgs", "frame", "frames"),
}
NOT_DEPTH_WORDS = {
    *("ir", "infra", "infrared", "thermal", "amplitude", "intensity", "signal", "reflec"),
    *("confidence", "conf", "disparity", "disp", "label", "labels", "mask", "masks"),
}
# These tell two versions of one camera's images apart, and not two cameras.
VERSION_WORDS = {
    *("raw", "rect", "rectified", "undistorted", "aligned", "registered", "to", "filtered"),
    *("filled", "groundtruth", "gt", "velodyne", "map", "maps", "jpeg", "png", "npy"),
    *("vis", "viz", "visual", "preview", "colormap", "colored", "colorized", "jet", "sync"),
}
ROLE_WORDS = COLOR_WORDS | DEPTH_WORDS | VERSION_WORDS  # none tells a frame or a camera
NO_CAMERA = (
    "is a depth image, and no camera's; give the colour images or, for a thermal camera, set "
    "encoding to mono16"
)
DEVICE_WORDS = {"cam", "camera", "sensor"}


def words(name: str) -> list[str]:
    """Its runs of letters, in lower case, and of digits. `depthImage_2` has three."""
    name = name.replace("distance_to_image_plane", "depth")  # as Isaac Sim calls it
    return [word.lower() for word in re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+|[0-9]+", name)]


def says_depth(name: str) -> bool:
    """`depth/image` does, but neither `depth/confidence` nor `depth_camera/image`."""
    return _last_telling_word(name) in DEPTH_WORDS


def says_not_depth(name: str) -> bool:
    return _last_telling_word(name) in NOT_DEPTH_WORDS


def says_registered(name: str) -> bool:
    found = words(name)
    pairs = itertools.pairwise(found)
    return any(word.startswith(("align", "regist")) for word in found) or any(
        first == "to" and second in COLOR_WORDS for first, second in pairs
    )


def says_rectified(name: str) -> bool:
    return any(word in ("rect", "rectified") for word in words(name))


def _last_telling_word(name: str) -> str:
    last = ""
    for part in name.split("/"):
        found = words(part.removesuffix("camera_info"))
        for before, word, after in zip(["", *found], found, [*found[1:], ""], strict=False):
            is_of_a_device = word in DEPTH_WORDS and after in DEVICE_WORDS
            is_a_target = before == "to"  # as in `depth_to_ir` and `rgb_to_depth`
            if word in DEPTH_WORDS | NOT_DEPTH_WORDS and not (is_of_a_device or is_a_target):
                last = word
    return last
