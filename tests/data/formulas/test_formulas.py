"""Formulas, against columns that were computed by hand."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from spregimes import CoefficientRegimes, KModels, SpatialRegimes
from spregimes.datasets import make_regimes

PLAIN = {"robust": False, "dependence": None, "n_init": 1, "random_state": 0}


def make_houses():
    gdf, _ = make_regimes("voronoi", 12, 2, min_obs=40, random_state=3)
    rng = np.random.default_rng(0)
    return gdf.assign(
        price=np.exp(gdf["y"]),
        lot=rng.lognormal(size=144),
        kind=rng.choice(["flat", "house", "villa"], 144),
        year=rng.integers(2001, 2004, 144).astype("int16"),
        sold=pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 999, 144), "D"),
    ).set_index(gdf.index[::-1] // 2)


@pytest.fixture
def houses():
    return make_houses()


def one_regime(formula, frame, **options):
    return KModels.from_formula(
        formula, frame, n_clusters=1, n_init=1, **options
    ).solve()


def test_every_solver_finds_what_it_finds_on_computed_columns(solver, houses):
    options = {} if solver is CoefficientRegimes else {"n_clusters": 2}
    if hasattr(solver(houses, None, "y", "x1"), "random_state"):
        options["random_state"] = 0
    before = houses.copy()
    model = solver.from_formula("np.log(price) ~ x1 + I(2 * x2)", houses, **options)
    computed = houses.assign(log=np.log(houses.price), twice=2 * houses.x2)
    plain = solver(computed, None, "log", ["x1", "twice"], **options).solve()
    np.testing.assert_array_equal(model.solve().labels_, plain.labels_)
    assert list(model.coefficients_) == ["CONSTANT", "x1", "I(2 * x2)"]
    np.testing.assert_allclose(model.coefficients_, plain.coefficients_)
    new = houses[:9].drop(columns="price")
    np.testing.assert_allclose(model.predict(new), plain.predict(computed[:9]))
    assert model.assign().filter(regex="^(?!regime)").equals(before)
    assert houses.equals(before)


@pytest.mark.parametrize(
    "terms",
    [
        "x1 * C(kind) + np.log(lot)",
        "kind + x1:kind + C(year)",
        "C(kind, Treatment('house')) + C(year, Sum)",
        "center(x1) + standardize(np.log(lot)) + I(x2 ** 2)",
        "bs(x1, df=4) + x2.clip(0, 0.5)",
        "C(kind) * C(year)",
        "cr(x1, df=4, constraints='center')",
        "Q('x1') + I(lot > 1)",
    ],
)
def test_fits_and_predictions_are_those_of_statsmodels(houses, terms):
    formula = f"np.log(price) ~ {terms}"
    table = pd.DataFrame(houses).reset_index(drop=True)
    model, expected = one_regime(formula, houses), smf.ols(formula, table).fit()
    np.testing.assert_allclose(model.fitted_, expected.fittedvalues)
    model = pickle.loads(pickle.dumps(model))
    for rows in (slice(5, 6), slice(20, 30)):
        predicted = model.predict(houses[rows])
        np.testing.assert_allclose(predicted, expected.fittedvalues[rows])


def test_a_category_keeps_its_baseline_and_its_names(houses):
    formula = "y ~ C(kind, Treatment('house')) + C(year)"
    found = one_regime(formula, houses).coefficients_.iloc[0]
    expected = smf.ols(formula, houses.reset_index(drop=True)).fit().params
    pd.testing.assert_series_equal(
        found, expected.rename({"Intercept": "CONSTANT"}), check_names=False
    )


@pytest.mark.filterwarnings("ignore:Without the rows")
@given(st.lists(st.integers(0, 143), min_size=4, max_size=4, unique=True))
def test_transforms_learn_from_the_fitted_rows_alone(rows):
    frame = make_houses().reset_index(drop=True)
    frame.loc[rows[0], "price"], frame.loc[rows[1], "lot"] = -1, 0
    frame.loc[rows[2], "kind"] = None
    frame.loc[rows[3], ["geometry", "kind"]] = None, "castle"
    formula = "np.log(price) ~ scale(np.log(lot)) + center(x1) + kind"
    model = one_regime(formula, frame, missing="drop")
    assert set(np.flatnonzero(model.labels_ < 0)) == set(rows)
    expected = one_regime(formula, frame.drop(index=rows))
    pd.testing.assert_frame_equal(model.coefficients_, expected.coefficients_)
    predicted = model.predict(frame.drop(index=rows[3]))
    assert set(predicted.index[predicted.isna()]) == set(rows[1:3])
    np.testing.assert_allclose(predicted[expected.fitted_.index], expected.fitted_)


def test_missing_values_are_named_by_their_term(houses):
    with pytest.raises(ValueError, match=r"in the formula's 'np.log\(lot - 1\)'"):
        one_regime("y ~ np.log(lot - 1)", houses)


def test_options_name_columns_or_terms(houses):
    model = SpatialRegimes.from_formula(
        "y ~ x1 + C(kind) + np.log(lot)",
        houses,
        n_clusters=2,
        shared=["kind", "np.log(lot)", "x2"],
        sample_weight="lot",
        **PLAIN,
    ).solve()
    assert model.shared_ == ["C(kind)", "np.log(lot)", "x2"]
    computed = houses.assign(log=np.log(houses.lot)).astype({"kind": "category"})
    options = {"shared": ["kind", "log", "x2"], "sample_weight": "lot", **PLAIN}
    plain = SpatialRegimes(computed, None, "y", "x1", 2, **options).solve()
    np.testing.assert_allclose(model.coefficients_, plain.coefficients_)
    np.testing.assert_allclose(model.predict(houses[:5]), plain.predict(computed[:5]))


def test_results_never_replace_a_column_of_the_formula(houses):
    model = one_regime("y ~ scale(fitted)", houses.assign(fitted=houses.x1))
    with pytest.raises(ValueError, match="own column 'fitted'"):
        model.assign(coefficients=True)


def test_the_callers_functions_and_constants_serve(houses):
    def bend(values, at):
        return np.maximum(values - at, 0)

    knot = 0.25
    model = KModels.from_formula("y ~ bend(x1, knot)", houses, n_clusters=1).solve()
    expected = one_regime("y ~ z", houses.assign(z=bend(houses.x1, knot)))
    np.testing.assert_allclose(model.predict(houses), expected.fitted_)
    scale = 3  # noqa: F841
    model = KModels.from_formula("y ~ I(x1 * scale) + scale(x2)", houses, n_clusters=1)
    slope = one_regime("y ~ x1 + x2", houses).coefficients_.x1[0]
    assert model.solve().coefficients_.iloc[0, 1] == pytest.approx(slope / 3)
    loose = houses.x1.to_numpy()  # noqa: F841
    with pytest.raises(ValueError, match="no column 'loose'"):
        KModels.from_formula("y ~ I(x2 * loose)", houses).solve()


def test_dates_and_narrow_integers(houses):
    model = one_regime("y ~ center(sold) + C(sold.dt.year) + I(year ** 2)", houses)
    days = (houses.sold - houses.sold.mean()) / pd.Timedelta(days=1)
    frame = houses.assign(days=days, t=houses.sold.dt.year, z=houses.year**2.0)
    expected = one_regime("y ~ days + C(t) + z", frame)
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_, rtol=1e-6)
    np.testing.assert_allclose(model.predict(houses[:3]), expected.fitted_[:3])


def test_names_and_values_are_never_run(houses):
    frame = houses.rename(columns={"x1": "1 / 0", "x2": "exit()", "lot": "scale"})
    frame = frame.assign(kind=frame.kind + "' + 1 / 0 + '", np=1, C=2)
    formula = "y ~ center(`1 / 0`) + C(kind) + np.log(scale)"
    model = SpatialRegimes.from_formula(
        formula, frame, n_clusters=1, shared="exit()", **PLAIN
    ).solve()
    expected = one_regime("y ~ center(x1) + C(kind) + np.log(lot) + x2", houses)
    np.testing.assert_allclose(model.coefficients_, expected.coefficients_)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ 0 + x1", "no intercept"),
        ("y ~ x1 - 1", "no intercept"),
        ("y ~ 1", "at least one regressor"),
        ("x1 + x2", "no response"),
        ("~ x1", "no response"),
        ("y + price ~ x1", "one response"),
        ("poly(y, 2) ~ x1", "must be one column"),
        ("kind ~ x1", "'kind' holds text"),
        ("y ~ y + x1", "both sides"),
        ("y ~ x1 | kind", r"divided by '\|'"),
        ("y ~ .", "all other columns"),
        ("y ~ lag(x1)", r"lag\(\) is not supported"),
        ("y ~ x1 + offset(x2)", r"offset\(\) is not supported"),
        ("y ~ (x1", "cannot be read"),
        ("y ~ np.log(lott)", "no column 'lott'. Did you mean 'lot'"),
        ("y ~ nothing(x1)", "cannot be evaluated: name 'nothing'"),
        ("y ~ x1.mean()", "one value for each row"),
        ("y ~ C(x1)", "144 categories"),
        ("y ~ C(lot > 0)", "only one category"),
        ("y ~ C(kind, levels=['flat', 'house'])", "'villa'"),
        ("y ~ x1 + center(x1)", "collinear"),
        ("y ~ cr(x1, df=4)", "add constraints='center'"),
        ("y ~ geometry", "holds geometry"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(houses, formula, words):
    with pytest.raises(ValueError, match=words):
        one_regime(formula, houses)


def test_predict_refuses_what_it_would_misread(houses):
    model = one_regime("y ~ x1:C(kind) + lot", houses)
    with pytest.raises(ValueError, match="not fitted on: 'castle'"):
        model.predict(houses.assign(kind="castle"))
    with pytest.raises(ValueError, match="'lot' holds numbers stored as text"):
        model.predict(houses.assign(lot="1"))
    with pytest.raises(ValueError, match="no column 'lot'"):
        model.predict(houses.drop(columns="lot"))
    assert model.predict(houses.assign(kind=None)).isna().all()
    assert model.predict(houses[:0]).empty
    with pytest.raises(ValueError, match=r"'I\(x1 - x1.min\(\)\)' in a row depends"):
        one_regime("y ~ I(x1 - x1.min()) + x2", houses).predict(houses)


def assert_fits(formula, frame, *columns):
    """The slopes are numpy's on these columns, and single rows are predicted alike."""
    design = np.column_stack([np.ones(len(frame)), *columns]).astype(float)
    scales = np.abs(design).max(axis=0)
    expected = np.linalg.lstsq(design / scales, frame.y, rcond=None)[0] / scales
    model = pickle.loads(pickle.dumps(one_regime(formula, frame)))
    np.testing.assert_allclose(model.coefficients_.iloc[0], expected, rtol=1e-6)
    for rows in ([0], [7, 3], [100]):
        predicted = model.predict(frame.iloc[rows])
        np.testing.assert_allclose(predicted, design[rows] @ expected, rtol=1e-6)
    return model


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a-b", "a+b"),
        ("a b", "a_b"),
        ("lot size", "lot size 2"),
        ("class", "None"),
        ("km²", "km2"),
        ("\N{MICRO SIGN}g", "\N{GREEK SMALL LETTER MU}g"),
        ("owner's (", 'it" ~ ]'),
        ("1", "0"),
        ("_q0_", "a\\"),
        ("आय", "."),
        ("center", "I"),
    ],
)
def test_any_name_can_be_quoted(houses, first, second):
    a, b = houses.lot, 50 + 9 * houses.x2
    frame = houses.assign(**{first: a, second: b})
    formula = f"y ~ center(`{first}`) + center(`{second}`) + I(`{first}` / `{second}`)"
    assert_fits(formula, frame, a - a.mean(), b - b.mean(), a / b)
    model = assert_fits(f"y ~ `{first}` * `{second}`", frame, a, b, a * b)
    assert list(model.coefficients_)[1:] == [first, second, f"{first}:{second}"]


