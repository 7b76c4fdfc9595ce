"""From the options of SpatialRegimes and CoefficientRegimes to their model."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import group_checks, ranges
from .._data.options import is_auto, usual_min_obs
from .._data.problem import Problem
from .._fitted.fit import Fit
from .._fitted.regression import regression_fit
from .._model.base import Model
from .._model.estimator import seeded
from .._model.regression import Regression
from .._model.specification import Specification
from .._parallel import Seed
from .base import Columns, RandomisedSolver
from .combinations import specify
from .model_results import ModelResults
from .smooth_options import check_level_alone, with_smooth_terms

_EXTRAS = ("sample_weight", "exposure", "trials", "threshold_name")
_GROUPS = ("regimes", "blocks", "period")
# An estimator is trained on four fifths of a regime.
_MIN_OBS_OF_ESTIMATORS = 30


class ModelSolver(ModelResults, RandomisedSolver):
    """A solver with modelled errors. A subclass adds ``_search`` and ``_fit``."""

    dependence: str | None
    robust: bool
    sample_weight: Hashable
    compactness: float
    shared: Columns | None
    family: str
    exposure: Hashable
    trials: Hashable
    place: Hashable
    threshold_name: Hashable
    threshold: float | None
    drift: Any
    curves: Any
    place_effects: str
    slx_lags: int
    _needs_regressors = False
    # The arguments that only SpatialRegimes takes.
    estimator: Any = None
    yend: Columns | None = None
    q: Columns | None = None
    regimes: Hashable = None
    blocks: Hashable = None
    period: Hashable = None

    @property
    def objective_(self) -> float:
        """The objective of the best regimes found, before their last merge and vote."""
        fit, found = self._solved.fit, self._solved.found
        cost = found.outcome.cost
        if not isinstance(found.model, Regression):  # plain least squares
            return cost + len(fit.labels) * math.log(fit.y_unit)
        if not fit.specification.law.is_additive:
            return cost
        # In the report's units, less the constant of the normal law, as CompactKModels.
        n = fit.n_observations
        return cost + n * math.log(fit.y_unit) - n / 2 * (math.log(2 * math.pi / n) + 1)

    def _check_options(self) -> Specification:
        return specify(self)

    def _fewest_regimes(self) -> int:
        return 1 if is_auto(self.n_clusters) else super()._fewest_regimes()

    def _problem(self, **more: Any) -> Problem:
        specification = self._check_options()
        problem = super()._problem(
            shared=None if is_auto(self.shared) else self.shared,
            extras={role: getattr(self, role) for role in _EXTRAS},
            place=self.place,
            slx_lags=self.slx_lags,
            yend=self.yend,
            q=self.q,
            groups={role: getattr(self, role) for role in _GROUPS},
            **more,
        )
        group_checks.check_groups(problem, self._fewest_regimes(), self.min_obs)
        check_level_alone(problem, specification)
        ranges.check_extras(problem)
        if specification.law.is_discrete:
            ranges.check_counts(problem, specification.family)
        elif specification.law.is_additive:
            ranges.warn_of_two_values(problem)
        if self.threshold is not None:
            ranges.check_threshold(problem, self.threshold, self._fewest_regimes())
            group_checks.check_given_threshold(problem, self.threshold)
        if self.min_obs is None:
            return replace(problem, min_obs=self._default_min_obs(problem))
        return problem

    def _default_min_obs(self, problem: Problem) -> int:
        n_rows, n_varying = len(problem.y), problem.x.shape[1] - problem.n_shared
        if problem.regimes:
            return min(problem.min_obs, int(np.bincount(problem.regimes.codes).min()))
        if is_auto(self.n_clusters) and n_rows < usual_min_obs(n_varying):
            return n_rows  # smaller regimes would fit almost exactly
        wanted = 0 if self.estimator is None else _MIN_OBS_OF_ESTIMATORS
        if problem.periods:  # and enough places for the slopes of a cross-section
            of_places = (n_varying + 2) * n_rows // len(problem.kept)
            wanted = max(usual_min_obs(problem.n_own - 1), of_places)
        room = n_rows // (2 * self._fewest_regimes())
        return max(problem.min_obs, min(wanted, room))

    def _specification(self, problem: Problem) -> Specification:
        return with_smooth_terms(specify(self), self, problem)

    def _model(self, problem: Problem, seed: Seed) -> Model:
        specification = self._specification(problem)
        if specification.is_least_squares(problem) and not problem.regimes:
            return super()._model(problem, seed)
        if self.estimator is not None:
            estimator = seeded(self.estimator, int(seed.generate_state(1)[0]))
            specification = replace(specification, estimator=estimator)
        model = specification.model(problem)
        if specification.has_fixed_effects:
            ranges.check_changes_within_places(problem, model.informative.data[:, 1:-1])
        return model

    def _one_model(self) -> Fit:
        fit, found = self._solved.fit, self._solved.found
        if fit.is_least_squares:
            return super()._one_model()
        # The model's columns are in the order in which they were given.
        parts = (
            self._solved.problem,
            fit.specification,
            fit.model,
            found.one_regime.estimate,
        )
        return self._solved.once(
            "one model", lambda: regression_fit(*parts, fit.standardized)
        )
