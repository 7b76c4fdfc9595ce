"""The marginal likelihood of any partition, with the errors and the priors held.

The smooth terms and the common coefficients are integrated out once. A partition then
needs only the cross-products of its regimes' columns, and no refit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._model.departures import Steps, integrate_steps
from .._model.design import counterparts, feasible_share, penalty_of, spans_of
from .._model.errors import student
from .._model.factors import cholesky, solve_lower
from .._model.fitted import Fitted
from .._model.information import RegimeProducts, products, whitened_rows
from .._model.regression import Regression
from .._model.terms.regimes import Regimes, Shared

# The first step for new regimes is that of least squares, since under Student's t a
# regime that is far off looks like outliers. It clips innovations at this multiple of
# their 95% quantile.
_GROSS = 15.0
# A regime whose readings weigh less than so many cases is all but empty.
_FEW_CASES = 3.0
# Under this share of a whitened column's length, an entry is slight.
_SLIGHT = 0.02


def maps_of(labels: np.ndarray) -> np.ndarray:
    """Give a row for each map of some labels."""
    return np.array(labels.reshape(len(labels), -1).T, order="C")


def pooled(values: np.ndarray, names: np.ndarray, n_axes: int = 1) -> np.ndarray:
    """Sum over the regimes that get one name, along the first so many axes.

    Those axes run over the departures, regime by regime.
    """
    summing = 1.0 * (names == np.arange(names.max() + 1)[:, None])
    values = (summing @ values.reshape(len(names), -1)).reshape(-1, *values.shape[1:])
    return pooled(values.T, names) if n_axes > 1 else values


class Partition(NamedTuple):
    """Regimes with their ``departures``, and the coefficients of the ``other`` terms.

    Near those, the negative log-likelihood of departures ``b`` is ``constant - scores'b
    + b' information b / 2``, and ``steps`` integrates that. The ``expected``
    information is the same whatever the residuals. ``cross`` tells how the other
    coefficients follow the departures.
    """

    labels: np.ndarray
    departures: np.ndarray
    others: np.ndarray
    constant: float
    scores: np.ndarray
    information: np.ndarray
    steps: Steps
    expected: np.ndarray
    cross: np.ndarray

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
        self.columns, self.x = own.columns, own.x
        self._terms = design.terms.copy()
        self._terms[place] = Shared(own.columns, own.x)
        self._spans, standardising = spans_of(self._terms), fit.errors.standardising
        # The expected information is the same whatever the residuals.
        self._roots = np.sqrt(law.shares * law.efficiency)
        self._whitening = standardising.scaled(standardising.scales * self._roots)
        self._rows = whitened_rows(self._whitening, self._terms)
        parts = [coefficients for _, coefficients in design.split(fit.coefficients)]
        table = parts[place].reshape(-1, len(self.columns))
        parts[place] = table.mean(axis=0)
        squares = products(self._rows, design.n_penalised)
        others = np.concatenate(parts)
        self._products = RegimeProducts(self._whitening, self.x, self._rows)
        # Coefficients that the data do not identify need a little curvature.
        ridge = penalty_of(self._terms, others).curvature + 1e-10 * squares.diagonal()
        self._factor = cholesky(squares + np.diag(ridge + 1e-6))
        self._fitted = table - parts[place], others
        self._values = fit.errors.standardised(self.rest(others)) * self._roots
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

    def merged(
        self, partition: Partition, names: np.ndarray, steps: Steps
    ) -> Partition:
        """Score the regimes that some join in, from their departures on paper."""
        departures = (steps.means * steps.deviations).reshape(names.max() + 1, -1)
        change = (partition.departures - departures[names]).ravel() @ partition.cross
        change = solve_lower(self._factor, change, trans=1)
        change *= feasible_share(self._terms, partition.others, change)
        labels = names.astype(np.int32)[partition.labels]
        known = pooled(partition.expected, names, 2), pooled(partition.cross, names)
        return self.settled(labels, departures, partition.others + change, steps, known)

    def rest(self, others: np.ndarray) -> np.ndarray:
        """Give the linear predictor without the departures."""
        pairs = zip(self._terms, self._spans, strict=True)
        return np.asarray(sum(term.apply(others[span]) for term, span in pairs))

    @cached_property
    def precision(self) -> sparse.csr_array:
        """About the information on the pieces' own first coefficients."""
        whitening = self._whitening.rows(np.arange(len(self.x)))
        whitening.data *= self.x[whitening.indices, 0]
        columns = sparse.coo_array(self.model.sample.summed(whitening.T))
        squares = columns.data**2
        sums = np.bincount(columns.row, squares)
        columns.data *= squares >= _SLIGHT**2 * sums[columns.row]
        columns.eliminate_zeros()
        return (columns @ columns.T).sorted_indices()

    def piece_scores(self, partition: Partition) -> np.ndarray:
        """Give the scores of those coefficients, at a partition's fit."""
        predictor = self.rest(partition.others) + self.departures(partition)
        pulls = self._loss(self.errors.standardised(predictor) * self._roots, False)[1]
        return self.model.sample.summed(
            self._whitening.transposed(pulls) * self.x[:, 0]
        )

    def departures(self, partition: Partition) -> np.ndarray:
        """Give what a partition's departures add to each row's linear predictor."""
        by_row = self.model.sample.by_row(partition.labels)
        regimes = Regimes(self.columns, self.x, by_row, partition.count)
        return regimes.apply(partition.departures.ravel())

    def _expected(self, regimes: Regimes) -> tuple[np.ndarray, np.ndarray]:
        """Give a partition's ``expected`` and ``cross``, by a pass over the rows."""
        squares, cross = self._products.of(regimes.labels, regimes.n_regimes)
        cross = solve_lower(self._factor, cross.T).T
        return squares - cross @ cross.T, cross

    def settled(
        self,
        labels: np.ndarray,
        departures: np.ndarray,
        others: np.ndarray,
        near: Steps | None = None,
        known: tuple[np.ndarray, np.ndarray] | None = None,
        is_new: bool = False,
    ) -> Partition:
        """Score regimes, by steps of Fisher scoring from nearby coefficients."""
        count, by_row = len(departures), self.model.sample.by_row(labels)
        regimes = Regimes(self.columns, self.x, by_row, count)
        expected, cross = known or self._expected(regimes)
        columns = np.tile(np.arange(len(self.columns)), count)
        before, variances = departures.ravel(), near and near.next_variances
        for is_first in (True, False, False) if is_new else (False,):
            values = self._values - self._whitening.apply(regimes.apply(before))
            values -= _times(self._rows, others - self._fitted[1])
            loss, pulls, bend = self._loss(values, is_first)
            information, penalty = bend * expected, penalty_of(self._terms, others)
            gradient = _times(self._rows.T, pulls) - penalty.gradient
            common = solve_lower(self._factor, gradient)
            slopes = (
                regimes.transposed(self._whitening.transposed(pulls)) - cross @ common
            )
            scores = slopes + information @ before
            steps = integrate_steps(information, scores, columns, variances, 3)
            constant = loss + penalty.value
            constant += (before @ (slopes + scores) - common @ common / bend) / 2
            after, variances = steps.means * steps.deviations, steps.next_variances
            change = common / bend - (after - before) @ cross
            change = solve_lower(self._factor, change, trans=1)
            share = feasible_share(self._terms, others, change)
            others, before = others + share * change, before + share * (after - before)
        table = before.reshape(count, -1)
        return Partition(
            labels, table, others, constant, scores, information, steps, expected, cross
        )

    def _loss(
        self, values: np.ndarray, is_first: bool
    ) -> tuple[float, np.ndarray, float]:
        """Give whitened residuals' negative log-likelihood, their scores, and a factor.

        The factor is the observed information over the expected. It is large for
        regimes that fit much better than those to which the errors were fitted.
        """
        law = self.errors.innovations
        squares = (values / self._roots.clip(1e-150)) ** 2
        bends = student.curvatures(squares, law.df)
        bend = max(bends @ law.shares / law.shares.sum() / law.efficiency, 1.0)
        if is_first:
            usual = np.quantile(squares[:: 1 + len(squares) // 10_000], 0.95) ** 0.5
            limits = _GROSS * max(usual, 1) * self._roots
            pulls = values.clip(-limits, limits) * bend
        else:
            pulls = (
                values * student.robustness_weights(squares, law.df) / law.efficiency
            )
        return law.shares @ student.student_loss(squares, law.df), pulls, bend


def _times(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply in the rows' own precision, which spares a copy of them."""
    return rows @ vector.astype(rows.dtype)
