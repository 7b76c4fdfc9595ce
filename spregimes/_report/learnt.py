"""The fit of SpatialRegimes where each regime has an estimator."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .modelled import ModelledFit


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnerFit(ModelledFit):
    """``trained`` has a clone for each regime, fitted to all its rows."""

    trained: tuple[Any, ...] = ()

    def _restated(self) -> dict[str, Any]:
        fitted, trained = np.empty(len(self.labels)), []
        for regime in range(self.n_regimes):
            rows = self.labels == regime
            trained.append(self.model.train(rows))
            fitted[rows] = np.ravel(trained[-1].predict(self.model.x[rows]))
        return {"trained": tuple(trained), "fitted": fitted}

    def build_models(self) -> list[Any]:
        return list(self.trained)

    @property
    def coefficients(self) -> pd.DataFrame:
        """A table without columns."""
        return pd.DataFrame(index=pd.RangeIndex(self.n_regimes, name="regime"))

    @property
    def _held_out_squares(self) -> np.ndarray:
        errors = self.model.sample.data[:, -1] - self.estimate.predictor
        return (errors * self.y_unit) ** 2

    def regime_table(self) -> pd.DataFrame:
        squares = np.bincount(self.labels, self._held_out_squares) / self.sizes
        return super().regime_table().assign(held_out_error=np.sqrt(squares))

    def coefficient_table(self) -> pd.DataFrame:
        return pd.DataFrame()

    def criteria(self) -> dict[str, float]:
        return {"held_out_error": math.sqrt(self._held_out_squares.mean())}

    def overall(self) -> dict[str, float]:
        return {k: v for k, v in super().overall().items() if k != "n_coefficients"}
