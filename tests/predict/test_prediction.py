"""predict(), on polygons and on points."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from checks import GEORGIA, X, solve, with_intercept
from scipy.spatial import distance_matrix

from spregimes import KModels
from spregimes._data.graphs.nearest import Locator


@pytest.fixture
def model(georgia):
    return solve(KModels, georgia, None, *GEORGIA, standardize=True)


@pytest.mark.parametrize("crs", [26916, 4326, 3857])
def test_a_place_takes_the_regime_of_its_polygon(model, georgia, crs):
    new = georgia.set_geometry(georgia.representative_point()).to_crs(crs)
    new = new.set_index("AreaKey").iloc[::-1]
    expected = pd.Series(model.fitted_.to_numpy()[::-1], new.index, name="PctBach")
    pd.testing.assert_series_equal(model.predict(new), expected)


def test_points_average_their_five_nearest(grid):
    rng = np.random.default_rng(0)
    places = grid[0].centroid.get_coordinates().to_numpy() + rng.random((144, 2))
    gdf = grid[0].set_geometry(gpd.points_from_xy(*places.T))
    model = solve(KModels, gdf, None)
    spots, x = 12 * rng.random((40, 2)), rng.random((40, 2))
    new = gpd.GeoDataFrame(x, columns=X, geometry=gpd.points_from_xy(*spots.T))
    by_regime = with_intercept(x) @ model.coefficients_.to_numpy().T
    regimes = model.labels_[distance_matrix(spots, places).argsort(axis=1)[:, :5]]
    expected = np.take_along_axis(by_regime, regimes, axis=1).mean(axis=1)
    np.testing.assert_allclose(model.predict(new), expected)
    np.testing.assert_allclose(model.predict(gdf), model.fitted_)


def test_rows_without_a_value_or_a_place_keep_their_place(model, georgia):
    georgia.loc[1, "PctFB"], georgia.loc[2, "geometry"] = np.nan, None
    expected = model.fitted_.mask(georgia.index.isin([1, 2]))
    np.testing.assert_allclose(model.predict(georgia), expected)
    assert model.predict(georgia[:0]).empty


def test_remote_places_warn(model, georgia):
    with pytest.warns(UserWarning, match="2 new row.*far outside"):
        model.predict(georgia[:2].set_geometry(georgia[:2].translate(5e6)))


def test_categories_and_dropped_rows(grid):
    gdf, w = grid
    gdf["kind"] = pd.Categorical(np.resize(list("abcab"), 144))
    gdf.loc[40, "y"] = np.nan
    model = solve(KModels, gdf, w, "y", [*X, "kind"], missing="drop")
    only_c = gdf[gdf["kind"] == "c"].astype({"kind": str})
    np.testing.assert_allclose(model.predict(only_c), model.fitted_[only_c.index])
    assert np.isfinite(model.predict(gdf)[40])
    with pytest.raises(ValueError, match="not fitted on: 'z'"):
        model.predict(gdf.assign(kind="z"))


def test_what_is_lacking_is_named(model, georgia):
    with pytest.raises(ValueError, match="no column 'PctRural'"):
        model.predict(georgia.drop(columns="PctRural"))
    with pytest.raises(ValueError, match="new data have no CRS"):
        model.predict(georgia.set_crs(None, allow_override=True))
    with pytest.raises(ValueError, match="needs geometry"):
        model.predict(pd.DataFrame(georgia))


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize("as_points", [False, True])
def test_neither_own_places_nor_ties_depend_on_the_crs(grid, crs, as_points):
    cells = grid[0].scale(100, 100, origin=(0, 0)).translate(5e5, 4e6).set_crs(32633)
    gdf = grid[0].set_geometry(cells.centroid if as_points else cells)
    model = solve(KModels, gdf, grid[1])
    np.testing.assert_allclose(model.predict(gdf.to_crs(crs)), model.fitted_)
    corners = gdf.set_geometry(cells.centroid.translate(50, 50))
    np.testing.assert_allclose(
        model.predict(corners.to_crs(crs)), model.predict(corners)
    )


def test_nearest_units_are_measured_in_metres_across_the_antimeridian():
    units = gpd.GeoSeries.from_xy([179.0, 0, -179.9, 179.8], [0] * 4, crs=4326)
    units[1] = None
    found = Locator(units).find(gpd.GeoSeries.from_xy([180], [0], crs=4326), 5)
    assert found.units.tolist() == [[2, 3, 0]]
    np.testing.assert_allclose(found.distances, [[11132, 22264, 111319]], rtol=1e-3)
