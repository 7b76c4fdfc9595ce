"""The errors: a family, perhaps places' effects, and spatially dependent innovations.

For a continuous response with one row a unit, the residuals are the spatial errors, and
their likelihood is exact. Otherwise the family's likelihood gives each unit a Pearson
residual ``z``, and the cost is a composite likelihood::

    -log L(rows, as if units were independent) - log [ L(z | innovations) / L(z | iid) ]

``z`` is centred, or a fit that is off by a constant would pass for strong dependence.
The working covariance that goes with it makes the fit solve generalised estimating
equations (Liang and Zeger 1986).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._kernels.moments import VARIANCE_FLOOR
from .._kernels.relabelling import Losses
from . import student
from .dependence import Filter
from .dispersion import improve_dispersion
from .families import Family
from .innovations import Innovations
from .terms.place import Integral, Place, ratio
from .whitening import Whitening, Within

# Under a link, the point of expansion moves no further in a step, since Newton's method
# can overshoot; and no further from the rows' own values, where the mean would vanish.
LONGEST_STEP, FARTHEST = 2.0, 25.0
# A rare count far above its mean would otherwise decide the dependence alone.
_LARGEST_RESIDUAL = 3.0
# A case whose mean has all but vanished keeps this much hold on its working weight, or
# the filter would pass its Pearson residual, which has no bound, to its neighbours.
_LARGEST_WORKING_RESIDUAL = 1000.0
# An outlier is gross beyond this many times the 95% quantile of the innovations.
_GROSS = 5
# Student's t with this many degrees of freedom stands for the normal in kernels.
_NORMAL = 1e8


class _Expansion(NamedTuple):
    """Each unit's loss, each row's working residual, and the way to standardise."""

    loss: np.ndarray
    residuals: np.ndarray
    standardising: Whitening
    integral: Integral | None = None


def _expand(
    family: Family, place: Place | None, link: np.ndarray, effects: np.ndarray
) -> _Expansion:
    ones = np.ones(len(effects))
    if place is None:
        scores, weights = family.derivatives(link)
        if not family.is_additive:
            weights = np.maximum(weights, np.abs(scores) / _LARGEST_WORKING_RESIDUAL)
        scaling = Whitening(np.sqrt(weights), Filter(), ones)
        return _Expansion(family.loss(link), ratio(scores, weights), scaling)
    integral = place.integrate(family, link, effects)
    roots, within = np.sqrt(place.precisions(integral)), Within.of(place, integral)
    scaling = Whitening(roots, Filter(), ones, within)
    return _Expansion(place.loss(integral), integral.residuals, scaling, integral)


@dataclass(frozen=True, kw_only=True, eq=False)
class Errors:
    """The errors' parameters, and the least-squares problem that they make at ``link``.

    That is to fit ``response`` after ``whitening``. ``effects`` are the places'. The
    units' Pearson residuals have the mean ``centre`` and the deviation ``scale``.
    """

    family: Family
    place: Place | None
    innovations: Innovations
    link: np.ndarray
    response: np.ndarray
    whitening: Whitening
    effects: np.ndarray
    centre: float = 0.0
    scale: float = 1.0
    cost: float = math.inf

    @classmethod
    def unfitted(
        cls, family: Family, place: Place | None, innovations: Innovations
    ) -> Self:
        """Begin at the rows' own values, as reweighted least squares does."""
        link, effects = family.start(), np.zeros(len(innovations.precision))
        expansion = _expand(family, place, link, effects)
        return cls(
            family=family,
            place=place,
            innovations=innovations,
            link=link,
            response=link + expansion.residuals,
            whitening=expansion.standardising._replace(
                after=np.sqrt(innovations.weights)
            ),
            effects=effects,
        )

    @property
    def are_spatial_errors(self) -> bool:
        """Whether the residuals are the spatial errors, with no noise of the rows."""
        return self.family.is_additive and self.place is None

    @property
    def efficiency(self) -> float:
        """The Fisher information over the working weights."""
        return min(self.family.efficiency, student.efficiency(self.innovations.df))

    @property
    def largest_residual(self) -> float:
        """The size at which Pearson residuals are clipped."""
        return math.inf if self.family.is_additive else _LARGEST_RESIDUAL

    @property
    def n_parameters(self) -> int:
        """Count the parameters but a continuous response's scale and moving average."""
        family, innovations = self.family, self.innovations
        return (
            innovations.n_parameters
            + (bool(innovations.filter.ma) and not family.is_additive)
            + (family.robust if family.is_additive else family.has_dispersion)
            + (self.place is not None and not self.place.is_fixed)
        )

    def with_filter(self, spatial: Filter) -> Self:
        """Put in another filter."""
        return replace(
            self,
            innovations=replace(self.innovations, filter=spatial),
            whitening=self.whitening._replace(filter=spatial),
        )

    def unit_residuals(self, draws: np.ndarray) -> np.ndarray:
        """Give what the innovations were fitted to, and ``draws`` on that scale."""
        residuals = self._clipped(self.whitening, self.response - self.link, draws)
        residuals[self.innovations.counted, 0] -= self.centre
        return residuals / self.scale

    def _clipped(
        self, whitening: Whitening, residuals: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        values = whitening.standardised(np.column_stack([residuals, draws]))
        return values.clip(-self.largest_residual, self.largest_residual)

    def fitted(self, predictor: np.ndarray, draws: np.ndarray) -> Self:
        """Take a step towards the likeliest parameters, given the linear predictor.

        The squares of ``draws`` sum to the predictor's posterior variance, which the
        parameters and the cost allow for as in the EM algorithm.
        """
        if not self.are_spatial_errors:
            return self._fitted_rows(predictor, draws)
        residuals = np.column_stack([self.family.y - predictor, draws])
        innovations = self.innovations.fitted(residuals)
        return replace(
            self,
            innovations=innovations,
            link=predictor,
            whitening=Whitening(None, innovations.filter, np.sqrt(innovations.weights)),
            cost=innovations.cost,
        )

    def _fitted_rows(self, predictor: np.ndarray, draws: np.ndarray) -> Self:
        family, place, link = self.family, self.place, predictor
        if not family.is_additive:
            start = family.start()
            predictor = predictor.clip(start - FARTHEST, start + FARTHEST)
            link = predictor.clip(self.link - LONGEST_STEP, self.link + LONGEST_STEP)
        if place is None:
            family = improve_dispersion(
                family,
                lambda tried: tried.loss(link).sum(),
                link,
                (draws**2).sum(axis=1),
            )
        else:
            place, family = place.improved(family, link, self.effects, draws)
        expansion = at_predictor = _expand(family, place, link, self.effects)
        if not np.array_equal(link, predictor):
            at_predictor = _expand(family, place, predictor, self.effects)
        standardising = expansion.standardising
        residuals = self._clipped(standardising, expansion.residuals, draws)
        centre = residuals[self.innovations.counted, 0].mean()
        residuals[self.innovations.counted, 0] -= centre
        n = np.count_nonzero(self.innovations.precision)
        scale = math.sqrt(max(np.vdot(residuals, residuals) / n, VARIANCE_FLOOR))
        innovations = self.innovations.fitted(residuals / scale)
        gain = n / 2 * (math.log(2 * math.pi) + 1) - innovations.cost
        uncertainty = np.sum(standardising.apply(draws) ** 2) / 2
        after = np.sqrt(innovations.weights)
        return replace(
            self,
            family=family,
            place=place,
            innovations=innovations,
            link=link,
            response=link + expansion.residuals,
            whitening=standardising._replace(filter=innovations.filter, after=after),
            effects=expansion.integral.effects if expansion.integral else self.effects,
            centre=centre,
            scale=scale,
            # A fit that is nearly exact leaves little for the innovations to explain.
            cost=at_predictor.loss.sum() + uncertainty - gain * min(scale**2, 1),
        )

    def unfiltered(self) -> Self:
        """Leave out the dependence and the tails, either of which can hide regimes.

        Only gross outliers are weighted down, or they would be all that a search sees.
        """
        innovations = self.innovations
        weights = innovations.precision
        if innovations.robust:
            squares = innovations.values**2 * weights
            gross = max(_GROSS**2 * np.quantile(squares, 0.95), 1e4 * VARIANCE_FLOOR)
            weights = weights / (squares / gross).clip(1)
        whitening = self.whitening._replace(filter=Filter(), after=np.sqrt(weights))
        return replace(self, whitening=whitening)

    def rows_of(self, units: np.ndarray) -> np.ndarray:
        """List the rows of some units."""
        return units if self.place is None else self.place.take(units)[1]

    def losses(self, units: np.ndarray, links: np.ndarray) -> Losses:
        """Lay out what some units would lose under each column of their rows' links."""
        innovations, shrinkage = self.innovations, min(self.scale, 1)
        if self.are_spatial_errors:
            residuals = self.family.y[units, None] - links
            own = np.zeros(residuals.shape)
        else:
            place, rows = self.place.take(units) if self.place else (None, units)
            family = self.family.take(rows)
            own, residuals = np.empty((2, len(units), links.shape[1]))
            if not family.is_additive:
                nearest = self.family.start()[rows, None]
                links = links.clip(nearest - FARTHEST, nearest + FARTHEST)
            for regime, link in enumerate(links.T):
                start = self.effects[units]
                if place is not None and family.is_additive:  # its mode keeps the level
                    changes = place.summing @ (link - self.link[rows])
                    start = start - changes / np.bincount(place.owners)
                loss, working, scaling, _ = _expand(family, place, link, start)
                scores = self._clipped(scaling, working, np.empty((len(rows), 0)))[:, 0]
                residuals[:, regime] = (scores - self.centre) / max(self.scale, 1)
                own[:, regime] = loss - residuals[:, regime] ** 2 / 2
        spatial = innovations.filter
        return Losses(
            own,
            np.ascontiguousarray(residuals),
            innovations.values * shrinkage,
            innovations.precision / innovations.variance,
            spatial.spillover(len(innovations.values)),
            spatial.ar - spatial.ma,
            min(innovations.df, _NORMAL),
        )

    def draw(self, predictor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a response around a linear predictor.

        Residual innovations are permuted and passed back through the filter. Counts
        take their dependence through a Gaussian copula.
        """
        innovations, family, place = self.innovations, self.family, self.place
        if self.are_spatial_errors:
            return predictor + innovations.filter.inverse(innovations.permuted(rng))
        scores = rng.normal(size=len(family.y))
        if place is not None and place.is_fixed:
            return family.draw(predictor + self.effects[place.owners], scores, rng)
        field = innovations.filter.inverse(
            innovations.permuted(rng) if place else scores
        )
        field = (field - field.mean()) / (field.std() or 1)
        if place is None:
            return family.draw(predictor, field, rng)
        effects = math.sqrt(place.variance) * field[place.owners]
        return family.draw(predictor + effects, scores, rng)
