"""Errors that depend on their neighbours, have heavy tails and differ in variance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._kernels.moments import VARIANCE_FLOOR
from .._kernels.relabelling import Losses
from .dependence import REACHES, Autoregression, Filter

# Stands for no weight, exposure or trials, so that logarithms stay finite.
NO_SIZE = 1e-12
TAILS = (2.5, 4.0, 8.0, 30.0)
# Student's t with this many degrees of freedom stands for the normal in kernels.
_NORMAL = 1e8
_SCALE_STEPS = 2
_STRATA = 10
_REACH_PRICE = 1.5


class Noise(NamedTuple):
    """Errors as fitted. ``weights`` are the inverse variances times ``trust``."""

    filter: Filter
    variance: float
    tails: float
    innovations: np.ndarray
    weights: np.ndarray
    cost: float

    @property
    def inefficiency(self) -> float:
        """The ratio of coefficients' variances to those that the weights suggest."""
        return 1 + 2 / (self.tails + 1)


def has_many_ties(y: np.ndarray) -> bool:
    """Tell whether the scale of Student's t could shrink onto a few common values."""
    some = y[:: math.ceil(len(y) / 10_000)]
    counts = np.unique(some, return_counts=True)[1]
    return bool(counts[counts > max(len(some) / 10, 2)].sum() > len(some) / 3)


def student_constant(tails: float) -> float:
    """Give the negative log-density of Student's t at zero."""
    gammas = math.lgamma(tails / 2) - math.lgamma((tails + 1) / 2)
    return gammas + math.log(math.pi * tails) / 2


def trust(squares: np.ndarray, tails: float) -> np.ndarray:
    """Give the weight that Student's t leaves to errors of these scaled squares."""
    return (tails + 1) / (tails + squares)


def _student_scale(
    squares: np.ndarray, variance: float, tails: float, floor: float
) -> tuple[float, float, float]:
    """Move the squared scale towards its best; give the cost, it and the tails."""
    for _ in range(_SCALE_STEPS):
        # Newton's method on the logarithm, where the cost is convex.
        shares = squares / (tails * variance + squares)
        total = shares.sum()
        slope = total - len(squares) / (tails + 1)
        step = slope / max(total - shares @ shares, abs(slope) / 2, 1e-300)
        variance = max(variance * math.exp(step), floor)
        if abs(step) < 0.05:
            break
    cost = (tails + 1) / 2 * np.log(tails * variance + squares).sum()
    level = student_constant(tails) - (tails * math.log(tails * variance)) / 2
    return cost + len(squares) * (level - math.log(tails) / 2), variance, tails


def fit_student(
    squares: np.ndarray, near: Noise, floor: float
) -> tuple[float, float, float]:
    """Give the cost, squared scale and tails that suit squared errors best."""
    if near.variance == 0:
        variance = max(float(np.median(squares)) * 2, floor)
        return min(_student_scale(squares, variance, tails, floor) for tails in TAILS)
    place = TAILS.index(near.tails)
    return min(
        _student_scale(squares, near.variance, tails, floor)
        for tails in TAILS[max(place - 1, 0) : place + 2]
    )


