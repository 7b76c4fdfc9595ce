"""Improve proposed regimes on a model's exact likelihood: their borders and merges."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._kernels.contiguity import new_fronts
from .._kernels.relabelling import anneal_borders
from .._model.linear import likest
from .._model.modelled import Fitted, Modelled
from . import borders, steps
from .base import Outcome, better
from .proposals import Goal, Proposer
from .rounds import Rounds

if TYPE_CHECKING:
    from .stages import RegimeSearch

# Factors on the price of a link: beyond those that compact regimes need, and between
# the two prices for proposals.
WINDING, _PROPOSED = 1.8, 1.1
_QUICK = np.append(np.linspace(0.6, 0.2, 2), np.zeros(4))
_SLOW = np.append(np.linspace(1.0, 0.2, 30), np.zeros(10))
_FINAL_ANNEALS, _FORCED_PROPOSALS = 3, 4
# Above this many units a round is slow, and other starts are the better use of time.
_LARGE_MAP = 5000
# A unit that is fitted exactly by a coefficient of its own hides its misfit, so while
# annealing it pays this many times the price.
_LONE = 2
# Annealing waits for merges while its tables would hold more numbers than this.
_LARGEST_TABLE = 10_000_000
# The fit's own errors can take up much of a difference between regimes, so merges are
# tried even if they seem to lose this many times what they would save.
_DOUBT = 3
_DOUBTFUL_MERGES = 2


def _moved(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """List the units that changed regime, where regimes may have changed numbers."""
    return np.flatnonzero(likest(after, before)[after] != before)


def _merged(labels: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Join pairs of regimes, of which no two overlap."""
    names = np.arange(steps.count(labels))
    names[pairs[:, 1]] = pairs[:, 0]
    return np.unique(names, return_inverse=True)[1].astype(np.int32)[labels]


def _disjoint(pairs: np.ndarray) -> np.ndarray:
    """Keep each pair that shares no regime with an earlier one that is kept."""
    used: set[int] = set()
    kept = np.zeros(len(pairs), bool)
    for place, pair in enumerate(pairs.tolist()):
        if used.isdisjoint(pair):
            used.update(pair)
            kept[place] = True
    return pairs[kept]


