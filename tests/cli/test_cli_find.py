"""``spregimes find`` gives what SpatialRegimes gives, with each of its options."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal import weights

import spregimes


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
    assert find("panel.csv --place fips --weights w.gal -o out.csv").status == 0
    order = panel.index.unique()
    w = weights.lat2W(8, 8).sparse[order][:, order]
    expected = solved(panel.reset_index(drop=True), w, place="fips").labels_
    assert pd.read_csv("out.csv")["regime"].tolist() == expected.tolist()
    assert len(set(expected)) == 2


def test_one_regime_comes_with_the_options_that_question_it(find, tracts):
    noise = np.random.default_rng(0).normal(size=64)
    tracts.assign(price=tracts["rooms"] + noise).to_file("in.gpkg")
    result = find("in.gpkg")
    assert "1 regime for" in result.out
    assert "-p 2 forces a split" in result.err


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


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("roof,wkt\nflat,POINT (1 1)", "no column 'rooms'"),
        ("rooms,roof\n1,flat", "give --predict-coords"),
        ("rooms,roof,wkt\n1,flat,POINT (-87 33)", "give --predict-crs"),
        (
            "rooms,roof,wkt\n1,slate,POINT (1 1)",
            "row 2: 'slate' is none of the input's",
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
