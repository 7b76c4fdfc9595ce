"""Columns that group the rows: given regimes, the blocks that stay whole, periods."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd


class Grouping(NamedTuple):
    """A column's ``name``, its distinct ``values``, and each row's place among them."""

    name: Hashable
    values: pd.Index
    codes: np.ndarray

    def steps(self, periods: np.ndarray) -> np.ndarray:
        """Give z-scored columns that step up at each period but the first."""
        later = np.arange(1, len(self.values))
        shares = 1 - np.bincount(self.codes).cumsum()[:-1] / len(self.codes)
        return ((periods[:, None] >= later) - shares) / np.sqrt(shares * (1 - shares))
