"""--regimes, --blocks, --period and --smoothed."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from spregimes import SpatialRegimes

pytestmark = pytest.mark.usefixtures("folder")
FIND = "find zones.gpkg -y price -x rooms --n-init 2"


@pytest.fixture
def zones(folder, tracts):  # noqa: ARG001
    col = np.arange(64) % 8
    frame = tracts.assign(zone=np.where(col < 5, "West", "=East"), strip=col)
    frame.to_file("zones.gpkg")
    return frame


def test_given_regimes_are_tested_and_drawn(run, zones):
    zones[:2].assign(zone=["West", "=East"]).to_file("new.gpkg")
    result = run(
        f"{FIND} --regimes zone --borders b.csv --plot-jumps j.png --test 9 "
        "--predict new.gpkg -o p.csv"
    )
    assert "From 'West' into '=East'" in result.out and "Placebo test" in result.out
    model = SpatialRegimes(zones, None, "price", "rooms", regimes="zone").solve()
    border, names = pd.read_csv("b.csv"), ["jump", "lower", "p_value", "p_value_rooms"]
    assert np.allclose(border[names], model.borders()[names])
    assert border.other_name[0] == "'=East" and Path("j.png").stat().st_size
    expected = model.predict(gpd.read_file("new.gpkg"))
    assert np.allclose(pd.read_csv("p.csv").prediction, expected)


def test_blocks_stay_whole(run, zones):
    zones.assign(strip=zones.strip // 2).to_file("zones.gpkg")
    run(f"{FIND} --blocks strip -p 2 -o out.csv")
    assert pd.read_csv("out.csv").groupby("strip").regime.nunique().eq(1).all()


@pytest.mark.parametrize("form", ["201{}", "2014-0{}", "2014Q{}", "2014-0{}-15"])
def test_periods_are_read_and_written(run, zones, form):
    rng, periods = np.random.default_rng(0), [form.format(k) for k in (1, 2, 3, 4)]
    table = pd.concat([zones.assign(when=each) for each in periods], ignore_index=True)
    is_high = (table.zone != "West") & (table.when > periods[0])
    table["price"] = 5 * is_high + rng.normal(0, 0.3, len(table))
    table = table.drop(columns="geometry")
    table[:192].to_csv("panel.csv", index=False)
    table[192:].to_csv("next.csv", index=False)
    result = run(
        "find panel.csv -y price --coords east north --place fips --period when "
        "--regimes zone -o out.csv --borders b.csv --predict next.csv "
        "--predictions p.csv" + " --plot m.png" * (form == "201{}")
    )
    assert f"there from {periods[1]}" in " ".join(result.out.split())
    assert np.array_equal(pd.read_csv("out.csv").period_regime, is_high[:192])
    assert pd.read_csv("b.csv", dtype=str).period.tolist() == periods[:3]
    assert np.allclose(pd.read_csv("p.csv").prediction, 5 * is_high[192:], atol=1)


def test_the_level_alone_is_smoothed(run, tracts):
    run("find in.gpkg -y price -p 1 --smoothed --above 0 --level 0.8 -o out.csv")
    model = SpatialRegimes(tracts, None, "price", [], 1, random_state=0).solve()
    names = ["smoothed", "smoothed_lower", "smoothed_upper", "location", "exceedance"]
    assert np.allclose(pd.read_csv("out.csv")[names], model.smoothed(0.8, above=0))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--regimes zone -p 2", "--regimes cannot be combined with -p"),
        ("--regimes zone --stability", "leave --stability out"),
        ("--blocks zone --separate", "--blocks is about one map"),
        ("--period zone", "'West'"),
        ("--smoothed", "give -o"),
        ("--above 1", "--above needs --smoothed"),
        ("--plot-jumps j.html", "saves a picture"),
    ],
)
@pytest.mark.usefixtures("zones")
def test_refusals(run, flags, message):
    result = run(f"{FIND} {flags}")
    assert result.status == 1 and message in result.err
