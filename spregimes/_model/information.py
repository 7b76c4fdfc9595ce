"""The information matrix of a penalised regression, and its rows on large maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._kernels.relabelling import mark_borders
from .._sample import Sample
from .design import Design, columns_of
from .terms.base import Term
from .whitening import Whitening

# A sample has so many rows for each column, and at least this many. Its information is
# then close enough for conjugate gradients to need few steps.
_ROWS_PER_COLUMN, _FEWEST_ROWS = 6, 3000
# With several maps, a sample has about so many rows of even the smallest regime.
_ROWS_PER_COEFFICIENT = 15
# These shares of it are drawn evenly, by leverage, and along the borders.
_SHARES = (1 / 2, 1 / 4, 1 / 6)
# So many random vectors stand for the posterior variance of the smooth terms.
_N_DRAWS = 4
# Columns filtered this closely move an estimate by under a hundredth of its error.
_ROUGH_FILTER = 5e-3


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Give the lower factor, with the least ridge that rounding calls for."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    ridge = 1e-14
    while failed and ridge < 1:
        raised = matrix + np.diag(ridge * matrix.diagonal() + 1e-300)
        (factor, failed), ridge = lapack.dpotrf(raised.T, lower=True), ridge * 100
    return factor


def _inverse(factor: np.ndarray) -> np.ndarray:
    lower = lapack.dpotri(factor, lower=True)[0]
    both = lower + lower.T
    np.fill_diagonal(both, lower.diagonal())
    return both


@cache
def _signs(size: int) -> np.ndarray:
    # A fixed seed, so that nothing in the objective depends on a search's.
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, _N_DRAWS))


@dataclass(frozen=True, eq=False)
class Information:
    """``H = Z' T' T Z + the penalties' curvature``, as its Cholesky ``factor``.

    It covers the coefficients of ``design`` that are kept.
    """

    design: Design
    factor: np.ndarray

    @property
    def _penalised(self) -> np.ndarray:
        size = self.design.n_penalised
        return self.factor[:size, :size]

    @property
    def log_determinant(self) -> float:
        """``log |H|`` over the smooth terms, which are integrated out."""
        return 2 * float(np.log(self._penalised.diagonal()).sum())

    @cached_property
    def covariance(self) -> np.ndarray:
        """``H^-1``, with zeros for the coefficients that are not kept."""
        kept, size, inverse = self.design.kept, self.design.size, _inverse(self.factor)
        if len(kept) == size:
            return inverse
        covariance = np.zeros((size, size))
        covariance[kept[:, None], kept] = inverse
        return covariance

    @cached_property
    def smooth_covariances(self) -> list[np.ndarray]:
        """Each smooth term's posterior covariance, given the linear coefficients."""
        if not self.design.smooths:
            return []
        inverse, spans = _inverse(self._penalised), self.design.spans
        return [
            inverse[span, span].copy() for span in spans[: len(self.design.smooths)]
        ]

    def draws(self) -> np.ndarray:
        """Give columns whose outer products sum to about their joint covariance."""
        size = self.design.n_penalised
        if not size:
            return np.empty((0, 0))
        signs = _signs(size) / np.sqrt(_N_DRAWS)
        return lapack.dtrtrs(self._penalised, signs, lower=True, trans=1)[0]


class Sketch(NamedTuple):
    """The whitened rows of terms: all of them, or else a weighted sample.

    A sample's ``matrix`` acts on the rows that are ``needed``.
    """

    whitening: Whitening
    n_rows: int
    matrix: sparse.csr_array | None = None
    needed: np.ndarray | None = None

    @classmethod
    def of(
        cls, design: Design, whitening: Whitening, sample: Sample, most_cells: float
    ) -> "Sketch":
        """Sample rows if all would hold over ``most_cells`` numbers.

        A row's chance grows with its leverage, and on a border, so that small regimes
        and rare categories are seen (Drineas, Mahoney and Muthukrishnan 2006).
        """
        n = sample.n_rows
        if n * design.size <= most_cells:
            return cls(whitening, n)
        cells = design.linear.cells
        on_border = mark_borders(sample.links, cells, np.zeros(sample.n, bool))
        leverages = sample.leverages(
            sample.fit(cells), slice(None), sample.by_row(cells)
        )
        parts = np.ones(n), leverages.clip(0, 1), sample.by_row(on_border)
        wanted = max(
            _ROWS_PER_COLUMN * design.size, _FEWEST_ROWS, most_cells / design.size / 2
        )
        chances = np.zeros(n)
        for part, share in zip(parts, _SHARES, strict=True):
            chances += share * wanted / max(part.sum(), 1) * part
        if design.linear.splits.max() > 0:
            chances = np.maximum(chances, _ROWS_PER_COEFFICIENT * _own_shares(design))
        # The same numbers serve every partition, so that their costs compare.
        rows = np.flatnonzero(_uniforms(n) < chances)
        matrix = whitening.local_rows(rows)
        matrix.data /= np.repeat(
            np.sqrt(chances[rows].clip(max=1)), np.diff(matrix.indptr)
        )
        needed, where = np.unique(matrix.indices, return_inverse=True)
        parts = matrix.data.astype(np.float32), where, matrix.indptr
        return cls(
            whitening, n, sparse.csr_array(parts, (len(rows), len(needed))), needed
        )

    def rows(self, terms: Sequence[Term]) -> np.ndarray:
        """Give the whitened rows of some terms."""
        if self.matrix is None or self.needed is None:
            rough = self.whitening.filter._replace(tolerance=_ROUGH_FILTER)
            columns = columns_of(terms, slice(None), self.n_rows)
            return self.whitening._replace(filter=rough).apply(columns)
        # Single precision halves the time, and its error is far below the sample's.
        columns = columns_of(terms, self.needed, len(self.needed), np.float32)
        return (self.matrix @ columns).astype(float)


def _own_shares(design: Design) -> np.ndarray:
    """Give each row's largest share of the sum of squares of a linear column.

    With several maps, leverage in a small cell of their overlay says little.
    """
    shares = np.zeros(len(design.linear.terms[0].x))
    for term in design.linear.terms:
        positions, squares = term.positions(slice(None)), term.x**2
        totals = np.bincount(positions.ravel(), squares.ravel()).clip(1e-300)
        shares = np.maximum(shares, (squares / totals[positions]).max(axis=1))
    return shares


def _uniforms(n: int) -> np.ndarray:
    return np.random.default_rng(0).random(n)
