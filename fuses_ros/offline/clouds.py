"""The clouds of one recording, with a count of what was in doubt."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from .._support.wording import counted
from ..mapping.maker import CloudMaker, NoReadings
from ..media.frames import Frame, Source
from ..vision.result import Segmentation
from ..vision.segmenter import Segmenter
from .plan import Choices


class RecordedClouds:
    """`frames` counts those that have had clouds."""

    def __init__(self, source: Source, segmenter: Segmenter, choices: Choices):
        self._source, self._segmenter, self._choices = source, segmenter, choices
        self._maker, self.frames = CloudMaker(), 0
        self._doubts: Counter[str] = Counter()  # by their words, whatever numbers stand in them
        self._examples: dict[str, str] = {}

    def __call__(self, frame: Frame, result: Segmentation) -> dict[str, np.ndarray]:
        """By topic. Call it for the frames in their order."""
        topics, sensor = self._choices.clouds, self._choices.sensor
        if not (topics and result.has_points):
            return {}
        if frame.seconds is None:  # stills need not be of one robot
            self._maker = CloudMaker()
        try:
            clouds = self._maker(result, self._segmenter, sensor, topics, frame.mount)
        except NoReadings as error:
            self._source.lacks_depth(str(error))
            return {}
        self.frames += 1
        for doubt in clouds.doubts:
            self._doubts[self._examples.setdefault(re.sub(r"\d+", "", doubt), doubt)] += 1
        return clouds.by_topic

    def notes(self) -> list[str]:
        return [f"in {counted(count)}, {doubt}" for doubt, count in self._doubts.most_common()]
