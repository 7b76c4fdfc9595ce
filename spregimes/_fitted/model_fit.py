"""The fit of a model with errors of its own, as users see it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.errors.autoregression import SpatialWeights
from .._model.fitted import CLEAR_GAIN, Fitted
from .._model.regression import Regression
from .._model.terms.smooth import Smooth
from .coefficients import (
    CoefficientLaws,
    Restating,
    intercept_gain,
    sampling_covariance,
)
from .fit import Fit


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelFit(Fit):
    """A ``model``, its z-scored ``estimate``, and the ``restating`` to ``betas``.

    An estimator has no coefficients to restate.
    """

    model: Regression
    estimate: Fitted
    restating: Restating | None = None

    @property
    def y_unit(self) -> float:
        """One unit of the model's linear predictor, on the scale of the report."""
        return float(
            self.specification.response_scale(self.problem)[1] / self.y_scale.spread
        )

    @property
    def n_observations(self) -> int:
        """The rows that have any weight, less one for each fixed effect."""
        return int(np.count_nonzero(self.estimate.errors.innovations.shares))

    @cached_property
    def freedom(self) -> float:
        """The effective number of coefficients, with those of the smooth terms."""
        if self.trained:  # whose residuals are out of fold
            return 0.0
        posteriors = self.estimate.smooth_posteriors()
        smooth = sum(term.freedom(covariance) for term, _, covariance in posteriors)
        return self.estimate.n_parameters + smooth

    @cached_property
    def site_residuals(self) -> np.ndarray:
        """Under a link, each site's Pearson residual."""
        if self.specification.law.is_additive:
            return super().site_residuals
        sites = self.problem.by_row(np.arange(len(self.problem.kept)))
        scores, weights = (
            np.bincount(sites, each)
            for each in self.estimate.errors.family.derivatives(self.estimate.predictor)
        )
        return scores / np.sqrt(weights.clip(1e-12))

    @cached_property
    def dependence(self) -> tuple[float, float]:
        """The autoregressive parameter, and its standard error.

        Fields share the errors' dependence with the model's own autoregression. There
        it is that of an autoregression alone, fitted to the sites' residuals.
        """
        estimate, errors = self.estimate, self.estimate.errors
        if self.specification.dependence == "lag":
            return estimate.rho, math.sqrt(sampling_covariance(estimate)[-1, -1])
        if not (errors.has_field and self.specification.dependence):
            return errors.ar, math.sqrt(errors.ar_variance)
        if errors.panel is None:
            values, precisions = self.site_residuals, errors.innovations.shares
            if errors.family.is_additive:
                precisions = errors.family.size * errors.innovations.weights
                precisions = precisions / errors.innovations.local**2
            weights = errors.weights or SpatialWeights.of(
                self.problem.weights, precisions > 0
            )
        else:
            values, precisions, weights = self._panel_residuals()
        return weights.autoregression(values, precisions)

    def _panel_residuals(self) -> tuple[np.ndarray, np.ndarray, SpatialWeights]:
        """Give the residuals of each period, or else of the places' means."""
        problem, errors = self.problem, self.estimate.errors
        if problem.periods is None:
            counted = (
                np.bincount(
                    problem.by_row(np.arange(len(problem.kept))), errors.family.size
                )
                > 0
            )
            return (
                self.site_residuals,
                1.0 * counted,
                SpatialWeights.of(problem.weights, counted),
            )
        counted, values = errors.family.size > 0, self.residuals
        if not errors.family.is_additive:
            values = errors.working.link - self.estimate.predictor
        links = problem.row_weights
        return values, 1.0 * counted, SpatialWeights.of(links, counted)

    @cached_property
    def laws(self) -> CoefficientLaws | None:
        return self.restating and CoefficientLaws(self.estimate, self.restating)

    def names_with(self, kind: type[Smooth]) -> list[Hashable]:
        if self.restating is None:
            return []
        columns = {
            term.column
            for term in self.estimate.design.smooths
            if isinstance(term, kind) and term.key not in self.restating.hidden
        }
        if 0 in columns and intercept_gain(self.estimate, self.restating) < CLEAR_GAIN:
            columns.remove(0)
        names = zip(self.coefficients.columns, self.restating.order, strict=True)
        return [name for name, column in names if column in columns]

    @cached_property
    def local_coefficients(self) -> np.ndarray:
        """Each row's coefficients: those of its regime, plus any drift."""
        table = self.coefficients.to_numpy()[self.labels]
        if self.laws is None or self.laws.basis is None:
            return table
        return np.where(np.isnan(table), np.nan, self.laws.at_rows(self.labels))
