"""A mistake gives one line in the command line's own terms, and leaves no file."""

import re
from pathlib import Path

import pyogrio
import pytest

from spregimes._cli import commands

PYTHON_TERMS = re.compile(r"n_clusters|min_obs|gdf|DataFrame|\w=|KModels|Error")

USAGE_MISTAKES = {
    "": "required: INPUT",
    "in.gpkg -p 0": "'0' is not a whole number",
    "in.gpkg --method best": "'best' is not one of compact-kmodels",
    "in.gpkg --weights knn": "such as knn:8",
    "in.gpkg --seed -1": "'-1' is not a whole number",
    "in.gpkg --encoding klingon": "'klingon' is not an encoding",
    "in.gpkg --compactness nan": "'nan' is not a number of 0 or more",
    "in.gpkg --family poisson": "unrecognized arguments: --family",
    "in.gpkg --colour": "unrecognized arguments: --colour",
}
MISTAKES = {
    "absent.gpkg": "there is no file absent.gpkg",
    ".": "is a folder",
    "in.gpkg -x romos": "did you mean 'rooms'?",
    "in.gpkg -x price": "also listed among -x",
    "in.gpkg -x rooms": "among the regressors 2 times",
    "in.gpkg -x one": "Constant over the whole map: 'one'",
    "in.gpkg -x double": "'double' is collinear with 'rooms'",
    "in.gpkg -x name": "'name' has 64 categories",
    "in.gpkg -y name": "column 'name', row 1: 'tract 0' is not a number",
    "in.gpkg -p 40": "-p times --min-obs = 40 x 3",
    "in.gpkg --min-obs 2": "--min-obs 2 is too small",
    "in.gpkg -p auto": "only --method compact-kmodels",
    "in.gpkg -p 4 --min-obs 16 --method skater-reg": "use --method compact-kmodels",
    "in.gpkg --weights knn:64": "need more than 64 units",
    "in.gpkg --weights absent.gal": "there is no file absent.gal",
    "in.gpkg --crs nowhere": "not a known coordinate system",
    "in.gpkg --layer roads": "--layer can be 'in'",
    "in.gpkg -o out.xlsx": "end its name in .gpkg",
    "in.gpkg -o absent/out.gpkg": "there is no folder absent",
    "in.gpkg -o in.gpkg --overwrite": "is the input",
    "in.gpkg --plot map.doc": "end its name in .png",
    "in.gpkg --compactness 2": "this --method has no --compactness",
    "in.gpkg --method skater-reg --n-init 2": "this --method has no --n-init",
    "in.gpkg --log east": "--log 'east' is neither -y nor a regressor",
    "in.gpkg --log rooms": "has no logarithm",
    "in.gpkg --missing-code age=99": "names 'age', which the model does not use",
    "in.csv": "--coords X Y",
    "in.csv --layer in": "has no layers",
    "in.csv --coords east east": "two different columns",
    "in.csv --coords east north --crs EPSG:4326": "not a longitude and a latitude",
    "in.csv --coords east north --weights rook": "Use --weights delaunay or knn:K",
    "in.csv --weights w.gal --plot map.png": "leave --plot out",
    "in.csv --weights w.gal --method gwr-skater": "use another --method",
    "in.csv --weights w.gal -o out.shp": "out.shp needs geometry",
}


@pytest.mark.parametrize(("line", "cause"), (USAGE_MISTAKES | MISTAKES).items())
def test_a_mistake_is_one_line(fit, folder, tracts, line, cause):
    names = [f"tract {unit}" for unit in range(64)]
    tracts.assign(one=1, double=2 * tracts["rooms"], name=names).to_file("in.gpkg")
    status, out, err = fit(f"-o out.csv {line}")
    assert (status, out) == (2 if line in USAGE_MISTAKES else 1, "")
    assert re.fullmatch(r"error: .*\n", err)
    assert cause in err
    assert not PYTHON_TERMS.search(err)
    assert {path.name for path in folder.iterdir()} == {"in.csv", "in.gpkg"}


def test_a_users_own_names_are_not_respelled(fit):
    assert "no column 'min_obs'" in fit("in.gpkg -x min_obs").err
    assert "no file min_obs.csv" in fit("min_obs.csv").err


@pytest.mark.parametrize(
    ("failure", "status", "line"),
    [
        (KeyboardInterrupt(), 130, "error: interrupted"),
        (MemoryError(), 1, "error: out of memory"),
        (PermissionError(13, "Permission denied", "a.csv"), 1, "error: a.csv: Perm"),
        (LookupError("two\nlines"), 1, "error: LookupError: two lines"),
    ],
)
def test_other_failures_are_one_line_too(fit, monkeypatch, failure, status, line):
    def fail(*_):
        raise failure

    monkeypatch.setattr(commands, "load_inputs", fail)
    result = fit("in.gpkg")
    assert result.status == status
    assert result.err.startswith(line)
    assert result.err.count("\n") == 1


@pytest.mark.parametrize(
    ("limit", "source", "cause"),
    [
        ("reading.decoding.MOST_TEXT_BYTES", "in.csv", "the limit for text files"),
        ("reading.source.MOST_UNPACKED_BYTES", "in.xlsx", "unpacks to more than"),
        ("writing.layers.SHAPEFILE_COLUMNS", "in.gpkg", "write a .gpkg file instead"),
    ],
)
def test_input_past_a_limit_is_refused(fit, tracts, monkeypatch, limit, source, cause):
    tracts.drop(columns="geometry").to_excel("in.xlsx")
    monkeypatch.setattr(f"spregimes._io.{limit}", 5)
    assert cause in fit(f"{source} -o out.shp").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-x romos", "did you mean 'rooms'?"),
        ("", "has no geometry"),
        ("--coords price rooms -o out.shp", "a Shapefile holds 255 columns"),
        ("".join(f" -x c{n}" for n in range(200)), "201 regressors"),
    ],
)
def test_what_the_header_shows_is_refused_before_the_rows_are_read(fit, options, cause):
    header = ",".join(["price", "rooms", *(f"c{n}" for n in range(300))])
    Path("wide.csv").write_text(f'{header}\n1,2\n"a row that cannot be read')
    assert cause in fit(f"wide.csv {options}").err


def test_what_the_size_shows_is_refused_before_the_rows_are_read(fit, monkeypatch):
    def first_row_only(*arguments, max_features, **options):
        assert max_features == 1
        return read_arrow(*arguments, max_features=1, **options)

    read_arrow = pyogrio.read_arrow
    monkeypatch.setattr(pyogrio, "read_arrow", first_row_only)
    monkeypatch.setattr("spregimes._data.limits.MAX_LINKS", 500)
    assert "have 512 links" in fit("in.gpkg --weights knn:8").err
