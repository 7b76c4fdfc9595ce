"""The columns that a formula's terms make, for the fitted rows and for new ones."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from .._messages import Column, InputError, ignoring, listing
from . import limits
from .columns import Values, get_column, match_levels, read_numbers
from .dates import NUMBERS, check_same_kind, time_kind
from .factors import Evaluated, evaluate, read_input, take_rows
from .formula import Formula, variable_factors
from .missing import Missing

Inputs = Mapping[str, pd.Series]
# A term that looks at other rows is found out on two sets of so many rows.
_TRIAL_ROWS = 5


def _complete_rows(inputs: Inputs) -> np.ndarray:
    return np.flatnonzero(np.all([c.notna() for c in inputs.values()], axis=0))


def _expand(
    spec: Any, factors: Mapping[str, Evaluated]
) -> tuple[np.ndarray, formulaic.ModelSpec]:
    """Let formulaic code the categories and multiply out the interactions."""
    n_rows = len(next(iter(factors.values())).is_missing)
    values = {name: factor.values for name, factor in factors.items()}
    try:
        # Rows without a level are set to NaN afterwards.
        with np.errstate(all="ignore"), ignoring(DataMismatchWarning):
            matrix = spec.get_model_matrix(
                pd.DataFrame(index=range(n_rows)),
                context=values,
                na_action="ignore",
                output="numpy",
            )
    except (FormulaicError, ValueError) as error:
        raise InputError(f"The formula's terms cannot be built: {error}") from error
    return np.array(matrix, float), matrix.model_spec


def _by_lookup(term: Term) -> Term:
    """Make a term whose factors are fetched by name, since they are evaluated."""
    named = {f: Factor(f.expr, eval_method="lookup") for f in variable_factors(term)}
    return Term([named.get(factor, factor) for factor in term.factors])


def _treatment_levels(block: np.ndarray, categories: pd.Series) -> pd.Index | None:
    """Give the baseline and then each column's level, if the columns are dummies."""
    if not (np.isin(block, (0, 1)).all() and block.sum(axis=1).max() <= 1):
        return None
    codes, first = np.unique(_codes(block), return_index=True)
    if not len(codes) == block.shape[1] + 1 == categories.nunique():
        return None
    return pd.Index(categories.iloc[first].tolist(), tupleize_cols=False)


def _codes(dummies: np.ndarray) -> np.ndarray:
    codes = dummies @ np.arange(1, dummies.shape[1] + 1)
    return np.nan_to_num(codes, nan=-1).astype(int)


def _width(factor: Evaluated) -> int:
    """Count the columns of a factor in an interaction, at the least."""
    if factor.categories is not None:
        return factor.categories.nunique() - 1
    return len(factor.values) if isinstance(factor.values, dict) else 1


class FormulaData(NamedTuple):
    """A formula, the ``columns`` that each factor uses, and these ``inputs``."""

    formula: Formula
    columns: dict[str, list[str]]
    inputs: Inputs

    @classmethod
    def read(cls, formula: Formula, frame: pd.DataFrame) -> Self:
        """Fetch the columns that a formula uses."""
        columns = {
            name: formula.columns_in(factor, frame)
            for name, factor in formula.factors.items()
        }
        names = dict.fromkeys(name for used in columns.values() for name in used)
        inputs = {name: read_input(get_column(frame, name)) for name in names}
        return cls(formula, columns, inputs)

    def evaluate(self, rows: np.ndarray, state: dict) -> dict[str, Evaluated]:
        """Evaluate the factors on some complete rows."""
        inputs, scope = take_rows(self.inputs, rows), self.formula.scope
        factors = self.formula.factors
        return {
            name: evaluate(factors[name], {c: inputs[c] for c in used}, scope, state)
            for name, used in self.columns.items()
        }

    def missing(self) -> list[Missing]:
        """Find the rows that lack an input, and those where a factor is not finite."""
        found = [
            Missing.in_column(name, column.isna().to_numpy())
            for name, column in self.inputs.items()
        ]
        if len(rows := _complete_rows(self.inputs)):
            for name, factor in self.evaluate(rows, {}).items():
                is_missing = np.zeros(len(found[0].rows), bool)
                is_missing[rows] = factor.is_missing
                found.append(Missing(("the formula's ", Column(name)), is_missing))
        return found


