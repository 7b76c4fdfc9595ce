"""What a search for compact regimes aims at."""

import math
from typing import NamedTuple

import numpy as np

from .._sample import Least, Sample
from . import steps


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
    def least(self) -> Least:
        """What a regime must hold, less the rounding of a sum."""
        return Least(self.min_obs, self.threshold * (1 - 1e-13))

    def cost(self, sample: Sample, labels: np.ndarray) -> float:
        """Price regimes that are fitted to a sample by least squares."""
        fits = sample.fit(labels)
        return (
            sample.n_rows / 2 * math.log(sample.floored(fits.ssr.sum()))
            + self.link_cost * steps.border_length(sample, labels)
            + self.parameter_cost * (fits.ranks + 1).sum()
        )
