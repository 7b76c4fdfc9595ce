"""Questions that only repeating the whole search can answer."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._messages import InputError, Option, warn
from .._model.base import Model
from .._parallel import Seed, Stop, Workers
from .._report.fits import Fit
from .._search.base import SAME_COST, Found, Search


class Solution(NamedTuple):
    """A fit, and what is needed to repeat the search behind it.

    ``model`` is as the search was given it, and ``found`` has it as it was settled.
    """

    fit: Fit
    model: Model
    found: Found
    search: Search
    seed: Seed
    workers: Workers


@dataclass(frozen=True, eq=False)
class HeterogeneityTest:
    """What a solver's ``heterogeneity_test()`` returns.

    Attributes
    ----------
    statistic : float
        How far the regimes lower the search's objective below that of one model. For
        the paper's methods it is ``n/2 * log(SSR of one model / SSR of the regimes)``.
        It is negative where the best split does not pay for itself.
    p_value : float
        The share of all arrangements, the observed one included, that gain as much.
    permutations : int
        The number of permutations behind the p-value.
    null_statistics : numpy.ndarray
        The statistic of each permutation.
    """

    statistic: float
    p_value: float
    permutations: int
    null_statistics: np.ndarray = field(repr=False)


def _gain(search: Search, found: Found) -> float:
    return search.one_regime(found.model).cost - found.outcome.cost


def _null_task(
    search: Search, model: Model, settled: Model, seed: Seed, stop: Stop
) -> float | None:
    """Search a map that has one regime, from the very beginning."""
    fields = settled.without_regimes(np.random.default_rng(seed))
    found = search.run_here(replace(model, **fields), seed, stop)
    return found and _gain(search, found)


def successes(results: Iterable, search: Search, n_units: int) -> list:
    """Leave out the repeats in which the search found no valid regimes."""
    results = list(results)
    found = [result for result in results if result is not None]
    if not found:
        raise InputError("Every repeat failed. ", *search.failure(n_units))
    if len(found) < len(results):
        warn(
            f"The search found no valid regimes in {len(results) - len(found)} of "
            f"{len(results)} repeats, which are left out. A lower ",
            Option("min_obs"),
            " may help.",
        )
    return found


def permutation_test(
    solution: Solution, permutations: int, seed: Seed, workers: Workers
) -> HeterogeneityTest:
    """Compare the gain of the regimes with that on maps which have none."""
    model, found = solution.model, solution.found
    search = solution.search.with_several_regimes()
    if not found.outcome.labels.any():
        found = search.run(model, solution.seed, workers)
    statistic = _gain(search, found)
    shared = (search, model, found.model)
    gains = workers.map(_null_task, shared, seed, permutations, "permutations")
    null = np.array(successes(gains, search, model.sample.n))
    p_value = (1 + np.sum(null >= statistic - SAME_COST)) / (1 + len(null))
    return HeterogeneityTest(float(statistic), float(p_value), len(null), null)


def _keeps_regime(labels: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Pair old regimes with new by the largest overlap; tell who stays in the pair."""
    overlap = np.zeros((labels.max() + 1, new.max() + 1))
    np.add.at(overlap, (labels, new), 1)
    is_pair = np.zeros(overlap.shape, bool)
    is_pair[linear_sum_assignment(overlap, maximize=True)] = True
    return is_pair[labels, new]


def _resample_task(
    search: Search, model: Model, found: Found, seed: Seed, stop: Stop
) -> np.ndarray | None:
    fields = found.model.jittered(found.outcome.estimate, np.random.default_rng(seed))
    again = search.run_here(replace(model, **fields), seed, stop)
    return again and _keeps_regime(found.outcome.labels, again.outcome.labels)


def stability(
    solution: Solution, resamples: int, seed: Seed, workers: Workers
) -> pd.Series:
    """Give the share of perturbed, restarted fits in which each unit stays put."""
    # The added noise would lead "auto" to fewer regimes.
    fit, model = solution.fit, solution.model
    search = solution.search.with_exactly(fit.n_regimes)
    shared = (search, model, solution.found._replace(rivals=()))
    kept = workers.map(_resample_task, shared, seed, resamples, "resamples")
    shares = np.mean(successes(kept, search, model.sample.n), axis=0)
    return fit.problem.series(fit.problem.by_row(shares), "stability")
