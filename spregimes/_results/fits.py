"""The regression of every regime, as users see it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import spreg

from .._problem.columns import CONSTANT
from .._problem.problem import Problem
from .ols import fit_ols


class Scale(NamedTuple):
    """The way from the user's units to those in which fits are reported."""

    centre: np.ndarray | float = 0.0
    spread: np.ndarray | float = 1.0

    @classmethod
    def of(cls, values: np.ndarray, standardize: bool) -> Self:
        """Choose z-scores, or no change."""
        return cls(values.mean(axis=0), values.std(axis=0)) if standardize else cls()

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Convert from the user's units."""
        return (values - self.centre) / self.spread

    def undo(self, values: np.ndarray) -> np.ndarray:
        """Convert to the user's units."""
        return values * self.spread + self.centre


@dataclass(frozen=True)
class Fit:
    """Regimes and their models.

    ``labels`` and ``residuals`` cover the rows in use. The residuals, like the models
    and coefficients, are on the scale of the report.
    """

    problem: Problem
    standardized: bool
    y_scale: Scale
    x_scale: Scale
    labels: np.ndarray
    models: list[spreg.OLS]
    coefficients: pd.DataFrame
    residuals: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        """The number of units in each regime."""
        return np.array([model.n for model in self.models])

    @property
    def ssr(self) -> float:
        """The sum of squared residuals of all regimes."""
        return float(sum(model.utu for model in self.models))

    def regime_table(self) -> pd.DataFrame:
        """Give each regime's size and fit."""
        rows = [(model.n, model.utu, model.r2, *model.f_stat) for model in self.models]
        columns = ["size", "ssr", "r2", "f_statistic", "f_p_value"]
        return pd.DataFrame(rows, index=self.coefficients.index, columns=columns)


def _by_size(labels: np.ndarray) -> np.ndarray:
    """Number the regimes from the largest; of equals, the first in the rows leads."""
    order = pd.unique(labels)
    order = order[np.argsort(-np.bincount(labels)[order], kind="stable")]
    return np.argsort(order)[labels]


def fit_regimes(problem: Problem, labels: np.ndarray, standardize: bool) -> Fit:
    """Number the regimes by size, and fit each with spreg."""
    labels = _by_size(labels)
    y_scale, x_scale = (Scale.of(v, standardize) for v in (problem.y, problem.x))
    names = problem.design.names
    coefficients = np.full((labels.max() + 1, 1 + len(names)), np.nan)
    residuals = np.empty(len(labels))
    models = []
    for regime in range(len(coefficients)):
        rows = np.flatnonzero(labels == regime)
        y, x = y_scale.apply(problem.y[rows]), x_scale.apply(problem.x[rows])
        model, columns = fit_ols(y, x, problem.y_name, names)
        coefficients[regime, [0, *(columns + 1)]] = model.betas.ravel()
        residuals[rows] = model.u.ravel()
        models.append(model)
    table = pd.DataFrame(coefficients, columns=[CONSTANT, *names])
    table.index.name = "regime"
    return Fit(problem, standardize, y_scale, x_scale, labels, models, table, residuals)
