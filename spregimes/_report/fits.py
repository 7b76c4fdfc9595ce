"""Regimes and their models as users see them, whichever model was fitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._data.design import CONSTANT
from .._data.problem import Problem
from . import support
from .links import link_graph

# A statistic is remarked on when it is this far beyond chance, and not tiny.
NOTABLE_Z, _NOTABLE_MORANS_I = 3.0, 0.1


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


def number_by_size(labels: np.ndarray) -> np.ndarray:
    """Give each label its new number, from the largest regime; of equals, the first.

    ``number_by_size(labels)[labels]`` are the new labels.
    """
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    if (np.diff(sizes[order]) == 0).any():
        order = np.append(pd.unique(labels), np.flatnonzero(sizes == 0))
        order = order[np.argsort(-sizes[order], kind="stable")]
    return np.argsort(order)


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit(ABC):
    """Regimes, numbered by size, and their models. A subclass adds what it knows.

    ``labels`` and ``fitted`` cover the rows in use, and ``fitted`` is in the units of
    ``y``. ``betas`` and ``std_errors`` have a row a regime: the intercept, then the
    columns of ``problem.x``, with NaN for a column that the regime leaves out. They,
    the models and the residuals are on the scale of the report.
    """

    problem: Problem
    labels: np.ndarray
    betas: np.ndarray
    std_errors: np.ndarray
    fitted: np.ndarray
    standardized: bool = False
    y_scale: Scale = Scale()
    x_scale: Scale = Scale()

    @abstractmethod
    def build_models(self) -> list[Any]:
        """Make what ``models_`` holds. It is called on first use, and only once."""

    @cached_property
    def models(self) -> list[Any]:
        """One fitted model a regime."""
        return self.build_models()

    @cached_property
    def graph(self) -> Any:
        """The links that were used, as a libpysal ``Graph``."""
        return link_graph(self.problem)

    @property
    def n_regimes(self) -> int:
        """The number of regimes."""
        return len(self.betas)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each regime."""
        return np.bincount(self.labels)

    @property
    def residuals(self) -> np.ndarray:
        """What is left of ``y``, on the scale of the report."""
        return (self.problem.y - self.fitted) / self.y_scale.spread

    @cached_property
    def ssr(self) -> float:
        """The sum of squared residuals of all regimes."""
        residuals = self.residuals
        return float(residuals @ residuals)

    @property
    def n_coefficients(self) -> int:
        """How many coefficients were estimated; a shared one counts once."""
        n_varying = self.betas.shape[1] - self.problem.n_shared
        is_estimated = ~np.isnan(self.betas)
        n_shared = is_estimated[:, n_varying:].any(axis=0).sum()
        return int(is_estimated[:, :n_varying].sum() + n_shared)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The ``betas`` that mean what their names say, and NaN for the others."""
        is_other = support.other_contrasts(self.problem, self.labels, self.betas)
        return pd.DataFrame(
            np.where(is_other, np.nan, self.betas),
            index=pd.RangeIndex(self.n_regimes, name="regime"),
            columns=[CONSTANT, *self.problem.design.names],
        )

    def degrees_of_freedom(self) -> np.ndarray:
        """Give those of each regime's t-tests; infinite for normal tests."""
        return np.full(self.n_regimes, np.inf)

    def regime_table(self) -> pd.DataFrame:
        """Give each regime's size and fit, for the summary and ``regions()``."""
        y = self.y_scale.apply(self.problem.y)
        centred = y - (np.bincount(self.labels, y) / self.sizes)[self.labels]
        ssr = np.bincount(self.labels, self.residuals**2)
        with np.errstate(divide="ignore", invalid="ignore"):  # a constant y
            r2 = 1 - ssr / np.bincount(self.labels, centred**2)
        table = {"size": self.sizes, "ssr": ssr, "r2": r2}
        return pd.DataFrame(table, index=self.coefficients.index)

    def coefficient_table(self) -> pd.DataFrame:
        """Give each regime's coefficients with their tests, for the summary."""
        table = self.coefficients
        values = table.to_numpy()
        errors = np.where(np.isnan(values), np.nan, self.std_errors)
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
            t = values / errors
        p = 2 * stats.t.sf(np.abs(t), self.degrees_of_freedom()[:, None])
        return pd.DataFrame(
            np.stack([values, errors, t, p], axis=2).reshape(-1, 4),
            index=pd.MultiIndex.from_product(
                [table.index, table.columns], names=["regime", "variable"]
            ),
            columns=["coefficient", "std_error", "t_statistic", "p_value"],
        )

    def criteria(self) -> dict[str, float]:
        """Give measures of the whole fit other than its SSR, such as the BIC."""
        return {}

    def overall(self) -> dict[str, float]:
        """Give this fit's row of the summary's first table."""
        y = self.y_scale.apply(self.problem.y)
        return {
            "n_coefficients": self.n_coefficients,
            "ssr": self.ssr,
            "r2": 1 - self.ssr / (len(y) * y.var()),
            **self.criteria(),
            "morans_i": morans_i(self.unit_residuals(), self.problem.adjacency),
        }

    def unit_residuals(self) -> np.ndarray:
        """Give the mean residual of each unit's rows."""
        units = self.problem.units
        if units is None:
            return self.residuals
        return np.bincount(units, self.residuals) / np.bincount(units)

    def one_model(self) -> "Fit | None":
        """Give the fit of one regime, for the summary to set beside this one."""
        return None

    def headlines(self) -> list[str]:
        """Give the lines that go under the summary's title."""
        return []

    def notes(self) -> list[str]:
        """Give the remarks that go under the summary's tables."""
        return support.notes(self.problem, self.labels, self.betas)


def morans_i(values: np.ndarray, adjacency: sparse.csr_array) -> float:
    """Give Moran's I, with row-standardised weights."""
    centred = values - values.mean()
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        lagged = adjacency @ centred / np.diff(adjacency.indptr)
        return centred @ lagged / (centred @ centred)


def is_notable(moran: float, adjacency: sparse.csr_array) -> bool:
    """Tell whether a Moran's I of residuals deserves a remark."""
    return moran > max(_NOTABLE_MORANS_I, NOTABLE_Z * np.sqrt(2 / adjacency.nnz))
