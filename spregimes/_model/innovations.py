"""The innovations: one for each unit, independent, and normal or Student's t."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._kernels.moments import VARIANCE_FLOOR
from . import student
from .dependence import Filter

# Innovations are permuted within up to so many strata of their variance, of this size.
_STRATA, _STRATUM = 10, 30


def _products(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", one, other)


@dataclass(frozen=True, kw_only=True, eq=False)
class Innovations:
    """``e = F u``, where ``e_i`` has the squared scale ``variance / precision_i``.

    A unit whose ``precision`` is zero counts for nothing. ``weights`` are the inverse
    variances times the robustness weights, and ``cost`` is the negative log-likelihood
    of ``u``, the filter's Jacobian included. A ``variance`` of zero is not yet fitted.
    """

    precision: np.ndarray
    robust: bool
    filter: Filter
    values: np.ndarray
    weights: np.ndarray
    variance: float = 0.0
    floor: float = VARIANCE_FLOOR
    df: float = math.inf
    cost: float = math.inf
    # The terms in the model of the local variance.
    n_variance_terms: int = 0

    @classmethod
    def unfitted(cls, precision: np.ndarray, robust: bool, spatial: Filter) -> Self:
        """Begin with independent normal errors."""
        return cls(
            precision=precision,
            robust=robust,
            filter=spatial,
            values=np.zeros(len(precision)),
            weights=precision,
        )

    @property
    def counted(self) -> np.ndarray | slice:
        """The units that have any weight."""
        return slice(None) if self.precision.all() else self.precision > 0

    @property
    def n_parameters(self) -> int:
        """Count the autoregression, the degrees of freedom and the variance's terms."""
        return (self.filter.weights is not None) + self.robust + self.n_variance_terms

    def best_filter(
        self, errors: np.ndarray, spatial: Filter
    ) -> tuple[float, Filter, np.ndarray]:
        """Fit the autoregression of a filter; give a cost, it and the innovations."""
        if spatial.weights is None:
            return 0.0, spatial, errors
        own, lagged = spatial.split(errors)
        weighted = self.weights[:, None] * lagged
        squares = [
            self.weights @ _products(own, own),
            np.vdot(weighted, own),
            np.vdot(weighted, lagged),
        ]
        ar, curvature, cost = spatial.weights.best_parameter(
            np.array(squares),
            int(np.count_nonzero(self.precision)),
            VARIANCE_FLOOR * self.weights.sum(),
            spatial.ar,
        )
        variance = 1 / (curvature * student.efficiency(self.df))
        cost += spatial.weights.log_determinant(spatial.ma)
        return cost, spatial._replace(ar=ar, variance=variance), own - ar * lagged

    def _scale(self, squares: np.ndarray) -> tuple[float, float, float]:
        if not self.robust:
            variance = max(squares.mean(), VARIANCE_FLOOR)
            cost = len(squares) / 2 * (math.log(2 * math.pi * variance) + 1)
            return cost, variance, math.inf
        # For normal errors the median square is about half the variance.
        start = self.variance or max(2 * float(np.median(squares)), self.floor)
        tried = (
            student.improve_scale(squares, start, df, self.floor)
            for df in student.adjacent(self.df)
        )
        return min(tried, key=lambda found: found[0] + student.df_cost(found[2]))

    def fitted(self, errors: np.ndarray) -> Self:
        """Take a step of the EM algorithm for the filter, the scale and ``df``.

        The first column of ``errors`` is the residuals. The squares of the others sum
        to the residuals' posterior variance, which comes from the smooth terms.
        """
        _, spatial, values = self.best_filter(errors, self.filter)
        squares, counted = self.precision * _products(values, values), self.counted
        cost, variance, df = self._scale(squares[counted])
        cost -= spatial.log_determinant + np.log(self.precision[counted]).sum() / 2
        weights = self.precision / variance
        if self.robust:
            weights *= student.robustness_weights(squares / variance, df)
        return replace(
            self,
            filter=spatial,
            values=values[:, 0].copy(),
            weights=weights,
            variance=variance,
            df=df,
            cost=cost,
        )

    def permuted(self, rng: np.random.Generator) -> np.ndarray:
        """Permute the standardised innovations among units of like variance."""
        counted, permuted = self.counted, np.zeros(len(self.values))
        roots = np.sqrt(self.precision[counted])
        n = len(roots)
        order = np.lexsort((rng.random(n), roots))
        strata = np.arange(n) * min(_STRATA, max(n // _STRATUM, 1)) // n
        donors = np.empty(n, int)
        donors[order] = order[np.lexsort((rng.random(n), strata))]
        permuted[counted] = (self.values[counted] * roots)[donors] / roots
        return permuted
