"""The map's classes: those of all its cameras, each with its kind and its cost."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._support.yaml_file import plain
from ...settings import MapSettings, ground_costs
from ..roles import FREE, MASKED, OBSTACLE, SKY, named_classes, sky_classes
from .tiles import CLASS_BITS, DRIVEN, STANDS

LETHAL, UNKNOWN = 100, -1
HIGHEST_PASSABLE = 98  # the newest Nav2 takes 99 for a cell that the robot cannot be in
NO_GROUND = "no class is ground: set drivable_classes"


class ClassTable:
    """A class keeps its number for good. The first camera's have their own label values.

    Attributes:
        names, colors: By that number. Colours are RGB.
        roles: Likewise: `FREE` for ground, `SKY`, or `OBSTACLE` for what stands.
        costs: Likewise, from 0 to `LETHAL`.
        is_passable: Likewise: whether it is ground that may stand, as tall grass does.
        problem: What is wrong with the settings' class names, or nothing.
    """

    def __init__(self, settings: MapSettings):
        self.names: list[str] = []
        self.colors = np.zeros((0, 3), np.uint8)
        self.configure(settings)

    def configure(self, settings: MapSettings) -> None:
        self._settings, self.problem = settings, ""
        costs = np.full(len(self.names), -1)
        given = [(name, 0, "drivable_classes") for name in settings.drivable_classes]
        given += [(*pair, "ground_costs") for pair in ground_costs(settings.ground_costs).items()]
        for name, cost, setting in given if self.names else ():
            try:
                costs[named_classes(self.names, [name], setting)] = cost
            except ValueError as error:  # another camera's model may yet have it
                self.problem = str(error)
        is_sky = sky_classes(self.names).astype(bool)
        self.roles = np.select([is_sky, costs >= 0], [SKY, FREE], OBSTACLE).astype(np.uint8)
        self.costs = np.where(self.roles == FREE, costs, LETHAL)
        self.costs[self.costs == LETHAL - 1] = HIGHEST_PASSABLE
        self.is_passable = np.zeros(len(self.names), bool)
        for name in settings.passable_classes if self.names else ():
            try:
                self.is_passable |= self._ground_named(name)
            except ValueError as error:
                self.problem = str(error)
        self.problem = self.problem or ("" if (self.costs < LETHAL).any() else NO_GROUND)
        self.state_costs = self._state_costs()

    def numbers_of(self, classes: Sequence[str], colors: np.ndarray) -> np.ndarray:
        """The number of each of a model's classes, as uint16. Those that are new are added."""
        known, numbers = {plain(name): n for n, name in enumerate(self.names)}, []
        for name, color in zip(classes, colors, strict=True):
            numbers.append(known.get(plain(name), len(self.names)))
            if numbers[-1] == len(self.names):
                self.names.append(name)
                self.colors = np.vstack([self.colors, np.array(color, np.uint8)])
        if len(self.names) >= CLASS_BITS:
            raise ValueError(f"a map holds fewer than {CLASS_BITS} classes, not {len(self.names)}")
        self.configure(self._settings)
        return np.array(numbers, np.uint16)

    def label_roles(self, numbers: np.ndarray) -> np.ndarray:
        """For every label value of a model whose classes have these numbers; uint8."""
        table = np.full(2**16, MASKED, np.uint8)
        table[: len(numbers)] = self.roles[numbers]
        return table

    def _ground_named(self, name: str) -> np.ndarray:
        named = named_classes(self.names, [name], "passable_classes")
        if (self.roles[named] != FREE).any():
            raise ValueError(
                f"{name} is in passable_classes, so give it a cost: add it to drivable_classes or "
                "ground_costs"
            )
        return named

    def _state_costs(self) -> np.ndarray:
        """The cost of each state that a cell can have, as int8."""
        table = np.full(2**16, LETHAL, np.int8)
        ground = np.array([self._settings.unknown_cost, *self.costs])
        table[: len(ground)] = ground
        table[DRIVEN : DRIVEN + len(ground)] = np.minimum(ground, HIGHEST_PASSABLE)
        table[STANDS:] = LETHAL
        return table
