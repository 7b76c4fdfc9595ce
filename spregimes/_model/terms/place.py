"""The effects of a panel's places. No two share a row, so each is integrated alone."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from ..._kernels.moments import VARIANCE_FLOOR
from ..dispersion import improve_dispersion, newton_step
from ..families import Family

# With seven nodes a binary panel's slope is within a percent of the exact one.
# A continuous response's posterior is normal, or nearly, and needs only three.
_RULE, _ADDITIVE_RULE = map(np.polynomial.hermite_e.hermegauss, (7, 3))
# The nodes need the mode only to within this share of a standard deviation.
_NEWTON_STEPS, _CLOSE_TO_MODE = 40, 0.2
MEDIAN_CHI_SQUARE = 0.455


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Divide, and give 0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)


class Quadrature(NamedTuple):
    """For each node and place: an effect, and its log weight with the prior's."""

    effects: np.ndarray
    log_weights: np.ndarray


class Integral(NamedTuple):
    """Each place's marginal likelihood, and its normal approximation.

    Rows have working ``residuals``, which include the effect, and working ``weights``.
    Places have the ``totals`` of those weights, and posterior ``effects`` and
    ``variances``.
    """

    loss: np.ndarray
    residuals: np.ndarray
    weights: np.ndarray
    totals: np.ndarray
    effects: np.ndarray
    variances: np.ndarray
    quadrature: Quadrature


