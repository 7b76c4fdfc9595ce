"""Every format that people have gives the same table, and none reaches further."""

import gzip
import json
import shutil
import sqlite3
import struct
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import pytest
import xlwt

from spregimes._cli.arguments import build_parser
from spregimes._cli.inputs import load_inputs
from spregimes._io.reading import Source, read_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("folder"),
]


def load(line):
    arguments = f"fit -y price -x rooms {line}".split()
    return load_inputs(build_parser().parse_args(arguments))


def plain(tracts):
    return pd.DataFrame(tracts.drop(columns="geometry"))


def save_xls(tracts, name):
    book = xlwt.Workbook()
    sheet, table = book.add_sheet("tracts"), plain(tracts)
    for row, cells in enumerate([["A title"], table.columns, *table.values]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(name)


def save_dbase(tracts, name):
    pyogrio.write_dataframe(plain(tracts), name, driver="ESRI Shapefile")


def save_kml(tracts, name):
    tracts.to_file(name, driver="LIBKML")


SAVERS = {
    "t.gdb": lambda tracts, name: tracts.to_file(name, driver="OpenFileGDB"),
    "t.fgb": lambda tracts, name: tracts.to_file(name, SPATIAL_INDEX="NO"),
    "t.gpkg": gpd.GeoDataFrame.to_file,
    "t.geojson": gpd.GeoDataFrame.to_file,
    "t.kml": save_kml,
    "t.csv": lambda tracts, name: tracts.rename_geometry("wkt_geom").to_csv(name),
    "t.ods": lambda tracts, name: plain(tracts).to_excel(name),
    "t.xlsm": lambda tracts, name: plain(tracts).to_excel(name),
    "t.xls": save_xls,
    "t.dbf": save_dbase,
    "t.dta": lambda tracts, name: plain(tracts).to_stata(name),
}
WITH_SHAPES = list(SAVERS)[:6]


def zipped(name, archive_name="t.zip"):
    path = Path(name)
    with zipfile.ZipFile(archive_name, "w") as archive:
        archive.writestr("README.txt", "Prices and rooms\n")
        for file in path.iterdir() if path.is_dir() else [path]:
            archive.write(file, f"data/{file.as_posix()}")
    return archive_name


def gzipped(name):
    Path(f"{name}.gz").write_bytes(gzip.compress(Path(name).read_bytes()))
    return f"{name}.gz"


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_loose_and_packed(tracts, name):
    SAVERS[name](tracts, name)
    for path in [name, zipped(name), *([] if name == "t.gdb" else [gzipped(name)])]:
        frame = load(path).frame
        for column in ("fips", "price", "rooms"):
            assert frame[column].tolist() == tracts[column].tolist()
        if name in WITH_SHAPES:
            shapes = frame.to_crs(tracts.crs) if frame.crs else frame
            np.testing.assert_allclose(shapes.bounds, tracts.bounds, rtol=0, atol=0.01)


@pytest.mark.parametrize("name", [*list(SAVERS)[1:5], *list(SAVERS)[6:], "t.csv.gz"])
def test_a_file_cut_in_half_is_refused(tracts, name):
    SAVERS[name.removesuffix(".gz")](tracts, name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: len(content) // 2])
    with pytest.raises(ValueError, match=f"{name}.*export it again"):
        load(name)


def test_kml_gains_no_columns_and_may_be_kmz(tracts):
    save_kml(tracts, "doc.kml")
    table = read_table(Source(Path(zipped("doc.kml", "t.kmz")), ["price", "fips"]))
    assert set(table.frame) - {"id"} == set(plain(tracts))


def test_a_zipped_file_is_chosen_by_its_name_or_its_layer(tracts):
    tracts.to_file("t.shp")
    plain(tracts).head(9).to_csv("t.csv")
    shutil.make_archive("../both", "zip")
    assert len(load("../both.zip").frame) == 64
    assert len(load("../both.zip --layer t.csv").frame) == 9
    tracts.head(7).to_file("in.gpkg", layer="south")
    assert len(load(f"{zipped('in.gpkg')} --layer south").frame) == 7


def test_a_dbase_table_brings_its_shapefiles_shapes(tracts):
    tracts.to_file("t.shp")
    assert load("t.dbf").frame.geom_equals(tracts.geometry).all()


def test_statas_labels_are_categories_unless_numbers_are_needed(tracts):
    table = plain(tracts).assign(roof=[7, 2] * 32, age=range(64))
    labels = {"roof": {2: "tiled", 7: "flat"}, "age": {0: "new"}}
    table.to_stata("t.dta", value_labels=labels)
    frame = load("t.dta -x roof -x age").frame
    assert frame["roof"].cat.categories.tolist() == ["tiled", "flat"]
    assert frame["roof"][0] == "flat"
    assert frame["age"].tolist() == list(range(64))
    assert load("t.dta -y roof").frame["roof"].tolist() == [7, 2] * 32


def test_curved_borders_are_straightened():
    ring = struct.pack("<BII6d", 1, 8, 3, 0, 0, 2, 0, 0, 0)
    circle = struct.pack("<BII", 1, 10, 1) + ring
    table = pa.table({"price": [1.0], "rooms": [2.0], "shape": [circle]})
    pyogrio.write_arrow(
        table, "t.gpkg", geometry_name="shape", geometry_type="Unknown", crs="EPSG:3857"
    )
    assert load("t.gpkg").frame.area[0] == pytest.approx(np.pi, rel=0.01)


VRT = (
    '<OGRVRTDataSource><OGRVRTLayer name="in"><SrcDataSource>in.gpkg</SrcDataSource>'
    "</OGRVRTLayer></OGRVRTDataSource>"
)


@pytest.mark.parametrize("name", ["t.vrt", "t.gml", *SAVERS])
def test_a_file_that_names_another_is_not_followed(name):
    Path(name).write_text(VRT)
    assert len(pyogrio.read_dataframe(name)) == 64
    for path in (name, zipped(name), gzipped(name)):
        with pytest.raises(ValueError, match="cannot read|not valid|no column|several"):
            load(path)


def test_a_kml_link_is_not_followed(tracts):
    save_kml(tracts, "other.kml")
    link = "<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"
    Path("t.kml").write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2">{link}</kml>'
    )
    with pytest.raises(ValueError, match="links to other sources"):
        load("t.kml")


def test_a_geopackages_virtual_table_is_not_followed(tracts):
    tracts[["fips", "geometry"]].to_file("t.gpkg", layer="own")
    with closing(sqlite3.connect("t.gpkg")) as database, database:
        database.execute("PRAGMA writable_schema = ON")
        database.execute(
            "INSERT INTO sqlite_master VALUES ('table', 'far', 'far', 0, ?)",
            ["CREATE VIRTUAL TABLE far USING VirtualOGR('in.gpkg')"],
        )
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type) VALUES (?, ?)",
            ["far", "attributes"],
        )
    with pytest.raises(ValueError, match="cannot read|no layer|no column|no rows"):
        load("t.gpkg --layer far")


