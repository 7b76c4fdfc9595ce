"""Intervals for each unit's coefficients, which allow for the search for regimes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._parallel import Seed, Stop, Workers
from .._report.linear import LinearFit
from .._search.rounds import CompactSearch
from .inference import Solution

# Where the count is chosen, one resample in so many seeks a regime more than the rest.
_ONE_MORE = 3
# Resamples are noisier than the data, so the regimes as found keep this much weight.
_AS_FOUND = 0.4
_BISECTIONS = 50
_CHUNK = 2000


def _searches(search: CompactSearch, model: Any, found: int) -> list[CompactSearch]:
    """Give the searches that resamples take in turn.

    Twice the noise halves what a border gains, so its price is halved. It would also
    lead "auto" to too few regimes, when it is the missed ones that spoil intervals.
    """
    counts = [found]
    if search.auto:
        least = np.maximum(search.goal(model).least, 1e-300)
        room = min(model.sample.n, *model.sample.brought.sum(axis=0) / least)
        wanted = [max(found, 2)] * (_ONE_MORE - 1) + [max(found, 2) + 1]
        counts = [count if count <= room else found for count in wanted]
    lenient = replace(search, compactness=search.compactness / 2)
    return [lenient.with_exactly(count) for count in counts]


def _partition_task(
    searches: list[CompactSearch], model: Any, estimate: Any, seed: Seed, stop: Stop
) -> np.ndarray | None:
    rng, number = np.random.default_rng(seed), seed.spawn_key[-1]
    jittered = replace(model, **model.jittered(estimate, rng))
    search = searches[number % len(searches)].for_start(number)
    outcome = search.start(jittered, rng, stop)
    return outcome and outcome.labels


def _refits(
    solution: Solution, resamples: int, seed: Seed, workers: Workers
) -> Iterator[LinearFit]:
    """Fit the observed data to the regimes as found, and to those of each resample."""
    fit: Any = solution.fit
    search: Any = solution.search
    found, given = solution.found, (fit.problem, fit.specification, fit.model)
    yield fit
    if search.auto or fit.n_regimes > 1:
        searches = _searches(search, found.model, fit.n_regimes)
        shared = (searches, found.model, found.outcome.estimate)
        for labels in workers.map(
            _partition_task, shared, seed, resamples, "resamples"
        ):
            yield fit if labels is None else fit.of(*given, labels, fit.standardized)


def _overlay(fits: Iterable[LinearFit]) -> tuple[np.ndarray, np.ndarray, list]:
    """Group the rows that no partition parts.

    Give each row's group, each group's regime in each fit, and the fits' estimates.
    """
    groups: Any = 0
    regimes, estimates = np.empty((1, 0), np.int32), []
    for fit in fits:
        groups, pairs = pd.factorize(groups * fit.n_regimes + fit.labels)
        before, own = np.divmod(pairs, fit.n_regimes)
        regimes = np.column_stack([regimes[before], own.astype(np.int32)])
        estimates.append(np.stack([fit.coefficients.to_numpy(), fit.std_errors]))
    return groups, regimes, estimates


def mixture_quantile(
    means: np.ndarray, errors: np.ndarray, weights: np.ndarray, share: float
) -> np.ndarray:
    """Bisect mixtures of normal laws along the first axis, leaving out any NaN."""
    is_known = np.isfinite(means + errors)
    means, errors = np.where(is_known, means, 0), np.where(is_known, errors, 0)
    each = means + errors * special.ndtri(share)
    low = each.min(axis=0, where=is_known, initial=each.max())
    high = each.max(axis=0, where=is_known, initial=each.min())
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit
            chances = np.nan_to_num(special.ndtr((middle - means) / errors), nan=0.5)
        is_below = np.tensordot(weights, (chances - share) * is_known, 1) < 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.where(is_known.any(axis=0), (low + high) / 2, np.nan)


def coefficient_intervals(
    solution: Solution, level: float, resamples: int, seed: Seed, workers: Workers
) -> pd.DataFrame:
    """Give each row the central part of its coefficients' laws in all the refits."""
    fit, tail = solution.fit, (1 - level) / 2
    groups, regimes, estimates = _overlay(_refits(solution, resamples, seed, workers))
    weights = np.full(len(estimates), (1 - _AS_FOUND) / resamples)
    weights[0] = _AS_FOUND
    bounds = np.empty((len(regimes), fit.betas.shape[1], 2))
    for start in range(0, len(regimes), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        pairs = zip(estimates, regimes[chunk].T, strict=True)
        means, errors = np.stack([each[:, own] for each, own in pairs], axis=1)
        for end, share in enumerate((tail, 1 - tail)):
            bounds[chunk, :, end] = mixture_quantile(means, errors, weights, share)
    bounds, reported = bounds[groups], fit.coefficients.to_numpy()[fit.labels]
    # The reported value is always within its bounds, and NaN has none.
    bounds[..., 0] = np.minimum(bounds[..., 0], reported)
    bounds[..., 1] = np.maximum(bounds[..., 1], reported)
    names = [(name, end) for name in fit.coefficients for end in ("lower", "upper")]
    return pd.DataFrame(
        fit.problem.spread(bounds.reshape(len(bounds), -1)),
        fit.problem.frame.index,
        pd.MultiIndex.from_tuples(names, names=["variable", "bound"]),
    )
