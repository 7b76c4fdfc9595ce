"""Read the response, the regressors and the further columns of a model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from . import limits
from .columns.codes import warn_of_codes
from .columns.dates import time_kind
from .columns.missing import Missing
from .columns.values import (
    Values,
    as_names,
    check_names,
    get_column,
    read_numbers,
    read_regressor,
)
from .formulas.design import Design, check_distinct, terms_for
from .formulas.formula import Formula
from .formulas.instruments import Instruments, check_roles, listed
from .formulas.terms import FittedTerms, FormulaData


def _sole_columns(formula: Formula, frame: pd.DataFrame) -> dict[Hashable, Hashable]:
    """Give the column of each term that is made of just one, as ``C(kind)`` is."""
    used = {term: formula.columns_of(term, frame) for term in formula.regressors}
    return {term: names[0] for term, names in used.items() if len(names) == 1}


def _endogenous_terms(
    formula: Formula, frame: pd.DataFrame, yend: list[Hashable], q: list[Hashable]
) -> list[Hashable]:
    """Give every term that uses an endogenous column, and then any other such column.

    A term or a factor in ``yend`` stands for its columns, wherever they come together.
    """
    made_of = {n: set(formula.columns_in(f, frame)) for n, f in formula.factors.items()}
    of_terms = {term: set(formula.columns_of(term, frame)) for term in formula.terms}
    sources = [of_terms.get(n) or made_of.get(str(n), {n}) for n in yend]
    uses = {term: {term, *columns} for term, columns in of_terms.items()}
    response = uses.pop(formula.response)
    terms = [t for t, names in uses.items() if any(s <= names for s in sources)]
    sole = [name for source in sources if len(source) == 1 for name in source]
    check_roles(yend, [], {"y": response})
    check_roles([], q, {"y": response, "yend": [*yend, *sole]})
    # An instrument may be part of an endogenous term, but of no other.
    check_roles([], q, {"x": [n for t in uses if t not in terms for n in uses[t]]})
    used = set().union(made_of, *uses.values())
    return [*terms, *(name for name in yend if name not in used)]


@dataclass(frozen=True, eq=False)
class Variables:
    """The columns of a model over all rows of the frame.

    ``x_names`` are columns of the frame or terms of the formula, and the ``shared``
    come last. ``regressors`` and ``numbers`` hold those that need no formula.
    ``regressors`` also holds the instruments, which ``q`` names.
    """

    y_name: Hashable
    x_names: list[Hashable]
    shared: list[Hashable]
    numbers: dict[Hashable, np.ndarray]
    regressors: Values
    times: dict[Hashable, str]
    formula_data: FormulaData | None
    sole_columns: dict[Hashable, Hashable]
    endogenous: list[Hashable]
    q: list[Hashable]

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        y: Any,
        x: Any,
        shared: Any,
        extra_names: Mapping[str, Hashable],
        yend: Any = None,
        q: Any = None,
    ) -> Self:
        """Fetch and check the columns. ``x`` is names, or a formula that has ``y``."""
        data, terms, sole = None, [], {}
        yend, q = listed("yend", yend), listed("q", q)
        if isinstance(x, Formula):
            data, y, terms = FormulaData.read(x, frame), x.response, x.regressors
            yend = _endogenous_terms(x, frame, yend, q)
            sole, x = _sole_columns(x, frame), [t for t in terms if t not in yend]
            named = [] if shared is None else as_names("shared", shared)
            shared = [each for n in named for each in terms_for(n, terms, sole) or [n]]
            shared = list(dict.fromkeys(shared))
        if yend:
            x, named = listed("x", x), listed("shared", shared)
            response = [y] if isinstance(y, Hashable) else []
            check_roles(yend, q, {"y": response, "x": x, "shared": named})
            x = [*x, *yend]
        varying, shared = check_names(y, x, shared, extra_names)
        x_names = [*varying, *shared]
        limits.check_regressors(len(x_names), len(frame))
        check_distinct(x_names)
        numeric = [*[y] * (data is None), *extra_names.values()]
        numbers = {name: read_numbers(get_column(frame, name)) for name in numeric}
        columns = [name for name in x_names if name not in terms]
        plain = {name: get_column(frame, name) for name in [*columns, *q]}
        regressors = {name: read_regressor(column) for name, column in plain.items()}
        times = {name: kind for name in plain if (kind := time_kind(plain[name]))}
        return cls(y, x_names, shared, numbers, regressors, times, data, sole, yend, q)

    @property
    def input_names(self) -> list[Hashable]:
        """The frame's columns that are used."""
        in_formula = self.formula_data.inputs if self.formula_data else {}
        return list(dict.fromkeys([*self.numbers, *self.regressors, *in_formula]))

    def missing(self) -> list[Missing]:
        """Find the rows that lack each value."""
        found = self.formula_data.missing() if self.formula_data else []
        in_formula = self.formula_data.inputs if self.formula_data else {}
        return found + [
            Missing.in_column(name, pd.isna(values))
            for name, values in {**self.numbers, **self.regressors}.items()
            if name not in in_formula
        ]

    def of_rows(self, rows: np.ndarray) -> tuple[dict[Hashable, Any], Design, Values]:
        """Give the numeric columns, the design and the regressors of complete rows."""

        def take(values: Any) -> Any:
            return values if len(rows) == len(values) else values[rows]

        numbers = {name: take(values) for name, values in self.numbers.items()}
        regressors = {name: take(values) for name, values in self.regressors.items()}
        inputs, fitted = {**numbers, **regressors}, None
        if data := self.formula_data:
            fitted, numbers[self.y_name], terms = FittedTerms.fit(data, rows)
            regressors |= terms
            for used, column in data.inputs.items():
                if column.dtype.kind in "if":
                    inputs[used] = take(column.to_numpy(float, na_value=np.nan))
        for name, values in inputs.items():
            if isinstance(values, np.ndarray) and name not in self.times:
                warn_of_codes(name, values)
        regressors = {name: regressors[name] for name in self.x_names}
        design = Design.describe(
            regressors, self.shared, self.times, fitted, self.sole_columns
        )
        endogenous = tuple(name for name in self.x_names if name in self.endogenous)
        return numbers, replace(design, endogenous=endogenous), regressors

    def instruments(self, rows: np.ndarray, design: Design) -> Instruments | None:
        """Give the instruments of complete rows, if there are any."""
        values = {name: self.regressors[name][rows] for name in self.q}
        return Instruments.of(values, design) if values else None
