"""Improve one positive parameter with a few evaluations of its cost."""

import math
from collections.abc import Callable

_PROBE, _LONGEST_STEP = 0.05, 1.5


def improved(
    cost: Callable[[float], float],
    value: float,
    guess: float,
    bounds: tuple[float, float],
) -> float:
    """Take a Newton step on the logarithm, from the better of a value and a guess.

    The guess leads out of the flat ground near zero.
    """
    starts = [min(max(start, bounds[0]), bounds[1]) for start in (value, guess)]
    at, value = min((cost(start), start) for start in starts)
    below, above = (cost(value * math.exp(shift)) for shift in (-_PROBE, _PROBE))
    slope, bend = (above - below) / (2 * _PROBE), (above - 2 * at + below) / _PROBE**2
    step = -slope / max(bend, abs(slope) / _LONGEST_STEP, 1e-4)
    return min(max(value * math.exp(step), bounds[0]), bounds[1])
