"""Given borders beside like ones, put elsewhere on the user's own map."""

import math

import numpy as np

from .._fitted.model_fit import ModelFit
from .._messages import InputError, Option
from .._model.errors.structure import site_points
from .._model.estimator import Estimators
from .._model.regression import Regression
from .._parallel import Seed, Stop, Workers
from .._search.marginal import Marginal
from .._search.steps import border_length
from .resampling import HeterogeneityTest, ranked
from .solution import Solution

# A placebo is the one of so many moved maps whose borders are nearest in length.
_TRIES = 4


def _in_strips(points: np.ndarray, angle: float, shift: np.ndarray) -> np.ndarray:
    """List the sites strip by strip, on the turned map with its edges joined."""
    n, turned = len(points), points @ [1, 1j] * np.exp(1j * angle)
    ranks = (turned.real.argsort().argsort() + int(shift[0] * n)) % n
    strips = ranks * math.isqrt(n) // n
    order = np.lexsort((turned.imag, strips))
    runs = np.split(order, np.bincount(strips).cumsum()[:-1])
    return np.concatenate([np.roll(run, int(shift[1] * len(run))) for run in runs])


def moved(
    labels: np.ndarray, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Turn, mirror and shift a map of regimes at random. Each keeps its size.

    It is the toroidal shift of Lotwick and Silverman (1982), on the sites' ranks, so
    that it suits a map of any outline and density.
    """
    before, after = rng.uniform(0, 2 * math.pi, 2)
    mirrored = points * [1, rng.choice([-1, 1])]
    placebo = np.empty_like(labels)
    placebo[_in_strips(mirrored, after, rng.random(2))] = labels[
        _in_strips(points, before, np.zeros(2))
    ]
    return placebo


def _placebo_task(
    marginal: Marginal, labels: np.ndarray, points: np.ndarray, seed: Seed, stop: Stop
) -> float:
    stop.check()
    rng, sample = np.random.default_rng(seed), marginal.model.sample
    tries = [moved(labels, points, rng) for _ in range(_TRIES)]
    lengths = np.array([border_length(sample, each) for each in tries])
    nearest = np.abs(lengths - border_length(sample, labels)).argmin()
    return marginal.own.cost - marginal.of(tries[nearest]).cost


def placebo_test(
    solution: Solution[ModelFit], count: int, seed: Seed, workers: Workers
) -> HeterogeneityTest:
    """Rank the given regimes' gain among those of the same regimes moved at random::

        gain = log p(y | regimes) - log p(y | one regime)

    The errors are those of one regime, which favour no map over another.
    """
    model, outcome, one, _ = solution.found
    if isinstance(model, Estimators):
        raise InputError(
            "The placebo test is for a linear model. Leave ",
            Option("estimator"),
            " out.",
        )
    if not outcome.labels.any():
        raise InputError(
            "The column of ",
            Option("regimes"),
            " has one value, so there is no border to test. Give it two or more.",
        )
    assert isinstance(model, Regression)
    marginal = Marginal(model, one.estimate)
    statistic = marginal.own.cost - marginal.of(outcome.labels).cost
    shared = marginal, outcome.labels, site_points(solution.problem)
    null = workers.map(_placebo_task, shared, seed, count, "placebos")
    return ranked(statistic, np.array(list(null)))
