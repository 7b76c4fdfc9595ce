"""Find regimes in a least-squares sample: break up, anneal, merge, polish."""

import math

import numpy as np

from ..._kernels.annealing import Rules, anneal, new_scratch
from ..._kernels.fits import Fits, fill_losses
from ..._kernels.growing import grow_regions
from ..._kernels.merging import MergePath, apply_merges
from ..._parallel import Stop
from ..._sample import Sample
from .. import steps
from .goal import Goal

_FEWEST_CLUSTERS = 30
# Each round draws its first temperature from this range.
_HOTTEST = (0.7, 2.0)
_LOOSE_SWEEPS = 10
_EXACT_SWEEPS = 3
_FINAL_SWEEPS = 30
_COLD_SWEEPS = 20
# With more neighbours than on a plane, a sweep moves a border further, so fewer do.
_PLANAR, _LEAST_PACE = 6, 0.4
# The sweeps that a unit with no move in reach sits out.
_LOOSE_REST, _EXACT_REST = 2, 8
# Python notices Ctrl-C only between kernel calls, so each sweeps this many links.
_LINKS_PER_CALL = 1_000_000
# A start ends after this many idle rounds.
_PATIENCE = 8
# Under this many units, search is cheap and the best regimes are hard to tell apart,
# so sweeps and patience grow.
_SMALL_MAP = 500
_MOST_EFFORT = 4
# In standard deviations; the cap keeps the worst patches from drawing every seed.
_MOST_SURPRISE = 8.0


def _cooling(hottest: float, n_hot: int, n_cold: int) -> np.ndarray:
    temperatures = np.zeros(n_hot + n_cold)
    temperatures[:n_hot] = hottest * (1 - 0.8 / (n_hot - 1) * np.arange(n_hot))
    return temperatures


