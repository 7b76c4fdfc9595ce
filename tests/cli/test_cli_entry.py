"""Help, the demo, and the sample file that the manual uses."""

import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pytest
from geopandas.testing import assert_geodataframe_equal

import spregimes
from spregimes.datasets import load_georgia

GEORGIA = Path(__file__).parents[2] / "datasets" / "georgia.gpkg"
GEORGIA_X = ["PctFB", "PctBlack", "PctRural"]


def run_module(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "spregimes", *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("command", [[], ["find"], ["fit"], ["demo"]])
def test_help_does_not_import_the_scientific_stack(command):
    result = run_module(*command, "--help")
    assert result.returncode == 0
    assert result.stdout.startswith("usage: spregimes")
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "spregimes._cli.arguments" in imported
    assert not imported & {"numpy", "pandas", "numba", "spopt"}


def test_the_module_passes_on_the_exit_status():
    assert run_module("fit").returncode == 2


def test_version(run):
    assert run("--version") == (0, f"spregimes {spregimes.__version__}\n", "")


def test_the_demo_prints_georgias_regimes_and_saves_its_map(run):
    model = spregimes.KModels(
        load_georgia(), None, "PctBach", GEORGIA_X, n_clusters=5, random_state=0
    ).solve()
    assert run("demo --plot map.pdf") == (0, f"{model.summary()}\n", "")
    assert Path("map.pdf").read_bytes().startswith(b"%PDF")
    assert "add --overwrite" in run("demo --plot map.pdf").err


def test_the_income_demo_searches_the_panel_of_states(run):
    status, out, err = run("demo income --plot map.png")
    assert (status, err) == (0, "")
    assert " for 'log_income' on 768 rows at 48 places" in out
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_the_baltimore_demo_finds_lower_prices_in_the_city(run):
    status, out, err = run("demo baltimore --plot map.png")
    assert (status, err) == (0, "")
    assert "2 regimes for 'log_price' on 211 units" in out
    assert "steps down by 0.2" in out
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_the_sample_file_is_georgia():
    assert_geodataframe_equal(gpd.read_file(GEORGIA), load_georgia())


def test_the_sample_file_can_be_fitted(run):
    line = "fit -y PctBach -x PctFB -x PctBlack -x PctRural -p 5 -o out.gpkg"
    assert run(line, GEORGIA).status == 0
    model = spregimes.CompactKModels(
        load_georgia(), None, "PctBach", GEORGIA_X, n_clusters=5, random_state=0
    ).solve()
    written = gpd.read_file("out.gpkg")
    assert_geodataframe_equal(
        written, model.assign(), check_like=True, check_dtype=False
    )
