"""The one model: ``link(E y) = sum of terms``, with its errors, and its fit."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._kernels.relabelling import Losses
from .._sample import Sample
from .base import Estimate, Model
from .constraints import Constraints, Merger
from .dependence import Filter, Weights
from .design import Design, Linear
from .errors import Errors
from .families import Family
from .information import Information, Sketch
from .priors import updated_priors
from .solving import solve
from .terms.lag import Lag
from .terms.smooth import Smooth

_MOST_STEPS = 100
# The likelihood is flat in the priors, so resolving less than this changes no estimate.
_SMOOTH_TOLERANCE = 2e-3
# A fit is given up when this many times its last gain would not reach its goal.
_HOPE = 4
# The whitened design is held whole up to so many numbers.
_SEARCH_CELLS = 1.5e6
# A row with this leverage is fitted by a coefficient of its own.
_ALONE = 0.99


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted(Estimate):
    """An estimate on z-scored columns, with its errors and each row's ``predictor``."""

    errors: Errors
    predictor: np.ndarray
    coefficients: np.ndarray
    information: Information

    @property
    def design(self) -> Design:
        """The terms, with the priors that this fit used."""
        return self.information.design

    @property
    def table(self) -> np.ndarray:
        """The linear coefficients: a row a regime, and a column a regressor."""
        return self.coefficients[self.design.positions]

    @property
    def dependence(self) -> float:
        """The autoregressive parameter of the lag, or else of the errors."""
        if self.design.lag:
            return float(self.coefficients[-1])
        return self.errors.innovations.filter.ar

    def smooth_values(self, coefficients: np.ndarray) -> np.ndarray:
        """Sum the smooth terms, for one set of their coefficients or for several."""
        return _smooth_values(self.design, coefficients, len(self.predictor))


