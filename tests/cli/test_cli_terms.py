"""The flags for drift, curves, fixed effects and lags; --borders; --plot x.html."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from libpysal.weights import lat2W

from spregimes import SpatialRegimes
from spregimes._cli.arguments import build_parser
from spregimes._cli.inputs import load_inputs
from spregimes._cli.options import solver_settings

FIND = "find in.gpkg -y price -x rooms --n-init 2"


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {}),
        ("--drift --no-curves", {"drift": True, "curves": False}),
        ("--drift none --curves All", {"drift": False, "curves": True}),
        ("--no-drift --curves auto", {"drift": False, "curves": "auto"}),
        ("--drift ROOMS --drift intercept", {"drift": ["rooms", "CONSTANT"]}),
        ("--drift constant,W_rooms", {"drift": ["CONSTANT", "W_rooms"]}),
        ("-x east --log east --curves east", {"curves": ["log_east"]}),
        ("-x east --log east --curves log_east", {"curves": ["log_east"]}),
    ],
)
def test_spellings(flags, expected):
    options = build_parser().parse_args(f"{FIND} {flags}".split())
    given = solver_settings(options) | load_inputs(options).variables.arguments
    assert {
        name: given[name] for name in ("drift", "curves") if name in given
    } == expected


def test_a_regressor_may_be_called_all():
    options = build_parser().parse_args(f"{FIND} -x all --drift all".split())
    assert solver_settings(options)["drift"] == ["all"]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--drift rooms -p 1", {"drift": ["rooms"], "n_clusters": 1}),
        ("--slx-lags 1 --no-drift", {"slx_lags": 1, "drift": False}),
        (
            "--place pair --place-effects fixed -p 2",
            {"place": "pair", "place_effects": "fixed", "n_clusters": 2},
        ),
    ],
)
def test_the_flags_are_the_solvers_arguments(run, tracts, flags, options):
    tracts["pair"] = (tracts.index // 16 * 8 + tracts.index % 8).astype(str)
    if "place" in options:
        tracts.geometry = tracts.groupby("pair")["geometry"].transform("first")
        tracts.geometry = [
            shapely.box(*(s.bounds + np.array([0, 0, 0, 100]))) for s in tracts.geometry
        ]
        tracts = tracts.set_crs(32616)
    tracts.to_file("in.gpkg")
    assert run(f"{FIND} {flags} --coefficients -o out.csv").status == 0
    model = SpatialRegimes(
        tracts, None, "price", "rooms", n_init=2, random_state=0, **options
    ).solve()
    expected = model.local_coefficients_.add_prefix("coef_")
    np.testing.assert_allclose(pd.read_csv("out.csv")[list(expected)], expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--drift rooms --no-drift", "--drift takes either names, or just one of"),
        ("--curves room", "--curves names 'room', which is not among the regressors"),
        ("--place-effects fixed", "--place-effects fixed"),
        ("--place fips --slx-lags 1", "--slx-lags"),
        ("--slx-lags -1", "not a whole number of 0 or more"),
        ("--level 0.9", "--level needs --predict or --borders"),
        ("--borders lines.tif", "borders are lines"),
        ("--borders in.gpkg --overwrite", "input"),
        ("--borders a.gpkg -o a.gpkg", "-o and --borders name the same file"),
    ],
)
def test_refusals(run, flags, words):
    result = run(f"{FIND} {flags}")
    assert result.status != 0
    assert words in result.err
    assert "in Python" not in result.err


def read(path):
    if path.endswith(".csv"):
        table = pd.read_csv(path)
        return table.set_geometry(gpd.GeoSeries.from_wkt(table["geometry"], crs=32616))
    return gpd.read_parquet(path) if path.endswith(".parquet") else gpd.read_file(path)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp", "parquet", "csv"])
def test_borders_in_each_format(run, suffix):
    assert run(f"{FIND} -p 2 --borders lines.{suffix}").status == 0
    lines = read(f"lines.{suffix}")
    assert lines.crs == 32616
    assert lines[["regime", "other"]].to_numpy().tolist() == [[0, 1]]
    assert lines.total_bounds.tolist() == [500_500, 3_700_000, 500_500, 3_700_800]
    assert lines.filter(like="probab").iloc[0, 0] > 0.99
    assert lines["jump_rooms"][0] == pytest.approx(-6, abs=0.05)

    result = run(f"{FIND} -p 1 --borders lines.{suffix} --overwrite")
    assert result.status == 0
    assert "has no lines" in result.err
    assert read(f"lines.{suffix}").empty


def test_borders_take_the_level_and_need_no_geometry(run, tracts):
    lat2W(8, 8).to_file("grid.gal")
    line = "find in.csv -y price -x rooms -p 2 --n-init 2 --weights grid.gal --borders"
    assert "needs geometry" in run(f"{line} lines.shp").err
    assert run(f"{line} lines.csv --level 0.5").status == 0
    # Without geometry the errors' field lies on a layout of the graph, so drop it here.
    table, w = pd.DataFrame(tracts.drop(columns="geometry")), lat2W(8, 8)
    model = SpatialRegimes(table, w, "price", "rooms", 2, n_init=2, random_state=0)
    expected = model.solve().borders(0.5).drop(columns="geometry", errors="ignore")
    pd.testing.assert_frame_equal(pd.read_csv("lines.csv"), expected, check_dtype=False)


def test_no_file_appears_unless_all_do(run, folder, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    monkeypatch.setattr("spregimes._io.writing.borders.BordersOutput.write", fail)
    assert run(f"{FIND} -p 2 -o out.gpkg --borders b.gpkg --plot map.html").status == 1
    assert sorted(path.name for path in folder.iterdir()) == ["in.csv", "in.gpkg"]


def test_plot_saves_a_page(run, fit, folder):
    assert run(f"{FIND} -p 2 --plot find.html").status == 0
    assert fit("in.gpkg --plot fit.HTML").status == 0
    assert "probability of a border" in (folder / "find.html").read_text("utf-8")
    assert "Regimes of price" in (folder / "fit.HTML").read_text("utf-8")


def test_a_page_without_folium_is_refused_before_the_file_is_read(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "folium", None)
    result = run("find absent.gpkg -y price -x rooms --plot map.html")
    assert result.err.startswith("error: An interactive map needs folium")
    assert "spregimes[explore]" in result.err
