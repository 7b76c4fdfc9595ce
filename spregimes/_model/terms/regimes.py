"""Unpenalised columns: split by a partition, or shared by the whole map."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .base import Rows, Term


@dataclass(frozen=True, eq=False)
class Regimes(Term):
    """``x_i b_r(i)``: each regime ``r`` has its own coefficients for some columns.

    ``columns`` are their positions among the regressors, ``x`` their values, and
    ``labels`` gives each row's regime. The coefficients run regime by regime.
    """

    columns: np.ndarray
    x: np.ndarray
    labels: np.ndarray
    n_regimes: int

    @property
    def size(self) -> int:
        return self.n_regimes * len(self.columns)

    def positions(self, rows: Rows) -> np.ndarray:
        """Tell which of the coefficients some rows take for each column."""
        width = len(self.columns)
        return self.labels[rows][:, None] * width + np.arange(width)

    def fill(self, out: np.ndarray) -> None:
        out[:] = 0
        by_regime = out.reshape(len(out), self.n_regimes, len(self.columns))
        by_regime[np.arange(len(out)), self.labels] = self.x

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        table = coefficients.reshape(
            self.n_regimes, len(self.columns), *coefficients.shape[1:]
        )
        return np.einsum("ij,ij...->i...", self.x, table.take(self.labels, axis=0))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        parts = values, self.labels, np.arange(len(values) + 1, dtype=np.int32)
        return (sparse.csc_array(parts, (self.n_regimes, len(values))) @ self.x).ravel()


class Shared(Regimes):
    """``x_i b``: one coefficient for the whole map."""

    def __init__(self, columns: np.ndarray, x: np.ndarray) -> None:
        super().__init__(columns, x, np.zeros(len(x), np.int32), 1)

    def fill(self, out: np.ndarray) -> None:
        out[:] = self.x

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return self.x @ coefficients

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return values @ self.x
