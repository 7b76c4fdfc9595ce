"""The information matrix of a penalised regression, and its rows on large maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._sample import Sample
from .design import DesignMatrix, columns_of
from .errors.whitening import Whitening
from .factors import inverse, solve_lower
from .terms.base import Term

# With more rows than this, the information comes from a sample of about so many.
ALL_ROWS, _SAMPLED_ROWS = 30_000, 9000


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


class Sketch(NamedTuple):
    """The whitened rows of terms: all of them, or else a weighted sample.

    A sample's ``matrix`` acts on the rows that are ``needed``.
    """

    whitening: Whitening
    matrix: sparse.csr_array | None = None
    needed: np.ndarray | None = None

    @classmethod
    def of(cls, cells: np.ndarray, whitening: Whitening, sample: Sample) -> "Sketch":
        """Sample the rows of a large map, given the cells of its regimes.

        A third are drawn evenly, and a third by their leverage in their cell (Drineas,
        Mahoney and Muthukrishnan 2006). The rest go by what the whitening leaves of a
        level for each cell, which is most along borders.
        """
        n, rng = sample.n_rows, np.random.default_rng(0)
        if n <= ALL_ROWS:
            return cls(whitening)
        # The same numbers serve every partition, so that their costs compare.
        uniforms, labels = rng.random(n), sample.by_row(cells)
        leverages = sample.leverages(sample.fit(cells), slice(None), labels).clip(0, 1)
        levels = whitening.apply(rng.normal(size=cells.max() + 1)[labels]) ** 2
        parts = np.ones(n), leverages, levels
        chances = sum(_SAMPLED_ROWS / 3 * p / (p.sum() or 1) for p in parts)
        rows = np.flatnonzero(uniforms < chances)
        matrix = whitening.rows(rows)
        matrix.data /= np.sqrt(chances[rows].clip(max=1)).repeat(np.diff(matrix.indptr))
        needed, where = np.unique(matrix.indices, return_inverse=True)
        parts = matrix.data, where, matrix.indptr
        return cls(whitening, sparse.csr_array(parts, (len(rows), len(needed))), needed)

    def rows(self, terms: Sequence[Term]) -> np.ndarray:
        """Give the whitened rows of some terms."""
        if self.matrix is None or self.needed is None:
            n = len(self.whitening.scales)
            return self.whitening.apply(columns_of(terms, slice(None), n))
        return self.matrix @ columns_of(terms, self.needed, len(self.needed))
