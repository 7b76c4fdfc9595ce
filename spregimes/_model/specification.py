"""From the options of SpatialRegimes and a problem to the model."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._data.formulas.design import CONSTANT
from .._data.problem import Problem, z_scores
from .._sample import Sample
from .design import SHARED
from .errors.autoregression import SpatialWeights
from .errors.model import Errors
from .errors.structure import first_errors
from .estimator import Estimators
from .families import FAMILIES, Family
from .regression import Regression
from .terms.curve import curve_term
from .terms.drift import drift_terms
from .terms.gaps import period_fields
from .terms.smooth import Smooth
from .two_stage import TwoStage


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Options that have been checked, and are known to combine.

    ``drift`` and ``curves`` name the columns of the design that may have those terms.
    """

    family: str
    dependence: str | None
    robust: bool
    estimator: BaseEstimator | None = None
    has_fixed_effects: bool = False
    chooses_shared: bool = False
    has_separate_maps: bool = False
    drift: tuple[Hashable, ...] = ()
    curves: tuple[Hashable, ...] = ()

    @property
    def law(self) -> type[Family]:
        """The class of the family."""
        return FAMILIES[self.family]

    def is_least_squares(self, problem: Problem) -> bool:
        """Tell whether nothing sets the model apart from that of CompactKModels."""
        return self.law.is_additive and not (
            self.dependence
            or self.robust
            or self.estimator is not None
            or self.chooses_shared
            or self.has_separate_maps
            or self.drift
            or self.curves
            or problem.n_shared
            or problem.instruments
            or problem.units is not None
            or problem.periods is not None
            or "sample_weight" in problem.extras
        )

    def sizes(self, problem: Problem) -> np.ndarray:
        """Give each row's exposure or trials, or its weight over the typical one."""
        option = self.law.size_option
        sizes = problem.extras.get(option, np.ones(len(problem.y)))
        if option == "sample_weight":
            return sizes / typical_weight(sizes)
        return np.round(sizes) if option == "trials" else sizes

    def response_scale(self, problem: Problem) -> tuple[float, float]:
        """Give the centre and the unit of the scale on which ``y`` is fitted."""
        if not self.law.is_additive:
            return 0.0, 1.0
        y = problem.y[self.sizes(problem) > 0]
        return float(y.mean()), float(y.std()) or 1.0

    def _errors(self, problem: Problem, x: np.ndarray) -> Errors:
        law, sizes = self.law, self.sizes(problem)
        centre, unit = self.response_scale(problem)
        y = np.round(problem.y) if law.is_discrete else (problem.y - centre) / unit
        return first_errors(
            problem,
            law(y * (sizes > 0) if law.is_additive else y, sizes, self.robust),
            x,
            dependence=self.dependence,
            is_fixed=self.has_fixed_effects,
            level_drifts=CONSTANT in self.drift,
        )

    def _smooths(self, problem: Problem, x: np.ndarray) -> Iterator[Smooth]:
        names, pivots = [CONSTANT, *problem.design.names], self.pivots(problem)
        if drifting := {j: pivots[j] for j in map(names.index, self.drift)}:
            yield from drift_terms(problem, x, drifting)
        if self.robust and self.dependence:
            yield from period_fields(problem, x)
        yield from (curve_term(j, x[:, j]) for j in map(names.index, self.curves))

    def pivots(self, problem: Problem) -> np.ndarray:
        """Give the z-score at which each regressor's drift has no effect.

        That is its mean, so that moving its zero changes nothing. But where the
        intercept may not drift, it is its zero, or the intercept would drift after all.
        """
        pivots = np.zeros(1 + problem.x.shape[1])
        if CONSTANT not in self.drift and not self.has_fixed_effects:
            pivots[1:] = -problem.x.mean(axis=0) / problem.x.std(axis=0)
        return pivots

    def model(self, problem: Problem) -> Regression:
        """Set up the model."""
        sample, n_columns = Sample.of(problem), 1 + problem.x.shape[1]
        errors = self._errors(problem, sample.data)
        splits = np.zeros(sample.data.shape[1] - 1, int)
        splits[n_columns - problem.n_shared : n_columns] = SHARED
        parts: dict[str, Any] = {
            "sample": sample,
            "errors": errors,
            "adjacency": problem.adjacency,
            "splits": splits,
            "informative": _informative(sample, errors),
        }
        if self.estimator is not None:
            return Estimators(
                **parts,
                estimator=self.estimator,
                table=as_table(problem, problem.x),
                y=problem.y,
                y_scale=self.response_scale(problem),
                row_weights=problem.extras.get("sample_weight"),
            )
        spans = problem.design.spans.values() if self.chooses_shared else ()
        if problem.instruments:
            parts["is_endogenous"] = np.append(False, problem.design.is_endogenous)
            parts["instruments"] = z_scores(problem.instruments.matrix)
        return (TwoStage if problem.instruments else Regression)(
            **parts,
            smooths=tuple(self._smooths(problem, sample.data)),
            sharable=tuple(range(span.start + 1, span.stop + 1) for span in spans),
            lag_weights=_lag_weights(problem, errors)
            if self.dependence == "lag"
            else None,
        )


def typical_weight(weights: np.ndarray) -> float:
    """Give the geometric mean of the weights that are not zero."""
    return float(np.exp(np.log(weights[weights > 0]).mean()))


def _lag_weights(problem: Problem, errors: Errors) -> SpatialWeights:
    """Give the weights of a lag of ``y``, which in a panel acts within each period."""
    return SpatialWeights.of(problem.row_weights, errors.family.size > 0)


def _informative(sample: Sample, errors: Errors) -> Sample:
    """Give the rows less what fixed effects explain, and none that has no weight."""
    counted = errors.innovations.shares > 0
    if counted.all():
        return sample
    is_fixed = errors.panel is not None and errors.panel.is_fixed
    data = errors.contrasted(sample.data) if is_fixed else sample.data
    return sample.with_data(data * counted[:, None])


def as_table(problem: Problem, x: np.ndarray) -> pd.DataFrame:
    """Name regressors as an estimator sees them."""
    return pd.DataFrame(x, columns=[str(name) for name in problem.design.names])
