"""Which depth file belongs to which image file: by their names, or by the times in those."""

from __future__ import annotations

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

from .naming import ROLE_WORDS, words

COUNTER_STEP = 0.011  # seconds, just over the last digit's in `120000_01` and `120000_02`
_DATE = re.compile(
    r"(?<!\d)(20\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)"
    r"(?:[-_.]?(\d+))?(?!\d)"
)
_UNIX_TIME_IN_TWO_PARTS = re.compile(r"(?<![\d.])([1-9]\d{9})([-_.])(\d{1,9})(?!\d)")
_NUMBER = re.compile(r"(?<![\d.])([1-9]\d{9,18}(?:\.\d+)?|\d{1,10}\.\d+)(?!\d)")


def match_files(
    images: Sequence[Path], depths: Sequence[Path], tolerance_ms: float
) -> dict[str, Path]:
    """The depth file of each image that has one, by the image's stem.

    That is the file with its name; or with its name but for words such as `color` and `depth`; or,
    of files that are named by their times, the nearest within the tolerance.
    """
    by_stem, by_key = {path.stem: path for path in depths}, _by_unique_key(depths)
    keys = {path: key for key, path in _by_unique_key(images).items()}
    found = {}
    for image in images:
        partner = by_stem.get(image.stem) or (by_key.get(keys[image]) if image in keys else None)
        if partner:
            found[image.stem] = partner
    of_images = _times(images)
    # Where they are so close, what looks like a fraction of a second may be a frame's number.
    steps = (b - a for a, b in itertools.pairwise(sorted(set(of_images.values()))))
    taken = set(found.values()) if min(steps, default=1) < COUNTER_STEP else set()
    timed = sorted((time, path) for path, time in _times(depths).items() if path not in taken)
    times = [time for time, _ in timed]
    for image, time in of_images.items():
        if timed and image.stem not in found:
            place = bisect.bisect(times, time)
            around = timed[max(place - 1, 0) : place + 1]
            offset, nearest = min((abs(other - time), path) for other, path in around)
            if round(1e3 * offset, 3) <= tolerance_ms:
                found[image.stem] = nearest
    return found


def _times(paths: Sequence[Path]) -> dict[Path, float]:
    """The seconds in each name that has a time of its own.

    Many scripts write a stamp's nanoseconds without their leading zeros, so it is the longest
    fraction among all the names that shows their unit.
    """
    times = {path: time for path in paths if (time := seconds_in(path.stem)) is not None}
    parts = {path: found for path in times if (found := _UNIX_TIME_IN_TWO_PARTS.search(path.stem))}
    digits = max((len(found[3]) for found in parts.values()), default=0)
    is_decimal = digits < 9 or any(found[3].startswith("0") for found in parts.values())
    for path, found in parts.items():
        if digits in (3, 6, 9) and not (found[2] == "." and is_decimal):
            times[path] = int(found[1]) + int(found[3]) / 10**digits
    # A time that several frames have is their recording's, and tells none of them apart.
    counts = Counter(time for time, _ in {(time, path.stem) for path, time in times.items()})
    return {path: time for path, time in times.items() if counts[time] == 1}


def seconds_in(stem: str) -> float | None:
    """The time in a file's name, or None for one such as `000012`, which is a frame's number.

    It is a date and a time of day, seconds with a fraction, or the Unix time in seconds or in their
    thousandths, millionths or billionths.
    """
    if found := _DATE.search(stem):
        with suppress(ValueError):
            year, month, day, hour, minute, second = map(int, found.groups()[:6])
            whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
            return whole.timestamp() + float(f"0.{found[7] or 0}")
    if not (found := _NUMBER.search(stem)):
        return None
    digits = len(found[1].partition(".")[0])
    return float(found[1]) / 1000 ** max((digits - 9) // 3, 0)


def frame_key(path: Path) -> tuple[str | int, ...]:
    """What the colour file and the depth file of one frame have in common."""
    kept = [word for word in words(path.stem) if word not in ROLE_WORDS]
    if "." in path.stem and seconds_in(path.stem) is not None:  # 1.05 is not 1.5
        return tuple(kept)
    return tuple(int(word) if word.isdecimal() else word for word in kept)


def _by_unique_key(paths: Sequence[Path]) -> dict[tuple[str | int, ...], Path]:
    keys = [frame_key(path) for path in paths]
    counts = Counter(keys)
    return {key: path for key, path in zip(keys, paths, strict=True) if counts[key] == 1}
