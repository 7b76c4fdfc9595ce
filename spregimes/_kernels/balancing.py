"""Bring every regime up to its minimum size, for maps with little room to spare."""

import numpy as np

from .compiling import as_index, kernel
from .contiguity import new_fronts, stays_connected
from .graph import Links, count_members, links_into
from .regimes import new_border, relabel
from .sampling import draw_below


@kernel
def balance_sizes(
    links: Links,
    labels: np.ndarray,
    n_regimes: int,
    min_obs: int,
    max_tries: int,
    rng: np.random.Generator,
) -> int:
    """Pass border units from larger regimes to smaller, in place.

    Regimes stay connected. Moves that roughen a border are mostly refused, because
    thin arms would soon block every other move. Returns how many units still lack.
    """
    sizes = count_members(labels, n_regimes)
    border, fronts = new_border(links, labels), new_fronts(len(labels))
    lacking = 0
    for size in sizes:
        lacking += max(min_obs - size, 0)

    for _ in range(max_tries):
        if lacking == 0:
            break
        unit = as_index(border.units[draw_below(border.length[0], rng)])
        degree = links.indptr[unit + 1] - links.indptr[unit]
        source = labels[unit]
        target = labels[links.indices[links.indptr[unit] + draw_below(degree, rng)]]
        if target == source or sizes[source] == 1:
            continue
        smoothing = links_into(links, labels, unit, target)
        smoothing -= links_into(links, labels, unit, source)
        evening = min(sizes[source] - sizes[target] - 1, 2)
        if rng.random() < np.exp(
            evening + 4.0 * smoothing / degree
        ) and stays_connected(links, labels, unit, fronts, len(labels)):
            lacking += as_index(sizes[source] <= min_obs) - (sizes[target] < min_obs)
            sizes[source] -= 1
            sizes[target] += 1
            relabel(links, labels, border, unit, as_index(target))
    return lacking
