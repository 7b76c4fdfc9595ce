"""How a frame's columns become the regressors."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._messages import Column, InputError, Option
from .. import limits
from ..columns.dates import NUMBERS, check_same_kind, to_days
from ..columns.precision import DOUBLE, precision_of
from ..columns.values import Values, get_column, match_levels, read_numbers
from ..options import list_some
from .terms import FittedTerms

CONSTANT = "CONSTANT"


class LaggedColumn(NamedTuple):
    """The column of which another is a spatial lag, and the power of the weights."""

    source: Hashable
    order: int


def terms_for(
    name: Hashable, terms: Collection[Hashable], sole_columns: Mapping
) -> list[Hashable]:
    """Give the term of this name, or else those that are made of this column alone."""
    if name in terms:
        return [name]
    return [term for term, column in sole_columns.items() if column == name]


@dataclass(frozen=True, eq=False)
class Design:
    """The ``columns`` in the order of the matrix, where ``shared`` come last.

    Each is a column of the frame, one of the ``terms`` of a formula, or one of the
    spatial ``lags`` of those. It makes one or more columns of the matrix, which
    ``labels`` names for terms and lags.

    ``categories`` lists the levels of each category column. The first is the baseline,
    and every other gets a dummy. ``times`` tells the kind of each column of dates or
    durations. ``sole_columns`` gives the frame's column of each term that has just one.
    ``endogenous`` are the columns that need instruments.
    """

    columns: list[Hashable]
    shared: list[Hashable]
    categories: dict[Hashable, pd.Index]
    precisions: dict[Hashable, float]
    times: dict[Hashable, str] = field(default_factory=dict)
    terms: FittedTerms | None = None
    sole_columns: dict[Hashable, Hashable] = field(default_factory=dict)
    labels: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    lags: dict[Hashable, LaggedColumn] = field(default_factory=dict)
    endogenous: tuple[Hashable, ...] = ()

    @classmethod
    def describe(
        cls,
        values: Values,
        shared: list[Hashable],
        times: dict[Hashable, str],
        terms: FittedTerms | None,
        sole_columns: dict[Hashable, Hashable],
    ) -> Self:
        """Work out the design from the rows in use."""
        categories, precisions = {}, {}
        for name, column in values.items():
            option = Option("shared" if name in shared else "x")
            if isinstance(column, pd.Categorical):
                categories[name] = _levels(name, column, option)
            elif column.ndim == 1:
                precisions[name] = precision_of(column)
        labels = terms.labels if terms else {}
        design = cls(
            list(values),
            shared,
            categories,
            precisions,
            times,
            terms,
            sole_columns,
            labels,
        )
        if values:
            limits.check_regressors(len(design.names), len(column))
        check_distinct(design.names)
        return design

    def names_of(self, name: Hashable) -> list[Hashable]:
        """Name the columns of the matrix that one of ``columns`` makes."""
        if name in self.labels:
            return self.labels[name]
        if name not in self.categories:
            return [name]
        return [f"{name}_{level}" for level in self.categories[name][1:]]

    def columns_for(self, name: Hashable) -> list[Hashable]:
        """List the ``columns`` that a name in an option stands for, if any.

        Beside a formula, ``"area"`` stands for ``np.log(area)``, unless it is a term.
        """
        return terms_for(name, self.columns, self.sole_columns)

    @cached_property
    def names(self) -> list[Hashable]:
        """The regressors' names, with ``column_level`` for a dummy."""
        return [each for name in self.columns for each in self.names_of(name)]

    @cached_property
    def lag_orders(self) -> np.ndarray:
        """For each column of the matrix, the power of the weights in it; 0 for none."""
        orders = np.zeros(len(self.names), int)
        for name, lag in self.lags.items():
            orders[self.spans[name]] = lag.order
        return orders

    @cached_property
    def lag_sources(self) -> np.ndarray:
        """For each column of the matrix, that of which it is a lag, or else itself."""
        sources = np.arange(len(self.names))
        for name, lag in self.lags.items():
            sources[self.spans[name]] = self.spans[lag.source]
        return sources

    @cached_property
    def spans(self) -> dict[Hashable, range]:
        """The columns of the matrix that each of ``columns`` makes."""
        spans, start = {}, 0
        for name in self.columns:
            spans[name] = range(start, start + len(self.names_of(name)))
            start = spans[name].stop
        return spans

    @cached_property
    def precision(self) -> np.ndarray:
        """The relative rounding of each column of the matrix."""
        spans = self.spans.items()
        return np.array([self.precisions.get(n, DOUBLE) for n, s in spans for _ in s])

    @cached_property
    def is_endogenous(self) -> np.ndarray:
        """Whether each column of the matrix needs instruments."""
        spans = self.spans.items()
        return np.array([n in self.endogenous for n, span in spans for _ in span], bool)

    @property
    def n_shared(self) -> int:
        """The number of the matrix's columns that are shared."""
        return sum(len(self.spans[name]) for name in self.shared)

    def with_shared(self, names: Collection[Hashable]) -> Self:
        """Share these columns and no others. Each group keeps its order."""
        shared = [name for name in self.columns if name in names]
        varying = [name for name in self.columns if name not in names]
        return replace(self, columns=[*varying, *shared], shared=shared)

    def encode(self, values: Values, n_rows: int) -> np.ndarray:
        """Lay out columns that have been read, with NaN for missing values and lags."""
        matrix = np.empty((n_rows, len(self.names)), order="F")
        for name, span in self.spans.items():
            block = matrix[:, span.start : span.stop]
            if name in self.lags:
                block[:] = np.nan
            elif name in self.categories:
                block[:] = _dummies(name, values[name], self.categories[name])
            else:
                block[:] = values[name].reshape(block.shape)
        return matrix

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Build the regressors of any frame, with NaN for missing values.

        Spatial lags need the map, and are NaN too; ``Problem.regressors`` has them.
        """
        values = dict(self.terms.read(frame)) if self.terms else {}
        for name in self.columns:
            if name not in values and name not in self.lags:
                values[name] = self._read(name, get_column(frame, name))
        return self.encode(values, len(frame))

    def _read(self, name: Hashable, column: pd.Series) -> np.ndarray | pd.Categorical:
        if name in self.categories:
            return pd.Categorical(column.astype(object))
        check_same_kind(name, self.times.get(name, NUMBERS), column)
        if column.isna().all():
            return np.full(len(column), np.nan)
        return to_days(column) if name in self.times else read_numbers(column)

    def level_codes(self, matrix: np.ndarray, name: Hashable) -> np.ndarray:
        """Read a category back from its dummies: 0 is the baseline, -1 missing."""
        span = self.spans[name]
        codes = matrix[:, span.start : span.stop] @ np.arange(1, len(span) + 1)
        return np.nan_to_num(codes, nan=-1).astype(int)


def _levels(name: Hashable, column: pd.Categorical, option: Option) -> pd.Index:
    levels = column.remove_unused_categories().categories
    if len(levels) == 1:
        raise InputError(
            "Column ",
            Column(name),
            " is constant over the whole map: its only category is "
            f"{list_some(levels)}. Remove it from ",
            option,
            ".",
        )
    return levels


def _dummies(name: Hashable, column: pd.Categorical, levels: pd.Index) -> np.ndarray:
    codes = match_levels(name, column, levels)
    dummies = (codes[:, None] == np.arange(1, len(levels))).astype(float)
    dummies[codes < 0] = np.nan
    return dummies


def check_distinct(names: Iterable[Hashable]) -> None:
    """Refuse regressors whose coefficients could not be told apart by name."""
    for name, count in Counter([CONSTANT, *map(str, names)]).items():
        if name == CONSTANT and count > 1:
            raise InputError(
                Column(CONSTANT),
                " is the name of the intercept, which is always added. Remove that "
                "column from ",
                Option("x"),
                ", or rename it.",
            )
        if count > 1:
            raise InputError(
                Column(name),
                f" is among the regressors {count} times. List it once, or rename the "
                "column if it clashes with a dummy's name.",
            )