def test_names_keep_their_spelling(houses):
    frame = houses.rename(columns={"lot": "m²", "x1": "x 1"})
    model = one_regime("y ~ np.log(m²) + center( `x 1` ) + center(`x2`)", frame)
    assert list(model.coefficients_)[1:] == [
        "np.log(`m²`)",
        "center(`x 1`)",
        "center(x2)",
    ]


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("exp10(x1)", lambda f: 10**f.x1),
        ("exp10(2001 - year)", lambda f: 10.0 ** (2001 - f.year)),
        ("I(center(x1) * center(x1))", lambda f: (f.x1 - f.x1.mean()) ** 2),
        ("lot.map(lambda lot: np.log(lot))", lambda f: np.log(f.lot)),
        ("I((x1 > 0.5) ^ (lot > 1))", lambda f: (f.x1 > 0.5) != (f.lot > 1)),
        ("I(people ** 4)", lambda f: f.people**4.0),
        ("np.log(np.power(people, 4))", lambda f: 4 * np.log(f.people)),
        ("center(people * people * people)", lambda f: (c := f.people**3.0) - c.mean()),
        ("I(people ** -1)", lambda f: 1 / f.people),
        ("I(people & 4)", lambda f: f.people % 8 // 4 * 4),
        ("I(people.astype(str).str[-2:].astype(float))", lambda f: f.people % 100),
        ("I(year.map(str) == '2002')", lambda f: f.year == 2002),
        (
            "I(np.log(people) * (year.astype(str) == '2002'))",
            lambda f: np.log(f.people) * (f.year == 2002),
        ),
        ("I(parcel % 10)", lambda f: f.people % 10),
    ],
)
@pytest.mark.parametrize("dtype", ["int64", "Int64", "int64[pyarrow]", object])
def test_expressions_have_their_exact_values(houses, term, column, dtype):
    people = np.random.default_rng(1).integers(10**6, 10**7, 144)
    frame = houses.assign(people=people, parcel=10**18 + people)
    typed = frame.astype({"people": dtype, "parcel": dtype})
    assert_fits(f"y ~ {term}", typed, column(frame))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x1 + x1**2", r"write I\(x1 \*\* 2\)"),
        ("y ~ np.log(lot)^3", r"write I\(np.log\(lot\) \*\* 2\)"),
        ("y ~ x2:(x1 + x1)**2", "crosses 'x1' with itself"),
        ("y ~ x1 * x2 * x1", "crosses 'x1' with itself"),
        ("y ~ x1 + x1:x1", "crosses 'x1' with itself"),
        ("y**2 ~ x1", "crosses 'y' with itself"),
        ("y ~ x1**0.5", r"inside I\(\)"),
        ("y ~ I(year^2)", r"write \*\*"),
        ("y ~ np.log(class)", "in backticks"),
        ("y ~ `x1:x2` + x1:x2", "both a column and an expression"),
    ],
)
def test_what_the_grammar_would_misread_is_refused(houses, formula, words):
    with pytest.raises(ValueError, match=words):
        one_regime(formula, houses)


