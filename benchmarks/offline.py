"""That `fuses segment` streams: its peak memory on a bag, and on one ten times as long."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fuses_ros import Segmenter
from fuses_ros.evaluation.tables import Rows
from fuses_ros.media.bag_writer import BagWriter

from .common import drive

FRAMES = 300  # twenty seconds at 15 Hz
MEASURED = (
    "import sys; from fuses_ros.cli import main; from benchmarks.common import megabytes;"
    "assert not main(sys.argv[1:]); print(megabytes('self', 'VmHWM'))"
)


def memory() -> Rows:
    Segmenter().warm_up()
    images, rows = drive(), [["Frames", "Raw images, MB", "Frames a second", "Peak memory, MB"]]
    for count in (FRAMES, 10 * FRAMES):
        with tempfile.TemporaryDirectory() as folder:
            with BagWriter(Path(folder, "in"), {}) as bag:
                for index in range(count):
                    stamp = round(index * 1e9 / 15)
                    bag.image(
                        "/image",
                        stamp,
                        bag.header(stamp, "camera"),
                        images[index % len(images)],
                        "bgr8",
                    )
            began = time.monotonic()
            command = [
                sys.executable,
                "-c",
                MEASURED,
                "segment",
                f"{folder}/in",
                "-o",
                f"{folder}/out",
            ]
            peak = float(subprocess.check_output(command, text=True).split()[-1])
            rate = count / (time.monotonic() - began)
        rows.append(
            [str(count), f"{count * images[0].nbytes / 2**20:.0f}", f"{rate:.0f}", f"{peak:.0f}"]
        )
    return rows
