"""Seeded region growing."""

import numpy as np

from .compiling import kernel
from .graph import Links
from .sampling import draw_below


@kernel
def _widen(frontiers: np.ndarray, lengths: np.ndarray, width: int) -> np.ndarray:
    wider = np.empty((len(frontiers), width), np.int32)
    for region in range(len(frontiers)):
        for place in range(lengths[region]):
            wider[region, place] = frontiers[region, place]
    return wider


@kernel
def grow_regions(
    links: Links,
    seeds: np.ndarray,
    zones: np.ndarray,
    max_size: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Grow a region from each seed, by turns, one random free neighbour at a time.

    A region stays inside its seed's zone and stops at ``max_size``. Units that no
    region reaches get -1.
    """
    labels = np.full(len(zones), -1, np.int32)
    listed_by = np.full(len(zones), -1, np.int32)
    frontiers = np.empty((len(seeds), 64), np.int32)
    lengths = np.zeros(len(seeds), np.int32)
    growing = np.zeros(len(seeds), np.int32)
    for region in range(len(seeds)):
        frontiers[region, 0] = seeds[region]
        lengths[region] = 1
        growing[region] = region

    n_growing = len(seeds)
    for _ in range(max_size):
        n_turns, n_growing = n_growing, 0
        for turn in range(n_turns):
            region = growing[turn]
            unit = -1
            while lengths[region] and (unit < 0 or labels[unit] >= 0):
                place = draw_below(lengths[region], rng)
                unit = frontiers[region, place]
                lengths[region] -= 1
                frontiers[region, place] = frontiers[region, lengths[region]]
            if unit < 0 or labels[unit] >= 0:
                continue
            labels[unit] = region
            growing[n_growing] = region
            n_growing += 1

            needed = lengths[region] + links.indptr[unit + 1] - links.indptr[unit]
            if needed > frontiers.shape[1]:
                frontiers = _widen(frontiers, lengths, 2 * needed)
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                other = links.indices[link]
                if (
                    labels[other] < 0
                    and listed_by[other] != region
                    and zones[other] == zones[unit]
                ):
                    listed_by[other] = region
                    frontiers[region, lengths[region]] = other
                    lengths[region] += 1
        if n_growing == 0:
            break
    return labels
