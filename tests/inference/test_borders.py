"""How sure the borders are, and that the answer does not hang on the seed."""

from dataclasses import replace
from unittest import mock

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from checks import X, find, is_connected, scattered
from hypothesis import given, settings
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from strategies import cases

from spregimes._inference.posterior import draw_posterior
from spregimes._parallel import Seed
from spregimes._search.compact.rounds import CompactSearch
from spregimes._search.editing import Editor
from spregimes.datasets import make_regimes


@pytest.fixture(scope="module")
def model():
    gdf, w = scattered(3, 400, gap=0.7)
    gdf.loc[7, "y"] = np.nan
    return find(gdf.rename(index=str), w, missing="drop", n_init=4)


def crosses(links, labels):
    return np.asarray(labels)[links["focal"]] != np.asarray(labels)[links["neighbor"]]


def test_each_link_has_a_row_and_a_line_between_its_units(model):
    links = model.border_probabilities()
    assert list(links) == ["focal", "neighbor", "probability", "geometry"]
    expected = {
        pair
        for pair in zip(*sparse.triu(model.w).nonzero(), strict=True)
        if 7 not in pair
    }
    assert set(zip(links["focal"], links["neighbor"], strict=True)) == expected
    assert len(links) == len(expected)
    middles, points = links.geometry.centroid.to_numpy(), model.gdf.geometry.to_numpy()
    ends = [
        shapely.distance(middles, points[links[end]]) for end in ("focal", "neighbor")
    ]
    np.testing.assert_allclose(*ends, rtol=1e-6)


def test_probabilities_beat_the_drawn_lines_on_weak_regimes():
    probabilities, drawn, truth = [], [], []
    for seed in range(4):
        model = find(*scattered(2, 400, seed, gap=0.45))
        links = model.border_probabilities()
        probabilities += list(links["probability"])
        drawn += list(crosses(links, model.labels_))
        truth += list(crosses(links, model.gdf["region"]))
    probabilities, drawn, truth = np.array([probabilities, drawn, truth], float)
    assert np.mean((probabilities - truth) ** 2) < 0.85 * np.mean((drawn - truth) ** 2)
    is_middling = np.abs(probabilities - 0.5) < 0.25
    assert truth[is_middling].mean() == pytest.approx(0.47, abs=0.15)


def test_noisier_data_leave_more_doubt():
    def doubt(sigma):
        p = find(*scattered(2, sigma=sigma)).border_probabilities()["probability"]
        return np.sum(p * (1 - p))

    assert doubt(0.7) > 3 * doubt(0.05)


def test_borders_give_the_jumps_and_their_lines(model):
    borders, gdf = model.borders(), model.gdf
    assert list(borders)[:9] == [
        "regime",
        "other",
        "probability",
        "jump",
        "lower",
        "upper",
        "jump_CONSTANT",
        "lower_CONSTANT",
        "upper_CONSTANT",
    ]
    assert (borders["regime"] < borders["other"]).all()
    assert borders["probability"].min() > 0.9
    slopes = model.coefficients_["x1"]
    truth = gdf.groupby(model.labels_)["beta1"].median()
    found, true = (
        v[borders["other"]].to_numpy() - v[borders["regime"]].to_numpy()
        for v in (slopes, truth)
    )
    np.testing.assert_allclose(borders["jump_x1"], found)
    assert (np.abs(found - true) < borders["upper_x1"] - borders["lower_x1"]).all()
    assert borders["jump_x1"].between(borders["lower_x1"], borders["upper_x1"]).all()
    assert (borders["upper_x1"] - borders["lower_x1"]).max() < 0.5
    assert (model.borders(0.5)["upper_x1"] < borders["upper_x1"]).all()
    links = model.border_probabilities()
    assert borders.length.sum() == pytest.approx(
        links[crosses(links, model.labels_)].length.sum()
    )


def test_a_jump_is_at_the_border_and_not_between_the_means():
    gdf, w = scattered(1, 600, sigma=0.2)
    east = gdf.geometry.x
    model = find(
        gdf.assign(y=gdf["y"] + (east / 40 + (east > 50)) * gdf["x1"]), w, n_init=4
    )
    assert abs(model.borders()["jump_x1"].item()) == pytest.approx(1, abs=0.2)
    assert np.ptp(model.coefficients_["x1"]) > 2


def test_polygons_share_their_edges_and_tables_have_no_lines():
    gdf, w = make_regimes("rectangular", 10, 2, random_state=0)
    (line,) = find(gdf, w).borders().geometry
    assert line.equals(shapely.LineString([(0, 5), (10, 5)]))
    table = find(pd.DataFrame(gdf.drop(columns="geometry")), w)
    assert table.borders().geometry.isna().all()
    assert table.border_probabilities()["probability"].sum() == pytest.approx(
        10, abs=0.5
    )


