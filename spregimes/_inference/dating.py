"""When a border is there, from its jumps in the periods.

For each run of periods ``R``, the estimated jumps are normal around zero::

    j | R, f ~ N(0, V + t^2 (f f' + a^2 L_R + e^2 L))

``V`` is their sampling covariance, and ``t`` the size of the largest. The shape ``f``
is zero outside the run, and within it level, rising or falling, so a step keeps its
sign. ``L`` is an autoregression's correlation, and ``L_R`` its part in the run. They
let a step waver, and an absent border leave a small difference, as real areas do.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

# The prior of a step that is never there, always, comes or goes, and does both.
_NEVER, _ALWAYS, _ONE_BREAK, _TWO_BREAKS = 0.65, 0.15, 0.15, 0.05
# Each shape's first and last value, and their priors.
_SHAPES, _SHAPE_PRIORS = ((1.0, 1.0), (0.2, 1.0), (1.0, 0.2)), (0.6, 0.2, 0.2)
# The shares ``a`` and ``e`` of the step's size, and the parameter of ``L``.
_WAVERING, _LEFT, _PERSISTENCE = 0.2, 0.1, 0.8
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


def _shapes(run: np.ndarray) -> np.ndarray:
    shapes = np.zeros((len(_SHAPES), len(run)))
    shapes[:, run] = [np.linspace(*ends, run.sum()) for ends in _SHAPES]
    return shapes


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
        lasting = _PERSISTENCE ** np.abs(seen - seen[:, None])
        for number, run in enumerate(is_there):
            within = np.outer(run[seen], run[seen])
            wavering = (_LEFT**2 + _WAVERING**2 * within) * lasting
            paths = (wavering + np.outer(f[seen], f[seen]) for f in _shapes(run))
            each = [_log_density(values, covariance + size**2 * p) for p in paths]
            logs[number] += np.logaddexp.reduce(each + np.log(_SHAPE_PRIORS))
    probabilities = special.softmax(logs)
    if is_real:
        probabilities[:2] = 0, probabilities[:2].sum()
    return Dates(is_there, probabilities)
