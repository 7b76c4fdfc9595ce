"""Fisher scoring for the errors' variances (Guinness 2021), on a sample of rows."""

import numpy as np
from scipy import linalg, optimize

from .autoregression import SpatialWeights
from .covariance import Covariance
from .innovations import Innovations

# In a step a variance keeps at least this share of its value, so none is lost for good.
_LEAST_KEPT = 0.05
# Smooth fields without noise have a singular covariance.
_LEAST_VARIANCE = 1e-7
# Of the information on the variances, the autoregression explains this share at most.
_MOST_EXPLAINED = 0.9
# Steps on a sample are cheap beside a fit to all rows, which gets up to so many.
_MOST_STEPS = 8


def fitted_law(
    conditioned: np.ndarray, law: Innovations, weights: SpatialWeights | None, ar: float
) -> tuple[Innovations, float, float]:
    """Fit ``lambda``, and then the law; give that, ``lambda`` and its variance.

    ``conditioned`` is rows x the errors and any lags x the columns that a law takes.
    """
    if weights is None:
        return law.fitted(conditioned[:, 0]), 0.0, 0.0
    roots = np.sqrt(law.weights)
    lines = conditioned.transpose(1, 2, 0).copy()  # numpy is slow along short axes
    own, lags = lines * (roots / law.scales)
    own[0] -= law.shift * roots
    ar, curvature = weights.best_parameter(own, lags, law.shares.sum(), ar)
    innovations = (lines[0] - ar * lines[1]).T
    return law.fitted(innovations), ar, 1 / (curvature * law.efficiency)


def _dots(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("imc,ic->im", matrices, vectors)


def _profiled(
    information: np.ndarray, cross: np.ndarray, variance: float
) -> np.ndarray:
    """Take off what one more parameter explains, but leave some in every direction."""
    explained = variance * cross @ np.linalg.lstsq(information, cross, rcond=1e-12)[0]
    share = _MOST_EXPLAINED / max(explained, _MOST_EXPLAINED)
    return information - share * variance * np.outer(cross, cross)


def _score_and_information(
    pair: np.ndarray,
    bends: np.ndarray,
    spreads: np.ndarray,
    law: Innovations,
    ar: float,
    ar_variance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Give the gradient of the negative log-likelihood, and its expected Hessian."""
    scales = np.reshape(law.scales, (-1, 1, 1))
    pair, bends = pair / scales, bends / scales[..., None]
    values, weights = pair[:, 0] - ar * pair[:, -1], law.weights
    slopes = bends[:, :, 0] - ar * bends[:, :, -1]
    values[:, 0] -= law.shift
    gradient = weights @ _dots(slopes, values)
    gradient += (law.shares - weights * (values**2).sum(axis=1)) @ spreads / 2
    weighted = slopes * (law.efficiency * weights)[:, None, None]
    information = np.tensordot(weighted, slopes, ((0, 2), (0, 2)))
    information += (spreads.T * law.shares) @ spreads / (2 + 6 / law.df)
    if not ar_variance:
        return gradient, information
    # The autoregression follows the variances, which makes them less certain.
    cross = (values * pair[:, 1]).sum(axis=1)[:, None] * spreads
    cross -= _dots(slopes, pair[:, 1]) + _dots(bends[:, :, 1], values)
    cross = weights @ cross * law.efficiency
    return gradient, _profiled(information, cross, ar_variance)


def _positive_step(
    variances: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """Give the variances after a Newton step that keeps them positive."""
    units = np.sqrt(information.diagonal()) + 1e-9
    information = information / units / units[:, None] + 1e-6 * np.eye(len(units))
    lowest = np.maximum(_LEAST_KEPT * variances, _LEAST_VARIANCE)
    root = linalg.cholesky(information)
    aim = root @ ((variances - lowest) * units)
    aim -= linalg.solve_triangular(root, gradient / units, trans="T")
    return lowest + optimize.nnls(root, aim, maxiter=1000)[0] / units


def _add_prior_of_noise(
    variances: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> None:
    """Give the noise's share a beta(2, 1) prior, or the finest field could take it all.

    The curvature is the secant's to where the data lead, so a small share can grow.
    """
    noise, aim = variances[0], _positive_step(variances, gradient, information)[0]
    gradient += 1 / variances.sum()
    gradient[0] -= 1 / noise
    information[0, 0] += 1 / (noise * max(noise, aim))


def scored_covariance(
    covariance: Covariance,
    contrasts: np.ndarray,
    law: Innovations,
    weights: SpatialWeights | None,
    ar: float,
) -> tuple[Covariance, Innovations, float]:
    """Improve the variances, with the law and ``lambda`` that go with them.

    ``contrasts`` is rows x the errors and any lags x the columns that a law takes.
    """
    rows, counts = covariance.conditioning.scored, 1 / covariance.conditioning.chances
    own, has_scale = law.of_sample(rows, counts), bool(law.tails)
    for _ in range(min(round(counts.mean()), _MOST_STEPS)):
        before = covariance.components.variances
        pair, bends, spreads = covariance.scored_innovations(contrasts)
        own, ar, ar_variance = fitted_law(pair, own, weights, ar)
        gradient, information = _score_and_information(
            pair, bends, spreads, own, ar, ar_variance
        )
        if has_scale and covariance.is_field.any():
            _add_prior_of_noise(before, gradient, information)
        variances = _positive_step(before, gradient, information)
        # Within the noise of a sample of rows, a step would only unsettle the cost.
        if (before - variances) @ gradient < counts.max() - 1:
            break
        total = variances.sum() if has_scale else 1
        covariance = covariance.with_components(variances=variances / total)
    return covariance, law.like(own), ar
