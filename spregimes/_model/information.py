"""The information matrix of a penalised regression, and its whitened rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.autoregression import as_matrix
from .._kernels.products import Whitened, add_products, multiply
from .._sample import frozen
from .design import DesignMatrix, spans_of
from .errors.whitening import Whitening
from .factors import inverse, solve_lower
from .terms.base import Term
from .terms.regimes import Regimes

# More whitened numbers than this are kept in single precision. Their products are
# summed in double, so many rows at a time.
_MANY_CELLS, _ROWS_AT_ONCE = 2e6, 2000
# Terms are whitened together up to so many columns, and so many numbers.
_COLUMNS_AT_ONCE, _CELLS_AT_ONCE = 64, 3.2e7


def _batches(terms: Sequence[Term], width: float) -> Iterator[list[Term]]:
    """Join narrow terms, since a sparse product is slow for few columns."""
    batch: list[Term] = []
    for term in terms:
        if batch and sum(each.size for each in batch) + term.size > width:
            yield batch
            batch = []
        batch.append(term)
    yield batch


def whitened_rows(whitening: Whitening, terms: Sequence[Term]) -> np.ndarray:
    """Give ``T Z``, for the columns ``Z`` of some terms."""
    n, width = len(whitening.scales), spans_of(terms)[-1].stop
    dtype = np.float64 if n * width < _MANY_CELLS else np.float32
    rows, start = np.empty((n, width), dtype), 0
    inner, outer = map(as_matrix, whitening.pair)
    ones, scales = np.ones(n), np.array(whitening.scales)
    for batch in _batches(terms, min(_COLUMNS_AT_ONCE, _CELLS_AT_ONCE / n)):
        spans = spans_of(batch)
        values, spare = np.empty((2, n, spans[-1].stop), dtype)
        for term, span in zip(batch, spans, strict=True):
            term.fill(values[:, span])
        multiply(inner, ones, values, spare, 0)
        multiply(outer, scales, spare, rows, start)
        start += spans[-1].stop
        del values, spare  # before the next are made
    return rows


def products(rows: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Give the cross-products of whitened columns, with themselves or with others."""
    total = np.zeros((rows.shape[1], (rows if others is None else others).shape[1]))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        own = rows[some].astype(float, copy=False)
        total += own.T @ (
            own if others is None else others[some].astype(float, copy=False)
        )
    return total


def regime_products(
    whitening: Whitening, regimes: Regimes, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the regimes' whitened columns' products with themselves, and with others.

    Most rows draw on one regime, so those columns are never written out.
    """
    (inner, outer), x = whitening.pair, frozen(regimes.x, float)
    scales = np.array(whitening.scales)
    shape = regimes.n_regimes, x.shape[1]
    squares, cross = np.zeros(shape * 2), np.zeros((*shape, others.shape[1]))
    add_products(
        Whitened(scales, as_matrix(outer), as_matrix(inner), x, inner @ x),
        frozen(regimes.labels, np.int32),
        frozen(others, others.dtype.type),
        squares,
        cross,
        np.empty(len(x), bool),
        np.empty(regimes.n_regimes + 1, np.int32),
        np.zeros(shape),
    )
    return squares.reshape(regimes.size, -1), cross.reshape(regimes.size, -1)


@dataclass(frozen=True, eq=False)
class Information:
    """``H = Z' T' T Z + the penalties' curvature``, as its Cholesky ``factor``.

    It covers the coefficients of ``design`` that are kept.
    """

    design: DesignMatrix
    factor: np.ndarray

    def log_determinant(self, size: int | None = None) -> float:
        """Give ``log |H|``, over all coefficients or the first so many."""
        return 2 * float(np.log(self.factor.diagonal()[:size]).sum())

    @cached_property
    def covariance(self) -> np.ndarray:
        """``H^-1``, with zeros for the coefficients that are not kept."""
        kept, size = self.design.kept, self.design.size
        if len(kept) == size:
            return inverse(self.factor)
        covariance = np.zeros((size, size))
        covariance[kept[:, None], kept] = inverse(self.factor)
        return covariance

    def draws(self, count: int) -> np.ndarray:
        """Give columns whose outer products sum to about the covariance."""
        design, size = self.design, len(self.factor)
        # A fixed seed, so that nothing in the objective depends on a search's.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, count))
        roots = np.eye(size) if size <= count else signs / np.sqrt(count)
        draws = np.zeros((design.size, roots.shape[1]))
        draws[design.kept] = solve_lower(self.factor, roots, trans=1)
        return draws
