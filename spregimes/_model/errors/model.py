"""The errors ``u`` of the linear predictor, and their likelihood.

Three sparse maps turn them into independent innovations::

    e = (I - B) (I - lambda W) H u

``H`` gives a panel's means and contrasts (``panel.py``). ``I - lambda W`` is the
spatial error model (``autoregression.py``). What that leaves is noise plus fields, and
``B`` regresses each value on its neighbours (``covariance.py``). Under a link, ``u``
also holds the sampling noise of the working response (``working.py``).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..families import Family
from .autoregression import SpatialWeights
from .covariance import LASTING, NOISE, PASSING, Covariance
from .innovations import Innovations
from .panel import Contrasts, Panel
from .scoring import fitted_law, scored_covariance
from .variance import LocalVariance
from .whitening import Whitening
from .working import NO_WEIGHT, Working, first_reading, next_reading

# The persistence is tried this far to either side, and stays below the limit.
_PERSISTENCE_STEP, _MOST_PERSISTENT = 0.02, 0.95
# Under a link, the variances begin at this share of those of a z-scored response.
_FIRST_VARIANCE = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Errors:
    """The errors' parameters, and the least-squares problem that they make.

    That is to fit ``working.response`` after ``whitening``. ``ar`` is ``lambda``, and
    ``ar_variance`` its sampling variance. ``persists`` tells whether a panel's
    persistence is estimated.
    """

    family: Family
    working: Working
    covariance: Covariance
    innovations: Innovations
    panel: Panel | None = None
    contrasts: Contrasts | None = None
    weights: SpatialWeights | None = None
    ar: float = 0.0
    ar_variance: float = 0.0
    persists: bool = False
    local_variance: LocalVariance | None = None

    @classmethod
    def unfitted(cls, family: Family, covariance: Covariance, **parts: object) -> Self:
        """Begin at the rows' own values, as reweighted least squares does."""
        if not family.is_additive:
            variances = _FIRST_VARIANCE * covariance.components.variances
            covariance = covariance.with_components(variances=variances)
        working = first_reading(family)
        errors = cls(family=family, working=working, covariance=covariance, **parts)  # type: ignore[arg-type]
        return errors._with_noise()

    def with_family(self, family: Family) -> Self:
        """Give the errors of other responses."""
        return replace(self, family=family, working=first_reading(family))._with_noise()

    def independent(self) -> Self:
        """Give the errors without their fields and their autoregression."""
        covariance = self.covariance.without_fields()
        return replace(self, covariance=covariance, weights=None, ar=0.0)

    def _with_noise(self) -> Self:
        """Carry the rows' noise over to the covariance, through any contrasts."""
        noise, panel, contrasts = self.working.noise, self.panel, None
        amplitudes = np.ones((len(noise), 3))
        if panel is not None:
            contrasts = panel.contrasts(noise)
            noise, amplitudes[:, LASTING] = contrasts.noise, panel.is_mean
            amplitudes[:, PASSING] = np.sqrt(contrasts.passing)
        amplitudes[:, NOISE] = np.sqrt(noise)
        covariance = self.covariance.with_components(amplitudes=amplitudes)
        if not self.family.is_additive:
            covariance = replace(covariance, noise=noise)
        return replace(self, covariance=covariance, contrasts=contrasts)

    @property
    def has_field(self) -> bool:
        """Whether the covariance has any field."""
        return bool(self.covariance.is_field.any())

    @property
    def efficiency(self) -> float:
        """The Fisher information over the working weights."""
        return self.innovations.efficiency

    @property
    def n_parameters(self) -> int:
        """Count the parameters but a continuous response's one scale."""
        n_variances = (
            len(self.covariance.components.variances) - self.family.is_additive
        )
        n_shapes = (self.innovations.df < math.inf) + self.family.has_dispersion
        return n_variances + n_shapes + (self.weights is not None) + self.persists

    def contrasted(self, values: np.ndarray) -> np.ndarray:
        """Multiply columns by ``H``."""
        return values if self.contrasts is None else self.contrasts.matrix @ values

    def filtered(self, values: np.ndarray) -> np.ndarray:
        """Multiply columns by ``(I - lambda W) H``."""
        values = self.contrasted(values)
        return (
            values - self.ar * (self.weights.matrix @ values)
            if self.weights
            else values
        )

    @cached_property
    def _conditioning(self) -> Whitening:
        """``I - B``, over the conditional standard deviations."""
        own = self.covariance
        factors = () if own.factor is None else (own.factor,)
        scales = 1 / np.sqrt(own.conditional_variances)
        return Whitening(factors, scales, own.conditioning.tour)

    @cached_property
    def standardising(self) -> Whitening:
        """The map to the innovations, at a scale of 1."""
        last = self._conditioning
        before = [self.contrasts.matrix] if self.contrasts else []
        before += [self.weights.filter(self.ar)] if self.weights else []
        scales = last.scales / self.innovations.scales
        return Whitening((*before, *last.factors), scales, last.tour)

    @cached_property
    def whitening(self) -> Whitening:
        """The same, times the roots of the innovations' weights."""
        roots = np.sqrt(self.innovations.weights)
        return self.standardising.scaled(self.standardising.scales * roots)

    @property
    def _of_contrasts(self) -> Whitening:
        """In a panel, the same from ``H u`` on."""
        return replace(self.whitening, factors=self.whitening.factors[1:])

    @cached_property
    def _all_columns(self) -> sparse.csr_array:
        return self.standardising.columns(np.arange(len(self.working.noise)))

    def columns(self, rows: np.ndarray) -> sparse.csr_array:
        """Tell, in a line for each of some rows, how it moves the innovations."""
        if len(rows) < len(self.working.noise):
            return self.standardising.columns(rows)
        is_sorted = (np.diff(rows) > 0).all()
        return self._all_columns if is_sorted else self._all_columns[rows]

    def row_weights(self) -> np.ndarray:
        """Give the inverse variances of ``H u``, as if its values were independent."""
        own, law = self.covariance.components.diagonal(), self.innovations
        return law.shares / (own + self.covariance.noise) / law.local**2

    def noise_variances(self) -> np.ndarray:
        """Give the squared scale of each row's own noise, in a continuous response."""
        own = self.covariance.variance_of(NOISE) * self.working.noise
        return own * self.innovations.scales**2

    def standardised(self, predictor: np.ndarray) -> np.ndarray:
        """Give the innovations that a linear predictor leaves, at a scale of 1."""
        residuals = self.working.response - predictor
        return self.standardising.apply(residuals) - self.innovations.shift

    def whitened(self, predictor: np.ndarray) -> np.ndarray:
        """Give them as least squares takes them."""
        return self.standardised(predictor) * np.sqrt(self.innovations.weights)

    @property
    def cost(self) -> float:
        """The negative log-likelihood at the last fit."""
        shares = self.innovations.shares
        rows = np.log(self.covariance.conditional_variances) / 2
        jacobian = 0.0
        if self.panel and self.contrasts:  # it is the contrasts', and counts as they do
            share = shares[~self.panel.is_mean].max(initial=0)
            jacobian = share * self.contrasts.log_determinant
        jacobian += self.weights.log_determinant(self.ar) if self.weights else 0.0
        own = self.working.losses @ (self.family.size > 0) * self._mean_share
        return float(self.innovations.cost + shares @ rows - jacobian + own)

    @property
    def _mean_share(self) -> float:
        shares = self.innovations.shares
        return float(shares.sum() / np.count_nonzero(shares))

    @cached_property
    def _counted(self) -> Whitening:
        """``standardising`` with no innovation that counts for nothing."""
        scales = self.standardising.scales * (self.innovations.shares > 0)
        return self.standardising.scaled(scales)

    def precisions(self) -> np.ndarray:
        """Give each row's inverse variance, given all the other rows."""
        rows = self._counted.rows(np.arange(len(self.working.noise)))
        return np.bincount(rows.indices, rows.data**2, rows.shape[1])

    def fitted(self, predictor: np.ndarray, draws: np.ndarray) -> Self:
        """Take a step towards the likeliest parameters, given the linear predictor.

        The squares of ``draws`` sum to the predictor's posterior variance, which the
        parameters and the cost allow for as in the EM algorithm.
        """
        columns = np.column_stack([self.working.response - predictor, draws])
        errors, contrasts = self, None
        if len(self.covariance.components.variances) > self.family.is_additive:
            contrasts = self._with_lags(columns)
            parts = self.covariance, contrasts, self.innovations, self.weights, self.ar
            covariance, law, ar = scored_covariance(*parts)
            errors = replace(self, covariance=covariance, innovations=law, ar=ar)
        if not self.family.is_additive:
            family, working = self._next_reading(predictor, draws)
            errors = replace(errors, family=family, working=working)._with_noise()
            columns[:, 0], contrasts = working.response - predictor, None
        elif self.persists:
            panel, contrasts = self._with_persistence(columns), None
            errors = replace(errors, panel=panel)._with_noise()
        contrasts = errors._with_lags(columns) if contrasts is None else contrasts
        return errors._with_innovations(contrasts)

    def _with_lags(self, columns: np.ndarray) -> np.ndarray:
        """Give ``H u`` and any lags ``W H u``, as rows x these x columns."""
        own = self.contrasted(columns)
        return np.stack([own, self.weights.matrix @ own] if self.weights else [own], 1)

    def _with_innovations(self, contrasts: np.ndarray) -> Self:
        """Fit the autoregression, and the law of the innovations."""
        values = self._conditioning.apply(contrasts.reshape(len(contrasts), -1))
        values = values.reshape(contrasts.shape)
        law, ar, variance = fitted_law(values, self.innovations, self.weights, self.ar)
        return replace(self, innovations=law, ar=ar, ar_variance=variance)

    def _next_reading(
        self, predictor: np.ndarray, draws: np.ndarray
    ) -> tuple[Family, Working]:
        """Expand around each link's posterior, given the working responses."""
        response, noise = self.working.response, self.working.noise
        means, variances = predictor, np.zeros(len(predictor))
        if self.panel or self.has_field:
            pulls = self._counted.transposed(self._counted.apply(response - predictor))
            means = response - noise * pulls
            # Without dispersion, fixed effects are those of a plain GLM.
            if self.family.has_dispersion or not (self.panel and self.panel.is_fixed):
                variances = noise * (1 - noise * self.precisions())
            is_counted = self.family.size > 0
            means = np.where(is_counted, means, predictor)
            variances = variances * is_counted
        doubt = (self.standardising.apply(draws) ** 2).sum(axis=1) * noise
        return next_reading(self.family, self.working, means, variances, doubt)

    def _with_persistence(self, columns: np.ndarray) -> Panel:
        """Take a Newton step on the likelihood of the contrasts."""
        panel, law = self.panel, self.innovations
        assert panel is not None and self.contrasts is not None
        before, shares = self.contrasts.noise, law.shares * ~panel.is_mean
        spatial = self._of_contrasts

        def cost(persistence: float) -> float:
            own = replace(panel, persistence=persistence).contrasts(self.working.noise)
            values = (own.matrix @ columns) * np.sqrt(before / own.noise)[:, None]
            squares = (spatial.apply(values)[~panel.is_mean] ** 2).sum() + 1e-300
            spread = shares.sum() * math.log(squares) + shares @ np.log(own.noise)
            return spread / 2 - own.log_determinant * shares.max()

        now = max(panel.persistence, _PERSISTENCE_STEP)
        below, at, above = (cost(now + k * _PERSISTENCE_STEP) for k in (-1, 0, 1))
        bend = max(above - 2 * at + below, abs(above - below) / 30, 1e-9)
        best = now - _PERSISTENCE_STEP * (above - below) / 2 / bend
        return replace(panel, persistence=float(np.clip(best, 0, _MOST_PERSISTENT)))

    def place_effects(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the posterior mean and variance of what lasts in each place."""
        assert self.panel is not None
        means, covariance = self.panel.means, self.covariance
        within = covariance.components.amplitudes[means] ** 2
        noise = covariance.noise[means] + sum(
            within[:, kind] * covariance.variance_of(kind) for kind in (NOISE, PASSING)
        )
        noise = (
            noise * np.broadcast_to(self.innovations.scales, len(predictor))[means] ** 2
        )
        residuals = self.contrasted(self.working.response - predictor)
        spatial = self._of_contrasts
        pulls = spatial.transposed(spatial.apply(residuals))[means]
        kept = (noise * spatial.scales[means] ** 2).clip(max=1)
        is_seen = noise < NO_WEIGHT**-0.5
        lasting = covariance.variance_of(LASTING) * self.innovations.variance
        return (
            np.where(is_seen, residuals[means] - noise * pulls, 0),
            np.where(is_seen, noise * (1 - kept), lasting),
        )

    def _coloured(self, innovations: np.ndarray) -> np.ndarray:
        """Give the errors that have these innovations."""
        covariance = self.covariance
        values = innovations * np.sqrt(covariance.conditional_variances)
        if covariance.factor is not None:
            order = covariance.conditioning.order
            lower = sparse.csr_array(covariance.factor[order][:, order])
            lower.sum_duplicates()
            values[order] = linalg.spsolve_triangular(lower, values[order])
        values = self.weights.solve(self.ar, values) if self.weights else values
        if self.contrasts is None:
            return values
        return linalg.spsolve(self.contrasts.matrix.tocsc(), values)

    def draw(self, predictor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a response around a linear predictor. Fixed effects stay as they are.

        A continuous response has its own innovations, permuted.
        """
        family, n = self.family, len(predictor)
        if family.is_additive:
            return predictor + self._coloured(self.innovations.permuted(rng))
        exact = self.working._replace(noise=np.full(n, NO_WEIGHT))
        latent = replace(self, working=exact)._with_noise()
        link = predictor + latent._coloured(rng.normal(size=n))
        if self.panel and self.panel.is_fixed:
            link += self.place_effects(predictor)[0][self.panel.owners]
        return family.draw(link, rng.normal(size=n), rng)
