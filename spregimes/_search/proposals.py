"""Propose regimes for a least-squares sample: break up, anneal, merge, polish."""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.annealing import anneal_clusters, anneal_regimes
from .._kernels.growing import grow_regions
from .._kernels.merging import MergePath, apply_merges, merge_path
from .._kernels.moments import VARIANCE_FLOOR, running_ssr
from .._parallel import Stop
from .._sample import Sample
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
# A start ends after this many idle rounds.
_PATIENCE = 8
# Under this many units, search is cheap and the best regimes are hard to tell apart,
# so sweeps and patience grow.
_SMALL_MAP = 500
_MOST_EFFORT = 4


def _cooling(hottest: float, n_sweeps: int, n_cold: int) -> np.ndarray:
    return np.append(np.linspace(hottest, hottest / 5, n_sweeps), np.zeros(n_cold))


class Goal(NamedTuple):
    """The prices and the limits of a search.

    A regime pays ``parameter_cost`` for each coefficient that it can identify, and once
    more for itself. Without ``auto`` there are exactly ``fewest`` regimes.
    """

    link_cost: float
    parameter_cost: float
    fewest: int
    auto: bool
    min_obs: int


class Proposer:
    """The moves of one start. Each takes a working sample on the same map.

    Proposals are valid regimes, and leave the labels that they are given unchanged.
    """

    def __init__(
        self, goal: Goal, sample: Sample, rng: np.random.Generator, stop: Stop
    ) -> None:
        self.goal, self.rng, self.stop = goal, rng, stop
        n, width = sample.data.shape
        wanted = max(_FEWEST_CLUSTERS, math.isqrt(n), 3 * goal.fewest)
        self.n_micro_clusters = min(wanted, n // width)
        self.effort = min(max(1, _SMALL_MAP / n), _MOST_EFFORT)
        self.patience = _PATIENCE * self.effort

    def first(self, sample: Sample) -> np.ndarray | None:
        """Consolidate micro-clusters or, if too few survive, grow the regimes."""
        goal, rng = self.goal, self.rng
        clusters = steps.grow(sample, self.n_micro_clusters, rng)
        labels = self._consolidate(sample, clusters)
        if labels is None:
            labels = steps.valid_regions(
                sample, goal.fewest, goal.min_obs, rng, self.stop
            )
        return None if labels is None else self._polish(sample, labels, _EXACT_SWEEPS)

    def vary(self, sample: Sample, labels: np.ndarray) -> np.ndarray | None:
        """Break regimes up, and consolidate them again."""
        varied = self._consolidate(sample, self._break_up(sample, labels))
        return None if varied is None else self._polish(sample, varied, _EXACT_SWEEPS)

    def finish(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Anneal the borders at length."""
        return self._polish(sample, labels.copy(), _FINAL_SWEEPS)

    def _break_up(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Copy regimes with new patches in them, mostly where they fit badly."""
        rng, n_regimes = self.rng, steps.count(labels)
        n_patches = math.ceil(self.n_micro_clusters * 0.1 ** rng.random())
        misfit = running_ssr(sample.data, labels, n_regimes)
        seeds = np.searchsorted(misfit, rng.random(n_patches) * misfit[-1])
        smallest = self.goal.min_obs
        size = smallest * max(sample.n / n_patches / smallest, 1) ** rng.random()
        # A patch within a regime can split it; one across a border can move that.
        zones = labels if rng.random() < 0.5 else np.zeros_like(labels)
        patches = grow_regions(sample.links, seeds, zones, int(size), rng)
        return np.where(patches < 0, labels, patches + n_regimes)

    def _consolidate(self, sample: Sample, clusters: np.ndarray) -> np.ndarray | None:
        """Anneal clusters freely, split them into pieces, and merge the pieces."""
        rng, stop = self.rng, self.stop
        fewest, min_obs = self.goal.fewest, self.goal.min_obs
        stop.check()
        temperatures = _cooling(rng.uniform(*_HOTTEST), _LOOSE_SWEEPS, 1)
        variance = anneal_clusters(
            *sample,
            clusters,
            steps.count(clusters),
            self.goal.link_cost,
            temperatures,
            rng,
        )
        stop.check()
        link_price = 2 * variance * self.goal.link_cost  # in units of SSR
        labels, n_pieces = steps.connected_regions(
            sample, clusters, min_obs, fewest, rng, variance, link_price
        )
        if n_pieces < fewest:
            return None
        path = merge_path(*sample, labels, n_pieces, fewest, 0.0, link_price)
        apply_merges(labels, n_pieces, path, self._merges_to_make(sample, labels, path))
        return steps.repair_sizes(sample, labels, min_obs, rng, stop)

    def _merges_to_make(
        self, sample: Sample, labels: np.ndarray, path: MergePath
    ) -> int:
        """Go to the end of the path or, with ``auto``, to its lowest objective."""
        if not self.goal.auto:
            return len(path.kept)
        n = sample.n
        ssr = np.append(sample.ssr(labels), path.ssr_rise).cumsum()
        saved = (
            self.goal.link_cost * path.links_closed
            + self.goal.parameter_cost * sample.data.shape[1]
        )
        costs = n / 2 * np.log(ssr.clip(VARIANCE_FLOOR * n))
        return int((costs - np.append(0, saved).cumsum()).argmin())

    def _polish(self, sample: Sample, labels: np.ndarray, n_sweeps: int) -> np.ndarray:
        """Anneal the borders by exact changes, keeping the regimes valid."""
        rng = self.rng
        temperatures = _cooling(1.0, round(n_sweeps * self.effort**2), _COLD_SWEEPS)
        n_regimes, min_obs = steps.count(labels), self.goal.min_obs
        # An even number of sweeps, since they alternate in direction.
        batch = 2 * math.ceil(_LINKS_PER_CALL / len(sample.links.indices) / 2)
        for first in range(0, len(temperatures), batch):
            self.stop.check()
            sweeps = temperatures[first : first + batch]
            if anneal_regimes(
                *sample, labels, n_regimes, min_obs, self.goal.link_cost, sweeps, rng
            ):
                break
        return labels
