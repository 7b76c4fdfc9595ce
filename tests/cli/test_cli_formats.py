"""What is read from each format is written back unchanged, whole or not at all."""

import csv
import datetime
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from spregimes._io.geometry import parse_crs, with_own_geometry
from spregimes._io.numerals import NumberReader, parse_number
from spregimes._io.reading import Source, read_table
from spregimes._io.table import Table
from spregimes._io.writing.output import Output
from spregimes._io.writing.staging import staged

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SPATIAL = [".gpkg", ".geojson", ".shp", ".parquet"]
BIG = 2**53 + 1


@pytest.fixture
def places():
    columns = {
        "fips": ["01001", "01003", None],
        "town": ["Doña Ana", "Тула", "2024/01/31"],
        "count": pd.array([BIG, None, -3], dtype="Int64"),
        "rate": [0.1, -2.5, np.nan],
    }
    shapes = [shapely.box(x, 0, x + 1, 1) for x in range(3)]
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=32616)


def save(frame, path, **options):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        pyogrio.write_dataframe(frame, path, use_arrow=True, **options)
    return path


def convert(source, target, crs=None, wanted=()):
    """Do what ``fit`` does, with each row's position as its regime."""
    table = with_own_geometry(read_table(Source(source, wanted)), parse_crs(crs))
    output = Output(target, table, NumberReader(table))
    with staged(target, overwrite=True) as draft:
        output.write({"regime": np.arange(len(table.frame))}, draft)
    return target


def cells(path):
    frame = read_table(Source(path)).frame.astype(object)
    return frame.where(frame.notna(), None).to_dict("list")


def csv_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("to", SPATIAL)
@pytest.mark.parametrize("suffix", SPATIAL)
def test_every_pair_of_formats(tmp_path, places, suffix, to):
    output = convert(save(places, tmp_path / f"in{suffix}"), tmp_path / f"out{to}")
    written = cells(output)
    assert written.pop("fid", [1, 2, 3]) == [1, 2, 3]
    assert written == {
        "fips": ["01001", "01003", None],
        "town": ["Doña Ana", "Тула", "2024/01/31"],
        "count": [BIG, None, -3],
        "rate": [0.1, -2.5, None],
        "regime": [0, 1, 2],
    }
    geometry = read_table(Source(output)).geometry
    assert geometry.crs.to_epsg() == 32616
    assert geometry.geom_equals(places.geometry).all()


def test_geometry_passes_through_csv_as_wkt(tmp_path, places):
    table = convert(save(places, tmp_path / "in.gpkg"), tmp_path / "table.csv")
    wkt = places.geometry[0].wkt
    assert csv_rows(table)[1] == ["01001", "Doña Ana", str(BIG), "0.1", wkt, "0"]
    again = gpd.read_file(convert(table, tmp_path / "out.gpkg", "EPSG:32616"))
    assert again.geom_equals(places.geometry).all()
    assert again.columns[-3:].tolist() == ["regime", "regime_2", "geometry"]


@pytest.mark.parametrize("suffix", SPATIAL)
def test_csv_numbers_become_numbers_but_identifiers_do_not(tmp_path, suffix):
    source = tmp_path / "in.csv"
    source.write_text(
        "zip;fid;n;rate;code;wkt\n01;7;1;-0,5;1E3;POINT (0 0)\n"
        "20;7;NA;2;5;POINT (1 1)\n"
    )
    written = cells(convert(source, tmp_path / f"out{suffix}", "EPSG:3857"))
    assert [written[name] for name in ("zip", "fid", "n", "rate", "code")] == [
        ["01", "20"],
        [7, 7],
        [1, None],
        [-0.5, 2],
        ["1E3", "5"],
    ]


@pytest.mark.parametrize("suffix", [*SPATIAL, ".csv"])
def test_unusual_column_types_can_be_written(tmp_path, places, suffix):
    places["day"] = datetime.date(2024, 1, 31)
    places["time"] = pd.Timestamp("2024-01-31 08:30")
    places["tags"] = [["a", "b"], [], None]
    places["kind"] = pd.Categorical(["u", "v", "u"])
    places["flag"] = pd.array([True, None, False])
    places["void"] = None
    places["centre"] = places.centroid
    source = save(places.set_index("town"), tmp_path / "in.parquet")
    written = cells(convert(source, tmp_path / f"out{suffix}"))
    assert written["town"][0] == "Doña Ana"
    assert written["kind"] == ["u", "v", "u"]
    assert str(written["day"][0]) == "2024-01-31"
    assert "08:30" in str(written["time"][0])
    assert str(written["tags"][0]).replace("'", '"') == '["a", "b"]'
    assert str(written["centre"][0]) == "POINT (0.5 0.5)"


def test_formulas_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text(',=a,b,b\n1,=1+1,-2.5,@x\n2,-a,"-1,5", +SUM(A1)\n')
    assert csv_rows(convert(source, tmp_path / "out.csv", wanted=["b"])) == [
        ["", "'=a", "b", "b", "regime"],
        ["1", "'=1+1", "-2.5", "'@x", "0"],
        ["2", "'-a", "-1,5", "' +SUM(A1)", "1"],
    ]


def test_a_european_csv_stays_european(tmp_path):
    source = tmp_path / "in.csv"
    source.write_bytes("a;b\nZoë;1,5\n".encode("cp1252"))
    written = convert(source, tmp_path / "out.csv").read_bytes()
    assert written == "a;b;regime\r\nZoë;1,5;0\r\n".encode("utf-8-sig")