@dataclass(frozen=True, eq=False)
class FittedTerms:
    """The regressors of a formula, with all that was learnt from the fitted rows.

    ``state`` is that of transforms such as ``scale``, and ``spec`` is formulaic's
    coding. ``levels`` are those of each categorical factor, and ``dummies`` those of
    each term that is a plain set of dummies, with the baseline first.
    """

    formula: Formula
    columns: dict[str, list[str]]
    kinds: dict[str, str]
    state: dict[str, Any]
    spec: formulaic.ModelSpec
    positions: dict[Hashable, list[int]]
    levels: dict[str, pd.Index]
    dummies: dict[Hashable, pd.Index]
    not_row_wise: tuple[Hashable, ...] = ()

    @classmethod
    def fit(
        cls, data: FormulaData, rows: np.ndarray
    ) -> tuple[Self, np.ndarray, Values]:
        """Learn from these rows; also give their response and their terms."""
        formula, state = data.formula, dict[str, Any]()
        factors = data.evaluate(rows, state)
        _check_factors(formula, factors, len(rows))
        (response,) = variable_factors(formula.terms[formula.response])
        y = _read_response(response.expr, factors[response.expr])

        terms = {name: _by_lookup(formula.terms[name]) for name in formula.regressors}
        one = Term([Factor("1", eval_method="literal")])
        matrix, spec = _expand(formulaic.Formula([one, *terms.values()]), factors)
        positions = {name: spec.term_indices[term] for name, term in terms.items()}
        for term, js in positions.items():
            _check_free_of_intercept(term, matrix[:, js])
        used = [f.expr for term in terms.values() for f in variable_factors(term)]
        columns = {name: data.columns[name] for name in used}
        levels, dummies = {}, dict[Hashable, pd.Index]()
        for name in columns:
            if (categories := factors[name].categories) is not None:
                levels[name] = pd.Index(spec.factor_contrasts[Factor(name)].levels)
                match_levels(name, pd.Categorical(categories), levels[name])
                block = matrix[:, positions.get(name, [])]
                if (found := _treatment_levels(block, categories)) is not None:
                    dummies[name] = found
        kinds = _kinds({c: data.inputs[c] for names in columns.values() for c in names})
        fitted = cls(formula, columns, kinds, state, spec, positions, levels, dummies)
        others = fitted._find_not_row_wise(data.inputs, rows, matrix)
        return replace(fitted, not_row_wise=others), y, fitted._split(matrix)

    @property
    def labels(self) -> dict[Hashable, list[Hashable]]:
        """The names of each term's columns, as formulaic gives them."""
        names = self.spec.column_names
        return {term: [names[j] for j in js] for term, js in self.positions.items()}

    @property
    def input_names(self) -> list[str]:
        """The frame's columns that the regressors are made of."""
        return list(dict.fromkeys(n for used in self.columns.values() for n in used))

    def _split(self, matrix: np.ndarray) -> Values:
        values: dict[Hashable, Any] = {}
        for name, positions in self.positions.items():
            values[name] = block = matrix[:, positions]
            if name in self.dummies:
                values[name] = pd.Categorical.from_codes(
                    _codes(block), self.dummies[name]
                )
            elif len(positions) == 1:
                values[name] = block[:, 0]
        return values

    def _matrix(self, inputs: Inputs, rows: np.ndarray) -> np.ndarray:
        data = FormulaData(self.formula, self.columns, inputs)
        factors = data.evaluate(rows, copy.deepcopy(self.state))
        for name, levels in self.levels.items():
            match_levels(name, pd.Categorical(factors[name].categories), levels)
        matrix = _expand(self.spec, factors)[0]
        matrix[np.any([f.is_missing for f in factors.values()], axis=0)] = np.nan
        return matrix

    def _find_not_row_wise(
        self, inputs: Inputs, rows: np.ndarray, matrix: np.ndarray
    ) -> tuple[Hashable, ...]:
        """Name the terms whose value in a row depends on the rows that come with it."""
        if not self.columns:
            return ()
        some = np.unique(np.linspace(0, len(rows) - 1, 2 * _TRIAL_ROWS).astype(int))
        differs = np.zeros(matrix.shape[1], bool)
        rounding = 1e-9 * np.abs(matrix).max(axis=0)
        for trial in (some[::2], some[1::2]):
            try:
                again = self._matrix(inputs, rows[trial])
            except InputError:  # as when quantiles of a few rows make other levels
                return (self.formula.text,)
            differs |= ~(np.abs(again - matrix[trial]) <= rounding).all(axis=0)
        return tuple(name for name, js in self.positions.items() if differs[js].any())

    def read(self, frame: pd.DataFrame) -> Values:
        """Evaluate the terms on new rows, with NaN where one of them is missing."""
        if self.not_row_wise:
            raise InputError(
                "New rows cannot be predicted, since the value of ",
                *listing([Column(name) for name in self.not_row_wise]),
                " in a row depends on the other rows. Use center() or scale(), which "
                "remember the fitted rows, or compute it beforehand as a column.",
            )
        if not self.columns:
            return {}
        inputs = {}
        for name in self.input_names:
            column = get_column(frame, name)
            if name in self.kinds:
                check_same_kind(name, self.kinds[name], column)
            inputs[name] = read_input(column)
            if self.kinds.get(name) == NUMBERS and inputs[name].dtype.kind not in "fb":
                inputs[name] = _numbers_of(column)
        matrix = np.full((len(frame), len(self.spec.column_names)), np.nan)
        if len(rows := _complete_rows(inputs)):
            matrix[rows] = self._matrix(inputs, rows)
        return self._split(matrix)


