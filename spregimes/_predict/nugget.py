"""Errors in which the noise is told apart from what belongs to a place.

An autoregression has no nugget, and the fields of a search leave the broad ranges to a
surface of few functions. So a smoothed map has its errors fitted anew, as noise plus
fields of every range, around the same terms.
"""

import math
from dataclasses import replace

import geopandas as gpd
import numpy as np

from .._fitted.model_fit import ModelFit
from .._messages import one_at_a_time
from .._model.errors.covariance import LASTING, NOISE, PASSING
from .._model.errors.model import Errors
from .._model.errors.structure import first_errors, site_points
from .._model.held import with_local_variance

# A field is shared if nearest neighbours correlate by this much, and weights are
# unequal if their logarithms deviate by this much.
_SHARED, _UNEQUAL = 0.3, 0.5
_MOST_PAIRS, _MOST_STEPS, _N_DRAWS = 2000, 30, 8


@one_at_a_time()
def _with_places(fit: ModelFit) -> ModelFit:
    """Put sites that have no geometry on a plane, by the layout of their graph."""
    problem = fit.problem
    if problem.points is None:
        known = site_points(problem)
    elif problem.unit_geometry("smoothed()").is_valid.all():
        return fit
    else:
        known = problem.points
    points = np.zeros((len(problem.sites.frame), 2))
    points[problem.kept] = known
    frame = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*points.T))
    sites = replace(problem.sites, frame=frame, geometry=frame.geometry)
    return replace(fit, problem=replace(problem, sites=sites))


def _refitted(fit: ModelFit) -> Errors:
    model, estimate, specification = fit.model, fit.estimate, fit.specification
    family = estimate.errors.family
    errors = first_errors(
        fit.problem,
        replace(family, robust=family.robust or family.is_additive),
        model.sample.data,
        dependence="lag",  # whose errors have fields, and no autoregression
        is_fixed=specification.has_fixed_effects,
        level_drifts=False,
    )
    doubt = np.empty((len(fit.labels), 0))
    if not fit.trained:
        doubt = estimate.design.apply(estimate.information.draws(_N_DRAWS))

    def settled(errors: Errors) -> Errors:
        cost = math.inf
        for _ in range(_MOST_STEPS):
            errors = errors.fitted(estimate.predictor, doubt * errors.efficiency**0.5)
            before, cost = cost, errors.cost
            if abs(before - cost) < model.precise().tolerance:
                break
        return errors

    first = replace(estimate, errors=settled(errors))
    return settled(with_local_variance(model, first).errors)


def _with_nugget(errors: Errors) -> Errors:
    """Count as noise each field that neighbours hardly share.

    Only very unequal weights, or a count's own law, could tell the two apart.
    """
    covariance, sizes = errors.covariance, errors.family.size
    if not (errors.family.is_additive and errors.has_field):
        return errors
    if np.log(sizes[sizes > 0]).std() > _UNEQUAL:
        return errors
    neighbours = covariance.conditioning.neighbours
    order = covariance.conditioning.order
    # Late in the order, an error's first neighbour is about the nearest of all.
    late = order[neighbours[order, 0] >= 0][::-1][: min(len(order) // 3, _MOST_PAIRS)]
    components = covariance.components
    pairs = components.coordinates[np.column_stack([late, neighbours[late, 0]])]
    loadings, kind = components.loadings.copy(), PASSING if errors.panel else LASTING
    for number in np.flatnonzero(loadings == kind):
        alone = covariance.with_components(variances=np.eye(len(loadings))[number])
        if alone.among(pairs, np.ones((len(late), 2, 3)))[:, 0, 1].mean() < _SHARED:
            loadings[number] = NOISE
    return replace(errors, covariance=covariance.with_components(loadings=loadings))


def for_smoothing(fit: ModelFit) -> ModelFit:
    """Give the fit with such errors, unless it was asked to have no dependence."""
    fit = _with_places(fit)
    if fit.specification.dependence:
        errors = _with_nugget(_refitted(fit))
        fit = replace(fit, estimate=replace(fit.estimate, errors=errors))
    return fit
