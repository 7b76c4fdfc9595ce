"""Regimes and their models as users see them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data.formulas.design import CONSTANT
from .._data.problem import Problem
from .._model.first_stage import FirstStage, first_stage
from .._model.specification import Specification
from .._model.terms.smooth import Smooth
from . import identification
from .coefficients import CoefficientLaws

LEAST_SQUARES = Specification(family="gaussian", dependence=None, robust=False)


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
class Fit:
    """Regimes, numbered by size, and their models.

    ``labels`` and ``fitted`` cover the rows in use, and ``fitted`` is in the units of
    ``y``. ``betas`` and ``std_errors`` have a row a regime: the intercept, then the
    columns of ``problem.x``, with NaN for a column that the regime leaves out. They and
    the residuals are on the scale of the report. ``degrees_of_freedom`` are those of
    each regime's t-tests.

    ``separated`` marks rows whose likelihood had no finite maximum. With an estimator
    there are no ``betas``, and ``trained`` has a clone for each regime.
    """

    problem: Problem
    labels: np.ndarray
    betas: np.ndarray
    std_errors: np.ndarray
    degrees_of_freedom: np.ndarray
    fitted: np.ndarray
    standardized: bool = False
    y_scale: Scale = Scale()
    x_scale: Scale = Scale()
    specification: Specification = LEAST_SQUARES
    separated: np.ndarray | None = None
    trained: tuple[BaseEstimator, ...] = ()

    @property
    def is_least_squares(self) -> bool:
        """Whether each regime is an ordinary regression of its own."""
        return self.specification.is_least_squares(self.problem)

    @property
    def n_regimes(self) -> int:
        """The number of regimes."""
        return len(self.betas)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each regime."""
        return np.bincount(self.labels)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each row's ``sample_weight``, or 1."""
        return self.problem.extras.get("sample_weight", np.ones(len(self.labels)))

    @cached_property
    def first_stage(self) -> FirstStage | None:
        """Each regime's first stage in the user's units, if there are instruments."""
        problem, is_endogenous = self.problem, self.problem.design.is_endogenous
        if problem.instruments is None:
            return None
        q = problem.instruments.matrix
        return first_stage(problem.x, is_endogenous, q, self.weights, self.labels)

    @property
    def residuals(self) -> np.ndarray:
        """What is left of ``y``, on the scale of the report."""
        return (self.problem.y - self.fitted) / self.y_scale.spread

    @cached_property
    def ssr(self) -> float:
        """The sum of squared residuals of the rows that have any weight."""
        residuals = self.residuals * (self.weights > 0)
        return float(residuals @ residuals)

    @cached_property
    def site_residuals(self) -> np.ndarray:
        """Each site's mean residual."""
        units, residuals = self.problem.units, self.residuals * (self.weights > 0)
        if units is None:
            return residuals
        return np.bincount(units, residuals) / np.bincount(units)

    @property
    def n_coefficients(self) -> int:
        """How many linear coefficients were estimated; a shared one counts once."""
        n_varying = self.betas.shape[1] - self.problem.n_shared
        is_estimated = ~np.isnan(self.betas)
        n_shared = is_estimated[:, n_varying:].any(axis=0).sum()
        return int(is_estimated[:, :n_varying].sum() + n_shared)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The ``betas`` that mean what their names say, and NaN for the others."""
        index = pd.RangeIndex(self.n_regimes, name="regime")
        if self.trained:
            return pd.DataFrame(index=index)
        is_other = identification.other_contrasts(self.problem, self.labels, self.betas)
        names = [CONSTANT, *self.problem.design.names]
        return pd.DataFrame(np.where(is_other, np.nan, self.betas), index, names)

    @cached_property
    def laws(self) -> CoefficientLaws | None:
        """The normal laws of the coefficients at any place, if a model gives them."""
        return None

    def names_with(self, kind: type[Smooth]) -> list[Hashable]:  # noqa: ARG002
        """Name the coefficients that have a clear smooth term of some kind."""
        return []

    @cached_property
    def local_coefficients(self) -> np.ndarray:
        """Each row's coefficients: those of its regime."""
        return self.coefficients.to_numpy()[self.labels]
