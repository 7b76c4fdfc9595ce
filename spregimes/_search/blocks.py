"""The search among unions of the user's blocks.

A large block seldom fits another regime's coefficients as they stand, so the usual
moves stick. Among few blocks, each move has the coefficients integrated out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels.graph import split_into_pieces
from .._model.base import Estimate, Model
from .._model.departures import integrate_steps
from .._model.fitted import Fitted
from .._model.objective import Prices
from .._model.regression import Regression
from .._parallel import Seed, Stop
from . import steps
from .base import SAME_COST, Runner
from .editing import Editor
from .instrumented import InstrumentedSearch
from .marginal import Marginal, Partition, pooled
from .regimes import RegimeSearch, editor_of

# Blocks are few while there are so many, with so many coefficients between them.
_FEW_BLOCKS, _FEW_COEFFICIENTS = 80, 1200
# With up to so many, all are fitted at once, for so many steps.
_FITTED_COEFFICIENTS, _FITTING_STEPS = 400, 3
# Moves set out from so many of the regimes that merging the blocks passes through.
_MERGED_STARTS = 3


class _Unions:
    """Scores unions of blocks on the cross-products of ``each`` block by itself."""

    def __init__(self, editor: Editor, each: Partition) -> None:
        self._editor, self._each = editor, each
        self._costs: dict[bytes, float] = {}

    def cost(self, labels: np.ndarray) -> float:
        """Give the objective, less a constant; infinity for invalid regimes."""
        if (key := labels.tobytes()) not in self._costs:
            self._costs[key] = self._cost(labels) if self._allows(labels) else math.inf
        return self._costs[key]

    def _allows(self, labels: np.ndarray) -> bool:
        goal, count = self._editor.goal, steps.count(labels)
        has_count = count == goal.fewest or (goal.auto and count > goal.fewest)
        return has_count and steps.is_large_enough(
            self._editor.sample, labels, goal.least
        )

    def _cost(self, labels: np.ndarray) -> float:
        each, editor = self._each, self._editor
        columns = np.tile(np.arange(each.departures.shape[1]), steps.count(labels))
        information = pooled(each.information, labels, 2)
        marginal = integrate_steps(information, pooled(each.scores, labels), columns)
        return marginal.cost + editor.prices.of_partition(editor.sample, labels)

    def _moves(self, labels: np.ndarray, block: int) -> Iterator[np.ndarray]:
        """Put a block in a neighbour's regime or its own; split what falls apart."""
        links = self._editor.sample.links
        around = labels[links.indices[links.indptr[block] : links.indptr[block + 1]]]
        for regime in np.setdiff1d(
            np.append(around, steps.count(labels)), labels[block]
        ):
            moved = labels.copy()
            moved[block] = regime
            yield split_into_pieces(links, moved)[0]

    def descend(self, labels: np.ndarray) -> np.ndarray:
        """Move blocks, one at a time, while that lowers the objective."""
        while True:
            self._editor.stop.check()
            before = self.cost(labels)
            for block in range(len(labels)):
                labels = min([labels, *self._moves(labels, block)], key=self.cost)
            if self.cost(labels) >= before - SAME_COST:
                return labels


def _unions_task(
    search: RegimeSearch, marginal: Marginal, seed: Seed, stop: Stop
) -> Partition | None:
    """Improve the fit's regimes and the best on the blocks' path of merges.

    It gives the best of them, or None if none is valid.
    """
    editor, own = editor_of(search, marginal, seed, stop), marginal.own.labels
    each = marginal.of(np.arange(len(own), dtype=np.int32))
    unions = _Unions(editor, each)
    merged = (level.names.astype(np.int32) for level in editor.merges(each))
    starts = own, *sorted(merged, key=unions.cost)[:_MERGED_STARTS]
    ends = {end.tobytes(): end for end in (own, *map(unions.descend, starts))}
    valid = [end for end in ends.values() if unions.cost(end) < math.inf]
    return min(map(marginal.of, valid), key=editor.cost, default=None)


def _each_task(model: Regression, fit: Fitted, _: Seed, stop: Stop) -> Fitted:
    """Give one regime the errors that are left when each block is a regime."""
    labels = np.arange(model.sample.n, dtype=np.int32)
    for _step in range(_FITTING_STEPS):
        stop.check()
        fit = model.fit(labels, fit)
    return model.solved(model.whole, fit)


@dataclass(frozen=True, kw_only=True)
class BlockSearch(RegimeSearch):
    """The pieces are blocks of the map's ``n_sites``."""

    n_sites: int

    def prices(self, model: Model, estimate: Estimate | None = None) -> Prices:
        """Few blocks make few small regimes, and cannot follow a field's patches."""
        prices, n_blocks = super().prices(model, estimate), model.sample.n
        return prices._replace(
            evenness=prices.evenness * math.sqrt(n_blocks / self.n_sites),
            factorial=prices.factorial * math.log(n_blocks, self.n_sites),
        )

    def first_fit(
        self, model: Regression, one: Fitted, seed: Seed, run: Runner
    ) -> Fitted:
        """Take the errors that blocks leave: those of one regime take up the steps."""
        if model.sample.n * len(model.splits) > _FITTED_COEFFICIENTS:
            return super().first_fit(model, one, seed, run)
        (fit,) = run(_each_task, (model, one), seed, 1, "blocks")
        return fit

    def proposed(self, marginal: Marginal, seed: Seed, run: Runner) -> list[Partition]:
        """Propose regimes only among many blocks, or where merging gives none."""
        count = marginal.model.sample.n
        if count <= min(_FEW_BLOCKS, _FEW_COEFFICIENTS / len(marginal.columns)):
            (union,) = run(_unions_task, (self, marginal), seed, 1, "blocks")
            if union is not None:
                return [union]
        return super().proposed(marginal, seed, run)


@dataclass(frozen=True, kw_only=True)
class InstrumentedBlocks(InstrumentedSearch, BlockSearch):
    """The same with endogenous regressors."""
