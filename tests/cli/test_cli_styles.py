"""A GeoPackage tells QGIS to colour its layer by regime."""

import sqlite3
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import pyogrio
import pytest

from spregimes._io.reading import Source, read_table


def styles(path):
    return pyogrio.read_dataframe(path, layer="layer_styles")


@pytest.mark.parametrize(
    ("source", "kind"), [("in.gpkg", "fill"), ("in.csv --coords east north", "marker")]
)
def test_each_regime_has_a_colour(fit, tracts, source, kind):
    name, gap = "a'<b>&\".gpkg", tracts["rooms"][0]
    assert fit(f"{source} -o {name} --missing-code {gap} --missing drop").status == 0
    [style] = styles(name).itertuples()
    assert (style.f_table_name, style.f_geometry_column) == (Path(name).stem, "geom")
    assert style.useAsDefault
    renderer = ElementTree.fromstring(style.styleQML).find("renderer-v2")
    assert renderer.get("attr") == "regime"
    colours = {}
    for category in renderer.iter("category"):
        symbol = renderer.find(f"symbols/symbol[@name='{category.get('symbol')}']")
        assert symbol.get("type") == kind
        colour = symbol.find(".//Option[@name='color']").get("value")
        colours[category.get("value")] = colour
    assert colours == {
        "-1": "153,153,153,255",
        "0": "0,114,178,255",
        "1": "230,159,0,255",
    }
    assert len(read_table(Source(Path(name))).frame) == 64


def test_our_output_is_read_and_replaced_as_one_layer(fit):
    fit("in.gpkg -o one.gpkg")
    for _ in range(2):
        assert "layer" not in fit("one.gpkg -o two.gpkg --overwrite").err
    [qml] = styles("two.gpkg")["styleQML"]
    assert 'attr="regime_2"' in qml


def test_the_users_own_style_stays_the_default(fit):
    fit("in.gpkg -o out.gpkg")
    with closing(sqlite3.connect("out.gpkg")) as database, database:
        database.execute("UPDATE layer_styles SET styleName = 'mine'")
    for _ in range(2):
        assert fit("in.gpkg -o out.gpkg --overwrite").status == 0
    found = styles("out.gpkg")[["styleName", "useAsDefault"]].values.tolist()
    assert found == [["mine", True], ["spregimes", False]]
