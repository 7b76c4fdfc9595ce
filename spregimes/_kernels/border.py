"""A list of the units that may touch another regime, to draw from at random."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined
from .graph import Links, neighbour
from .sampling import draw_below


class Border(NamedTuple):
    """Units in no special order. Whoever draws one that lies inside drops it."""

    units: np.ndarray  # and in one more cell, how many are listed
    is_listed: np.ndarray


def new_border(n: int) -> Border:
    """List every unit."""
    return Border(np.arange(n + 1, dtype=np.int32), np.ones(n, np.uint8))


@inlined
def draw_unit(border: Border, n_drawn: int, rng: np.random.Generator) -> int:
    """Draw a unit other than the first ``n_drawn`` of the list, and put it next."""
    units = border.units
    place = n_drawn + draw_below(units[-1] - n_drawn, rng)
    unit = units[place]
    units[place], units[n_drawn] = units[n_drawn], unit
    return unit


@inlined
def drop_unit(border: Border, place: int) -> None:
    """Take a unit off the list."""
    units = border.units
    border.is_listed[units[place]] = 0
    units[-1] -= 1
    units[place] = units[units[-1]]


@inlined
def list_neighbours(links: Links, border: Border, unit: int) -> None:
    """List the neighbours of a unit that has moved."""
    units = border.units
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        other = neighbour(links, link)
        if not border.is_listed[other]:
            border.is_listed[other], units[units[-1]] = 1, other
            units[-1] += 1
