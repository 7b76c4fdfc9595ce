"""Whether a regime stays connected when one unit leaves it."""

import numpy as np

from .compiling import inlined, step, table
from .graph import Links, find_root, neighbour

CONNECTED, SPLIT, UNDECIDED = range(3)


# Scratch space for searches that start at each neighbour of a unit.
_FRONTS = table(
    reached=np.int32,  # per unit: its front plus one, or zero
    queued=np.int32,  # per place in the queue
    parent=np.int32,  # per front: union-find of the fronts that have met
    waiting=np.int32,  # per front: its units still in the queue
)


def new_fronts(n: int) -> np.ndarray:
    """Make scratch space for a graph of ``n`` units."""
    return np.zeros(n, _FRONTS)


@step
def search_around(
    links: Links, labels: np.ndarray, leaving: int, fronts: np.ndarray, max_steps: int
) -> int:
    """Find whether a unit's regime is CONNECTED or SPLIT without it.

    Searches spread from its neighbours in step, until all have met or one runs out.
    That is local unless the unit joins two large parts. After ``max_steps`` units the
    answer is UNDECIDED.
    """
    regime, n_queued = labels[leaving], 0
    for link in range(links.indptr[leaving], links.indptr[leaving + 1]):
        other = neighbour(links, link)
        if labels[other] == regime:
            new = fronts[n_queued]
            new.queued, new.parent, new.waiting = other, n_queued, 1
            n_queued += 1
            fronts[other].reached = n_queued

    n_apart, verdict = n_queued, UNDECIDED
    for place in range(max_steps):
        if n_apart <= 1:
            break
        unit = fronts[place].queued
        front = find_root(fronts, fronts[unit].reached - 1)
        waiting = fronts[front].waiting - 1
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            other = neighbour(links, link)
            if labels[other] != regime or other == leaving:
                continue
            if fronts[other].reached == 0:
                fronts[other].reached = front + 1
                fronts[n_queued].queued = other
                waiting, n_queued = waiting + 1, n_queued + 1
            else:
                met = find_root(fronts, fronts[other].reached - 1)
                if met != front:
                    fronts[met].parent = front
                    waiting, n_apart = waiting + fronts[met].waiting, n_apart - 1
        fronts[front].waiting = waiting
        if waiting == 0:
            verdict = SPLIT
            break

    for place in range(n_queued):
        fronts[fronts[place].queued].reached = 0
    return CONNECTED if n_apart <= 1 else verdict


@inlined
def stays_connected(
    links: Links, labels: np.ndarray, leaving: int, fronts: np.ndarray, max_steps: int
) -> bool:
    """Tell whether a search of ``max_steps`` units shows that a unit may leave."""
    return search_around(links, labels, leaving, fronts, max_steps) == CONNECTED
