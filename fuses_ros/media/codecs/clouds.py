"""A lidar's PointCloud2 and LaserScan messages: their points, and those points with labels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.jit import kernel
from ...geometry.sweep import Sweep
from ...geometry.transforms import Moment

CLOUD_TYPE, SCAN_TYPE = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan"
LIVOX_TYPE = "/CustomMsg"  # in several packages
MAX_POINTS, MAX_POINT_BYTES = 2**21, 256
MAX_METRES = 10_000  # of a point from its lidar; a farther one is no return
MAX_SECONDS = 1.0  # of a sweep, and from its stamp to its points' times
TIME_FIELDS = ("t", "time", "timestamp", "time_stamp", "timestamps", "offset_time")
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "?"), 1))
UINT32, FLOAT32 = 6, 7


class Field(NamedTuple):
    """As a sensor_msgs/PointField, whose `count` is `size` here."""

    name: str
    offset: int
    datatype: int
    size: int = 1


class Cloud(NamedTuple):
    """What a PointCloud2 holds besides its header."""

    data: np.ndarray  # (height, width, bytes of a point) uint8
    fields: tuple[Field, ...]
    is_bigendian: bool = False
    is_dense: bool = False

    @classmethod
    def of(cls, points: np.ndarray) -> Cloud:
        """From a list or an image of records. Only an image may have NaN among them."""
        codes = {np.dtype(kind): code for code, kind in FIELD_TYPES.items()}
        fields = tuple(
            Field(name, offset, codes[kind])
            for name, (kind, offset, *_) in (points.dtype.fields or {}).items()
        )
        shape = *np.atleast_2d(points).shape, points.itemsize
        data = np.ascontiguousarray(points).reshape(-1).view(np.uint8).reshape(shape)
        return cls(data, fields, is_dense=points.ndim == 1)

    def column(self, name: str) -> np.ndarray | None:
        """A view of a field's first value for each point: (N,). None if there is no such field."""
        for field in self.fields:
            if field.name == name:
                kind = np.dtype("<>"[self.is_bigendian] + FIELD_TYPES[field.datatype])
                step, count = self.data.shape[2], self.data.shape[0] * self.data.shape[1]
                return np.ndarray(count, kind, self.data, field.offset * (count > 0), (step,))
        return None


def decode_sweep(message: Any, time_ns: int) -> tuple[Sweep, Cloud]:
    """Of a PointCloud2 or a LaserScan that came at `time_ns`.

    Raises a ValueError that says what is wrong with it.
    """
    stamp, is_scan = message.header.stamp, hasattr(message, "ranges")
    when = Moment(stamp.sec * 10**9 + stamp.nanosec, time_ns)
    cloud = _scan_cloud(message) if is_scan else _checked_cloud(message)
    points, has_return, is_planar = _returns(*(_floats(cloud, name) for name in "xyz"))
    if is_scan:
        times: np.ndarray | None = np.arange(len(points)) * float(message.time_increment)
    else:
        times = next((t for t in map(cloud.column, TIME_FIELDS) if t is not None), None)
    middle, seconds = _point_times(times, has_return, when.stamp_ns)
    is_open = is_scan and bool((np.asarray(message.ranges) >= message.range_max).any())
    frame = message.header.frame_id
    return Sweep(points, seconds, when.after(middle), frame, is_planar, is_open), cloud


def warm_up_sweeps() -> None:
    """Load or compile the kernels of `decode_sweep`."""
    _, has_return, _ = _returns(*np.ones((3, 1), np.float32))
    _point_times(np.zeros(1), has_return, 0)


def with_labels(
    cloud: Cloud,
    labels: np.ndarray,
    sure: np.ndarray,
    colors: np.ndarray,
    allocate: Callable[[int], Any] = bytearray,
) -> Cloud:
    """Each point's own bytes, and then `label`, `confidence` and `rgb`.

    `labels` and `sure` are (N,). `colors`, (classes, 3), are RGB; a label past them is grey.
    An own field with one of those three names gets `own_` before it. `allocate` gives the memory
    for so many bytes.
    """
    height, width, step = cloud.data.shape
    start, added = -(-step // 4) * 4, {"label": UINT32, "confidence": FLOAT32, "rgb": FLOAT32}
    fields = [f._replace(name=f"own_{f.name}") if f.name in added else f for f in cloud.fields]
    fields += [Field(name, start + 4 * n, kind) for n, (name, kind) in enumerate(added.items())]
    packed = np.vstack([colors, [128] * 3]).astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], "u4")
    tails = np.empty((len(labels), 3), "<>"[cloud.is_bigendian] + "u4")
    tails[:, 0], tails[:, 1] = labels, sure.astype(np.float32).view(np.uint32)
    tails[:, 2] = packed.take(labels, mode="clip")
    # As two opaque fields, each of which is copied whole.
    layout = [("own", f"V{step}"), ("gap", "u1", (start - step,)), ("tail", "V12")]
    records = np.ndarray(len(labels), layout, allocate(len(labels) * (start + 12)))
    records["own"] = cloud.data.ravel().view(f"V{step}")
    records["tail"] = tails.ravel().view("V12")
    records["gap"] = 0
    data = records.view(np.uint8).reshape(height, width, start + 12)
    return cloud._replace(data=data, fields=tuple(fields))


