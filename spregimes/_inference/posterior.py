"""The one set of partitions behind probabilities, intervals and predictions.

Chains split, merge and move the regimes, as the search does. The partitions that they
visit carry the doubt about the count and the rough shapes. Draws around those carry
the doubt that the noise leaves about each border's course.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from .._fitted.model_fit import ModelFit
from .._model.design import counterparts
from .._model.estimator import Estimators
from .._model.fitted import Fitted
from .._model.regression import Regression
from .._parallel import Seed, Stop, Workers, child_seed
from .._search import steps
from .._search.base import Found, Outcome, better
from .._search.compact.rounds import CompactSearch
from .._search.estimators import sweeper_of
from .._search.marginal import Marginal
from .._search.regimes import RegimeSearch, editor_of, effort
from .._search.splitting import improved
from .solution import Solution

# The draws branch off far from the starts, which count from zero, and from the repeats.
_BRANCH = 2**31 + 1
# The objective compares optima and is priced against false regimes, so as a posterior
# it is too sure of itself. Differences in it count for this much less.
_TEMPERATURE = 3.0
# So many chains begin at one regime, and recombine it so many times.
_CHAINS, _ROUNDS = 3, 2
# A chain agrees with the answer if its adjusted Rand index is this high.
_AGREEMENT = 0.6
# A less likely count is left out, since a search finds its best regimes only by luck.
_LEAST_COUNT = 0.05
# So is a partition with less than this share of the weight of its count's best.
_LEAST_VISIT = 0.01
# So many fits share the weight, and each gives so many draws. An unlikely partition
# has a fit of its own, with fewer.
_FITS, _DRAWS, _FEWEST_DRAWS = 6, 40, 10


class Posterior(NamedTuple):
    """Partitions of the sites, each with a weight and a fit.

    ``labels`` has a row for each draw. A draw's fit is to the same regimes with
    slightly other borders, and several draws share one. ``agreeing`` tells for each
    independent chain whether it ended near the reported regimes.
    """

    labels: np.ndarray
    weights: np.ndarray
    estimates: list[Fitted]
    agreeing: tuple[bool, ...] = ()

    @classmethod
    def sure_of(cls, labels: np.ndarray, estimate: Fitted) -> "Posterior":
        """Take one partition as known."""
        return cls(labels[None], np.ones(1), [estimate])

    def thinned(self, count: int) -> "Posterior":
        """Keep up to ``count`` draws, by systematic resampling."""
        times = _shares(self.weights, count)
        kept = np.flatnonzero(times)
        return Posterior(
            self.labels[kept], times[kept] / count, [self.estimates[k] for k in kept]
        )

    def with_reported(self, fit: ModelFit) -> "Posterior":
        """Add a fit's own regimes, to count only for what no draw identifies."""
        return Posterior(
            np.vstack([self.labels, fit.problem.by_unit(fit.labels)]),
            np.append(self.weights, 1e-12),
            [*self.estimates, fit.estimate],
        )

    def count_probabilities(self) -> dict[int, float]:
        """Give the probability of each number of regimes that was drawn."""
        totals = np.bincount(self.labels.max(axis=1).astype(int) + 1, self.weights)
        return {int(count): float(totals[count]) for count in np.flatnonzero(totals)}

    def link_probabilities(self, ones: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Give the probability that each pair of sites is in two regimes."""
        probabilities = np.zeros(len(ones))
        for labels, weight in zip(self.labels, self.weights, strict=True):
            probabilities += weight * (labels[ones] != labels[others])
        return probabilities.clip(0, 1)

    def counterparts(self, labels: np.ndarray) -> np.ndarray:
        """Give, for each draw, the regime that holds most of each of these regimes."""
        return np.array([counterparts(labels, drawn) for drawn in self.labels])


class _Visit(NamedTuple):
    cost: float
    labels: np.ndarray


def _shares(weights: np.ndarray, total: int) -> np.ndarray:
    """Divide a whole number in proportion to weights that sum to 1."""
    return np.diff(np.round(np.cumsum(weights) * total), prepend=0).astype(int)


def _chain_task(
    search: CompactSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> list[_Visit]:
    """List what a chain meets, from its best."""
    editor, own = editor_of(search, marginal, seed, stop), marginal.own
    present = marginal.of(np.zeros_like(own.labels))
    met: list[_Visit] = []
    for number in range(_ROUNDS):
        if (found := improved(editor, present, number)) is not None:
            rise = editor.cost(found) - editor.cost(present)
            if not met or rise < editor.rng.exponential(_TEMPERATURE):
                present = found
            met.append(_Visit(editor.cost(found), found.labels))
    return sorted(met, key=lambda visit: round(visit.cost, 6))


def _explored(
    search: RegimeSearch,
    marginal: Marginal,
    best: Outcome,
    seed: Seed,
    workers: Workers,
) -> tuple[list[_Visit], list[np.ndarray]]:
    """Give partitions beside the search's best split, and the chains' best ones."""
    search = search.splitting(marginal.model)
    editor = editor_of(search, marginal, seed, Stop())
    own, *fewer = editor.merges(marginal.of(best.labels))
    visits = [_Visit(each.cost, each.names[best.labels]) for each in fewer]
    count = effort(marginal.model, _CHAINS + 1) - 1
    runs = workers.map(_chain_task, (search, marginal), seed, count, "chains")
    chains = list(filter(None, runs)) if count else []
    # No partition that the search did not fit may count for more than its answer.
    visits += [visit for chain in chains for visit in chain]
    visits = [_Visit(best.cost + max(c - own.cost, 0), labels) for c, labels in visits]
    return visits, [chain[0].labels for chain in chains]


def _weights(visits: list[_Visit]) -> np.ndarray:
    """Give each count the weight of its best partition, and share that among its own.

    So a count gains nothing from being met often.
    """
    costs = np.array([visit.cost for visit in visits])
    counts = np.array([steps.count(visit.labels) for visit in visits])
    weights = np.exp((costs.min() - costs) / _TEMPERATURE) + 1e-300
    for count in set(counts):
        own = weights[counts == count]
        kept = own * (own >= _LEAST_VISIT * own.max())
        weights[counts == count] = kept * (own.max() / kept.sum())
    totals = np.bincount(counts, weights)[counts]
    weights *= totals >= min(_LEAST_COUNT * weights.sum(), totals.max())
    return weights / weights.sum()


def _draws_task(
    search: CompactSearch,
    model: Regression,
    near: Fitted,
    marginal: Marginal | None,
    origins: list[tuple[np.ndarray, float]],
    seed: Seed,
    stop: Stop,
) -> tuple[list[np.ndarray], Fitted]:
    """Draw courses for some regimes' borders, by their weight, and fit one of them."""
    labels, share = origins[seed.spawn_key[-1]]
    labels = labels.astype(np.int32)
    count = effort(model, max(_DRAWS * min(_FITS * share, 1), _FEWEST_DRAWS))
    if marginal is None:
        assert isinstance(model, Estimators)
        own, rng = model.fit(labels, near), np.random.default_rng(seed)
        chain, price = sweeper_of(search, model, own), search.prices(model).link
        return [chain.draw(price, rng) for _ in range(count)], own
    editor = editor_of(search, marginal, seed, stop)
    draws = list(editor.draws(editor.marginal.of(labels), count))
    fit = model.solved(draws[-1], near)
    if (reported := model.structural) is not model:
        fit = reported.converge(reported.fit(fit.labels, fit))
    return draws, fit


def _as_regression(solution: Solution[ModelFit]) -> Found:
    """Give what the search found, as fits of a ``Regression``."""
    found, model = solution.found, solution.fit.model
    if found.candidates:
        return found
    best, one = (
        each._replace(estimate=model.converge(model.fit(each.labels)))
        for each in (found.outcome, found.one_regime)
    )
    return Found(model, best, one, (best, *[one] * getattr(solution.search, "auto", 0)))


def draw_posterior(
    solution: Solution[ModelFit], seed: Seed, workers: Workers
) -> Posterior:
    """Weigh the partitions that the search and more chains met; draw around them."""
    if (fit := solution.fit).problem.regimes:
        return Posterior.sure_of(fit.problem.by_unit(fit.labels), fit.estimate)
    found = _as_regression(solution)
    model = found.model
    assert isinstance(model, Regression)
    visits = [_Visit(each.cost, each.labels) for each in found.candidates]
    ends: list[np.ndarray] = []
    is_split = np.array([visit.labels.any() for visit in visits])
    best, search, marginal = found.best_split or found.outcome, solution.search, None
    near = fit.estimate if fit.n_regimes > 1 and model is fit.model else best.estimate
    if _weights(visits) @ is_split and not isinstance(model, Estimators):
        marginal = Marginal(model, near)
    if marginal and isinstance(search, RegimeSearch):
        # The optimum, and not the vote, is what the chains' ends compare with.
        best, branch = reduce(better, found.splits), child_seed(seed, _BRANCH)
        more, ends = _explored(search, marginal, best, branch, workers)
        visits += more
    weights = _weights(visits)
    counts = np.array([steps.count(visit.labels) for visit in visits])
    parts = []
    if share := weights @ (counts == 1):
        one = found.one_regime.estimate if fit.n_regimes > 1 else fit.estimate
        if model.structural is not model and fit.n_regimes > 1:
            one = model.structural.converge(model.structural.fit(one.labels, one))
        parts.append(([one.labels], one, share))
    splits = np.flatnonzero(weights * (counts > 1))
    times = np.array([effort(model, _FITS * weights[k]) for k in splits], int)
    shares = (weights[splits] / times).repeat(times)
    labelled = (visits[k].labels for k in splits.repeat(times))
    origins = list(zip(labelled, shares, strict=True))
    if origins:
        shared = search, model, near, marginal, origins
        drawn = workers.map(_draws_task, shared, seed, len(origins), "draws")
        parts += [(*each, share) for each, share in zip(drawn, shares, strict=True)]
    sites = fit.problem.by_unit(model.sample.by_row(np.arange(model.sample.n)))
    small = np.min_scalar_type(counts.max())
    return Posterior(
        np.array(
            [labels[sites].astype(small) for draws, *_ in parts for labels in draws]
        ),
        np.array([share / len(draws) for draws, _, share in parts for _ in draws]),
        [estimate for draws, estimate, _ in parts for _ in draws],
        tuple(
            adjusted_rand_score(end, found.outcome.labels) > _AGREEMENT for end in ends
        ),
    )


def posterior_of(solution: Solution[ModelFit]) -> Posterior:
    """Give the draws that follow from the model's own seed; they are made once."""
    seed = child_seed(solution.seed, _BRANCH)
    return solution.once(
        "posterior",
        lambda: draw_posterior(solution, seed, solution.workers),
    )
