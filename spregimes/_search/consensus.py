"""Draw partitions around the candidates, and find the borders that they agree on."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._model.design import likest, overlay
from . import steps
from .base import Outcome, better
from .refining import QUICK, SLOW, Refiner
from .starts import LARGE_MAP

# The objective compares optima and is priced against false regimes, so as a posterior
# it is too sure of itself. Differences in it count for this much less.
_TEMPERATURE = 3.0
# The price of a link in the chains, as a multiple of the plain one. At the objective's
# price a chain's borders would fray more than true borders do.
_CHAIN_LINK = 2.6
# The sweeps between two draws, and the draws between two refits of the coefficients.
_SWEEPS, _DRAWS_PER_REFIT = np.ones(16), 6
_VOTES, _VOTES_ON_LARGE_MAPS, _REHEATS = 48, 8, 3


def distinct(outcomes: Iterable[Outcome]) -> list[Outcome]:
    """Sort outcomes by cost, and keep the best of those with the same regimes."""
    kept: list[Outcome] = []

    def is_same(one: np.ndarray, other: np.ndarray) -> bool:
        if one.max() != other.max():
            return False
        return steps.count(overlay(np.column_stack([one, other]))) == steps.count(one)

    for outcome in sorted(outcomes, key=lambda outcome: round(outcome.cost, 6)):
        if not any(is_same(outcome.labels, each.labels) for each in kept):
            kept.append(outcome)
    return kept


def posterior_weights(candidates: Sequence[Outcome]) -> np.ndarray:
    """Give each count the weight of its best candidate, and share that among its own.

    So a count gains nothing from being met by many starts.
    """
    costs = np.array([candidate.cost for candidate in candidates])
    counts = np.array([steps.count(candidate.labels) for candidate in candidates])
    weights = np.exp((costs.min() - costs) / _TEMPERATURE) + 1e-300
    for count in set(counts):
        own = weights[counts == count]
        weights[counts == count] = own * (own.max() / own.sum())
    return weights / weights.sum()


def chain(
    refiner: Refiner, estimate: Any, n_draws: int
) -> Iterator[tuple[np.ndarray, Any]]:
    """Draw partitions by Metropolis moves of border units, each with a recent fit."""
    model, labels = refiner.model, estimate.labels.copy()
    is_large = model.sample.n > LARGE_MAP
    for number in range(n_draws):
        if number == 0 or (number % _DRAWS_PER_REFIT == 0 and model.is_quick(estimate)):
            if number and labels.any():
                estimate = model.fit(labels.copy(), estimate)
            units = refiner.movable(labels) if is_large else np.arange(len(labels))
            losses = (
                refiner.losses(estimate, units) if labels.any() and len(units) else None
            )
        if losses is not None:
            refiner.sweep(
                labels, units, losses, _CHAIN_LINK * refiner.prices.link, _SWEEPS
            )
        yield labels.astype(np.min_scalar_type(labels.max())), estimate


def reheated(refiner: Refiner, best: Outcome) -> Outcome:
    """Let the borders wander along a few chains, anneal each, and keep any gain."""
    if refiner.model.sample.n > LARGE_MAP or not refiner.model.is_quick(best.estimate):
        return best
    for _ in range(_REHEATS):
        *_, (labels, estimate) = chain(refiner, best.estimate, 2 * _DRAWS_PER_REFIT)
        estimate = refiner.annealed(
            refiner.model.fit(labels.astype(np.int32), estimate), SLOW
        )
        best = better(
            best, refiner.finished(refiner.annealed(estimate, QUICK), best.cost)
        )
    return best


def shares(weights: np.ndarray, total: int) -> np.ndarray:
    """Divide a whole number in proportion to weights that sum to 1."""
    return np.diff(np.round(np.cumsum(weights) * total), prepend=0).astype(int)


def agreed(refiner: Refiner, candidates: Sequence[Outcome]) -> Outcome:
    """Give the best candidate, with each unit where most draws put it.

    That is the maximiser of the posterior marginals (Marroquin, Mitter and Poggio
    1987), reached by moves that keep the regimes valid.
    """
    best, model = candidates[0], refiner.model
    labels, units = best.labels.copy(), refiner.movable(best.labels)
    if not len(units):
        return best
    is_large = model.sample.n > LARGE_MAP
    units = units if is_large else np.arange(len(labels))
    rivals = [each for each in candidates if each.labels.max() >= labels.max()]
    counts = shares(
        posterior_weights(rivals), _VOTES_ON_LARGE_MAPS if is_large else _VOTES
    )
    losses = refiner.losses(best.estimate, units)
    votes = np.zeros(losses.own.shape)
    for rival, count in zip(rivals, counts, strict=True):
        names = likest(rival.labels, labels) if count else labels
        for drawn, _ in chain(refiner, rival.estimate, count):
            votes[np.arange(len(units)), names[drawn[units]]] += 1
    ballot = losses._replace(own=-votes, residuals=np.zeros(votes.shape))
    refiner.sweep(labels, units, ballot, 0.0, np.zeros(20))
    if np.array_equal(labels, best.labels):
        return best
    voted = model.fit(labels, best.estimate)
    is_alone = np.broadcast_to(model.needs_coefficient(voted, units), votes.shape)
    if is_alone[np.arange(len(units)), labels[units]].any():  # no vote saw that coming
        voted = refiner.annealed(voted, QUICK)
    return refiner.finished(voted)
