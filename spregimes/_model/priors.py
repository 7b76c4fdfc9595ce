"""What a smooth term would gain, judged one basis function at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .information import Information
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
        # Where the Wald statistic is large, there is no need to look.
        is_doubtful = own @ scores < 2 * term.size
        if not is_doubtful or best_prior(term, scores, precisions)[0] > _IDLE:
            yield term.scored(own, covariance).truncated(precisions)
