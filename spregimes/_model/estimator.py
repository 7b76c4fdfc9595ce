"""Any scikit-learn regressor in each regime, judged by its out-of-fold errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import sklearn
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .design import DesignMatrix, Linear
from .families import Family
from .fitted import Fitted
from .information import Information
from .regression import Regression
from .splines import spline_columns
from .terms.regimes import Regimes
from .terms.smooth import Smooth

_FOLDS = 5


def weight_argument(estimator: BaseEstimator) -> str | None:
    """Name the argument of ``fit`` that takes weights, if there is one."""
    if sklearn.get_config()["enable_metadata_routing"]:
        routing = estimator.get_metadata_routing()
        if routing.consumes("fit", ["sample_weight"]):
            return "sample_weight"
        if isinstance(estimator, Pipeline):
            return None
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def seeded(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    """Clone an estimator, with a seed wherever it has none."""
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    return clone(estimator).set_params(**dict.fromkeys(unseeded, seed))


@dataclass(frozen=True, kw_only=True, eq=False)
class CrossFitted(Fitted):
    """A fit with no terms. ``predictions`` are each regime's, z-scored, out of fold."""

    predictions: np.ndarray

    def marginal_cost(self, price: float) -> float:
        return self.cost + price * self.n_parameters


def _without_terms(labels: np.ndarray, splits: np.ndarray) -> Information:
    none, count = np.empty(0, int), int(labels.max()) + 1
    term = Regimes(none, np.empty((len(labels), 0)), labels, count)
    linear = Linear((term,), splits, labels, np.empty((count, 0), int), none)
    return Information(DesignMatrix((), linear, None), np.empty((0, 0)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimators(Regression):
    """The errors of ``Regression``, around an estimator in place of its terms.

    The estimator sees ``table`` and ``y`` as the user has them, and runs under the
    scikit-learn configuration of the thread that made the model.
    """

    estimator: BaseEstimator
    table: pd.DataFrame
    y: np.ndarray
    y_scale: tuple[float, float]
    row_weights: np.ndarray | None
    configuration: dict[str, Any] = field(default_factory=sklearn.get_config)
    _known: dict[bytes, np.ndarray] = field(default_factory=dict, init=False)

    def train(self, rows: np.ndarray) -> BaseEstimator:
        """Fit a clone of the estimator to some rows."""
        with sklearn.config_context(**self.configuration):
            weights = {}
            if self.row_weights is not None:
                weights = {str(weight_argument(self.estimator)): self.row_weights[rows]}
            return clone(self.estimator).fit(self.table[rows], self.y[rows], **weights)

    def predict(self, trained: BaseEstimator, table: pd.DataFrame) -> np.ndarray:
        """Give a trained clone's predictions, in the units of ``y``."""
        with sklearn.config_context(**self.configuration):
            return np.ravel(trained.predict(table))

    def _out_of_fold(self, members: np.ndarray) -> np.ndarray:
        key = np.packbits(members).tobytes()
        if key not in self._known:
            folds = np.random.default_rng(0).permutation(len(members)) % _FOLDS
            predicted = np.empty(len(members))
            for held in folds == np.arange(_FOLDS)[:, None]:
                trained = self.train(members & ~held)
                predicted[held] = self.predict(trained, self.table[held])
            self._known[key] = (predicted - self.y_scale[0]) / self.y_scale[1]
        return self._known[key]

    def fit(
        self,
        labels: np.ndarray,
        near: Fitted | None = None,
        splits: np.ndarray | None = None,  # noqa: ARG002
        smooths: Sequence[Smooth] | None = None,  # noqa: ARG002
    ) -> CrossFitted:
        regimes = range(labels.max() + 1)
        predictions = np.column_stack([self._out_of_fold(labels == r) for r in regimes])
        predictor = predictions[np.arange(len(labels)), labels]
        errors = self.errors if near is None else near.errors
        errors = errors.fitted(predictor, np.empty((len(labels), 0)))
        return CrossFitted(
            labels=labels,
            cost=errors.cost,
            # Borders were fitted to these rows too, so a regime pays as a linear one.
            n_parameters=len(regimes) * len(self.splits),
            errors=errors,
            predictor=predictor,
            coefficients=np.empty(0),
            information=_without_terms(labels, self.splits),
            predictions=predictions,
        )

    def proxies(self) -> list[Regression]:
        """Give a linear model and one on splines.

        A flexible estimator memorises a mixed regime, so a search with it would stall.
        """
        data, counted = self.sample.data, self.errors.family.size[:, None] > 0
        rich = np.column_stack([data[:, 0], spline_columns(data[:, 1:-1]), data[:, -1]])
        return [
            Regression(
                sample=self.sample.with_data(rows),
                informative=self.sample.with_data(rows * counted),
                errors=self.errors,
                adjacency=self.adjacency,
                splits=np.zeros(rows.shape[1] - 1, int),
            )
            for rows in (data, rich)
            if rows is data or data.shape[1] < rows.shape[1]
        ]

    def with_family(self, family: Family) -> Self:
        centre, unit = self.y_scale
        # An estimator may refuse what the user's response cannot be, such as negative.
        y = (family.y * unit + centre).clip(self.y.min(), self.y.max())
        changed = super().with_family(replace(family, y=(y - centre) / unit))
        return replace(changed, y=y)

    def simulated(self, one_regime: Fitted, rng: np.random.Generator) -> Self:
        y = one_regime.errors.draw(one_regime.predictor, rng)
        return self.with_family(replace(self.errors.family, y=y))