class RefiningRounds(Rounds):
    """A start for a model whose working sample is only an approximation."""

    search: "RegimeSearch"
    model: Modelled

    @property
    def negligible(self) -> float:  # type: ignore[override]
        return 5 * self.model.tolerance

    def open(self) -> tuple[Proposer, Outcome | None]:
        search, model = self.search, self.model
        near = model.pooled if search.filtered else None
        sample = model.rough_sample() if near is None else model.working_sample(near)
        # On patches a proposal is a search of its own, so few need an exact fit. And
        # it finds wide, weak regimes that the noise of single units hides.
        is_large = sample.n > _LARGE_MAP
        proposer = Proposer(self._lenient_goal(), sample, self.rng, self.stop, is_large)
        labels = proposer.first(sample) if search.given is None else search.given
        if labels is None:
            return proposer, None
        return proposer, self.refine(model.fit(labels, near))

    def _lenient_goal(self) -> Goal:
        """Lower the prices, since a working sample understates what regimes gain."""
        share = 1 / self.model.pooled.noise.inefficiency
        return self.goal._replace(
            link_cost=self.goal.link_cost * share * _PROPOSED,
            parameter_cost=self.goal.parameter_cost * share,
        )

    def weigh(self, labels: np.ndarray, best: Outcome) -> Outcome:
        if steps.count(labels) == steps.count(best.labels):
            # Exact annealing does better with moves along the borders.
            near = borders.near_borders(self.model.sample, best.labels)
            if np.isin(_moved(best.labels, labels), near).all():
                return best
        return self.refine(self.model.fit(labels, best.estimate), best.cost)

    def _with_one_more(self, best: Outcome) -> Outcome:
        """Force a further regime, which a working sample may not think worth it."""
        sample, count = (
            self.model.working_sample(best.estimate),
            steps.count(best.labels),
        )
        if (sample.brought.sum(axis=0) / (2 * count + 2) < self.goal.least).any():
            return best
        goal = self._lenient_goal()._replace(fewest=count + 1)
        proposer = Proposer(goal, sample, self.rng, self.stop)
        # The most promising of several, by the working sample.
        varied = (proposer.vary(sample, best.labels) for _ in range(_FORCED_PROPOSALS))
        found = [labels for labels in varied if labels is not None]
        if not found:
            return best
        labels = min(found, key=lambda labels: goal.cost(sample, labels))
        return better(best, self.weigh(labels, best))

    def close(self, best: Outcome) -> Outcome:
        while self.goal.auto and self.model.sample.n <= _LARGE_MAP:
            count, best = steps.count(best.labels), self._with_one_more(best)
            if steps.count(best.labels) <= count:
                break
        for _ in range(_FINAL_ANNEALS):
            annealed = self._annealed(best.estimate, _SLOW)
            if annealed is best.estimate:
                break
            best = better(best, self._merge(self._score(annealed, best.cost), math.inf))
        return best

    def refine(self, estimate: Fitted, to_beat: float = math.inf) -> Outcome:
        """Move borders, finish the fit, and merge regimes that do not pay."""
        outcome = self._score(self._annealed(estimate, _QUICK), to_beat)
        return self._merge(outcome, to_beat)

    def _score(self, estimate: Fitted, to_beat: float) -> Outcome:
        """Finish a fit, unless it is seen not to beat a cost."""
        self.stop.check()
        prices = self.search.cost(self.model, estimate) - estimate.cost
        estimate = self.model.converge(estimate, goal=to_beat - prices)
        return Outcome(estimate, self.search.cost(self.model, estimate), 0, True)

    def _annealed(self, estimate: Any, temperatures: np.ndarray) -> Fitted:
        """Anneal the units near borders, and take a step of the fit if any moved."""
        self.stop.check()
        sample, labels = self.model.sample, estimate.labels.copy()
        units = borders.near_borders(sample, labels)
        if not 0 < len(units) * steps.count(labels) <= _LARGEST_TABLE:
            return estimate
        losses = self.model.losses(estimate, units)
        is_alone = self.model.needs_coefficient(estimate, units)
        anneal_borders(
            sample.links,
            labels,
            units,
            losses._replace(
                own=losses.own + _LONE * self.goal.parameter_cost * is_alone
            ),
            sample.room(labels, self.goal.least),
            new_fronts(sample.n),
            self.goal.link_cost * WINDING,
            temperatures,
            self.rng,
        )
        if np.array_equal(labels, estimate.labels):
            return estimate
        return self.model.fit(labels, estimate)

    def _merges_to_try(self, outcome: Outcome, to_beat: float) -> list[np.ndarray]:
        """List sets of pairs of neighbouring regimes, the most promising first."""
        goal, n_regimes = self.goal, steps.count(outcome.labels)
        if not goal.auto or n_regimes <= goal.fewest:
            return []
        pairs, n_links = borders.neighbouring_regimes(self.model.sample, outcome.labels)
        n_parameters = self.model.regime_parameters + 1
        sizes = np.bincount(outcome.labels)
        roots, all_links = np.sqrt(sizes), n_links.sum()
        shrinking = roots[pairs].sum(axis=1) - np.sqrt(sizes[pairs].sum(axis=1))
        price = partial(self.search.border_cost, self.model)
        saved = price(all_links, roots.sum()) + goal.parameter_cost * n_parameters
        saved -= price(all_links - n_links, roots.sum() - shrinking)
        lost = self.model.merging_costs(outcome.estimate, pairs)
        order = np.argsort(lost / saved)
        pairs, lost, saved = pairs[order], lost[order], saved[order]
        if outcome.cost - (saved - lost).clip(0).sum() > to_beat:
            return []
        sure = _disjoint(pairs[lost < saved])[: n_regimes - goal.fewest]
        singles = pairs[lost < _DOUBT * saved][:_DOUBTFUL_MERGES, None]
        return [sure] * (len(sure) > 1) + list(singles)

    def _merge(self, outcome: Outcome, to_beat: float) -> Outcome:
        while True:
            for pairs in self._merges_to_try(outcome, to_beat):
                step = self.model.fit(_merged(outcome.labels, pairs), outcome.estimate)
                merged = self._score(step, outcome.cost)
                if better(outcome, merged) is merged:
                    outcome = merged
                    break
            else:
                return outcome