def test_one_regime_has_no_border_and_no_likely_link():
    model = find(*scattered(1))
    assert model.borders().empty
    assert "jump_x1" in model.borders()
    assert model.border_probabilities()["probability"].max() < 0.5
    assert "No border was found" in model.summary().headlines[0]
    assert model.plot_borders().collections
    plt.close("all")


def test_a_near_tie_opens_the_summary():
    gdf, w = scattered(2, gap=0.5)
    options = {"drift": False, "curves": False}
    low, high = 0.5, 4.0
    for _ in range(6):  # find the price at which the border just pays
        model = find(gdf, w, compactness=(low + high) / 2, **options)
        low, high = (
            (model.compactness, high)
            if model.n_clusters_ > 1
            else (low, model.compactness)
        )
    assert "near tie between one regime and 2" in model.summary().headlines[0]
    assert "near tie" not in str(find(*scattered(2), **options).summary())


def test_lines_are_as_strong_as_they_are_likely(model):
    lines = model.plot_borders().collections[-1]
    probabilities = model.border_probabilities()["probability"]
    assert lines.get_array().sum() == pytest.approx(
        probabilities[probabilities >= 0.02].sum()
    )
    assert np.corrcoef(lines.get_array(), lines.get_linewidths())[0, 1] > 0.999
    plt.close("all")


def test_the_objective_does_not_depend_on_the_seed():
    gdf, w = scattered(2, errors="noisy_area", drift={"x1": "ramp"})
    models = [find(gdf, w, random_state=seed, n_init=4) for seed in range(3)]
    whole = [m._solved.found.one_regime.estimate for m in models]
    precisions = [each.errors.innovations.local for each in whole]
    assert np.ptp(precisions[0]) > 0
    np.testing.assert_array_equal(precisions[1:], precisions[:-1])
    truth, costs = gdf["region"].to_numpy(np.int32), set()
    for solved, one in zip((m._solved for m in models), whole, strict=True):
        model = solved.found.model
        costs.add(solved.search.scored(model, model.fit(truth, one)).cost)
    assert len(costs) == 1
    for other in models[1:]:
        assert adjusted_rand_score(other.labels_, models[0].labels_) > 0.9


def test_one_seed_gives_one_set_of_probabilities_on_any_workers(model):
    with joblib.parallel_config(backend="threading"):
        again = find(model.gdf, model.w, missing="drop", n_init=4, n_jobs=2)
        pd.testing.assert_frame_equal(again.borders(), model.borders())


@settings(max_examples=15)
@given(cases(fewest_neighbours=3))
@pytest.mark.filterwarnings("ignore:A coefficient that rests")
def test_every_drawn_partition_is_valid(case):
    posterior = find(case.gdf, case.links, case.x, 2, min_obs=6)._posterior
    assert posterior.weights.sum() == pytest.approx(1)
    for labels in np.unique(posterior.labels, axis=0)[:20]:
        assert len(sizes := np.bincount(labels)) == 2
        assert sizes.min() >= 6
        assert all(is_connected(case.links, labels == regime) for regime in range(2))


def test_a_panels_links_are_between_its_places():
    gdf, w = scattered(2, 100, n_periods=3)
    model = find(gdf, w, X, place="place")
    links = model.border_probabilities()
    assert links["neighbor"].max() == 99
    assert links["probability"][crosses(links, model.labels_[::3])].mean() > 0.7


def test_an_unlikely_course_of_the_same_count_is_not_ruled_out():
    """Its objective is 9 worse, which is a factor of exp(-3) in weight."""
    gdf, links = scattered(2, 300, gap=3)
    solved = find(gdf, links, n_init=2)._solved
    best = solved.found.best_split
    east = (gdf.geometry.x > gdf.geometry.x.median()).to_numpy(np.int32)
    rival = best._replace(
        estimate=solved.found.model.fit(east, best.estimate), cost=best.cost + 9
    )
    found = solved.found._replace(candidates=(best, rival))
    search = CompactSearch(**vars(solved.search))  # which has no chains
    with mock.patch.object(Editor, "draws", lambda _, own, n: [own.labels] * n):
        drawn = draw_posterior(
            replace(solved, found=found, search=search), Seed(0), solved.workers
        )
    share = drawn.weights @ (drawn.labels == east).all(axis=1)
    assert share == pytest.approx(1 / (1 + np.exp(3)))
