"""``spregimes find --separate`` gives what CoefficientRegimes gives."""

import geopandas as gpd
import numpy as np
import pytest

import spregimes

FIND = "find in.gpkg -y price -x rooms --separate --n-init 1"


def test_each_coefficient_gets_a_column_and_a_panel(run, tracts, folder):
    status, out, _ = run(f"{FIND} -o out.gpkg --coefficients --plot map.svg")
    assert status == 0
    assert "rooms has 2 regimes" in out
    written = gpd.read_file("out.gpkg", layer="out")
    assert list(written["regime_rooms"]) == [0, 0, 0, 0, 0, 1, 1, 1] * 8
    assert not written["regime_CONSTANT"].any()
    options = {"n_init": 1, "random_state": 0}
    model = spregimes.CoefficientRegimes(tracts, None, "price", "rooms", **options)
    np.testing.assert_allclose(
        written["coef_rooms"], model.solve().local_coefficients_["rooms"]
    )
    drawn = (folder / "map.svg").read_text()
    assert "CONSTANT is constant" in drawn
    assert "rooms has 2 regimes" in drawn


@pytest.mark.parametrize(
    "option",
    ["-p 3", "--shared auto", "--stability", "--test 9", "--borders b.gpkg"],
)
def test_options_for_one_map_are_refused(run, option):
    status, _, err = run(f"{FIND} {option}")
    assert status != 0
    assert option.split()[0] in err
    assert "--separate" in err
