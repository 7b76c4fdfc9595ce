"""--endogenous and --instrument."""

import numpy as np
import pandas as pd
import pytest

from spregimes import SpatialRegimes

FIND = "find market.gpkg -y sales -x rooms -p 1"


@pytest.fixture
def market(tracts, folder):
    cost, shock = np.random.default_rng(0).normal(size=(2, 64))
    zone = np.tile(["port", "inland"], 32)
    price = cost + 2 * (zone == "port") + shock
    tracts = tracts.assign(cost=np.exp(cost), zone=zone, price=price)
    tracts["sales"] = tracts.rooms - 2 * price + shock
    tracts.to_file(folder / "market.gpkg")
    tracts.drop(columns=["cost", "zone"]).to_file(folder / "new.gpkg")
    return tracts


def test_the_flags_are_yend_and_q(run, market):
    flags = "--yend PRICE --q cost --instrument zone --log cost --coefficients"
    result = run(f"{FIND} {flags} -o out.csv --predict new.gpkg --predictions p.csv")
    assert result.status == 0
    assert "First-stage F" in result.out
    market = market.assign(cost=np.log(market.cost)).astype({"zone": "category"})
    options = {"yend": "price", "q": ["cost", "zone"]}
    model = SpatialRegimes(market, None, "sales", "rooms", 1, **options).solve()
    slope = model.coefficients_.price[0]
    np.testing.assert_allclose(pd.read_csv("out.csv").coef_price, slope, rtol=1e-5)
    predictions = pd.read_csv("p.csv").prediction
    np.testing.assert_allclose(predictions, model.predict(market), atol=1e-4)


@pytest.mark.usefixtures("market")
@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--yend price", "--endogenous and its instruments --instrument go together"),
        ("--q cost", "--endogenous and its instruments --instrument go together"),
        ("--yend price --yend east --q cost", "too few instruments: 1 in --instrument"),
        ("--yend price --q rooms", "is both in --instrument and in -x"),
    ],
)
def test_mistakes_are_named_as_flags(run, flags, words):
    result = run(f"{FIND} {flags}")
    assert result.status == 1
    assert words in result.err
