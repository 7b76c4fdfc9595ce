"""From a table's cells to the numeric and categorical columns of a model."""

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data import limits
from .._data.formulas.design import CONSTANT
from .._io.categories import holds_words, read_category, read_known_category
from .._io.dates import warn_of_digits
from .._io.ids import read_ids
from .._io.notes import note, quote, warn
from .._io.numerals import MISSING_WORDS, NumberReader
from .._io.periods import read_periods
from .._io.table import Table, fold, unused_name
from .options import AMOUNTS, GROUPS, SMOOTH_TERMS, regressors, smooth_setting

_CODE = re.compile(r"0\d+")
# The usual maps of land cover have up to some forty classes.
_MOST_CLASSES = 45
_GLANCE = 10_000
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|gesamt)\b")


@dataclass(frozen=True)
class ChosenVariables:
    """A table's rows in the types that a solver takes."""

    #: Every column, since weights may find their ids in any.
    frame: pd.DataFrame
    #: The solver's arguments that name columns.
    arguments: dict[str, Any]
    #: The name of each logged column's logarithm.
    logs: dict[str, str]
    #: The number of regressors, dummies and lags included.
    width: int

    @property
    def is_response_logged(self) -> bool:
        return self.arguments["y"] in self.logs.values()


def read_variables(
    table: Table, numbers: NumberReader, options: Namespace
) -> ChosenVariables:
    find = table.find_column
    frame = table.frame.copy()
    roles = [role for role in (*GROUPS, "y", *AMOUNTS) if getattr(options, role)]
    arguments: dict[str, Any] = {role: find(getattr(options, role)) for role in roles}
    for role, name in arguments.items():
        frame[name] = _read_role(numbers, name, role)
    names = list(map(find, regressors(options)))
    instruments, width = list(map(find, options.q)), 0
    categories = set(map(find, options.category))
    for name in dict.fromkeys([*names, *instruments]):
        frame[name] = _read_regressor(numbers, name, name in categories)
        if table.raster and name not in categories:
            _note_classes(table.frame[name])
        width += _width(frame[name]) * (name in names)
    limits.check_regressors(width, len(frame))
    _refuse_totals_row(table, frame[list({arguments["y"], *names})])

    logs = {}
    for name in dict.fromkeys(map(find, options.log)):
        logs[name] = unused_name(f"log_{name}", frame.columns)
        frame[logs[name]] = _logarithm(table, frame[name])
    y, *modelled = (logs.get(name, name) for name in (arguments["y"], *names))
    n_varying = len(options.x) + len(options.yend)
    arguments |= {"y": y, "x": modelled[: len(options.x)]}
    if options.yend or instruments:
        arguments["yend"] = modelled[len(options.x) : n_varying]
        arguments["q"] = [logs.get(name, name) for name in instruments]
    if options.shared:
        arguments["shared"] = modelled[n_varying:] or "auto"
    meanings = dict.fromkeys(map(fold, (CONSTANT, "intercept")), CONSTANT)
    for spellings in (modelled, regressors(options)):
        meanings |= zip(map(fold, spellings), modelled, strict=True)
    for option in SMOOTH_TERMS:
        if isinstance(typed := smooth_setting(options, option), list):
            # Other names, such as those of lags and dummies, are the solver's to judge.
            arguments[option] = [
                name if name in modelled else meanings.get(fold(name), name)
                for name in typed
            ]
    return ChosenVariables(
        frame, arguments, logs, width * (1 + (options.slx_lags or 0))
    )


def read_variables_like(
    fitted: ChosenVariables,
    table: Table,
    numbers: NumberReader,
    names: dict[str, str],
) -> pd.DataFrame:
    """Read new rows as the fitted ones. ``names`` maps fitted columns to new."""
    frame = pd.DataFrame(index=table.frame.index)
    for name, own in names.items():
        model_type = fitted.frame[name].dtype
        if name == fitted.arguments.get("period"):
            frame[name] = read_periods(numbers, own)
        elif isinstance(model_type, pd.CategoricalDtype):
            levels = list(model_type.categories)
            frame[name] = read_known_category(table, numbers.cells(own), levels)
        elif pd.api.types.is_float_dtype(model_type):
            frame[name] = numbers.read(own)
        else:
            frame[name] = _read_ids(numbers, own)
        if name in fitted.logs:
            frame[fitted.logs[name]] = _logarithm(table, frame[name])
    return frame


def _read_role(numbers: NumberReader, name: str, role: str) -> pd.Series | np.ndarray:
    if role == "period":
        return read_periods(numbers, name)
    return _read_ids(numbers, name) if role in GROUPS else numbers.read(name)


def _read_ids(numbers: NumberReader, name: str) -> pd.Series:
    """Spell ids alike, whether a file holds them as text or as numbers."""
    ids = read_ids(numbers.cells(name))
    known = [None if str(each).lower() in MISSING_WORDS else each for each in ids]
    return pd.Series(known, dtype=object)


def _note_classes(band: pd.Series) -> None:
    """Remark on a band that may be a map of classes, since a raster has no words."""
    top = band[:_GLANCE]
    if top.nunique() > _MOST_CLASSES or (top != top.round()).any():
        return
    if 2 < (n_values := band.nunique()) <= _MOST_CLASSES:
        note(
            f"band {quote(band.name)} has only {n_values} values, and was read as "
            f"numbers; if they are classes, add --category {quote(band.name)}"
        )


def _read_regressor(
    numbers: NumberReader, name: str, is_category: bool
) -> np.ndarray | pd.Categorical:
    column = numbers.cells(name)
    if is_category or holds_words(column):
        return read_category(column)
    texts = () if pd.api.types.is_numeric_dtype(column) else map(str, column)
    if code := next(filter(_CODE.fullmatch, texts), None):
        warn(
            f"column {quote(name)} holds codes such as {quote(code)}, but was "
            f"read as numbers; for a category, add --category {quote(name)}"
        )
    values = numbers.read(name)
    warn_of_digits(name, values)
    return values


def _width(column: pd.Series) -> int:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return 1
    return len(column.cat.categories) - 1


def _logarithm(table: Table, column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(f"--log needs numbers, but {quote(column.name)} is a category")
    if (column <= 0).any():
        row = int((column <= 0).argmax())
        raise ValueError(
            f"column {quote(column.name)}, {table.locate(row)}: {column[row]:.15g} has "
            "no logarithm; leave --log out, or declare the value with --missing-code"
        )
    return np.log(column)


def _refuse_totals_row(table: Table, columns: pd.DataFrame) -> None:
    """Refuse a last row that is labelled as a total and adds up a column."""
    values = columns.select_dtypes("number")
    is_labelled = any(_TOTAL_LABEL.match(fold(cell)) for cell in table.frame.iloc[-1])
    if is_labelled and np.isclose(values.iloc[-1], values[:-1].sum(), rtol=1e-3).any():
        raise ValueError(
            f"{table.locate(len(values) - 1)} holds totals, not a place; delete it"
        )
