"""The peer that times are measured against: stock Skater_reg on one 25 x 25 grid."""

import time
import warnings
from functools import cache

import spreg
from cases import grid
from spreg.skater_reg import Skater_reg


@cache
def yardstick() -> float:
    """Give the seconds that spreg's Skater_reg takes with spreg.OLS, five regimes."""
    gdf, w, y, x = grid("rectangular", 0.1, 0)
    regression = {"reg": spreg.OLS, "y": gdf[[y]].to_numpy(), "x": gdf[x].to_numpy()}
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        Skater_reg().fit(5, w, regression["x"], regression, quorum=10)
    return time.perf_counter() - started
