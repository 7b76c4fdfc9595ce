"""Kriging of many places, each from its own few neighbours.

The covariance of two rows a distance ``d`` apart, with features ``f`` and ``g``, is::

    sill * exp(-d * decay) + exp(-d * slow_decay) * (
        likeness / (1 + sum(sharpness * (f - g)**2)) + sum(slopes * f * g))

``parameters`` holds sill, decay, slow_decay and likeness, then a sharpness for each
feature, then a variance of the slope for each.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step

N_SCALARS = 4


class Patches(NamedTuple):
    """For each place: itself, and then its neighbours, the nearest first."""

    distances: np.ndarray  # places x rows x rows
    features: np.ndarray  # places x rows x features


@inlined
def _terms(
    patches: Patches, parameters: np.ndarray, place: int, i: int, j: int
) -> tuple[float, float, float, float]:
    """Give the two decays, the likeness and the product of the features."""
    features, distance = patches.features, patches.distances[place, i, j]
    width, unlike, product = features.shape[2], 1.0, 0.0
    for column in range(width):
        one, other = features[place, i, column], features[place, j, column]
        unlike += parameters[N_SCALARS + column] * (one - other) ** 2
        product += parameters[N_SCALARS + width + column] * one * other
    near = math.exp(-distance * parameters[1])
    return near, math.exp(-distance * parameters[2]), 1 / unlike, product


@inlined
def _covariance(
    patches: Patches, parameters: np.ndarray, place: int, i: int, j: int
) -> float:
    near, far, alike, product = _terms(patches, parameters, place, i, j)
    return parameters[0] * near + far * (parameters[3] * alike + product)


@step
def _factor(matrix: np.ndarray) -> None:
    """Replace the lower triangle by its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for earlier in range(j):
                rest -= matrix[i, earlier] * matrix[j, earlier]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            else:
                matrix[i, i] = math.sqrt(max(rest, 1e-12 * matrix[i, i]))


@step
def _forwards(factor: np.ndarray, values: np.ndarray, solved: np.ndarray) -> None:
    for i in range(len(values)):
        rest = values[i]
        for j in range(i):
            rest -= factor[i, j] * solved[j]
        solved[i] = rest / factor[i, i]


@step
def _backwards(factor: np.ndarray, values: np.ndarray, solved: np.ndarray) -> None:
    for i in range(len(values) - 1, -1, -1):
        rest = values[i]
        for j in range(i + 1, len(values)):
            rest -= factor[j, i] * solved[j]
        solved[i] = rest / factor[i, i]


@kernel
def solve_patches(
    patches: Patches,
    parameters: np.ndarray,
    noise: np.ndarray,
    common: np.ndarray,
    values: np.ndarray,
    factor: np.ndarray,
    solved: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill ``solved`` with the weights, ``values`` whitened, and ``values`` solved for.

    ``noise`` is each row's own variance, and ``common`` the part of it that a place
    shares with its first neighbour. ``factor`` is room for one patch.
    """
    for place in range(len(values)):
        weights, whitened = solved[0, place], solved[1, place]
        for i in range(len(factor)):
            weights[i] = _covariance(patches, parameters, place, i + 1, 0)
            for j in range(i + 1):
                factor[i, j] = _covariance(patches, parameters, place, i + 1, j + 1)
            factor[i, i] += noise[place, i + 1]
        weights[0] += common[place]
        _factor(factor)
        _forwards(factor, weights, weights)
        variance = _covariance(patches, parameters, place, 0, 0) + noise[place, 0]
        for weight in weights:
            variance -= weight * weight
        variances[place] = variance
        _backwards(factor, weights, weights)
        _forwards(factor, values[place], whitened)
        _backwards(factor, whitened, solved[2, place])


@kernel
def add_gradient(
    patches: Patches,
    parameters: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Differentiate the sum of ``left @ covariance @ right`` by each parameter."""
    features = patches.features
    width = features.shape[2]
    for place in range(len(left)):
        for i in range(left.shape[1]):
            for j in range(i + 1):
                share = left[place, i] * right[place, j]
                if j < i:
                    share += left[place, j] * right[place, i]
                near, far, alike, product = _terms(patches, parameters, place, i, j)
                distance, near, far = (
                    patches.distances[place, i, j],
                    share * near,
                    share * far,
                )
                gradient[0] += near
                gradient[1] -= near * distance * parameters[0]
                gradient[2] -= far * distance * (parameters[3] * alike + product)
                gradient[3] += far * alike
                blurring = far * parameters[3] * alike * alike
                for column in range(width):
                    one, other = features[place, i, column], features[place, j, column]
                    gradient[N_SCALARS + column] -= blurring * (one - other) ** 2
                    gradient[N_SCALARS + width + column] += far * one * other
