"""Any scikit-learn regressor in each regime, judged by its out-of-fold errors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._kernels.relabelling import Losses
from .curves import curves
from .gaussian import ErrorModel
from .modelled import Fitted, Modelled

_FOLDS = 5


def weight_argument(estimator: Any) -> str | None:
    """Name the argument of ``fit`` that takes weights, if there is one."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def seeded(estimator: Any, seed: int) -> Any:
    """Clone an estimator, with a seed wherever it has none."""
    unseeded = [
        name
        for name, value in estimator.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    return clone(estimator).set_params(**dict.fromkeys(unseeded, seed))


@dataclass(frozen=True, kw_only=True)
class Learnt(Fitted):
    """``predictions`` has each regime's prediction of every row, which it never saw."""

    predictions: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Learner(Modelled):
    """The estimator sees ``x`` and ``y`` as the user has them."""

    estimator: Any
    x: pd.DataFrame
    y_centre: float
    y_spread: float
    row_weights: np.ndarray | None
    _known: dict[bytes, np.ndarray] = field(default_factory=dict, init=False)

    def train(self, rows: np.ndarray) -> Any:
        """Fit a clone of the estimator to some rows."""
        y = self.sample.data[rows, -1] * self.y_spread + self.y_centre
        weights = {}
        if self.row_weights is not None:
            weights = {str(weight_argument(self.estimator)): self.row_weights[rows]}
        return clone(self.estimator).fit(self.x[rows], y, **weights)

    def _out_of_fold(self, members: np.ndarray) -> np.ndarray:
        key = np.packbits(members).tobytes()
        if key not in self._known:
            folds = np.random.default_rng(0).permutation(len(members)) % _FOLDS
            predicted = np.empty(len(members))
            for fold in range(_FOLDS):
                held = folds == fold
                trained = self.train(members & ~held)
                predicted[held] = np.ravel(trained.predict(self.x[held]))
            self._known[key] = (predicted - self.y_centre) / self.y_spread
        return self._known[key]

    def fit(self, labels: np.ndarray, near: Any = None) -> Learnt:
        regimes = range(labels.max() + 1)
        predictions = np.column_stack([self._out_of_fold(labels == r) for r in regimes])
        predictor = predictions[np.arange(len(labels)), labels]
        noise = self.errors.unfitted() if near is None else near.noise
        noise = self.errors.fit(
            self.sample.data[:, -1] - predictor, noise, may_reach=True
        )
        return Learnt(
            labels=labels,
            cost=noise.cost,
            # Borders were fitted to these rows too, so a regime pays as a linear one.
            n_coefficients=len(regimes) * self.regime_parameters,
            noise=noise,
            predictor=predictor,
            predictions=predictions,
        )

    def losses(self, estimate: Learnt, units: np.ndarray) -> Losses:
        residuals = self.sample.data[units, -1:] - estimate.predictions[units]
        return self.errors.losses(estimate.noise, residuals)

    def merging_costs(self, estimate: Learnt, pairs: np.ndarray) -> np.ndarray:
        """Halve what one regime's rows would lose under the other's model."""
        residuals = self.sample.data[:, -1:] - estimate.predictions
        losses = estimate.noise.weights[:, None] * residuals**2 / 2
        table = np.array([np.bincount(estimate.labels, loss) for loss in losses.T])
        rises = table - table.diagonal()
        return np.minimum(rises, rises.T)[*pairs.T] / 2

    def stand_ins(self) -> list[Modelled]:
        """Give a linear model and one on splines.

        A flexible estimator memorises a mixed regime, so a search with it would stall.
        """
        data = self.sample.data
        rich = np.column_stack([data[:, 0], curves(data[:, 1:-1]), data[:, -1]])
        return [
            ErrorModel(
                sample=self.sample.with_data(rows),
                errors=self.errors,
                varying=np.ones(rows.shape[1] - 1, bool),
            )
            for rows in (data, rich)
            if rows is data or data.shape[1] < rows.shape[1]
        ]
