"""The search for an estimator's regimes, which has no marginal likelihood."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._model.base import Model
from .._model.estimator import CrossFitted, Estimators
from .._model.regression import Regression
from .._parallel import Seed, Stop
from . import steps, touching
from .base import Found, Outcome, Runner, better
from .compact.rounds import CompactSearch
from .moving import COOLING, Sweeper, sweeper
from .regimes import RegimeSearch


def sweeper_of(search: CompactSearch, model: Estimators, fit: CrossFitted) -> Sweeper:
    """Set up the moves of pieces, on each regime's predictions out of fold."""
    state = model.sample, fit.labels, search.goal(model).least, fit.errors
    return sweeper(
        *state, fit.predictions.__getitem__, present=fit.predictor, fitted=fit.predictor
    )


@dataclass(frozen=True, kw_only=True)
class EstimatorSearch(RegimeSearch):
    """Search with a linear model and one on splines; the estimator judges the ends."""

    def _with_room(self, model: Regression) -> Self:
        """Make regimes large enough for a wider model, as far as the map allows."""
        wanted = min(
            2 * len(model.splits), model.sample.n_rows // (2 * self.n_clusters)
        )
        return replace(self, min_obs=max(self.min_obs, wanted))

    def _merged(self, model: Estimators, best: Outcome) -> Outcome:
        """Merge the regimes whose estimators fit each other best, while that pays."""
        while steps.count(labels := best.labels) > self.n_clusters:
            squares = (model.errors.family.y[:, None] - best.estimate.predictions) ** 2
            by_row = model.sample.by_row(labels)
            losses = np.array([np.bincount(by_row, each) for each in squares.T])
            rises = losses - losses.diagonal()
            pairs = touching.neighbouring_regimes(model.sample, labels)[0]
            kept, absorbed = pairs[np.minimum(rises, rises.T)[*pairs.T].argmin()]
            merged = np.where(labels == absorbed, kept, labels)
            merged = (merged - (merged > absorbed)).astype(np.int32)
            tried = self.scored(model, model.fit(merged, best.estimate))
            if better(best, tried) is best:
                break
            best = tried
        return best

    def judge(
        self, model: Estimators, found: list[Found], seed: Seed, stop: Stop
    ) -> Found:
        """Choose among what the linear models found, move its borders, and merge."""
        closest = min(found, key=lambda each: each.outcome.cost)

        def judged(labels: np.ndarray) -> Outcome:
            stop.check()
            return self.scored(model, model.fit(labels, closest.outcome.estimate))

        outcomes = [judged(each.outcome.labels) for each in found]
        if not any(each.labels.any() for each in outcomes) and closest.best_split:
            outcomes.append(judged(closest.best_split.labels))
        best, one = min(outcomes, key=lambda each: each.cost), judged(model.whole)
        chain, rng = sweeper_of(self, model, best.estimate), np.random.default_rng(seed)
        moved = judged(chain.sweep(self.prices(model).link, COOLING, rng))
        candidates = (
            *[one] * (self.n_clusters == 1),
            self._merged(model, moved),
            *outcomes,
        )
        best = min(candidates, key=lambda each: round(each.cost, 6))
        return Found(
            model, best._replace(n_iter=closest.outcome.n_iter), one, candidates
        )

    def find(self, model: Model, seed: Seed, run: Runner) -> Found | None:
        assert isinstance(model, Estimators)
        found = [
            RegimeSearch.find(self._with_room(each), each, seed, run)
            for each in model.proxies()
        ]
        if not any(found):
            return None
        shared = self, model, list(filter(None, found))
        (judged,) = run(EstimatorSearch.judge, shared, seed, 1, "estimators")
        return judged
