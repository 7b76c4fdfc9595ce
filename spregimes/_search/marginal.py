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
from .._model.design import counterparts, feasible_share, penalty_of, spans_of
from .._model.errors import student
from .._model.factors import cholesky, solve_lower
from .._model.information import products, whitened_rows
from .._model.regression import Fitted, Regression
from .._model.steps import Steps, integrate_steps
from .._model.terms.regimes import Regimes, Shared
from .._sample import frozen

# The first step for new regimes is that of least squares, since under Student's t a
# regime that is far off looks like outliers. It clips innovations at this size.
_GROSS = 30.0
# A regime whose readings weigh less than so many cases is all but empty.
_FEW_CASES = 3.0
# Under this share of a whitened column's length, an entry is slight.
_SLIGHT = 0.02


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


class Marginal:
    """One map of a fit, whose regimes may be any. Its ``own`` are the fit's."""

    def __init__(self, model: Regression, fit: Fitted, number: int = 0) -> None:
        self.model, self.fit, self.errors = model, fit, fit.errors
        design, law = fit.design, fit.errors.innovations
        place = len(design.smooths) + number
        own = design.linear.terms[number]
        self.columns, self.x = own.columns, frozen(own.x, float)
        self._terms = design.terms.copy()
        self._terms[place] = Shared(own.columns, own.x)
        self._spans = spans_of(self._terms)
        # The expected information is the same whatever the residuals.
        scales = fit.errors.standardising.scales * np.sqrt(law.shares * law.efficiency)
        whitening = fit.errors.standardising.scaled(scales)
        self._whitening = whitening.rows(np.arange(len(scales)))
        self._rows = whitened_rows(whitening, self._terms)
        parts = [coefficients for _, coefficients in design.split(fit.coefficients)]
        table = parts[place].reshape(-1, len(self.columns))
        parts[place] = table.mean(axis=0)
        squares, others = products(self._rows), np.concatenate(parts)
        # Coefficients that the data do not identify need a little curvature.
        ridge = penalty_of(self._terms, others).curvature + 1e-10 * squares.diagonal()
        self._factor = cholesky(squares + np.diag(ridge + 1e-6))
        self._fitted = table - parts[place], others
        self.own = self.settled(maps_of(fit.labels)[number], *self._fitted)

    def for_moves(self, partition: Partition) -> tuple[np.ndarray, np.ndarray]:
        """Give the departures and the other coefficients under which pieces move.

        The readings of a regime without cases have no weight, so the prior would shrink
        it onto its neighbours and let its border wander. There the fit's are kept.
        """
        own, (departures, others) = self.own, self._fitted
        if not self.errors.family.is_additive and partition.count == own.count:
            rows = self.model.sample.by_row(own.labels)
            is_empty = np.bincount(rows, 1 / self.errors.working.noise) < _FEW_CASES
            names = counterparts(partition.labels, own.labels)
            if is_empty.any() and len(set(names)) == own.count:
                return departures[names], others
        return partition.departures, partition.others

    def of(self, labels: np.ndarray) -> Partition:
        """Score any regimes."""
        own = self.own
        departures = own.departures[counterparts(labels, own.labels)]
        return self.settled(labels, departures, own.others, is_new=True)

    def _products(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the departures' information, and their products with the other terms.

        The products are multiplied by the inverse of those terms' factor.
        """
        count, width = int(labels.max()) + 1, len(self.columns)
        squares = np.zeros((count, width, count, width))
        cross = np.zeros((count, width, len(self._factor)))
        add_products(
            as_matrix(self._whitening),
            frozen(self.x, float),
            frozen(self.model.sample.by_row(labels), np.int32),
            frozen(self._rows, self._rows.dtype.type),
            squares,
            cross,
            np.empty(count, np.int32),
            np.empty((count, width)),
        )
        cross = solve_lower(self._factor, cross.reshape(count * width, -1).T).T
        return squares.reshape(len(cross), -1) - cross @ cross.T, cross

    def rest(self, others: np.ndarray) -> np.ndarray:
        """Give the linear predictor without the departures."""
        pairs = zip(self._terms, self._spans, strict=True)
        return np.asarray(sum(term.apply(others[span]) for term, span in pairs))

    @cached_property
    def precision(self) -> sparse.csr_array:
        """About the information on the pieces' own first coefficients."""
        columns = sparse.diags_array(self.x[:, 0]) @ self._whitening.T
        columns = sparse.csr_array(self.model.sample.summed(columns))
        lengths = np.sqrt(columns.power(2).sum(axis=1)).repeat(np.diff(columns.indptr))
        columns.data[np.abs(columns.data) < _SLIGHT * lengths] = 0
        columns.eliminate_zeros()
        return columns @ columns.T

    def piece_scores(self, partition: Partition) -> np.ndarray:
        """Give the scores of those coefficients, at a partition's fit."""
        departures = self.regimes(partition.labels).apply(partition.departures.ravel())
        pulls = self._loss(self.rest(partition.others) + departures, False)[1]
        return self.model.sample.summed(pulls * self.x[:, 0])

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
        regimes, (expected, cross) = self.regimes(labels), self._products(labels)
        columns = np.tile(np.arange(len(self.columns)), regimes.n_regimes)
        before, variances = departures.ravel(), near and near.next_variances
        for is_first in (True, False, False) if is_new else (False,):
            predictor = self.rest(others) + regimes.apply(before)
            loss, pulls, bend = self._loss(predictor, is_first)
            information = bend * expected
            penalty = penalty_of(self._terms, others)
            gradient = np.concatenate([term.transposed(pulls) for term in self._terms])
            common = solve_lower(self._factor, gradient - penalty.gradient)
            slopes = regimes.transposed(pulls) - cross @ common
            scores = slopes + information @ before
            steps = integrate_steps(information, scores, columns, variances, 3)
            constant = loss + penalty.value
            constant += (before @ (slopes + scores) - common @ common / bend) / 2
            after, variances = steps.means * steps.deviations, steps.next_variances
            change = common / bend - (after - before) @ cross
            change = solve_lower(self._factor, change, trans=1)
            share = feasible_share(self._terms, others, change)
            others, before = others + share * change, before + share * (after - before)
        table = before.reshape(regimes.n_regimes, -1)
        return Partition(labels, table, others, constant, scores, information, steps)

    def _loss(
        self, predictor: np.ndarray, is_first: bool
    ) -> tuple[float, np.ndarray, float]:
        """Give the negative log-likelihood, each row's score, and a factor.

        The factor is the observed information over the expected. It is large for
        regimes that fit much better than those to which the errors were fitted.
        """
        values, law = self.errors.standardised(predictor), self.errors.innovations
        squares = values**2
        pulls = values * student.robustness_weights(squares, law.df)
        bends = student.curvatures(squares, law.df)
        bend = max(np.average(bends, weights=law.shares) / law.efficiency, 1.0)
        if is_first:
            pulls = values.clip(-_GROSS, _GROSS) * law.efficiency * bend
        loss = law.shares @ student.student_loss(squares, law.df)
        return loss, self.errors.standardising.transposed(law.shares * pulls), bend
