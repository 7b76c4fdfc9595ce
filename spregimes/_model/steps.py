"""The regimes' departures from the common coefficients, integrated out.

Each regressor's departures are normal with a variance of their own, which may be zero:
a border that moves the level alone need not pay for every slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .factors import cholesky, inverse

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