def _misfit(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """Weigh each unit by how badly its regime fits it."""
    losses = np.empty(sample.n)
    fill_losses(sample.fit(labels).coefficients, sample.units, labels, losses)
    losses += sample.floored(0) / sample.n
    if sample.n_rows == len(sample.data):
        return losses
    # An enclave is a tiny share of a large map's SSR, but its patches stand out.
    sizes = sample.extensive[:, 0]
    excess = (losses / losses.sum() * sizes.sum() - sizes) / np.sqrt(2 * sizes)
    surprise = np.where(sizes > 1, excess, 0).clip(0.1, _MOST_SURPRISE) ** 4
    return losses / losses.sum() + surprise / surprise.sum()


class Moves:
    """The moves of a start, made on the units of a sample as they are."""

    def __init__(
        self, goal: Goal, sample: Sample, rng: np.random.Generator, stop: Stop
    ) -> None:
        self.goal, self.rng, self.stop = goal, rng, stop
        n, width = sample.n, sample.data.shape[1]
        wanted = max(_FEWEST_CLUSTERS, math.isqrt(n), 3 * goal.fewest)
        self.n_micro_clusters = max(min(wanted, sample.n_rows // width, n), 1)
        self.effort = min(max(1, _SMALL_MAP / n), _MOST_EFFORT)
        self.patience = _PATIENCE * self.effort
        pace = _PLANAR * n / max(len(sample.links.indices), 1)
        self.n_loose_sweeps = round(_LOOSE_SWEEPS * min(max(pace, _LEAST_PACE), 1))
        self.weighed: tuple[Sample, np.ndarray, np.ndarray] | None = None
        self.fewest_units = max(*(goal.least / steps.mean_unit(sample)), 1)

    def first(self, sample: Sample) -> np.ndarray | None:
        """Consolidate micro-clusters or, if too few survive, grow the regimes."""
        goal, rng = self.goal, self.rng
        clusters = steps.grow(sample, self.n_micro_clusters, rng)
        labels = self._consolidate(sample, clusters)
        if labels is None:
            labels = steps.valid_regions(
                sample, goal.fewest, goal.least, rng, self.stop
            )
        return None if labels is None else self._polish(sample, labels, _EXACT_SWEEPS)

    def rough(self, sample: Sample, fewest: int) -> np.ndarray | None:
        """Give valid regimes with rough borders, between ``fewest`` and the goal's."""
        clusters = steps.grow(sample, self.n_micro_clusters, self.rng)
        pieces, path = self._loosened(sample, clusters, fewest)
        labels = steps.merged_down(pieces, path, self.goal.fewest)
        is_valid = steps.is_large_enough(sample, labels, self.goal.least)
        return (
            labels if is_valid and steps.count(labels) >= fewest else self.first(sample)
        )

    def vary(self, sample: Sample, labels: np.ndarray) -> np.ndarray | None:
        """Break regimes up, and consolidate them again."""
        varied = self._consolidate(sample, self._break_up(sample, labels))
        return None if varied is None else self._polish(sample, varied, _EXACT_SWEEPS)

    def finish(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Anneal the borders at length, and leave no single move that would gain."""
        annealed = self._polish(sample, labels.copy(), _FINAL_SWEEPS)
        best = min(
            annealed, labels.copy(), key=lambda found: self.goal.cost(sample, found)
        )
        self._anneal(sample, best, np.zeros(_COLD_SWEEPS), is_exact=True, rest=0)
        return best

    def _running_misfit(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Sum the misfit up to each unit. Idle rounds all ask for the same."""
        if (
            self.weighed is None
            or self.weighed[0] is not sample
            or (self.weighed[1] != labels).any()
        ):
            self.weighed = sample, labels.copy(), _misfit(sample, labels).cumsum()
        return self.weighed[2]

    def _break_up(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Copy regimes with new patches in them, mostly where they fit badly."""
        rng, n_regimes = self.rng, steps.count(labels)
        n_patches = math.ceil(self.n_micro_clusters * 0.1 ** rng.random())
        misfit = self._running_misfit(sample, labels)
        seeds = np.searchsorted(misfit, rng.random(n_patches) * misfit[-1])
        smallest = self.fewest_units
        size = smallest * max(sample.n / n_patches / smallest, 1) ** rng.random()
        # A patch within a regime can split it; one across a border can move that.
        zones = labels if rng.random() < 0.5 else np.zeros_like(labels)
        patches = grow_regions(sample.links, seeds, zones, int(size), rng)
        return np.where(patches < 0, labels, patches + n_regimes)

    def _loosened(
        self, sample: Sample, clusters: np.ndarray, fewest: int
    ) -> tuple[np.ndarray, MergePath]:
        """Anneal clusters freely, split them into pieces, and list their merges."""
        goal, rng = self.goal, self.rng
        temperatures = _cooling(rng.uniform(*_HOTTEST), self.n_loose_sweeps, 1)
        fits = self._anneal(
            sample, clusters, temperatures, is_exact=False, rest=_LOOSE_REST
        )
        variance = sample.floored(fits.ssr.sum()) / sample.n_rows
        terms = steps.terms(
            goal.least,
            fewest,
            link_price=2 * variance * goal.link_cost,
            parameter_price=2 * variance * goal.parameter_cost,
            fragment_ridge=variance,
        )
        return steps.plan_merges(sample, clusters, terms, rng)

    def _consolidate(self, sample: Sample, clusters: np.ndarray) -> np.ndarray | None:
        """Make the goal's regimes from the pieces of loosened clusters."""
        goal, rng = self.goal, self.rng
        pieces, path = self._loosened(sample, clusters, goal.fewest)
        if steps.count(pieces) < goal.fewest:
            return None
        labels = apply_merges(pieces, path.merges[: self._merges_to_make(sample, path)])
        if path.n_forced < len(path.merges):  # so every small piece was absorbed
            return labels
        return steps.repair_sizes(sample, labels, goal.least, rng, self.stop)

    def _merges_to_make(self, sample: Sample, path: MergePath) -> int:
        """Go to the end of the path or, with ``auto``, to its lowest objective."""
        goal, merges = self.goal, path.merges[path.n_forced :]
        if not goal.auto:
            return len(path.merges)
        rises = np.append(0, merges["ssr_rise"]).cumsum()
        costs = sample.n_rows / 2 * np.log(sample.floored(path.ssr - rises[-1] + rises))
        saved = goal.link_cost * merges["links_closed"]
        saved += goal.parameter_cost * (1 - merges["rank_rise"])
        return path.n_forced + int((costs - np.append(0, saved).cumsum()).argmin())

    def _polish(self, sample: Sample, labels: np.ndarray, n_sweeps: int) -> np.ndarray:
        """Anneal the borders by exact changes, keeping the regimes valid."""
        temperatures = _cooling(1.0, round(n_sweeps * self.effort**2), _COLD_SWEEPS)
        self._anneal(sample, labels, temperatures, is_exact=True, rest=_EXACT_REST)
        return labels

    def _anneal(
        self,
        sample: Sample,
        labels: np.ndarray,
        temperatures: np.ndarray,
        *,
        is_exact: bool,
        rest: int,
    ) -> Fits:
        """Sweep at each temperature, in place, until nothing moves."""
        goal, fits = self.goal, sample.fit(labels)
        prices = float(goal.link_cost), float(goal.parameter_cost)
        state = (
            sample.units,
            sample.links,
            labels,
            fits,
            sample.slack(labels, goal.least) if is_exact else None,
            new_scratch(sample.n, len(fits.moments), self.rng),
            Rules(sample.n_rows, *prices, rest),
        )
        # An even number of sweeps, since they alternate in direction.
        batch = 2 * math.ceil(_LINKS_PER_CALL / len(sample.links.indices) / 2)
        for first in range(0, len(temperatures), batch):
            self.stop.check()
            if anneal(*state, temperatures[first : first + batch]):
                break
        return fits
