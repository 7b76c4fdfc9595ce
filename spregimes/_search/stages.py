"""The search of SpatialRegimes: settle the model on rough regimes, then start."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from .._model.base import Estimate, Model
from .._model.modelled import Modelled
from .._model.sharing import Groups, with_best_sharing
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Starts, best_of
from .proposals import Goal, Proposer
from .refining import WINDING, RefiningRounds
from .rounds import CompactSearch

# The starts count from zero, so the other stages branch off far from them.
_STAGES = 2**30
# Winding borders would sort the noise, and so hide how large it is.
_PILOT_COMPACTNESS = 1.5
# Compact regimes need borders of about this many times the roots of their sizes.
_COMPACT = 3.0
# The factor on the price of those links.
_DIRECT = 0.65
# Rough regimes for choosing shared columns pay this share of a coefficient's price.
_FIRST_SHARING_PRICE = 0.3
_SHARING_ROUNDS = 3
# On small maps the BIC's price of a coefficient is too low to hold off chance regimes.
_LEAST_PRICE = 3.0


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """A start begins with ``given`` regimes, or else with a first proposal.

    That is made on ``filtered`` data, or on rough data, since the dependence of one
    model can take up true regimes and hide them. ``sharable`` columns are shared
    unless they pay for varying.
    """

    sharable: Groups = ()
    given: np.ndarray | None = field(default=None, compare=False)
    filtered: bool = False

    def goal(self, model: Model) -> Goal:
        goal = super().goal(model)
        return goal._replace(parameter_cost=max(goal.parameter_cost, _LEAST_PRICE))

    def border_cost(self, model: Model, n_links: Any, root_sizes: Any) -> Any:
        """Price borders, given the sum of the square roots of the regimes' sizes.

        Winding borders can sort errors by their sign, so links beyond those that
        compact regimes would need cost more.
        """
        plain = self.goal(model).link_cost * n_links
        needed = self.compactness * _COMPACT * (root_sizes - math.sqrt(model.sample.n))
        return WINDING * plain - (WINDING - _DIRECT) * np.minimum(plain, needed)

    def cost(self, model: Model, estimate: Estimate) -> float:
        labels = estimate.labels
        n_links = steps.border_length(model.sample, labels)
        n_parameters = estimate.n_coefficients + steps.count(labels)
        return (
            estimate.cost
            + self.border_cost(model, n_links, np.sqrt(np.bincount(labels)).sum())
            + self.goal(model).parameter_cost * n_parameters
        )

    def outcome(
        self, model: Any, labels: np.ndarray, n_iter: int, converged: bool = True
    ) -> Outcome:
        estimate = model.converge(model.fit(labels)) if labels.any() else model.pooled
        return Outcome(estimate, self.cost(model, estimate), n_iter, converged)

    def for_start(self, number: int) -> Self:
        if number == 0:
            return self
        return replace(self, given=None, filtered=number % 2 == 1)

    def start(self, model: Any, rng: np.random.Generator, stop: Stop) -> Outcome | None:
        if self.n_clusters == 1 and not self.auto:
            return self.one_regime(model)
        return RefiningRounds(self, model, rng, stop).run()

    def find(self, model: Any, seed: Seed, starts: Starts) -> Found | None:
        if stand_ins := model.stand_ins():
            return self._find_through(stand_ins, model, seed, starts)
        # The pilot is the same for any count, so that the costs of all counts compare.
        pilot = self._once(
            Pilot, model, seed, starts, compactness=_PILOT_COMPACTNESS, **_ANY_COUNT
        ) or self.one_regime(model)
        settled = model.settled(pilot.estimate)
        if self.sharable:
            return self._find_with_sharing(settled, seed, starts)
        found = self._run_starts(settled, pilot.labels, seed, starts)
        if found is None or not self._has_outgrown(pilot, found):
            return found
        # What the pilot missed was taken for local variance, so settle that again.
        labels = found.outcome.labels
        settled = model.settled(self.outcome(model, labels, 0).estimate)
        again = replace(self, n_init=1)._run_starts(settled, labels, seed, starts)
        return again and again._replace(rivals=(*again.rivals, *found.rivals))

    def _has_outgrown(self, pilot: Outcome, found: Found) -> bool:
        """Tell whether uneven errors were estimated on fewer regimes than are real."""
        model: Any = found.model
        return (
            self.auto
            and model.has_local_variance
            and steps.count(found.outcome.labels) > steps.count(pilot.labels)
            and found.outcome.cost < self.one_regime(model).cost
        )

    def _once(
        self, kind: type, model: Model, seed: Seed, starts: Starts, **changes: Any
    ) -> Outcome | None:
        """Run one start of a search with these settings."""
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        search = kind(**{**settings, "n_init": 1, **changes})
        return best_of(starts(search, model, child_seed(seed, _STAGES)))

    def _splitting(self, model: Model) -> Self:
        """Ask for two regimes or more: starts that may fall back miss weak splits."""
        held = model.sample.brought.sum(axis=0)
        has_room = model.sample.n > 1 and (held / 2 >= self.goal(model).least).all()
        if self.auto and self.n_clusters == 1 and has_room:
            return self.with_several_regimes()
        return self

    def _run_starts(
        self, model: Modelled, rough: np.ndarray, seed: Seed, starts: Starts
    ) -> Found | None:
        best = self.one_regime(model) if self.n_clusters == 1 else None
        search, rivals = self._splitting(model), []
        surplus = steps.count(rough) - search.n_clusters
        if surplus == 0 or (surplus > 0 and self.auto):
            search = replace(search, given=rough)
        for outcome in filter(None, starts(search, model, seed)):
            rivals.append(outcome.labels)
            best = best_of([best, outcome])
        return best and Found(model, best, tuple(rivals))

    def _find_with_sharing(
        self, model: Any, seed: Seed, starts: Starts
    ) -> Found | None:
        """Choose the columns and the regimes in turn, from rough regimes on all."""
        splitting, price = self._splitting(model), self.goal(model).parameter_cost
        rough = splitting._once(Pilot, model, seed, starts, share=_FIRST_SHARING_PRICE)
        labels = (rough or self.one_regime(model)).labels
        for _ in range(_SHARING_ROUNDS):
            before = model.varying
            model = with_best_sharing(model, labels, self.sharable, price, fewest=1)
            if np.array_equal(model.varying, before):
                break
            rough = splitting._once(RegimeSearch, model, seed, starts)
            labels = rough.labels if rough else labels
        found = self._run_starts(model, labels, seed, starts)
        if found is None:
            return None
        labels = found.outcome.labels
        model = with_best_sharing(model, labels, self.sharable, price)
        outcome = self.outcome(model, labels, *found.outcome[2:4])
        return Found(model, outcome, found.rivals)

    def _find_through(
        self, stand_ins: list[Modelled], model: Modelled, seed: Seed, starts: Starts
    ) -> Found | None:
        """Search with quick models, and let the slow one choose, mend and merge."""
        founds = [self._with_room(s).find(s, seed, starts) for s in stand_ins]
        found = [each for each in founds if each]
        if not found:
            return None
        settled: Any = min(found, key=lambda each: each.outcome.cost).model
        model = replace(model, errors=settled.errors)
        outcomes = [
            self.outcome(model, f.outcome.labels, f.outcome.n_iter) for f in found
        ]
        best = min(outcomes, key=lambda outcome: outcome.cost)
        mended = self._once(Mending, model, seed, starts, given=best.labels)
        pooled = self.one_regime(model) if self.n_clusters == 1 else None
        best = best_of([pooled, best, mended]) or best
        return Found(model, best._replace(n_iter=outcomes[0].n_iter))

    def _with_room(self, model: Modelled) -> Self:
        """Make regimes large enough for a wider model, as far as the map allows."""
        wanted = min(
            2 * model.regime_parameters, model.sample.n // (2 * self.n_clusters)
        )
        return replace(self, min_obs=max(self.min_obs, wanted))


_ANY_COUNT: dict[str, Any] = {"n_clusters": 1, "auto": True}


@dataclass(frozen=True, kw_only=True)
class Pilot(RegimeSearch):
    """One proposal on the rough sample, at a ``share`` of the coefficients' price."""

    share: float = 1.0

    def start(self, model: Any, rng: np.random.Generator, stop: Stop) -> Outcome | None:
        sample, goal = model.rough_sample(), self.goal(model)
        goal = goal._replace(parameter_cost=goal.parameter_cost * self.share)
        labels = Proposer(goal, sample, rng, stop).first(sample)
        return None if labels is None else self.outcome(model, labels, 1)


class Mending(RegimeSearch):
    """Move the borders of the given regimes and merge them, with no new proposals."""

    def start(self, model: Any, rng: np.random.Generator, stop: Stop) -> Outcome | None:
        return RefiningRounds(self, model, rng, stop).refine(model.fit(self.given))