def test_a_power_of_a_sum_is_its_interactions(houses):
    a, b = houses.x1, houses.x2
    assert_fits("y ~ (x1 + x2)**2", houses, a, b, a * b)


@pytest.mark.parametrize(
    "term",
    [
        "I(year - year.min())",
        "I(lot > lot.median())",
        "lot.clip(upper=lot.quantile(0.99))",
        "lot.rank()",
        "lot.cumsum()",
        "I(lot.groupby(kind).transform('mean'))",
        "pd.qcut(lot, 3)",
        "pd.cut(lot, 2)",
        "I(kind.astype('category').cat.codes)",
        "I(sold - sold.min())",
    ],
)
def test_a_term_that_looks_at_other_rows_is_fitted_but_not_predicted(houses, term):
    model = one_regime(f"y ~ x1 + {term}", houses)
    for rows in (houses, houses[:1], houses.nlargest(5, "lot")):
        with pytest.raises(ValueError, match="depends on the other rows"):
            model.predict(rows)


def test_a_cap_that_only_new_rows_reach_is_not_worked_out_from_them(houses):
    model = one_regime("y ~ x1.clip(upper=x1.mean() + 3 * x1.std())", houses)
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict(houses[:2].assign(x1=[50, 60]))


def test_new_rows_are_read_in_the_types_of_the_fitted_ones(houses):
    order = ["villa", "castle", "flat", "house"]
    frame = houses.assign(
        kind=pd.Categorical(houses.kind, order, ordered=True),
        sold=houses.sold.dt.tz_localize("Asia/Tokyo"),
        old=houses.lot > 1,
    )
    formula = (
        "y ~ I(kind.cat.codes) + I(kind > 'castle') + I(sold.dt.day) + x1:I(~old)"
        " + I(year.astype(str) == '2002')"
    )
    codes = houses.kind.map(order.index)
    columns = codes, codes > 1, houses.sold.dt.day, houses.year == 2002
    model = assert_fits(formula, frame, *columns, houses.x1 * ~frame.old)
    new = frame.astype({"kind": str, "year": float, "old": int})
    new["sold"] = new.sold.dt.tz_convert("UTC")
    for rows in (new, new.astype({"kind": "category"})):
        np.testing.assert_allclose(model.predict(rows), model.fitted_)
    with pytest.raises(ValueError, match="not fitted on: 'hut'"):
        model.predict(new.assign(kind="hut"))
    assert_fits("y ~ kind", frame, codes == 2, codes == 3)


def test_a_fit_keeps_the_modules_and_the_values_that_it_names(houses):
    edges = [-9, 0.3, 0.6, 9, 99]
    model = KModels.from_formula("y ~ pd.cut(x1, edges)", houses, n_clusters=1).solve()
    edges[1] = 0.5
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(twin.predict(houses), model.fitted_)
