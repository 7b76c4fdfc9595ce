"""The one set of partitions behind probabilities, intervals and predictions."""

from typing import Any, NamedTuple

import numpy as np

from .._model.design import likest
from .._model.regression import Regression
from .._parallel import Seed, Stop, Workers, child_seed
from .._search import steps
from .._search.base import Outcome
from .._search.consensus import chain, posterior_weights, shares
from .._search.refining import refiner_of
from .._search.rounds import CompactSearch
from .._search.starts import LARGE_MAP
from .solution import Solution

# The draws branch off far from the starts, which count from zero, and from the repeats.
_BRANCH = 2**31 + 1
# Chains are shared out among the candidates.
_CHAINS = 16
# A less likely count is left out, since a search finds its best regimes only by luck;
# and so is a candidate with a smaller share of its count.
_LEAST_COUNT, _LEAST_SHARE = 0.05, 0.01
_DRAWS, _DRAWS_ON_LARGE_MAPS = 30, 8


class Posterior(NamedTuple):
    """Partitions of the units, each with a weight and a fit.

    ``labels`` has a row for each draw. A draw's fit is to the same regimes with
    slightly other borders, and several draws share one.
    """

    labels: np.ndarray
    weights: np.ndarray
    estimates: list[Any]

    def thinned(self, count: int) -> "Posterior":
        """Keep up to ``count`` draws, by systematic resampling."""
        times = shares(self.weights, count)
        kept = np.flatnonzero(times)
        return Posterior(
            self.labels[kept], times[kept] / count, [self.estimates[k] for k in kept]
        )

    def count_probabilities(self) -> dict[int, float]:
        """Give the probability of each number of regimes that was drawn."""
        totals = np.bincount(self.labels.max(axis=1).astype(int) + 1, self.weights)
        return {int(count): float(totals[count]) for count in np.flatnonzero(totals)}

    def link_probabilities(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Give the probability that each pair of units is in two regimes."""
        probabilities = np.zeros(len(ones))
        for labels, weight in zip(self.labels, self.weights, strict=True):
            probabilities += weight * (labels[ones] != labels[others])
        return probabilities.clip(0, 1)

    def counterparts(self, labels: np.ndarray) -> np.ndarray:
        """Give, for each draw, the regime that holds most of each of these regimes."""
        return np.array([likest(labels, drawn) for drawn in self.labels])


def _chain_task(
    search: CompactSearch, model: Regression, origins: list[Any], seed: Seed, stop: Stop
) -> list[tuple[np.ndarray, Any]]:
    estimate, is_large = origins[seed.spawn_key[-1]], model.sample.n > LARGE_MAP
    if not estimate.labels.any():
        return [(estimate.labels.astype(np.uint8), estimate)]
    refiner = refiner_of(search, model, seed, stop)
    return list(chain(refiner, estimate, _DRAWS_ON_LARGE_MAPS if is_large else _DRAWS))


def _candidates(solution: Solution) -> list[Outcome]:
    """Give the search's candidates, as fits of the model that is reported."""
    found, model = solution.found, solution.fit.model
    assert model is not None
    if found.candidates:
        return list(found.candidates)
    outcomes = [found.outcome]
    if getattr(solution.search, "auto", False) and found.outcome.labels.any():
        outcomes.append(found.one_regime)
    return [o._replace(estimate=model.converge(model.fit(o.labels))) for o in outcomes]


def _structural(model: Regression, estimates: tuple[Any, ...]) -> list[Any]:
    """Refit with the model that is reported, if the search's only stood for it."""
    if (reported := model.structural) is model:
        return list(estimates)
    refits = {e: reported.converge(reported.fit(e.labels, e)) for e in set(estimates)}
    return [refits[estimate] for estimate in estimates]


def draw_posterior(solution: Solution, seed: Seed, workers: Workers) -> Posterior:
    """Run short chains from the candidates, and pool them by the candidates' weights.

    The candidates carry the doubt about the number of regimes and their rough shapes,
    and the chains the doubt that the noise leaves about each border.
    """
    candidates = _candidates(solution)
    weights = posterior_weights(candidates)
    counts = np.array([steps.count(candidate.labels) for candidate in candidates])
    totals = np.bincount(counts, weights)[counts]
    weights *= (totals >= min(_LEAST_COUNT, totals.max())) & (
        weights >= _LEAST_SHARE * totals
    )
    weights /= weights.sum()
    # One regime has no border to move, so the chains go to the others.
    splits = weights * (counts > 1)
    n_chains = np.maximum(shares(splits / (splits.sum() or 1), _CHAINS), weights > 0)
    origins = np.repeat(np.arange(len(candidates)), n_chains)
    model: Any = solution.found.model
    model = model if solution.found.candidates else solution.fit.model
    shared = solution.search, model, [candidates[o].estimate for o in origins]
    chains = list(workers.map(_chain_task, shared, seed, len(origins), "resamples"))
    lengths = np.array([len(draws) for draws in chains])
    labels, estimates = zip(*(draw for draws in chains for draw in draws), strict=True)
    each = weights[origins] / n_chains[origins] / lengths
    return Posterior(
        np.array(labels), each.repeat(lengths), _structural(model, estimates)
    )


def posterior_of(solution: Solution) -> Posterior:
    """Give the draws that follow from the model's own seed; they are made once."""
    seed = child_seed(solution.seed, _BRANCH)
    return solution.once(
        "posterior",
        lambda: draw_posterior(solution, seed, solution.workers),
    )
