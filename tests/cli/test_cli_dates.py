"""Dates as regressors, however a file holds them."""

import numpy as np
import pandas as pd
import pytest

DAYS = 19_000 + np.random.default_rng(0).integers(0, 400, 64)
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))
OPTIONS = "-x sold --coords east north --missing drop --coefficients"


@pytest.fixture
def table(tracts):
    return pd.DataFrame(tracts.drop(columns="geometry"))


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
def test_dates_count_as_days(fit, table, kind):
    name = "dates.xlsx" if kind == "excel" else f"dates.{kind}"
    is_known = table.index != 5
    getattr(table.assign(sold=DATES.where(is_known)), f"to_{kind}")(name, index=False)
    table.assign(sold=pd.Series(DAYS).where(is_known)).to_csv("days.csv", index=False)
    assert "days since 1970" in fit(f"{name} {OPTIONS} -o found.csv").err
    fit(f"days.csv {OPTIONS} -o expected.csv")
    found, expected = (
        pd.read_csv(f"{each}.csv").filter(like="coef") for each in ("found", "expected")
    )
    assert "coef_sold" in found
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "text",
    [
        "01/02/2024",
        "1.2.2024",
        "2024-02-30",
        "20240230T0000",
        "5 Feb 2024",
        "2024-W05-1",
    ],
)
def test_a_doubtful_date_is_refused(fit, table, text):
    sold = DATES.astype(str).mask(table.index == 3, text)
    table.assign(sold=sold).to_csv("dates.csv", index=False)
    result = fit(f"dates.csv {OPTIONS} -o found.csv")
    assert result.status
    assert f"row 5: '{text}' is not a date of the form YYYY-MM-DD" in result.err


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%dT060000",
        "%Y%m%dT0600Z",
        "%Y%m%dT080000+0200",
        "%Y%m%d 06:00",
        "%Y-%m-%dT06",
    ],
)
def test_iso_8601_s_other_forms(fit, table, form):
    dated = table.assign(sold=DATES.dt.strftime(form), price=DAYS + 0.25)
    dated.to_csv("dates.csv", index=False)
    assert not fit(f"dates.csv {OPTIONS} -p 1 -o found.csv").status
    found = pd.read_csv("found.csv")
    assert found.coef_sold[0] == pytest.approx(1)
    assert found.coef_CONSTANT[0] == pytest.approx(0, abs=1e-3)


def test_eight_digits_are_a_number_with_a_warning(fit, table):
    table.assign(sold=DATES.dt.strftime("%Y%m%d")).to_csv("dates.csv", index=False)
    assert "if these are dates" in fit(f"dates.csv {OPTIONS} -o found.csv").err
    table.assign(sold=DAYS + 20_000_000).to_csv("sums.csv", index=False)
    assert "if these are dates" not in fit(f"sums.csv {OPTIONS} -o other.csv").err
