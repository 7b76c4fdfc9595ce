"""Merge neighbouring regimes, on their cross-products alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._model.departures import Steps, integrate_steps
from .._model.objective import Prices
from .._sample import Sample
from . import touching
from .marginal import Partition, pooled

# Among many regimes, this share of them merge before the costs are worked out again.
_SHARE_AT_ONCE = 0.15
# A regressor's departures keep at least this multiple of their sampling variance, so
# that one which steps at a few borders among many has a say.
_LEAST_VARIANCE = 0.3


class Level(NamedTuple):
    """The regime that each first one has come to be in, and the objective."""

    names: np.ndarray
    cost: float
    steps: Steps


def _rises(steps: Steps, pairs: np.ndarray, width: int) -> np.ndarray:
    """Tell what merges lose, by the Savage-Dickey ratio of equal departures."""
    count, (one, other) = len(steps.means) // width, pairs.T
    blocks = steps.covariance.reshape((count, width) * 2)
    means = steps.means.reshape(count, -1)
    cross = blocks[one, :, other]
    spreads = blocks[one, :, one] + blocks[other, :, other] - cross - cross.mT
    spreads += 1e-14 * np.eye(width)
    gaps = (means[one] - means[other])[:, :, None]
    wald = (gaps * np.linalg.solve(spreads, gaps)).sum(axis=(1, 2))
    return (wald + np.linalg.slogdet(spreads / 2)[1]) / 2


def _prices_after(
    prices: Prices, links: np.ndarray, sizes: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """Price the partition that each merge would leave."""
    lines, (one, other) = np.arange(len(pairs)), pairs.T
    after = np.tile(sizes, (len(pairs), 1))
    after[lines, one] += sizes[other]
    after[lines, other] = after[:, -1]
    return prices.of_regimes(links.sum() / 2 - links[one, other], after[:, :-1])


def _joining(pairs: np.ndarray, count: int, most: int) -> np.ndarray:
    """Give the regimes' new numbers, once the first few pairs that share none merge."""
    names = np.arange(count)
    used: set[int] = set()
    for one, other in pairs[:most].tolist():
        if used.isdisjoint((one, other)):
            names[other] = one
            used.update((one, other))
    return np.unique(names, return_inverse=True)[1]


def merge_path(
    partition: Partition, sample: Sample, prices: Prices, fewest: int
) -> Iterator[Level]:
    """Merge the pair that pays least, again and again, down to the fewest regimes."""
    labels, (count, width) = partition.labels, partition.departures.shape
    information, scores = partition.information, partition.scores
    steps = partition.steps
    sizes = np.bincount(labels)
    links = np.zeros((count, count))
    names = np.arange(count)
    pairs, n_links = touching.neighbouring_regimes(sample, labels)
    links[*pairs.T] = links[*pairs.T[::-1]] = n_links
    while True:
        price = prices.of_regimes(links.sum() / 2, sizes)
        yield Level(names, float(partition.constant + steps.cost + price), steps)
        if count <= fewest:
            return
        pairs = np.argwhere(np.triu(links))
        rises = _rises(steps, pairs, width) + _prices_after(prices, links, sizes, pairs)
        # Merges that pay go without the others, or the path would skip its best level.
        most = min(max(int(_SHARE_AT_ONCE * count), 1), count - fewest)
        most = min(most, int(np.sum(rises < price)) or most)
        joined = _joining(pairs[rises.argsort()], count, most)
        count, names = int(joined.max()) + 1, joined[names]
        sizes, links = pooled(sizes, joined), pooled(links, joined, 2)
        np.fill_diagonal(links, 0)
        information, scores = pooled(information, joined, 2), pooled(scores, joined)
        least = _LEAST_VARIANCE / (
            information.diagonal().reshape(count, -1).mean(axis=0) + 1e-6
        )
        variances = np.maximum(steps.next_variances, least)
        columns = np.tile(np.arange(width), count)
        steps = integrate_steps(
            information, scores, columns, variances, 1 + 2 * (count < 6)
        )
