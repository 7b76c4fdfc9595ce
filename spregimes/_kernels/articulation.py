"""An exact contiguity check that stays cheap when regimes have long branches.

A local search settles most units. Where it runs long, one pass finds all the regime's
articulation points, which then answer for every unit until the regime changes.
"""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, step, table
from .contiguity import CONNECTED, UNDECIDED, new_fronts, search_around
from .graph import Links, neighbour

_VISIT = table(
    is_cut=np.int32,
    order=np.int32,  # when the search reached the unit; 0 if not
    lowest=np.int32,  # the earliest order that its subtree links to
    next_link=np.int32,
    parent=np.int32,
)


class Cuts(NamedTuple):
    """Which units would cut their regime in two, and scratch space to find them."""

    is_known: np.ndarray  # per regime; whoever changes a regime clears it
    visits: np.ndarray
    fronts: np.ndarray


def new_cuts(n: int, n_regimes: int) -> Cuts:
    """Make the state for regimes that have not been searched yet."""
    return Cuts(np.zeros(n_regimes, np.int32), np.zeros(n, _VISIT), new_fronts(n))


@inlined
def _reach(links: Links, cuts: Cuts, unit: int, parent: int, order: int) -> None:
    visit = cuts.visits[unit]
    visit.order = visit.lowest = order
    visit.is_cut, visit.next_link, visit.parent = 0, links.indptr[unit], parent
    cuts.fronts[order - 1].queued = unit


@inlined
def _next_unreached(
    links: Links, labels: np.ndarray, visits: np.ndarray, unit: int
) -> int:
    """Go on through a unit's links to a new unit of its regime; -1 at their end."""
    visit = visits[unit]
    lowest, link, found = visit.lowest, visit.next_link, -1
    while found < 0 and link < links.indptr[unit + 1]:
        other = neighbour(links, link)
        link += 1
        if visits[other].order:
            lowest = min(lowest, visits[other].order)
        elif labels[other] == labels[unit]:
            found = other
    visit.lowest, visit.next_link = lowest, link
    return found


@step
def _find_cuts(links: Links, labels: np.ndarray, cuts: Cuts, root: int) -> None:
    """Mark the articulation points of the root's regime, by depth-first search."""
    visits = cuts.visits
    _reach(links, cuts, root, -1, 1)
    unit, n_reached, n_root_branches = root, 1, 0
    while unit >= 0:
        other = _next_unreached(links, labels, visits, unit)
        if other >= 0:
            n_root_branches += unit == root
            n_reached += 1
            _reach(links, cuts, other, unit, n_reached)
            unit = other
            continue
        lowest, unit = visits[unit].lowest, visits[unit].parent
        if unit >= 0:
            visits[unit].lowest = min(visits[unit].lowest, lowest)
            visits[unit].is_cut |= lowest >= visits[unit].order
    visits[root].is_cut = n_root_branches > 1
    cuts.is_known[labels[root]] = 1
    for place in range(n_reached):
        visits[cuts.fronts[place].queued].order = 0


@inlined
def may_leave(
    links: Links, labels: np.ndarray, unit: int, cuts: Cuts, max_steps: int
) -> bool:
    """Tell whether a unit's regime is still connected without it."""
    if not cuts.is_known[labels[unit]]:
        verdict = search_around(links, labels, unit, cuts.fronts, max_steps)
        if verdict != UNDECIDED:
            return verdict == CONNECTED
        _find_cuts(links, labels, cuts, unit)
    return not cuts.visits[unit].is_cut