def test_geojson_is_not_run_as_a_pipeline_and_its_crs_is_not_fetched(tracts, folder):
    (folder / "t.prj").write_text(tracts.crs.to_wkt())
    collection = {
        "command_line": "gdal vector pipeline ! read in.gpkg",
        "about": {"type": "gdal_streamed_alg"},
        "crs": {"type": "Link", "properties": {"href": (folder / "t.prj").as_uri()}},
        **json.loads(tracts.head(5).to_crs(4326).to_json()),
    }
    Path("t.geojson").write_text(json.dumps(collection))
    with pytest.warns(UserWarning, match="links are never followed"):
        frame = load("t.geojson").frame
    assert (len(frame), frame.crs) == (5, None)


def test_a_shape_that_gdal_passes_over_is_reported(tracts):
    collection = json.loads(tracts.to_json())
    collection["features"][2]["geometry"] = {"type": "Point", "coordinates": ["1", "2"]}
    collection["features"][1]["geometry"] = None
    Path("t.geojson").write_text(json.dumps(collection))
    with pytest.warns(UserWarning, match=r"row 3: the geometry .* \(1 in all\)"):
        load("t.geojson")


def test_a_path_that_gdal_would_misread_is_refused(tracts):
    tracts.head(3).to_file("t.gpkg")
    Path("t.gpkg").rename("old!in.gpkg")
    with pytest.raises(ValueError, match="'!'"):
        load("old!in.gpkg")


@pytest.mark.parametrize("pack", [zipped, gzipped])
def test_size_limits_apply_after_unpacking(monkeypatch, pack):
    Path("t.csv").write_text("price,rooms\n" + "1,2\n" * 1000)
    monkeypatch.setattr("spregimes._io.reading.decoding.MOST_TEXT_BYTES", 3000)
    with pytest.raises(ValueError, match="the limit for text files"):
        load(f"{pack('t.csv')} {'--layer t' * (pack is zipped)}")
