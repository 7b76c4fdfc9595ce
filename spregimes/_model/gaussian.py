"""A continuous response, one row a unit: the spatial error and spatial lag models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._kernels.relabelling import Losses
from .dependence import row_standardised
from .equations import Rows
from .errors import Errors
from .linear import Linear, Regression
from .modelled import is_settling


@dataclass(frozen=True, kw_only=True)
class ErrorModel(Linear):
    """``y = x b + u`` with ``u = a W u + e``; without dependence, ``a`` is zero."""

    def fit(self, labels: np.ndarray, near: Any = None) -> Regression:
        noise = self.errors.unfitted() if near is None else near.noise
        rows = Rows(self.sample.data, labels, noise.weights, noise.filter)
        equations = self._solve(labels, near, rows)
        coefficients = equations.coefficients()
        predictor = self._predict(coefficients, labels)
        residuals = self.sample.data[:, -1] - predictor
        fitted = self.errors.fit(residuals, noise, is_settling(labels, near))
        return Regression.of(labels, equations, coefficients, predictor, fitted, noise)

    def reported(self) -> Any:
        """Where spreg has this very model, report what spreg would."""
        errors = self.errors
        is_plain = not errors.robust and (errors.precision == 1).all()
        if type(self) is ErrorModel and errors.autoregression and is_plain:
            return SpregErrorModel(
                sample=self.sample, errors=errors, varying=self.varying
            )
        return super().reported()

    def working_rows(self, estimate: Regression) -> tuple[np.ndarray, np.ndarray]:
        noise = estimate.noise
        roots = np.sqrt(noise.weights)
        residuals = self.sample.data[:, -1] - estimate.predictor
        columns = noise.filter.apply(self.design) * roots[:, None]
        return columns, noise.filter.apply(residuals) * roots

    def losses(self, estimate: Regression, units: np.ndarray) -> Losses:
        rows = self.sample.data[units]
        residuals = rows[:, -1:] - rows[:, :-1] @ estimate.coefficients.T
        return self.errors.losses(estimate.noise, residuals)


@dataclass(frozen=True, kw_only=True)
class SpregErrorModel(ErrorModel):
    """As in spreg, a row's neighbours are filtered with its own regime's coefficients.

    It differs from the error model only along borders, and serves only to report.
    """

    @cached_property
    def _lagged(self) -> np.ndarray:
        return row_standardised(self.sample) @ self.sample.data

    def fit(self, labels: np.ndarray, near: Any = None) -> Regression:
        noise = self.errors.unfitted() if near is None else near.noise
        filtered = self.sample.data - noise.filter.dependence * self._lagged
        equations = self._solve(labels, near, Rows(filtered, labels, noise.weights))
        coefficients = equations.coefficients()
        predictor = self._predict(coefficients, labels)
        lagged = np.einsum("ij,ij->i", self._lagged[:, :-1], coefficients[labels])
        fitted = self.errors.fit_lag(
            self.sample.data[:, -1] - predictor, self._lagged[:, -1] - lagged, noise
        )
        return Regression.of(labels, equations, coefficients, predictor, fitted, noise)

    def working_rows(self, estimate: Regression) -> tuple[np.ndarray, np.ndarray]:
        noise = estimate.noise
        return super().working_rows(estimate)[0], noise.innovations * np.sqrt(
            noise.weights
        )


@dataclass(frozen=True, kw_only=True)
class LagModel(ErrorModel):
    """``y = a W y + x b + e``."""

    @cached_property
    def lagged(self) -> np.ndarray:
        """The mean response of each unit's neighbours."""
        return row_standardised(self.sample) @ self.sample.data[:, -1]

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.column_stack([self.sample.data, self.lagged])

    def fit(self, labels: np.ndarray, near: Any = None) -> Regression:
        noise = self.errors.unfitted() if near is None else near.noise
        equations = self._solve(
            labels, near, Rows(self._columns, labels, noise.weights)
        )
        # The fits of y and of its lag give the coefficients for any dependence.
        of_y, of_lag = equations.coefficients(0), equations.coefficients(1)
        y_part, lag_part = self._predict(of_y, labels), self._predict(of_lag, labels)
        y = self.sample.data[:, -1]
        fitted = self.errors.fit_lag(y - y_part, self.lagged - lag_part, noise)
        coefficients = of_y - fitted.filter.dependence * of_lag
        predictor = y_part - fitted.filter.dependence * lag_part
        return Regression.of(labels, equations, coefficients, predictor, fitted, noise)

    def working_rows(self, estimate: Regression) -> tuple[np.ndarray, np.ndarray]:
        roots = np.sqrt(estimate.noise.weights)
        y = self.sample.data[:, -1] - estimate.noise.filter.dependence * self.lagged
        return self.design * roots[:, None], (y - estimate.predictor) * roots

    def losses(self, estimate: Regression, units: np.ndarray) -> Losses:
        # The lag is of the response, which no change of regime touches.
        return super().losses(estimate, units)._replace(dependence=0.0)

    def fitted(self, estimate: Regression) -> np.ndarray:
        return estimate.predictor + estimate.noise.filter.dependence * self.lagged

    def _widened(self, errors: Errors, pilot: Any) -> Errors:  # noqa: ARG002
        return errors

    def restated(
        self, estimate: Regression, back: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients move with the dependence, and share its uncertainty."""
        spatial = estimate.noise.filter
        kept = centre * (1 - spatial.dependence)
        betas, variances = super().restated(estimate, back, kept)
        drift = estimate.equations.coefficients(1) @ back.T
        drift[:, 0] += centre
        spread = spatial.variance * estimate.noise.inefficiency
        return betas, variances + drift**2 * spread

    def drawn(self, estimate: Regression, rng: np.random.Generator) -> dict[str, Any]:
        noise = estimate.noise
        direct = estimate.predictor + self.errors.shuffled(noise, rng)
        return self._response(noise.filter.undo(direct))
