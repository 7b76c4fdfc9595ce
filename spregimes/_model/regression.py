"""The one model: ``link(E y) = sum of terms + errors``, and its fit."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._sample import Sample
from .base import Model
from .design import DesignMatrix, Linear
from .errors.autoregression import SpatialWeights
from .errors.model import Errors
from .families import Family
from .fitted import Fitted
from .information import Information, NormalEquations
from .terms.lag import Lag
from .terms.smooth import Smooth

_MOST_STEPS = 100
# An update of the priors is cheap beside a step's pass over the rows.
_PRIOR_UPDATES = 2
# The likelihood is flat in the variances, so resolving less changes no estimate.
_FLAT = 0.01
# A fit is given up when this many times its last gain would not reach its goal.
_STEPS_AHEAD = 4
# In a search, a step that adds under this share to a fit's gain is the last.
_SETTLED = 0.005
# Steps for variances can circle the optimum. So many that gain nothing end a fit.
_PATIENCE = 2
# So many random vectors stand for the posterior variance of the terms.
_N_DRAWS, _DRAWN_ROWS = 4, 200_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Regression(Model[Fitted]):
    """A penalised regression. What is estimated lives in its ``Fitted``.

    ``errors`` and ``smooths`` are those to begin with, and ``adjacency`` links the
    sites. ``splits`` gives the map that splits each column of ``sample``, or
    ``SHARED``; each group in ``sharable`` is shared unless it pays to be split. With
    ``lag_weights`` the response has a spatial lag. ``informative`` has the rows as they
    bear on the linear coefficients: none without weight, none of a fixed effect.
    The linear terms measure each column from its z-score in ``origins``, which matters
    only where a slope and the intercept are split by different maps.
    """

    errors: Errors
    adjacency: sparse.csr_array
    splits: np.ndarray
    informative: Sample
    smooths: tuple[Smooth, ...] = ()
    sharable: tuple[range, ...] = ()
    lag_weights: SpatialWeights | None = None
    origins: np.ndarray | None = None
    is_precise: bool = False

    @cached_property
    def x(self) -> np.ndarray:
        """The constant and the z-scored regressors."""
        return np.ascontiguousarray(self.sample.data[:, :-1])

    @cached_property
    def _from_origins(self) -> tuple[np.ndarray, Sample]:
        """``x`` and ``informative``, as the linear terms take them."""
        if self.origins is None:
            return self.x, self.informative
        data = self.informative.data
        shifted = data - data[:, :1] * np.append(self.origins, 0)
        return self.x - self.origins, self.informative.with_data(shifted)

    @cached_property
    def lag(self) -> Lag | None:
        """The term ``rho W y``, if there is one."""
        weights, errors = self.lag_weights, self.errors
        if weights is None:
            return None
        share = np.count_nonzero(errors.innovations.shares) / errors.family.n_rows
        return Lag(weights, weights.matrix @ errors.family.y, share)

    @property
    def whole(self) -> np.ndarray:
        """The labels of one regime in every map."""
        n, n_maps = self.sample.n, self.splits.max() + 1
        return np.zeros((n, n_maps) if n_maps > 1 else n, np.int32)

    @property
    def has_variances(self) -> bool:
        """Whether there are fields or smooth terms, whose variances are REML's."""
        return bool(self.smooths) or self.errors.has_field

    @property
    def _n_draws(self) -> int:
        """On a large map the terms' variance matters little, and costs much."""
        return min(_N_DRAWS, math.ceil(_DRAWN_ROWS / self.sample.n_rows))

    @property
    def tolerance(self) -> float:
        """The change in cost that a fit need not resolve."""
        n = self.sample.n_rows
        if not self.is_precise:
            return 0.25 + 2.5e-4 * n
        return _FLAT + 1e-4 * n if self.has_variances else 1e-15 * n**2 + 1e-10

    @property
    def structural(self) -> "Regression":
        """The model to report: this one, unless it stands for another in a search."""
        return self

    def precise(self) -> Self:
        """Give the model as it is fitted for the report."""
        precise = copy(self)  # which keeps what has been worked out
        vars(precise).update(is_precise=True)
        return precise

    def _smooths(self, near: Fitted | None, is_same: bool) -> Sequence[Smooth]:
        """New regimes meet the priors as they are, and the same ones improve them."""
        if near is None or not is_same:
            return self.smooths if near is None else near.design.smooths
        return [term.updated(*own) for term, *own in near.smooth_posteriors()]

    def step(
        self,
        design: DesignMatrix,
        errors: Errors,
        guess: np.ndarray,
        n_updates: int = 0,
    ) -> tuple[np.ndarray, Information]:
        """Minimise ``|T (response - Z b)|^2 / 2 + penalty(b)``, from a guess at ``b``.

        Repeated, with the errors refitted in between, this is penalised iteratively
        reweighted least squares (Wood 2017, section 6.1).

        The priors are updated ``n_updates`` times, with no further pass over the rows.
        """
        equations = NormalEquations.of(design, errors, guess)
        coefficients, information = equations.solve(design)
        for _ in range(n_updates * bool(design.smooths)):
            posteriors = information.smooth_posteriors(coefficients)
            smooths = tuple(term.scored(*own) for term, *own in posteriors)
            coefficients, information = equations.solve(
                replace(design, smooths=smooths)
            )
        return coefficients, information

    def solved(
        self,
        labels: np.ndarray,
        near: Fitted | None = None,
        splits: np.ndarray | None = None,
        smooths: Sequence[Smooth] | None = None,
        n_updates: int = 0,
    ) -> Fitted:
        """Update the priors and coefficients, but hold the errors. It has no cost."""
        if is_same := near is not None and labels is near.labels and splits is None:
            linear = near.design.linear
        else:
            if splits is None:
                splits = self.splits if near is None else near.design.linear.splits
            linear = Linear.of(*self._from_origins, labels, splits)
        smooths = self._smooths(near, is_same) if smooths is None else smooths
        design = DesignMatrix(tuple(smooths), linear, self.lag)
        errors, guess = self.errors, np.zeros(design.size)
        if near is not None:
            errors = near.errors
            guess = design.carried_over(near.design, near.coefficients)
        coefficients, information = self.step(design, errors, guess, n_updates)
        return Fitted(
            labels=labels,
            cost=math.inf,
            n_parameters=len(linear.kept),
            errors=errors,
            predictor=design.apply(coefficients),
            coefficients=coefficients,
            information=information,
        )

    def fit(
        self,
        labels: np.ndarray,
        near: Fitted | None = None,
        splits: np.ndarray | None = None,
        smooths: Sequence[Smooth] | None = None,
    ) -> Fitted:
        """Take one step from a fit to these or similar regimes, or from nothing.

        It updates the priors, the coefficients ``b`` and the errors in turn. The cost
        is Laplace's approximation to the negative log marginal likelihood::

            -log p(y | b) + b' G^-1 b / 2 + log |G| / 2 + log |H| / 2

        where ``G`` is the prior covariance of the smooth terms' coefficients and ``H``
        their information (Wood 2011). ``splits`` and ``smooths`` replace ``near``'s.
        """
        # Errors that were never fitted would leave their variance to the smooth terms.
        n_updates = _PRIOR_UPDATES * (near is not None)
        fit = self.solved(labels, near, splits, smooths, n_updates)
        design, information = fit.design, fit.information
        penalty = design.penalty(fit.coefficients)
        draws = np.empty((design.size, 0))
        draws = information.draws(self._n_draws) if self.has_variances else draws
        doubt = design.apply(draws) * math.sqrt(fit.errors.efficiency)
        errors = fit.errors.fitted(fit.predictor, doubt)
        # The errors' cost holds the draws, weighted by the new errors. Taking them off
        # as weighted by the old carries log |H| over to the new, to first order.
        twice = len(design.kept) * bool(draws.size) - np.sum(
            penalty.curvature @ draws**2
        )
        laplace = (information.log_determinant(design.n_penalised) - twice) / 2
        return replace(fit, cost=errors.cost + penalty.value + laplace, errors=errors)

    def without_drift(self, fit: Fitted) -> Fitted:
        """Solve again with the drift all but switched off, and the errors held."""
        noise = fit.errors.innovations.variance
        smooths = [
            term.idle(noise) if term.is_spatial else term for term in fit.design.smooths
        ]
        if smooths != list(fit.design.smooths):
            fit = self.solved(fit.labels, fit, smooths=smooths)
        return replace(fit, awaits_regimes=True)

    def converge(self, estimate: Fitted, goal: float = math.inf) -> Fitted:
        """Step until the cost settles, or is seen not to get below ``goal``."""
        first, best, n_idle = estimate.cost, math.inf, 0
        for _ in range(_MOST_STEPS):
            before, estimate = estimate.cost, self.fit(estimate.labels, estimate)
            change = abs(before - estimate.cost)
            slack = _SETTLED * (first - estimate.cost) * (not self.is_precise)
            if (
                change < self.tolerance + max(slack, 0)
                or estimate.cost - _STEPS_AHEAD * change > goal
            ):
                break
            if self.has_variances:
                is_better = estimate.restricted_cost < best - self.tolerance
                best = min(best, estimate.restricted_cost)
                n_idle = (n_idle + 1) * (not is_better)
            if n_idle > _PATIENCE:
                break
        return estimate

    def with_family(self, family: Family) -> Self:
        """Give the model of other responses."""
        return replace(self, errors=self.errors.with_family(family))

    def _through_lag(self, estimate: Fitted, values: np.ndarray) -> np.ndarray:
        return (
            self.lag_weights.solve(estimate.rho, values) if self.lag_weights else values
        )

    def simulated(self, one_regime: Fitted, rng: np.random.Generator) -> Self:
        """The smooth terms are drawn from their posterior, and the errors anew."""
        design, coefficients = one_regime.design, one_regime.coefficients.copy()
        size = design.n_penalised
        if size:
            draws = one_regime.information.draws(design.size)
            coefficients += draws[:, :size] @ rng.normal(size=size)
        lag = one_regime.rho * self.lag.values if self.lag else 0
        y = one_regime.errors.draw(design.apply(coefficients), rng) - lag
        y = self._through_lag(one_regime, y)
        return self.with_family(replace(self.errors.family, y=y))

    def perturbed(self, estimate: Fitted, rng: np.random.Generator) -> Self:
        errors, family = estimate.errors, self.errors.family
        if not family.is_additive:
            rows = errors.family.perturbed(rng)
            return self.with_family(replace(family, y=rows.y, size=rows.size))
        noise = self._through_lag(estimate, errors.draw(np.zeros(len(family.y)), rng))
        return self.with_family(replace(family, y=family.y + noise))
