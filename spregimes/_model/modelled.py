"""What a search may also ask of a model whose errors are not those of the textbook."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._kernels.moments import VARIANCE_FLOOR
from .._kernels.relabelling import Losses
from .._sample import Sample
from .base import Estimate, Model
from .dependence import row_standardised
from .errors import Errors, Noise, has_many_ties
from .local_variance import local_scales

_MOST_STEPS = 60
# A fit is given up when this many times its last gain would not reach its goal.
_HOPE = 4
_GROSS = 5
# A wider filter is slow, so above this many units it must gain this much a unit.
_ALWAYS_WIDE, _WIDE_GAIN = 5000, 5e-4


@dataclass(frozen=True, kw_only=True)
class Fitted(Estimate):
    """An estimate with its errors, and each row's value on the scale of the link."""

    noise: Noise
    predictor: np.ndarray


def is_settling(labels: np.ndarray, near: Fitted | None) -> bool:
    """Tell whether a step goes on with a fit, rather than moves to other regimes."""
    return near is None or labels is near.labels


class RowErrors(NamedTuple):
    """The law of a continuous response's errors, row by row."""

    tails: float
    scales: np.ndarray
    # A row's weight for its distance from the fit: about 1, or less.
    trust: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Modelled(Model):
    """A model with errors of its own. Each ``fit`` is one step towards the best."""

    errors: Errors
    has_local_variance: bool = False

    @abstractmethod
    def fit(self, labels: np.ndarray, near: Any = None) -> Fitted:
        """Take one step from a fit to these or similar regimes, or from nothing."""

    @abstractmethod
    def losses(self, estimate: Any, units: np.ndarray) -> Losses:
        """Tell what some units would lose in each regime."""

    @abstractmethod
    def merging_costs(self, estimate: Any, pairs: np.ndarray) -> np.ndarray:
        """Guess how much the cost would rise if each pair of regimes were one."""

    def needs_coefficient(self, estimate: Any, units: np.ndarray) -> Any:  # noqa: ARG002
        """Tell, for some units in each regime, if the unit alone adds a coefficient."""
        return False

    @property
    def regime_parameters(self) -> int:
        """The coefficients that a regime pays for at most."""
        return self.sample.data.shape[1] - 1

    @property
    def tolerance(self) -> float:
        """The change in cost that a search need not resolve."""
        return 0.05 + 3e-5 * self.sample.n_rows

    @property
    def is_on_link(self) -> bool:
        """Whether the predictor is on a link's scale, rather than z-scored."""
        return False

    def fitted(self, estimate: Any) -> np.ndarray:
        """Give the expected counts, or the z-scored fitted values."""
        return estimate.predictor

    def row_errors(self, estimate: Any) -> RowErrors:
        """Describe the innovations."""
        variances = estimate.noise.variance / self.errors.precision
        trust = estimate.noise.weights * variances
        return RowErrors(estimate.noise.tails, np.sqrt(variances), trust)

    def converge(
        self, estimate: Fitted, tolerance: float | None = None, goal: float = math.inf
    ) -> Fitted:
        """Step until the cost settles, or is seen not to get below ``goal``."""
        tolerance = tolerance or self.tolerance
        for _ in range(_MOST_STEPS):
            before, estimate = estimate, self.fit(estimate.labels, estimate)
            change = abs(before.cost - estimate.cost)
            if change < tolerance or estimate.cost - _HOPE * change > goal:
                break
        return estimate

    @cached_property
    def pooled(self) -> Fitted:
        """The fit of one regime."""
        return self.converge(self.fit(np.zeros(self.sample.n, np.int32)))

    def rough_sample(self) -> Sample:
        """Give a working sample in which no dependence or tails can hide regimes."""
        noise = self.errors.unfitted()
        if self.errors.robust:
            # Only gross outliers are weighted down, or they would be all that it shows.
            squares = self.pooled.noise.innovations**2 * noise.weights
            largest = max(_GROSS**2 * np.quantile(squares, 0.95), 1e4 * VARIANCE_FLOOR)
            noise = noise._replace(weights=noise.weights / (squares / largest).clip(1))
        return self.working_sample(replace(self.pooled, noise=noise))

    def stand_ins(self) -> list["Modelled"]:
        """Give quicker models to search with, if this one is too slow for that."""
        return []

    def settled(self, pilot: Fitted) -> Self:
        """Fix the local variance from rough regimes, so that later costs compare."""
        if not self.errors.robust:
            return self
        counted, precision = self.errors.counted, self.errors.precision
        sizes = np.abs(pilot.noise.innovations[counted]) * np.sqrt(precision[counted])
        if has_many_ties(self.sample.data[:, -1]):
            errors = replace(self.errors, floor=max(np.mean(sizes**2), VARIANCE_FLOOR))
            return replace(self, errors=self._widened(errors, pilot))
        scaled = np.full(self.sample.n, np.median(sizes))
        scaled[counted] = sizes
        scales = self._scales(scaled, self._variance_terms(pilot))
        errors = self._widened(self.errors.rescaled(scales), pilot)
        return replace(self, errors=errors, has_local_variance=bool(np.ptp(scales)))

    def _widened(self, errors: Errors, pilot: Fitted) -> Errors:
        """Let the filter reach further; on large maps only if that is seen to pay."""
        if errors.autoregression is None:
            return errors
        if self.sample.n > _ALWAYS_WIDE:
            wider = replace(self, errors=replace(self.errors, wide=True))
            gain = pilot.cost - wider.fit(pilot.labels, pilot).cost
            if gain < _WIDE_GAIN * self.sample.n:
                return errors
        return replace(errors, wide=True)

    def reported(self) -> Self:
        """Give the model that is reported, whose errors are an autoregression."""
        if not self.errors.wide:
            return self
        return replace(self, errors=replace(self.errors, wide=False))

    def _variance_terms(self, pilot: Fitted) -> np.ndarray:
        return np.column_stack([self.sample.data[:, 1:-1], pilot.predictor])

    def _scales(self, errors: np.ndarray, terms: np.ndarray) -> np.ndarray:
        weights = (
            row_standardised(self.sample)
            if self.errors.autoregression is None
            else self.errors.autoregression.weights
        )
        return local_scales(errors, weights, terms)

    def final(self, estimate: Fitted) -> tuple[Fitted, np.ndarray]:
        """Fit precisely; also tell which rows' likelihood has no finite maximum."""
        estimate = self.converge(estimate, 1e-12 * len(estimate.predictor))
        return estimate, np.zeros(len(estimate.predictor), bool)

    def without_regimes(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.drawn(self.pooled, rng)

    def drawn(self, estimate: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Draw a new response from a fit, as the fields that hold it."""
        return self._response(estimate.predictor + self._new_errors(estimate, rng))

    def jittered(self, estimate: Any, rng: np.random.Generator) -> dict[str, Any]:
        return self._response(self.sample.data[:, -1] + self._new_errors(estimate, rng))

    def _new_errors(self, estimate: Fitted, rng: np.random.Generator) -> np.ndarray:
        innovations = self.errors.shuffled(estimate.noise, rng)
        return estimate.noise.filter.undo(innovations)

    def _response(self, y: np.ndarray) -> dict[str, Any]:
        data = np.column_stack([self.sample.data[:, :-1], y])
        return {"sample": self.sample.with_data(data)}
