"""Variances that are estimated once and then held, so that all partitions compare."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import student
from .autoregression import row_standardised

# Errors nearby are averaged over so many links, each unit's from other folds alone.
_SMOOTHING_STEPS, _FOLDS = (2, 6, 18), 3
# Heavy tails, so that an outlier does not pass for a noisy place.
_DF = 4.0
# The Fisher information for the logarithm of the scale.
_INFORMATION = 2 * _DF / (_DF + 3)
_MOST_TERMS, _SCORING_STEPS = 5, 4
# So many rows pin down so few slopes.
_MOST_ROWS = 30_000
# No place may outweigh the typical one too far, or a flat patch would rule the fit.
_SMALLEST, _LARGEST = 1 / 4, 20
# A median of fewer links says nothing.
_FEWEST_LINKS = 10
_MEDIAN_CHI_SQUARE = 0.455
# A value is an outlier if it differs from each neighbour's by so many times the median
# difference between neighbours.
_OUTLYING = 4.0


class LocalVariance(NamedTuple):
    """``log s = of_site + z slopes``, for columns ``z`` made from a row's values."""

    of_site: np.ndarray
    slopes: np.ndarray
    n_terms: int

    def scales(self, of_site: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        """Give the scales of some rows, relative to the typical one."""
        logs = of_site + _with_magnitudes(regressors) @ self.slopes
        return np.exp(logs).clip(_SMALLEST, _LARGEST)


def _with_magnitudes(regressors: np.ndarray) -> np.ndarray:
    clipped = regressors.clip(-3, 3)
    return np.hstack([clipped, abs(clipped)])


def _sizes_around(sizes: np.ndarray, weights: sparse.csr_array) -> list[np.ndarray]:
    """Smooth values at several ranges, each unit's from other units alone."""
    n = len(sizes)
    fold = np.random.default_rng(0).integers(_FOLDS, size=n)
    others = fold[:, None] != np.arange(_FOLDS)
    sums = np.hstack([others * (sizes - sizes.mean())[:, None], others], dtype="f4")
    weights, units, smoothed = weights.astype("f4"), np.arange(n), []
    for step in range(1, _SMOOTHING_STEPS[-1] + 1):
        # Keeping a part stops values from alternating on a chessboard.
        sums = weights @ sums + sums / 4
        if step in _SMOOTHING_STEPS:
            present = sums[units, _FOLDS + fold]
            smoothed.append(sums[units, fold] / (present + 0.05 * present.mean()))
    return smoothed


def moran_z(values: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Give the z-value of Moran's I for columns of mean 0 and unequal variances.

    It is ``v'Av / sqrt(2 sum(A_ij v_i^2 v_j^2))``, for the binary graph ``A``.
    """
    sums, squares = (
        (each * (graph @ each)).sum(axis=0) for each in (values, values**2)
    )
    return sums / np.sqrt(2 * squares + 1e-300)


def _score(squares: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    scaled = squares * np.exp(-2 * log_scales)
    return student.robustness_weights(scaled, _DF) * scaled - 1


def _select(
    squares: np.ndarray, terms: np.ndarray, prices: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """Add terms to the log-scale, after the constant, while each is worth its price."""
    chosen, slopes = [0], np.zeros(1)
    while True:
        design = terms[:, chosen]
        inverse = np.linalg.pinv(design)
        for _ in range(_SCORING_STEPS):
            slopes += inverse @ _score(squares, design @ slopes) / _INFORMATION
        news = terms - design @ (inverse @ terms)
        information = _INFORMATION * (news**2).sum(axis=0) + 1e-6
        gains = (
            _score(squares, design @ slopes) @ news
        ) ** 2 / information / 2 - prices
        if gains.max() < 0 or len(chosen) > _MOST_TERMS:
            return chosen, slopes
        chosen, slopes = [*chosen, int(gains.argmax())], np.append(slopes, 0)


def local_variance(
    errors: np.ndarray, adjacency: sparse.csr_array, regressors: np.ndarray
) -> LocalVariance | None:
    """Model the scale of each site's errors; None if one scale will do.

    The model is ``log s_i = z_i g`` (Harvey 1976). The candidates for ``z`` are the
    size of errors nearby, the z-scored regressors and their magnitudes. They enter by
    score tests, under the extended BIC (Chen and Chen 2008).
    """
    n, typical = len(errors), np.median(np.abs(errors))
    if typical < 1e-3:  # the fit is exact
        return None
    sizes = np.log(np.abs(errors) / typical + 0.5)
    is_clustered = moran_z(sizes - sizes.mean(), adjacency) > 2
    around = _sizes_around(sizes, row_standardised(adjacency)) if is_clustered else []
    of_sites = np.column_stack([np.ones(n), *around])
    some = slice(None, None, math.ceil(n / _MOST_ROWS))
    candidates = np.hstack([of_sites[some], _with_magnitudes(regressors[some])])
    n_others = 2 * regressors.shape[1]
    prices = np.repeat([0, math.log(n_others)], [of_sites.shape[1], n_others])
    prices = prices + math.log(n) / 2
    chosen, values = _select((errors[some] / typical) ** 2, candidates, prices)
    if len(chosen) == 1:
        return None
    slopes, width = np.bincount(chosen, values, candidates.shape[1]), of_sites.shape[1]
    of_site = of_sites @ slopes[:width] - np.median(candidates @ slopes)
    return LocalVariance(of_site, slopes[width:], len(chosen) - 1)


def outliers(values: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """Mark the values that are unlike every one of their neighbours'."""
    gaps = np.abs(values.repeat(np.diff(adjacency.indptr)) - values[adjacency.indices])
    least = np.minimum.reduceat(gaps, adjacency.indptr[:-1])
    return least > _OUTLYING * np.median(gaps[:: 1 + len(gaps) // _MOST_ROWS]) + 1e-6


def design_effect(
    scores: np.ndarray, information: np.ndarray, adjacency: sparse.csr_array
) -> float:
    """Tell how many of a place's rows are worth one independent row (Kish 1965).

    It is how much more neighbours' own slopes differ than independent rows allow. The
    arrays have a row a place and a column a regressor. Errors that persist over time,
    or slopes that differ from place to place, raise the ratio. The median is blind to
    the few links that cross a border.
    """
    links, ratios = np.array(sparse.triu(adjacency).nonzero()), [1.0]
    for score, amount in zip(scores.T, information.T, strict=True):
        ends = links[:, (amount[links] > 0).all(axis=0)]
        if ends.shape[1] >= _FEWEST_LINKS:
            squares = np.subtract(*(score[ends] / amount[ends])) ** 2
            median = np.median(squares / (1 / amount[ends]).sum(axis=0))
            # Allow for the median's own error.
            margin = 1 + 3 / math.sqrt(np.count_nonzero(amount))
            ratios.append(median / _MEDIAN_CHI_SQUARE / margin)
    return max(ratios)
