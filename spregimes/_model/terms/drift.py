"""Drift: a coefficient that changes smoothly over the map."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data.problem import Problem
from .smooth import Functions, Smooth
from .thin_plate import ThinPlate, choose_knots

# A surface has one function for so many units, up to a limit. All surfaces together
# have about ``_ALL_FUNCTIONS`` at most, since a fit takes the square of that in time.
_UNITS_PER_FUNCTION, _MOST_FUNCTIONS, _FEWEST_FUNCTIONS = 8, 120, 20
_ALL_FUNCTIONS = 600
# Nor do they have more values than this at all the rows.
_ALL_VALUES = 2.4e7
# Beyond its basis a surface is taken to be no rougher than a field with exponential
# covariance, which has this exponent. Towards 1/2 the sum would grow without bound.
_EXPONENTIAL_FIELD = 0.75


@dataclass(frozen=True, kw_only=True, eq=False)
class Drift(Smooth):
    """``x_i f(s_i)``, for a thin-plate surface ``f`` (Hastie and Tibshirani 1993)."""

    spline: ThinPlate
    # The z-score at which the regressor's drift has no effect.
    pivot: float = 0.0
    # The mean multiplier of each row's neighbours.
    nearby: np.ndarray | float = 1.0

    is_spatial = True

    def at(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:
        factors = x[:, [self.column]] - self.pivot
        return factors * self.spline.at(points)[:, : self.size]

    def as_field(self, coefficients: np.ndarray) -> np.ndarray:
        """Give the part of the term that rows share with their neighbours.

        A slope's drift looks like a field only as far as its regressor does.
        """
        return self.basis.apply(coefficients) * self.nearby

    @property
    def omitted_variance(self) -> float:
        """The prior variance, at a point, of the detail that the functions in use lack.

        On a plane the ``j``-th has about ``g_j = g_J (J / j)^(2 exponent)``, so those
        beyond the last of the basis sum to ``g_J J / (2 exponent - 1)``.
        """
        variances = replace(self, rank=len(self.basis.log_spectrum)).variances
        exponent = max(self.exponent, _EXPONENTIAL_FIELD)
        beyond = variances[-1] * len(variances) / (2 * exponent - 1)
        return float(variances[self.size :].sum() + beyond)


def _neighbours_mean(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Average over the rows of each row's neighbours; in a panel, within its period."""
    cells, width = problem.by_row(np.arange(len(problem.kept))), 1
    if problem.units is not None and problem.periods is not None:
        width = len(problem.periods.values)
        cells = cells * width + problem.periods.codes
    totals, counts = (
        problem.adjacency
        @ np.bincount(cells, each, len(problem.kept) * width).reshape(-1, width)
        for each in (values, None)
    )
    return (totals / counts.clip(1)).ravel()[cells]


def drift_terms(
    problem: Problem, x: np.ndarray, pivots: dict[int, float]
) -> list[Drift]:
    """Make a term for some columns of ``x``, on one basis over the rows' points."""
    assert problem.points is not None
    points = problem.by_row(problem.points)
    budget = min(_ALL_FUNCTIONS, int(_ALL_VALUES / len(points))) // max(len(pivots), 3)
    most = min(max(budget, _FEWEST_FUNCTIONS), _MOST_FUNCTIONS)
    # Two knots for each function are enough for the finest.
    knots = choose_knots(points, (2 * most).bit_length())
    if len(knots) < 2:
        return []
    spline = ThinPlate.on(knots, min(len(points) // _UNITS_PER_FUNCTION, most))
    basis = Functions.of(spline.at(points), spline.log_spectrum)
    return [
        Drift(
            column=column,
            basis=basis,
            multiplier=x[:, column] - pivot if column else None,
            spline=spline,
            pivot=pivot,
            nearby=_neighbours_mean(problem, x[:, column] - pivot) if column else 1.0,
        )
        for column, pivot in pivots.items()
    ]
