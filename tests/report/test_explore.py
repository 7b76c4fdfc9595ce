"""explore(): what the page holds."""

import html
import re
import sys
from itertools import combinations

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from checks import GEORGIA, X, solve

from spregimes import KModels, SpatialRegimes
from spregimes._report import explore
from spregimes.datasets import make_regimes


def layers(page):
    found = (c for c in page._children.values() if isinstance(c, folium.GeoJson))
    return {c.layer_name: gpd.GeoDataFrame.from_features(c.data) for c in found}


def test_units_lie_on_the_earth_with_their_coefficients(georgia):
    georgia.loc[3, "PctFB"] = np.nan
    model = solve(KModels, georgia, None, *GEORGIA, missing="drop")
    units, borders = layers(model.explore()).values()
    expected = georgia.to_crs(4326).geometry.to_numpy()
    assert shapely.hausdorff_distance(units.geometry.to_numpy(), expected).max() < 1e-4
    assert units["regime"].tolist() == [
        r if r >= 0 else "left out" for r in model.labels_
    ]
    slopes = model.assign(coefficients=True)["coef_PctFB"].drop(3)
    np.testing.assert_allclose(units["b1"].drop(3).astype(float), slopes, rtol=1e-3)
    regimes = model.regions().to_crs(4326).geometry
    shared = sum(a.intersection(b).length for a, b in combinations(regimes, 2))
    assert borders.length.sum() == pytest.approx(shared, rel=0.01)


def test_lines_have_the_links_probabilities():
    gdf = make_regimes("voronoi", 12, 2, 1.0, gap=1, random_state=0)[0]
    model = solve(SpatialRegimes, gdf, None)
    borders, links = layers(model.explore())["Borders"], model.border_probabilities()
    assert borders["probability"].nunique() > 3
    drawn = borders.length @ borders["probability"] * 12 / 256
    assert drawn == pytest.approx(links.length @ links["probability"], rel=0.05)


@pytest.mark.parametrize("crs", [None, 'LOCAL_CS["site",UNIT["metre",1]]'])
def test_a_map_that_is_not_on_the_earth_has_no_tiles(georgia, crs):
    model = solve(KModels, georgia.set_crs(crs, allow_override=True), None, *GEORGIA)
    page = model.explore()
    assert page.crs == "Simple"
    assert "tileLayer" not in page.get_root().render()
    assert layers(page)["Regimes"].total_bounds.max() == 256
    with pytest.raises(ValueError, match="no CRS on the Earth"):
        model.explore(folium.Map())


def test_a_map_across_the_antimeridian_stays_whole(grid):
    gdf = grid[0].set_geometry(grid[0].translate(174))
    gdf.geometry = gdf.translate(-360).where(gdf.bounds["minx"] >= 180, gdf.geometry)
    page = solve(KModels, gdf.set_crs(4326), grid[1]).explore()
    west, _, east, _ = pd.concat(layers(page).values()).total_bounds
    assert east - west == 12


def test_a_panel_has_a_shape_for_each_place_and_one_regime_no_border():
    gdf = make_regimes("voronoi", 6, 1, n_periods=3, random_state=0)[0].set_crs(4326)
    given = folium.Map()
    model = solve(SpatialRegimes, gdf, None, n_clusters=1, place="place")
    assert model.explore(given) is given
    assert {name: len(layer) for name, layer in layers(given).items()} == {
        "Regimes": 36
    }


@pytest.mark.parametrize(
    ("as_points", "count", "words"), [(True, 50, "50 of the 144"), (False, 3, "united")]
)
def test_a_large_map_is_reduced_and_says_so(grid, monkeypatch, as_points, count, words):
    monkeypatch.setattr(explore, "MOST_SHAPES", 50)
    gdf = grid[0].set_geometry(grid[0].centroid) if as_points else grid[0]
    model = solve(KModels, gdf, grid[1])
    page = model.explore()
    units = layers(page)["Regimes"]
    assert len(units) == count
    assert words in page.get_root().render()
    expected = model.coefficients_.loc[units["regime"], "x1"]
    np.testing.assert_allclose(units["b1"].astype(float), expected, rtol=1e-3)


@pytest.mark.parametrize(
    "name", ["</script><b>a&b", "`${rent}`", "{{ 6 * 7 }} {% x %} {#", 'it\'s "é"\\\n']
)
def test_names_stay_text(grid, name):
    gdf = grid[0].rename(columns={"x1": name, "y": name + "y"}).rename(index={0: name})
    page = solve(KModels, gdf, grid[1].sparse, name + "y", [name, X[1]]).explore()
    text = page.get_root().render()
    assert name not in text
    assert html.unescape(layers(page)["Regimes"]["unit"][0]) == name
    assert f"Regimes of {name}y" in html.unescape(text)


def test_what_is_lacking_is_named(grid, monkeypatch):
    model = solve(KModels, grid[0].drop(columns="geometry"), grid[1])
    with pytest.raises(ValueError, match="A map needs geometry"):
        model.explore()
    monkeypatch.setitem(sys.modules, "folium", None)
    with pytest.raises(ImportError, match=r"spregimes\[explore\]"):
        model.explore()


def test_the_usual_background_is_not_asked_for_from_disk(georgia):
    model = solve(KModels, georgia, None, *GEORGIA)
    text = model.explore().get_root().render()
    [added] = re.finditer(r"tile_layer_\w+\.addTo\(map_\w+\)", text)
    before = text[: added.start()].rstrip()
    assert before.splitlines()[-1].startswith('if (location.protocol !== "file:"')
    assert "L.tileLayer(" in before
    chosen = model.explore(tiles="OpenTopoMap").get_root().render()
    assert "tile.openstreetmap.org" not in chosen
    assert "location.protocol" not in chosen