def _kinds(inputs: Inputs) -> dict[str, str]:
    """Tell which columns hold numbers, and which a kind of time."""
    return {
        name: time_kind(column) or NUMBERS
        for name, column in inputs.items()
        if time_kind(column) or column.dtype.kind in "fb"
    }


def _numbers_of(column: pd.Series) -> pd.Series:
    """Read numbers that come as categories, and refuse text."""
    return pd.Series(read_numbers(column.astype(object)))


def _read_response(name: str, factor: Evaluated) -> np.ndarray:
    if factor.categories is not None:
        return read_numbers(factor.categories.astype(object).rename(name))
    if isinstance(factor.values, dict) or np.ndim(factor.values) > 1:
        raise InputError("The response ", Column(name), " must be one column.")
    return read_numbers(pd.Series(factor.values, name=name))


def _check_free_of_intercept(name: Hashable, block: np.ndarray) -> None:
    """Refuse a basis that spans the intercept, since users cannot drop a column."""
    if block.shape[1] > 1 and np.allclose(block.sum(axis=1), 1, rtol=0, atol=1e-9):
        raise InputError(
            "The columns of ",
            Column(name),
            " sum to 1, and so repeat the intercept. For cr() and cc(), add "
            "constraints='center'.",
        )


def _check_factors(
    formula: Formula, factors: Mapping[str, Evaluated], n_rows: int
) -> None:
    """Refuse factors that cannot be fitted, before their columns take any memory."""
    for name, factor in factors.items():
        if factor.is_missing.any():
            raise InputError(
                "The formula's ",
                Column(name),
                f" is missing or infinite in {factor.is_missing.sum():,} of the rows "
                "that are left to fit. Compute it beforehand as a column.",
            )
        if factor.categories is not None and name != formula.response:
            if factor.categories.nunique() == 1:
                raise InputError(
                    "The formula's ",
                    Column(name),
                    " has only one category over the whole map. Remove it.",
                )
            limits.check_categories(name, factor.categories.nunique(), n_rows)
    for term in formula.regressors:
        widths = [
            _width(factors[f.expr]) for f in variable_factors(formula.terms[term])
        ]
        limits.check_regressors(int(np.prod(widths, dtype=float)), n_rows)
