"""Plan the merges of neighbouring regimes, from one fit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._model.constraints import Merger
from .._model.objective import Prices
from .._sample import Sample
from . import borders

# The errors and the smooth terms can take up much of a difference between regimes, so
# merges are tried even if they seem to lose this many times what they would save.
_DOUBT = 3
# Among many regimes, this share of them merge before the costs are worked out again.
_SHARE_AT_ONCE = 0.05


class Merge(NamedTuple):
    """Two regimes, and how much the objective seems to rise if they are made one.

    ``ratio`` is the likelihood that they lose over the price that they save.
    """

    kept: int
    absorbed: int
    rise: float
    ratio: float


def merged(labels: np.ndarray, merges: list[Merge]) -> np.ndarray:
    """Give the labels after some merges, numbered from zero."""
    names = np.arange(labels.max() + 1)
    for kept, absorbed, *_ in merges:
        names[names == absorbed] = kept
    return np.unique(names, return_inverse=True)[1].astype(np.int32)[labels]


class MergePlan:
    """The regimes of a fit, which merge on paper. ``regime_price`` is what one pays."""

    def __init__(
        self,
        merger: Merger,
        prices: Prices,
        regime_price: float,
        sample: Sample,
        labels: np.ndarray,
    ) -> None:
        self._merger, self._prices, self._regime_price = merger, prices, regime_price
        self._sizes = np.bincount(labels)
        self._links = np.zeros((len(self._sizes),) * 2)
        pairs, n_links = borders.neighbouring_regimes(sample, labels)
        self._links[*pairs.T] = self._links[*pairs.T[::-1]] = n_links

    def options(self, doubt: float = _DOUBT) -> list[Merge]:
        """List the merges within doubt, by their loss for the price that they save."""
        pairs = np.argwhere(np.triu(self._links))
        if not len(pairs):
            return []
        sizes, n_links, price = (
            self._sizes,
            self._links.sum() / 2,
            self._prices.of_borders,
        )
        excess = np.sqrt(sizes).sum() - math.sqrt(sizes.sum())
        shrinking = np.sqrt(sizes[pairs]).sum(axis=1) - np.sqrt(
            sizes[pairs].sum(axis=1)
        )
        saved = price(n_links, excess) - price(
            n_links - self._links[*pairs.T], excess - shrinking
        )
        saved += self._regime_price + self._prices.regime * math.log(
            np.count_nonzero(sizes)
        )
        lost = self._merger.costs(pairs)
        ratios = lost / saved.clip(1)
        order = np.argsort(ratios, kind="stable")[: np.count_nonzero(ratios < doubt)]
        ones, others = pairs[order].T.tolist()
        return list(map(Merge, ones, others, (lost - saved)[order], ratios[order]))

    def make(self, merge: Merge) -> None:
        """Make one of the options."""
        (kept, absorbed, *_), links = merge, self._links
        self._merger.merge(kept, absorbed)
        self._sizes[[kept, absorbed]] = self._sizes[[kept, absorbed]].sum(), 0
        links[kept] += links[absorbed]
        links[:, kept] = links[kept]
        links[absorbed] = links[:, absorbed] = links[kept, kept] = 0

    def path(self, fewest: int, doubt: float = _DOUBT) -> Iterator[Merge]:
        """Merge the most promising pair again and again, down to the fewest regimes."""
        while (count := int(np.count_nonzero(self._sizes))) > fewest:
            options = self.options(doubt)
            used: set[int] = set()
            if not options:
                return
            for merge in options[
                : min(math.ceil(_SHARE_AT_ONCE * count), count - fewest)
            ]:
                if used.isdisjoint(merge[:2]):
                    used.update(merge[:2])
                    self.make(merge)
                    yield merge


def paying_part(path: list[Merge]) -> list[Merge]:
    """Cut a path of merges where the objective is lowest."""
    return path[: int(np.cumsum([0, *(merge.rise for merge in path)]).argmin())]
