"""What it costs to make coefficients equal, from one fit's covariance alone."""

from copy import copy
from typing import Protocol, Self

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
        self._values, self._covariance = values.flatten(), covariance.copy()
        self._positions = np.arange(values.size).reshape(values.shape)
        unknown = np.flatnonzero(covariance.diagonal() == 0)
        self._covariance[unknown, unknown] = _UNKNOWN
        # Rounding must not leave a merged regime with a negative variance.
        self._ridge = 1e-12 * self._covariance.diagonal()

    def on(self, positions: np.ndarray) -> Self:
        """Take these coefficients as the regimes' rows. Merges still condition all."""
        part = copy(self)
        part._positions = positions
        return part

    def _block(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        return self._covariance[ones[:, :, None], others[:, None, :]]

    def _variances(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        cross = self._block(ones, others)
        both = self._block(ones, ones) + self._block(others, others) - cross - cross.mT
        ridges = self._ridge[ones] + self._ridge[others]
        return both + ridges[:, :, None] * np.eye(ridges.shape[1])

    def costs(self, pairs: np.ndarray) -> np.ndarray:
        """Give the cost of merging each pair of regimes."""
        ones, others = self._positions[pairs.T]
        gaps = (self._values[ones] - self._values[others])[:, :, None]
        solved = np.linalg.solve(self._variances(ones, others), gaps)
        return (gaps * solved).sum(axis=(1, 2)) / 2

    def merge(self, kept: int, absorbed: int) -> None:
        """Condition all coefficients on two regimes' being equal."""
        one, other = self._positions[[kept, absorbed]]
        cross = self._covariance[one] - self._covariance[other]
        gain = np.linalg.solve(self._variances(one[None], other[None])[0], cross)
        self._values -= (self._values[one] - self._values[other]) @ gain
        self._covariance -= cross.T @ gain

    def sharing_costs(self) -> np.ndarray:
        """Give the cost of making each column's coefficient equal in all regimes."""
        columns = self._positions.T
        variances = np.diff(np.diff(self._block(columns, columns), axis=1), axis=2)
        ridges = self._ridge[columns].max(axis=1)
        variances += np.eye(variances.shape[1]) * ridges[:, None, None]
        gaps = np.diff(self._values[columns])[:, :, None]
        return (gaps * np.linalg.solve(variances, gaps)).sum(axis=(1, 2)) / 2
