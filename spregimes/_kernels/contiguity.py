"""Whether a regime stays connected when one unit leaves it."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graph import Links

CONNECTED, SPLIT, UNDECIDED = range(3)


class Fronts(NamedTuple):
    """Scratch space for searches that start at each neighbour of a unit."""

    front_of: np.ndarray  # per unit; -1 where not reached
    queue: np.ndarray
    parent: np.ndarray  # per front: union-find of the fronts that have met
    waiting: np.ndarray  # per front: its units still in the queue


@kernel
def new_fronts(n: int) -> Fronts:
    """Make scratch space for a graph of ``n`` units."""
    return Fronts(
        np.full(n, -1, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
        np.zeros(n, np.int32),
    )


@inlined
def _root(parent: np.ndarray, front: int) -> int:
    while parent[front] != front:
        parent[front] = parent[parent[front]]
        front = parent[front]
    return front


@kernel
def search_around(
    links: Links, labels: np.ndarray, leaving: int, fronts: Fronts, max_steps: int
) -> int:
    """Find whether a unit's regime is CONNECTED or SPLIT without it.

    Searches spread from its neighbours in step, until all have met or one runs out.
    That is local unless the unit joins two large parts. After ``max_steps`` units the
    answer is UNDECIDED.
    """
    regime = labels[leaving]
    front_of, queue, parent, waiting = fronts
    n_queued = 0
    for link in range(links.indptr[leaving], links.indptr[leaving + 1]):
        other = links.indices[link]
        if labels[other] == regime:
            front_of[other] = parent[n_queued] = n_queued
            waiting[n_queued] = 1
            queue[n_queued] = other
            n_queued += 1

    n_apart, verdict = n_queued, UNDECIDED
    for step in range(max_steps):
        if n_apart <= 1:
            break
        unit = queue[step]
        front = _root(parent, front_of[unit])
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            other = links.indices[link]
            if labels[other] != regime or other == leaving:
                continue
            if front_of[other] < 0:
                front_of[other] = front
                waiting[front] += 1
                queue[n_queued] = other
                n_queued += 1
            else:
                met = _root(parent, front_of[other])
                if met != front:
                    parent[met] = front
                    waiting[front] += waiting[met]
                    n_apart -= 1
        waiting[front] -= 1
        if waiting[front] == 0:
            verdict = SPLIT
            break

    for place in range(n_queued):
        front_of[queue[place]] = -1
    return CONNECTED if n_apart <= 1 else verdict


@inlined
def stays_connected(
    links: Links, labels: np.ndarray, leaving: int, fronts: Fronts, max_steps: int
) -> bool:
    """Tell whether a search of ``max_steps`` units shows that a unit may leave."""
    return search_around(links, labels, leaving, fronts, max_steps) == CONNECTED
