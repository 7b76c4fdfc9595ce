"""Files as Stata, R, Excel, GDAL and Windows write them."""

import sqlite3
import warnings
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import lat2W

from spregimes._cli.arguments import build_parser
from spregimes._cli.inputs import load_inputs
from spregimes._io.ids import read_ids

pytestmark = [
    pytest.mark.filterwarnings("ignore::spregimes._io.notes.Note"),
    pytest.mark.usefixtures("folder"),
]
WEST = np.arange(64) % 8 < 5


@pytest.fixture
def table(tracts):
    return pd.DataFrame(tracts[["price", "rooms", "east", "north"]])


def load(line, command="fit"):
    arguments = f"{command} -y price -x rooms {line}".split()
    return load_inputs(build_parser().parse_args(arguments))


def assert_found(result, west=WEST):
    assert result.status == 0, result.err
    assert (pd.read_csv("out.csv")["regime"] == 0).tolist() == list(west)


def write_gal(ids, header):
    entries = (
        f"{ids[unit]} {len(others)}\n{' '.join(str(ids[each]) for each in others)}\n"
        for unit, others in lat2W(8, 8).neighbors.items()
    )
    Path("in.gal").write_text(header + "\n" + "".join(entries))


@pytest.mark.parametrize("code", ["-9", "-9.0", "tenure=-9", "refused"])
@pytest.mark.parametrize("dtype", ["int8", "float32"])
def test_statas_code_is_missing_by_value_or_label(table, code, dtype):
    values = np.array([1, 2, -9, 1] * 16, dtype)
    labels = {"tenure": {-9: "refused", 1: "owns", 2: "rents"}, "age": {-9: "refused"}}
    table.assign(tenure=values, age=values).to_stata("t.dta", value_labels=labels)
    frame = load(f"t.dta -x tenure -x age --missing-code {code}").frame
    assert frame["tenure"].cat.categories.tolist() == ["owns", "rents"]
    assert frame["tenure"].isna().tolist() == list(values == -9)
    assert frame["age"].sum() == (-80 if "=" in code else 64)


def test_a_code_without_a_label_leaves_a_category(table):
    labels = {"tenure": {1: "owns", 2: "rents"}}
    table.assign(tenure=[1, 2, 99, 1] * 16).to_stata("t.dta", value_labels=labels)
    column = load("t.dta -x tenure --missing-code 99").frame["tenure"]
    assert column.value_counts().to_dict() == {"owns": 32, "rents": 16}


@pytest.mark.parametrize(
    ("unit", "number"),
    [("ty", 1961), ("th", 2), ("tq", 4), ("tm", 12), ("tw", 52), ("td", 366)],
)
def test_statas_periods_are_its_numbers(table, unit, number):
    days = pd.to_datetime(["1961-01-01", "2003-07-01", None, "1961-01-01"] * 16)
    table.assign(t=days).to_stata("t.dta", convert_dates={"t": unit})
    inputs = load("t.dta -x t")
    assert inputs.frame["t"][0] == number
    assert inputs.frame["t"].count() == 48
    assert inputs.table.frame["t"][0] == (days[0] if unit == "td" else number)


@pytest.mark.parametrize("header", ["0 64 tracts id", "64"])
def test_labelled_ids_match_weights(fit, table, header):
    ids, order = 1001 + 2 * np.arange(64), np.random.default_rng(0).permutation(64)
    labels = {"id": {each: f"Tract {each}" for each in ids}}
    table.assign(id=ids).iloc[order].to_stata("t.dta", value_labels=labels)
    write_gal(ids, header)
    assert_found(fit("t.dta --weights in.gal -o out.csv"), WEST[order])


@pytest.mark.parametrize("header", ["0 64 tracts id", "64"])
@pytest.mark.parametrize("spelling", ["{:.2f}", "{:.4e}", "{:,}", "{:07}.0"])
@pytest.mark.parametrize("in_weights", [False, True])
def test_ids_match_however_they_are_spelt(fit, table, header, spelling, in_weights):
    plain, order = 99_000 + 100 * np.arange(64), np.arange(64) * 5 % 64
    odd = [spelling.format(each) for each in plain]
    table.assign(id=plain if in_weights else odd).iloc[order].to_csv("t.csv")
    write_gal(odd if in_weights else plain, header)
    assert_found(fit("t.csv --weights in.gal -o out.csv"), WEST[order])


def test_ids_that_differ_stay_apart():
    ids = ["1", "1.000", "1.001", "1.1", "1.10", "1E2", "100", "1001.01", "1.5e+00"]
    assert read_ids(ids) == ids


@settings(derandomize=True, max_examples=50)
@given(st.integers(0, 10**15))
def test_every_spelling_of_a_number_is_one_id(number):
    spellings = [f"{number}.00", f"00{number}", f"{number:.15e}", float(number)]
    assert set(read_ids(spellings)) == {str(number)}


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(
    ("word", "encoding", "option"),
    [("Москва", "cp1251", True), ("Cœur", "cp1252", False), ("Łódź", "utf-8", False)],
)
def test_the_encoding_of_statas_text(table, version, word, encoding, option):
    raw = word.encode(encoding)
    mark = "Q" * len(raw)
    labels = {"kind": {1: mark, 2: "other"}}
    table = table.assign(town=mark, kind=[1, 2] * 32)
    if version < 118:
        table[mark] = table["rooms"]
    table.to_stata("t.dta", version=version, value_labels=labels)
    Path("t.dta").write_bytes(Path("t.dta").read_bytes().replace(mark.encode(), raw))
    frame = load("t.dta -x kind" + f" --encoding {encoding}" * option).frame
    assert frame["town"][0] == frame["kind"][0] == word
    assert version == 118 or word in frame


