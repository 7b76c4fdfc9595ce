"""The summary as a LaTeX table."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from checks import find, scattered
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

from spregimes import KModels, SpatialRegimes
from spregimes._report.latex_text import escape

QUICK = {"n_init": 1, "random_state": 0}


def cells(latex):
    body = latex[latex.index(r"\hline") : latex.index(r"\end{tabular}")]
    lines = [line[:-2] for line in body.splitlines() if line.endswith(r"\\")]
    return [[c.strip() for c in re.split(r"(?<!\\)&", line)] for line in lines]


def numbers(row):
    return [float(cell.strip("$()").replace(",", "")) for cell in row[1:]]


def test_regimes_stand_side_by_side(grid):
    frame = grid[0].rename(columns={"x1": "% R&D_1", "y": "a\\b"})
    model = KModels(frame, None, "a\\b", ["% R&D_1", "x2"], 3, **QUICK).solve()
    summary = model.summary()
    latex = summary.to_latex(label="tab:x")
    rows = cells(latex)
    assert rows[0] == ["", "Regime 0", "Regime 1", "Regime 2"]
    assert [row[0] for row in rows[1:8:2]] == [
        "CONSTANT",
        r"\% R\&D\_1",
        "x2",
        "Observations",
    ]
    slope = summary.coefficients.xs("% R&D_1", level=1)
    np.testing.assert_allclose(numbers(rows[3]), slope.coefficient, atol=5e-4)
    np.testing.assert_allclose(numbers(rows[4]), slope.std_error, atol=5e-4)
    assert numbers(rows[7]) == np.bincount(model.labels_).tolist()
    assert "ignore the search" in latex
    assert r"\textbackslash{}b" in latex
    assert r"\label{tab:x}" in latex
    with pytest.raises(ValueError, match="label may hold"):
        summary.to_latex(label="a}b")


def test_small_large_and_missing_numbers(grid):
    summary = KModels(*grid, "y", "x1", 3, **QUICK).solve().summary()
    table = summary.coefficients.copy()
    table["coefficient"] = [-1.23456, 0.00012345, 2.5e9, np.nan, 0, -3e-12]
    table["std_error"] = [0.5, 0.5, np.inf, np.nan, 0.5, 0.5]
    latex = replace(summary, coefficients=table).to_latex()
    assert cells(latex)[1:5] == [
        ["CONSTANT", "$-1.235$", r"$2.50 \times 10^{9}$", "0.000"],
        ["", "(0.500)", r"($\infty$)", "(0.500)"],
        ["x1", "0.00012", "--", r"$-3.00 \times 10^{-12}$"],
        ["", "(0.500)", "", "(0.500)"],
    ]
    assert "cannot identify" in latex


def test_a_shared_coefficient_is_printed_once(grid):
    model = SpatialRegimes(*grid, "y", "x1", 2, shared="x2", **QUICK).solve()
    name, cell = cells(model.summary().to_latex())[5]
    value = re.fullmatch(r"\\multicolumn\{2\}\{c\}\{\$?(.*?)\$?\}", cell)[1]
    assert name == "x2"
    assert float(value) == pytest.approx(model.coefficients_.x2[0], abs=5e-4)


def test_one_regime_an_estimator_and_counts(grid):
    frame, w = grid

    def table(y, n_clusters, **options):
        model = SpatialRegimes(frame, w, y, "x1", n_clusters, **QUICK, **options)
        return model.solve().summary().to_latex()

    one = table("y", 1)
    assert cells(one)[0] == ["", "Whole map"]
    assert "found by a search" not in one
    learnt = table("y", 2, estimator=Ridge())
    assert cells(learnt)[1][0] == "Observations"
    assert "parentheses" not in learnt
    frame["cases"] = np.random.default_rng(0).poisson(np.exp(1 + frame.y / 3))
    rows = {row[0]: row for row in cells(table("cases", 2, family="poisson"))}
    assert sum(numbers(rows["Cases"])) == frame.cases.sum()


@given(st.text("ab\\{}$&#%_^~<>|[*-\n λ"))
def test_no_special_character_is_left(text):
    commands = r"\\[&%$#_{}]|\\text[a-z]+\{\}|\$\\lambda\$|\{\}"
    assert not re.search(r"^[\[*]|--", escape(text))
    assert not set(re.sub(commands, "", escape(text))) & set("\\{}$&#%_^~<>|\nλ")


def test_a_table_of_one_regime_advises_no_calls():
    summary = find(*scattered(1)).summary()
    assert "blocks=" in str(summary)
    assert "blocks" not in summary.to_latex()
    assert "No border was found" in summary.to_latex()


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ("CO₂", r"CO\textsubscript{2}"),
        ("ό", r"$\acute{o}$"),
        ("x\N{COMBINING MACRON}í", r"\={x}\'{\i}"),
        ("a ≠ b", r"a $\not=$ b"),
        ("дохідний 所得 소득", "дохідний 所得 소득"),
    ],
)
def test_letters_keep_their_marks(text, spelt):
    assert escape(text) == spelt


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latin_and_greek_compile_with_no_package(grid, tmp_path):
    blocks = (0xA1, 0x138), (0x139, 0x180), (0x388, 0x38B), (0x3A3, 0x3CF)
    blocks += (0x1EA0, 0x1EFA), (0x1F00, 0x1F16), (0x2074, 0x208F), (0x218, 0x21C)
    signs = " ".join(chr(code) for block in blocks for code in range(*block))
    name = "gęstość Ἀθῆναι NO₂ ≠ ≰ əhali"
    model = KModels(grid[0].rename(columns={"x1": name}), None, "y", name, 2, **QUICK)
    table = model.solve().summary().to_latex(caption=name + signs)
    page = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "table.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table"]
    status = subprocess.run(command, cwd=tmp_path, capture_output=True).returncode
    log = (tmp_path / "table.log").read_text(errors="replace")
    assert not re.findall("^(?:!|Missing character).*", log, re.M)
    assert not status
