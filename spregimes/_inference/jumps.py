"""The normal laws of the jumps between regimes, under one estimate.

A jump is ``c' (b_other - b_regime)``. For the jump in ``y``, the contrast ``c`` is the
mean of the model's columns along the border. Drift and curves are the same on both
sides, so they count only through the covariance of ``b``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._fitted.coefficients import sampling_covariance
from .._fitted.model_fit import ModelFit
from .._model.fitted import Fitted

# A jump is unknown if more than this share of it rests on unidentified coefficients.
_NEGLIGIBLE = 1e-6
# Beside a large step one regime's errors are wrong, so they widen by this at most.
_WIDEST = 1.3


class Jumps(NamedTuple):
    """For each border, the means of some jumps and their covariance; NaN if unknown."""

    means: np.ndarray
    covariances: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The standard errors."""
        return np.sqrt(self.covariances.diagonal(axis1=1, axis2=2).clip(0))

    def widened(self, under_null: "Jumps") -> np.ndarray:
        """Give standard errors that allow for the errors' having been fitted too.

        A step soaks up part of a field, so Wald's ``z`` is too large, and that of the
        score test, ``z0`` under the errors of one regime, too small. The likelihood
        ratio lies between the two (Berndt and Savin 1977), and so does this::

            se * sqrt(|z / z0|), whose own z is sqrt(|z z0|)
        """
        with np.errstate(divide="ignore", invalid="ignore"):  # a shared coefficient
            wald, score = (each.means / each.errors for each in (self, under_null))
            factors = np.sqrt(np.abs(np.nan_to_num(wald / score)))
        return self.errors * factors.clip(1, _WIDEST)


class Differences:
    """The differences between the regimes of the fit's own estimate, or of another."""

    def __init__(self, fit: ModelFit, estimate: Fitted) -> None:
        self._fit, self._estimate = fit, estimate

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Under least squares each given regime has its own variance, as in spreg."""
        fit, covariance = self._fit, sampling_covariance(self._estimate)
        if not (fit.is_least_squares and fit.problem.regimes):
            return covariance
        own = np.bincount(fit.labels, fit.residuals**2) / fit.degrees_of_freedom
        ratios = own * fit.degrees_of_freedom.sum() / (fit.ssr or 1)
        scales = np.sqrt(ratios).repeat(fit.betas.shape[1])
        return covariance * scales * scales[:, None]

    @cached_property
    def _null_space(self) -> np.ndarray:
        """Regimes x columns x the changes of coefficients that no row shows."""
        linear, model = self._estimate.design.linear, self._fit.model
        size, kept = linear.positions.max() + 1, linear.kept
        lost = np.setdiff1d(np.arange(size), kept)
        changes = np.zeros((size, len(lost)))
        if len(lost):
            x = model.informative.data[:, :-1]
            where = linear.positions[model.sample.by_row(linear.cells)].ravel()
            starts = np.arange(0, x.size + 1, x.shape[1])
            columns = sparse.csr_array((x.ravel(), where, starts), (len(x), size))
            products = (columns.T @ columns).toarray()[kept]
            changes[kept] = -np.linalg.solve(products[:, kept], products[:, lost])
            changes[lost, np.arange(len(lost))] = 1
        return changes[linear.positions]

    def are_known(self, pair: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """Tell which contrasts of two regimes are estimable (Searle 1971, 5.4)."""
        one, other = self._null_space[pair]
        loose = np.abs(contrasts @ (other - one)).sum(axis=1)
        return loose <= _NEGLIGIBLE * np.abs(contrasts).sum(axis=1)

    def laws(self, pairs: np.ndarray, contrasts: np.ndarray) -> Jumps:
        """Give the jumps for ``contrasts``, which are borders x jumps x columns."""
        positions = self._estimate.design.positions[pairs].reshape(len(pairs), -1)
        signed = np.concatenate([-contrasts, contrasts], axis=2)
        # A shared coefficient, or a regime's difference from itself, is exactly zero.
        differs = positions != np.roll(positions, contrasts.shape[2], axis=1)
        signed = signed * differs[:, None]
        blocks = self._covariance[positions[:, :, None], positions[:, None]]
        means = np.einsum("bjk,bk->bj", signed, self._estimate.coefficients[positions])
        is_known = list(map(self.are_known, pairs, contrasts))
        return Jumps(np.where(is_known, means, np.nan), signed @ blocks @ signed.mT)
