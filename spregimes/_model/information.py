"""The information matrix of a penalised regression, and its whitened rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._kernels.autoregression import as_matrix
from .._kernels.products import multiply
from .._sample import frozen
from .design import DesignMatrix, spans_of
from .errors.whitening import Whitening
from .factors import inverse, solve_lower
from .terms.base import Term

# More whitened numbers than this are kept in single precision. Their products are
# summed in double, so many rows at a time.
_MANY_CELLS, _ROWS_AT_ONCE = 3e7, 20_000


def whitened_rows(whitening: Whitening, terms: Sequence[Term]) -> np.ndarray:
    """Give ``T Z``, for the columns ``Z`` of some terms."""
    n, spans = len(whitening.scales), spans_of(terms)
    rows = np.empty(
        (n, spans[-1].stop), "f8" if n * spans[-1].stop < _MANY_CELLS else "f4"
    )
    first, *others = whitening.factors or [sparse.eye_array(n, format="csr")]
    matrices = [as_matrix(factor) for factor in (first, *others)]
    for term, span in zip(terms, spans, strict=True):
        multiplier, values = term.factored()
        data = (
            first.data if multiplier is None else first.data * multiplier[first.indices]
        )
        for matrix in (matrices[0]._replace(data=frozen(data, float)), *matrices[1:]):
            values, before = np.empty((n, term.size)), frozen(values, float)
            multiply(matrix, before, values)
        out, scales = rows[:, span], whitening.scales[:, None]
        np.multiply(values, scales, out=out, casting="same_kind")
    return rows


def products(rows: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Give the cross-products of whitened columns, with themselves or with others."""
    total = np.zeros((rows.shape[1], (rows if others is None else others).shape[1]))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        own = rows[some].astype(float, copy=False)
        total += own.T @ (own if others is None else others[some])
    return total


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
