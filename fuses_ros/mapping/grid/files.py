"""A map as files: for Nav2's map server, for programs, and for people."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from ..._support.files import to_json
from .overview import overview
from .snapshot import Snapshot

MAP_VERSION = 1
MANIFEST = "fuses.json"
FILES = ("map.yaml", "map.pgm", "classes.png", "overview.png", MANIFEST)


def write_map(folder: Path, snapshot: Snapshot, more: Mapping[str, Any]) -> None:
    """Write `FILES` into a new folder. `more` goes into the manifest."""
    folder.mkdir(parents=True, exist_ok=True)
    origin = [*np.round(snapshot.origin, 9).tolist(), 0.0]
    description = {"image": "map.pgm", "mode": "raw", "resolution": snapshot.resolution}
    # The server asks for the last three in every mode, and uses none in this one.
    description |= {"origin": origin, "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.25}
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None)
    (folder / "map.yaml").write_text(text, encoding="utf-8")
    images = {  # an image's first row is the map's last
        "map.pgm": snapshot.costs().view(np.uint8)[::-1],
        "classes.png": snapshot.labels()[::-1],
        "overview.png": overview(snapshot),
    }
    for name, image in images.items():
        (folder / name).write_bytes(cv2.imencode(Path(name).suffix, image)[1].tobytes())
    manifest = {
        "map_version": MAP_VERSION,
        "frame": snapshot.frame,
        "resolution": snapshot.resolution,
        "origin": origin,
        "classes": snapshot.classes,
        "colors": snapshot.colors.tolist(),
        "costs": snapshot.state_costs[1 : len(snapshot.classes) + 1].tolist(),
        "unknown_cost": int(snapshot.state_costs[0]),
        **more,
        "files": FILES,
    }
    (folder / MANIFEST).write_text(to_json(manifest) + "\n", encoding="utf-8")
