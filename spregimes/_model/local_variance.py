"""How the size of errors changes over the map, and with the regressors."""

import math

import numpy as np
from scipy import sparse

from .errors import trust

_FOLDS = 3
_SMOOTHING_STEPS = (2, 6, 18)
# Heavy tails, so that an outlier does not pass for a noisy place.
_TAILS = 4.0
_INFORMATION = 2 * _TAILS / (_TAILS + 3)
_MOST_TERMS, _SCORING_STEPS = 5, 4
_MOST_ROWS = 30_000
# No place may outweigh the typical one too far, or a flat patch would rule the fit.
_SMALLEST, _LARGEST = 1 / 4, 20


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


def _is_clustered(sizes: np.ndarray, weights: sparse.csr_array) -> bool:
    """Tell whether neighbours' values agree more than by chance, by Moran's I."""
    centred = sizes - sizes.mean()
    error = math.sqrt(2 * weights.data @ weights.data) * centred.var()
    return bool(centred @ (weights @ centred) > 2 * error)


def _score(squares: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    scaled = squares * np.exp(-2 * log_scales)
    return trust(scaled, _TAILS) * scaled - 1


def _select(
    squares: np.ndarray, terms: np.ndarray, price: float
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
        gains = (_score(squares, design @ slopes) @ news) ** 2 / information / 2
        if gains.max() < price or len(chosen) > _MOST_TERMS:
            return chosen, slopes
        chosen, slopes = [*chosen, int(gains.argmax())], np.append(slopes, 0)


def local_scales(
    innovations: np.ndarray, weights: sparse.csr_array, regressors: np.ndarray
) -> np.ndarray:
    """Give each innovation's scale relative to the typical one.

    Its logarithm is linear in the size of innovations nearby, and in the z-scored
    regressors and their magnitudes; but only in those terms that the data call for.
    """
    n, typical = len(innovations), np.median(np.abs(innovations))
    if typical < 1e-6:
        return np.ones(n)
    sizes = np.log(np.abs(innovations) / typical + 0.5)
    around = _sizes_around(sizes, weights) if _is_clustered(sizes, weights) else []

    def terms(rows: slice) -> np.ndarray:
        clipped = regressors[rows].clip(-3, 3)
        nearby = [values[rows] for values in around]
        return np.column_stack([np.ones(len(clipped)), clipped, abs(clipped), *nearby])

    some = slice(None, None, math.ceil(n / _MOST_ROWS))
    candidates = terms(some)
    price = math.log(n) / 2 + math.log(candidates.shape[1])
    chosen, slopes = _select((innovations[some] / typical) ** 2, candidates, price)
    if len(chosen) == 1:
        return np.ones(n)
    log_scales = terms(slice(None))[:, chosen] @ slopes
    return np.exp(log_scales - np.median(log_scales)).clip(_SMALLEST, _LARGEST)
