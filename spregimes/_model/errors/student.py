"""Student's t as a law of errors (Lange, Little and Taylor 1989)."""

import math

import numpy as np

# The degrees of freedom that are tried: from barely finite variance to nearly normal.
DEGREES_OF_FREEDOM = (2.5, 4.0, 8.0, 30.0)
_SCALE_STEPS = 20
# On a z-scored response. Costs at smaller variances would be lost in rounding.
LEAST_VARIANCE = 1e-10


def student_loss(squares: np.ndarray, df: float) -> np.ndarray:
    """Give the negative log-density of errors with these squares, at a scale of 1."""
    if df == math.inf:
        return (squares + math.log(2 * math.pi)) / 2
    gammas = math.lgamma(df / 2) - math.lgamma((df + 1) / 2)
    constant = gammas + math.log(math.pi * df) / 2
    return (df + 1) / 2 * np.log1p(squares / df) + constant


def robustness_weights(squares: np.ndarray, df: float) -> np.ndarray:
    """Give ``(df + 1) / (df + e^2)``, the weights of the EM algorithm."""
    return (1 + 1 / df) / (1 + squares / df)


def curvatures(squares: np.ndarray, df: float) -> np.ndarray:
    """Give the second derivatives of the loss."""
    return robustness_weights(squares, df) * (1 - squares / df) / (1 + squares / df)


def efficiency(df: float) -> float:
    """Give the Fisher information for a location, over the mean of those weights."""
    return (1 + 1 / df) / (1 + 3 / df)


def has_many_ties(y: np.ndarray) -> bool:
    """Tell whether over a third of ``y`` takes a few values.

    The scale of Student's t could then shrink onto them.
    """
    some = y[:: math.ceil(len(y) / 10_000)]
    counts = np.unique(some, return_counts=True)[1]
    return bool(counts[counts > max(len(some) / 10, 2)].sum() > len(some) / 3)


def improve_scale(
    squares: np.ndarray, shares: np.ndarray, variance: float, df: float
) -> tuple[float, float, float]:
    """Move the squared scale towards its best; give the cost, it and ``df``."""
    for _ in range(_SCALE_STEPS):
        # Newton's method on the logarithm, where the cost is convex.
        ratios = squares / (df * variance + squares)
        total = shares @ ratios
        slope = total - shares.sum() / (df + 1)
        step = slope / max(total - shares @ ratios**2, abs(slope) / 2, 1e-300)
        variance = max(variance * math.exp(step), LEAST_VARIANCE)
        if abs(step) < 0.05:
            break
    losses = student_loss(squares / variance, df) + math.log(variance) / 2
    return shares @ losses, variance, df


def df_cost(df: float) -> float:
    """Give the negative log prior of ``log df``: gamma(2, 0.1) (Juárez and Steel 2010).

    Without it, small maps of normal errors often seem to have the heaviest tails.
    """
    return df / 10 - 2 * math.log(df)


def adjacent(df: float, choices: tuple[float, ...]) -> tuple[float, ...]:
    """Give the degrees of freedom to try after ``df``: all of them at first."""
    if df not in choices:
        return choices
    return choices[max(choices.index(df) - 1, 0) : choices.index(df) + 2]
