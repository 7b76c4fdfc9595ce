"""Results as frames to map and save: a row for each unit, or for each regime."""

from collections.abc import Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .._data.graphs.geometry import geometry_of, is_geographic, unwrap
from .._fitted.fit import Fit
from .._fitted.names import regime_names
from .._messages import InputError, one_at_a_time
from .tables import regime_table


def unit_residuals(fit: Fit) -> pd.Series:
    """Give the residuals in the units of ``y``, on the user's index."""
    return fit.problem.series(fit.problem.y - fit.fitted, "residual")


def unit_fitted(fit: Fit) -> pd.Series:
    """Give the fitted values in the units of ``y``, on the user's index."""
    return fit.problem.series(fit.fitted, "fitted")


def local_coefficients(fit: Fit) -> pd.DataFrame:
    """Give each row's coefficients, on the user's index."""
    values = fit.problem.spread(fit.local_coefficients)
    return pd.DataFrame(values, fit.problem.frame.index, fit.coefficients.columns)


@one_at_a_time()
def assign(
    fit: Fit, column: Hashable, with_coefficients: bool, more: dict | None = None
) -> pd.DataFrame:
    """Copy the user's frame, with the labels, any ``more``, and perhaps the models."""
    problem = fit.problem
    added: dict[Hashable, np.ndarray] = dict(more or {})
    if with_coefficients:
        for name, values in local_coefficients(fit).add_prefix("coef_").items():
            added[name] = values.to_numpy()
        for series in (unit_fitted(fit), unit_residuals(fit)):
            added[series.name] = series.to_numpy()
    if column in added:
        raise InputError(f"{column!r} names another result. Choose another column=.")
    added = {column: problem.spread(fit.labels, -1), **added}

    geometry = geometry_of(problem.frame)
    inputs = list(problem.input_names)
    inputs += [] if problem.units is None else [problem.place_name]
    inputs += [each.name for each in (problem.blocks, problem.periods) if each]
    for name in inputs if geometry is None else [*inputs, geometry.name]:
        if name in added:
            remedy = "Choose another column=" if name == column else "Rename it"
            raise InputError(
                f"Results would overwrite the model's own column {name!r}. {remedy}."
            )
    frame = problem.frame.copy()
    for name, values in added.items():
        frame[name] = values
    return frame


def dissolve(geometry: gpd.GeoSeries, labels: np.ndarray) -> gpd.GeoSeries:
    """Unite the geometries of each regime."""
    shapes = geometry.to_numpy().copy()
    invalid = ~shapely.is_valid(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    united = [shapely.union_all(shapes[labels == r]) for r in range(labels.max() + 1)]
    return gpd.GeoSeries(united, crs=geometry.crs)


def _has_torn_polygon(geometry: gpd.GeoSeries) -> bool:
    """Tell whether a polygon runs across the antimeridian without being split."""
    bounds = shapely.bounds(shapely.get_parts(geometry.to_numpy()))
    return bool((bounds[:, 2] - bounds[:, 0] > 180).any())


@one_at_a_time()
def regions(fit: Fit) -> gpd.GeoDataFrame:
    """Make a row for each regime, with its fit, coefficients and united geometry."""
    geometry = fit.problem.unit_geometry("regions()")
    if is_geographic(geometry) and _has_torn_polygon(geometry):
        geometry = unwrap(geometry)
    table = regime_table(fit).join(fit.coefficients.add_prefix("coef_"))
    if fit.problem.regimes:
        table.insert(0, "regime_name", regime_names(fit))
    return gpd.GeoDataFrame(
        table.reset_index(),
        geometry=dissolve(geometry, fit.problem.by_unit(fit.labels)),
    )
