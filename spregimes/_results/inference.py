"""Questions that only repeating the whole search can answer."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._messages import InputError, warn
from .._models.base import Model
from .._models.least_squares import LeastSquares
from .._parallel import Seed, Stop, Workers, child_seed
from .._problem.problem import z_scores
from .._sample import Sample
from .._search.base import SAME_COST, Outcome, Search
from .fits import Fit


@dataclass(frozen=True, eq=False)
class HeterogeneityTest:
    """What a solver's ``heterogeneity_test()`` returns.

    Attributes
    ----------
    statistic : float
        How far the regimes lower the search's objective below that of one model. For
        the paper's methods it is ``n/2 * log(SSR of one model / SSR of the regimes)``.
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


def _gain(search: Search, model: Model, cost: float) -> float:
    return search.outcome(model, np.zeros(model.sample.n, np.int32), 0).cost - cost


def _with_noise(model: Model, noise: np.ndarray) -> Model:
    data = model.sample.data
    data = np.column_stack([data[:, :-1], z_scores(data[:, -1] + noise)])
    return LeastSquares(sample=model.sample.with_data(data))


def _permutation_task(
    search: Search,
    residuals: np.ndarray,
    model: Model,
    seed: Seed,
    stop: Stop,
) -> float | None:
    """Shuffle the one model's residuals over the map, with ``x`` left in place."""
    shuffled = np.random.default_rng(seed).permutation(residuals)
    model = _with_noise(model, shuffled - residuals)
    outcome = search.run_here(model, seed, stop)
    return outcome and _gain(search, model, outcome.cost)


def _successes(results: list, search: Search, n_units: int) -> list:
    """Leave out the repeats in which the search found no valid regimes."""
    found = [result for result in results if result is not None]
    if not found:
        raise InputError("Every repeat failed. ", *search.failure(n_units))
    if len(found) < len(results):
        warn(
            f"The search found no valid regimes in {len(results) - len(found)} of "
            f"{len(results)} repeats, which are left out. A lower min_obs may help."
        )
    return found


def permutation_test(
    fit: Fit, search: Search, permutations: int, seed: Seed, workers: Workers
) -> HeterogeneityTest:
    """Compare the gain of the regimes with that on maps which have none."""
    sample, splitting = Sample.of(fit.problem), search.with_several_regimes()
    model = LeastSquares(sample=sample)
    if splitting is search:
        cost = search.outcome(model, fit.labels.astype(np.int32), 0).cost
    else:
        cost = splitting.run(model, child_seed(seed, 0), workers).cost
    statistic = _gain(splitting, model, cost)

    x, y = sample.data[:, :-1], sample.data[:, -1]
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    shared = (splitting, residuals, model)
    seed = child_seed(seed, 1)
    gains = workers.map(_permutation_task, shared, seed, permutations, "permutations")
    null = np.array(_successes(list(gains), splitting, sample.n))
    p_value = (1 + np.sum(null >= statistic - SAME_COST)) / (1 + len(null))
    return HeterogeneityTest(float(statistic), float(p_value), len(null), null)


def _keeps_regime(labels: np.ndarray, outcome: Outcome) -> np.ndarray:
    """Pair old regimes with new by the largest overlap; tell who stays in the pair."""
    overlap = np.zeros((labels.max() + 1, outcome.labels.max() + 1))
    np.add.at(overlap, (labels, outcome.labels), 1)
    is_pair = np.zeros(overlap.shape, bool)
    is_pair[linear_sum_assignment(overlap, maximize=True)] = True
    return is_pair[labels, outcome.labels]


def _resample_task(
    search: Search,
    labels: np.ndarray,
    deviations: np.ndarray,
    model: Model,
    seed: Seed,
    stop: Stop,
) -> np.ndarray | None:
    """Add noise to the observed ``y``: on fitted values, any regimes look real."""
    noise = np.random.default_rng(seed).normal(0, deviations[labels])
    model = _with_noise(model, noise)
    outcome = search.run_here(model, seed, stop)
    return outcome and _keeps_regime(labels, outcome)


def stability(
    fit: Fit, search: Search, resamples: int, seed: Seed, workers: Workers
) -> pd.Series:
    """Give the share of perturbed, restarted fits in which each unit stays put."""
    # The added noise would lead "auto" to fewer regimes.
    sample, search = Sample.of(fit.problem), search.with_exactly(len(fit.models))
    deviations = np.sqrt([model.sig2 for model in fit.models])
    deviations *= fit.y_scale.spread / fit.problem.y.std()
    shared = (search, fit.labels, deviations, LeastSquares(sample=sample))
    kept = workers.map(_resample_task, shared, seed, resamples, "resamples")
    shares = np.mean(_successes(list(kept), search, sample.n), axis=0)
    return fit.problem.series(shares, "stability")