def _smooth_values(design: Design, coefficients: np.ndarray, n: int) -> np.ndarray:
    values = np.zeros((n, *coefficients.shape[1:]))
    for term, span in zip(design.smooths, design.spans, strict=False):
        values += term.apply(coefficients[span])
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class Regression(Model):
    """A penalised regression. What is estimated lives in its ``Fitted``.

    ``errors`` are those to begin with. ``splits`` gives the map that splits each column
    of ``sample``, or ``SHARED``; each group in ``sharable`` is shared unless it pays to
    be split. ``candidates`` are the smooth terms that the data may call for. With
    ``lag_weights`` the response has a spatial lag. ``informative`` has the rows as they
    bear on the linear coefficients: none without weight, none of a fixed effect.
    The linear terms measure each column from its z-score in ``origins``, which matters
    only where a slope and the intercept are split by different maps.
    """

    errors: Errors
    splits: np.ndarray
    informative: Sample
    candidates: tuple[Smooth, ...] = ()
    sharable: tuple[range, ...] = ()
    lag_weights: Weights | None = None
    origins: np.ndarray | None = None
    is_precise: bool = False
    most_cells: float = _SEARCH_CELLS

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
        weights = self.lag_weights
        if weights is None:
            return None
        return Lag(weights, weights.matrix @ self.errors.family.y)

    @property
    def tolerance(self) -> float:
        """The change in cost that a fit need not resolve."""
        n = self.sample.n_rows
        return 1e-15 * n**2 + 1e-10 if self.is_precise else 0.05 + 3e-5 * n

    @property
    def structural(self) -> "Regression":
        """The model to report: this one, unless it stands for another in a search."""
        return self

    def precise(self, most_cells: float = _SEARCH_CELLS) -> Self:
        """Give the model as it is fitted for the report."""
        precise = copy(self)  # which keeps what has been worked out
        vars(precise).update(is_precise=True, most_cells=most_cells)
        return precise

    def sketch(self, design: Design, errors: Errors) -> Sketch:
        """Choose the rows from which the information is worked out."""
        return Sketch.of(design, errors.whitening, self.informative, self.most_cells)

    def is_quick(self, estimate: Any) -> bool:
        """Tell whether refits cost so little that a chain can afford many."""
        return self.sample.n_rows * estimate.design.size <= _SEARCH_CELLS

    def _design(
        self, labels: np.ndarray, near: Any, smooths: Any, splits: Any
    ) -> Design:
        if near is None:
            linear = Linear.of(*self._from_origins, labels, self.splits)
            return Design((), linear, self.lag)
        linear, is_same = near.design.linear, labels is near.labels and splits is None
        if not is_same:
            splits = linear.splits if splits is None else splits
            linear = Linear.of(*self._from_origins, labels, splits)
        if smooths is None:
            # New regimes meet the priors as they are: too many would make them vanish.
            updated = updated_priors(near.information, near.coefficients)
            smooths = updated if is_same else near.design.smooths
        return Design(tuple(smooths), linear, self.lag)

    def step(
        self, design: Design, errors: Errors, guess: np.ndarray
    ) -> tuple[np.ndarray, Information]:
        """Update the coefficients, with the errors and the priors held."""
        sketch = self.sketch(design, errors)
        return solve(design, errors, sketch, guess, self.tolerance / 2)

    def fit(
        self,
        labels: np.ndarray,
        near: Any = None,
        *,
        smooths: Any = None,
        splits: np.ndarray | None = None,
    ) -> Fitted:
        """Take one step from a fit to these or similar regimes, or from nothing.

        It updates the priors, the coefficients ``b`` and the errors in turn. The cost
        is Laplace's approximation to the negative log marginal likelihood::

            -log p(y | b) + b' G^-1 b / 2 + log |G| / 2 + log |H| / 2

        where ``G`` is the prior covariance of the smooth terms' coefficients and ``H``
        their information (Wood 2011). ``smooths`` and ``splits`` replace ``near``'s.
        """
        design = self._design(labels, near, smooths, splits)
        errors, guess = self.errors, np.zeros(design.size)
        if near is not None:
            errors = near.errors
            guess = design.carried_over(near.design, near.coefficients)
        coefficients, information = self.step(design, errors, guess)
        predictor, penalty = design.apply(coefficients), design.penalty(coefficients)
        draws = information.draws()
        uncertainty = _smooth_values(design, draws, len(predictor))
        fitted = errors.fitted(predictor, uncertainty * math.sqrt(errors.efficiency))
        # The errors' cost holds the draws, weighted by the new errors. Taking them off
        # as weighted by the old carries log |H| over to the new, to first order.
        counted_twice = len(draws) - np.sum(penalty.curvature[: len(draws)] @ draws**2)
        laplace = (information.log_determinant - counted_twice) / 2
        has_average = bool(fitted.innovations.filter.ma) and fitted.family.is_additive
        gradual = self.candidates if has_average else design.smooths
        return Fitted(
            labels=labels,
            cost=float(fitted.cost + penalty.value + laplace),
            n_parameters=len(design.linear.kept) + has_average,
            n_smooths=len(design.smooths),
            changes_gradually=any(term.is_spatial for term in gradual),
            errors=fitted,
            predictor=predictor,
            coefficients=coefficients,
            information=information,
        )

    def converge(
        self, estimate: Any, goal: float = math.inf, hope: float = _HOPE
    ) -> Fitted:
        """Step until the cost settles, or is seen not to get below ``goal``."""
        for _ in range(_MOST_STEPS):
            before, estimate = estimate, self.fit(estimate.labels, estimate)
            change = abs(before.cost - estimate.cost)
            tolerance = max(
                self.tolerance, _SMOOTH_TOLERANCE * bool(estimate.n_smooths)
            )
            if change < tolerance or estimate.cost - hope * change > goal:
                break
        return estimate

    @cached_property
    def pooled(self) -> Fitted:
        """The fit of one regime, with no smooth term and one variance."""
        n, n_maps = self.sample.n, self.splits.max() + 1
        whole = np.zeros((n, n_maps) if n_maps > 1 else n, np.int32)
        return self.converge(self.fit(whole))

    def proxies(self) -> list["Regression"]:
        """Give quicker models to search with, if this one is too slow for that."""
        return []

    def regime_size(self, estimate: Any, term: int = 0) -> int:
        """Count the coefficients that a regime has at most."""
        return len(estimate.design.linear.terms[term].columns)

    def working_sample(self, estimate: Any, term: int = 0) -> Sample:
        """Give the whitened rows of a ``Regimes`` term, with the other terms held.

        Each row is treated as if its neighbours were in its own regime.
        """
        errors, design = estimate.errors, estimate.design
        regimes, span = (
            design.linear.terms[term],
            design.spans[len(design.smooths) + term],
        )
        data = np.column_stack([regimes.x, errors.response - estimate.predictor])
        data = errors.whitening.apply(data)
        data[:, -1] = data[:, -1].clip(*np.array([-2, 2]) * errors.largest_residual)
        data[:, -1] += replace(regimes, x=data[:, :-1]).apply(
            estimate.coefficients[span]
        )
        # The kernels' floors are made for values near 1.
        data /= np.sqrt(np.mean(data[:, :-1] ** 2))
        return self.sample.with_data(data)

    def losses(self, estimate: Any, units: np.ndarray, term: int = 0) -> Losses:
        """Tell what some units would lose in each regime of a ``Regimes`` term."""
        design, rows = estimate.design, estimate.errors.rows_of(units)
        regimes, span = (
            design.linear.terms[term],
            design.spans[len(design.smooths) + term],
        )
        parts = (
            regimes.x[rows]
            @ estimate.coefficients[span].reshape(regimes.n_regimes, -1).T
        )
        rest = (
            estimate.predictor[rows] - parts[np.arange(len(rows)), regimes.labels[rows]]
        )
        return estimate.errors.losses(units, parts + rest[:, None])

    def needs_coefficient(self, estimate: Any, units: np.ndarray, term: int = 0) -> Any:
        """Tell, for some units in each regime, if the unit alone adds a coefficient.

        That is so where a row's leverage in the regime is 1, or would be.
        """
        sample, regimes = self.informative, estimate.design.linear.terms[term]
        if len(regimes.columns) < self.x.shape[1]:
            sample = sample.with_data(sample.data[:, [*regimes.columns, -1]])
        labels = estimate.labels.reshape(sample.n, -1)[:, term]
        fits, rows = (
            sample.fit(np.ascontiguousarray(labels)),
            estimate.errors.rows_of(units),
        )
        is_alone = np.zeros((len(units), regimes.n_regimes), bool)
        lines = units.searchsorted(
            rows if sample.owners is None else sample.owners[rows]
        )
        for regime in range(regimes.n_regimes):
            leverages = sample.leverages(fits, rows, np.full(len(rows), regime))
            limits = np.where(
                regimes.labels[rows] == regime, _ALONE, _ALONE / (1 - _ALONE)
            )
            is_alone[lines[leverages > limits], regime] = True
        return is_alone

    def merger(self, estimate: Any, term: int = 0) -> Merger:
        """Give the costs of merging the regimes of a ``Regimes`` term."""
        design = estimate.design
        span, count = (
            design.spans[len(design.smooths) + term],
            design.linear.terms[term].n_regimes,
        )
        covariance = estimate.information.covariance[span, span]
        return Constraints(estimate.coefficients[span].reshape(count, -1), covariance)

    def with_family(self, family: Family) -> Self:
        """Give the model of other responses."""
        place = self.errors.place
        family = family if place is None else place.with_finite_effects(family)
        errors = Errors.unfitted(family, place, self.errors.innovations)
        return replace(self, errors=errors)

    def _through_lag(self, estimate: Fitted, values: np.ndarray) -> np.ndarray:
        return Filter(self.lag_weights, estimate.dependence).inverse(values)

    def simulated(self, one_regime: Any, rng: np.random.Generator) -> Self:
        """The smooth terms are drawn from their posterior, and the errors anew."""
        predictor, draws = one_regime.predictor, one_regime.information.draws()
        if draws.size:
            predictor = predictor + one_regime.smooth_values(
                draws @ rng.normal(size=draws.shape[1])
            )
        if self.lag:
            predictor = predictor - one_regime.dependence * self.lag.values
        y = self._through_lag(one_regime, one_regime.errors.draw(predictor, rng))
        return self.with_family(replace(self.errors.family, y=y))

    def perturbed(self, estimate: Any, rng: np.random.Generator) -> Self:
        errors, family = estimate.errors, self.errors.family
        if errors.are_spatial_errors:
            noise = self._through_lag(
                estimate, errors.draw(np.zeros(len(family.y)), rng)
            )
            return self.with_family(replace(family, y=family.y + noise))
        rows = errors.family.perturbed(rng)
        size = family.size if family.is_additive else rows.size
        return self.with_family(replace(family, y=rows.y, size=size))
