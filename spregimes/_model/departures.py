"""The regimes' departures from the common coefficients, integrated out.

Each regressor's departures are normal with a variance of their own, which may be zero:
a border that moves the level alone need not pay for every slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .factors import cholesky, inverse, solve_lower
from .information import Information

# A regressor whose departures gain more than this pays this much for their variance.
VARIANCE_PRICE = 1.0


class Steps(NamedTuple):
    """The departures' posterior, in units of their prior ``deviations``.

    ``cost`` is what they add to the negative log marginal likelihood, and
    ``next_variances`` are better variances for each regressor.
    """

    cost: float
    deviations: np.ndarray
    means: np.ndarray
    covariance: np.ndarray
    next_variances: np.ndarray


def integrate_steps(
    information: np.ndarray,
    scores: np.ndarray,
    columns: np.ndarray,
    variances: np.ndarray | None = None,
    n_updates: int = 6,
) -> Steps:
    """Integrate ``exp(g'b - b'Mb / 2)`` over ``b ~ N(0, G)``, for ``scores`` ``g``::

        cost = log |I + G M| / 2 - g' (M + G^-1)^-1 g / 2 + the variances' prices

    ``columns`` gives each departure's regressor. The variances are updated to
    ``sum(b^2) / sum(1 - Var(b) / G)`` (MacKay 1992), by default from 1.
    """
    counts = np.bincount(columns)
    variances = np.ones(len(counts)) if variances is None else variances
    for _ in range(n_updates):
        deviations = np.sqrt(variances)[columns]
        scaled = information * deviations * deviations[:, None]
        scaled.flat[:: len(scaled) + 1] += 1
        factor = cholesky(scaled)
        means = lapack.dpotrs(factor, scores * deviations, lower=True)[0]
        covariance = inverse(factor)
        freedom = np.bincount(columns, 1 - covariance.diagonal()).clip(1e-9)
        variances = variances * (np.bincount(columns, means**2) / freedom).clip(1e-4)
    # At its best variance, a regressor's freedom tells what it gains.
    contrasts = (counts - 1).clip(1)
    shares = (freedom / contrasts).clip(max=0.999)
    gains = contrasts * (shares / (1 - shares) + np.log1p(-shares)) / 2
    cost = np.log(factor.diagonal()).sum() - (scores * deviations) @ means / 2
    cost += gains.clip(max=VARIANCE_PRICE).sum()
    return Steps(float(cost), deviations, means, covariance, variances)


def _contrasts(columns: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Give a row for each difference between two regimes' kept coefficients."""
    order = kept[np.argsort(columns[kept], kind="stable")]
    return np.diff(np.eye(len(columns))[order], axis=0)[np.diff(columns[order]) == 0]


def under_prior_of_steps(
    information: Information, coefficients: np.ndarray
) -> tuple[float, np.ndarray]:
    """Integrate a fit's linear coefficients out, with a flat prior on the common ones.

    Returns what that adds to the fit's cost, and what each smooth term then gains. For
    the latter, the prior counts as observing that the regimes' contrasts are zero.
    """
    design, first = information.design, information.design.n_penalised
    size, kept = design.size - first, design.kept[first:] - first
    root = np.zeros((size, len(kept)))
    root[kept] = information.factor[first:, first:]
    columns = np.full(size, design.positions.shape[1])
    columns[design.linear.positions] = np.arange(design.positions.shape[1])
    common = root.T @ (columns[:, None] == np.unique(columns[kept]))
    basis, triangle = np.linalg.qr(common)
    root -= root @ basis @ basis.T
    estimates = coefficients[first:] @ root
    steps = integrate_steps(root @ root.T, root @ estimates, columns)
    cost = np.log(np.abs(triangle.diagonal())).sum() + estimates @ estimates / 2

    covariance, contrasts = information.covariance, _contrasts(columns, kept)
    if len(contrasts):
        cross = contrasts @ covariance[first:]
        factor = cholesky(
            (cross[:, first:] + contrasts * steps.deviations**2) @ contrasts.T
        )
        cross = solve_lower(factor, cross)
        surprise = solve_lower(factor, contrasts @ coefficients[first:])
        coefficients = coefficients - surprise @ cross
        covariance = covariance - cross.T @ cross
    pairs = zip(design.smooths, design.spans, strict=False)
    gains = [term.gain(coefficients[own], covariance[own, own]) for term, own in pairs]
    return float(cost + steps.cost), np.array(gains)
