"""Steps that several algorithms share, each a few kernel calls."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csgraph

from .._kernels.balancing import balance
from .._kernels.border import new_border
from .._kernels.contiguity import new_fronts
from .._kernels.graph import count_border_links, split_into_pieces
from .._kernels.growing import grow_regions
from .._kernels.merging import MergePath, Terms, apply_merges, merge_path
from .._model.design import overlay
from .._parallel import Stop
from .._sample import Minimum, Sample

_PROGRESS = 5e-4
_GROWING_TRIES = 20
_REPAIR_TRIES = 10
# Balancing gives up after this many batches of moves that come no closer.
_BALANCING_PATIENCE = 5


def count(labels: np.ndarray) -> int:
    """Count regions that are numbered from zero."""
    return int(labels.max()) + 1


def is_progress(gain: float, gain_so_far: float) -> bool:
    """Tell whether a round adds enough to the gain over one regime to count."""
    return gain > _PROGRESS * abs(gain_so_far) + 1e-6


def border_length(sample: Sample, labels: np.ndarray) -> int:
    """Count the links between regimes."""
    return count_border_links(sample.links, labels)


def is_large_enough(sample: Sample, labels: np.ndarray, least: Minimum) -> bool:
    """Tell whether every region holds the least that it must."""
    return bool((sample.totals(labels) >= least).all())


def mean_unit(sample: Sample) -> np.ndarray:
    """Give the size and the amount of an average unit, as numbers to divide by."""
    return np.array([part.mean() or 1.0 for part in sample.extensive.T])


def grow(sample: Sample, n_regions: int, rng: np.random.Generator) -> np.ndarray:
    """Grow connected regions from random seeds until they cover the map."""
    seeds = rng.choice(sample.n, n_regions, replace=False)
    return grow_regions(
        sample.links, seeds, np.zeros(sample.n, np.int32), sample.n, rng
    )


def initial_regions(
    sample: Sample, n_regions: int, least: Minimum, rng: np.random.Generator, stop: Stop
) -> np.ndarray:
    """Grow regions until all are large enough; after many tries, return the last."""
    for _ in range(_GROWING_TRIES):
        stop.check()
        labels = grow(sample, n_regions, rng)
        if is_large_enough(sample, labels, least):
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


def terms(least: Minimum, fewest: int, **prices: float) -> Terms:
    """Set the terms of merging, in the types that the kernel is compiled for."""
    floats = {name: float(price) for name, price in prices.items()}
    return Terms(float(least.size), float(least.amount), int(fewest), **floats)


def plan_merges(
    sample: Sample, clusters: np.ndarray, terms: Terms, rng: np.random.Generator
) -> tuple[np.ndarray, MergePath]:
    """Split clusters into connected pieces, and list the merges down to the fewest."""
    pieces, n_pieces = split_into_pieces(sample.links, clusters)
    totals, order = sample.totals(pieces), rng.permutation(n_pieces)
    return pieces, merge_path(sample.units, sample.links, pieces, totals, order, terms)


def merged_down(pieces: np.ndarray, path: MergePath, most: int) -> np.ndarray:
    """Absorb the pieces that are too small, and go on merging while over ``most``."""
    return apply_merges(pieces, path.merges[: max(path.n_forced, count(pieces) - most)])


def merged_pieces(
    sample: Sample,
    clusters: np.ndarray,
    terms: Terms,
    rng: np.random.Generator,
) -> np.ndarray:
    """Split clusters into connected pieces, and merge those down to the fewest.

    Small pieces are absorbed first, and stay only if that leaves no others to merge.
    """
    pieces, path = plan_merges(sample, clusters, terms, rng)
    return apply_merges(pieces, path.merges)


def cut(
    sample: Sample,
    labels: np.ndarray,
    other: np.ndarray,
    least: Minimum,
    rng: np.random.Generator,
    most: int | None = None,
) -> np.ndarray:
    """Cut regions along the borders of others.

    Cells that are too small, or more than the ``most``, join those most like them.
    """
    cells = overlay(np.column_stack([labels, other]))
    limits = terms(least, 1, fragment_ridge=1e-3, link_price=1e-3)
    return merged_down(*plan_merges(sample, cells, limits, rng), most or sample.n)


def _balance(
    sample: Sample,
    labels: np.ndarray,
    least: Minimum,
    rng: np.random.Generator,
    stop: Stop,
) -> bool:
    means, n_tries = mean_unit(sample), 5000 + 10 * sample.n
    scratch = new_border(sample.n), new_fronts(sample.n)
    least_lacking, n_idle = math.inf, 0
    while n_idle < _BALANCING_PATIENCE:
        stop.check()
        slack = sample.slack(labels, least)
        lacking = (-slack.spare / means).clip(0).sum()
        if lacking == 0:
            return True
        n_idle = 0 if lacking < least_lacking else n_idle + 1
        least_lacking = min(lacking, least_lacking)
        balance(sample.links, labels, slack, tuple(means), *scratch, n_tries, rng)
    return is_large_enough(sample, labels, least)


def _carve_tree(sample: Sample, least: Minimum, rng: np.random.Generator) -> np.ndarray:
    """Cut a random depth-first tree into as many large enough parts as it allows.

    The part at the root may hold too little.
    """
    order, parents = csgraph.depth_first_order(
        sample.adjacency(), rng.integers(sample.n)
    )
    sizes, amounts = sample.extensive.T.tolist()
    is_top = np.ones(sample.n, bool)
    for unit in order[:0:-1].tolist():
        if sizes[unit] < least.size or amounts[unit] < least.amount:
            is_top[unit] = False
            sizes[parents[unit]] += sizes[unit]
            amounts[parents[unit]] += amounts[unit]
    labels = np.zeros(sample.n, np.int32)
    for unit in order.tolist():
        labels[unit] = unit if is_top[unit] else labels[parents[unit]]
    return labels


def repair_sizes(
    sample: Sample,
    labels: np.ndarray,
    least: Minimum,
    rng: np.random.Generator,
    stop: Stop,
) -> np.ndarray | None:
    """Make as many connected regions as ``labels`` has, all large enough; or None.

    It starts from the given regions, and only then from new ones.
    """
    if is_large_enough(sample, labels, least):
        return labels
    n_regions = count(labels)
    for _ in range(_REPAIR_TRIES):
        if _balance(sample, labels, least, rng, stop):
            return labels
        # Balancing stalls on graphs like trees, which is where carving is at its best.
        parts = _carve_tree(sample, least, rng)
        labels = merged_pieces(sample, parts, terms(least, n_regions), rng)
        if count(labels) == n_regions and is_large_enough(sample, labels, least):
            return labels
        labels = grow(sample, n_regions, rng)
    return None


def valid_regions(
    sample: Sample, n_regions: int, least: Minimum, rng: np.random.Generator, stop: Stop
) -> np.ndarray | None:
    """Make random connected regions that are all large enough; or None."""
    grown = initial_regions(sample, n_regions, least, rng, stop)
    return repair_sizes(sample, grown, least, rng, stop)
