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
from .redundancy import MEDIAN_CHI_SQUARE, redundancy
from .tuning import improved

# A count's link moves no further in a step, and no further from where rows began.
_LONGEST_STEP, _FARTHEST = 2.0, 25.0
# A rare count far above its mean would otherwise decide the dependence alone.
_LARGEST_SCORE = 3.0
_SLIGHT = 0.002
_NEWTON_STEPS, _STILL_MOVING = 25, 0.1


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
        self, family: Family, lasting: float, point: np.ndarray, effects: Any
    ) -> Places:
        """Expand the likelihood at ``point``, which holds the places' ``effects``."""
        residuals, weights = family.working(point)
        totals = self._totals(weights)
        step = self._totals(weights * residuals) / totals
        means, variances = step + effects, lasting + 1 / totals
        within = (
            self._totals(family.loss(point)) + (np.log(totals) - totals * step**2) / 2
        )
        between = (means**2 / variances + np.log(variances)) / 2
        costs = within / self.redundancy + between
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
        if noise.filter.dependence:
            # These restore what was clipped off a score, but pass it to no neighbour.
            excess = places.means / np.sqrt(places.variances) - self._scores(places)
            between[:, -1] -= excess
            unfiltered = between.copy()
            unfiltered[:, -1] += excess / _SLIGHT
            parts.append(Rows(unfiltered, labels, _SLIGHT * noise.weights))
        if self.sample.owners is not None:
            weights = places.weights / self.redundancy
            parts.append(Rows(within, self._by_row(labels), weights))
        return parts

    def _bounded(self, link: np.ndarray) -> np.ndarray:
        if not self.family.is_count:
            return link
        return link.clip(self._start - _FARTHEST, self._start + _FARTHEST)

    def _mode(
        self, family: Family, lasting: float, predictor: np.ndarray, near: Places
    ) -> tuple[np.ndarray, Any]:
        """Give the predictor with the likeliest effects of places, and those."""
        if self.sample.owners is None:
            return self._bounded(predictor), 0.0
        pull = self._totals(near.weights * (near.response - predictor))
        effects = pull * lasting / (1 + lasting * near.totals)
        for _ in range(_NEWTON_STEPS if family.is_count else 0):
            point = self._bounded(predictor + self._by_row(effects))
            residuals, weights = family.working(point)
            pull = lasting * self._totals(weights * residuals) - effects
            step = (pull / (1 + lasting * self._totals(weights))).clip(-1, 1)
            effects += step
            if np.abs(step).max() < _STILL_MOVING:
                break
        return self._bounded(predictor + self._by_row(effects)), effects

    def _tuned_lasting(self, places: Places, lasting: float) -> float:
        if self.sample.owners is None:
            return 0.0
        squares, sampling = places.means**2, 1 / places.totals

        def cost(lasting: float) -> float:
            variances = lasting + sampling
            return (squares / variances + np.log(variances)).sum() / 2

        guess = np.median(squares) / MEDIAN_CHI_SQUARE - np.median(sampling)
        return improved(cost, lasting, guess, (VARIANCE_FLOOR, 1e3))

    def fit(self, labels: np.ndarray, near: Any = None) -> Mixed:
        if near is None:
            family, before, noise = self.family, self._start, self.errors.unfitted()
            lasting = 0.0 if self.sample.owners is None else 0.3
            places = self._places(family, lasting, before, 0.0)
        else:
            family, before, noise = near.family, near.point, near.noise
            lasting, places = near.lasting, near.places
        equations = self._solve(labels, near, *self._rows(labels, places, noise))
        coefficients = equations.coefficients()
        predictor = self._predict(coefficients, labels)
        if noise.filter.dependence:
            # A strong filter is blind to the level of the whole map, which would drift.
            means = self._totals(places.weights * (places.response - predictor))
            trusted = noise.weights / places.variances
            level = np.average(means / places.totals, weights=trusted)
            coefficients[:, 0] += level
            predictor += level
        mode, effects = self._mode(family, lasting, predictor, places)
        # The next step sets out from a point that has not overshot.
        longest = _LONGEST_STEP if family.is_count else math.inf
        point = mode.clip(before - longest, before + longest)
        family = family.tuned(
            lambda tried: self._places(tried, lasting, point, effects).costs.sum(),
            point,
        )
        places = self._places(family, lasting, point, effects)
        if self.sample.owners is not None:
            lasting = self._tuned_lasting(places, lasting)
            places = self._places(family, lasting, point, effects)
        at_mode = places
        if not np.array_equal(point, mode):
            at_mode = self._places(family, lasting, mode, effects)
        scores = self._scores(at_mode)
        scale = math.sqrt(max(scores @ scores / len(scores), VARIANCE_FLOOR))
        noise = self.errors.fit(scores / scale, noise, is_settling(labels, near))
        gain = len(scores) / 2 * (math.log(2 * math.pi) + 1) - noise.cost
        return Mixed(
            labels=labels,
            # A fit that is nearly exact leaves little for the errors to explain.
            cost=at_mode.costs.sum() - gain * min(scale**2, 1),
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
        family, lasting = estimate.family, estimate.lasting
        own, scores = np.empty((2, len(units), len(estimate.coefficients)))
        for regime, coefficients in enumerate(estimate.coefficients):
            mode = self._mode(
                family, lasting, self.design @ coefficients, estimate.places
            )
            places = self._places(family, lasting, *mode)
            own[:, regime] = places.costs[units]
            scores[:, regime] = self._scores(places)[units] / max(estimate.scale, 1)
        shrunk = estimate.noise.innovations * min(estimate.scale, 1)
        noise = estimate.noise._replace(innovations=shrunk)
        return self.errors.losses(noise, scores, own - scores**2 / 2)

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
        pooled: Any = self.pooled
        places, columns = pooled.places, self.design[:, self.varying][:, 1:]
        values = np.column_stack([columns, places.response - pooled.predictor])
        within = self._split(values, places)[0] * np.sqrt(places.weights)[:, None]
        information = self._totals(within[:, :-1] ** 2)
        information *= information > 1e-9 * places.totals[:, None]
        scores = self._totals(within[:, :-1] * within[:, -1:])
        return redundancy(scores, information, self.sample.adjacency())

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
