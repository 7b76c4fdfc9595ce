"""A model formula, parsed by formulaic and checked for what the solvers support."""

import builtins
import copy
import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term
from formulaic.transforms import TRANSFORMS

from ..._messages import InputError, Option, Part
from .expressions import NAMESPACES, STRING, Masked, names_in

_DOT = re.compile(r"(?<![\w)\].])\.(?![\w.])")
_UNSUPPORTED: dict[str, tuple[Part, ...]] = {
    "lag": (
        "it shifts rows, whose order means nothing on a map. For spatial lags, use ",
        Option("slx_lags"),
    ),
    "offset": (
        "every term gets a coefficient. Subtract it from the response, or for counts "
        "use ",
        Option("exposure"),
    ),
    "hashed": ("its columns have no names to report. Use C()",),
}


def variable_factors(term: Term) -> list[Factor]:
    """List the factors of a term that are not literal numbers."""
    return [f for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]


def _name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _operands(node: Any, symbol: str) -> Iterator[Any]:
    """List what a chain of one operator joins, as a, b and c in ``a * b * c``."""
    if isinstance(node, ASTNode) and node.operator.symbol == symbol:
        for argument in node.args:
            yield from _operands(argument, symbol)
    else:
        yield node


def _lost_power(tree: Any) -> str | None:
    """Find a term that is crossed with itself, which the grammar reads as the term."""
    nodes = [tree]
    for node in nodes:
        if not isinstance(node, ASTNode):
            continue
        nodes += node.args
        symbol = node.operator.symbol
        if symbol in ("**", "^"):
            base, power = node.args
            crossed = [base] * (1 if str(power) == "1" else 2)
        else:
            crossed = list(_operands(node, symbol)) if symbol in ("*", ":") else []
        sums = [list(filter(variable_factors, each.to_terms())) for each in crossed]
        alone = [terms[0] for terms in sums if len(terms) == 1]
        for term in alone:
            if alone.count(term) > 1:
                return " * ".join(factor.expr for factor in term.factors)
    return None


def _unmasked(term: Term, masked: Masked) -> Term:
    """Give a term the user's names, in backticks where they are part of Python."""
    factors = []
    for factor in term.factors:
        is_python = factor.eval_method is Factor.EvalMethod.PYTHON
        text = masked.restore(factor.expr, "`" * is_python)
        factors.append(Factor(text, eval_method=factor.eval_method))
    return Term(factors)


def _check_told_apart(terms: list[Term], masked: Masked) -> None:
    """Refuse a column that is named like a term or a factor, as `a:b` beside a:b."""
    seen: dict[str, Term] = {}
    for term in filter(variable_factors, terms):
        for part in (term, *(Term([factor]) for factor in variable_factors(term))):
            name = ":".join(_name(_unmasked(Term([f]), masked)) for f in part.factors)
            if seen.setdefault(name, part) != part:
                raise InputError(
                    f"In the formula, {name!r} is both a column and an expression. "
                    "Rename the column."
                )


def _sides(text: str) -> tuple[list[Term], list[Term]]:
    if not isinstance(text, str):
        raise TypeError(
            f'formula must be text such as "y ~ a + b", not {type(text).__name__}.'
        )
    masked = Masked.of(text)
    if _DOT.search(STRING.sub("_", masked.text)):
        raise InputError(
            "The formula has '.' for all other columns, which is not supported, since "
            "a map has ids and geometry among them. Name the regressors."
        )
    try:
        parsed: Any = formulaic.Formula(masked.text)
        lost = _lost_power(DefaultFormulaParser().get_ast(masked.text))
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = masked.restore(str(error).partition("\n")[0]).rstrip(".")
        raise InputError(
            f"The formula {text!r} cannot be read: {reason}. Arithmetic goes inside "
            "I(), and an odd name or a Python keyword in backticks."
        ) from None
    if lost:
        base = masked.restore(lost)
        power = f"({base}) ** 2" if " * " in lost else f"{base} ** 2"
        raise InputError(
            f"The formula crosses {base!r} with itself, which leaves it as it is: "
            f"there **, ^, * and : make interactions. For a power, write I({power})."
        )
    if not hasattr(parsed, "lhs"):
        raise InputError(f'The formula {text!r} has no response. Write "y ~ a + b".')
    if isinstance(parsed.lhs, tuple) or isinstance(parsed.rhs, tuple):
        raise InputError(
            "The formula has several parts, divided by '|', which is not supported. "
            "Name shared columns, places and instruments in their own options."
        )
    _check_told_apart([*parsed.lhs, *parsed.rhs], masked)
    left, right = ([_unmasked(t, masked) for t in s] for s in (parsed.lhs, parsed.rhs))
    return left, right


