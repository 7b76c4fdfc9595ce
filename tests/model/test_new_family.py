"""A family that is defined here alone gets all that the built-in ones do."""

import numpy as np
import pytest
import statsmodels.api as sm
from checks import X, by_regime, find, rand, scattered
from scipy import special, stats

from spregimes._model.families import FAMILIES, Family


class Gamma(Family):
    """The mean is ``exp(link)``, and the variance ``dispersion * mean^2 / size``."""

    description = "Gamma response; coefficients are log ratios of means."

    @property
    def shape(self):
        return self.size / (self.dispersion or 1)

    def start(self):
        return np.log(self.y)

    def mean(self, link):
        return np.exp(link)

    def loss(self, link):
        return -stats.gamma.logpdf(self.y, self.shape, scale=np.exp(link) / self.shape)

    def derivatives(self, link):
        scores = self.shape * (self.y * np.exp(-link) - 1)
        return scores, np.broadcast_to(self.shape, scores.shape)

    def moment_dispersion(self, link):
        return np.mean(self.size * (self.y * np.exp(-link) - 1) ** 2)

    def deviance(self, link):
        ratios = self.y * np.exp(-link)
        return 2 * self.size * (ratios - 1 - np.log(ratios))

    def draw(self, link, scores, rng):  # noqa: ARG002
        return stats.gamma.ppf(
            special.ndtr(scores), self.shape, scale=np.exp(link) / self.shape
        )


@pytest.fixture(autouse=True)
def gamma_family(monkeypatch):
    monkeypatch.setitem(FAMILIES, "gamma", Gamma)


def simulate(n_regimes=2, **options):
    gdf, w = scattered(n_regimes, sigma=0, gap=0.7, **options)
    mean = np.exp(gdf["y"])
    return gdf.assign(mean=mean, y=np.random.default_rng(0).gamma(8, mean / 8)), w


def test_its_coefficients_are_those_of_statsmodels():
    gdf, w = simulate()
    model = find(gdf, w, family="gamma", robust=False, dependence=None)
    assert rand(model) > 0.9
    law = sm.families.Gamma(sm.families.links.Log())
    expected = sm.GLM(gdf["y"], by_regime(gdf[X], model.labels_), law).fit(tol=1e-12)
    summary = model.summary()
    np.testing.assert_allclose(
        summary.coefficients["coefficient"], expected.params, atol=1e-5
    )
    np.testing.assert_allclose(
        summary.coefficients["std_error"], expected.bse, rtol=0.05
    )
    np.testing.assert_allclose(model.fitted_, expected.fittedvalues, rtol=1e-4)
    assert summary.regimes["deviance"].sum() == pytest.approx(expected.deviance)
    assert "Gamma response" in str(summary)


def test_it_gets_drift_predictions_and_a_test():
    gdf, w = simulate(drift={"x1": "ramp"})
    model = find(gdf, w, family="gamma")
    assert (model.n_clusters_, model.drift_) == (2, ["x1"])
    assert np.median(np.abs(np.log(model.predict(gdf) / gdf["mean"]))) < 0.1
    bounds = model.predict_interval(gdf, 0.8)
    assert 0.7 < gdf["y"].between(bounds["lower"], bounds["upper"]).mean() < 0.93
    test = model.heterogeneity_test(3)
    assert test.statistic > 10 > test.null_statistics.max()
    assert find(*simulate(1), family="gamma").n_clusters_ == 1
