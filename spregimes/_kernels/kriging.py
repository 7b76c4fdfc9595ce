"""Kriging of many places, each from its own few neighbours.

The covariance of two rows a distance ``d`` apart, with features ``f`` and ``g``, is::

    sill * exp(-d * decay) + exp(-d * slow_decay) * (
        feature_sill / (1 + sum(relevance * (f - g)**2)) + sum(slopes * f * g))

That is an exponential term in distance, a rational quadratic one in the features
(Rasmussen and Williams 2006, section 4.2), and that of slopes which vary over the map
(Gelfand, Kim, Sirmans and Banerjee 2003). ``parameters`` holds sill, decay, slow_decay
and feature_sill, then a relevance for each feature, then a slope's variance for each.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step

N_SCALARS = 4


class Neighbourhoods(NamedTuple):
    """For each place: itself, and then its neighbours, the nearest first."""

    distances: np.ndarray  # places x rows x rows
    features: np.ndarray  # places x rows x features


@inlined
def _terms(
    around: Neighbourhoods, parameters: np.ndarray, place: int, i: int, j: int
) -> tuple[float, float, float, float]:
    """Give the two decays, the rational quadratic and the product of the features."""
    features, distance = around.features, around.distances[place, i, j]
    width, inverse, product = features.shape[2], 1.0, 0.0
    for column in range(width):
        one, other = features[place, i, column], features[place, j, column]
        inverse += parameters[N_SCALARS + column] * (one - other) ** 2
        product += parameters[N_SCALARS + width + column] * one * other
    near = math.exp(-distance * parameters[1])
    return near, math.exp(-distance * parameters[2]), 1 / inverse, product


@inlined
def _covariance(
    around: Neighbourhoods, parameters: np.ndarray, place: int, i: int, j: int
) -> float:
    near, far, quadratic, product = _terms(around, parameters, place, i, j)
    return parameters[0] * near + far * (parameters[3] * quadratic + product)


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
def solve_neighbourhoods(
    around: Neighbourhoods,
    parameters: np.ndarray,
    nugget: np.ndarray,
    common: np.ndarray,
    values: np.ndarray,
    factor: np.ndarray,
    solved: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Fill ``solved`` with the weights, ``values`` whitened, and ``values`` solved for.

    ``nugget`` is each row's own variance, and ``common`` the part of it that a place
    shares with its first neighbour. ``factor`` is room for one neighbourhood.
    """
    for place in range(len(values)):
        weights, whitened = solved[0, place], solved[1, place]
        for i in range(len(factor)):
            weights[i] = _covariance(around, parameters, place, i + 1, 0)
            for j in range(i + 1):
                factor[i, j] = _covariance(around, parameters, place, i + 1, j + 1)
            factor[i, i] += nugget[place, i + 1]
        weights[0] += common[place]
        _factor(factor)
        _forwards(factor, weights, weights)
        variance = _covariance(around, parameters, place, 0, 0) + nugget[place, 0]
        for weight in weights:
            variance -= weight * weight
        variances[place] = variance
        _backwards(factor, weights, weights)
        _forwards(factor, values[place], whitened)
        _backwards(factor, whitened, solved[2, place])


@kernel
def add_gradient(
    around: Neighbourhoods,
    parameters: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Differentiate the sum of ``left @ covariance @ right`` by each parameter."""
    features = around.features
    width = features.shape[2]
    for place in range(len(left)):
        for i in range(left.shape[1]):
            for j in range(i + 1):
                share = left[place, i] * right[place, j]
                if j < i:
                    share += left[place, j] * right[place, i]
                near, far, quadratic, product = _terms(around, parameters, place, i, j)
                distance, near, far = (
                    around.distances[place, i, j],
                    share * near,
                    share * far,
                )
                gradient[0] += near
                gradient[1] -= near * distance * parameters[0]
                gradient[2] -= far * distance * (parameters[3] * quadratic + product)
                gradient[3] += far * quadratic
                by_relevance = far * parameters[3] * quadratic * quadratic
                for column in range(width):
                    one, other = features[place, i, column], features[place, j, column]
                    gradient[N_SCALARS + column] -= by_relevance * (one - other) ** 2
                    gradient[N_SCALARS + width + column] += far * one * other
