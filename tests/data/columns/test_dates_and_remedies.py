"""Dates as regressors, and that the advice in messages works when it is followed."""

import re
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from libpysal.weights import Rook

from spregimes import KModels
from spregimes._data.problem import build_problem
from spregimes._data.ranges import check_threshold
from spregimes._report.ols import full_ols

DAYS = 18_000 + np.random.default_rng(0).integers(0, 900, 144)
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))
SPANS = DATES - pd.Timestamp("1970")
TIMES = {
    "seconds": DATES.astype("datetime64[s]"),
    "nanoseconds": DATES.astype("datetime64[ns]"),
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "zoned objects": DATES.dt.tz_localize("UTC").dt.tz_convert("CET").astype(object),
    "date objects": DATES.dt.date,
    "arrow dates": DATES.dt.date.astype(pd.ArrowDtype(pa.date32())),
    "arrow stamps": DATES.astype(pd.ArrowDtype(pa.timestamp("ms"))),
    "periods": DATES.dt.to_period("D"),
    "period objects": DATES.dt.to_period("D").astype(object),
    "durations": SPANS,
    "duration objects": SPANS.astype(object),
    "arrow durations": SPANS.astype(pd.ArrowDtype(pa.duration("s"))),
}


def fit(frame, x="t", w=None, **options):
    options = {"n_clusters": 1, "n_init": 1, **options}
    return KModels(frame, w, "y", x, **options).solve()


def refusal(call):
    with pytest.raises(ValueError) as caught:
        call()
    return str(caught.value)


@pytest.mark.parametrize("kind", TIMES)
def test_times_count_in_days(grid, kind):
    frame = grid[0].assign(t=TIMES[kind].mask(np.arange(144) == 7))
    model = fit(frame, missing="drop")
    used = model.labels_ >= 0
    assert np.flatnonzero(~used) == [7]
    line = np.polyfit(DAYS[used], frame.y[used], 1)
    np.testing.assert_allclose(model.coefficients_.iloc[0], line[::-1])
    expected = np.where(used, np.polyval(line, DAYS), np.nan)
    np.testing.assert_allclose(model.predict(frame), expected)
    assert model.predict(frame[7:8]).isna().all()


def test_new_times_must_be_of_the_fitted_kind(grid):
    frame = grid[0].assign(t=DATES)
    model = fit(frame)
    for other in (DAYS, SPANS, DATES.astype(str)):
        with pytest.raises(ValueError, match="'t' holds .* fitted on dates"):
            model.predict(frame.assign(t=other))
    with pytest.raises(ValueError, match="holds dates .* fitted on numbers"):
        fit(frame.assign(t=DAYS)).predict(frame)
    with pytest.warns(UserWarning, match="read as UTC"):
        predicted = model.predict(frame.assign(t=TIMES["zoned"]))
    np.testing.assert_allclose(predicted, model.fitted_)


CONVERSIONS = {
    r"to_numeric(?!\()": pd.to_numeric,
    'errors="coerce"': lambda column: pd.to_numeric(column, errors="coerce"),
    r'astype\("category"\)': lambda column: column.astype("category"),
    r"astype\(float\)": lambda column: column.astype(float),
    "to_datetime": pd.to_datetime,
    "0 and 1": lambda column: column == column[0],
}
TEXTS = {
    "many numbers": DAYS.astype(str),
    "few numbers": (DAYS % 3).astype(str),
    "numbers and a word": ["n/a", *DAYS[1:].astype(str)],
    "two words": np.where(DAYS % 2, "yes", "no"),
}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *[(name, values) for name in "yt" for values in TEXTS.values()],
        ("t", DATES.astype(str)),
        ("y", pd.Categorical(DAYS % 3)),
    ],
)
def test_every_advised_conversion_works(grid, name, values):
    frame = grid[0].assign(**{"t": grid[0].x1, name: values})
    advice = refusal(lambda: fit(frame))
    advised = [way for words, way in CONVERSIONS.items() if re.search(words, advice)]
    assert advised
    missing = "drop" if 'missing="drop"' in advice else "raise"
    for convert in advised:
        model = fit(frame.assign(**{name: convert(frame[name])}), missing=missing)
        assert (model.labels_ == 0).sum() >= 143


@pytest.mark.parametrize(
    ("n_clusters", "min_obs", "advice"),
    [
        (2, 100, "Lower n_clusters or min_obs."),
        (2, 200, "Lower min_obs."),
        (60, 5, "Lower n_clusters."),
        (60, 200, "Lower n_clusters and min_obs."),
    ],
)
def test_only_sizes_that_would_help_are_advised(grid, n_clusters, min_obs, advice):
    words = refusal(lambda: fit(grid[0], "x1", n_clusters=n_clusters, min_obs=min_obs))
    assert words.endswith(advice)


def test_the_advised_threshold_is_accepted(grid):
    frame = grid[0].assign(people=np.arange(144) < 2)
    options = {"min_obs": None, "islands": "raise", "missing": "raise"}
    extras = {"threshold_name": "people"}
    problem = build_problem(
        frame, None, "y", "x1", n_clusters=3, extras=extras, **options
    )
    advice = refusal(lambda: check_threshold(problem, 5, 3))
    assert advice.endswith("is 0.666666666666. Lower it.")
    check_threshold(problem, 0.666666666666, 3)


def test_attaching_is_advised_only_with_geometry(grid):
    frame = grid[0][grid[0].col != 5]
    with pytest.warns(UserWarning, match="not fully connected"):
        w = Rook.from_dataframe(frame, use_index=True)
    assert '"attach"' in refusal(lambda: fit(frame, "x1", w, islands="raise"))
    table = pd.DataFrame(frame)
    assert '"attach"' not in refusal(lambda: fit(table, "x1", w, islands="raise"))


def test_ids_that_are_names_end_an_ambiguity(grid):
    frame = grid[0].sample(frac=1, random_state=0)
    table = pd.DataFrame(frame[["y", "x1"]])
    assert "such as names" in refusal(lambda: fit(table, "x1", grid[1]))
    table["name"] = [f"cell {i}" for i in range(144)]
    w = Rook.from_dataframe(frame, ids=table["name"].tolist())
    assert fit(table, "x1", w).w_.n_edges == grid[1].sparse.nnz


def test_least_squares_needs_nothing_private_of_spreg(monkeypatch):
    """Far from zero, spreg's own fit fails, and its report must be put together."""
    x = np.random.default_rng(0).normal(size=(50, 2))
    y = x @ [1, 2] + np.random.default_rng(1).normal(size=50)
    usual = full_ols(y, x + 1e7, "y", ["a", "b"])
    for name in ("_nonspat_top", "_nonspat_mid"):
        monkeypatch.delattr(sys.modules["spreg.output"], name)
    plain = full_ols(y, x + 1e7, "y", ["a", "b"])
    assert "REGRESSION DIAGNOSTICS" in usual.summary
    assert plain.summary.startswith("ORDINARY LEAST SQUARES of y on 50")
    for name in ("betas", "std_err", "t_stat", "r2", "f_stat", "aic", "mulColli"):
        np.testing.assert_allclose(getattr(plain, name), getattr(usual, name))
    assert plain.breusch_pagan == usual.breusch_pagan
    pd.testing.assert_frame_equal(plain.output, usual.output, check_dtype=False)
