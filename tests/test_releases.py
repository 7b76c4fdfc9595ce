"""Programs that were written for a release keep working."""

import json
from pathlib import Path

import numpy as np
import pytest
from public_interface import describe

from spregimes.datasets import make_regimes

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_arguments_defaults_and_flags_are_kept(release):
    today = describe()
    for name, arguments in json.loads(release.read_text()).items():
        assert name in today
        for argument, (position, default) in arguments.items():
            new_position, new_default = today[name][argument]
            assert position in (None, new_position), (name, argument)
            assert default in ("required", new_default), (name, argument)
        added = [v for k, v in today[name].items() if k not in arguments]
        assert all(default != "required" for _, default in added), name


@pytest.mark.parametrize(
    ("shape", "sizes", "last"),
    [
        ("rectangular", [125, 125, 125, 125, 125], 2.206541631),
        ("voronoi", [51, 52, 190, 284, 48], 0.025902217),
        ("arbitrary", [70, 71, 163, 160, 161], -0.544220257),
    ],
)
def test_a_seed_simulates_the_map_that_it_did(shape, sizes, last):
    gdf, _ = make_regimes(shape, random_state=4)
    assert list(gdf) == [
        "row",
        "col",
        "x1",
        "x2",
        "y",
        "geometry",
        "region",
        "beta1",
        "beta2",
    ]
    assert np.bincount(gdf["region"]).tolist() == sizes
    assert gdf["y"].iloc[-1] == pytest.approx(last)
