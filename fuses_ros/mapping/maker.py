"""The one owner of a camera's clouds, for the node and for `fuses segment`."""

from __future__ import annotations

import functools
from collections.abc import Collection

import numpy as np

from ..settings import SensorSettings
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .clouds import class_roles, labelled_cloud, thinned_clouds

_roles = functools.lru_cache(4)(class_roles)


class CloudMaker:
    def __call__(
        self,
        result: Segmentation,
        segmenter: Segmenter,
        settings: SensorSettings,
        topics: Collection[str],
        out: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        made = {}
        if "points" in topics:
            made["points"] = labelled_cloud(result, segmenter.colors, out)
        if {"obstacles", "free_space"} & set(topics):
            roles = _roles(tuple(segmenter.classes), settings)
            made["obstacles"], made["free_space"] = thinned_clouds(
                result, segmenter.colors, roles, settings.obstacle_spacing
            )
        return made
