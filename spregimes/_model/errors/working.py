"""The normal reading that stands for each row of a response with a link.

Where the link has errors of its own, the reading is that of expectation propagation
(Minka 2001): it gives the link the same posterior mean as the row's own law does.
Where it has none, it is the working response of iteratively reweighted least squares.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..families import Family
from .dispersion import improve_dispersion

# The point of expansion moves no further in a step, since Newton's method can
# overshoot; and no further from the rows' own values, where the mean would vanish.
LONGEST_STEP, FARTHEST = 2.0, 25.0
# A case whose mean has all but vanished keeps this much hold on its working weight.
_LARGEST_RESIDUAL = 1000.0
# The weight of a row that has none, so that its variance is finite.
NO_WEIGHT = 1e-12
# Gauss-Hermite quadrature, around the link's posterior mean.
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(5)
# A wider posterior is that of a row whose law is too flat for the quadrature.
_LARGEST_VARIANCE = 4.0


class Working(NamedTuple):
    """Each row is read as ``response ~ N(link, noise)``, near the given ``link``.

    ``losses`` are what the row's own law adds to the negative log-likelihood of that.
    ``expected`` is the posterior mean of the row's expected response.
    """

    link: np.ndarray
    response: np.ndarray
    noise: np.ndarray
    losses: np.ndarray
    expected: np.ndarray

    def loss(self, links: np.ndarray) -> np.ndarray:
        """Give the negative log-density of the readings."""
        squares = (self.response - links) ** 2 / self.noise
        return (squares + np.log(2 * math.pi * self.noise)) / 2


def _reading(link: np.ndarray, scores: np.ndarray, weights: np.ndarray) -> Working:
    least = np.maximum(np.abs(scores) / _LARGEST_RESIDUAL, NO_WEIGHT)
    noise = 1 / np.maximum(weights, least)
    return Working(link, link + scores * noise, noise, *np.zeros((2, len(link))))


def first_reading(family: Family) -> Working:
    """Expand around the rows' own values."""
    return _reading(family.start(), *family.derivatives(family.start()))


def next_reading(
    family: Family,
    before: Working,
    means: np.ndarray,
    variances: np.ndarray,
    doubt: np.ndarray,
) -> tuple[Family, Working]:
    """Improve the dispersion and the readings, given the posterior of the links.

    ``means`` and ``variances`` hold the coefficients fixed, which add ``doubt``.
    """
    means = means.clip(family.start() - FARTHEST, family.start() + FARTHEST)
    centres = means.clip(before.link - LONGEST_STEP, before.link + LONGEST_STEP)
    nodes, masses = (_NODES, _MASSES / _MASSES.sum()) if variances.any() else ([0], [1])
    offsets = np.outer(nodes, np.sqrt(variances.clip(0, _LARGEST_VARIANCE)))
    log_masses, links = np.log(masses)[:, None], centres + offsets
    cavity = log_masses + before.loss(links)

    def loss(tried: Family) -> float:
        return -_log_sum(cavity - tried.loss(links)).sum()

    family = improve_dispersion(family, loss, centres, doubt)
    tilted = special.softmax(cavity - family.loss(links), axis=0)
    moments = ((tilted * v).sum(axis=0) for v in (links, *family.derivatives(links)))
    expected = (tilted * family.expected(links)).sum(axis=0)
    working, links = _reading(*moments), means + offsets
    losses = -_log_sum(log_masses + working.loss(links) - family.loss(links))
    return family, working._replace(losses=losses, expected=expected)


def _log_sum(logs: np.ndarray) -> np.ndarray:
    highest = logs.max(axis=0)
    return highest + np.log(np.exp(logs - highest).sum(axis=0))
