"""A fit of the one model: all that is estimated, and what the objective asks of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .base import Estimate
from .departures import under_prior_of_steps
from .design import DesignMatrix
from .errors.model import Errors
from .information import Information
from .objective import smooth_price
from .terms.drift import Drift
from .terms.regimes import Regimes
from .terms.smooth import SmoothPosterior

# The share of the variance in fields is taken over about so many rows.
_SAMPLED_ROWS = 200_000
# A smooth term is reported if it gains this much.
CLEAR_GAIN = 5.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(Estimate):
    """An estimate on z-scored columns, with its errors and each row's ``predictor``.

    Its ``cost`` has the smooth terms and the errors integrated out. A fit that
    ``awaits_regimes`` leaves to them all that changes over the map.
    """

    errors: Errors
    predictor: np.ndarray
    coefficients: np.ndarray
    information: Information
    awaits_regimes: bool = False

    @property
    def design(self) -> DesignMatrix:
        """The terms, with the priors that this fit used."""
        return self.information.design

    @property
    def table(self) -> np.ndarray:
        """The linear coefficients: a row a regime, and a column a regressor."""
        return self.coefficients[self.design.positions]

    @property
    def restricted_cost(self) -> float:
        """The cost that REML minimises: with flat priors on the linear coefficients."""
        determinant = self.information.log_determinant
        return self.cost + (determinant() - determinant(self.design.n_penalised)) / 2

    @property
    def rho(self) -> float:
        """The parameter of the spatial lag, or 0."""
        return float(self.coefficients[-1]) if self.design.lag else 0.0

    def smooth_posteriors(self) -> Iterator[SmoothPosterior]:
        """Give each smooth term with its coefficients and their covariance."""
        return self.information.smooth_posteriors(self.coefficients)

    @cached_property
    def gains(self) -> np.ndarray:
        """What each smooth term adds to the log marginal likelihood."""
        return np.array([term.gain(*own) for term, *own in self.smooth_posteriors()])

    @cached_property
    def spatial_share(self) -> float:
        """The share of the filtered residuals' variance due to fields and drift.

        A panel's means and its contrasts each have a share, which counts as far as the
        regimes differ there. Or noisy periods would hide a clear field that lasts.
        """
        if self.awaits_regimes:
            return 0.0
        errors, counted = self.errors, self.errors.innovations.shares > 0
        residuals = errors.working.response - self.predictor
        for term, own, _ in self.smooth_posteriors():
            residuals += term.as_field(own) if isinstance(term, Drift) else 0
        left = errors.standardised(self.predictor) / errors.standardising.scales
        whole = errors.filtered(residuals)
        if errors.panel is None:
            return _explained(left[counted], whole[counted])
        squares = errors.standardising.apply(self._departures()) ** 2 + 1e-9
        layers = counted & errors.panel.is_mean, counted & ~errors.panel.is_mean
        return float(
            sum(
                _explained(left[own], whole[own]) * squares[own].sum()
                for own in filter(np.any, layers)
            )
            / squares[counted].sum()
        )

    def _departures(self) -> np.ndarray:
        """Give what the regimes add to the linear predictor, beyond their mean."""
        total = np.zeros(len(self.predictor))
        for term, own in self.design.split(self.coefficients):
            if isinstance(term, Regimes):
                table = own.reshape(term.n_regimes, -1)
                mean = np.average(table, 0, np.bincount(term.labels))
                total += term.apply((table - mean).ravel())
        return total

    @cached_property
    def _with_prior_of_steps(self) -> tuple[float, np.ndarray]:
        return under_prior_of_steps(self.information, self.coefficients)

    def marginal_cost(self, price: float) -> float:  # noqa: ARG002
        cost, gains = self._with_prior_of_steps
        is_level = np.array([term.column == 0 for term in self.design.smooths])
        return self.cost + cost + smooth_price(gains, is_level)


def _explained(left: np.ndarray, whole: np.ndarray) -> float:
    """Give the share of a mean square that is not left, with outliers held back."""
    some = slice(None, None, 1 + len(left) // _SAMPLED_ROWS)
    squares = np.square([left[some], whole[some]])
    sizes = squares.clip(max=np.quantile(squares, 0.95, 1, keepdims=True)).mean(axis=1)
    return max(1 - sizes[0] / (sizes[1] + 1e-300), 0.0)
