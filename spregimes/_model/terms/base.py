"""What the fit asks of a term."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

# Some of the rows, or all as ``slice(None)``.
Rows = np.ndarray | slice


class Penalty(NamedTuple):
    """A penalty's value, its gradient, and the diagonal of its Hessian."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray


class Term(ABC):
    """Columns ``Z`` of the design matrix."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns."""

    @abstractmethod
    def fill(self, out: np.ndarray) -> None:
        """Write ``Z`` into an array."""

    @abstractmethod
    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Give ``Z b``."""

    @abstractmethod
    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Give ``Z' v``."""

    def penalty(self, coefficients: np.ndarray) -> Penalty:  # noqa: ARG002
        """Give what the term adds to the negative log-likelihood."""
        return Penalty(0.0, np.zeros(self.size), np.zeros(self.size))

    def feasible_share(self, start: np.ndarray, step: np.ndarray) -> float:  # noqa: ARG002
        """Give the share of a step that the coefficients may take."""
        return 1.0
