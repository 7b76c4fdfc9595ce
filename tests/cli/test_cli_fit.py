"""``spregimes fit`` gives the library's regimes, from any format and any weights."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from libpysal import weights

import spregimes
from spregimes._cli.values import METHODS
from spregimes._data.graphs.neighbours import NeighbourRule

POINTS = "--coords east north --crs EPSG:32616"


def regimes():
    return pd.read_csv("out.csv")["regime"].tolist()


def library(frame, w=None, n_clusters=2, x="rooms", **options):
    model = spregimes.KModels(
        frame, w, "price", x, n_clusters, random_state=0, **options
    )
    return model.solve().labels_.tolist()


def as_points(tracts):
    return tracts.set_geometry(gpd.points_from_xy(tracts.east, tracts.north), crs=32616)


def write_gal(header, ids):
    lines = [header]
    for unit, others in weights.lat2W(8, 8).neighbors.items():
        lines += [f"{ids[unit]} {len(others)}", " ".join(str(ids[i]) for i in others)]
    Path("w.gal").write_text("\n".join(lines))


def test_the_default_is_compact_kmodels_choosing_the_number(run, tracts):
    result = run("fit in.gpkg -y price -x rooms -o out.gpkg")
    model = spregimes.CompactKModels(
        tracts, None, "price", "rooms", "auto", random_state=0
    ).solve()
    assert result == (0, f"{model.summary()}\n", "")
    assert gpd.read_file("out.gpkg")["regime"].tolist() == model.labels_.tolist()


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_its_solvers_result(fit, tracts, method):
    result = fit(
        f"in.gpkg --method {method} -p 3 --min-obs 6 --standardize --seed 7 --jobs 1 "
        "-o out.csv"
    )
    seed = {} if "skater" in method else {"random_state": 7}
    model = getattr(spregimes, METHODS[method])(
        tracts, None, "price", "rooms", 3, min_obs=6, standardize=True, **seed
    ).solve()
    # Advice names the command instead of the class, and so wraps at other words.
    summary = str(model.summary()).replace("SpatialRegimes", "'spregimes find'")
    assert (result.status, result.out.split(), result.err) == (0, summary.split(), "")
    for shown, expected in zip(
        result.out.split("\n\n"), f"{summary}\n".split("\n\n"), strict=True
    ):
        assert shown == expected or "'spregimes find'" in expected
    assert regimes() == model.labels_.tolist()


@pytest.mark.parametrize("to", ["gpkg", "geojson", "shp", "parquet", "csv"])
@pytest.mark.parametrize(
    "source", ["gpkg", "geojson", "shp", "zip", "parquet", "csv", "xlsx"]
)
def test_each_format_in_and_out(fit, tracts, source, to):
    points, path = as_points(tracts), Path("data", f"in.{source}")
    path.parent.mkdir()
    if source == "csv":
        shutil.copy("in.csv", path)
    elif source == "xlsx":
        tracts.drop(columns="geometry").to_excel(path, index=False)
    elif source == "parquet":
        points.to_parquet(path)
    elif source == "zip":
        points.to_file("data/in.shp")
        path = Path(shutil.make_archive("in", "zip", "data")).name
    else:
        points.to_file(path)
    options = POINTS if source in ("csv", "xlsx") else ""
    result = fit(f"{path} {options} -o out.{to}")
    assert (result.status, result.err) == (0, "")
    if to == "csv":
        written = pd.read_csv("out.csv", dtype={"fips": str})
    else:
        written = (gpd.read_parquet if to == "parquet" else gpd.read_file)(f"out.{to}")
        assert written.crs.to_epsg() == 32616
        assert written.geom_equals_exact(points.geometry, 1e-6).all()
    assert written["regime"].tolist() == library(points)
    for name in ("fips", "price", "rooms"):
        assert written[name].tolist() == tracts[name].tolist()


@pytest.mark.parametrize("rule", ["rook", "queen", "delaunay", "knn:5"])
def test_each_neighbour_rule(fit, tracts, rule):
    points = as_points(tracts)
    w = {
        "rook": lambda: weights.lat2W(8, 8),
        "queen": lambda: weights.lat2W(8, 8, rook=False),
        "delaunay": lambda: NeighbourRule("delaunay"),
        "knn:5": lambda: weights.KNN.from_dataframe(points, k=5),
    }[rule]()
    source = "in.gpkg" if rule in ("rook", "queen") else f"in.csv {POINTS}"
    fit(f"{source} --weights {rule} -p 4 -o out.csv")
    assert regimes() == library(points, w, n_clusters=4)


@pytest.mark.parametrize("source", ["in.csv", "in.gpkg"])
@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("0 64 tracts FIPS", [f"{1001 + 2 * unit:05}" for unit in range(64)]),
        ("0 64 tracts fips", range(1001, 1129, 2)),
        ("64", range(1001, 1129, 2)),
        # These could be row numbers too, were it not for the header.
        ("0 64 tracts POLY_ID", range(1, 65)),
    ],
)
def test_a_gal_file_finds_the_rows_of_a_shuffled_file(fit, tracts, source, header, ids):
    write_gal(header, ids)
    shuffled = tracts.assign(POLY_ID=range(1, 65)).sample(frac=1, random_state=0)
    shuffled.to_file("in.gpkg", index=False)
    shuffled.drop(columns="geometry").to_csv("in.csv", index=False)
    assert fit(f"{source} --weights w.gal -p 4 -o out.csv").status == 0
    links = weights.lat2W(8, 8).sparse[shuffled.index][:, shuffled.index]
    assert regimes() == library(shuffled, links, n_clusters=4)


@pytest.mark.parametrize(
    ("header", "ids", "cause"),
    [
        ("0 64 tracts fips", range(1, 65), "row 2: the id '01001' is repeated, or"),
        ("64", range(500, 564), "match no column"),
        ("65", range(64), "announces 65 units, but lists 64"),
        ("many", range(64), "does not give the number of units"),
        ("64", [1, *range(1, 64)], "repeats the id '1'"),
    ],
)
def test_a_gal_file_that_does_not_fit_is_refused(fit, header, ids, cause):
    write_gal(header, ids)
    result = fit("in.csv --weights w.gal")
    assert result.status == 1
    assert cause in result.err
    assert "w.sparse" not in result.err


def write_gwt(name, header, ids, without=None):
    pairs = zip(*weights.lat2W(8, 8).sparse.nonzero(), strict=True)
    # Distances of zero, as between points at one place.
    lines = [f"{ids[i]} {ids[j]}  0.0" for i, j in pairs if without not in (i, j)]
    Path(name).write_text("\n".join([header, *lines]))


@pytest.mark.parametrize("name", ["w.gwt", "w.KWT"])
@pytest.mark.parametrize("header", ["0 64 tracts fips", "64"])
def test_a_gwt_file_finds_the_rows_of_a_shuffled_file(fit, tracts, name, header):
    write_gwt(name, header, range(1001, 1129, 2))
    shuffled = tracts.sample(frac=1, random_state=0)
    shuffled.to_file("in.gpkg", index=False)
    assert fit(f"in.gpkg --weights {name} -p 4 -o out.csv").status == 0
    assert regimes() == library(shuffled, n_clusters=4)


@pytest.mark.parametrize(
    ("header", "ids"), [("0 64 t fips", range(1001, 1129, 2)), ("64", range(1, 65))]
)
def test_a_unit_that_a_gwt_file_leaves_out_is_an_island(fit, header, ids):
    write_gwt("w.gwt", header, ids, without=20)
    fit("in.csv --weights w.gwt --islands drop -o out.csv")
    assert np.flatnonzero(np.array(regimes()) == -1).tolist() == [20]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("64\n1 2 1\n2 1\n", "line 3 is not two ids and a number"),
        ("64\n1 2 1\n", "links only 2 of its 64 units"),
        ("0 64 t fips\n1001 7 1\n", "is repeated, or is not in w.gwt"),
        ("2\n1 2 1\n", "has 2 units, but the input has 64 rows"),
    ],
)
def test_a_gwt_file_that_does_not_fit_is_refused(fit, text, cause):
    Path("w.gwt").write_text(text)
    assert cause in fit("in.csv --weights w.gwt").err


def test_the_results_that_defend_a_fit_are_the_librarys(run, tracts):
    tracts["area"] = np.exp(tracts["rooms"])
    tracts.loc[5, "price"] = -9999
    tracts.to_file("in.gpkg")
    result = run(
        "fit in.gpkg -y price -x area --log AREA --n-init 1 --compactness 0.5 --test 2 "
        "--stability --coefficients --missing-code -9999 --missing drop -o out.gpkg"
    )
    data = tracts.assign(log_area=np.log(tracts["area"])).replace(-9999, np.nan)
    options = {"n_init": 1, "compactness": 0.5, "missing": "drop", "random_state": 0}
    model = spregimes.CompactKModels(data, None, "price", "log_area", "auto", **options)
    expected = (
        model.solve().assign(coefficients=True).assign(stability=model.stability())
    )
    added = [
        "regime",
        "coef_CONSTANT",
        "coef_log_area",
        "fitted",
        "residual",
        "stability",
    ]
    written = gpd.read_file("out.gpkg")
    assert list(written) == [*tracts.columns.drop("geometry"), *added, "geometry"]
    np.testing.assert_allclose(written[added], expected[added])
    test = model.heterogeneity_test(2)
    assert f"p = {test.p_value:.3g} (statistic {test.statistic:.4g};" in result.out


def test_coefficients_suit_a_european_csv_and_a_shapefile(fit, tracts):
    tracts.loc[0, "price"] = np.nan
    tracts.drop(columns="geometry").to_csv("in.csv", sep=";", decimal=",", index=False)
    for name in ("out.csv", "out.shp"):
        fit(f"in.csv {POINTS} --coefficients --missing drop -o {name}")
    table = pd.read_csv("out.csv", sep=";", decimal=",")
    layer = gpd.read_file("out.shp")
    assert table["coef_rooms"].abs().dropna().round().tolist() == [3] * 63
    np.testing.assert_allclose(table["coef_CONSTANT"], layer["coef_CONST"])


def test_a_layer_is_chosen_by_name(fit, tracts):
    tracts.head(40).to_file("in.gpkg", layer="south")
    assert "choose with --layer: 'in', 'south'" in fit("in.gpkg").err
    fit("in.gpkg --layer South -o out.csv")
    assert regimes() == library(tracts.head(40))


def test_rows_with_gaps_keep_their_place(fit, tracts):
    tracts.loc[3, "price"] = np.nan
    tracts.loc[20, "geometry"] = None
    tracts.to_file("in.gpkg")
    assert "pass --missing drop to leave" in fit("in.gpkg").err
    fit("in.gpkg --missing drop -o out.csv")
    assert np.flatnonzero(np.array(regimes()) == -1).tolist() == [3, 20]
    assert regimes() == library(tracts, missing="drop")


def test_an_island_is_reported_by_its_row(fit, tracts):
    tracts.loc[[7], "geometry"] = tracts.translate(500, 0)[[7]]
    tracts.to_file("in.gpkg")
    attached = fit("in.gpkg -o out.csv")
    assert attached.err.startswith("warning: ")
    assert "(row 8)" in attached.err
    assert "_" not in attached.err
    assert regimes()[7] == regimes()[6]
    fit("in.gpkg --islands drop -o out.csv --overwrite")
    assert regimes()[7] == -1


def test_a_column_of_words_becomes_dummies(fit, tracts):
    tracts["roof"] = ["flat", "tiled", "thatch", "flat"] * 16
    tracts.to_file("in.gpkg")
    assert "roof_tiled" in fit("in.gpkg -x roof -o out.csv").out
    as_category = tracts.astype({"roof": "category"})
    assert regimes() == library(as_category, x=["rooms", "roof"])


@settings(
    max_examples=15,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    marks=st.sampled_from([",.", ",,", ";,", ";.", "\t,", "\t."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Enquête, 2020; price\n", "\n\n"]),
    spell=st.sampled_from([str, str.upper, " {} ".format]),
)
def test_the_saved_form_does_not_change_the_regimes(
    fit, tracts, marks, encoding, newline, title, spell
):
    table = tracts.drop(columns="geometry").rename(columns=spell)
    text = table.to_csv(
        sep=marks[0], decimal=marks[1], lineterminator=newline, index=False
    )
    Path("saved.csv").write_bytes((title + text).encode(encoding))
    assert fit(f"saved.csv {POINTS} -o out.parquet --overwrite").status == 0
    written = pd.read_parquet("out.parquet")
    assert written[spell("fips").strip()].tolist() == tracts["fips"].tolist()
    assert written["regime"].tolist() == library(as_points(tracts))
