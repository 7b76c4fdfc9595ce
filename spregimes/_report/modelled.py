"""A fit of SpatialRegimes: estimates under the fitted errors, in the user's units."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._data.problem import Problem
from .._model.choosing import Specification
from .._model.modelled import Modelled
from . import describing
from .fits import Fit, Scale, number_by_size


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelledFit(Fit):
    """``estimate`` is the z-scored fit of ``model``, with the regimes of ``labels``.

    ``runaway`` marks rows whose likelihood had no finite maximum. ``is_smooth`` tells
    that the search preferred errors that reach further than an autoregression.
    """

    specification: Specification
    model: Any
    estimate: Any
    runaway: np.ndarray
    is_smooth: bool = False
    is_chosen: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        specification: Specification,
        model: Modelled,
        labels: np.ndarray,
        standardize: bool,
        **remarks: bool,
    ) -> Self:
        """Number the units' regimes by size, and fit them precisely."""
        labels = number_by_size(problem.by_row(labels))[labels].astype(np.int32)
        estimate, runaway = model.final(model.fit(labels))
        nothing = np.empty((labels.max() + 1, 0))
        bare = cls(
            problem=problem,
            labels=problem.by_row(labels).astype(int),
            betas=nothing,
            std_errors=nothing,
            fitted=estimate.predictor,
            standardized=standardize,
            y_scale=Scale.of(problem.y, standardize and not specification.is_count),
            x_scale=Scale.of(problem.x, standardize),
            specification=specification,
            model=model,
            estimate=estimate,
            runaway=runaway,
            **remarks,
        )
        return replace(bare, **bare._restated())

    @abstractmethod
    def _restated(self) -> dict[str, Any]:
        """Give the fields that turn the z-scored estimate into the report."""

    def warn_of_weak_numbers(self) -> None:
        """Name the estimates that the data cannot support."""

    @property
    def dependence(self) -> float:
        """The autoregressive parameter."""
        return self.estimate.noise.filter.dependence

    @property
    def y_unit(self) -> float:
        """One unit of the model's predictor, on the scale of the report."""
        if self.model.is_on_link:
            return 1.0
        return float(self.problem.y.std() / self.y_scale.spread)

    @property
    def cost_of_units(self) -> float:
        """What the report's units add to a negative log-likelihood on z-scores."""
        return len(self.labels) * math.log(self.y_unit)

    def criteria(self) -> dict[str, float]:
        deviance = 2 * (self.estimate.cost + self.cost_of_units)
        n, k = len(self.labels), self.n_coefficients
        return {"aic": deviance + 2 * k, "bic": deviance + math.log(n) * k}

    def one_model(self) -> Self:
        if self.n_regimes == 1:
            return self
        labels = np.zeros_like(self.estimate.labels)
        return self.of(
            self.problem, self.specification, self.model, labels, self.standardized
        )

    def headlines(self) -> list[str]:
        return describing.headlines(self)

    def notes(self) -> list[str]:
        return describing.notes(self)
