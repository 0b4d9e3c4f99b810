"""The camera model that turns a pixel and its depth into a point, and its form in ROS."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np

FISHEYE = "equidistant"
COEFFICIENT_COUNTS = {
    "plumb_bob": (4, 5, 8, 12, 14),
    "rational_polynomial": (4, 5, 8, 12, 14),
    FISHEYE: (4,),
}
MODEL_ALIASES = {
    "": "plumb_bob",
    "radtan": "plumb_bob",
    "fisheye": FISHEYE,
    # The RealSense SDK's. It projects by all three Brown models in the same direction, and they
    # differ only in products of the radial and the tangential terms.
    "brown conrady": "plumb_bob",
    "inverse brown conrady": "plumb_bob",
    "modified brown conrady": "plumb_bob",
    "kannala brandt4": FISHEYE,
}
USUAL_FIELD_OF_VIEW = math.radians(65)  # across the image
ASPECT_TOLERANCE = 0.02  # by which two images of one view may differ in width over height
SIZE_TOLERANCE = 2  # pixels by which two programs may round a rectified region differently
# Shares of half the image, by which a principal point may miss the middle: across or down alone,
# and both ways at once, as a change of size has it. 848x480 against 640x480 is 0.245 across.
OFF_CENTRE, OFF_CENTRE_BOTH = (0.23, 0.3), 0.15


class Intrinsics(NamedTuple):
    """A pinhole camera with optional lens distortion, for the image that is segmented.

    Attributes:
        fx, fy: The focal lengths, in pixels.
        cx, cy: The principal point, in pixels, with (0, 0) at the centre of the top left pixel.
        distortion: The coefficients in OpenCV's order, as CameraInfo's `d`. Empty for a rectified
            image.
        model: `plumb_bob`, `rational_polynomial` or `equidistant`, as CameraInfo's
            `distortion_model`.
    """

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    model: str = "plumb_bob"

    def scaled(self, across: float, down: float) -> Intrinsics:
        """For the image resized to `across` times its width and `down` times its height."""
        return self._replace(
            fx=self.fx * across,
            fy=self.fy * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
        )


def checked_intrinsics(given: Sequence[Any]) -> Intrinsics:
    """An `Intrinsics` from one, or from the four numbers fx, fy, cx and cy."""
    try:
        numbers = given[:4] if isinstance(given, Intrinsics) else given
        fx, fy, cx, cy = map(float, numbers)
    except (TypeError, ValueError):
        raise ValueError(f"intrinsics must be (fx, fy, cx, cy), not {given!r}") from None
    if not (fx > 0 and fy > 0 and math.isfinite(fx + fy + cx + cy)):
        raise ValueError(f"intrinsics must be finite with fx and fy above 0, not {fx, fy, cx, cy}")
    if not isinstance(given, Intrinsics) or not any(given.distortion):
        return Intrinsics(fx, fy, cx, cy)
    model = MODEL_ALIASES.get(given.model.casefold(), given.model.casefold())
    if model not in COEFFICIENT_COUNTS:
        raise ValueError(
            f"the distortion model {given.model[:40]!r} is not one of "
            f"{', '.join(COEFFICIENT_COUNTS)}; use the camera's rectified image"
        )
    distortion = tuple(map(float, np.trim_zeros(np.asarray(given.distortion), "b")))
    counts = [count for count in COEFFICIENT_COUNTS[model] if count >= len(distortion)]
    if not counts or not math.isfinite(sum(distortion)):
        raise ValueError(f"{given.distortion} are not the coefficients of {model}")
    return Intrinsics(fx, fy, cx, cy, distortion + (0.0,) * (counts[0] - len(distortion)), model)


def usual_intrinsics(width: int, height: int) -> Intrinsics:
    """A guess that is good enough for labels, though not for points."""
    focal = width / 2 / math.tan(USUAL_FIELD_OF_VIEW / 2)
    return Intrinsics(focal, focal, (width - 1) / 2, (height - 1) / 2)


def same_aspect(first: Sequence[int], second: Sequence[int]) -> bool:
    """Whether two sizes can show one view, allowing for their rounding to whole pixels."""
    rounding = 0.5 / min(*first, *second)
    return abs(first[0] * second[1] / (first[1] * second[0]) - 1) <= ASPECT_TOLERANCE + rounding


def calibration_arrays(info: Any) -> list[Any]:
    """A CameraInfo's d, k, r and p, which ROS 1 spells in capitals."""
    return [getattr(info, name if hasattr(info, name) else name.upper()) for name in "dkrp"]


