"""Before the starts: the local variance, the fit of one regime, and the origins."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._model.objective import Prices, objective
from .._model.regression import Fitted, Regression
from .._model.selection import (
    reselected,
    selected,
    with_moving_average,
    with_sharing,
    without_drift,
)
from .._model.variance import with_local_variance
from .._parallel import Seed, Stop
from . import steps
from .base import Outcome
from .proposals import Proposer
from .refining import refiner_of
from .rounds import CompactSearch
from .starts import LARGE_MAP, Origin, Start, unfiltered_sample

# What the pilot fixes is part of the objective, so it has a seed of its own.
PILOT_SEED = Seed(0)
# Winding borders and small regimes would sort the noise, and so hide how large it is.
_COMPACTNESS, _MIN_OBS = 1.5, 40
# Rough regimes for choosing shared columns pay this share of a coefficient's price.
_FIRST_SHARING_PRICE = 0.3
_SHARING_ROUNDS = 3
# Under the terms of the rough regimes, one regime may be worse than they by this many
# times their price. Beyond that, further terms would only mimic borders, and slowly.
_HOPELESS = 10
# Its fit goes on while this many times the last gain would get there.
_HOPE = 100

Compact = TypeVar("Compact", bound=CompactSearch)


class Pilot(NamedTuple):
    """The fit of one regime, and the origins of the first starts."""

    one_regime: Fitted
    origins: list[Origin]


def rough_search(search: Compact, model: Regression) -> Compact:
    """Give the search for the regimes on which the local variance is estimated."""
    min_obs = max(search.min_obs, min(_MIN_OBS, model.sample.n_rows // 10))
    return replace(search, compactness=_COMPACTNESS, min_obs=min_obs)


def with_best_terms(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Choose terms as thoroughly as the map's size allows.

    Whatever a fit with few regimes falls short by here counts in favour of borders.
    """
    estimate = selected(model, prices, estimate)
    if model.sample.n > LARGE_MAP:
        return estimate
    return reselected(model, prices, estimate)


@dataclass(frozen=True)
class _Steps:
    model: Regression
    seed: Seed
    stop: Stop

    def rough_regimes(self, search: CompactSearch, share: float = 1) -> np.ndarray:
        """Propose once on unfiltered data, at a share of the coefficients' price."""
        pooled, goal = self.model.pooled, search.goal(self.model)
        sample, rng = (
            unfiltered_sample(self.model, pooled),
            np.random.default_rng(self.seed),
        )
        goal = goal._replace(parameter_cost=goal.parameter_cost * share)
        labels = Proposer(goal, sample, rng, self.stop).first(sample)
        return pooled.labels if labels is None else labels

    def start(self, search: CompactSearch, near: Fitted) -> Outcome | None:
        rng = np.random.default_rng(self.seed)
        return Start(search, self.model, Origin(near, False), rng, self.stop).run()

    def local_variance(self, search: CompactSearch) -> Fitted:
        """Fit rough regimes and their terms, and fix the local variance from them.

        It takes up the misfit of regimes that they miss, and is too small in those that
        they invent. So where it matters they are searched again under it.
        """
        model, search = self.model, replace(search, n_clusters=1, auto=True)
        rough = rough_search(search, model)
        labels, fit = self.rough_regimes(rough), model.pooled
        if labels.any():
            refiner = refiner_of(rough, model, self.seed, self.stop)
            fit = refiner.merge(refiner.finished(model.fit(labels))).estimate
        even = selected(model, search.prices(model), fit)
        self.stop.check()
        fit = with_local_variance(model, even)
        if not fit.errors.innovations.n_variance_terms or model.sample.n > LARGE_MAP:
            return fit
        found = self.start(search, fit)
        if found is None or steps.count(found.labels) == steps.count(fit.labels):
            return fit
        return with_local_variance(model, model.converge(model.fit(found.labels, even)))

    def one_regime(self, search: CompactSearch, near: Fitted, goal: float) -> Fitted:
        """Fit one regime, and choose its terms unless its cost stays above ``goal``."""
        model = self.model
        if near.labels.any():
            near = model.converge(model.fit(model.pooled.labels, near), goal, _HOPE)
        if near.cost > goal:
            return near
        return with_best_terms(model, search.prices(model), near)

    def sharing(self, search: CompactSearch, one: Fitted) -> tuple[np.ndarray, Fitted]:
        """Choose the split columns and the regimes in turn, from regimes on all."""
        model, labels = self.model, self.rough_regimes(search, _FIRST_SHARING_PRICE)
        for _ in range(_SHARING_ROUNDS if labels.any() else 0):
            fit = with_sharing(
                model, search.prices(model), model.fit(labels, model.pooled), 1
            )
            splits = fit.design.linear.splits
            if np.array_equal(splits, one.design.linear.splits):
                break
            one = model.fit(one.labels, one, splits=splits)
            found = self.start(
                search, model.fit(one.labels, model.pooled, splits=splits)
            )
            labels = found.labels if found else labels
        return labels, one


def run_pilot(
    search: CompactSearch, model: Regression, seed: Seed, stop: Stop
) -> Pilot:
    """Fix the local variance, and fit one regime under it.

    The variance is the same for any count, so that the costs of all counts compare.
    """
    work, prices = _Steps(model, seed, stop), search.prices(model)
    fit = work.local_variance(search)
    if search.n_clusters == 1 and not search.auto:
        return Pilot(work.one_regime(search, fit, math.inf), [])
    limit = fit.cost + _HOPELESS * (objective(prices, model.sample, fit) - fit.cost)
    labels, one = fit.labels, work.one_regime(search, fit, limit)
    is_hopeless, search = one.cost > limit, search.splitting(model)
    if model.sharable:
        labels, one = work.sharing(search, one)
    plain = without_drift(model, one)
    widened = plain if is_hopeless else with_moving_average(model, prices, plain)
    origins = [Origin(plain, False), Origin(widened, True)]
    surplus = steps.count(labels) - search.n_clusters
    if surplus == 0 or (surplus > 0 and search.auto):
        origins.insert(0, Origin(plain, False, labels))
    return Pilot(one, origins)