def other_type_advice(name: str) -> str:
    """For a lidar's topic of this message type."""
    if name.endswith(LIVOX_TYPE):
        return (
            "it carries Livox's CustomMsg; set the driver's xfer_format to 0, with which it sends "
            "a PointCloud2"
        )
    return f"it carries {name[:80]}, and not a PointCloud2 or a LaserScan"


def _checked_cloud(message: Any) -> Cloud:
    height, width, step = message.height, message.width, message.point_step
    _check_count(height * width)
    if step > MAX_POINT_BYTES:
        raise ValueError(f"a point has {step} bytes, past the limit of {MAX_POINT_BYTES}")
    fields = tuple(Field(f.name, f.offset, f.datatype, f.count) for f in message.fields)
    for name, offset, datatype, size in fields:
        if datatype not in FIELD_TYPES:
            raise ValueError(f"its field {name[:40]!r} has the unknown datatype {datatype}")
        if offset + max(size, 1) * np.dtype(FIELD_TYPES[datatype]).itemsize > step:
            raise ValueError(f"its field {name[:40]!r} ends past its point_step of {step}")
    # Some drivers leave row_step wrong, so it counts only where the size shows padded rows.
    data, row = np.frombuffer(message.data, np.uint8), width * step
    if len(data) != height * row and not row < message.row_step == len(data) / max(height, 1):
        raise ValueError(f"it has {len(data)} bytes for {width}x{height} points of {step} bytes")
    rows = data.reshape(height, len(data) // height if height else row)[:, :row]
    points = np.ascontiguousarray(rows).reshape(height, width, step)
    return Cloud(points, fields, bool(message.is_bigendian), bool(message.is_dense))


def _scan_cloud(scan: Any) -> Cloud:
    """A point for each range. One outside the scan's own limits is NaN."""
    _check_count(len(scan.ranges))
    if not (np.isfinite(scan.angle_min) and 0 < abs(scan.angle_increment) < np.inf):
        raise ValueError(f"its angles begin at {scan.angle_min} and go by {scan.angle_increment}")
    if not scan.range_max > scan.range_min:
        raise ValueError(f"its range_max, {scan.range_max:g}, is not above its range_min")
    ranges = np.asarray(scan.ranges, np.float32)
    ranges = np.where((ranges >= scan.range_min) & (ranges < scan.range_max), ranges, np.nan)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    columns = {"x": ranges * np.cos(angles), "y": ranges * np.sin(angles), "z": ranges * 0}
    if len(scan.intensities) == len(ranges):
        columns["intensity"] = np.asarray(scan.intensities)
    points = np.empty((1, len(ranges)), [(name, "f4") for name in columns])
    for name, values in columns.items():
        points[name] = values
    return Cloud.of(points)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"it has {points} points, past the limit of {MAX_POINTS}")


def _floats(cloud: Cloud, name: str) -> np.ndarray:
    if (values := cloud.column(name)) is None or values.dtype.kind != "f":
        raise ValueError(f"it has no field {name} of floats")
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32)


@kernel
def _returns(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """The points, with NaN for those absurdly far away, and for those at the lidar itself, as Livox
    has no return. Also whether each is a return, and whether all of those have z = 0.
    """
    flat, has_return, raised = np.empty(3 * len(x), np.float32), np.empty(len(x), np.bool_), 0
    for i in range(len(x)):
        size = abs(x[i]) + abs(y[i]) + abs(z[i])
        has_return[i] = is_return = (size > 0) & (size < MAX_METRES)
        scale, raised = np.float32(1 if is_return else np.nan), raised + (is_return & (z[i] != 0))
        flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = scale * x[i], scale * y[i], scale * z[i]
    return flat.reshape(-1, 3), has_return, raised == 0


def _point_times(
    times: np.ndarray | None, has_return: np.ndarray, stamp_ns: int
) -> tuple[float, np.ndarray]:
    """The seconds from the stamp to the sweep's middle, and from that to each point.

    Drivers count seconds or nanoseconds, which the span tells; and from the stamp or from zero,
    which the values tell. Times on some other clock are taken to begin at the stamp.
    """
    if times is None or not has_return.any():
        return 0.0, np.zeros(0, np.float32)
    with np.errstate(all="ignore"):
        times = times.astype(np.float64)
        first, last = _extremes(times, has_return)
    unit = 1.0 if last - first <= MAX_SECONDS else 1e-9
    if not 0 <= (last - first) * unit <= MAX_SECONDS:
        raise ValueError(f"its points' times, {first:.6g} to {last:.6g}, span over a second")
    middle = (first + last) / 2
    offset = min(middle * unit, middle * unit - stamp_ns / 1e9, key=abs)
    if abs(offset) > MAX_SECONDS:
        offset = (middle - first) * unit
    return offset, _seconds_from(middle, unit, times, has_return)


@kernel
def _extremes(times: np.ndarray, has_return: np.ndarray) -> tuple[float, float]:
    first, last = np.inf, -np.inf
    for i in range(len(times)):
        if has_return[i] and times[i] == times[i]:
            first, last = min(first, times[i]), max(last, times[i])
    return first, last


@kernel
def _seconds_from(
    middle: float, unit: float, times: np.ndarray, has_return: np.ndarray
) -> np.ndarray:
    seconds = np.zeros(len(times), np.float32)
    for i in range(len(times)):
        if has_return[i] and times[i] == times[i]:
            seconds[i] = (times[i] - middle) * unit
    return seconds
