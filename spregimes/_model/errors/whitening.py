"""The linear map that makes working residuals independent, and of variance 1."""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Whitening:
    """``T = diag(scales) ... F_2 F_1``, for some sparse ``factors``.

    Products are fastest with the rows taken along the ``tour``, where neighbours meet.
    """

    factors: tuple[sparse.csr_array, ...]
    scales: np.ndarray
    tour: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Multiply columns by ``T``."""
        for factor in self.factors:
            values = factor @ values
        return (values.T * self.scales).T

    @cached_property
    def pair(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The factors as two: the product of all but the last, and that; or ``I``."""
        n, n_missing = len(self.scales), 2 - len(self.factors)
        identities = (sparse.eye_array(n, format="csr") for _ in range(n_missing))
        *inner, outer = *self.factors, *identities
        return reduce(operator.matmul, inner[::-1]), outer

    @cached_property
    def _transposes(self) -> list[sparse.csc_array]:
        return [factor.T for factor in reversed(self.factors)]

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Multiply a column by the transpose of ``T``."""
        values = values * self.scales
        for factor in self._transposes:
            values = factor @ values
        return values

    def rows(self, rows: np.ndarray) -> sparse.csr_array:
        """Give some rows of ``T``."""
        parts = (
            self.scales[rows],
            rows.astype("i4"),
            np.arange(len(rows) + 1, dtype="i4"),
        )
        chosen = sparse.csr_array(parts, (len(rows), len(self.scales)))
        for factor in reversed(self.factors):
            chosen = chosen @ factor
        return chosen

    def scaled(self, scales: np.ndarray) -> Self:
        """Put in other scales."""
        return replace(self, scales=scales)

    def columns(self, columns: np.ndarray) -> sparse.csr_array:
        """Give some columns of ``T``, each as a row."""
        identity = Whitening((), np.ones(len(self.scales)), self.tour)
        chosen = identity.rows(columns).T.tocsr()
        for factor in self.factors:
            chosen = factor @ chosen
        chosen = chosen.T.tocsr()
        chosen.data *= self.scales[chosen.indices]
        return chosen
