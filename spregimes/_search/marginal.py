"""The marginal likelihood of any partition, with the errors and the priors held.

The smooth terms and the common coefficients are integrated out once. A partition then
needs only the cross-products of its regimes' columns, and no refit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kernels.autoregression import as_matrix
from .._kernels.products import add_products
from .._model.design import counterparts, spans_of
from .._model.errors import student
from .._model.factors import cholesky, solve_lower
from .._model.information import Sketch
from .._model.regression import Fitted, Regression
from .._model.steps import Steps, integrate_steps
from .._model.terms.base import Penalty
from .._model.terms.regimes import Regimes, Shared
from .._sample import frozen

# The first step for new regimes is that of least squares, since under Student's t a
# regime that is far off looks like outliers. It clips innovations at this size.
_GROSS = 30.0


def maps_of(labels: np.ndarray) -> np.ndarray:
    """Give a row for each map of some labels."""
    return np.array(labels.reshape(len(labels), -1).T, order="C")


class Partition(NamedTuple):
    """Regimes with their ``departures``, and the coefficients of the ``other`` terms.

    Near those, the negative log-likelihood of departures ``b`` is ``constant - scores'b
    + b' information b / 2``, and ``steps`` integrates that.
    """

    labels: np.ndarray
    departures: np.ndarray
    others: np.ndarray
    constant: float
    scores: np.ndarray
    information: np.ndarray
    steps: Steps

    @property
    def count(self) -> int:  # type: ignore[override]
        """The number of regimes."""
        return len(self.departures)

    @property
    def cost(self) -> float:
        """The negative log marginal likelihood, less what all partitions share."""
        return self.constant + self.steps.cost


class _Rows(NamedTuple):
    """Rows of the whitening, on the rows ``needed``; and the other terms' columns.

    Those are whitened, and multiplied by the inverse of their information's ``factor``.
    """

    whitening: sparse.csr_array
    needed: np.ndarray | slice
    others: np.ndarray
    factor: np.ndarray


class Marginal:
    """One map of a fit, whose regimes may be any. It never changes."""

    def __init__(self, model: Regression, fit: Fitted, number: int = 0) -> None:
        self.model, self.fit, self.errors = model, fit, fit.errors
        design, law = fit.design, fit.errors.innovations
        self._place = place = len(design.smooths) + number
        own = design.linear.terms[number]
        self.columns, self.x = own.columns, frozen(own.x, float)
        self._terms = design.terms.copy()
        self._terms[place] = Shared(own.columns, own.x)
        self._spans = spans_of(self._terms)
        # The expected information is the same whatever the residuals.
        scales = fit.errors.standardising.scales * np.sqrt(law.shares * law.efficiency)
        self._whitening = fit.errors.standardising.scaled(scales)
        self._labels = maps_of(fit.labels)[number]

    @cached_property
    def own(self) -> Partition:
        """The fit's own regimes."""
        parts = [own for _, own in self.fit.design.split(self.fit.coefficients)]
        table = parts[self._place].reshape(-1, len(self.columns))
        parts[self._place] = table.mean(axis=0)
        return self.settled(
            self._labels, table - table.mean(axis=0), np.concatenate(parts)
        )

    def of(self, labels: np.ndarray) -> Partition:
        """Score any regimes."""
        own = self.own
        departures = own.departures[counterparts(labels, own.labels)]
        return self.settled(labels, departures, own.others, is_new=True)

    def _penalty(self, others: np.ndarray) -> Penalty:
        parts = (
            t.penalty(others[s]) for t, s in zip(self._terms, self._spans, strict=True)
        )
        values, *arrays = zip(*parts, strict=True)
        return Penalty(sum(values), *map(np.concatenate, arrays))

    def _rows_of(self, sketch: Sketch, others: np.ndarray) -> _Rows:
        rows = sketch.rows(self._terms)
        products = rows.T @ rows
        # Coefficients that the data do not identify need a little curvature.
        ridge = self._penalty(others).curvature + 1e-10 * products.diagonal() + 1e-6
        factor = cholesky(products + np.diag(ridge))
        rows = np.ascontiguousarray(solve_lower(factor, rows.T).T)
        if sketch.matrix is None or sketch.needed is None:
            whole = self._whitening.rows(np.arange(len(rows)))
            return _Rows(whole, slice(None), rows, factor)
        return _Rows(sketch.matrix, sketch.needed, rows, factor)

    def _rows(self, labels: np.ndarray, others: np.ndarray) -> _Rows:
        """A large map is sampled anew for each partition."""
        if "_all_rows" in vars(self):
            return self._all_rows
        rows = self._rows_of(self.model.sketch(labels, self._whitening), others)
        if isinstance(rows.needed, slice):
            self._all_rows: _Rows = rows
        return rows

    def _products(
        self, rows: _Rows, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the departures' information, and their products with the other terms."""
        count, width = int(labels.max()) + 1, len(self.columns)
        squares = np.zeros((count, width, count, width))
        cross = np.zeros((count, width, rows.others.shape[1]))
        add_products(
            as_matrix(rows.whitening),
            frozen(self.x[rows.needed], float),
            frozen(self.model.sample.by_row(labels)[rows.needed], np.int32),
            frozen(rows.others, float),
            squares,
            cross,
            np.empty(count, np.int32),
            np.empty((count, width)),
        )
        cross = cross.reshape(count * width, -1)
        return squares.reshape(len(cross), -1) - cross @ cross.T, cross

    def rest(self, others: np.ndarray) -> np.ndarray:
        """Give the linear predictor without the departures."""
        pairs = zip(self._terms, self._spans, strict=True)
        return sum(term.apply(others[span]) for term, span in pairs)

    def regimes(self, labels: np.ndarray) -> Regimes:
        """Give the term of some regimes' departures."""
        by_row = self.model.sample.by_row(labels)
        return Regimes(self.columns, self.x, by_row, int(labels.max()) + 1)

    def settled(
        self,
        labels: np.ndarray,
        departures: np.ndarray,
        others: np.ndarray,
        near: Steps | None = None,
        is_new: bool = False,
    ) -> Partition:
        """Score regimes, by steps of Fisher scoring from nearby coefficients."""
        rows, regimes = self._rows(labels, others), self.regimes(labels)
        (information, cross), law = (
            self._products(rows, labels),
            self.errors.innovations,
        )
        columns = np.tile(np.arange(len(self.columns)), regimes.n_regimes)
        before, variances = departures.ravel(), near and near.next_variances
        for is_first in [True] * is_new + [False] * 2:
            values = self.errors.standardised(self.rest(others) + regimes.apply(before))
            weights = student.robustness_weights(values**2, law.df)
            pulls = (
                values.clip(-_GROSS, _GROSS) * law.efficiency
                if is_first
                else weights * values
            )
            pulls = self.errors.standardising.transposed(law.shares * pulls)
            penalty = self._penalty(others)
            gradient = np.concatenate([term.transposed(pulls) for term in self._terms])
            common = solve_lower(rows.factor, gradient - penalty.gradient)
            slopes = regimes.transposed(pulls) - cross @ common
            scores = slopes + information @ before
            steps = integrate_steps(information, scores, columns, variances, 3)
            constant = (
                law.shares @ student.student_loss(values**2, law.df) + penalty.value
            )
            constant += (before @ (slopes + scores) - common @ common) / 2
            after, variances = steps.means * steps.deviations, steps.next_variances
            change = solve_lower(
                rows.factor, common - (after - before) @ cross, trans=1
            )
            pairs = zip(self._terms, self._spans, strict=True)
            share = min(term.feasible_share(others[s], change[s]) for term, s in pairs)
            others, before = others + share * change, before + share * (after - before)
        table = before.reshape(regimes.n_regimes, -1)
        return Partition(labels, table, others, constant, scores, information, steps)
