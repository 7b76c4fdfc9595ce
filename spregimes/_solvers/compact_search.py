"""The search behind CompactKModels: break regimes up, anneal, merge, and repeat."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._kernels.annealing import anneal_clusters, anneal_regimes
from .._kernels.graph import count_border_links
from .._kernels.growing import grow_regions
from .._kernels.merging import MergePath, apply_merges, merge_path
from .._kernels.moments import VARIANCE_FLOOR, running_ssr
from .._parallel import Stop
from .._search import SAME_COST, Outcome, Sample, Search, better
from . import steps

_FEWEST_CLUSTERS = 30
# Each round draws its first temperature from this range.
_HOTTEST = (0.7, 2.0)
_LOOSE_SWEEPS = 10
_EXACT_SWEEPS = 3
_FINAL_SWEEPS = 30
_COLD_SWEEPS = 20
# Python notices Ctrl-C only between kernel calls, so each sweeps this many links.
_LINKS_PER_CALL = 1_000_000
# A start ends after this many rounds that add under this share to its gain.
_PATIENCE = 8
_PROGRESS = 5e-4
# Under this many units, search is cheap and the best regimes are hard to tell apart,
# so sweeps and patience grow.
_SMALL_MAP = 500
_MOST_EFFORT = 4


def _cooling(hottest: float, n_sweeps: int, n_cold: int) -> np.ndarray:
    return np.append(np.linspace(hottest, hottest / 5, n_sweeps), np.zeros(n_cold))


@dataclass(frozen=True, kw_only=True)
class CompactSearch(Search):
    """With ``auto``, ``n_clusters`` is only the fewest regimes allowed."""

    max_iter: int
    compactness: float
    auto: bool

    def link_cost(self, sample: Sample) -> float:
        """Give the price of one link between regimes."""
        return self.compactness * 4 * sample.n / len(sample.links.indices)

    def regime_cost(self, sample: Sample) -> float:
        """Give the price of one regime."""
        return sample.data.shape[1] / 2 * math.log(sample.n)

    def cost(self, sample: Sample, labels: np.ndarray) -> float:
        return (
            super().cost(sample, labels)
            + self.link_cost(sample) * count_border_links(sample.links, labels)
            + self.regime_cost(sample) * steps.count(labels)
        )

    def with_several_regimes(self) -> Self:
        if self.auto:
            return replace(self, n_clusters=2)
        return super().with_several_regimes()

    def with_exactly(self, n_clusters: int) -> Self:
        return replace(self, n_clusters=n_clusters, auto=False)

    def start(
        self, sample: Sample, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        one_regime = self.outcome(sample, np.zeros(sample.n, np.int32), 0)
        if self.n_clusters == 1 and not self.auto:
            return one_regime
        return _Start(self, sample, rng, stop).run(one_regime.cost)


class _Start:
    """One random start. Its methods change the labels that they are given."""

    def __init__(
        self,
        search: CompactSearch,
        sample: Sample,
        rng: np.random.Generator,
        stop: Stop,
    ) -> None:
        self.search, self.sample, self.rng, self.stop = search, sample, rng, stop
        self.link_cost = search.link_cost(sample)
        n, width = sample.data.shape
        wanted = max(_FEWEST_CLUSTERS, math.isqrt(n), 3 * search.n_clusters)
        self.n_micro_clusters = min(wanted, n // width)
        self.effort = min(max(1, _SMALL_MAP / n), _MOST_EFFORT)

    def run(self, one_regime_cost: float) -> Outcome | None:
        """Keep improving the best regimes until the rounds stop paying."""
        search, best = self.search, self.first_regimes()
        if best is None:
            return None
        n_rounds, n_idle, patience = 1, 0, _PATIENCE * self.effort
        while n_idle < patience and n_rounds < search.max_iter:
            n_rounds, n_idle = n_rounds + 1, n_idle + 1
            labels = self.consolidate(self.break_up(best.labels))
            if labels is not None:
                found = self.polish(labels, _EXACT_SWEEPS)
                least_gain = _PROGRESS * abs(one_regime_cost - best.cost)
                if found.cost < best.cost - least_gain - SAME_COST:
                    n_idle = 0
                best = better(best, found)
        best = better(best, self.polish(best.labels.copy(), _FINAL_SWEEPS))
        return best._replace(n_iter=n_rounds, converged=n_idle >= patience)

    def first_regimes(self) -> Outcome | None:
        """Consolidate micro-clusters or, if too few survive, grow the regimes."""
        search, sample, rng = self.search, self.sample, self.rng
        labels = self.consolidate(steps.grow(sample, self.n_micro_clusters, rng))
        if labels is None:
            labels = steps.valid_regions(
                sample, search.n_clusters, search.min_obs, rng, self.stop
            )
        return None if labels is None else self.polish(labels, _EXACT_SWEEPS)

    def break_up(self, labels: np.ndarray) -> np.ndarray:
        """Copy regimes with new patches in them, mostly where they fit badly."""
        sample, rng, n_regimes = self.sample, self.rng, steps.count(labels)
        n_patches = math.ceil(self.n_micro_clusters * 0.1 ** rng.random())
        misfit = running_ssr(sample.data, labels, n_regimes)
        seeds = np.searchsorted(misfit, rng.random(n_patches) * misfit[-1])
        smallest = self.search.min_obs
        size = smallest * max(sample.n / n_patches / smallest, 1) ** rng.random()
        # A patch within a regime can split it; one across a border can move that.
        zones = labels if rng.random() < 0.5 else np.zeros_like(labels)
        patches = grow_regions(sample.links, seeds, zones, int(size), rng)
        return np.where(patches < 0, labels, patches + n_regimes)

    def consolidate(self, clusters: np.ndarray) -> np.ndarray | None:
        """Anneal clusters freely, split them into pieces, and merge the pieces."""
        sample, rng, stop = self.sample, self.rng, self.stop
        fewest, min_obs = self.search.n_clusters, self.search.min_obs
        stop.check()
        temperatures = _cooling(rng.uniform(*_HOTTEST), _LOOSE_SWEEPS, 1)
        variance = anneal_clusters(
            *sample, clusters, steps.count(clusters), self.link_cost, temperatures, rng
        )
        stop.check()
        link_price = 2 * variance * self.link_cost  # in units of SSR
        labels, n_pieces = steps.connected_regions(
            sample, clusters, min_obs, fewest, rng, variance, link_price
        )
        if n_pieces < fewest:
            return None
        path = merge_path(*sample, labels, n_pieces, fewest, 0.0, link_price)
        apply_merges(labels, n_pieces, path, self.merges_to_make(labels, path))
        return steps.repair_sizes(sample, labels, min_obs, rng, stop)

    def merges_to_make(self, labels: np.ndarray, path: MergePath) -> int:
        """Go to the end of the path or, with ``auto``, to its lowest objective."""
        if not self.search.auto:
            return len(path.kept)
        n = self.sample.n
        ssr = np.append(self.sample.ssr(labels), path.ssr_rise).cumsum()
        saved = self.link_cost * path.links_closed + self.search.regime_cost(
            self.sample
        )
        costs = n / 2 * np.log(ssr.clip(VARIANCE_FLOOR * n))
        return int((costs - np.append(0, saved).cumsum()).argmin())

    def polish(self, labels: np.ndarray, n_sweeps: int) -> Outcome:
        """Anneal the borders by exact changes, keeping the regimes valid."""
        sample, search, rng = self.sample, self.search, self.rng
        temperatures = _cooling(1.0, round(n_sweeps * self.effort**2), _COLD_SWEEPS)
        n_regimes, min_obs = steps.count(labels), search.min_obs
        # An even number of sweeps, since they alternate in direction.
        batch = 2 * math.ceil(_LINKS_PER_CALL / len(sample.links.indices) / 2)
        for first in range(0, len(temperatures), batch):
            self.stop.check()
            sweeps = temperatures[first : first + batch]
            if anneal_regimes(
                *sample, labels, n_regimes, min_obs, self.link_cost, sweeps, rng
            ):
                break
        return search.outcome(sample, labels, 0)
