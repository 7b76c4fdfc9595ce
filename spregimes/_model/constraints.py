"""What it costs to make coefficients equal, from one fit's covariance alone."""

from typing import Protocol

import numpy as np

# A z-scored coefficient that the data do not identify is given this variance.
_UNKNOWN = 1e6


class Merger(Protocol):
    """Guesses at the cost of merging regimes, kept up as merges are made."""

    def costs(self, pairs: np.ndarray) -> np.ndarray:
        """Guess how much the cost would rise if each pair of regimes were one."""

    def merge(self, kept: int, absorbed: int) -> None:
        """Make two regimes one, under the first's number."""


class Constraints:
    """Half the Wald statistic ``d' (R C R')^-1 d`` of constraints ``d = R b = 0``.

    For a normal linear model with its variances held, that is exactly the rise in the
    negative log marginal likelihood. ``values`` has a row of coefficients for each
    regime, and ``covariance`` is that of them all, row by row.
    """

    def __init__(self, values: np.ndarray, covariance: np.ndarray) -> None:
        self._values, self._covariance = values.copy(), covariance.copy()
        unknown = np.flatnonzero(covariance.diagonal() == 0)
        self._covariance[unknown, unknown] = _UNKNOWN
        # Rounding must not leave a merged regime with a negative variance.
        self._ridge = 1e-12 * self._covariance.diagonal().reshape(values.shape)

    def _variances(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        blocks = self._covariance.reshape(self._values.shape * 2)
        cross = blocks[ones, :, others]
        both = blocks[ones, :, ones] + blocks[others, :, others] - cross - cross.mT
        ridges = self._ridge[ones] + self._ridge[others]
        return both + ridges[:, :, None] * np.eye(ridges.shape[1])

    def costs(self, pairs: np.ndarray) -> np.ndarray:
        """Give the cost of merging each pair of regimes."""
        gaps = np.subtract(*self._values[pairs.T])[:, :, None]
        solved = np.linalg.solve(self._variances(*pairs.T), gaps)
        return (gaps * solved).sum(axis=(1, 2)) / 2

    def merge(self, kept: int, absorbed: int) -> None:
        """Condition all coefficients on two regimes' being equal."""
        rows = self._covariance.reshape(*self._values.shape, -1)
        cross, gap = (
            rows[kept] - rows[absorbed],
            self._values[kept] - self._values[absorbed],
        )
        gain = np.linalg.solve(
            self._variances(*np.array([[kept], [absorbed]]))[0], cross
        )
        self._values -= (gap @ gain).reshape(self._values.shape)
        self._covariance -= cross.T @ gain

    def sharing_costs(self) -> np.ndarray:
        """Give the cost of making each column's coefficient equal in all regimes."""
        columns = np.arange(self._values.shape[1])
        blocks = self._covariance.reshape(self._values.shape * 2)[
            :, columns, :, columns
        ]
        variances = np.diff(np.diff(blocks, axis=1), axis=2)
        variances += np.eye(variances.shape[1]) * self._ridge.max(axis=0)[:, None, None]
        gaps = np.diff(self._values.T)[:, :, None]
        return (gaps * np.linalg.solve(variances, gaps)).sum(axis=(1, 2)) / 2
