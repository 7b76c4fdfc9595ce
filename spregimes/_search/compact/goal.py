"""What a search for compact regimes aims at."""

from typing import NamedTuple

import numpy as np

from ..._model.least_squares import LeastSquares
from ..._model.objective import Prices, objective
from ..._sample import Minimum, Sample


class Goal(NamedTuple):
    """The prices and the limits of a search.

    A regime pays ``parameter_cost`` for each coefficient that it can identify, and once
    more for itself. Without ``auto`` there are exactly ``fewest`` regimes. Each holds
    ``min_obs`` rows, and a total of ``threshold`` in the sample's amounts.
    """

    link_cost: float
    parameter_cost: float
    fewest: int
    auto: bool
    min_obs: int
    threshold: float = 0.0

    @property
    def least(self) -> Minimum:
        """What a regime must hold, less the rounding of a sum."""
        return Minimum(self.min_obs, self.threshold * (1 - 1e-13))

    def cost(self, sample: Sample, labels: np.ndarray) -> float:
        """Give the objective of regimes that least squares fits to a sample."""
        estimate = LeastSquares(sample=sample).fit(labels)
        prices = Prices(self.link_cost, self.parameter_cost, self.parameter_cost)
        return objective(prices, sample, estimate)
