"""Improve a map for each coefficient on the joint fit: their borders and merges.

Labels have a column for each map.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._kernels.contiguity import new_fronts
from .._kernels.merging import apply_merges
from .._kernels.relabelling import Losses
from .._kernels.separate import nearby_regimes, sweep_maps
from .._kernels.slack import Slack
from .._model.constraints import Constraints
from .._model.design import overlay
from .._sample import Minimum
from . import steps
from .base import Outcome, better
from .merging import Merge, MergePlan, merged
from .refining import SLOW, Refiner

# Temperatures of the sweeps between two steps of merging.
_BETWEEN_MERGES = np.array([1.0, 0.7, 0.4, 0, 0])
# And of those that melt the borders, so that they can settle anew.
_MELTING = np.append(np.geomspace(20, 0.3, 30), np.zeros(5))
# A regime is small if it holds under this share of the rows.
_SMALL = 0.03
# A step merges this share of the regimes at most, before the borders move again.
_SHARE_A_STEP = 0.5
# This share of them merge before the costs are worked out again, as long as each loses
# no more than that share of what it saves.
_SHARE_AT_ONCE, _CLEAR = 0.15, 0.3
# On the way, a regime may shrink to so many rows. It is then all but free to merge.
_FEWEST_ROWS = 3
# A piece of an overlay with fewer rows than this is absorbed before any fit.
_FRAGMENT = 5
# So many merges that seem to lose are tried with a refit.
_DOUBTFUL_MERGES = 2

# A merge, after the number of its map.
Step = tuple[int, Merge]


def maps_of(labels: np.ndarray) -> np.ndarray:
    """Copy labels with a row for each map."""
    return np.array(labels.T, np.int32, order="C")


def counts(labels: np.ndarray) -> np.ndarray:
    """Count the regimes of each map."""
    return labels.max(axis=0) + 1


def _merged(labels: np.ndarray, merges: list[Step]) -> np.ndarray:
    maps = maps_of(labels)
    for number in {number for number, _ in merges}:
        maps[number] = merged(maps[number], [m for n, m in merges if n == number])
    return maps.T


def _options(plans: list[MergePlan], **doubt: float) -> list[Step]:
    merges = [(n, m) for n, plan in enumerate(plans) for m in plan.options(**doubt)]
    return sorted(merges, key=lambda step: step[1].ratio)


def _paying_path(plans: list[MergePlan], count: int) -> Iterator[Step]:
    """Merge while it pays, first the pairs with the least loss for the price saved."""
    while options := _options(plans, doubt=1):
        used: set[tuple[int, int]] = set()
        for number, merge in options[: math.ceil(_SHARE_AT_ONCE * count)]:
            pair = {(number, merge.kept), (number, merge.absorbed)}
            if used.isdisjoint(pair):
                used, count = used | pair, count - 1
                plans[number].make(merge)
                yield number, merge
            if merge.ratio > _CLEAR:
                break


@dataclass(frozen=True)
class SeparateRefiner(Refiner):
    """The exact merges, where each ``Regimes`` term has a map of its own."""

    def _choice_losses(
        self, estimate: Any, units: np.ndarray, choices: np.ndarray
    ) -> Losses:
        """Tell what some units would lose in each of their choices, map by map."""
        design, rows = estimate.design, estimate.errors.rows_of(units)
        owners = self.model.sample.owners
        of_rows = choices[:, rows if owners is None else owners[rows]]
        linear = list(design.split(estimate.coefficients))[len(design.smooths) :]
        changes = []
        for regimes, (term, values) in zip(of_rows, linear, strict=False):
            table = values.reshape(term.n_regimes, -1)
            gaps = table[np.where(regimes < 0, regimes[:, :1], regimes)]
            gaps = gaps - gaps[:, :1]
            changes.append(np.einsum("ij,ikj->ik", term.x[rows], gaps))
        links = estimate.predictor[rows, None] + np.hstack(changes)
        return estimate.errors.losses(units, links)

    def annealed(
        self, estimate: Any, temperatures: np.ndarray, least: Minimum | None = None
    ) -> Any:
        """Anneal the units near any border, and take a step of the fit if any moved."""
        sample, maps = self.model.sample, maps_of(estimate.labels)
        choices = nearby_regimes(sample.links, maps)
        units = np.flatnonzero((choices[:, :, 1] >= 0).any(axis=0))
        if not len(units):
            return estimate
        losses = self._choice_losses(estimate, units, choices)
        spare = np.vstack([sample.totals(m) for m in maps]) - (least or self.goal.least)
        firsts = np.append(0, counts(maps.T)[:-1].cumsum()).astype(np.int32)[:, None]
        maps += firsts
        choices += firsts[:, :, None] * (choices >= 0)
        state = maps, choices, units, losses, Slack(sample.extensive, spare)
        fronts, link_cost = new_fronts(sample.n), self.prices.link * self.prices.winding
        for temperature in temperatures:
            self.stop.check()
            # Above 1 only the likelihood is tempered, or the borders would fray.
            price = link_cost * max(temperature, 1)
            n_moved = sweep_maps(
                sample.links, *state, fronts, price, temperature, self.rng
            )
            if not (n_moved or temperature):
                break
        labels = (maps - firsts).T
        if np.array_equal(labels, estimate.labels):
            return estimate
        return self.model.fit(labels, estimate)

    def _plans(self, estimate: Any) -> list[MergePlan]:
        """Set out to merge in every map. A merge in one changes the costs in all."""
        design, plans = estimate.design, []
        first = design.n_penalised
        constraints = Constraints(
            estimate.coefficients[first:],
            estimate.information.covariance[first:, first:],
        )
        spans = design.spans[len(design.smooths) :]
        for labels, term, span in zip(
            maps_of(estimate.labels), design.linear.terms, spans, strict=False
        ):
            positions = np.arange(span.start, span.stop).reshape(term.n_regimes, -1)
            merger = constraints.on(positions - first)
            price = self.prices.parameter * (len(term.columns) + 1)
            plans.append(
                MergePlan(merger, self.prices, price, self.model.sample, labels)
            )
        return plans

    def _forced(self, estimate: Any, least: Minimum) -> list[Step]:
        """Merge each regime that holds too little, the least costly first."""
        sample = self.model.sample
        totals = [sample.totals(labels) for labels in maps_of(estimate.labels)]
        if all((held >= least).all() for held in totals):
            return []
        merges = []
        for number, plan in enumerate(self._plans(estimate)):
            held = totals[number]
            while (is_small := np.asarray((held < least).any(axis=1))).any():
                options = plan.options(math.inf)
                merge = next((m for m in options if is_small[list(m[:2])].any()), None)
                if merge is None:
                    break
                plan.make(merge)
                merges.append((number, merge))
                held[merge.kept] += held[merge.absorbed]
                held[merge.absorbed] = math.inf
        return merges

    def _after(self, estimate: Any, merges: list[Step]) -> Any:
        self.stop.check()
        return self.model.fit(_merged(estimate.labels, merges), estimate)

    def _paying(self, estimate: Any, share: float = 1.0) -> list[Step]:
        count = int((counts(estimate.labels) - 1).sum())
        path = _paying_path(self._plans(estimate), count)
        return list(islice(path, math.ceil(share * count)))

    def merge(self, outcome: Outcome, to_beat: float = math.inf) -> Outcome:
        """Merge regimes, in any map, as long as that lowers the objective."""
        while True:
            estimate = outcome.estimate
            options = _options(self._plans(estimate))[:_DOUBTFUL_MERGES]
            paying = self._paying(estimate)
            if outcome.cost + sum(merge.rise for _, merge in paying) > to_beat:
                return outcome
            for merges in [paying] * (len(paying) > 1) + [[step] for step in options]:
                joined = self.annealed(
                    self._after(estimate, merges), _BETWEEN_MERGES[2:]
                )
                tried = self.finished(joined, outcome.cost)
                if better(outcome, tried) is tried:
                    outcome = tried
                    break
            else:
                return outcome

    def refine(
        self,
        labels: np.ndarray,
        near: Any,
        to_beat: float = math.inf,
        smooths: Any = None,
    ) -> Outcome:
        """Fit connected pieces of any size; then anneal and merge in turn."""
        estimate = self.model.fit(labels, near, smooths=smooths)
        while True:
            estimate = self.annealed(estimate, _BETWEEN_MERGES, Minimum(_FEWEST_ROWS))
            merges = self._paying(estimate, _SHARE_A_STEP)
            if not merges:
                break
            estimate = self._after(estimate, merges)
        if merges := self._forced(estimate, self.goal.least):
            estimate = self.annealed(self._after(estimate, merges), _BETWEEN_MERGES)
        return self.merge(self.finished(estimate, to_beat), to_beat)

    def polished(self, outcome: Outcome) -> Outcome:
        """Anneal the borders at length."""
        annealed = self.annealed(outcome.estimate, SLOW)
        if annealed is outcome.estimate:
            return outcome
        return better(outcome, self.merge(self.finished(annealed, outcome.cost)))

    def melted(self, best: Outcome) -> Outcome:
        """Dissolve the small regimes, and anneal from a high temperature.

        Where borders of several maps meet, small regimes can make up for each other's
        errors, and no single merge or move gains.
        """
        estimate, least = best.estimate, self.goal.least
        small = least._replace(size=_SMALL * self.model.sample.n_rows)
        if merges := self._forced(estimate, small):
            estimate = self._after(estimate, merges)
        estimate = self.annealed(estimate, _MELTING)
        if estimate is best.estimate:
            return best
        tried = self.merge(self.finished(self.annealed(estimate, _BETWEEN_MERGES)))
        first, second = sorted([best, tried], key=lambda each: round(each.cost, 6))
        return self.crossed(first, second.labels)

    def overlaid(self, estimate: Any, others: np.ndarray) -> np.ndarray:
        """Cut each map by another into connected pieces, and absorb the fragments."""
        maps = maps_of(estimate.labels)
        terms = steps.terms(Minimum(_FRAGMENT), 1, fragment_ridge=1e-3, link_price=1e-3)
        for number, other in enumerate(others.T):
            if other.any():
                sample = self.model.working_sample(estimate, number)
                cells = overlay(np.column_stack([maps[number], other]))
                pieces, path = steps.plan_merges(sample, cells, terms, self.rng)
                maps[number] = apply_merges(pieces, path.merges[: path.n_forced])
        return maps.T

    def crossed(self, best: Outcome, labels: np.ndarray, near: Any = None) -> Outcome:
        """Overlay other maps on the best, and keep the borders of either that pay."""
        pieces = self.overlaid(best.estimate, labels)
        if (counts(pieces) <= counts(best.labels)).all():
            return best
        return better(best, self.refine(pieces, near or best.estimate, best.cost))
