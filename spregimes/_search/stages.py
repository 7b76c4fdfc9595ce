"""The search of SpatialRegimes: a pilot, the starts, and their consensus."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._model.base import Model
from .._model.objective import Prices
from .._model.regression import Fitted, Regression
from .._model.selection import selected, with_sharing
from .._model.variance import with_local_variance
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Runner, best_of
from .consensus import agreed, distinct
from .proposals import Proposer
from .refining import Refiner
from .rounds import CompactSearch
from .starts import Origin, Start, unfiltered_sample

# What the pilot fixes is part of the objective, so it has a seed of its own.
_PILOT_SEED = Seed(0)
# The starts count from zero, so the last stage branches off far from them.
_LAST_STAGE = 2**30
# Winding borders would sort the noise, and so hide how large it is.
_PILOT_COMPACTNESS = 1.5
# Rough regimes for choosing shared columns pay this share of a coefficient's price.
_FIRST_SHARING_PRICE = 0.3
_SHARING_ROUNDS = 3


class Pilot(NamedTuple):
    """Rough regimes, and one regime with the terms that it calls for and with none."""

    labels: np.ndarray
    one_regime: Fitted
    plain: Fitted


def refiner_of(search: CompactSearch, model: Any, seed: Seed, stop: Stop) -> Refiner:
    """Give the exact steps, under a search's prices and limits."""
    rng = np.random.default_rng(seed)
    return Refiner(model, search.prices(model), search.goal(model), rng, stop)


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """The search for a ``Regression``, whatever its family and its terms."""

    def prices(self, model: Model) -> Prices:
        return Prices.against_winding(model.sample, self.compactness)

    def _splitting(self, model: Model) -> Self:
        """Ask for two regimes or more: starts that may fall back miss weak splits."""
        held = model.sample.extensive.sum(axis=0)
        has_room = model.sample.n > 1 and (held / 2 >= self.goal(model).least).all()
        if self.auto and self.n_clusters == 1 and has_room:
            return self.with_several_regimes()
        return self

    def _rough_regimes(
        self,
        model: Regression,
        source: Fitted,
        seed: Seed,
        stop: Stop,
        share: float = 1,
    ) -> np.ndarray:
        """Make one proposal on unfiltered data, at a share of the coefficients' price."""
        sample, goal = unfiltered_sample(model, source), self.goal(model)
        goal = goal._replace(parameter_cost=goal.parameter_cost * share)
        labels = Proposer(goal, sample, np.random.default_rng(seed), stop).first(sample)
        return source.labels if labels is None else labels

    def pilot(self, model: Regression, seed: Seed, stop: Stop) -> Pilot:
        """Fix the local variance on rough regimes, and fit one regime under it.

        The pilot is the same for any count, so that the costs of all counts compare.
        """
        prices, whole = self.prices(model), model.pooled.labels
        rough = replace(self, compactness=_PILOT_COMPACTNESS, n_clusters=1, auto=True)
        labels, fit = (
            rough._rough_regimes(model, model.pooled, seed, stop),
            model.pooled,
        )
        if labels.any():
            fit = model.converge(model.fit(labels))
        stop.check()
        fit = with_local_variance(model, selected(model, prices, fit))
        stop.check()
        if labels.any():
            fit = model.converge(model.fit(whole, fit))
        one = plain = selected(model, prices, fit)
        if self.n_clusters == 1 and not self.auto:
            return Pilot(whole, one, one)
        if model.sharable:
            labels, one = self._splitting(model)._sharing(model, one, seed, stop)
        spatial = one.errors.innovations.filter
        if one.n_smooths or spatial.ma or model.sharable:
            errors = one.errors.with_filter(
                spatial._replace(ar=spatial.nearest_ar, ma=0)
            )
            plain = model.converge(
                model.fit(whole, replace(one, errors=errors), smooths=())
            )
        return Pilot(labels, one, plain)

    def _sharing(
        self, model: Regression, one: Fitted, seed: Seed, stop: Stop
    ) -> tuple[np.ndarray, Fitted]:
        """Choose the split columns and the regimes in turn, from rough regimes on all."""
        labels = self._rough_regimes(
            model, model.pooled, seed, stop, _FIRST_SHARING_PRICE
        )
        for _ in range(_SHARING_ROUNDS if labels.any() else 0):
            fit = with_sharing(
                model, self.prices(model), model.fit(labels, model.pooled), 1
            )
            splits = fit.design.linear.splits
            if np.array_equal(splits, one.design.linear.splits):
                break
            one = model.fit(one.labels, one, splits=splits)
            plain = model.fit(one.labels, model.pooled, splits=splits)
            origin = Origin(plain, plain, False)
            found = Start(self, model, origin, np.random.default_rng(seed), stop).run()
            labels = found.labels if found else labels
        return labels, one

    def start_from(
        self, model: Regression, pilot: Pilot, seed: Seed, stop: Stop
    ) -> Outcome | None:
        """Run a start. Half of them begin with the smooth terms, and half with none.

        Smooth terms that were fitted to one regime can hide a weak border, and regimes
        that were fitted without them can hide drift.
        """
        number = seed.spawn_key[-1]
        near = pilot.one_regime if number % 4 < 2 else pilot.plain
        surplus = steps.count(pilot.labels) - self.n_clusters
        is_usable = number == 0 and (surplus == 0 or (surplus > 0 and self.auto))
        origin = Origin(
            near, pilot.plain, number % 2 == 1, pilot.labels if is_usable else None
        )
        return Start(self, model, origin, np.random.default_rng(seed), stop).run()

    def conclude(
        self,
        model: Regression,
        one: Fitted,
        ends: list[Outcome],
        seed: Seed,
        stop: Stop,
    ) -> Found | None:
        """Let the starts help each other, and keep the borders that they agree on."""
        refiner = refiner_of(self, model, seed, stop)
        candidates = distinct(ends)
        if candidates:
            splitting = replace(refiner, goal=self._splitting(model).goal(model))
            candidates = _improved(splitting, candidates)
        if model.sharable:
            one = with_sharing(model, refiner.prices, one)
        one_regime = refiner.outcome(one)
        candidates = distinct([*[one_regime] * (self.n_clusters == 1), *candidates])
        if not candidates:
            return None
        first = best_of(ends) or one_regime
        outcome = agreed(refiner, candidates)._replace(
            n_iter=first.n_iter, converged=first.converged
        )
        return Found(model, outcome, one_regime, tuple(candidates))

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
        if proxies := model.proxies():
            return self._find_through(proxies, model, seed, run)
        (pilot,) = run(RegimeSearch.pilot, (self, model), _PILOT_SEED, 1, "pilot")
        search, ends = self._splitting(model), []
        if search.n_clusters > 1:
            shared = search, model, pilot
            ends = list(
                filter(
                    None,
                    run(RegimeSearch.start_from, shared, seed, self.n_init, "starts"),
                )
            )
        last = (self, model, pilot.one_regime, ends), child_seed(seed, _LAST_STAGE)
        (found,) = run(RegimeSearch.conclude, *last, 1, "consensus")
        return found

    def _find_through(
        self, proxies: list[Regression], model: Regression, seed: Seed, run: Runner
    ) -> Found | None:
        """Search with quick models, and let the slow one choose, move and merge."""
        founds = [self._with_room(each).find(each, seed, run) for each in proxies]
        if not (found := [each for each in founds if each]):
            return None
        last = (self, model, found), child_seed(seed, _LAST_STAGE)
        (judged,) = run(RegimeSearch._judge, *last, 1, "estimators")
        return judged

    def _judge(
        self, model: Regression, found: list[Found], seed: Seed, stop: Stop
    ) -> Found:
        refiner = refiner_of(self, model, seed, stop)
        closest = min(found, key=lambda each: each.outcome.cost)

        def judged(outcome: Outcome) -> Outcome:
            return refiner.finished(model.fit(outcome.labels, closest.outcome.estimate))

        one_regime = judged(closest.one_regime)
        outcomes = [judged(each.outcome) for each in found]
        if not any(each.labels.any() for each in outcomes) and closest.best_split:
            outcomes.append(judged(closest.best_split))
        best = min(outcomes, key=lambda outcome: outcome.cost)
        outcomes.append(refiner.refine(best.labels, best.estimate))
        candidates = distinct([*[one_regime] * (self.n_clusters == 1), *outcomes])
        best = candidates[0]._replace(n_iter=closest.outcome.n_iter)
        return Found(model, best, one_regime, tuple(candidates))

    def _with_room(self, model: Regression) -> Self:
        """Make regimes large enough for a wider model, as far as the map allows."""
        wanted = min(2 * len(model.splits), model.sample.n // (2 * self.n_clusters))
        return replace(self, min_obs=max(self.min_obs, wanted))


def _improved(refiner: Refiner, ends: list[Outcome]) -> list[Outcome]:
    """Choose the terms of the best starts, and cross the best of all with the others."""
    leaders = [
        best_of(end for end in ends if bool(end.estimate.n_smooths) == has_smooths)
        for has_smooths in (True, False)
    ]
    chosen = [refiner.with_terms(leader) for leader in leaders if leader]
    best = leader = min(chosen, key=lambda outcome: outcome.cost)
    for other in [*chosen, *ends]:
        best = refiner.crossed(best, other.labels)
    if best is not leader:
        best = refiner.with_terms(best)
    if refiner.model.sharable:
        best = refiner.outcome(
            with_sharing(refiner.model, refiner.prices, best.estimate)
        )  # type: ignore[arg-type]
    return distinct([best, *chosen, *ends])
