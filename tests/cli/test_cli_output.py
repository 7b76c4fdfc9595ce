"""Output appears whole or not at all, and never costs the user a file or a column."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from spregimes._io.numerals import NumberReader
from spregimes._io.reading import Source, read_table
from spregimes._io.writing import layers
from spregimes._io.writing.output import Output
from spregimes._io.writing.staging import staged


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_without_an_output_nothing_is_written(fit, folder):
    before = contents(folder)
    assert "-o FILE writes them" in fit("in.gpkg").err
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("option", "existing"),
    [
        ("-o out.gpkg", "out.gpkg"),
        ("-o out.csv", "out.csv"),
        ("-o out.shp", "out.dbf"),
        ("--plot map.png", "map.png"),
    ],
)
def test_a_file_is_replaced_only_with_overwrite(fit, option, existing):
    Path(existing).write_text("old")
    refusal = f"error: {existing} exists; add --overwrite to replace it\n"
    assert fit(f"in.gpkg {option}") == (1, "", refusal)
    assert Path(existing).read_text() == "old"
    assert fit(f"in.gpkg {option} --overwrite").status == 0
    assert Path(existing).stat().st_size > 1000


def test_a_full_disk_leaves_the_old_table_and_map(fit, folder, monkeypatch):
    line = "in.gpkg -o out.shp --plot map.png --overwrite"
    fit(line)
    before, write_layer = contents(folder), layers.write_layer

    def write_half(frame, path, driver):
        write_layer(frame.head(32), path, driver)
        if len(frame) > 32:
            raise OSError("No space left on device")

    monkeypatch.setattr(layers, "write_layer", write_half)
    result = fit(f"{line} -p 3")
    assert result.status == 1
    assert "cannot write out.shp (No space left on device)" in result.err
    assert contents(folder) == before


def test_a_shapefile_that_cannot_be_moved_in_is_rolled_back(fit, folder, monkeypatch):
    fit("in.gpkg -o out.shp")
    before, replace = contents(folder), Path.replace

    def replace_unless_locked(origin, target):
        if target == Path("out.shp"):
            raise PermissionError(13, "Permission denied", "out.shp")
        return replace(origin, target)

    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    assert fit("in.gpkg -o out.shp -p 3 --overwrite").status == 1
    assert contents(folder) == before


def test_an_existing_regime_column_is_kept(fit, tracts):
    tracts.assign(Regime="old").to_file("in.gpkg")
    assert "new regimes are in 'regime_2'" in fit("in.gpkg -o out.gpkg").err
    written = gpd.read_file("out.gpkg")
    assert set(written["Regime"]) == {"old"}
    assert set(written["regime_2"]) == {0, 1}


def test_formulas_are_guarded_in_csv_and_unchanged_elsewhere(fit, tracts):
    tracts.assign(remark="=1+1").to_file("in.gpkg")
    assert "64 cell(s)" in fit("in.gpkg -o out.csv").err
    assert set(pd.read_csv("out.csv")["remark"]) == {"'=1+1"}
    fit("in.gpkg -o out.gpkg")
    assert set(gpd.read_file("out.gpkg")["remark"]) == {"=1+1"}


@pytest.mark.parametrize("source", ["in.gpkg", "in.csv --coords east north"])
def test_the_map_is_drawn_in_colour(fit, source):
    assert fit(f"{source} --plot map.png").status == 0
    red, _, blue, _ = imread("map.png").T
    assert (abs(red - blue) > 0.2).any()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".parquet", ".csv"])
def test_a_disk_that_fills_in_the_last_bytes_is_noticed(folder, suffix):
    resource = pytest.importorskip("resource")
    table, path = read_table(Source(Path("in.gpkg"))), Path(f"out{suffix}")
    output = Output(path, table, NumberReader(table))

    def write(regime):
        with staged(path, overwrite=True) as draft:
            output.write({"regime": np.full(64, regime)}, draft)

    write(0)
    before, limits = contents(folder), resource.getrlimit(resource.RLIMIT_FSIZE)
    size = max(file.stat().st_size for file in folder.glob("out.*"))
    for lacking in (1, 4, 50, 1000):
        with pytest.raises(ValueError, match=f"cannot write {path}"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (size - lacking, limits[1]))
            try:
                write(1)
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert contents(folder) == before


@pytest.mark.parametrize("part", [".shp", ".shx", ".dbf", ".prj", ".cpg"])
def test_each_part_of_a_shapefile_is_verified(fit, monkeypatch, part):
    write_layer = layers.write_layer

    def lose_a_byte(frame, path, driver):
        write_layer(frame, path, driver)
        path.with_suffix(part).write_bytes(path.with_suffix(part).read_bytes()[:-1])

    monkeypatch.setattr(layers, "write_layer", lose_a_byte)
    assert "cannot write out.shp" in fit("in.gpkg -o out.shp").err
    assert not Path("out.shp").exists()


def test_no_part_of_the_output_replaces_the_input(fit, tracts):
    tracts.to_file("t.shp")
    assert "t.dbf is the input" in fit("t.dbf -o t.shp --overwrite").err
