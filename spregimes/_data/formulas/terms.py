"""The columns that a formula's terms make, for the fitted rows and for new ones."""

import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from ..._messages import Column, InputError, ignoring
from .. import limits
from ..columns.missing import Missing
from ..columns.values import Values, get_column, match_levels, read_numbers
from .factors import Evaluated, evaluate, read_input, read_like, take_rows
from .formula import Formula, variable_factors

Inputs = Mapping[str, pd.Series]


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

    ``inputs`` are those rows, ``state`` is that of transforms such as ``scale``, and
    ``spec`` is formulaic's coding. ``levels`` are those of each categorical factor, and
    ``dummies`` those of each term that is a plain set of dummies, baseline first.
    """

    formula: Formula
    columns: dict[str, list[str]]
    inputs: Inputs
    state: dict[str, Any]
    spec: formulaic.ModelSpec
    positions: dict[Hashable, list[int]]
    levels: dict[str, pd.Index]
    dummies: dict[Hashable, pd.Index]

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
        # formulaic would take a column that is called "1" for the intercept.
        one = Term([Factor("0x1", eval_method="literal")])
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
        names = (name for used in columns.values() for name in used)
        inputs = take_rows({name: data.inputs[name] for name in names}, rows)
        fitted = cls(formula, columns, inputs, state, spec, positions, levels, dummies)
        return fitted, y, fitted._split(matrix)

    @property
    def labels(self) -> dict[Hashable, list[Hashable]]:
        """The names of each term's columns, as formulaic gives them."""
        names = self.spec.column_names
        return {term: [names[j] for j in js] for term, js in self.positions.items()}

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

    def _evaluate(self, name: str, inputs: Inputs) -> Evaluated:
        own = {column: inputs[column] for column in self.columns[name]}
        factor, state = self.formula.factors[name], copy.deepcopy(self.state)
        return evaluate(factor, own, self.formula.scope, state)

    def _evaluate_new(self, name: str, new: Inputs) -> Evaluated:
        """Evaluate a factor on new rows, if it gives a row one value in any company.

        The fitted rows that are most unlike the rest are tried alone, and then the new
        rows together with the fitted ones.
        """
        if self.formula.factors[name].eval_method is Factor.EvalMethod.LOOKUP:
            return self._evaluate(name, new)
        old = {column: self.inputs[column] for column in self.columns[name]}
        fitted = self._evaluate(name, old)

        def again(inputs: Inputs) -> Evaluated:
            try:
                return self._evaluate(name, inputs)
            except InputError:  # as when the quantiles of one row coincide
                raise _refuse_other_rows(name) from None

        for row in _extreme_rows(fitted):
            twice = np.array([row, row])
            if not fitted.matches(again(take_rows(old, twice)), twice):
                raise _refuse_other_rows(name)
        alone, n = self._evaluate(name, new), len(fitted.is_missing)
        both = again({c: pd.concat([old[c], new[c]], ignore_index=True) for c in old})
        if not (both.matches(fitted, slice(n)) and both.matches(alone, slice(n, None))):
            raise _refuse_other_rows(name)
        return alone

    def _matrix(self, inputs: Inputs) -> np.ndarray:
        factors = {name: self._evaluate_new(name, inputs) for name in self.columns}
        for name, levels in self.levels.items():
            match_levels(name, pd.Categorical(factors[name].categories), levels)
        matrix = _expand(self.spec, factors)[0]
        matrix[np.any([f.is_missing for f in factors.values()], axis=0)] = np.nan
        return matrix

    def read(self, frame: pd.DataFrame) -> Values:
        """Evaluate the terms on new rows, with NaN where one of them is missing."""
        if not self.columns:
            return {}
        inputs = {
            name: read_like(name, fitted, get_column(frame, name))
            for name, fitted in self.inputs.items()
        }
        matrix = np.full((len(frame), len(self.spec.column_names)), np.nan)
        if len(rows := _complete_rows(inputs)):
            matrix[rows] = self._matrix(take_rows(inputs, rows))
        return self._split(matrix)


def _extreme_rows(factor: Evaluated) -> set[int]:
    first = factor.table()[:, 0]
    values = first if factor.categories is None else pd.factorize(first)[0]
    return {0, len(values) - 1, int(values.argmin()), int(values.argmax())}


def _refuse_other_rows(name: str) -> InputError:
    return InputError(
        "New rows cannot be predicted, since the value of ",
        Column(name),
        " in a row depends on the other rows. Use center() or scale(), which "
        "remember the fitted rows, or compute it beforehand as a column.",
    )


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
