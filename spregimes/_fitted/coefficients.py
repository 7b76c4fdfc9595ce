"""The coefficients in the user's units, as linear functions of the z-scored ones."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.problem import Problem
from .._model.errors import student
from .._model.errors.innovations import Innovations
from .._model.factors import cholesky, solve_lower
from .._model.fitted import CLEAR_GAIN, Fitted
from .._model.terms.base import Rows
from .._model.terms.drift import Drift
from .._model.terms.smooth import Functions
from .support import averaging_weights, informative_rows


class Restating(NamedTuple):
    """The way from the model's columns to the report's.

    ``back @ b`` are the report's coefficients, less ``centre``, which was taken off
    ``y``. ``order`` gives the model's column behind each, and ``pivots`` the z-score at
    which a column's drift has no effect. The linear terms measure from ``origins``.
    The smooth terms with the keys in ``hidden`` are not clear, and count as errors.
    """

    back: np.ndarray
    centre: float
    order: np.ndarray
    pivots: np.ndarray
    origins: np.ndarray
    hidden: frozenset[tuple[str, int]] = frozenset()


def _huber_correction(innovations: Innovations, share: float) -> float:
    """Give an M-estimator's variance over that from Student's information.

    It is ``K^2 mean(psi^2) / mean(psi')^2``, where ``K = 1 + share * var(psi') /
    mean(psi')^2`` and ``share`` is ``k / n`` (Huber 1981, section 7.6). On small maps a
    fit can make the tails look heavier, and itself more precise, than they are.
    """
    assert innovations.values is not None
    squares, df = innovations.values[innovations.shares > 0] ** 2, innovations.df
    weights = student.robustness_weights(squares, df)
    slopes = weights * (1 - squares / df) / (1 + squares / df)
    correction = 1 + share * slopes.var() / slopes.mean() ** 2
    variance = correction**2 * np.mean(weights**2 * squares) / slopes.mean() ** 2
    return max(variance * student.efficiency(df) * weights.mean(), 1.0)


def small_sample_factor(estimate: Fitted) -> tuple[float, float]:
    """Give the factor on maximum likelihood's variances, and the degrees of freedom.

    An estimated scale is too small by ``(n - k) / n``, unless it is REML's. Each
    parameter that shapes the weights counts twice, since it both adds to the variance
    and hides as much (Kenward and Roger 1997).
    """
    errors, design, law = estimate.errors, estimate.design, estimate.errors.innovations
    if not (law.tails or errors.family.has_dispersion or errors.has_field):
        return 1.0, np.inf
    n, k = int(np.count_nonzero(law.shares)), len(design.kept) - design.n_penalised
    n_shapes = (errors.weights is not None) + (law.df < np.inf) + errors.has_field
    n_shapes += errors.local_variance.n_terms if errors.local_variance else 0
    is_restricted = errors.has_field or bool(design.smooths)
    factor = n / max(n - k * (not is_restricted) - 2 * n_shapes, (n - k) / 2, 1)
    if law.df < np.inf:
        factor *= _huber_correction(law, k / n)
    if errors.panel is not None and not errors.panel.is_fixed:
        n = len(errors.panel.means)
    return factor, max(n - k, 1)


def _clustered(estimate: Fitted, covariance: np.ndarray) -> np.ndarray:
    """Raise a covariance wherever the sandwich over a panel's places is larger.

    That sandwich holds whatever the dependence within a place (Arellano 1987). It is
    noisy where few places bear on a coefficient, so it lowers no variance.
    """
    errors, design = estimate.errors, estimate.design
    assert errors.panel is not None
    linear, n = design.kept[design.n_penalised :], len(estimate.predictor)
    root = cholesky(covariance[linear[:, None], linear])
    # Each of these combinations has a variance of 1 under the model.
    directions = solve_lower(root, covariance[linear]).T
    owners, residuals = errors.panel.owners, errors.whitened(estimate.predictor)
    summing = sparse.csr_array((residuals, (owners, np.arange(n))))
    scores = summing @ errors.whitening.apply(design.apply(directions))
    scores /= small_sample_factor(estimate)[0] ** 0.5
    ratios, axes = np.linalg.eigh(scores.T @ scores)
    excess = directions @ axes * np.sqrt((ratios - 1).clip(0))
    return covariance + excess @ excess.T


def sampling_covariance(estimate: Fitted) -> np.ndarray:
    """Give the covariance of the z-scored coefficients, as the report takes it."""
    covariance = estimate.information.covariance * small_sample_factor(estimate)[0]
    is_panel = estimate.errors.panel is not None and estimate.errors.family.robust
    return _clustered(estimate, covariance) if is_panel else covariance


def _drift_factors(term: Drift, restating: Restating) -> np.ndarray:
    """Tell how far a unit of a term's surface moves each coefficient."""
    back, pivot = restating.back, term.pivot - restating.origins[term.column]
    return back[:, term.column] - pivot * back[:, 0]


def intercept_gain(estimate: Fitted, restating: Restating) -> float:
    """Give what the intercept's drift adds to the log marginal likelihood.

    The model's first surface is the level at the regressors' means, which also moves
    where only a slope drifts. So the level at zero must gain too: the Savage-Dickey
    ratio (Dickey 1971) of its sum of surfaces.
    """
    design = estimate.design
    (level, _, gain), *slopes = (
        (term, span, gain)
        for term, span, gain in zip(
            design.smooths, design.spans, estimate.gains, strict=False
        )
        if isinstance(term, Drift) and (gain >= CLEAR_GAIN or not term.column)
    )
    if not slopes:
        return float(gain)
    sums = np.eye(level.size, design.size) * restating.back[0, 0]
    for term, span, _ in slopes:
        sums[:, span] = _drift_factors(term, restating)[0] * np.eye(
            level.size, term.size
        )
    prior = np.concatenate([term.variances for term in design.smooths])
    sums /= np.sqrt(sums[:, : len(prior)] ** 2 @ prior)[:, None]
    factor = cholesky(sums @ estimate.information.covariance @ sums.T)
    scores = solve_lower(factor, sums @ estimate.coefficients)
    return float(min(gain, scores @ scores / 2 + np.log(factor.diagonal()).sum()))


class CoefficientLaws:
    """The normal law of each coefficient: in each regime, and with drift at each row.

    With drift it is the Bayesian one, whose intervals cover on average over the map
    (Marra and Wood 2012).
    """

    def __init__(self, estimate: Fitted, restating: Restating) -> None:
        self._estimate, self._restating, design = estimate, restating, estimate.design
        pairs = zip(design.smooths, design.spans, strict=False)
        self._drifts = [
            (term, span)
            for term, span in pairs
            if isinstance(term, Drift) and term.key not in restating.hidden
        ]
        self.basis: Functions | None = (
            self._drifts[0][0].basis if self._drifts else None
        )
        self.n_regimes = len(design.positions)
        self._size = self.n_regimes + (
            len(self.basis.log_spectrum) if self.basis else 0
        )

    @property
    def identified(self) -> np.ndarray:
        """Whether the data determine each coefficient of each regime."""
        return self._estimate.design.linear.identified[:, self._restating.order]

    def _factors(self, term: Drift) -> np.ndarray:
        return _drift_factors(term, self._restating)

    def _functions(self, number: int) -> np.ndarray:
        """Give a coefficient's level in each regime, and then those of its drift."""
        design, (back, centre, *_) = self._estimate.design, self._restating
        functions = np.zeros((self._size, design.size))
        regimes = np.arange(self.n_regimes)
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
        covariance = sampling_covariance(self._estimate)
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
        Part of a slope's has been taken up by the errors of rows that are alike.
        """
        means, errors = self.of(regimes, self.basis and self.basis.at(rows))
        law = self._estimate.errors.innovations
        in_errors = law.variance * self._estimate.errors.covariance.slope_variance
        omitted = (
            self._factors(t) ** 2 * (t.omitted_variance + in_errors * bool(t.column))
            for t, _ in self._drifts
        )
        return means, np.sqrt(errors**2 + sum(omitted))

    def errors_of(self, number: int, regimes: np.ndarray, rows: Rows) -> np.ndarray:
        """Give the standard errors of one coefficient at some rows."""
        functions = np.eye(self.n_regimes)[regimes]
        if self.basis is not None:
            functions = np.hstack([functions, self.basis.at(rows)])
        variances = (functions @ self.covariances[number] * functions).sum(axis=1)
        return np.sqrt(variances.clip(0))

    def of_regimes(
        self, labels: np.ndarray, problem: Problem
    ) -> tuple[np.ndarray, ...]:
        """Give those of the means over each regime's informative rows."""
        regimes = np.arange(self.n_regimes)
        means, errors = self.of(regimes, None)
        columns = [term.column for term, _ in self._drifts]
        for number, column in enumerate(self._restating.order):
            if self.basis is not None and (column in columns or not number):
                weights = averaging_weights(labels, informative_rows(problem, number))
                own = [self.basis.transposed(weights * (labels == r)) for r in regimes]
                laws = self.of(regimes, np.array(own))
                means[:, number], errors[:, number] = (v[:, number] for v in laws)
        return means, errors
