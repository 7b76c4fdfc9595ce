"""When a border is there, from its jumps in the periods.

For each run of periods ``R``, the estimated jumps are normal around zero::

    j | R ~ N(0, V + t^2 (K_R + e^2 L))

``V`` is their sampling covariance, and ``t`` the size of the largest. ``K_R`` is zero
outside the run, and within it lets the step be constant or else change gradually.
``e^2 L`` lets an absent border leave a small difference, as real areas do.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

# The prior of a step that is never there, always, comes or goes, and does both.
_NEVER, _ALWAYS, _ONE_BREAK, _TWO_BREAKS = 0.3, 0.4, 0.25, 0.05
# The correlation of a step's size from one period to the next: constant, or changing.
_PERSISTENCES = (1.0, 0.9)
# What an absent border leaves, as a share of the step's size.
_LEFT = 0.1
# A step has a size of at least so many standard errors, or it would be as good as none.
_LEAST_SIZE = 3.0


class Dates(NamedTuple):
    """Runs of periods, as rows of ``is_there``, with their ``probabilities``."""

    is_there: np.ndarray
    probabilities: np.ndarray

    @property
    def by_period(self) -> np.ndarray:
        """The probability that the border is there in each period."""
        return (self.probabilities @ self.is_there).clip(0, 1)

    @property
    def likeliest(self) -> tuple[np.ndarray, float]:
        """The periods of the likeliest run, and its probability."""
        best = self.probabilities.argmax()
        return np.flatnonzero(self.is_there[best]), float(self.probabilities[best])


def _runs(count: int) -> Iterator[tuple[np.ndarray, float]]:
    """List the runs with their priors: first none, and then all the periods."""
    periods = np.arange(count)
    yield periods < 0, _NEVER
    priors = _ALWAYS, _ONE_BREAK / (2 * count - 2), _TWO_BREAKS
    for start in range(count):
        for stop in range(count, start, -1):
            n_breaks = (start > 0) + (stop < count)
            n_alike = (count - 1) * (count - 2) / 2 if n_breaks == 2 else 1
            yield (start <= periods) & (periods < stop), priors[n_breaks] / n_alike


def _log_density(values: np.ndarray, covariance: np.ndarray) -> float:
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    scores = linalg.solve_triangular(factor, values, lower=True, check_finite=False)
    return float(-scores @ scores / 2 - np.log(factor.diagonal()).sum())


def date_border(jumps: np.ndarray, covariance: np.ndarray, is_real: bool) -> Dates:
    """Weigh the runs. A period whose jump is NaN says nothing.

    If the border ``is_real`` whatever its level does, as when its slopes jump, then
    with no step in the level it is there throughout.
    """
    is_there, priors = map(np.array, zip(*_runs(len(jumps)), strict=True))
    logs, seen = np.log(priors), np.flatnonzero(~np.isnan(jumps))
    values, covariance = jumps[seen], covariance[np.ix_(seen, seen)]
    if covariance.any():
        typical = np.sqrt(np.median(covariance.diagonal()))
        size = max(np.abs(values).max(), _LEAST_SIZE * typical)
        paths = [size**2 * p ** np.abs(seen - seen[:, None]) for p in _PERSISTENCES]
        absent = covariance + _LEFT**2 * paths[-1]
        for number, run in enumerate(is_there[:, seen]):
            each = [
                _log_density(values, absent + p * run * run[:, None]) for p in paths
            ]
            logs[number] += np.logaddexp.reduce(each)
    probabilities = special.softmax(logs)
    if is_real:
        probabilities[:2] = 0, probabilities[:2].sum()
    return Dates(is_there, probabilities)