@dataclass(frozen=True)
class _Import:
    """A module in a pickle, which comes back as the module itself."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.name,)


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """The ``terms`` of a formula by name, with the ``response`` and without the 1.

    ``scope`` holds the caller's functions and constants that the formula names.
    """

    text: str
    response: str
    terms: dict[Hashable, Term]
    scope: dict[str, Any]

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        scope = {
            name: _Import(value.__name__) if isinstance(value, ModuleType) else value
            for name, value in self.scope.items()
        }
        return type(self), (self.text, self.response, self.terms, scope)

    @classmethod
    def parse(cls, text: str, namespace: Mapping[str, Any]) -> Self:
        """Parse a formula, and refuse what no solver can fit."""
        left, right = _sides(text)
        if len(left) != 1 or len(variable_factors(left[0])) != 1:
            raise InputError(
                "The formula must have one response to the left of '~'. For "
                "arithmetic there, write I(a + b)."
            )
        if all(variable_factors(term) for term in right):
            raise InputError(
                "The formula has no intercept, which is not supported: every regime "
                "has one. Remove '0 +' or '- 1'."
            )
        response = _name(left[0])
        terms: dict[Hashable, Term] = {
            _name(term): term for term in right if variable_factors(term)
        }
        if response in terms:
            raise InputError(
                f"The formula has {response!r} on both sides. Remove it from the right."
            )
        terms = {response: left[0], **terms}
        return cls(text, response, terms, _scope(list(terms.values()), namespace))

    @property
    def regressors(self) -> list[Hashable]:
        """The names of the terms to the right of '~'."""
        return list(self.terms)[1:]

    @property
    def factors(self) -> dict[str, Factor]:
        """What the terms multiply, each once."""
        return {f.expr: f for t in self.terms.values() for f in variable_factors(t)}

    def columns_of(self, name: Hashable, frame: pd.DataFrame) -> list[str]:
        """List the columns that a term uses, including any that the frame lacks."""
        columns = []
        for factor in variable_factors(self.terms[name]):
            columns += self.columns_in(factor, frame)
        return list(dict.fromkeys(columns))

    def columns_in(self, factor: Factor, frame: pd.DataFrame) -> list[str]:
        """List the columns that a factor uses. A column hides any other value."""
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            return [factor.expr]
        columns = [
            name
            for name in dict.fromkeys(names_in(factor.expr).values)
            if name in frame.columns or not self._is_constant(name, len(frame))
        ]
        if not columns:
            raise InputError(
                f"The formula's {factor.expr!r} uses no column of the data. Put its "
                "values in a column."
            )
        return columns

    def _is_constant(self, name: str, n_rows: int) -> bool:
        """Tell whether a name that is no column stands for one thing in all rows."""
        if name not in self.scope:
            return name in TRANSFORMS or hasattr(builtins, name)
        value = self.scope[name]
        # Such values could not follow dropped rows, nor serve for new ones.
        is_array = isinstance(
            value, list | tuple | np.ndarray | pd.Series | pd.DataFrame
        )
        return not (is_array and getattr(value, "shape", True) and len(value) == n_rows)


def _scope(terms: list[Term], namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Keep what the terms' expressions name of the caller's namespace.

    A function of the caller's hides a transform of its name, as in formulaic.
    """
    scope = {}
    for factor in (factor for term in terms for factor in variable_factors(term)):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            continue
        names = names_in(factor.expr)
        for name in names.functions:
            if _is_own_function(namespace.get(name)):
                scope[name] = namespace[name]
            elif name in _UNSUPPORTED:
                why = _UNSUPPORTED[name]
                raise InputError(f"{name}() is not supported in formulas: ", *why, ".")
        for name in (set(names.values) & namespace.keys()) - set(NAMESPACES):
            # A list of knots that the caller goes on to change must not change a fit.
            is_mutable = isinstance(namespace[name], list | dict | set | np.ndarray)
            scope[name] = copy.copy(namespace[name]) if is_mutable else namespace[name]
    return scope


def _is_own_function(value: Any) -> bool:
    """Tell a function from other values, and from a transform that was imported."""
    home = str(getattr(value, "__module__", ""))
    return callable(value) and not home.startswith(("formulaic", "patsy"))
