"""After the starts: choose terms, cross them, and weigh them against one regime."""

from dataclasses import replace

from .._model.regression import Fitted, Regression
from .._model.selection import reselected, trial_smooths, with_sharing, with_smooths
from .._parallel import Seed, Stop
from . import steps
from .base import Found, Outcome, better
from .consensus import agreed, distinct, reheated
from .refining import SLOW, Refiner, refiner_of
from .rounds import CompactSearch
from .starts import LARGE_MAP

# The best outcome is crossed with so many of the next, on large maps with one; and its
# terms are tried on so many.
_CROSSED, _RETRIED = 6, 2
# Regimes under other smooth terms are followed up if they come this close to the best.
_PROMISING = 10.0
# So many borders are tried without, if they seem to gain less than this.
_WEAK_BORDERS, _WEAK = 3, 25.0


def _crossed(refiner: Refiner, leader: Outcome, others: list[Outcome]) -> Outcome:
    """Cross an outcome with others in turn; if that gains, choose its terms anew."""
    best = leader
    others = [other for other in others if other.labels is not leader.labels]
    for other in others[: _CROSSED if refiner.model.sample.n <= LARGE_MAP else 1]:
        best = refiner.crossed(best, other.labels)
    return leader if best is leader else refiner.with_terms(best)


def _best_under(refiner: Refiner, leader: Outcome, ends: list[Outcome]) -> Outcome:
    """Try other starts under the leader's drift, which may change their order."""
    best = leader
    if leader.estimate.changes_gradually and refiner.model.sample.n <= LARGE_MAP:
        # The finest starts are the likeliest to hold a true border among the others.
        for end in sorted(ends, key=lambda end: -steps.count(end.labels))[:_RETRIED]:
            tried = refiner.refine(end.labels, best.estimate, best.cost + _WEAK)
            if tried.cost < best.cost + _WEAK:
                annealed = refiner.annealed(
                    refiner.annealed(tried.estimate, SLOW), SLOW
                )
                best = better(best, refiner.finished(annealed, best.cost))
    return leader if best is leader else refiner.with_terms(best)


def _nearby_counts(refiner: Refiner, best: Outcome) -> list[Outcome]:
    """Merge what does not pay; list what is left, and that less each weak border."""
    merged = refiner.merge(best)
    if merged is not best:
        merged = refiner.with_terms(merged)
    if steps.count(merged.labels) <= refiner.goal.fewest:
        return [merged]
    weakest = refiner.plan(merged.estimate).options()[:_WEAK_BORDERS]
    fewer = (refiner.after(merged.estimate, [m]) for m in weakest if m.rise < _WEAK)
    return [merged, *(refiner.with_terms(refiner.finished(each)) for each in fewer)]


def pool(
    search: CompactSearch,
    model: Regression,
    one: Fitted,
    ends: list[Outcome],
    seed: Seed,
    stop: Stop,
) -> list[Outcome]:
    """Choose the terms for the best start, and cross it with the others.

    Regimes found without drift can hide it, so they are also tried under the smooth
    terms of ``one`` regime, which merge those that only follow the drift.
    """
    refiner, ends = refiner_of(search, model, seed, stop), distinct(ends)
    tried = [ends[0]]
    for smooths in trial_smooths(ends[0].estimate, one):
        limit = min(each.cost for each in tried) + _PROMISING
        tried.append(refiner.refine(ends[0].labels, one, limit, smooths))
    limit = min(each.cost for each in tried) + _PROMISING
    promising = distinct(each for each in tried if each.cost < limit)
    chosen = distinct(map(refiner.with_terms, promising))
    return [_crossed(refiner, _best_under(refiner, chosen[0], ends[1:]), ends), *chosen]


def _splits(refiner: Refiner, ends: list[Outcome]) -> tuple[Outcome, list[Outcome]]:
    """Perfect the best outcome; also list all, under the prices that it calls for."""
    best, *others = distinct(ends)
    best = best if best is ends[0] else refiner.with_terms(best)
    perfected = reheated(refiner, _crossed(refiner, best, others))
    estimate = perfected.estimate
    if refiner.model.sample.n <= LARGE_MAP:
        estimate = reselected(refiner.model, refiner.prices, estimate)
    estimate = with_sharing(refiner.model, refiner.prices, estimate)
    refiner = replace(refiner, prices=refiner.prices.beside(estimate))
    perfected = refiner.outcome(estimate)
    others = [refiner.outcome(each.estimate) for each in (best, *others)]
    return perfected, [perfected, *others, *_nearby_counts(refiner, perfected)]


def conclude(
    search: CompactSearch,
    model: Regression,
    one: Fitted,
    ends: list[Outcome],
    seed: Seed,
    stop: Stop,
) -> Found | None:
    """Gather the candidates, and keep the borders that they agree on.

    The first of ``ends`` has its terms chosen. ``one`` regime tries the best's too.
    """
    refiner = refiner_of(search, model, seed, stop)
    candidates: list[Outcome] = []
    if ends:
        splitting = replace(refiner, goal=search.splitting(model).goal(model))
        best, candidates = _splits(splitting, ends)
        one = with_smooths(model, refiner.prices, one, best.estimate.design.smooths)
        refiner = replace(refiner, prices=refiner.prices.beside(best.estimate))
    one_regime = refiner.outcome(with_sharing(model, refiner.prices, one))
    candidates = distinct([*[one_regime] * (search.n_clusters == 1), *candidates])
    if not candidates:
        return None
    longest = max([one_regime, *ends], key=lambda end: end.n_iter)
    outcome = agreed(refiner, candidates)
    outcome = outcome._replace(n_iter=longest.n_iter, converged=longest.converged)
    return Found(model, outcome, one_regime, tuple(candidates))


def judge_proxies(
    search: CompactSearch, model: Regression, found: list[Found], seed: Seed, stop: Stop
) -> Found:
    """Let a slow model choose among what quick ones found, move borders, and merge."""
    refiner = refiner_of(search, model, seed, stop)
    closest = min(found, key=lambda each: each.outcome.cost)

    def judged(outcome: Outcome) -> Outcome:
        return refiner.finished(model.fit(outcome.labels, closest.outcome.estimate))

    one_regime = judged(closest.one_regime)
    outcomes = [judged(each.outcome) for each in found]
    if not any(each.labels.any() for each in outcomes) and closest.best_split:
        outcomes.append(judged(closest.best_split))
    best = min(outcomes, key=lambda outcome: outcome.cost)
    outcomes.append(refiner.refine(best.labels, best.estimate))
    candidates = distinct([*[one_regime] * (search.n_clusters == 1), *outcomes])
    best = candidates[0]._replace(n_iter=closest.outcome.n_iter)
    return Found(model, best, one_regime, tuple(candidates))
