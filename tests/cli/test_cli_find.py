"""``spregimes find`` gives what SpatialRegimes gives, with each of its options."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal import weights

import spregimes

BOUNDS = ["prediction", "lower", "upper"]


@pytest.fixture
def find(run):
    return lambda line: run(f"find -y price -x rooms --n-init 1 {line}")


@pytest.fixture
def data(tracts, folder):  # noqa: ARG001
    rng = np.random.default_rng(1)
    people = rng.integers(20, 60, 64)
    cases = rng.binomial(people, 1 / (1 + np.exp(-tracts["price"] / 10)))
    roof = pd.Categorical(["flat", "tiled"] * 32)
    data = tracts.assign(
        people=people, cases=cases, roof=roof, age=rng.uniform(1, 9, 64)
    )
    data.astype({"roof": str}).to_file("in.gpkg")
    return data


def solved(data, w=None, y="price", x=("rooms",), **options):
    options |= {"n_init": 1, "random_state": 0}
    return spregimes.SpatialRegimes(data, w, y, list(x), **options).solve()


OPTIONS = {
    "": {},
    "--dependence lag -p 3": {"dependence": "lag", "n_clusters": 3},
    "--dependence none --no-robust": {"dependence": None, "robust": False},
    "--sample-weight PEOPLE --compactness 2": {
        "sample_weight": "people",
        "compactness": 2,
    },
    "--shared age --shared roof": {"shared": ["age", "roof"]},
    "-x age --shared auto": {"x": ["rooms", "age"], "shared": "auto"},
    "-y cases --family poisson --exposure people": {
        "y": "cases",
        "family": "poisson",
        "exposure": "people",
    },
    "-y cases --family binomial --trials people": {
        "y": "cases",
        "family": "binomial",
        "trials": "people",
    },
    "--threshold-name people --threshold 1100": {
        "threshold_name": "people",
        "threshold": 1100,
    },
}


@pytest.mark.parametrize("line", OPTIONS)
def test_each_option_reaches_the_solver(find, data, line):
    result = find(f"in.gpkg {line} --coefficients -o out.csv")
    assert result.status == 0, result.err
    expected = solved(data, **OPTIONS[line]).assign(coefficients=True)
    added = expected.columns.difference(data.columns)
    np.testing.assert_allclose(pd.read_csv("out.csv")[added], expected[added])


@pytest.mark.parametrize("header", ["0 64 tracts fips", "64"])
def test_a_weights_file_is_over_places(find, tracts, header):
    years = [
        tracts.assign(price=tracts["price"] + np.sin(np.arange(64) * year))
        for year in (1, 2)
    ]
    panel = pd.concat(years).sample(frac=1, random_state=0).drop(columns="geometry")
    panel.to_csv("panel.csv", index=False)
    lines = [header]
    for unit, others in weights.lat2W(8, 8).neighbors.items():
        lines += [
            f"{1001 + 2 * unit} {len(others)}",
            " ".join(str(1001 + 2 * each) for each in others),
        ]
    Path("w.gal").write_text("\n".join(lines))
    line = "panel.csv --place fips --weights w.gal --predict new.csv -o out.csv"
    Path("new.csv").write_text("fips,rooms\n1003,2\n7,2\n")
    assert "row 3 is at none of the input's places" in find(line).err
    Path("new.csv").write_text("fips,rooms\n1003.0,2\n01127,2\n")
    assert find(f"{line} --predictions later.csv").status == 0
    order = panel.index.unique()
    w = weights.lat2W(8, 8).sparse[order][:, order]
    model = solved(panel.reset_index(drop=True), w, place="fips")
    assert pd.read_csv("out.csv")["regime"].tolist() == model.labels_.tolist()
    expected = model.predict(pd.DataFrame({"fips": ["01003", "01127"], "rooms": 2}))
    np.testing.assert_allclose(pd.read_csv("later.csv")["prediction"], expected)
    np.testing.assert_allclose(expected, [6, -6], atol=1.5)


def test_one_regime_comes_with_the_options_that_question_it(find, tracts):
    noise = np.random.default_rng(0).normal(size=64)
    tracts.assign(price=tracts["rooms"] + noise).to_file("in.gpkg")
    result = find("in.gpkg")
    assert "1 regime for" in result.out
    text = " ".join(result.out.split())
    assert "--regimes COLUMN (the line itself) and --blocks COLUMN" in text
    assert "ignore the search" not in text
    assert not any(line.startswith("regimes") for line in result.out.splitlines())


MISTAKES = {
    "--exposure people": "--exposure needs --family poisson",
    "--family poisson --trials people": "--trials needs --family binomial",
    "--threshold 5": "--threshold needs --threshold-name",
    "--dependence lag --place fips": "--dependence lag cannot be combined with --place",
    "--family poisson --dependence error --no-robust": "combined with --no-robust",
    "--shared auto --shared age": "either auto or columns",
    "--family poisson --log price": "models the counts themselves",
    "--level 0.9": "--level needs --predict",
    "--predict new.csv": "give -o FILE",
    "--coefficients": "give -o",
    "--predict new.csv -o a.csv --coefficients": "--predictions FILE",
    "--predict new.csv -o a.csv --predictions A.csv": "name the same file",
    "--predict in.csv -o in.csv --overwrite": "in.csv is the input",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_options_that_cannot_combine_are_refused_before_reading(find, line):
    result = find(f"absent.gpkg {line}")
    assert result.status == 1
    assert MISTAKES[line] in result.err
    assert not re.search(r"\w=|_", result.err)


def test_new_rows_are_read_like_the_input_and_predicted_in_its_units(find, data):
    data["value"] = np.exp(data["price"] / 10)
    data.astype({"roof": str}).to_file("in.gpkg")
    new = data.iloc[[3, 30, 60]].set_geometry(data.centroid.to_crs(4326))
    columns = {
        "ID": ["01", "02", "03"],
        "Rooms": [1.5, -2, -9],
        "AGE": [2, 3, 4],
        "roof": ["TILED", "tiled ", "flat"],
    }
    table = pd.DataFrame(columns | {"lon": new.geometry.x, "lat": new.geometry.y})
    table.to_csv("new.csv", sep=";", decimal=",", index=False)
    result = find(
        "in.gpkg -y value -x age -x roof --log value --log age --missing-code -9 "
        "--predict new.csv --predict-coords lon lat --predict-crs EPSG:4326 "
        "--level 0.8 -o regimes.csv --predictions new.gpkg"
    )
    assert "units of 'value', not of its logarithm" in result.err
    assert "1 row(s) of new.csv, first row 4" in result.err
    logs = data.assign(value=np.log(data["value"]), age=np.log(data["age"]))
    model = solved(logs, y="value", x=["rooms", "age", "roof"])
    new = new.assign(
        rooms=[1.5, -2, np.nan], age=np.log([2, 3, 4]), roof=["tiled", "tiled", "flat"]
    )
    expected = model.predict_interval(new, 0.8).assign(prediction=model.predict(new))
    written = gpd.read_file("new.gpkg")
    assert written["ID"].tolist() == ["01", "02", "03"]
    np.testing.assert_allclose(written[BOUNDS], np.exp(expected[BOUNDS]), rtol=1e-6)
    assert pd.read_csv("regimes.csv")["regime"].tolist() == model.labels_.tolist()


def test_predictions_go_to_the_output_unless_they_have_a_file(find, data):
    data.head(5).drop(columns=["price", "roof"]).to_parquet("new.parquet")
    assert (
        "regimes were not saved" in find("in.gpkg --predict new.parquet -o out.csv").err
    )
    written = pd.read_csv("out.csv")
    assert written.columns[-3:].tolist() == BOUNDS
    np.testing.assert_allclose(
        written["prediction"], solved(data).predict(data.head(5))
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("roof,wkt\nflat,POINT (1 1)", "no column 'rooms'"),
        ("rooms,roof\n1,flat", "give --predict-coords"),
        ("rooms,roof,wkt\n1,flat,POINT (-87 33)", "give --predict-crs"),
        (
            "rooms,roof,wkt\n1,slate,POINT (1 1)",
            "row 2: 'slate' is none of the",
        ),
    ],
)
@pytest.mark.usefixtures("data")
def test_faults_in_the_new_rows_come_before_the_search(find, monkeypatch, text, cause):
    monkeypatch.setattr(spregimes.SpatialRegimes, "solve", None)
    Path("new.csv").write_text(text)
    result = find("in.gpkg -x roof --predict new.csv -o out.csv")
    assert result.err.startswith("error: --predict new.csv: ")
    assert cause in result.err
