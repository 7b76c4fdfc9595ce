"""Regimes that the user gives: nothing is searched, and all else is fitted."""

from dataclasses import dataclass, field

import numpy as np

from .._model.base import Model
from .._model.estimator import Estimators
from .._model.fitted import Fitted
from .._model.held import with_local_variance
from .._model.regression import Regression
from .._parallel import Seed, Stop
from .base import Found, Outcome, Runner
from .instrumented import InstrumentedSearch
from .regimes import RegimeSearch


@dataclass(frozen=True, kw_only=True)
class GivenRegimes(RegimeSearch):
    """Fit ``labels`` as a search fits its result, so that a saved map comes back."""

    labels: np.ndarray = field(repr=False, compare=False)

    def _fitted(
        self, model: Regression, one: Outcome[Fitted], _: Seed, stop: Stop
    ) -> Outcome[Fitted]:
        if not self.labels.any():
            return one
        best = self.scored(model, model.fit(self.labels, one.estimate))
        stop.check()
        fit = model.fit(self.labels, with_local_variance(model, best.estimate))
        return best._replace(estimate=fit)

    def find(self, model: Model, seed: Seed, run: Runner) -> Found[Fitted]:
        if isinstance(model, Estimators):  # whose errors begin as a linear model's
            near = self.find(model.proxies()[-1], seed, run).outcome.estimate
            best, one = (
                self.scored(model, model.fit(labels, near))
                for labels in (self.labels, model.whole)
            )
        else:
            (one,) = run(RegimeSearch.fit_whole, (self, model), seed, 1, "one regime")
            (best,) = run(GivenRegimes._fitted, (self, model, one), seed, 1, "regimes")
        return Found(model, best, one, (best,))


@dataclass(frozen=True, kw_only=True)
class GivenInstrumented(InstrumentedSearch, GivenRegimes):  # type: ignore[misc]
    """The same with endogenous regressors, linearised anew around each fit."""
