"""The coefficients in the user's units, as linear functions of the z-scored ones."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._model import student
from .._model.innovations import Innovations
from .._model.regression import Fitted
from .._model.terms.base import Rows
from .._model.terms.drift import Drift
from .._model.terms.smooth import Basis


class Restating(NamedTuple):
    """The way from the model's columns to the report's.

    ``back @ b`` are the report's coefficients, less ``centre``, which was taken off
    ``y``. ``order`` gives the model's column behind each, and ``pivots`` the z-score at
    which a column's drift has no effect. The linear terms measure from ``origins``.
    """

    back: np.ndarray
    centre: float
    order: np.ndarray
    pivots: np.ndarray
    origins: np.ndarray


def _sandwich_factor(innovations: Innovations, share: float) -> float:
    """Give an M-estimator's variance over that from Student's information.

    It is ``K^2 mean(psi^2) / mean(psi')^2``, where ``K = 1 + share * var(psi') /
    mean(psi')^2`` and ``share`` is ``k / n`` (Huber 1981, section 7.6). On small maps a
    fit can make the tails look heavier, and itself more precise, than they are.
    """
    counted, df = innovations.counted, innovations.df
    squares = (innovations.precision * innovations.values**2)[
        counted
    ] / innovations.variance
    weights = student.robustness_weights(squares, df)
    slopes = weights * (1 - squares / df) / (1 + squares / df)
    correction = 1 + share * slopes.var() / slopes.mean() ** 2
    variance = correction**2 * np.mean(weights**2 * squares) / slopes.mean() ** 2
    return max(variance * student.efficiency(df) * weights.mean(), 1.0)


def small_sample_factor(estimate: Fitted) -> tuple[float, float]:
    """Give the factor on maximum likelihood's variances, and the degrees of freedom.

    An estimated scale is too small by ``(n - k) / n``, as in least squares. Each
    parameter that shapes the weights counts twice, since it both adds to the variance
    and hides as much (Kenward and Roger 1997).
    """
    errors, design = estimate.errors, estimate.design
    if not errors.family.has_dispersion and errors.innovations.filter.weights is None:
        return 1.0, np.inf
    n, n_units = (
        int(np.count_nonzero(v))
        for v in (errors.family.size, errors.innovations.precision)
    )
    if errors.place is not None and errors.place.is_fixed:
        n = n_units = n - n_units
    k = len(design.kept) - design.n_penalised
    innovations = errors.innovations
    n_shapes = innovations.n_parameters + bool(innovations.filter.ma)
    factor = n / max(n - k - 2 * n_shapes, (n - k) / 2, 1)
    if errors.are_spatial_errors and errors.innovations.robust:
        factor *= _sandwich_factor(errors.innovations, k / n)
    return factor, max(n_units - k, 1)


class CoefficientLaws:
    """The normal law of each coefficient: in each regime, and with drift at each row.

    With drift it is the Bayesian one, whose intervals cover on average over the map
    (Marra and Wood 2012).
    """

    def __init__(self, estimate: Fitted, restating: Restating) -> None:
        self._estimate, self._restating, design = estimate, restating, estimate.design
        pairs = zip(design.smooths, design.spans, strict=False)
        self._drifts = [(term, span) for term, span in pairs if isinstance(term, Drift)]
        self.basis: Basis | None = self._drifts[0][0].basis if self._drifts else None
        self.n_regimes = len(design.positions)
        self._size = self.n_regimes + (
            len(self.basis.log_spectrum) if self.basis else 0
        )

    @property
    def identified(self) -> np.ndarray:
        """Whether the data determine each coefficient of each regime."""
        return self._estimate.design.linear.identified[:, self._restating.order]

    def _factors(self, term: Drift) -> np.ndarray:
        """Tell how far a unit of a term's surface moves each coefficient."""
        back, _, _, pivots, origins = self._restating
        return back[:, term.column] - (pivots - origins)[term.column] * back[:, 0]

    def _functions(self, number: int) -> np.ndarray:
        """Give a coefficient's level in each regime, and then those of its drift."""
        design, (back, centre, *_) = self._estimate.design, self._restating
        functions, regimes = (
            np.zeros((self._size, design.size)),
            np.arange(self.n_regimes),
        )
        functions[regimes[:, None], design.positions] = back[number]
        if design.lag and number == 0:
            functions[regimes, -1] = -centre
        for term, span in self._drifts:
            factor = self._factors(term)[number]
            functions[self.n_regimes :][: term.size, span] = factor * np.eye(term.size)
        return functions

    @cached_property
    def means(self) -> np.ndarray:
        """A row a regime and then a basis function, and a column a coefficient."""
        numbers = range(len(self._restating.order))
        means = np.array(
            [self._functions(j) @ self._estimate.coefficients for j in numbers]
        ).T
        means[: self.n_regimes, 0] += self._restating.centre
        return means

    @cached_property
    def covariances(self) -> np.ndarray:
        """For each coefficient, the covariance of its column of ``means``."""
        estimate = self._estimate
        covariance = estimate.information.covariance * small_sample_factor(estimate)[0]
        functions = map(self._functions, range(len(self._restating.order)))
        return np.array([each @ covariance @ each.T for each in functions])

    def at_rows(self, regimes: np.ndarray) -> np.ndarray:
        """Give the coefficients of all rows, each in the regime given for it."""
        levels = self.means[regimes]
        if self.basis is None:
            return levels
        return levels + self.basis.apply(self.means[self.n_regimes :])

    def of(
        self, regimes: np.ndarray, functions: np.ndarray | None
    ) -> tuple[np.ndarray, ...]:
        """Give the means and standard errors in some regimes, at some basis values."""
        count, covariances = self.n_regimes, self.covariances
        means, variances = self.means[regimes], covariances[:, regimes, regimes]
        if functions is not None:
            means = means + functions @ self.means[count:]
            rest = (
                functions @ covariances[:, count:, count:]
                + 2 * covariances[:, regimes, count:]
            )
            variances = variances + (rest * functions).sum(axis=2)
        return means, np.sqrt(variances.T.clip(0))

    def of_rows(self, regimes: np.ndarray, rows: Rows) -> tuple[np.ndarray, ...]:
        """Give those of some rows, each in the regime given for it.

        Detail finer than a surface's functions averages out of a regime, but not here.
        """
        means, errors = self.of(regimes, self.basis and self.basis.at(rows))
        omitted = (self._factors(t) ** 2 * t.omitted_variance for t, _ in self._drifts)
        return means, np.sqrt(errors**2 + sum(omitted))

    def of_regimes(self, labels: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give those of the means over each regime's rows."""
        regimes, basis = np.arange(self.n_regimes), self.basis
        if basis is None:
            return self.of(regimes, None)
        members = (labels == regime for regime in regimes)
        return self.of(
            regimes, np.array([basis.transposed(m / m.sum()) for m in members])
        )

    def of_jumps(self, ones: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give those of other regimes less some. Drift is the same on both sides."""
        blocks = self.covariances
        variances = (
            blocks[:, ones, ones]
            + blocks[:, others, others]
            - 2 * blocks[:, ones, others]
        )
        return self.means[others] - self.means[ones], np.sqrt(variances.T.clip(0))
