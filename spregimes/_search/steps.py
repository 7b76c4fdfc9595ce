"""Steps that several algorithms share, each a few kernel calls."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from .._kernels.absorbing import absorb_fragments
from .._kernels.balancing import balance_sizes
from .._kernels.graph import count_border_links, split_into_pieces
from .._kernels.growing import grow_regions
from .._kernels.merging import apply_merges, merge_path
from .._parallel import Stop
from .._sample import Sample

_GROWING_TRIES = 20
_REPAIR_TRIES = 10
# Balancing gives up after this many batches of moves that come no closer.
_BALANCING_PATIENCE = 5


def count(labels: np.ndarray) -> int:
    """Count regions that are numbered from zero."""
    return int(labels.max()) + 1


def border_length(sample: Sample, labels: np.ndarray) -> int:
    """Count the links between regimes."""
    return count_border_links(sample.links, labels)


def is_large_enough(labels: np.ndarray, min_obs: int) -> bool:
    """Tell whether every region has ``min_obs`` units."""
    return bool(np.bincount(labels).min() >= min_obs)


def grow(sample: Sample, n_regions: int, rng: np.random.Generator) -> np.ndarray:
    """Grow connected regions from random seeds until they cover the map."""
    seeds = rng.choice(sample.n, n_regions, replace=False)
    return grow_regions(
        sample.links, seeds, np.zeros(sample.n, np.int32), sample.n, rng
    )


def initial_regions(
    sample: Sample, n_regions: int, min_obs: int, rng: np.random.Generator, stop: Stop
) -> np.ndarray:
    """Grow regions until all are large enough; after many tries, return the last."""
    for _ in range(_GROWING_TRIES):
        stop.check()
        labels = grow(sample, n_regions, rng)
        if is_large_enough(labels, min_obs):
            break
    return labels


def iterate(
    advance: Callable[[int], tuple[int, bool]], max_iter: int, stop: Stop
) -> tuple[int, bool]:
    """Resume a kernel that pauses now and then; return its iterations and if stable."""
    n_iter, stable = 0, False
    while not stable and n_iter < max_iter:
        stop.check()
        made, stable = advance(max_iter - n_iter)
        n_iter += made
    return n_iter, stable


def connected_regions(
    sample: Sample,
    labels: np.ndarray,
    min_obs: int,
    fewest: int,
    rng: np.random.Generator,
    ridge: float,
    link_price: float = 0.0,
) -> tuple[np.ndarray, int]:
    """Split clusters into connected pieces, and absorb the small ones.

    Small pieces stay once only ``fewest`` are left. Returns the labels and their count.
    """
    pieces, n_pieces = split_into_pieces(sample.links, labels)
    order = rng.permutation(n_pieces)
    return pieces, absorb_fragments(
        *sample, pieces, order, min_obs, fewest, ridge, link_price
    )


def merge_down(sample: Sample, labels: np.ndarray, fewest: int, ridge: float) -> None:
    """Merge the neighbours that raise the SSR least, in place, down to ``fewest``."""
    n_regions = count(labels)
    path = merge_path(*sample, labels, n_regions, fewest, ridge, 0.0)
    apply_merges(labels, n_regions, path, n_regions - fewest)


def _balance(
    sample: Sample,
    labels: np.ndarray,
    min_obs: int,
    rng: np.random.Generator,
    stop: Stop,
) -> bool:
    n_regions, n_tries = count(labels), 5000 + 10 * sample.n
    least_lacking, n_idle = sample.n, 0
    while least_lacking and n_idle < _BALANCING_PATIENCE:
        stop.check()
        lacking = balance_sizes(sample.links, labels, n_regions, min_obs, n_tries, rng)
        n_idle = 0 if lacking < least_lacking else n_idle + 1
        least_lacking = min(lacking, least_lacking)
    return least_lacking == 0


def _carve_tree(sample: Sample, min_obs: int, rng: np.random.Generator) -> np.ndarray:
    """Cut a random depth-first tree into as many large enough parts as it allows."""
    order, parents = csgraph.depth_first_order(
        sample.adjacency(), rng.integers(sample.n)
    )
    root = order[0]
    below = np.ones(sample.n, int)
    for unit in order[:0:-1]:
        if below[unit] < min_obs:
            below[parents[unit]] += below[unit]
    labels = np.full(sample.n, root, np.int32)
    for unit in order[1:]:
        labels[unit] = unit if below[unit] >= min_obs else labels[parents[unit]]
    return connected_regions(sample, labels, min_obs, 1, rng, 0.0)[0]


def repair_sizes(
    sample: Sample,
    labels: np.ndarray,
    min_obs: int,
    rng: np.random.Generator,
    stop: Stop,
) -> np.ndarray | None:
    """Make as many connected regions as ``labels`` has, all large enough; or None.

    It starts from the given regions, and only then from new ones.
    """
    if is_large_enough(labels, min_obs):
        return labels
    n_regions = count(labels)
    for _ in range(_REPAIR_TRIES):
        if _balance(sample, labels, min_obs, rng, stop):
            return labels
        # Balancing stalls on graphs like trees, which is where carving is at its best.
        labels = _carve_tree(sample, min_obs, rng)
        if count(labels) >= n_regions:
            merge_down(sample, labels, n_regions, 0.0)
            return labels
        labels = grow(sample, n_regions, rng)
    return None


def valid_regions(
    sample: Sample, n_regions: int, min_obs: int, rng: np.random.Generator, stop: Stop
) -> np.ndarray | None:
    """Make random connected regions that are all large enough; or None."""
    grown = initial_regions(sample, n_regions, min_obs, rng, stop)
    return repair_sizes(sample, grown, min_obs, rng, stop)