def from_camera_info(info: Any, width: int, height: int, rectified: bool = False) -> Intrinsics:
    """For an image of this size, from anything with the fields of a ROS 1 or ROS 2 CameraInfo.

    As REP 104 has it, K and D describe the raw image and P the rectified one, both at the sensor's
    full resolution. The region of interest is cut out first, and then binned. With `do_rectify`,
    the rectified image may have a region of its own.
    """
    d, k, _, p = calibration_arrays(info)
    if p[0] and (rectified or not k[0]):
        fx, fy, cx, cy, d = p[0], p[5], p[2], p[6], ()
    elif k[0]:
        fx, fy, cx, cy, d = k[0], k[4], k[2], k[5], () if rectified else tuple(d)
    else:
        raise ValueError(
            "the CameraInfo is all zeros, so the camera is not calibrated; calibrate it with "
            "camera_calibration, and give the file to its driver as camera_info_url"
        )
    roi, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
    region = _Region(roi.x_offset, roi.y_offset, roi.width or info.width, roi.height or info.height)
    size = region.width // across, region.height // down
    if rectified and p[0] and k[0] and all(size) and getattr(roi, "do_rectify", False):
        regions = [*_rectified_regions(info, region), region]
        region, is_resized = _region_of_size(regions, width * across, height * down)
        size = (region.width // across, region.height // down) if is_resized else (width, height)
    cx, cy = (cx - region.x) / across, (cy - region.y) / down
    found = Intrinsics(fx / across, fy / down, cx, cy, d, info.distortion_model)
    if all(size) and size != (width, height):  # the image was resized, and its CameraInfo was not
        if not same_aspect(size, (width, height)):
            raise ValueError(
                f"the CameraInfo is for {size[0]}x{size[1]} pixels, but the image has "
                f"{width}x{height}; give the colour camera's own camera_info"
            )
        found = found.scaled(width / size[0], height / size[1])
    return checked_intrinsics(found)


def check_calibration_size(info: Any, width: int, height: int) -> None:
    """Refuse a CameraInfo, for an image of this size, whose principal point shows another size.

    A lens's axis passes near the middle of its sensor. A crop moves it, and says so in `roi`.
    """
    _, k, _, p = calibration_arrays(info)
    (cx, cy), size = (k[2], k[5]) if k[0] else (p[2], p[6]), (info.width, info.height)
    if info.roi.x_offset or info.roi.y_offset:
        return
    width, height = size if all(size) else (width, height)
    across, down = (2 * cx + 1) / width - 1, (2 * cy + 1) / height - 1
    is_scaled = across * down > 0 and min(abs(across), abs(down)) > OFF_CENTRE_BOTH
    if is_scaled or abs(across) > OFF_CENTRE[0] or abs(down) > OFF_CENTRE[1]:
        raise ValueError(
            f"the calibration is said to be for {width}x{height} pixels, but its principal point, "
            f"({cx:.0f}, {cy:.0f}), is the middle of about {2 * cx + 1:.0f}x{2 * cy + 1:.0f}; "
            "calibrate the camera at this size, or set check_frame_ids to false if it is right"
        )


class _Region(NamedTuple):
    """In the pixels of the whole sensor, before binning."""

    x: int
    y: int
    width: int
    height: int


def _rectified_regions(info: Any, raw: _Region) -> list[_Region]:
    """What a raw region may become: REP 104's rectangle inside its rectified outline, and
    image_geometry's around its rectified corners.
    """
    d, k, r, p = calibration_arrays(info)
    lens = checked_intrinsics(Intrinsics(k[0], k[4], k[2], k[5], tuple(d), info.distortion_model))
    xs, ys = np.linspace(raw.x, raw.x + raw.width, 33), np.linspace(raw.y, raw.y + raw.height, 33)
    sides = (xs[0], ys), (xs[-1], ys), (xs, ys[0]), (xs, ys[-1])
    outline = np.concatenate([np.column_stack(np.broadcast_arrays(*side)) for side in sides])
    rays = np.column_stack([_rays(lens, outline), np.ones(len(outline))])
    if r is not None and any(r):
        rays = rays @ np.reshape(r, (3, 3)).T
    pixels = np.round(rays[:, :2] / rays[:, 2:] * (p[0], p[5]) + (p[2], p[6]), 3)
    if not np.isfinite(pixels).all():
        return []
    left, right, top, bottom = pixels.reshape(4, -1, 2)
    left, right, top, bottom = left[:, 0], right[:, 0], top[:, 1], bottom[:, 1]
    inside, ends = (left.max(), top.max(), right.min(), bottom.min()), [0, -1]
    boxes = (
        np.clip(inside, 0, (info.width or np.inf, info.height or np.inf) * 2),
        inside,
        (left[ends].min(), top[ends].min(), right[ends].max(), bottom[ends].max()),
    )
    regions = []
    for x0, y0, x1, y1 in boxes:
        x, y = math.ceil(x0), math.ceil(y0)
        regions.append(_Region(x, y, math.floor(x1) - x, math.floor(y1) - y))
    return [region for region in regions if min(region.width, region.height) > 0]


def _region_of_size(regions: list[_Region], width: int, height: int) -> tuple[_Region, bool]:
    """The first region that best explains an image's size, and whether it was resized too.

    The size has to tell, since image_proc keeps the raw region whatever `do_rectify` says.
    """

    def size_error(region: _Region) -> int:
        return max(abs(region.width - width), abs(region.height - height))

    if size_error(best := min(regions, key=size_error)) <= SIZE_TOLERANCE:
        return best, False
    return min(regions, key=lambda region: abs(region.width / region.height - width / height)), True


@functools.lru_cache(2)
def pixel_rays(intrinsics: Intrinsics, width: int, height: int) -> np.ndarray:
    """Each pixel's x / z and y / z, as float32 of the shape (2, height, width). Do not write it."""
    fx, fy, cx, cy, distortion, _ = intrinsics
    pixels = np.array(np.meshgrid(np.arange(width, dtype=float), np.arange(height, dtype=float)))
    if not distortion:
        return np.array([(pixels[0] - cx) / fx, (pixels[1] - cy) / fy], np.float32)
    rays = _rays(intrinsics, pixels.reshape(2, -1).T)
    return np.ascontiguousarray(rays.T, np.float32).reshape(2, height, width)


def _rays(intrinsics: Intrinsics, pixels: np.ndarray) -> np.ndarray:
    """x / z and y / z for (N, 2) columns and rows."""
    fx, fy, cx, cy, distortion, model = intrinsics
    lens = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]]), np.array(distortion or [0.0] * 4)
    listed = np.ascontiguousarray(pixels[:, None], float)
    if model == FISHEYE:
        rays = cv2.fisheye.undistortPoints(listed, *lens)
        rays[np.abs(rays).max(2) > 1e3] = np.nan  # OpenCV's mark for a ray that it cannot find
    else:
        # OpenCV's usual five steps leave whole pixels of error in the corners of a wide lens.
        undistort: Any = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
        stop = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-3
        rays = undistort(listed, *lens, R=np.eye(3), P=np.eye(3), criteria=stop)
    return rays.reshape(-1, 2)
