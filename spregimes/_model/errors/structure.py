"""From a problem and its options to the errors that a fit begins with."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.problem import Problem
from ..families import Family
from . import student
from .autoregression import SpatialWeights
from .covariance import LASTING, NOISE, PASSING, Component, Conditioning, Covariance
from .innovations import Innovations
from .model import Errors
from .neighbours import graph_layout
from .panel import Panel

# In radii of the map, the ranges of the fields fall by this factor from 1 to about the
# sites' spacing. A drifting intercept takes the place of the first so many.
_RANGE_RATIO, _BROAD_RANGES = 3.0, 2
# The ranges of the fields of rows that are alike, in z-scores and in periods.
_ALIKE, _LASTS = 2.0, 1.5
# Fewer sites say nothing of a field or a smooth term.
FEWEST_SITES = 20
# A regressor's z-score levels off at this size, so that none makes a row unlike all.
_LARGEST_SCORE = 3.0


class Coordinates(NamedTuple):
    """The way to the coordinates of the covariance functions.

    A site's are in units of the map's ``radius``. Rows are alike if the z-scores of the
    regressors in ``columns`` are.
    """

    centre: np.ndarray
    radius: float
    columns: np.ndarray

    def of(
        self, points: np.ndarray, periods: np.ndarray, x: np.ndarray
    ) -> list[np.ndarray]:
        """Give the groups of coordinates of some rows. ``x`` has the constant too."""
        scores = _LARGEST_SCORE * np.tanh(x[:, self.columns] / _LARGEST_SCORE)
        scores /= math.sqrt(max(len(self.columns), 1))
        return [(points - self.centre) / self.radius, periods[:, None], scores]


def site_points(problem: Problem, n_axes: int = 2) -> np.ndarray:
    """Give the sites' points, or without geometry a layout of their graph."""
    if problem.points is None:
        return graph_layout(problem.adjacency, n_axes)
    return problem.points


def coordinates_of(problem: Problem, points: np.ndarray) -> Coordinates:
    """Measure a map. A few remote sites do not change its radius."""
    centre = np.median(points, axis=0)
    distances = np.linalg.norm(points - centre, axis=1)
    radius = np.quantile(distances, 0.95) or np.ptp(points) or 1.0
    # Errors go with endogenous regressors, and a panel's contrasts mix its rows.
    is_used = ~problem.design.is_endogenous & (problem.units is None)
    return Coordinates(centre, float(radius), 1 + np.flatnonzero(is_used))


def _fields(
    problem: Problem, is_fixed: bool, level_drifts: bool
) -> Iterator[Component]:
    spacing = 1 / math.sqrt(len(problem.kept))
    count = 1 + round(math.log(spacing, 1 / _RANGE_RATIO))
    ranges = _RANGE_RATIO ** -np.arange(count)
    if not is_fixed:
        yield from (
            Component(LASTING, r) for r in ranges[_BROAD_RANGES * level_drifts :]
        )
    if problem.units is None and problem.x.size:
        # Slopes vary too, over the ranges that their surfaces do not follow.
        alike = ranges[-2:-1] if level_drifts else ranges[:-1][::-1][:3]
        yield from (Component(LASTING, r, regressors=_ALIKE) for r in alike)
    if problem.periods is not None and problem.units is None:
        yield from (Component(LASTING, r, time=_LASTS) for r in ranges[:-1])
    elif problem.periods is not None:
        yield from (Component(PASSING, r) for r in ranges)


def _with_finite_effects(family: Family, owners: np.ndarray) -> Family:
    """Leave out places whose fixed effect is infinite, as with no cases at all."""
    counted = family.size > 0
    at_limit = np.abs(np.bincount(owners, family.at_limit() * counted))
    is_kept = (at_limit < np.bincount(owners, counted))[owners]
    return replace(family, y=family.y * is_kept, size=family.size * is_kept)


def _innovations(family: Family, counted: np.ndarray) -> Innovations:
    tails = student.DEGREES_OF_FREEDOM if family.robust else (math.inf,)
    return Innovations(
        shares=1.0 * counted,
        tails=tails if family.is_additive else (),
        has_ties=student.has_many_ties(family.y[family.size > 0]),
    )


def first_errors(
    problem: Problem,
    family: Family,
    x: np.ndarray,
    *,
    dependence: str | None,
    is_fixed: bool,
    level_drifts: bool,
) -> Errors:
    """Set up the errors. ``x`` has the constant and the z-scored regressors.

    Errors depend on others of their layer: a cross-section is one, and a panel has one
    for the places' means and one for the contrasts of each period.
    """
    n, panel, parts = len(x), None, [Component(NOISE)] * family.is_additive
    periods = None if problem.periods is None else problem.periods.codes
    layers, is_mean = np.zeros(n, int), np.ones(n, bool)
    if problem.units is not None:
        family = _with_finite_effects(family, problem.units) if is_fixed else family
        panel = Panel.of(problem.units, periods, family.size > 0, is_fixed)
        is_mean = panel.is_mean
        layers = np.where(is_mean, -is_fixed, -1 if periods is None else 1 + periods)
        parts += [Component(LASTING)] * (not is_fixed)
    counted = (family.size > 0) & ~(is_mean & is_fixed)
    layers = np.where(counted, layers, -1)
    has_field = bool(dependence) and (family.robust or not family.is_additive)
    has_field &= len(problem.kept) >= FEWEST_SITES and bool((layers >= 0).any())
    # Links along a map's rim close it like a ball, which a plane would fold in two.
    points = site_points(problem, 3) if has_field else np.zeros((len(problem.kept), 2))
    parts += _fields(problem, is_fixed, level_drifts) if has_field else []
    coordinates = coordinates_of(problem, points).of(
        problem.by_row(points), np.zeros(n) if periods is None else periods, x
    )
    weights = None
    # Where the periods have fields, those take the place of their autoregression.
    linked = np.where(is_mean | (not has_field), layers, -1)
    if dependence == "error" and family.is_additive and (linked >= 0).any():
        weights = SpatialWeights.of(problem.weights_within(linked), linked >= 0)
    conditioning = Conditioning.of(coordinates[0], layers, has_field)
    has_order = panel is not None and periods is not None
    return Errors.unfitted(
        family,
        Covariance.of(parts, coordinates, conditioning),
        innovations=_innovations(family, counted),
        panel=panel,
        weights=weights,
        persists=has_order and family.is_additive and family.robust,
    )
