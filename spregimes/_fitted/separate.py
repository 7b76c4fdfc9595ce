"""The fit of CoefficientRegimes: each coefficient's regimes, in the user's units."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._data.formulas.design import CONSTANT
from .._model.design import SHARED
from . import identification
from .coefficients import CoefficientLaws
from .fit import Fit
from .model_fit import ModelFit
from .support import averaging_weights, informative_rows


@dataclass(frozen=True, kw_only=True, eq=False)
class SeparateFit(ModelFit):
    """A fit whose ``labels`` are the overlay of a map for each coefficient."""

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """Take over a fit to the overlay."""
        return cls(**{field.name: getattr(fit, field.name) for field in fields(fit)})

    @property
    def names(self) -> list[Hashable]:
        """The coefficients' names."""
        return [CONSTANT, *self.problem.design.names]

    @cached_property
    def maps(self) -> np.ndarray:
        """Each row's regime, with a column for each coefficient."""
        splits = self.estimate.design.linear.splits
        maps = self.estimate.labels.reshape(len(self.problem.kept), -1)
        own = np.where(splits == SHARED, 0, maps[:, splits]).astype(int)
        return self.problem.by_row(own)

    @cached_property
    def cell_maps(self) -> np.ndarray:
        """The same for each cell of the overlay."""
        regimes = np.empty((self.n_regimes, self.maps.shape[1]), int)
        regimes[self.labels] = self.maps
        return regimes

    @property
    def n_coefficients(self) -> int:
        return len(self.estimate.design.linear.kept)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """A row for each cell of the overlay.

        A regime that lacks a category's baseline may have other contrasts: NaN too.
        """
        betas, design = self.betas.copy(), self.problem.design
        for name in design.categories:
            span = np.add(design.spans[name], 1)
            own, of_cells = self.maps[:, span[0]], self.cell_maps[:, span[0]]
            shape = own.max() + 1, betas.shape[1]
            lacks = identification.other_contrasts(self.problem, own, np.empty(shape))
            is_other = lacks[of_cells, span[0]] & np.isnan(betas[:, span]).any(axis=1)
            betas[np.ix_(is_other, span)] = np.nan
        index = pd.RangeIndex(self.n_regimes, name="regime")
        return pd.DataFrame(betas, index, self.names)

    @cached_property
    def origins(self) -> pd.Series:
        """The value of each regressor at which the intercept's map gives the level."""
        assert self.restating is not None
        is_zero = self.restating.origins[1:] != 0
        means = self.problem.x.mean(axis=0)
        return pd.Series(np.where(is_zero, 0, means), self.names[1:], name="origin")

    @cached_property
    def _own_laws(self) -> CoefficientLaws:
        """The coefficients' laws, with the intercept as the level at the origins."""
        assert self.restating is not None
        back = self.restating.back.copy()
        back[0, 1:] = 0
        return CoefficientLaws(self.estimate, self.restating._replace(back=back))

    @cached_property
    def own_coefficients(self) -> np.ndarray:
        """The local coefficients, with the intercept as the level at the origins."""
        values = self._own_laws.at_rows(self.labels)
        values[:, 0] += self._mean_effect
        return np.where(np.isnan(self.local_coefficients), np.nan, values)

    @property
    def _mean_effect(self) -> float:
        """Fixed effects absorb the intercept, which is reported as their mean."""
        errors = self.estimate.errors
        if errors.panel is None or not errors.panel.is_fixed:
            return 0.0
        effects = errors.place_effects(self.estimate.predictor)[0][errors.panel.owners]
        return self.y_unit * effects[errors.family.size > 0].mean()

    def regime_estimates(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a coefficient's mean in each of its regimes, and the standard error."""
        laws, own = self._own_laws, self.maps[:, number]
        sizes = np.bincount(own)
        shares = averaging_weights(own, informative_rows(self.problem, number))
        weights = (
            self.cell_maps[:, number] == np.arange(len(sizes))[:, None]
        ) * np.bincount(self.labels, shares)
        if laws.basis is not None:
            sums = [
                laws.basis.transposed(shares * (own == r)) for r in range(len(sizes))
            ]
            weights = np.hstack([weights, sums])
        errors = np.sqrt(
            (weights @ laws.covariances[number] * weights).sum(axis=1).clip(0)
        )
        means = np.bincount(own, shares * self.own_coefficients[:, number])
        is_absorbed = number == 0 and self.specification.has_fixed_effects
        return means, np.where(np.isnan(means) | is_absorbed, np.nan, errors)

    def with_own_regimes(self, number: int) -> Fit:
        """Give this fit's rows under one coefficient's labels, for drawing."""
        return replace(self, labels=self.maps[:, number])
