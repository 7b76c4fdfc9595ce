"""Seeded region growing."""

import numpy as np

from .compiling import inlined, kernel, table
from .graph import Links, neighbour
from .sampling import draw_below

# A region's frontier, the units that it may take next, lies in a pool of all of them.
_REGION = table(start=np.int64, length=np.int64, space=np.int64, turn=np.int64)


@inlined
def _take_unit(
    regions: np.ndarray,
    region: int,
    pool: np.ndarray,
    labels: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Draw a free unit from a frontier; -1 if it has none."""
    frontier = regions[region]
    while frontier.length:
        place = frontier.start + draw_below(frontier.length, rng)
        unit = pool[place]
        frontier.length -= 1
        pool[place] = pool[frontier.start + frontier.length]
        if labels[unit] < 0:
            return unit
    return -1


@kernel
def _grow(
    links: Links,
    zones: np.ndarray,
    max_size: int,
    regions: np.ndarray,
    pool: np.ndarray,
    labels: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """While a unit is free, its label is -2 less the last region that listed it."""
    n_growing = n_pooled = len(regions)
    while n_growing and max_size:
        n_turns, n_growing, max_size = n_growing, 0, max_size - 1
        for turn in range(n_turns):
            region = regions[turn].turn
            unit = _take_unit(regions, region, pool, labels, rng)
            if unit < 0:
                continue
            labels[unit] = regions[n_growing].turn = region
            n_growing += 1

            frontier = regions[region]
            first, last = links.indptr[unit], links.indptr[unit + 1]
            if frontier.length + last - first > frontier.space:
                for place in range(frontier.length):
                    pool[n_pooled + place] = pool[frontier.start + place]
                frontier.start = n_pooled
                frontier.space = 2 * (frontier.length + last - first)
                n_pooled += frontier.space
            for link in range(first, last):
                other = neighbour(links, link)
                if 0 > labels[other] != -2 - region and zones[other] == zones[unit]:
                    labels[other] = -2 - region
                    pool[frontier.start + frontier.length] = other
                    frontier.length += 1


def grow_regions(
    links: Links,
    seeds: np.ndarray,
    zones: np.ndarray,
    max_size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Grow a region from each seed, by turns, one random free neighbour at a time.

    A region stays inside its seed's zone and stops at ``max_size``. Units that no
    region reaches get a negative label.
    """
    regions = np.zeros(len(seeds), _REGION)
    regions["start"] = regions["turn"] = np.arange(len(seeds))
    regions["length"] = 1
    # A frontier's spaces double, so they sum to under four times its region's links.
    # Little of that is ever touched, and the rest takes no memory.
    pool = np.empty(len(seeds) + 4 * len(links.indices), np.int32)
    pool[: len(seeds)] = seeds
    labels = np.full(len(zones), -1, np.int32)
    _grow(links, zones, max_size, regions, pool, labels, rng)
    return labels
