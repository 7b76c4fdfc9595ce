"""From the options of SpatialRegimes to a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.problem import Problem
from .._sample import Sample
from .dependence import Autoregression
from .errors import NO_SIZE, Errors
from .families import FAMILIES
from .gaussian import ErrorModel, LagModel
from .generalised import Generalised
from .learner import Learner
from .modelled import Modelled


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Options that have been checked, and are known to combine."""

    family: str
    dependence: str | None
    robust: bool
    estimator: Any = None

    @property
    def is_count(self) -> bool:
        """Whether the response is a count, and the coefficients on a link's scale."""
        return FAMILIES[self.family].is_count

    def is_least_squares(self, problem: Problem) -> bool:
        """Tell whether nothing sets the model apart from that of CompactKModels."""
        return not (
            self.is_count
            or self.dependence
            or self.robust
            or self.estimator is not None
            or problem.n_shared
            or problem.units is not None
            or "sample_weight" in problem.extras
        )

    def _sizes(self, problem: Problem) -> np.ndarray:
        """Give each row's exposure or trials, or its weight relative to the others."""
        extras, sizes = problem.extras, np.ones(len(problem.y))
        if "sample_weight" in extras:
            sizes = extras["sample_weight"]
            sizes = sizes / np.exp(np.log(sizes[sizes > 0]).mean())
        sizes = np.round(extras["trials"]) if "trials" in extras else sizes
        if "exposure" in extras:
            sizes = extras["exposure"]
            return np.where(sizes > 0, sizes, NO_SIZE * sizes.mean())
        return sizes.clip(NO_SIZE)

    def model(self, problem: Problem) -> Modelled:
        """Set up the model, with no local variance yet."""
        sample, sizes = Sample.of(problem), self._sizes(problem)
        autoregression = Autoregression.on(sample) if self.dependence else None
        errors = Errors(autoregression, self.robust, sizes)
        if self.estimator is not None:
            return Learner(
                sample=sample,
                errors=errors,
                estimator=self.estimator,
                x=as_table(problem, problem.x),
                y_centre=problem.y.mean(),
                y_spread=problem.y.std(),
                row_weights=problem.extras.get("sample_weight"),
            )
        width = 1 + problem.x.shape[1]
        varying = np.arange(width) < width - problem.n_shared
        if not self.is_count and problem.units is None:
            kind = LagModel if self.dependence == "lag" else ErrorModel
            return kind(sample=sample, errors=errors, varying=varying)
        y = np.round(problem.y) if self.is_count else sample.data[:, -1]
        has_tails = self.robust and not self.is_count
        return Generalised(
            sample=sample,
            errors=Errors(autoregression, has_tails, np.ones(sample.n)),
            varying=varying,
            family=FAMILIES[self.family](y, sizes, self.robust),
        )


def as_table(problem: Problem, x: np.ndarray) -> pd.DataFrame:
    """Name regressors as an estimator sees them."""
    return pd.DataFrame(x, columns=[str(name) for name in problem.design.names])