def test_shapefile_names_are_shortened_and_old_side_files_go(tmp_path, places):
    places = places.rename(columns={"fips": "population_2010", "town": "population"})
    (tmp_path / "out.qix").write_text("an old index")
    with pytest.warns(UserWarning, match="'population_2010' to 'populati_2'"):
        output = convert(save(places, tmp_path / "in.gpkg"), tmp_path / "out.shp")
    assert list(cells(output))[:2] == ["populati_2", "population"]
    assert not (tmp_path / "out.qix").exists()


def test_text_too_long_for_a_shapefile_is_refused(tmp_path, places):
    source = save(places.assign(town="é" * 200), tmp_path / "in.gpkg")
    with pytest.raises(ValueError, match="column 'town', row 1: the text is over"):
        convert(source, tmp_path / "out.shp")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_zipped_shapefile_that_does_not_declare_its_encoding(
    tmp_path, places, encoding
):
    places.assign(town="Doña €").to_file(tmp_path / "in.shp", encoding=encoding)
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.writestr("__MACOSX/data/._in.shp", "not a Shapefile")
        for suffix in (".shp", ".shx", ".dbf", ".prj"):
            archive.write(tmp_path / f"in{suffix}", f"data/in{suffix.upper()}")
    assert cells(tmp_path / "in.zip")["town"] == ["Doña €"] * 3


@pytest.mark.parametrize("part", [".shp", ".shx", ".dbf"])
def test_a_cut_off_shapefile_is_refused(tmp_path, places, part):
    source = save(places, tmp_path / "in.shp")
    damaged = source.with_suffix(part)
    damaged.write_bytes(damaged.read_bytes()[:-10])
    with pytest.raises(ValueError, match="cannot read .* as a Shapefile"):
        cells(source)


def test_geopackage_keeps_its_keys_and_other_layers(tmp_path, places):
    source = save(places.assign(fid=[5, 7, 9]), tmp_path / "in.gpkg")
    project = tmp_path / "project.gpkg"
    for layer in ("roads", "rivers"):
        save(places, project, layer=layer)
    with pytest.raises(ValueError, match="choose with --layer: 'roads', 'rivers'"):
        cells(project)
    convert(source, project)
    names = set(pyogrio.list_layers(project)[:, 0])
    assert names == {"roads", "rivers", "project", "layer_styles"}
    written = gpd.read_file(project, layer="project", fid_as_index=True)
    assert written["regime"].to_dict() == {5: 0, 7: 1, 9: 2}


def test_geojson_keeps_feature_ids_and_mixed_values(tmp_path):
    point = {"type": "Point", "coordinates": [0, 0]}
    features = [
        {"type": "Feature", "id": key, "properties": {"v": value}, "geometry": point}
        for key, value in [(9, 1.5), (4, "NA"), (6, "2.5")]
    ]
    source = tmp_path / "in.geojson"
    collection = {"type": "FeatureCollection", "features": features}
    source.write_text(json.dumps(collection), encoding="utf-16")
    table = read_table(Source(source))
    assert table.frame["id"].tolist() == [9, 4, 6]
    np.testing.assert_array_equal(NumberReader(table).read("v"), [1.5, np.nan, 2.5])


def test_crs_does_not_relabel_a_file(tmp_path, places):
    with pytest.raises(ValueError, match="does not reproject"):
        convert(save(places, tmp_path / "in.gpkg"), tmp_path / "out.csv", "EPSG:4326")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), staged(path, overwrite=True) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    texts=st.lists(st.text(' \t\r\n",;|0aé字'), min_size=1, max_size=5),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_text_survives_csv(tmp_path_factory, texts, separator, encoding):
    source = tmp_path_factory.mktemp("round_trip") / "in.csv"
    with source.open("w", encoding=encoding, newline="") as file:
        rows = [("y", "x"), *enumerate(texts)]
        csv.writer(file, delimiter=separator).writerows(rows)
    output = convert(source, source.with_name("out.csv"), wanted=["y", "x"])
    assert read_table(Source(output, ["y", "x"])).frame["x"].tolist() == texts


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_any_number_survives_either_convention(number):
    english = f"{number:,}"
    assert parse_number(english, ".") == number
    assert parse_number(english.translate(str.maketrans(".,", ",.")), ",") == number


def test_a_zip_of_several_shapefiles_gives_the_one_with_the_columns(tmp_path, places):
    save(places, tmp_path / "towns.shp")
    save(places[["rate", "geometry"]], tmp_path / "rates.shp")
    parts = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for part in parts:
            archive.write(part, part.name)
    table = read_table(Source(tmp_path / "in.zip", ["rate", "town"]))
    assert table.frame["town"].tolist() == places["town"].tolist()


def test_geojson_is_reprojected_if_it_cannot_name_the_system(tmp_path, places):
    local = places.set_crs("+proj=aeqd +lon_0=10 +lat_0=50", allow_override=True)
    output = convert(save(local, tmp_path / "in.gpkg"), tmp_path / "out.geojson")
    np.testing.assert_allclose(gpd.read_file(output).total_bounds[:2], [10, 50])


@settings(derandomize=True, deadline=None)
@given(st.lists(st.decimals(allow_nan=False, allow_infinity=False), min_size=1))
def test_a_column_is_read_as_python_reads_each_cell(numbers):
    texts = [f"{number:f}" for number in numbers]
    table = Table(pd.DataFrame({"v": texts}, dtype=object))
    assert NumberReader(table, ".").read("v").tolist() == list(map(float, texts))
