"""The spatial lag of the response."""

from dataclasses import dataclass

import numpy as np

from ..errors.autoregression import SpatialWeights
from ..errors.determinant import GRID
from .base import Penalty, Term


@dataclass(frozen=True, eq=False)
class Lag(Term):
    """``rho W y``, with the Jacobian ``-log |I - rho W|`` as its penalty.

    That makes the fit the maximum likelihood of the spatial lag model (Anselin 1988).
    Fixed effects leave a ``share`` of the rows, and of the Jacobian (Lee and Yu 2010).
    """

    weights: SpatialWeights
    values: np.ndarray
    share: float = 1.0

    @property
    def size(self) -> int:
        return 1

    def fill(self, out: np.ndarray) -> None:
        out[:, 0] = self.values

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        return self.values[:, None] @ coefficients

    def transposed(self, values: np.ndarray) -> np.ndarray:
        return np.array([values @ self.values])

    def penalty(self, coefficients: np.ndarray) -> Penalty:
        value, slope, bend = (
            -self.share * self.weights.log_determinant(coefficients, order)
            for order in range(3)
        )
        return Penalty(value[0], slope, bend.clip(0))

    def feasible_share(self, start: np.ndarray, step: np.ndarray) -> float:
        """A step that would leave the parameter's range goes half way to its end."""
        if abs(start[0] + step[0]) <= GRID[-1]:
            return 1.0
        return (np.sign(step[0]) * GRID[-1] - start[0]) / step[0] / 2
