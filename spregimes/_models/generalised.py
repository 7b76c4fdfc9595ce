"""Counts and panels: rows of any family, in places that may have a lasting effect.

A place's rows give one mean working residual. The effects are integrated out by
Laplace's method, and the spatial errors act on those means, standardised. The cost is
the likelihood without dependence, less what the spatial errors gain on the means.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special

from .._kernels.moments import VARIANCE_FLOOR
from .._kernels.relabelling import Losses
from .equations import Rows
from .errors import Noise, rescaled
from .families import Family
from .linear import Linear, Regression
from .modelled import RowErrors, is_settling
from .tuning import improved

# A count's link moves no further in a step, and no further from where rows began.
_LONGEST_STEP, _FARTHEST = 2.0, 25.0
# A rare count far above its mean would otherwise decide the dependence alone.
_LARGEST_SCORE = 3.0
_STILL_MOVING = 0.1
_MEDIAN_CHI_SQUARE = 0.455


class Places(NamedTuple):
    """The likelihood near a point on the link's scale, place by place."""

    response: np.ndarray  # a row's working response
    weights: np.ndarray  # and its weight
    totals: np.ndarray  # a place's sum of weights
    means: np.ndarray  # its mean working residual
    variances: np.ndarray  # the variance of that, the lasting effect included
    costs: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Mixed(Regression):
    """``point`` is the predictor with the places' effects, of variance ``lasting``."""

    family: Family
    lasting: float
    point: np.ndarray
    places: Places
    # The root mean square of the standardised means.
    scale: float


