"""The design matrix: the smooth terms, the linear ones, and then any lag."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._data.formulas.rank import independent_columns
from .._sample import Sample
from .terms.base import Penalty, Term
from .terms.lag import Lag
from .terms.regimes import Regimes, Shared
from .terms.smooth import Smooth

# In ``splits``, the mark of a column that no map splits.
SHARED = -1


def counterparts(labels: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Give each regime the earlier one that held most of its units."""
    shape = int(labels.max()) + 1, int(before.max()) + 1
    pairs = labels.astype(np.intp) * shape[1] + before
    return (
        np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape).argmax(axis=1)
    )


def overlay(maps: np.ndarray) -> np.ndarray:
    """Number the combinations of labels that occur in the columns of ``maps``."""
    cells = maps[:, 0]
    for labels in maps.T[1:]:
        codes = cells.astype(np.intp) * (labels.max() + 1) + labels
        cells = np.unique(codes, return_inverse=True)[1]
    return np.ascontiguousarray(cells, np.int32)


class Linear(NamedTuple):
    """The unpenalised terms: one ``Regimes`` for each map, and then any ``Shared``.

    ``splits`` gives the map that splits each regressor. ``cells`` is the overlay of the
    maps, from the largest; with one map it is that map. ``positions`` tells which
    coefficient applies in each cell to each regressor. The data identify the ``kept``.
    """

    terms: tuple[Regimes, ...]
    splits: np.ndarray
    cells: np.ndarray
    positions: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(
        cls, x: np.ndarray, informative: Sample, labels: np.ndarray, splits: np.ndarray
    ) -> "Linear":
        """Split ``x``. The rows of ``informative`` tell what can be identified."""
        maps, terms = labels.reshape(informative.n, -1), []

        def part(number: int) -> tuple[np.ndarray, np.ndarray]:
            columns = np.flatnonzero(splits == number)
            return columns, x if len(columns) == len(splits) else x.take(
                columns, axis=1
            )

        for number, own in enumerate(maps.T):
            terms.append(
                Regimes(*part(number), informative.by_row(own), int(own.max()) + 1)
            )
        if (splits == SHARED).any():
            terms.append(Shared(*part(SHARED)))
        cells = overlay(maps)
        if maps.shape[1] > 1:
            order = np.argsort(-np.bincount(informative.by_row(cells)), kind="stable")
            cells = np.argsort(order).astype(np.int32)[cells]
        examples = np.empty(cells.max() + 1, int)
        examples[informative.by_row(cells)] = np.arange(len(x))
        positions, size = np.empty((len(examples), len(splits)), int), 0
        for term in terms:
            positions[:, term.columns] = size + term.positions(examples)
            size += term.size
        lower = np.tril(informative.fit(cells).moments[:, :-1, :-1])
        products = np.zeros((size, size))
        where = positions[:, :, None], positions[:, None, :]
        np.add.at(products, where, lower + np.tril(lower, -1).mT)
        return cls(
            tuple(terms), splits, cells, positions, independent_columns(products)
        )

    @property
    def identified(self) -> np.ndarray:
        """Whether the data determine each coefficient of each cell."""
        return np.isin(self.positions, self.kept)


def spans_of(terms: Sequence[Term]) -> list[slice]:
    """Give each term's columns, where the terms stand side by side."""
    ends = [0, *accumulate(term.size for term in terms)]
    return list(map(slice, ends, ends[1:]))


def penalty_of(terms: Sequence[Term], coefficients: np.ndarray) -> Penalty:
    """Sum the penalties of some terms."""
    pairs = zip(terms, spans_of(terms), strict=True)
    values, *arrays = zip(*(t.penalty(coefficients[s]) for t, s in pairs), strict=True)
    return Penalty(sum(values), *map(np.concatenate, arrays))


def feasible_share(terms: Sequence[Term], start: np.ndarray, step: np.ndarray) -> float:
    """Give the share of a step that all of some terms' coefficients may take."""
    pairs = zip(terms, spans_of(terms), strict=True)
    return min(term.feasible_share(start[span], step[span]) for term, span in pairs)


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """All terms of the linear predictor but the places' effects."""

    smooths: tuple[Smooth, ...]
    linear: Linear
    lag: Lag | None

    @cached_property
    def terms(self) -> list[Term]:
        """The terms, in the order of their coefficients."""
        return [*self.smooths, *self.linear.terms, *filter(None, [self.lag])]

    @cached_property
    def spans(self) -> list[slice]:
        """The coefficients of each term."""
        return spans_of(self.terms)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.spans[-1].stop

    @property
    def n_penalised(self) -> int:
        """The number of the smooth terms' coefficients, which come first."""
        return self.spans[len(self.smooths)].start

    @property
    def positions(self) -> np.ndarray:
        """The linear coefficient of each cell and regressor, among all."""
        return self.n_penalised + self.linear.positions

    @cached_property
    def kept(self) -> np.ndarray:
        """The coefficients that are estimated. The others are zero."""
        first = self.n_penalised
        lag = np.arange(self.size)[self.size - bool(self.lag) :]
        return np.concatenate([np.arange(first), first + self.linear.kept, lag])

    def split(self, coefficients: np.ndarray) -> Iterator[tuple[Term, np.ndarray]]:
        """Pair each term with its coefficients."""
        for term, span in zip(self.terms, self.spans, strict=True):
            yield term, coefficients[span]

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        """Give the linear predictor."""
        first, *others = (term.apply(own) for term, own in self.split(coefficients))
        return sum(others, first)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Give the products of a column with all the columns."""
        return np.concatenate([term.transposed(values) for term in self.terms])

    def penalty(self, coefficients: np.ndarray) -> Penalty:
        """Sum the terms' penalties."""
        return penalty_of(self.terms, coefficients)

    def carried_over(
        self, other: "DesignMatrix", coefficients: np.ndarray
    ) -> np.ndarray:
        """Guess the coefficients from those of a design with similar regimes."""
        guess = np.zeros(self.size)
        known = {
            t.key: coefficients[s]
            for t, s in zip(other.smooths, other.spans, strict=False)
        }
        for term, span in zip(self.smooths, self.spans, strict=False):
            own = known.get(term.key, guess[:0])[: term.size]
            guess[span][: len(own)] = own
        table = coefficients[other.positions]
        if self.linear is not other.linear:
            table = table[counterparts(self.linear.cells, other.linear.cells)]
        guess[self.positions] = table
        if self.lag:
            guess[-1] = coefficients[-1]
        kept = np.zeros(self.size)
        kept[self.kept] = guess[self.kept]
        return kept