def rescaled(precision: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Give the precision of errors ``scales`` times as large; no weight stays none."""
    return np.where(precision > NO_SIZE, precision / scales**2, NO_SIZE)


@dataclass(frozen=True)
class Errors:
    """The law of one error a unit. ``precision`` is each innovation's, up to scale."""

    autoregression: Autoregression | None
    robust: bool
    precision: np.ndarray
    # Whether the filter may reach past the neighbours.
    wide: bool = False
    floor: float = VARIANCE_FLOOR

    @cached_property
    def counted(self) -> np.ndarray | slice:
        """The units that have any weight."""
        has_weight = self.precision > NO_SIZE
        return slice(None) if has_weight.all() else np.flatnonzero(has_weight)

    @cached_property
    def _cost_of_precision(self) -> float:
        return -np.log(self.precision[self.counted]).sum() / 2

    def unfitted(self) -> Noise:
        """Give the errors to begin with: independent and normal."""
        innovations = np.zeros_like(self.precision)
        return Noise(Filter(), 0.0, math.inf, innovations, self.precision, math.inf)

    def fit(self, residuals: np.ndarray, near: Noise, may_reach: bool) -> Noise:
        """Take a step towards the likeliest law, and perhaps try other reaches."""
        if self.autoregression is None:
            return self._fit_innovations(Filter(), residuals, 0.0, near)
        reaches: tuple[float, ...] = (near.filter.reach * self.wide,)
        if self.wide and may_reach:
            place = REACHES.index(near.filter.reach)
            reaches = REACHES[max(place - 1, 0) : place + 2 + 2 * (place == 0)]
        steps = (
            self._step(*self.autoregression.widened(residuals, reach), reach, near)
            for reach in reaches
        )
        return self._fit_innovations(*min(steps, key=lambda step: step[0])[1:], near)

    def fit_lag(self, residuals: np.ndarray, lagged: np.ndarray, near: Noise) -> Noise:
        """Take a step towards the likeliest law of ``residuals - a * lagged``."""
        return self._fit_innovations(
            *self._step(residuals, lagged, 0.0, near)[1:], near
        )

    def _step(
        self, residuals: np.ndarray, lagged: np.ndarray, reach: float, near: Noise
    ) -> tuple[float, Filter, np.ndarray, float]:
        """Give a score, the best filter of a reach, its innovations and its cost."""
        autoregression = self.autoregression
        assert autoregression is not None
        weighted = near.weights * residuals
        squares = [
            weighted @ residuals,
            weighted @ lagged,
            near.weights * lagged @ lagged,
        ]
        floor = VARIANCE_FLOOR * near.weights.sum()
        dependence, variance, gain, score = autoregression.best(squares, floor)
        spent = autoregression.log_determinant(reach) + _REACH_PRICE if reach else 0.0
        chosen = Filter(autoregression, dependence, reach, variance)
        return score + spent, chosen, residuals - dependence * lagged, spent - gain

    def _fit_innovations(
        self, chosen: Filter, innovations: np.ndarray, cost: float, near: Noise
    ) -> Noise:
        squares = self.precision * innovations**2
        counted = squares[self.counted]
        if self.robust:
            spent, variance, tails = fit_student(counted, near, self.floor)
            weights = self.precision * (tails + 1) / (tails * variance + squares)
        else:
            variance, tails = max(counted.mean(), VARIANCE_FLOOR), math.inf
            spent = len(counted) / 2 * (math.log(2 * math.pi * variance) + 1)
            weights = self.precision / variance
        cost = cost * len(counted) / len(squares) + spent + self._cost_of_precision
        return Noise(chosen, variance, tails, innovations, weights, cost)

    def losses(
        self, noise: Noise, residuals: np.ndarray, own: np.ndarray | None = None
    ) -> Losses:
        """Lay out some units' residuals in each regime for annealing."""
        return Losses(
            np.zeros(residuals.shape) if own is None else np.ascontiguousarray(own),
            np.ascontiguousarray(residuals),
            noise.innovations.copy(),
            self.precision / noise.variance,
            noise.filter.dependence - noise.filter.reach,
            min(noise.tails, _NORMAL),
        )

    def rescaled(self, scales: np.ndarray) -> Self:
        """Give errors whose standard deviations are ``scales`` times as large."""
        return replace(self, precision=rescaled(self.precision, scales))

    def shuffled(self, noise: Noise, rng: np.random.Generator) -> np.ndarray:
        """Permute the scaled innovations among units of like variance."""
        roots = np.sqrt(self.precision[self.counted])
        n, shuffled = len(roots), noise.innovations.copy()
        order = np.lexsort((rng.random(n), roots))
        strata = np.arange(n) * min(_STRATA, max(n // 30, 1)) // n
        donors = np.empty(n, int)
        donors[order] = order[np.lexsort((rng.random(n), strata))]
        shuffled[self.counted] = (shuffled[self.counted] * roots)[donors] / roots
        return shuffled
