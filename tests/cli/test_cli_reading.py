"""Tables as people save them are read as the clean one is, or refused with a cause."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from spregimes._cli.arguments import build_parser
from spregimes._cli.inputs import load_inputs
from spregimes._io.notes import Note

pytestmark = pytest.mark.filterwarnings("ignore::spregimes._io.notes.Note")

CLEAN = "id,town,y,x\n01,Doña Ana,1.5,-20\n02,Zoë,1234.25,30\n03,Ames,3,40\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def load(path, *options, x="x"):
    arguments = ["fit", str(path), "-y", "y", "-x", x, *options]
    return load_inputs(build_parser().parse_args(arguments))


@pytest.fixture
def saved(tmp_path):
    def save(content: str | bytes) -> Path:
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_clean(inputs):
    assert inputs.frame.iloc[:, 0].tolist() == ["01", "02", "03"]
    assert inputs.frame.iloc[:, 1].tolist() == ["Doña Ana", "Zoë", "Ames"]
    assert inputs.frame[inputs.variables.arguments["y"]].tolist() == [1.5, 1234.25, 3]
    assert inputs.frame[inputs.variables.arguments["x"][0]].tolist() == [-20, 30, 40]


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("-20", "－２０"),
    "negatives in brackets": CLEAN.replace("-20", "(20)"),
    "trailing minus": CLEAN.replace("-20", "20-"),
    "footnotes": CLEAN + "\nSource: a survey\nFigures are rounded,,,\n",
    "title": 'Survey, 2020; "final\nA,B,C,D,E,F\n\n' + CLEAN,
    "excel hint": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n02", "\n\n  \n,,,\n02") + ",,,\n",
    "header case": CLEAN.replace("y,x", " Y ,X\u00a0"),
    "wrapped header": CLEAN.replace("town", '"town\nname"'),
    "padded": CLEAN.replace(",", ", ").replace("Zoë", '"Zoë"'),
    "census labels": CLEAN.replace(
        "x\n", "x\nGeography,Name,Estimate!!A,Estimate!!B\n"
    ),
    "spaces": CLEAN.replace(",", " ").replace("Doña Ana", '"Doña Ana"'),
    "aligned": ' id town        y   x \n01 "Doña Ana" 1.5 -20\n02 Zoë    1234.25  30\n'
    " 03 Ames         3  40  \n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_read_as_the_clean_table(saved, form):
    assert_clean(load(saved(FORMS[form])))


FAULTS = {
    "column 'y', row 3: 'about 12' is not a number": CLEAN.replace(
        "1234.25", "about 12"
    ),
    "column 'x', row 4: 'unknown' is not a number": CLEAN.replace("40", "unknown"),
    "column 'x', row 2: '5 kg' is not": "y,x\n1,5 kg\n2,6 kg\n",
    "row 2: '10²' is not a number": "y,x\n10²,1\n2,2\n",
    "row 2: '$' is not a number": "y,x\n$,kg\n2,2\n",
    "choose from 'a', 'b'": "a;b\n1,5;2,5\n",
    "row 3: '2,5' is not written like": "y;x\n1.5;1\n2,5;2\n",
    "row 3: 5 fields under a header of 4": CLEAN.replace("1234.25", "1234,25"),
    "row 3: a quotation mark": CLEAN.replace("Zoë", '"Zoë'),
    "line 4: the text is not valid utf-8": CLEAN.encode().replace(b"Ames", b"\xc1mes"),
    "'1.234' can mean 1.234 or 1234": "y;x\n1.234;1\n987;2\n",
    "'1,234' can mean 1234 or 1.234": 'y,x\n"1,234",1\n987,2\n',
    "row 3: '2,500-' is a bottom or top": 'y,x\n1,"2,400"\n2,"2,500-"\n',
    "row 3: '100-' is a bottom or top": "y,x\n1,750\n2,100-\n",
    "row 2: '250,000+' is a bottom or top": 'y,x\n"250,000+",1\n2,2\n',
    "row 2: '<5' is a bottom or top": "y,x\n<5,1\n7,2\n",
    "--missing-code '-' --missing drop": "y,x\n1,0\n2,-\n3,**\n4,0\n",
    "row 3: a field is missing": "y x z\n1 2 3\n4 6\n",
    "row 2: 4 fields under a header of 3": "id,y,x\n1,2,5,3\n2,4,5,6\n",
    "row 5 holds totals": CLEAN + "Total,,1238.75,50\n",
    "2 columns are called 'x'": "y,x,x\n1,2,3\n",
    "no column 'x'; did you mean 'x1'?": "y,x1\n1,2\n",
    "has no rows of data": "y,x\n",
    "has no header row": "\n \n",
    "is empty": "",
}


@pytest.mark.parametrize("cause", FAULTS)
def test_faults_are_named(saved, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        load(saved(FAULTS[cause]))


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("y;x\n1.234;1\n987;2\n", ["--decimal", ","], 1234),
        ("y;x\n1.234;1\n987;2\n", ["--decimal", "."], 1.234),
        ("y;x\n1.234;1,5\n987;2\n", [], 1234),
        ('y,x\n"1,234",1.5\n987,2\n', [], 1234),
        ("y,x\n1.234,1\n987,2\n", [], 1.234),
        ('y,x\n"$1,234.50",1\n$987,2\n', [], 1234.5),
        ("y,x\n12.5%,1\nNA,2\n", [], 12.5),
    ],
)
def test_what_a_number_means(saved, text, options, first):
    assert load(saved(text), *options).frame["y"][0] == first


def test_truth_words_and_missing_values(saved):
    frame = load(saved("y,x\n(X),TRUE\n,false\n1e3,<Null>\n")).frame
    np.testing.assert_array_equal(frame["y"], [np.nan, np.nan, 1000])
    np.testing.assert_array_equal(frame["x"], [1, 0, np.nan])


def test_words_are_a_category(saved):
    with pytest.warns(Note, match="category with 2 values: 'None', 'flat'"):
        frame = load(saved("y,x\n1,flat\n2, flat \n3,None\n4,NA\n")).frame
    assert frame["x"].cat.codes.tolist() == [1, 1, 0, -1]


@pytest.mark.parametrize("separator", " \t,")
def test_rs_row_names_do_not_shift_the_columns(saved, separator):
    text = '"y" "x"\n"4" 1.5 NA\n"9" 2 7\n'.replace(" ", separator)
    frame = load(saved(text)).frame
    assert frame.iloc[:, 0].tolist() == ["4", "9"]
    np.testing.assert_array_equal(frame[["y", "x"]], [[1.5, np.nan], [2, 7]])


def test_two_spaces_are_an_empty_cell_where_every_row_fits(saved):
    frame = load(saved("y z x\n1  2\n3 4 5\n")).frame
    assert frame["x"].tolist() == [2, 5]


def test_a_true_trailing_minus_is_not_a_bottom_code(saved):
    frame = load(saved('y,x\n"2,500-",300-\n7.5-,120\n')).frame
    assert frame[["y", "x"]].to_numpy().tolist() == [[-2500, -300], [-7.5, 120]]


def test_declared_codes_are_missing_however_they_are_spelled(saved):
    path = saved("y,x\n-9999.0,99\n99,-3.4028235e+38\n-9998,suppressed\n 2500+,-9999\n")
    codes = ["-9999", "-3.4e38", "X=99", "Suppressed", "2500+"]
    inputs = load(path, *(word for code in codes for word in ("--missing-code", code)))
    np.testing.assert_array_equal(inputs.frame["y"], [np.nan, 99, -9998, np.nan])
    assert inputs.frame["x"].isna().all()
    assert inputs.table.frame["y"][0] == "-9999.0"


def test_codes_match_32_bit_numbers_and_categories(tmp_path):
    columns = {"y": np.float32([-999.9, 1, 2]), "x": pd.Categorical(["b", "dk", "a"])}
    pd.DataFrame(columns).to_parquet(path := tmp_path / "t.parquet")
    frame = load(path, "--missing-code", "-999.9", "--missing-code", "dk").frame
    np.testing.assert_array_equal(frame["y"], [np.nan, 1, 2])
    assert frame["x"].cat.codes.tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            "Rural rural. rural rural URBAN NULL - (X)",
            "rural rural rural rural URBAN nan nan nan",
        ),
        ("Nan Tak Nan n/a", "Nan Tak Nan nan"),
        ("+ - + -", "+ - + -"),
        ("A a A a", "A a A a"),
    ],
)
@pytest.mark.filterwarnings("ignore:column 'x' has both 'a' and 'A'")
def test_stray_values_are_no_categories(saved, cells, expected):
    text = "y,x\n" + "".join(f"1,{cell}\n" for cell in cells.split())
    assert list(map(str, load(saved(text)).frame["x"])) == expected.split()


def test_codes_as_a_regressor_are_numbers_with_a_warning(saved):
    with pytest.warns(UserWarning, match="codes such as '01', but was read as numbers"):
        assert load(saved(CLEAN), x="id").frame["id"].tolist() == [1, 2, 3]


def test_an_assumed_code_page_is_noted_and_can_be_corrected(saved):
    path = saved("y,x,town\n1,2,Тула\n".encode("cp1251"))
    with pytest.warns(Note, match="Windows-1252; if 'Òóëà' looks wrong"):
        load(path)
    assert load(path, "--encoding", "cp1251").frame["town"][0] == "Тула"


def test_a_short_row_is_kept_with_a_warning(saved):
    with pytest.warns(UserWarning, match="row 3, have fewer fields"):
        frame = load(saved("y,x,z\n1,2,3\n4,5\n")).frame
    assert frame["x"].tolist() == [2, 5]


def test_coordinates_are_checked(saved):
    path = saved("y,x,lon,lat\n1,2,-120,40\n3,4,,41\n")
    with pytest.raises(ValueError, match="missing coordinate, first row 3"):
        load(path, "--coords", "lon", "lat")
    with pytest.raises(ValueError, match="names X before Y"):
        load(path, "--coords", "lat", "lon", "--crs", "EPSG:4326")
    frame = load(path, "--coords", "lon", "lat", "--missing", "drop").frame
    assert frame.geometry[0].wkt == "POINT (-120 40)"
    np.testing.assert_array_equal(frame["y"], [1, np.nan])


def test_workbook_with_notes_a_title_and_mixed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Survey"],
        [],
        [None, "id", "town", "Y ", "x"],
        [None, 1, "Doña Ana", 1.5, "-20"],
        [],
        [None, "02", "Zoë", "1234,25", 30],
        [None, "03", "Ames", 3, 40],
    ]:
        sheet.append(row)
    sheet["B4"].number_format = "00"
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_clean(load(path))
    with pytest.raises(ValueError, match="--layer can be 'Sheet', 'Data'"):
        load(path, "--layer", "other")
    with pytest.raises(ValueError, match="has no rows of data"):
        load(path, "--layer", "sheet")


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".zip", ".parquet", ".xlsx"])
def test_a_file_in_another_format_than_its_name_is_refused(tmp_path, suffix):
    path = tmp_path / f"table{suffix}"
    path.write_text(CLEAN, encoding="utf-8")
    with pytest.raises(ValueError, match=f"table{suffix}.*export it again"):
        load(path)
