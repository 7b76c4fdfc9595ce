"""From the options of SpatialRegimes and a problem to the model."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.design import CONSTANT
from .._data.problem import Problem, z_scores
from .._sample import Sample
from .dependence import Filter, Weights
from .design import SHARED
from .errors import Errors
from .estimator import Estimators
from .families import FAMILIES, Family
from .innovations import Innovations
from .regression import Regression
from .terms.curve import curve_term
from .terms.drift import drift_terms
from .terms.place import Place, ratio
from .terms.smooth import Smooth
from .two_stage import TwoStage

# The variance of the places' effects to begin with, on the z-scored or link scale.
_FIRST_PLACE_VARIANCE = 0.3


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Options that have been checked, and are known to combine.

    ``drift`` and ``curves`` name the columns of the design that may have those terms.
    """

    family: str
    dependence: str | None
    robust: bool
    estimator: Any = None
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

    def _errors(self, problem: Problem) -> tuple[Errors, Weights | None]:
        """Give the errors to begin with, and the weights of any dependence."""
        law, sizes, place = self.law, self.sizes(problem), None
        centre, unit = self.response_scale(problem)
        y = np.round(problem.y) if law.is_discrete else (problem.y - centre) / unit
        family = law(y * (sizes > 0) if law.is_additive else y, sizes, self.robust)
        precision = (sizes > 0).astype(float)
        if problem.units is not None:
            variance = math.inf if self.has_fixed_effects else _FIRST_PLACE_VARIANCE
            place = Place.of(problem.units, variance)
            family = place.with_finite_effects(family)
            precision = (place.summing @ family.size > 0).astype(float)
        elif law.is_additive:  # the weights and the tails are then the innovations'
            family, precision = replace(family, size=precision, robust=False), sizes
        weights = (
            Weights.of(problem.weights, precision > 0) if self.dependence else None
        )
        spatial = Filter(weights if self.dependence == "error" else None)
        has_tails = self.robust and law.is_additive and not self.has_fixed_effects
        innovations = Innovations.unfitted(precision, has_tails, spatial)
        return Errors.unfitted(family, place, innovations), weights

    def _smooths(self, problem: Problem, x: np.ndarray) -> Iterator[Smooth]:
        names = [CONSTANT, *problem.design.names]
        multipliers: dict[int, np.ndarray | None] = {}
        pivots = self.pivots(problem)
        for column in map(names.index, self.drift):
            multipliers[column] = x[:, column] - pivots[column] if column else None
        if multipliers and problem.points is not None:
            yield from drift_terms(problem.by_row(problem.points), multipliers)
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
        sample, (errors, weights) = Sample.of(problem), self._errors(problem)
        width = 1 + problem.x.shape[1]
        parts: dict[str, Any] = {
            "sample": sample,
            "errors": errors,
            "splits": np.where(np.arange(width) < width - problem.n_shared, 0, SHARED),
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
            candidates=tuple(self._smooths(problem, sample.data)),
            sharable=tuple(range(span.start + 1, span.stop + 1) for span in spans),
            lag_weights=weights if self.dependence == "lag" else None,
        )


def typical_weight(weights: np.ndarray) -> float:
    """Give the geometric mean of the weights that are not zero."""
    return float(np.exp(np.log(weights[weights > 0]).mean()))


def _informative(sample: Sample, errors: Errors) -> Sample:
    """Give the rows less what fixed effects explain, and none that has no weight."""
    counted, place = errors.family.size > 0, errors.place
    if counted.all() and not (place and place.is_fixed):
        return sample
    data = sample.data * counted[:, None]
    if place and place.is_fixed:
        means = ratio((place.summing @ data).T, place.summing @ counted.astype(float)).T
        data -= means[place.owners] * counted[:, None]
    return sample.with_data(data)


def as_table(problem: Problem, x: np.ndarray) -> pd.DataFrame:
    """Name regressors as an estimator sees them."""
    return pd.DataFrame(x, columns=[str(name) for name in problem.design.names])
