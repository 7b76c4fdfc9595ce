"""The least that a regime must hold, and what it can therefore give away."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined


class Room(NamedTuple):
    """What each unit brings, and what each regime can spare: rows, then amounts."""

    brought: np.ndarray
    spare: np.ndarray


@inlined
def can_spare(room: Room, unit: int, regime: int) -> bool:
    """Tell whether a regime still holds enough without one of its units."""
    brought, spare = room
    return brought[unit, 0] <= spare[regime, 0] and brought[unit, 1] <= spare[regime, 1]


@inlined
def hand_over(room: Room, unit: int, source: int, target: int) -> None:
    """Note that a unit has changed regime."""
    for kind in range(2):
        brought = room.brought[unit, kind]
        room.spare[source, kind] -= brought
        room.spare[target, kind] += brought
