"""An exact contiguity check that stays cheap when regimes have long branches.

A local search settles most units. Where it runs long, one pass finds all the regime's
articulation points, which then answer for every unit until the regime changes.
"""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .contiguity import CONNECTED, UNDECIDED, Fronts, new_fronts, search_around
from .graph import Links


class Cuts(NamedTuple):
    """Which units would cut their regime in two, and scratch space to find them."""

    is_known: np.ndarray  # per regime; whoever changes a regime clears it
    is_cut: np.ndarray
    order: np.ndarray  # per unit: when the search reached it; 0 if not
    lowest: np.ndarray  # per unit: the earliest order that its subtree links to
    next_link: np.ndarray
    path: np.ndarray
    fronts: Fronts


@kernel
def new_cuts(n: int, n_regimes: int) -> Cuts:
    """Make the state for regimes that have not been searched yet."""
    return Cuts(
        np.zeros(n_regimes, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        new_fronts(n),
    )


@inlined
def _reach(links: Links, cuts: Cuts, unit: int, order: int) -> None:
    cuts.order[unit] = cuts.lowest[unit] = order
    cuts.next_link[unit] = links.indptr[unit]
    cuts.is_cut[unit] = 0
    cuts.fronts.queue[order - 1] = unit


@inlined
def _next_unreached(links: Links, labels: np.ndarray, cuts: Cuts, unit: int) -> int:
    """Go on through a unit's links to a new unit of its regime; -1 at their end."""
    lowest, found = cuts.lowest[unit], -1
    link = cuts.next_link[unit]
    while found < 0 and link < links.indptr[unit + 1]:
        other = links.indices[link]
        link += 1
        if cuts.order[other]:
            lowest = min(lowest, cuts.order[other])
        elif labels[other] == labels[unit]:
            found = other
    cuts.lowest[unit], cuts.next_link[unit] = lowest, link
    return found


@kernel
def _find_cuts(links: Links, labels: np.ndarray, cuts: Cuts, root: int) -> None:
    """Mark the articulation points of the root's regime, by depth-first search."""
    _reach(links, cuts, root, 1)
    cuts.path[0] = root
    n_reached, depth, n_root_branches = 1, 0, 0
    while depth >= 0:
        unit = cuts.path[depth]
        other = _next_unreached(links, labels, cuts, unit)
        if other >= 0:
            n_root_branches += depth == 0
            n_reached, depth = n_reached + 1, depth + 1
            _reach(links, cuts, other, n_reached)
            cuts.path[depth] = other
            continue
        depth -= 1
        if depth >= 0:
            parent = cuts.path[depth]
            cuts.lowest[parent] = min(cuts.lowest[parent], cuts.lowest[unit])
            cuts.is_cut[parent] |= cuts.lowest[unit] >= cuts.order[parent]
    cuts.is_cut[root] = n_root_branches > 1
    cuts.is_known[labels[root]] = 1
    for place in range(n_reached):
        cuts.order[cuts.fronts.queue[place]] = 0


@kernel
def may_leave(
    links: Links, labels: np.ndarray, unit: int, cuts: Cuts, max_steps: int
) -> bool:
    """Tell whether a unit's regime is still connected without it."""
    if not cuts.is_known[labels[unit]]:
        verdict = search_around(links, labels, unit, cuts.fronts, max_steps)
        if verdict != UNDECIDED:
            return verdict == CONNECTED
        _find_cuts(links, labels, cuts, unit)
    return not cuts.is_cut[unit]