@dataclass(frozen=True, kw_only=True)
class Generalised(Linear):
    """``redundancy`` tells how many of a place's rows count as one independent row."""

    family: Family
    redundancy: float = 1.0

    @cached_property
    def _start(self) -> np.ndarray:
        return self.family.start()

    @property
    def is_on_link(self) -> bool:
        return self.family.is_count

    def fitted(self, estimate: Mixed) -> np.ndarray:
        mean = self.family.mean(estimate.predictor)
        return mean * self.family.size if self.is_on_link else mean

    def row_errors(self, estimate: Any) -> RowErrors:
        variances = estimate.family.variance / self.family.size
        trust = estimate.places.weights * variances
        return RowErrors(estimate.family.tails, np.sqrt(variances), trust)

    def row_labels(self, labels: np.ndarray) -> np.ndarray:
        return self._by_row(labels)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return values if self.sample.owners is None else values[self.sample.owners]

    @cached_property
    def _summing(self) -> sparse.csr_array:
        rows = np.arange(self.sample.n_rows)
        return sparse.csr_array((np.ones(len(rows)), (self.sample.owners, rows)))

    def _totals(self, values: np.ndarray) -> np.ndarray:
        return values if self.sample.owners is None else self._summing @ values

    def _places(
        self, family: Family, lasting: float, predictor: np.ndarray, point: np.ndarray
    ) -> Places:
        """Expand the likelihood at ``point``, and evaluate it for a predictor."""
        residuals, weights = family.working(point)
        shift, totals = point - predictor, self._totals(weights)
        means = self._totals(weights * (residuals + shift)) / totals
        # The step from the point to the predictor plus the place's mean residual.
        step = self._by_row(means) - shift
        rise = weights * step * (step / 2 - residuals)
        within = self._totals(family.loss(point) + rise) + np.log(totals) / 2
        variances = lasting + 1 / totals
        costs = (
            within / self.redundancy + (means**2 / variances + np.log(variances)) / 2
        )
        return Places(point + residuals, weights, totals, means, variances, costs)

    def _scores(self, places: Places) -> np.ndarray:
        scores = places.means / np.sqrt(places.variances)
        largest = _LARGEST_SCORE if self.family.is_count else math.inf
        return scores.clip(-largest, largest)

    def _split(self, values: np.ndarray, places: Places) -> tuple[np.ndarray, ...]:
        """Give columns' departures from their place's mean, and the scaled means."""
        means = values
        if self.sample.owners is not None:
            sums = self._summing @ (values * places.weights[:, None])
            means = sums / places.totals[:, None]
        return values - self._by_row(means), means / np.sqrt(places.variances)[:, None]

    def _rows(self, labels: np.ndarray, places: Places, noise: Noise) -> list[Rows]:
        columns = np.column_stack([self.design, places.response])
        within, between = self._split(columns, places)
        parts = [Rows(between, labels, noise.weights, noise.filter)]
        if self.sample.owners is not None:
            weights = places.weights / self.redundancy
            parts.append(Rows(within, self._by_row(labels), weights))
        return parts

    def _next_point(
        self, predictor: np.ndarray, places: Places, lasting: float, point: np.ndarray
    ) -> np.ndarray:
        residuals = self._totals(places.weights * (places.response - predictor))
        effects = residuals * lasting / (1 + lasting * places.totals)
        target = predictor + self._by_row(effects)
        if not self.family.is_count:
            return target
        target = target.clip(point - _LONGEST_STEP, point + _LONGEST_STEP)
        return target.clip(self._start - _FARTHEST, self._start + _FARTHEST)

    def _tuned_lasting(self, places: Places, lasting: float) -> float:
        if self.sample.owners is None:
            return 0.0
        squares, sampling = places.means**2, 1 / places.totals

        def cost(lasting: float) -> float:
            variances = lasting + sampling
            return (squares / variances + np.log(variances)).sum() / 2

        guess = np.median(squares) / _MEDIAN_CHI_SQUARE - np.median(sampling)
        return improved(cost, lasting, guess, (VARIANCE_FLOOR, 1e3))

    def fit(self, labels: np.ndarray, near: Any = None) -> Mixed:
        if near is None:
            family, point, noise = self.family, self._start, self.errors.unfitted()
            lasting = 0.0 if self.sample.owners is None else 0.3
            places = self._places(family, lasting, point, point)
        else:
            family, point, noise = near.family, near.point, near.noise
            lasting, places = near.lasting, near.places
        equations = self._solve(labels, near, *self._rows(labels, places, noise))
        coefficients = equations.coefficients()
        predictor = self._predict(coefficients, labels)
        point = self._next_point(predictor, places, lasting, point)
        family = family.tuned(
            lambda tried: self._places(tried, lasting, predictor, point).costs.sum(),
            point,
        )
        if self.sample.owners is not None:
            places = self._places(family, lasting, predictor, point)
            lasting = self._tuned_lasting(places, lasting)
        places = self._places(family, lasting, predictor, point)
        scores = self._scores(places)
        scale = math.sqrt(max(scores @ scores / len(scores), VARIANCE_FLOOR))
        noise = self.errors.fit(scores / scale, noise, is_settling(labels, near))
        independent = len(scores) / 2 * (math.log(2 * math.pi) + 1)
        return Mixed(
            labels=labels,
            cost=places.costs.sum() + self._spatial_cost(noise, scale) - independent,
            n_coefficients=len(equations.kept),
            noise=noise,
            predictor=predictor,
            coefficients=coefficients,
            equations=equations,
            uncertainty=family.inefficiency,
            family=family,
            lasting=lasting,
            point=point,
            places=places,
            scale=scale,
        )

    def _spatial_cost(self, noise: Noise, scale: float) -> float:
        """An exact fit leaves nothing for the spatial errors to explain."""
        if scale**2 < 2 * VARIANCE_FLOOR:
            return self.sample.n / 2 * (math.log(2 * math.pi) + 1)
        return noise.cost

    def working_rows(self, estimate: Mixed) -> tuple[np.ndarray, np.ndarray]:
        places, noise = estimate.places, estimate.noise
        residuals = places.response - estimate.predictor
        if self.family.is_count:
            largest = 2 * _LARGEST_SCORE / np.sqrt(places.weights)
            shift = estimate.point - estimate.predictor
            residuals = residuals.clip(shift - largest, shift + largest)
        within, between = self._split(np.column_stack([self.design, residuals]), places)
        between = noise.filter.apply(between)
        between *= np.sqrt(noise.weights / places.totals)[:, None]
        rows = within / math.sqrt(self.redundancy) + self._by_row(between)
        rows *= np.sqrt(places.weights)[:, None]
        return rows[:, :-1], rows[:, -1]

    def losses(self, estimate: Mixed, units: np.ndarray) -> Losses:
        family, effects = estimate.family, estimate.point - estimate.predictor
        own, scores = np.empty((2, len(units), len(estimate.coefficients)))
        for regime, coefficients in enumerate(estimate.coefficients):
            predictor = self.design @ coefficients
            point = predictor + effects
            if family.is_count:
                point = point.clip(self._start - _FARTHEST, self._start + _FARTHEST)
            else:
                # The effect takes up most of a change in the place's mean.
                point = self._next_point(
                    predictor, estimate.places, estimate.lasting, point
                )
            places = self._places(family, estimate.lasting, predictor, point)
            own[:, regime] = places.costs[units]
            scores[:, regime] = self._scores(places)[units] / estimate.scale
        return self.errors.losses(estimate.noise, scores, own - scores**2 / 2)

    def settled(self, pilot: Any) -> Self:
        if not self.family.robust:
            return self
        model = self if self.family.is_count else self._with_local_variance(pilot)
        if self.sample.owners is not None:
            model = replace(model, redundancy=model._redundancy())
        return replace(model, errors=self._widened(model.errors, pilot))

    def _with_local_variance(self, pilot: Mixed) -> Self:
        places, sizes = pilot.places, self.sample.sizes
        shrinking = self._by_row(pilot.lasting / (places.totals * places.variances))
        scaled = np.abs(self.family.y - pilot.point) * np.sqrt(self.family.size)
        scaled /= np.sqrt((1 - places.weights * shrinking).clip(1e-6))
        terms = self._totals(self._variance_terms(pilot)) / sizes[:, None]
        scales = self._by_row(self._scales(self._totals(scaled) / sizes, terms))
        family = replace(self.family, size=rescaled(self.family.size, scales))
        between = self._scales(pilot.noise.innovations, terms)
        return replace(self, family=family, errors=self.errors.rescaled(between))

    def _redundancy(self) -> float:
        """Tell how much more neighbours' own slopes differ than independent rows allow.

        Errors that persist over time, or slopes that differ from place to place, raise
        it. The median is blind to the few links that cross a border.
        """
        pooled: Any = self.pooled
        places = pooled.places
        columns = self.design[:, self.varying][:, 1:]
        values = np.column_stack([columns, places.response - pooled.predictor])
        within = self._split(values, places)[0] * np.sqrt(places.weights)[:, None]
        ones, others = sparse.triu(self.sample.adjacency()).nonzero()
        ratios = [1.0]
        for column in within[:, :-1].T:
            information = self._totals(column**2).clip(1e-300)
            slopes = self._totals(column * within[:, -1]) / information
            informed = information > 1e-9 * places.totals
            if (known := informed[ones] & informed[others]).sum() >= 10:
                squares = (slopes[ones] - slopes[others]) ** 2
                squares /= 1 / information[ones] + 1 / information[others]
                ratio = np.median(squares[known]) / _MEDIAN_CHI_SQUARE
                ratios.append(ratio / (1 + 3 / math.sqrt(informed.sum())))
        return max(ratios)

    def final(self, estimate: Any) -> tuple[Any, np.ndarray]:
        """Where the link would run off for ever, add half a case the other way."""
        estimate = self.converge(estimate, 1e-6)
        further = self.fit(estimate.labels, estimate)
        runaway = np.abs(further.predictor - estimate.predictor) > _STILL_MOVING
        runaway |= np.abs(further.predictor - self._start) > _FARTHEST - _LONGEST_STEP
        labels, family = self._by_row(estimate.labels), self.family
        regimes = np.unique(labels[runaway & (estimate.places.weights < 1e-3)])
        if not (family.is_count and len(regimes)):
            return super().final(further)
        runaway &= np.isin(labels, regimes)
        sizes = family.size * runaway
        shares = sizes / np.bincount(labels, sizes).clip(1e-300)[labels]
        y = family.y + np.where(family.y > 0, -0.5, 0.5) * shares
        softened = replace(self, family=replace(family, y=y))
        return softened.converge(softened.fit(estimate.labels), 1e-8), runaway

    def drawn(self, estimate: Mixed, rng: np.random.Generator) -> dict[str, Any]:
        def field(innovations: np.ndarray) -> np.ndarray:
            values = estimate.noise.filter.undo(innovations)
            return (values - values.mean()) / (values.std() or 1)

        def uniforms() -> np.ndarray:
            normal = rng.normal(size=self.sample.n_rows)
            return special.ndtr(field(normal) if self.sample.owners is None else normal)

        link = estimate.predictor
        if self.sample.owners is not None:
            effects = field(self.errors.shuffled(estimate.noise, rng))
            link = link + math.sqrt(estimate.lasting) * self._by_row(effects)
        y = estimate.family.draw(link, uniforms)
        return {"family": replace(self.family, y=y)}

    def jittered(self, estimate: Mixed, rng: np.random.Generator) -> dict[str, Any]:
        rows = estimate.family.jittered(estimate.point, rng)
        return {"family": replace(self.family, y=rows.y, size=rows.size)}
