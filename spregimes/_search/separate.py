"""What the search adds where each coefficient has a map of its own.

Correlated regressors can take up each other's borders, and then no one map gains by
changing alone. So all maps are also cut, moved and merged together.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._model.base import Model
from .._model.fitted import Fitted
from .._model.regression import Regression
from .._parallel import Seed, Stop, child_seed, root_seed
from . import steps
from .base import Found, Outcome, Runner, better
from .marginal import Marginal, maps_of
from .moving import COOLING, sweeper
from .regimes import RegimeSearch, editor_of, effort, with_map

# The seeds of the usual loops count from zero.
_ROUGH_MAPS, _ORIGINS = 2**30, 2**30 + 1
# All maps are cut into cells of about so many rows, and at most so many cells.
_ROWS_PER_CELL, _MOST_CELLS = 30, 30
# Moves and merges then take so many turns.
_TURNS = 5
# Where borders meet, small regimes make up for each other's errors until they are hot.
_REHEATING = np.append(np.geomspace(20, 0.3, 60), np.zeros(5))
# They are also tried without the regimes under a share of the rows, between these.
_SMALL = 0.03, 0.1
# The coefficients are held while pieces move, so those maps are reheated so many times.
_REHEATINGS = 2
# A round is idle if it adds less than this share to the gain over whole maps.
_PROGRESS = 0.003
# A regressor's zero may serve as its origin between so many standard deviations from
# its mean. From farther off, a jump in the slope would pass for a jump in the level.
_NEAREST_ZERO, _FARTHEST_ZERO = 0.2, 4.0
# Another origin must gain this many times the price of a parameter.
_OTHER_ORIGIN = 3


@dataclass(frozen=True, kw_only=True)
class SeparateSearch(RegimeSearch):
    """``zeros`` has zero's z-score for each column that may be measured from there."""

    zeros: dict[int, float]

    def _moved(
        self, model: Regression, fit: Fitted, temperatures: np.ndarray, seed: Seed
    ) -> Fitted:
        """Move pieces in all maps at once, and take a step of the fit."""
        terms = list(fit.design.split(fit.coefficients))[len(fit.design.smooths) :]

        def predictors(rows: np.ndarray) -> np.ndarray:
            tables = [
                term.x[rows] @ own.reshape(term.n_regimes, -1).T  # type: ignore[attr-defined]
                + (fit.predictor - term.apply(own))[rows, None]
                for term, own in terms[: len(maps_of(fit.labels))]
            ]
            return np.hstack(tables)

        state = model.sample, fit.labels, self.goal(model).least, fit.errors, predictors
        chain = sweeper(*state, present=fit.predictor, fitted=fit.predictor)
        rng = np.random.default_rng(seed)
        return model.fit(chain.sweep(self.prices(model).link, temperatures, rng), fit)

    def _cut(
        self, model: Regression, fit: Fitted, others: np.ndarray, seed: Seed
    ) -> np.ndarray:
        """Cut each map along another's borders, into regimes that are large enough."""
        limits = self.goal(model).least, np.random.default_rng(seed)
        pairs = zip(maps_of(fit.labels), others, strict=True)
        maps = [steps.cut(model.sample, *pair, *limits) for pair in pairs]
        return np.column_stack(maps).reshape(fit.labels.shape)

    def _recombined(
        self, model: Regression, fit: Fitted, others: np.ndarray, seed: Seed, stop: Stop
    ) -> Fitted:
        """Cut the maps along others; then move and merge in all of them by turns."""
        fit = model.fit(self._cut(model, fit, others, seed), fit)
        for turn in range(_TURNS):
            fit = self._moved(model, fit, COOLING, child_seed(seed, turn))
            for number in range(len(others)):
                editor = editor_of(self, Marginal(model, fit, number), seed, stop)
                kept = editor.merge(editor.marginal.own)
                fit = model.solved(with_map(fit, number, kept.labels), fit)
        return self._moved(model, fit, COOLING, seed)

    def _reheated(self, model: Regression, fit: Fitted, seed: Seed) -> Fitted:
        return self._moved(model, fit, _REHEATING, seed)

    def _with_new_regimes(
        self, model: Regression, fit: Fitted, seed: Seed, stop: Stop
    ) -> Fitted:
        """Reheat the maps, and cut them all along the same random cells."""
        sample, rng = model.sample, np.random.default_rng(seed)
        count = np.clip(sample.n_rows // _ROWS_PER_CELL, 1, min(_MOST_CELLS, sample.n))
        cells = np.tile(steps.grow(sample, count, rng), (len(maps_of(fit.labels)), 1))
        fit = self._reheated(model, fit, root_seed(rng))
        return self._recombined(model, fit, cells, root_seed(rng), stop)

    def _without_small_regimes(
        self, model: Regression, fit: Fitted, seed: Seed
    ) -> Fitted:
        """Absorb the regimes under a random size, and reheat the maps."""
        rng, own = np.random.default_rng(seed), maps_of(fit.labels)
        least = max(int(rng.uniform(*_SMALL) * model.sample.n_rows), self.min_obs)
        large = replace(self, min_obs=least)._cut(model, fit, own, root_seed(rng))
        fit = model.fit(large, fit)
        for _ in range(_REHEATINGS):
            fit = self._reheated(model, fit, root_seed(rng))
        return fit

    def _crossed(
        self, model: Regression, best: Fitted, other: Fitted, seed: Seed, stop: Stop
    ) -> Fitted:
        """Give the best maps any borders that pay and that only the others have."""
        return self._recombined(model, best, maps_of(other.labels), seed, stop)

    def _varied(
        self, model: Regression, before: Outcome[Fitted], seed: Seed, stop: Stop
    ) -> Outcome[Fitted]:
        """Try other maps in three ways, and keep the best."""
        seeds = [child_seed(seed, number) for number in range(3)]
        fit = self._with_new_regimes(model, before.estimate, seeds[0], stop)
        best = better(before, tried := self.scored(model, fit))
        if before.labels.any():
            other = before if best is tried else tried
            fit = self._crossed(model, best.estimate, other.estimate, seeds[1], stop)
            best = better(best, self.scored(model, fit))
        if best.labels.any():
            fit = self._without_small_regimes(model, best.estimate, seeds[2])
            best = better(best, self.scored(model, fit))
        return best

    def rough_maps(self, model: Regression, seed: Seed, stop: Stop) -> Outcome[Fitted]:
        """Vary all maps together, until ``n_init`` rounds running gain little.

        It is done without drift and dependence, which would take up the maps' misfit.
        """
        curves = tuple(term for term in model.smooths if not term.is_spatial)
        model = replace(model, smooths=curves, errors=model.errors.independent())
        best = whole = self.scored(model, model.fit(model.whole))
        patience = effort(model, self.n_init)
        n_rounds = n_idle = 0
        while n_idle < patience and n_rounds < self.max_iter:
            own_seed = child_seed(seed, n_rounds)
            before, best = best, self._varied(model, best, own_seed, stop)
            is_idle = before.cost - best.cost <= _PROGRESS * (whole.cost - best.cost)
            n_rounds, n_idle = n_rounds + 1, (n_idle + 1) * is_idle
        return best._replace(n_iter=n_rounds, converged=n_idle >= patience)

    def ends(
        self, model: Regression, one: Outcome[Fitted], seed: Seed, run: Runner
    ) -> list[Outcome[Fitted]]:
        """Give what one round makes of the rough maps, beside drift and dependence."""
        shared, own_seed = (self, model), child_seed(seed, _ROUGH_MAPS)
        (rough,) = run(SeparateSearch.rough_maps, shared, own_seed, 1, "rough maps")
        near = model.without_drift(one.estimate)
        fit = model.converge(model.fit(rough.labels, near))
        end = replace(self, max_iter=1).descend(model, fit, seed, run)
        return (
            [end._replace(n_iter=rough.n_iter, converged=rough.converged)]
            if end
            else []
        )

    def with_best_origins(
        self, model: Regression, best: Outcome[Fitted], seed: Seed, stop: Stop
    ) -> tuple[Regression, Outcome[Fitted]]:
        """Try each regressor's zero in place of its mean as its origin, or the reverse.

        From the wrong one, the intercept's map needs the slope's borders too.
        """
        for column, zero in self.zeros.items():
            maps, number = maps_of(best.labels), model.splits[column]
            if not (maps[number].any() and _NEAREST_ZERO < abs(zero) < _FARTHEST_ZERO):
                continue
            origins = np.array(model.origins)
            origins[column], maps[0] = 0 if origins[column] else zero, maps[number]
            other = replace(model, origins=origins)
            limit = best.cost - _OTHER_ORIGIN * self.prices(model).parameter
            tried = self._recombined(other, best.estimate, maps, seed, stop)
            if (outcome := self.scored(other, tried, limit)).cost < limit:
                model, best = other, outcome
        return model, best

    def find(self, model: Model, seed: Seed, run: Runner) -> Found[Fitted] | None:
        """Conclude once more if the maps that were found call for other origins."""
        assert isinstance(model, Regression)
        found, seed = super().find(model, seed, run), child_seed(seed, _ORIGINS)
        if found is None or not found.outcome.labels.any():
            return found
        shared = self, model, self.scored(model, found.outcome.estimate)
        ((moved, best),) = run(
            SeparateSearch.with_best_origins, shared, seed, 1, "origins"
        )
        if moved is model:
            return found
        (best,) = run(RegimeSearch.conclude, (self, moved, best), seed, 1, "vote")
        outcome = found.outcome._replace(estimate=best.estimate, cost=best.cost)
        return found._replace(model=moved, outcome=outcome)
