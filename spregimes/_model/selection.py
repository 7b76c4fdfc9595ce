"""Choose the terms, given the regimes: drift, curves, shared columns, moving average.

Each is a stepwise choice under the prices of the objective.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import lapack

from .dependence import MOVING_AVERAGES, Filter
from .design import SHARED
from .information import cholesky
from .objective import SMOOTH_PRICE, Prices
from .priors import best_prior, marginal_gain
from .regression import Fitted, Regression
from .terms.smooth import Smooth

# Dependence is clear at so many standard errors.
_CLEAR_DEPENDENCE = 3.0
_MOST_ROUNDS, _TRIED_ALONE = 3, 3
# With all else held, a term's gain is too low before it is added and too high after,
# since the errors take up part of it. So these shares of its price earn it a trial.
_WORTH_ADDING, _WORTH_DROPPING = 0.5, 2.5


def _score(prices: Prices, estimate: Fitted) -> float:
    return estimate.cost + prices.of_terms(estimate)


def _better(prices: Prices, estimate: Fitted, other: Fitted) -> Fitted:
    return other if _score(prices, other) < _score(prices, estimate) else estimate


def _gains(estimate: Fitted) -> np.ndarray:
    design, information = estimate.design, estimate.information
    parts = zip(
        design.smooths, design.spans, information.smooth_covariances, strict=False
    )
    values, covariance = estimate.coefficients, information.covariance
    return np.array(
        [marginal_gain(t, values[s], covariance[s, s], c) for t, s, c in parts]
    )


def pruned(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Drop the smooth terms that do not pay their price, the weakest first."""
    tried: set[tuple[str, int]] = set()
    while estimate.n_smooths:
        smooths, gains = estimate.design.smooths, _gains(estimate)
        gains[[term.key in tried for term in smooths]] = np.inf
        if gains.min() > _WORTH_DROPPING * SMOOTH_PRICE:
            break
        weakest = smooths[gains.argmin()]
        tried.add(weakest.key)
        rest = [term for term in smooths if term is not weakest]
        step = model.fit(estimate.labels, estimate, smooths=rest)
        without = model.converge(step, goal=estimate.cost + SMOOTH_PRICE)
        estimate = _better(prices, estimate, without)
        if estimate is not without and gains.min() > SMOOTH_PRICE:
            break
    return estimate


def _promising(model: Regression, estimate: Fitted) -> Iterator[Smooth]:
    """Screen the absent smooth terms by their scores, with no fit."""
    design, errors = estimate.design, estimate.errors
    absent = _missing(estimate, model.candidates)
    if not absent:
        return
    sketch, efficiency = model.sketch(design, errors), errors.efficiency
    rows = sketch.rows(design.terms)[:, design.kept]
    curvature = design.penalty(estimate.coefficients).curvature[design.kept]
    factor = cholesky(rows.T @ rows + np.diag(curvature / efficiency))
    residuals = errors.whitening.apply(errors.response - estimate.predictor)
    pulls = errors.whitening.transposed(residuals)
    for term in absent:
        columns = sketch.rows([term])
        explained = lapack.dtrtrs(factor, rows.T @ columns, lower=True)[0]
        information = (columns**2).sum(axis=0) - (explained**2).sum(axis=0)
        gain, term = best_prior(term, term.transposed(pulls), efficiency * information)
        if gain > _WORTH_ADDING * SMOOTH_PRICE:
            yield term


def _missing(estimate: Fitted, terms: Iterable[Smooth]) -> list[Smooth]:
    present = {term.key for term in estimate.design.smooths}
    return [term for term in terms if term.key not in present]


def with_smooths(
    model: Regression, prices: Prices, estimate: Fitted, terms: Iterable[Smooth]
) -> Fitted:
    """Add the smooth terms that an estimate lacks, and keep those that pay."""
    if not (added := _missing(estimate, terms)):
        return estimate
    step = model.fit(
        estimate.labels, estimate, smooths=[*estimate.design.smooths, *added]
    )
    return _better(prices, estimate, pruned(model, prices, model.converge(step)))


def _downhill(cost: Callable[[int], float], place: int, count: int) -> int:
    """Walk along a row of places while the cost falls."""
    for direction in (1, -1):
        while 0 <= place + direction < count and cost(place + direction) < cost(place):
            place += direction
    return place


def _best_filter(prices: Prices, estimate: Fitted) -> Filter:
    """Choose the moving average for the present residuals.

    It must follow a smooth field, and pay its price. Counts have sampling noise on top
    of any dependence, so theirs is free wherever the dependence is clear.
    """
    errors, spatial = estimate.errors, estimate.errors.innovations.filter
    draws = estimate.smooth_values(estimate.information.draws())
    residuals = errors.unit_residuals(draws * np.sqrt(errors.efficiency))

    @cache
    def fitted(place: int) -> tuple[float, Filter]:
        other = spatial._replace(ma=MOVING_AVERAGES[place])
        return errors.innovations.best_filter(residuals, other)[:2]

    start = MOVING_AVERAGES.index(spatial.ma)
    cost, wide = fitted(_downhill(lambda p: fitted(p)[0], start, len(MOVING_AVERAGES)))
    plain_cost, plain = fitted(0)
    if errors.family.is_additive:
        pays = cost + prices.parameter < plain_cost
    else:
        pays = plain.ar > _CLEAR_DEPENDENCE * math.sqrt(plain.variance)
    return wide if pays and wide.ar > wide.ma else plain


