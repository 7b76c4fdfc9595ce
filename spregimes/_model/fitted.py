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

        In a panel it is that of the places' means or of the contrasts, whichever is
        higher. Noise in the periods would otherwise hide a clear field that lasts.
        """
        if self.awaits_regimes:
            return 0.0
        errors, counted = self.errors, self.errors.innovations.shares > 0
        residuals = errors.working.response - self.predictor
        for term, own, _ in self.smooth_posteriors():
            residuals += term.as_field(own) if isinstance(term, Drift) else 0
        left = errors.standardised(self.predictor) / errors.standardising.scales
        whole, is_mean = errors.filtered(residuals), counted
        if errors.panel is not None:
            is_mean = errors.panel.is_mean
        layers = counted & is_mean, counted & ~is_mean
        return max(_explained(left[own], whole[own]) for own in layers if own.any())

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