@dataclass(frozen=True, eq=False)
class Place:
    """``a_p(i)``, with ``a ~ N(0, variance)``; fixed effects have an infinite one.

    The effects are integrated out by adaptive Gauss-Hermite quadrature (Liu and Pierce
    1994). With a flat prior that gives the within estimator for normal rows, and the
    conditional likelihood for Poisson ones. ``design_effect`` is how many of a place's
    rows are worth one independent row.
    """

    owners: np.ndarray
    summing: sparse.csr_array
    variance: float
    design_effect: float = 1.0

    @classmethod
    def of(cls, owners: np.ndarray, variance: float) -> Self:
        """Make the term from each row's place."""
        rows = np.arange(len(owners))
        return cls(
            owners, sparse.csr_array((np.ones(len(rows)), (owners, rows))), variance
        )

    @property
    def is_fixed(self) -> bool:
        """Whether each place has a free level."""
        return self.variance == math.inf

    def with_finite_effects(self, family: Family) -> Family:
        """Leave out places whose fixed effect is infinite, as with no cases at all."""
        if not self.is_fixed:
            return family
        counted = (family.size > 0).astype(float)
        at_limit = np.abs(self.summing @ (family.at_limit() * counted))
        is_kept = (at_limit < self.summing @ counted)[self.owners]
        return replace(family, y=family.y * is_kept, size=family.size * is_kept)

    def take(self, units: np.ndarray) -> tuple[Self, np.ndarray]:
        """Keep some places, given in order; also list their rows."""
        rows = np.flatnonzero(np.isin(self.owners, units))
        some = self.of(units.searchsorted(self.owners[rows]), self.variance)
        return replace(some, design_effect=self.design_effect), rows

    def _quadrature(
        self, family: Family, link: np.ndarray, effects: np.ndarray
    ) -> Quadrature:
        """Find each place's mode by Newton's method, and lay the nodes around it."""
        prior, longest = 1 / self.variance, math.inf if family.is_additive else 1.0
        for _ in range(_NEWTON_STEPS):
            scores, weights = family.derivatives(link + effects[self.owners])
            precisions = self.summing @ weights + prior
            step = ratio(self.summing @ scores - prior * effects, precisions)
            effects = effects + step.clip(-longest, longest)
            if (step**2 * precisions).max() < _CLOSE_TO_MODE**2:
                break
        precisions = family.efficiency * (precisions - prior) + prior
        widths = np.where(precisions > 0, precisions, 2 * math.pi) ** -0.5
        scores, masses = _ADDITIVE_RULE if family.is_additive else _RULE
        nodes = effects + scores[:, None] * widths
        log_weights = (np.log(masses) + scores**2 / 2)[:, None] + np.log(widths)
        if not self.is_fixed:
            log_weights -= (prior * nodes**2 + math.log(2 * math.pi / prior)) / 2
        return Quadrature(nodes, log_weights)

    def _joint(
        self, family: Family, link: np.ndarray, quadrature: Quadrature
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each place's marginal loss, and the posterior mass of its nodes."""
        losses = family.loss(link + quadrature.effects[:, self.owners])
        logs = quadrature.log_weights - (self.summing @ losses.T).T
        highest = logs.max(axis=0)
        masses = np.exp(logs - highest)
        totals = masses.sum(axis=0)
        return -highest - np.log(totals), masses / totals

    def integrate(
        self, family: Family, link: np.ndarray, start: np.ndarray
    ) -> Integral:
        """Integrate the effects out, searching for their modes from ``start``.

        The score of the marginal likelihood is the posterior mean of the rows' scores.
        The working residuals reproduce it, so that slopes are not shrunk as they are
        when the effects are held at their modes.
        """
        quadrature = self._quadrature(family, link, start)
        loss, masses = self._joint(family, link, quadrature)
        by_row = masses[:, self.owners]
        at_nodes = family.derivatives(link + quadrature.effects[:, self.owners])
        scores, weights = ((part * by_row).sum(axis=0) for part in at_nodes)
        effects = (masses * quadrature.effects).sum(axis=0)
        variances = (masses * (quadrature.effects - effects) ** 2).sum(axis=0)
        residuals = effects[self.owners] + ratio(scores, weights)
        totals = self.summing @ weights
        return Integral(
            loss, residuals, weights, totals, effects, variances, quadrature
        )

    def means(self, integral: Integral, values: np.ndarray) -> np.ndarray:
        """Give each place's weighted means of some columns."""
        sums = self.summing @ (values.T * integral.weights).T
        return ratio(sums.T, integral.totals).T

    def precisions(self, integral: Integral) -> np.ndarray:
        """Give the inverse variance of each place's mean, the effect included."""
        if self.is_fixed:
            return np.zeros(len(integral.totals))
        return integral.totals / (1 + self.variance * integral.totals)

    def loss(self, integral: Integral) -> np.ndarray:
        """Give each place's loss, with the part within it over the design effect."""
        precisions = self.precisions(integral)
        between = precisions * self.means(integral, integral.residuals) ** 2
        between = (between - special.xlogy(precisions > 0, precisions)) / 2
        return between + (integral.loss - between) / self.design_effect

    def improved(
        self, family: Family, link: np.ndarray, start: np.ndarray, draws: np.ndarray
    ) -> tuple[Self, Family]:
        """Take a step for the effects' variance and for the rows' dispersion.

        The squares of ``draws`` sum to the posterior variance of ``link``.
        """
        integral = self.integrate(family, link, start)
        between = self.means(integral, draws)
        family = improve_dispersion(
            family,
            lambda tried: self._joint(tried, link, integral.quadrature)[0].sum(),
            link + integral.effects[self.owners],
            ((draws - between[self.owners]) ** 2).sum(axis=1),
        )
        if self.is_fixed:
            return self, family
        variance = self._variance(integral, (between**2).sum(axis=1))
        return replace(self, variance=variance), family

    def _variance(self, integral: Integral, uncertainty: np.ndarray) -> float:
        """Treat each place as the normal reading that gives its posterior moments."""
        counted = integral.totals > 0
        totals, effects = integral.totals[counted], integral.effects[counted]
        information = 1 / integral.variances[counted] - 1 / self.variance
        # Where the prior dominates, that difference is lost in rounding.
        sampling = 1 / information.clip(totals / 10, totals * 10)
        squares = (effects * (1 + sampling / self.variance)) ** 2 + uncertainty[counted]

        def cost(variance: float) -> float:
            both = variance + sampling
            return (squares / both + np.log(both)).sum() / 2

        guess = np.median(squares) / MEDIAN_CHI_SQUARE - np.median(sampling)
        return newton_step(cost, self.variance, guess, (VARIANCE_FLOOR, 1e3))