@pytest.mark.parametrize("srs_id", [-1, 0])
@pytest.mark.parametrize("name", ["in.gpkg", "t.shp", "t.parquet", "t.fgb"])
def test_an_undefined_system_is_none(tracts, srs_id, name):
    with closing(sqlite3.connect("in.gpkg")) as database, database:
        for each in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"UPDATE {each} SET srs_id = {srs_id}")
    converted = gpd.read_file("in.gpkg")
    if name != "in.gpkg":
        (converted.to_parquet if name == "t.parquet" else converted.to_file)(name)
    assert load(name).frame.crs is None
    assert load(f"{name} --crs EPSG:32616").frame.crs == tracts.crs


def test_a_system_that_nobody_knows_is_not_taken_for_degrees(tracts):
    tracts.to_file("t.geojson")
    Path("t.geojson").write_text(Path("t.geojson").read_text().replace("32616", "0"))
    with pytest.warns(UserWarning, match="EPSG::0', which is not known"):
        assert load("t.geojson").frame.crs is None


@pytest.mark.parametrize("layer", ["", "--layer maps\\2020\\t.shp"])
def test_a_zip_file_with_backslashes(tracts, layer):
    tracts.to_file("t.shp")
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("maps\\old.gpkg\\", "")
        for part in Path().glob("t.[sdp]*"):
            archive.writestr(f"maps\\2020\\{part}", part.read_bytes())
            archive.writestr(f"__MACOSX\\._{part}", "x")
    assert load(f"t.zip {layer}").frame.geom_equals(tracts.geometry).all()


def test_a_workbook_with_backslashes(table):
    table.to_excel("t.xlsx")
    with zipfile.ZipFile("t.xlsx") as old, zipfile.ZipFile("b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name.replace("/", "\\"), old.read(name))
    assert load("b.xlsx").frame["price"].tolist() == table["price"].tolist()


@pytest.mark.parametrize("separator", ["\t", " ", ";", ","])
@pytest.mark.parametrize("spelling", ["{}", "{}.1", "tract{}"])
def test_rs_row_names_of_any_kind(table, separator, spelling):
    names = [spelling.format(each) for each in np.arange(64) * 37 % 101]
    table.set_axis(names).to_csv("t.txt", sep=separator, index_label=False)
    assert load("t.txt").frame["price"].tolist() == table["price"].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "id;price;rooms\n7;1.5;2;a\n9;2.5;3;b\n",
        "n,price,rooms\n7,1,5,2\n9,2,25,3\n",
        "n,price,rooms\n7,1,500.5,2\n9,2,250.5,3\n",
        "town,price,rooms\nAmes, Iowa,1.5,2\nReno, Nevada,2.5,3\n",
    ],
)
def test_another_spare_field_is_not_taken_for_row_names(text):
    Path("t.csv").write_text(text)
    with pytest.raises(ValueError, match="4 fields under a header of 3"):
        load("t.csv")


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#¡VALOR!", "Err:502"])
@pytest.mark.parametrize("role", ["-x", "--place"])
def test_a_spreadsheets_error_is_no_value(table, error, role):
    table.assign(kind=["#1", "owns", error, "rents"] * 16).to_csv("t.csv")
    with pytest.raises(ValueError, match="row 4: .* is a spreadsheet's error"):
        load(f"t.csv {role} kind", "find")
    column = load(f"t.csv {role} kind --missing-code {error}", "find").frame["kind"]
    assert (column.count(), column.nunique()) == (48, 3)


@pytest.mark.parametrize(
    "cells",
    [
        [" $1,200.50 ", " $-   ", " $(3.25)"],
        [" £ 1,200.50 ", " £ -   ", "-£ 3.25 "],
        ["1.200,50 €", " -   € ", "- 3,25 €"],
        [" 1,200.50 ", " -   ", " (3.25)"],
    ],
)
def test_the_dash_of_accounts_is_zero(table, cells):
    table[:60].assign(fee=cells * 20).to_csv("t.csv")
    assert load("t.csv -x fee").frame["fee"][:3].tolist() == [1200.5, 0, -3.25]


@pytest.mark.parametrize("cells", [["12", "-", "3"], ["$12", "-", "$3"]])
def test_a_bare_dash_is_not_guessed(table, cells):
    table[:60].assign(fee=cells * 20).to_csv("t.csv")
    with pytest.raises(ValueError, match="row 3: '-' is not a number"):
        load("t.csv -x fee")


@pytest.mark.parametrize("name", ["out.shp", "out.geojson"])
def test_numbers_of_any_size_are_kept(fit, tracts, name):
    sizes = np.pi * (-10.0) ** np.arange(-160, 160, 5)
    sizes[:2] = 0, np.nan
    tracts.assign(size=sizes, last="text").to_file("t.gpkg")
    assert fit(f"t.gpkg -o {name}").err == ""
    with warnings.catch_warnings(action="error"):
        written = gpd.read_file(name)
    np.testing.assert_allclose(written["size"], sizes, rtol=1e-11)
    assert set(written["last"]) == {"text"}
