"""The covariance of residuals, chosen by how well it predicts rows left out."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._kernels.kriging import Patches, add_gradient, solve_patches

# Noise of a place, of a row and of an outlier. The last kind is known, not fitted.
_N_NOISES = 3
_PRIOR = 1.0
_TAILS = 8.0
_MOST_STEPS = 25
_LIKE, _SLOPE = 0.2, 0.05


class Evidence(NamedTuple):
    """The neighbours' residuals, and the kinds of noise in each target and in them."""

    patches: Patches
    residuals: np.ndarray
    noises: np.ndarray
    is_known: np.ndarray


class Kriged(NamedTuple):
    """``whitened`` residuals have unit variance, and ``solved`` are its inverse's."""

    weights: np.ndarray
    whitened: np.ndarray
    solved: np.ndarray
    means: np.ndarray
    variances: np.ndarray


def krige(evidence: Evidence, parameters: np.ndarray) -> Kriged:
    """Predict each target's residual. ``parameters`` begin with those of the noise."""
    residuals, k = evidence.residuals, evidence.residuals.shape[1]
    solved, variances = np.empty((3, *residuals.shape)), np.empty(len(residuals))
    solve_patches(
        evidence.patches,
        parameters[_N_NOISES:],
        evidence.noises @ np.append(parameters[:_N_NOISES], 1),
        evidence.is_known * parameters[0],
        residuals,
        np.empty((k, k)),
        solved,
        variances,
    )
    means = (solved[0] * residuals).sum(axis=1)
    return Kriged(solved[0], solved[1], solved[2], means, variances.clip(1e-12))


def cost_of(
    evidence: Evidence, parameters: np.ndarray, truth: np.ndarray, sampling: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give the targets' negative log-likelihood under Student's t, and its gradient."""
    kriged = krige(evidence, parameters)
    errors, variances = truth - kriged.means, kriged.variances + sampling
    # A rare count's reading is far out by nature, not because it is an outlier.
    tails = np.where(sampling > 0, 1e3, _TAILS)
    squares = errors**2 / variances
    cost = (np.log(variances) + (tails + 1) * np.log1p(squares / tails)).sum() / 2
    trust = (tails + 1) / (tails + squares)
    left = np.column_stack([np.ones(len(errors)), -kriged.weights])
    right = left * ((1 - trust * squares) / variances / 2)[:, None]
    right[:, 1:] -= kriged.solved * (trust * errors / variances)[:, None]
    gradient = np.zeros(len(parameters))
    add_gradient(
        evidence.patches, parameters[_N_NOISES:], left, right, gradient[_N_NOISES:]
    )
    by_noise = np.tensordot(left * right, evidence.noises, 2)
    gradient[:_N_NOISES] = by_noise[:_N_NOISES]
    gradient[0] += evidence.is_known @ (right[:, 1] + left[:, 1] * right[:, 0])
    return cost, gradient


def tuned(evidence: Evidence, truth: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """Find the parameters, under a weak prior around a start for z-scored residuals."""
    width = evidence.patches.features.shape[2]
    each = np.repeat([0.5 / width, _SLOPE / width], width)
    start = np.log([0.1, 0.15, 0.1, 0.3, 0.15, 0.05, _LIKE, *each])

    def cost(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        parameters = np.exp(start + shifts)
        total, gradient = cost_of(evidence, parameters, truth, sampling)
        pull = shifts / _PRIOR**2
        return total + shifts @ pull / 2, gradient * parameters + pull

    best = optimize.minimize(
        cost,
        np.zeros(len(start)),
        jac=True,
        bounds=[(-12, 8)] * len(start),
        options={"maxiter": _MOST_STEPS, "gtol": 0.3, "ftol": 0},
    )
    return np.exp(start + best.x)
