"""Variances that are estimated once and then held, so that all partitions compare."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._kernels.moments import VARIANCE_FLOOR
from . import student
from .dependence import row_standardised
from .errors import Errors
from .regression import Fitted, Regression
from .terms.place import MEDIAN_CHI_SQUARE, Place, ratio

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
    """Tell whether Moran's I is over two standard errors."""
    centred = sizes - sizes.mean()
    error = math.sqrt(2 * weights.data @ weights.data) * centred.var()
    return bool(centred @ (weights @ centred) > 2 * error)


def _score(squares: np.ndarray, log_scales: np.ndarray) -> np.ndarray:
    scaled = squares * np.exp(-2 * log_scales)
    return student.robustness_weights(scaled, _DF) * scaled - 1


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
    errors: np.ndarray, weights: sparse.csr_array, regressors: np.ndarray
) -> tuple[np.ndarray, int]:
    """Give each error's scale relative to the typical one, and the number of terms.

    The model is ``log s_i = z_i g`` (Harvey 1976). The candidates for ``z`` are the
    size of errors nearby, the z-scored regressors and their magnitudes. They enter by
    score tests, under the extended BIC (Chen and Chen 2008).
    """
    n, typical = len(errors), np.median(np.abs(errors))
    if typical**2 < VARIANCE_FLOOR:
        return np.ones(n), 0
    sizes = np.log(np.abs(errors) / typical + 0.5)
    around = _sizes_around(sizes, weights) if _is_clustered(sizes, weights) else []

    def terms(rows: slice) -> np.ndarray:
        clipped = regressors[rows].clip(-3, 3)
        nearby = [values[rows] for values in around]
        return np.column_stack([np.ones(len(clipped)), clipped, abs(clipped), *nearby])

    some = slice(None, None, math.ceil(n / _MOST_ROWS))
    candidates = terms(some)
    price = math.log(n) / 2 + math.log(candidates.shape[1])
    chosen, slopes = _select((errors[some] / typical) ** 2, candidates, price)
    if len(chosen) == 1:
        return np.ones(n), 0
    log_scales = terms(slice(None))[:, chosen] @ slopes
    scales = np.exp(log_scales - np.median(log_scales)).clip(_SMALLEST, _LARGEST)
    return scales, len(chosen) - 1


def design_effect(
    scores: np.ndarray, information: np.ndarray, adjacency: sparse.csr_matrix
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
            ratios.append(median / MEDIAN_CHI_SQUARE / margin)
    return max(ratios)


def _unit_scales(
    model: Regression, pilot: Fitted, sizes: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, int]:
    """Model the sizes of the units' errors; those not counted have the typical one."""
    terms, place = (
        np.column_stack([model.x[:, 1:], pilot.predictor]),
        pilot.errors.place,
    )
    if place is not None:
        terms = place.summing @ terms / model.sample.sizes[:, None]
    sizes = np.where(counted, sizes, np.median(sizes[counted]))
    return local_scales(sizes, row_standardised(model.sample.adjacency()), terms)


def _with_innovation_scales(model: Regression, pilot: Fitted) -> Errors:
    errors, innovations = pilot.errors, pilot.errors.innovations
    sizes = np.abs(innovations.values) * np.sqrt(innovations.precision)
    counted = innovations.precision > 0
    if errors.are_spatial_errors and student.has_many_ties(errors.family.y[counted]):
        floor = max(np.mean(sizes[counted] ** 2), VARIANCE_FLOOR)
        return replace(errors, innovations=replace(innovations, floor=floor))
    scales, n_terms = _unit_scales(model, pilot, sizes, counted)
    changes = {
        "precision": innovations.precision / scales**2,
        "n_variance_terms": n_terms,
    }
    return replace(errors, innovations=replace(innovations, **changes))


def _with_row_scales(model: Regression, pilot: Fitted, place: Place) -> Errors:
    errors, family = pilot.errors, pilot.errors.family
    integral = place.integrate(family, errors.link, errors.effects)
    leverages = integral.weights * integral.variances[place.owners]
    sizes = np.abs(family.y - errors.link - integral.effects[place.owners])
    sizes *= np.sqrt(family.size / (1 - leverages).clip(0.1))
    counts = place.summing @ (family.size > 0).astype(float)
    means = ratio(place.summing @ sizes, counts)
    scales = _unit_scales(
        model, pilot, means, counts > 1 if counts.max() > 1 else counts > 0
    )[0]
    return replace(
        errors, family=replace(family, size=family.size / scales[place.owners] ** 2)
    )


def _with_design_effect(model: Regression, errors: Errors, place: Place) -> Errors:
    # Regimes would explain away the very differences that are measured.
    link = model.pooled.errors.link
    integral = place.integrate(errors.family, link, model.pooled.errors.effects)
    slopes = model.x[:, 1:][:, model.splits[1:] >= 0]
    values = np.column_stack([slopes, integral.residuals])
    within = values - place.means(integral, values)[place.owners]
    within *= np.sqrt(integral.weights)[:, None]
    information = place.summing @ within[:, :-1] ** 2
    information *= information > 1e-9 * integral.totals[:, None]
    scores = place.summing @ (within[:, :-1] * within[:, -1:])
    effect = design_effect(scores, information, model.sample.adjacency())
    return replace(errors, place=replace(place, design_effect=effect))


def with_local_variance(model: Regression, pilot: Fitted) -> Fitted:
    """Estimate robust errors' local variances from a pilot fit, and fit it again."""
    errors, place, labels = pilot.errors, pilot.errors.place, pilot.labels
    if errors.innovations.robust:
        pilot = replace(pilot, errors=_with_innovation_scales(model, pilot))
    if place is not None and errors.family.robust:
        if errors.family.is_additive:
            pilot = replace(pilot, errors=_with_row_scales(model, pilot, place))
        pilot = replace(pilot, errors=_with_design_effect(model, pilot.errors, place))
    return pilot if pilot.errors is errors else model.converge(model.fit(labels, pilot))
