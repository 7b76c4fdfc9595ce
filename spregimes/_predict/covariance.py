"""Simple kriging from near neighbours, and the estimation of its covariance.

With the covariances ``c`` between a target and its neighbours, and ``C`` among those,
the residuals ``r`` predict ``c' C^-1 r``, with the variance ``c_0 - c' C^-1 c``
(Cressie 1993, chapter 3). The parameters maximise the leave-one-out likelihood
(Rasmussen and Williams 2006, chapter 5). ``_kernels/kriging.py`` has the covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._kernels.kriging import Neighbourhoods, add_gradient, solve_neighbourhoods

# The nugget has a fitted variance for a place, for a row and for an outlier.
_N_NUGGETS = 3
# The prior's centre splits a variance of 1 about evenly between the nugget, the term in
# distance and that in the features. The first decays over a few spacings, the second
# over twenty.
_NUGGETS, _SILL, _DECAY, _SLOW_DECAY = (0.1, 0.15, 0.01), 0.3, 0.15, 0.05
_FEATURE_SILL, _RELEVANCE, _SLOPE_VARIANCE = 0.2, 0.5, 0.05
# A log parameter has this prior standard deviation, and stays within these bounds.
_PRIOR_SD, _LOG_BOUNDS = 0.7, (-12, 8)
# Errors follow Student's t, so that a gross outlier does not set the covariance. Fewer
# degrees would suit the median row, at the cost of the mean squared error.
_DF = 100.0
# Predictions no longer change once the gradient is this small, or after so many steps.
_GRADIENT_TOLERANCE, _MOST_STEPS = 0.3, 25


class System(NamedTuple):
    """The kriging equations of some targets.

    ``nuggets`` has, for each target and its neighbours, the multipliers of the fitted
    nuggets and then a known variance. ``is_known`` marks targets that share the place,
    and so its nugget, with their first neighbour.
    """

    neighbourhoods: Neighbourhoods
    residuals: np.ndarray
    nuggets: np.ndarray
    is_known: np.ndarray


class Kriged(NamedTuple):
    """The first three are ``C^-1 c``, ``C^-1/2 r`` and ``C^-1 r``."""

    weights: np.ndarray
    whitened: np.ndarray
    solved: np.ndarray
    means: np.ndarray
    variances: np.ndarray


def krige(system: System, parameters: np.ndarray) -> Kriged:
    """Predict each target's residual. ``parameters`` begin with the nuggets."""
    residuals, k = system.residuals, system.residuals.shape[1]
    solved, variances = np.empty((3, *residuals.shape)), np.empty(len(residuals))
    solve_neighbourhoods(
        system.neighbourhoods,
        parameters[_N_NUGGETS:],
        system.nuggets @ np.append(parameters[:_N_NUGGETS], 1),
        system.is_known * system.nuggets[:, 0, 0] * parameters[0],
        residuals,
        np.empty((k, k)),
        solved,
        variances,
    )
    means = (solved[0] * residuals).sum(axis=1)
    return Kriged(solved[0], solved[1], solved[2], means, variances.clip(1e-12))


def cost_of(
    system: System, parameters: np.ndarray, truth: np.ndarray, sampling: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give the targets' negative log-likelihood under Student's t, and its gradient."""
    kriged = krige(system, parameters)
    errors, variances = truth - kriged.means, kriged.variances + sampling
    squares = errors**2 / variances
    cost = (np.log(variances) + (_DF + 1) * np.log1p(squares / _DF)).sum() / 2
    robustness = (_DF + 1) / (_DF + squares)
    # The cost changes by left' dC right, where C covers the target too.
    left = np.column_stack([np.ones(len(errors)), -kriged.weights])
    right = left * ((1 - robustness * squares) / variances / 2)[:, None]
    right[:, 1:] -= kriged.solved * (robustness * errors / variances)[:, None]
    gradient = np.zeros(len(parameters))
    add_gradient(
        system.neighbourhoods,
        parameters[_N_NUGGETS:],
        left,
        right,
        gradient[_N_NUGGETS:],
    )
    gradient[:_N_NUGGETS] = np.tensordot(left * right, system.nuggets, 2)[:_N_NUGGETS]
    shared = system.is_known * system.nuggets[:, 0, 0]
    gradient[0] += shared @ (right[:, 1] + left[:, 1] * right[:, 0])
    return cost, gradient


def fit_covariance(
    system: System, truth: np.ndarray, sampling: np.ndarray
) -> np.ndarray:
    """Find the posterior mode of the parameters, for residuals of variance near 1."""
    width = system.neighbourhoods.features.shape[2]
    each = np.repeat([_RELEVANCE / width, _SLOPE_VARIANCE / width], width)
    centre = np.log([*_NUGGETS, _SILL, _DECAY, _SLOW_DECAY, _FEATURE_SILL, *each])

    def cost(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = np.exp(centre + shifts)
        total, gradient = cost_of(system, parameters, truth, sampling)
        prior = shifts / _PRIOR_SD**2
        return total + shifts @ prior / 2, gradient * parameters + prior

    best = optimize.minimize(
        cost,
        np.zeros(len(centre)),
        jac=True,
        bounds=[_LOG_BOUNDS] * len(centre),
        options={"maxiter": _MOST_STEPS, "gtol": _GRADIENT_TOLERANCE, "ftol": 0},
    )
    return np.exp(centre + best.x)
