"""Columns that group the rows: given regimes, the blocks that stay whole, periods."""

from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._messages import Advice, Column, InputError, Option
from ..graphs.readings import spell_id
from ..options import list_some
from .dates import NUMBERS, check_same_kind, time_kind, to_days
from .missing import Missing
from .values import get_column, is_category, read_numbers


class Grouping(NamedTuple):
    """A column's ``name``, its distinct ``values``, and each row's place among them.

    A row without a value has the code -1. The values of periods are in their order.
    """

    name: Hashable
    values: pd.Index
    codes: np.ndarray

    @classmethod
    def read(cls, frame: pd.DataFrame, option: str, name: Hashable) -> Self:
        """Read the column that an option names, over all rows."""
        if not isinstance(name, Hashable):
            raise TypeError(
                f"{option} must be the name of one column, not a "
                f"{type(name).__name__}. Add the values to the frame, and name them."
            )
        column = get_column(frame, name)
        if option != "period":
            codes, values = _factorized(column)
            return cls(name, values, codes)
        times = _times(column)
        known = np.flatnonzero(~np.isnan(times))
        _, first, order = np.unique(times[known], True, True)
        codes = np.full(len(column), -1)
        codes[known] = order
        return cls(name, pd.Index(column.iloc[known[first]]), codes)

    @property
    def missing(self) -> Missing:
        """The rows without a value."""
        return Missing.in_column(self.name, self.codes < 0)

    def of_rows(self, rows: np.ndarray) -> Self:
        """Keep some complete rows, and the values that they have."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return self._replace(values=self.values[used], codes=codes)

    def steps(self, periods: np.ndarray) -> np.ndarray:
        """Give z-scored columns that step up at each period but the first."""
        later = np.arange(1, len(self.values))
        shares = 1 - np.bincount(self.codes).cumsum()[:-1] / len(self.codes)
        return ((periods[:, None] >= later) - shares) / np.sqrt(shares * (1 - shares))

    def find(self, new: pd.DataFrame, must_be_known: bool) -> np.ndarray:
        """Give the code of each new row; -1 for a missing or an unknown value.

        A value of another type is matched by its spelling: 7, 7.0 and "07" agree.
        """
        codes, values = _factorized(get_column(new, self.name))
        fitted = self.values.tolist()
        exact = {value: code for code, value in enumerate(fitted)}
        spelt = {spell_id(value): code for code, value in enumerate(fitted)}
        found = np.array(
            [exact.get(v, spelt.get(spell_id(v), -1)) for v in values.tolist()], int
        )
        if must_be_known and (found < 0).any():
            raise InputError(
                "Column ",
                Column(self.name),
                " of the new rows names regimes that were not fitted: "
                f"{list_some(values[found < 0])}. Use {list_some(fitted, 12)}, or "
                "leave the value missing, so that a row takes the regime of its place.",
            )
        return np.append(found, -1)[codes]

    def find_periods(self, new: pd.DataFrame) -> np.ndarray:
        """Give the period of each new row, or -1. Later ones count on from the last."""
        if self.name not in new.columns:
            raise InputError(
                "The model has a level for each period, so new rows need the column ",
                Column(self.name),
                ". Add it, with a fitted period or a later one.",
            )
        column, own = get_column(new, self.name), pd.Series(self.values)
        fitted, times = _times(own), self._times_like(own, column)
        codes = np.searchsorted(fitted, times).clip(max=len(fitted) - 1)
        is_later = times > fitted[-1]
        is_unknown = column.notna().to_numpy() & ~is_later & (fitted[codes] != times)
        if is_unknown.any():
            raise InputError(
                "Column ",
                Column(self.name),
                f" of the new rows has {list_some(column[is_unknown].unique())}, which "
                "is neither a fitted period nor later than the last, "
                f"{period_text(self.values[-1])}. Correct or drop those rows.",
            )
        ahead = (times[is_later] - fitted[-1]) / np.median(np.diff(fitted))
        codes[is_later] += ahead.round().clip(1, 1e6).astype(int)
        return np.where(np.isnan(times), -1, codes)

    def _times_like(self, own: pd.Series, column: pd.Series) -> np.ndarray:
        """Put new periods on the scale of the fitted ones; NaN where unknown."""
        if not _is_ordered(own):
            column = column.astype(object) if is_category(column) else column
            check_same_kind(self.name, time_kind(_plain(own)) or NUMBERS, column)
            return _times(column)
        levels = own.cat.categories.tolist()
        if _is_ordered(column) and levels[-1] in (more := column.cat.categories):
            levels += [v for v in more[more.get_loc(levels[-1]) :] if v not in levels]
        places = {level: place for place, level in enumerate(levels)}
        return np.array([places.get(v, np.nan) for v in column.tolist()], float)


def period_text(value: object) -> str:
    """Write a period as people do: 2014, and not 2014.0 or 2014-01-01 00:00:00."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")


def _factorized(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise InputError(
            "Column ",
            Column(column.name),
            " holds lists or the like, which cannot name a group. Use text or numbers.",
        ) from None
    return codes, pd.Index(values.tolist(), dtype=object, tupleize_cols=False)


def _is_ordered(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.cat.ordered)


def _plain(column: pd.Series) -> pd.Series:
    return column.astype(object) if is_category(column) else column


def _times(column: pd.Series) -> np.ndarray:
    """Give numbers in the order of the periods, with NaN for a missing one."""
    if _is_ordered(column):
        return np.where(column.isna(), np.nan, column.cat.codes)
    column = _plain(column)
    if time_kind(column):
        return to_days(column)
    try:
        return read_numbers(column)
    except InputError:
        raise InputError(
            "The periods in column ",
            Column(column.name),
            f" have no order: they are values such as {column.dropna().iloc[0]!r}. ",
            Option("period"),
            " needs numbers or dates",
            Advice(
                "order_periods",
                ", or pandas.Categorical(values, categories=[...], ordered=True)",
            ),
            ".",
        ) from None
