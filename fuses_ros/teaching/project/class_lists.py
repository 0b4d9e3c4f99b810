"""The robot's settings that name classes, and how they follow the classes' edits.

They are the one record of what each class is to the map. An entry that names no class stays, since
the class may yet be added; only the written parameter file leaves it out.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..._support.yaml_file import plain

DRIVABLE, COSTS = "drivable_classes", "ground_costs"
OBSTACLES, PASSABLE = "obstacle_classes", "passable_classes"
LISTS = (DRIVABLE, COSTS, OBSTACLES, PASSABLE)
FORBIDDEN = 100  # the cost of ground that is lethal

Values = Mapping[str, Any]


class ClassLists:
    """Reads and edits the `LISTS` among some settings. Each edit returns all of the settings.

    Args:
        names: Of the classes, in the order of their label values.
    """

    def __init__(self, settings: Values, names: Sequence[str]):
        self._settings, self._names = settings, names
        numbered = {str(value): name for value, name in enumerate(names)}
        self._spellings = numbered | {plain(name): name for name in names}

    def costs(self) -> dict[str, int]:
        """Of each class that is ground, by its name."""
        costs = dict.fromkeys(self._entries(DRIVABLE), 0)
        costs |= {name: int(float(cost)) for name, cost in self._entries(COSTS).items()}
        return {name: cost for name, cost in costs.items() if name in self._names}

    def renamed(self, old: str, new: str | None) -> Values:
        """With None, the class is removed."""
        # The class keeps its own kind, and not one that waited for a class of the new name.
        is_listed = any(old in self._entries(key) for key in LISTS)
        waiting = plain(new) if new and is_listed else None
        return self._respelled(
            lambda _, name: new if name == old else None if plain(name) == waiting else name
        )

    def with_cost(self, name: str, cost: int | None) -> Values:
        """None makes the class one that stands."""
        left = LISTS if cost is None else (DRIVABLE, COSTS, OBSTACLES)
        values = dict(self._respelled(lambda key, n: None if n == name and key in left else n))
        added = {} if cost is None else {COSTS: f"{name}={cost}"} if cost else {DRIVABLE: name}
        if cost != 0 and self._settings.get(OBSTACLES):  # an empty list stands for all of them
            added[OBSTACLES] = name
        return values | {key: (*values.get(key, ()), entry) for key, entry in added.items()}

    def updated(self, changes: Values) -> Values:
        """A class that a new list names leaves the old lists that say otherwise."""
        new, rivals = ClassLists(changes, self._names), {COSTS: [DRIVABLE], OBSTACLES: [DRIVABLE]}
        rivals[DRIVABLE] = [COSTS, OBSTACLES]
        taken = {
            key: {name for rival in rivals.get(key, ()) for name in new._entries(rival)}
            for key in LISTS
        }
        kept = self._respelled(lambda key, name: None if name in taken[key] else name)
        return _without_empty({**kept, **changes})

    def for_nodes(self) -> tuple[Values, list[str]]:
        """The settings without what the nodes would refuse, and a sentence for each such entry."""
        costs, left_out = self.costs(), []

        def spelled(key: str, name: str) -> str | None:
            if name not in self._names:
                cause = "there is no such class"
            elif key == OBSTACLES and name in self._entries(DRIVABLE):
                cause = "it is drivable"
            elif key == PASSABLE and name not in costs:
                cause = "it is not ground"
            elif key == COSTS and ("=" in name or "," in name):  # which would split the pair
                return str(self._names.index(name))
            else:
                return name
            left_out.append(f"{key} loses {name}, since {cause}")
            return None

        return self._respelled(spelled), left_out

    def _entries(self, key: str) -> dict[str, str]:
        """Each entry's cost, or nothing; by its class's name, or else as it is spelled."""
        listed = self._settings.get(key) or ()
        pairs = (entry.rpartition("=")[::2] if key == COSTS else (entry, "") for entry in listed)
        return {self._spellings.get(plain(name), name): cost for name, cost in pairs}

    def _respelled(self, spelled: Callable[[str, str], str | None]) -> Values:
        """`spelled` takes a list's key and an entry's name, and gives None to drop the entry."""
        lists = {
            key: tuple(
                f"{new}={cost}" if cost else new
                for name, cost in self._entries(key).items()
                if (new := spelled(key, name))
            )
            for key in LISTS
        }
        return _without_empty({**self._settings, **lists})


def _without_empty(values: Values) -> Values:
    """ROS cannot read an empty list."""
    return {name: value for name, value in values.items() if value not in (None, ())}
