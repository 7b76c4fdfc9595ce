"""Questions that only repeating the whole search can answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._fitted.fit import Fit
from .._messages import Advice, InputError, Option, warn
from .._model.base import Estimate, Model
from .._parallel import Seed, Stop, Workers
from .._search.base import SAME_COST, Found, Search
from .solution import Solution


@dataclass(frozen=True, eq=False)
class HeterogeneityTest:
    """What a solver's ``heterogeneity_test()`` returns.

    Attributes
    ----------
    statistic : float
        How far the regimes lower the search's objective below that of one model. For
        the paper's methods it is ``n/2 * log(SSR of one model / SSR of the regimes)``.
        It is negative where the best split does not pay for itself. For given regimes
        it is their gain in log marginal likelihood, with no price on their borders.
    p_value : float
        The share of all arrangements, the observed one included, that gain as much.
    permutations : int
        The number of permutations behind the p-value.
    null_statistics : numpy.ndarray
        The statistic of each permutation, or of each placebo map.
    """

    statistic: float
    p_value: float
    permutations: int
    null_statistics: np.ndarray = field(repr=False)


def ranked(statistic: float, null: np.ndarray) -> HeterogeneityTest:
    """Give the p-value ``(1 + exceedances) / (1 + permutations)`` (Hope 1968)."""
    p_value = (1 + np.sum(null >= statistic - SAME_COST)) / (1 + len(null))
    return HeterogeneityTest(float(statistic), float(p_value), len(null), null)


def _repeat_task(
    search: Search,
    model: Model,
    draw: str,
    estimate: Estimate,
    measure: Callable[[Found], Any],
    seed: Seed,
    stop: Stop,
) -> Any:
    drawn = getattr(model, draw)(estimate, np.random.default_rng(seed))
    found = search.run_here(drawn, seed, stop)
    return found and measure(found)


def _repeats(
    shared: tuple, count: int, seed: Seed, workers: Workers, label: str
) -> list:
    """Draw data, search them from the very beginning, and measure what is found.

    ``shared`` has the first arguments of ``_repeat_task``. Repeats in which the search
    finds no valid regimes are left out.
    """
    search, model = shared[:2]
    results = list(workers.map(_repeat_task, shared, seed, count, label))
    found = [result for result in results if result is not None]
    if not found:
        raise InputError("Every repeat failed. ", *search.failure(model.sample.n))
    if len(found) < len(results):
        warn(
            f"The search found no valid regimes in {len(results) - len(found)} of "
            f"{len(results)} repeats, which are left out. A lower ",
            Option("min_obs"),
            " may help.",
        )
    return found


def _gain(found: Found) -> float:
    split = found.best_split
    assert split is not None
    return found.one_regime.cost - split.cost


def permutation_test(
    solution: Solution[Fit], permutations: int, seed: Seed, workers: Workers
) -> HeterogeneityTest:
    """Compare the gain of the regimes with that on maps which have none."""
    found, search = solution.found, solution.search.with_several_regimes()
    if found.best_split is None:
        found = search.run(found.model, solution.seed, workers)
    statistic = _gain(found)
    shared = search, found.model, "simulated", found.one_regime.estimate, _gain
    null = np.array(_repeats(shared, permutations, seed, workers, "permutations"))
    return ranked(statistic, null)


def _keeps_regime(labels: np.ndarray, found: Found) -> np.ndarray:
    """Pair old regimes with new by the largest overlap; tell who stays in the pair."""
    new = found.outcome.labels
    overlap = np.zeros((labels.max() + 1, new.max() + 1))
    np.add.at(overlap, (labels, new), 1)
    is_pair = np.zeros(overlap.shape, bool)
    is_pair[linear_sum_assignment(overlap, maximize=True)] = True
    return is_pair[labels, new]


def stability(
    solution: Solution[Fit], resamples: int, seed: Seed, workers: Workers
) -> pd.Series:
    """Give the share of perturbed, restarted fits in which each unit stays put."""
    fit, (model, outcome, *_) = solution.fit, solution.found
    if fit.problem.regimes:
        raise InputError(
            "With ",
            Option("regimes"),
            " nothing is searched, so every row keeps its regime. ",
            Advice("run_test", "heterogeneity_test()"),
            " tests the given borders.",
        )
    # The added noise would lead "auto" to fewer regimes.
    search = solution.search.with_exactly(fit.n_regimes)
    measure = partial(_keeps_regime, outcome.labels)
    shared = search, model, "perturbed", outcome.estimate, measure
    shares = np.mean(_repeats(shared, resamples, seed, workers, "resamples"), axis=0)
    return fit.problem.series(model.sample.by_row(shares), "stability")
