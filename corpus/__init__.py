"""The data that `training` fits on and `benchmarks` measures on: `pairs`, and ugly `sensors`."""

from __future__ import annotations

import os
from pathlib import Path


def data(part: str) -> Path:
    path = Path(os.environ.get("FUSES_TEST_DATA", "../shared"), part).resolve()
    if not path.exists():
        raise FileNotFoundError(f"there is no {path}; set FUSES_TEST_DATA")
    return path
