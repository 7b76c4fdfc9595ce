"""How large a step in the level must be for the search to find it."""

import math
from collections.abc import Iterator

import numpy as np

from .._fitted.model_fit import ModelFit
from .._model.errors.structure import site_points
from .._model.fitted import Fitted
from .._model.regression import Regression
from .._search.compact.rounds import CompactSearch
from .solution import Solution

# Typical borders run straight, in so many directions, and cut off this share of rows.
_DIRECTIONS, _SHARE = 8, 0.4
# A field takes up part of a step before any border is tried, which its standard error
# does not show. benchmarks/smoothing.py checks this factor on planted steps.
_FACTOR = 1.25


def _cuts(solution: Solution[ModelFit], model: Regression) -> Iterator[np.ndarray]:
    """Divide the pieces that the search moves, such as blocks, by straight lines."""
    problem, sample = solution.problem, model.sample
    centres = sample.summed(problem.by_row(site_points(problem)))
    centres = centres / sample.sizes[:, None]
    for angle in 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS:
        order = np.argsort(centres @ [np.cos(angle), np.sin(angle)], kind="stable")
        shares = sample.sizes[order].cumsum()[:-1] / sample.n_rows
        labels = np.zeros(sample.n, np.int32)
        labels[order[: 1 + np.abs(shares - _SHARE).argmin()]] = 1
        yield labels


def step_information(estimate: Fitted, step: np.ndarray) -> float:
    """Give the precision of a further column's coefficient, with the errors held.

    It is the least of ``|T (step - Z b)|^2 + b' P b`` over the other coefficients
    ``b``, for the whitening ``T`` and the penalty ``P``.
    """
    design, whitening = estimate.design, estimate.errors.whitening
    efficiency, whitened = estimate.errors.efficiency, whitening.apply(step)
    products = efficiency * design.transposed(whitening.transposed(whitened))
    others = estimate.information.covariance @ products
    rest = whitened - whitening.apply(design.apply(others))
    curvature = design.penalty(estimate.coefficients).curvature
    return float(efficiency * rest @ rest + curvature @ others**2)


def detectable_jump(solution: Solution[ModelFit]) -> float:
    """Give the median over straight borders of ``c * error * sqrt(2 * price)``.

    A step of ``z`` standard errors gains about ``z^2 / 2`` in log likelihood, and is
    found where that exceeds the price of its border. It is infinite where the map has
    no room for two regimes, or fixed effects absorb every level.
    """
    fit, search, found = solution.fit, solution.search, solution.found
    is_searched = isinstance(found.model, Regression)
    model = found.model if is_searched else fit.model
    estimate = found.outcome.estimate if is_searched else fit.estimate
    assert isinstance(model, Regression) and isinstance(search, CompactSearch)
    sample, prices = model.sample, search.prices(model, estimate)
    has_room = sample.n > 1 and sample.n_rows >= 2 * search.min_obs
    if fit.specification.has_fixed_effects or not has_room:
        return math.inf
    # Least squares pays for each of a regime's coefficients.
    unpaid = prices.parameter * (1 if is_searched else model.x.shape[1])
    unpaid -= prices.of_partition(sample, model.whole)
    squares = [
        2
        * max(prices.of_partition(sample, labels) + unpaid, prices.parameter)
        / max(step_information(estimate, 1.0 * sample.by_row(labels)), 1e-300)
        for labels in _cuts(solution, model)
    ]
    unit = fit.specification.response_scale(fit.problem)[1]
    return _FACTOR * unit * math.sqrt(np.median(squares))
