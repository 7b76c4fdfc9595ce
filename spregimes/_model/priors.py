"""What a smooth term gains, and the update of its prior."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .information import Information, cholesky
from .objective import SMOOTH_PRICE
from .terms.smooth import Smooth, exponent_cost

_EXPONENTS = np.array([0.8, 1.2, 2.0])
# The prior variances that are tried, as multiples of the first function's sampling one.
_LOG_RATIOS = np.arange(-3.0, 16.0, 1.0)
# A term that could gain no more than this is dropped without a trial.
_IDLE = 1.0


def best_prior(
    term: Smooth, scores: np.ndarray, information: np.ndarray
) -> tuple[float, Smooth]:
    """Give the most that a term gains in log marginal likelihood, and that prior.

    A function with the score ``q``, the information ``s`` and the prior variance ``g``
    gains ``(q^2 g / (1 + g s) - log(1 + g s)) / 2`` (Tipping and Faul 2003). The sum is
    exact for orthogonal functions, which these nearly are.
    """
    information = information.clip(1e-12)
    shapes = _EXPONENTS[:, None] * term.log_spectrum
    largest = np.log(np.exp(shapes) * information).max(axis=1)
    levels = _LOG_RATIOS[:, None] - largest
    ratios = np.exp(levels)[:, :, None] * (np.exp(shapes) * information)
    gains = (ratios / (1 + ratios)) @ (scores**2 / information)
    gains = (gains - np.log1p(ratios).sum(axis=2)) / 2 - exponent_cost(_EXPONENTS)
    level, shape = np.unravel_index(gains.argmax(), gains.shape)
    best = replace(term, log_variance=levels[level, shape], exponent=_EXPONENTS[shape])
    return float(gains[level, shape]), best.truncated(information)


def marginal_gain(
    term: Smooth, coefficients: np.ndarray, covariance: np.ndarray, given: np.ndarray
) -> float:
    """Give what a fitted term gains, by the Savage-Dickey ratio (Dickey 1971).

    ``given`` is its posterior ``covariance`` with the linear coefficients held.
    """
    factor = cholesky(covariance)
    wald = coefficients @ lapack.dpotrs(factor, coefficients, lower=True)[0]
    factor = factor if given is covariance else cholesky(given)
    return float(wald + np.log(factor.diagonal() ** 2 / term.variances).sum()) / 2


def updated_priors(
    information: Information, coefficients: np.ndarray
) -> Iterator[Smooth]:
    """Give the smooth terms with better priors, and leave out those that are idle."""
    design = information.design
    covariances = information.smooth_covariances
    for term, span, covariance in zip(
        design.smooths, design.spans, covariances, strict=False
    ):
        own, variances = coefficients[span], covariance.diagonal()
        scores, precisions = own / variances, 1 / variances - 1 / term.variances
        # Correlated functions hide each other, so their joint gain must be small too.
        pays = marginal_gain(term, own, covariance, covariance) > SMOOTH_PRICE
        if pays or best_prior(term, scores, precisions)[0] > _IDLE:
            yield term.scored(own, covariance).truncated(precisions)
