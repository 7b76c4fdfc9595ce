"""Improve a dispersion with a few evaluations of the likelihood."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..families import Family

# On the log scale: the width of the finite differences, and the longest step.
_DIFFERENCE, _LONGEST_STEP = 0.01, 1.5


def _newton_step(
    cost: Callable[[float], float],
    value: float,
    guess: float,
    bounds: tuple[float, float],
) -> float:
    """Take a Newton step on the logarithm, from the better of a value and a guess.

    The guess leads out of the flat ground near zero.
    """
    starts = {min(max(start, bounds[0]), bounds[1]) for start in (value, guess)}
    at, value = min((cost(start), start) for start in starts)
    below, above = (cost(value * math.exp(d)) for d in (-_DIFFERENCE, _DIFFERENCE))
    slope = (above - below) / (2 * _DIFFERENCE)
    bend = (above - 2 * at + below) / _DIFFERENCE**2
    step = -slope / max(bend, abs(slope) / _LONGEST_STEP, 1e-4)
    return min(max(value * math.exp(step), bounds[0]), bounds[1])


def improve_dispersion(
    family: Family,
    loss: Callable[[Family], float],
    link: np.ndarray,
    variances: np.ndarray,
) -> Family:
    """Take a step towards the dispersion of least ``loss``.

    ``variances`` are the posterior ones of ``link``. Each adds half its product with
    the row's weight, as in the Laplace approximation.
    """
    if not family.has_dispersion:
        return family

    def cost(tried: Family) -> float:
        added = tried.derivatives(link)[1] @ variances / 2 if variances.any() else 0
        return loss(tried) + added

    guess = family.moment_dispersion(link)
    dispersion = _newton_step(
        lambda value: cost(replace(family, dispersion=value)),
        family.dispersion or guess,
        guess,
        family.dispersion_bounds,
    )
    return replace(family, dispersion=dispersion)