def with_moving_average(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Under robust errors, widen or narrow the filter where the likelihood rises."""
    errors = estimate.errors
    innovations, spatial = errors.innovations, errors.innovations.filter
    if spatial.weights is None or not (innovations.robust or errors.family.robust):
        return estimate
    best = _best_filter(prices, estimate)
    if best.ma == spatial.ma:
        return estimate
    near = replace(estimate, errors=errors.with_filter(best))
    changed = model.converge(model.fit(estimate.labels, near))
    return _better(prices, estimate, pruned(model, prices, changed))


def trial_smooths(estimate: Fitted, one_regime: Fitted) -> list[list[Smooth]]:
    """List sets of terms to try, from those that one regime has and an estimate lacks.

    Some of them stand for true borders and some for true drift. So each is tried alone,
    where they are few.
    """
    present = list(estimate.design.smooths)
    missing = _missing(estimate, one_regime.design.smooths)
    if len(missing) > _TRIED_ALONE:
        return [present + missing]
    return [[*present, term] for term in missing]


def without_drift(model: Regression, estimate: Fitted) -> Fitted:
    """Fit again without what could pass for regimes: drift, and a moving average."""
    smooths = [term for term in estimate.design.smooths if not term.is_spatial]
    spatial = estimate.errors.innovations.filter
    if len(smooths) == estimate.n_smooths and not spatial.ma:
        return estimate
    errors = estimate.errors.with_filter(
        spatial._replace(ar=spatial.nearest_ar, ma=0.0)
    )
    near = replace(estimate, errors=errors)
    return model.converge(model.fit(estimate.labels, near, smooths=smooths))


def with_sharing(
    model: Regression, prices: Prices, estimate: Fitted, fewest: int = 0
) -> Fitted:
    """Split all columns; then share, one by one, the groups that do not pay for it.

    At least ``fewest`` groups stay split.
    """
    if not model.sharable:
        return estimate
    labels, splits, left = estimate.labels, model.splits.copy(), list(model.sharable)
    if not labels.any():
        splits[[column for group in left for column in group]] = SHARED
        return model.fit(labels, estimate, splits=splits)
    estimate = model.converge(model.fit(labels, estimate, splits=splits))
    while len(left) > fewest:
        losses, merger = np.zeros(len(splits)), model.merger(estimate)
        losses[splits != SHARED] = merger.sharing_costs()  # type: ignore[attr-defined]
        saved = (estimate.design.linear.identified.sum(axis=0) - 1).clip(1)
        worth = [losses[group].sum() / saved[group].sum() for group in left]
        if min(worth) > prices.parameter:
            break
        splits = splits.copy()
        splits[left.pop(int(np.argmin(worth)))] = SHARED
        estimate = model.fit(labels, estimate, splits=splits)
    return model.converge(estimate)


def selected(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Add and drop smooth terms and the moving average, until no change pays."""
    estimate = pruned(model, prices, estimate)
    for _ in range(_MOST_ROUNDS):
        before = estimate
        estimate = with_smooths(model, prices, estimate, _promising(model, estimate))
        estimate = with_moving_average(model, prices, estimate)
        if _score(prices, before) - _score(prices, estimate) < SMOOTH_PRICE:
            break
    return estimate


def _with_wider_average(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Widen the moving average, with a refit at each step, as long as that pays."""
    spatial = estimate.errors.innovations.filter
    wider = MOVING_AVERAGES[MOVING_AVERAGES.index(spatial.ma) + 1 :]
    for ma in wider if spatial.ma else ():
        errors = estimate.errors
        near = errors.with_filter(errors.innovations.filter._replace(ma=ma))
        step = model.fit(estimate.labels, replace(estimate, errors=near))
        tried = model.converge(step, estimate.cost)
        if _better(prices, estimate, tried) is estimate:
            break
        estimate = tried
    return estimate


def reselected(model: Regression, prices: Prices, estimate: Fitted) -> Fitted:
    """Look for better terms than those at which a stepwise choice has stopped.

    Drift and a moving average stand for each other, so the choice begins again from
    either. Heavy tails can hide a term from the screen, so each absent one gets a fit.
    """
    best, plain = estimate, without_drift(model, estimate)
    if plain is not estimate:
        has_average = estimate.errors.innovations.filter.ma
        other = plain if has_average else with_moving_average(model, prices, plain)
        if has_average or other is not plain:
            other = selected(model, prices, _with_wider_average(model, prices, other))
            best = _better(prices, best, other)
    best = _with_wider_average(model, prices, best)
    for term in _missing(best, model.candidates):
        step = model.fit(best.labels, best, smooths=[*best.design.smooths, term])
        tried = model.converge(step, best.cost - SMOOTH_PRICE)
        if tried.n_smooths > best.n_smooths:
            best = _better(prices, best, tried)
    return estimate if best is estimate else selected(model, prices, best)
