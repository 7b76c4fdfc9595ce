"""Which rows say anything of a coefficient. Elsewhere its drift is extrapolated."""

import numpy as np

from .._data.problem import Problem
from .._model.errors.structure import coordinates_of

# A row is remote at so many radii from the map's centre.
_REMOTE = 3.0
# A regressor is idle where its range among neighbours is under this share of the mean.
_IDLE = 0.05
# It mostly has one value if this share of the rows have it.
_MOSTLY = 2 / 3


def remote_rows(problem: Problem) -> np.ndarray:
    """Mark the few rows that lie far from all the rest, as a wrong geocode does."""
    if problem.points is None:
        return np.zeros(len(problem.y), bool)
    centre, radius = coordinates_of(problem, problem.points)[:2]
    return problem.by_row(np.hypot(*(problem.points - centre).T) > _REMOTE * radius)


def _highest_around(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Give the highest value among the rows of each site and of its neighbours."""
    graph, own = problem.adjacency, np.full(len(problem.kept), -np.inf)
    np.maximum.at(own, problem.by_row(np.arange(len(own))), values)
    return np.maximum(own, np.maximum.reduceat(own[graph.indices], graph.indptr[:-1]))


def varying_rows(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Mark the rows around which a regressor takes different values.

    Of one that mostly has one value, as a rare dummy does, only the other rows count.
    """
    ranges = _highest_around(problem, x) + _highest_around(problem, -x)
    is_usual = x == np.median(x)
    is_usual &= is_usual.mean() > _MOSTLY
    return problem.by_row(ranges >= _IDLE * ranges.mean()) & ~is_usual


def informative_rows(problem: Problem, number: int) -> np.ndarray:
    """Mark the rows that say something of a coefficient; 0 is the intercept."""
    is_near = ~remote_rows(problem)
    return (
        is_near & varying_rows(problem, problem.x[:, number - 1]) if number else is_near
    )


def averaging_weights(labels: np.ndarray, is_informative: np.ndarray) -> np.ndarray:
    """Give the informative rows equal shares of their regime's mean."""
    counted = is_informative | (np.bincount(labels, is_informative) == 0)[labels]
    return counted / np.bincount(labels, counted)[labels]
