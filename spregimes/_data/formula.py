"""A model formula, parsed by formulaic and checked for what the solvers support."""

import ast
import builtins
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS

from .._messages import InputError, Option, Part

_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
_DOT = re.compile(r"(?<![\w)\].])\.(?![\w.])")
# What formulaic offers before a dot, as in np.log and contr.sum.
_NAMESPACES = ("np", "contr")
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


class Names(NamedTuple):
    """An expression's names of values, of functions, and of attributes' owners."""

    values: list[str]
    functions: list[str]
    owners: list[str]


def names_in(factor: Factor) -> Names:
    """Read the names off a factor without evaluating it.

    formulaic's ``required_variables`` would miss ``x`` in ``x.clip(0)``, and any column
    that has the name of a transform, such as ``scale``.
    """
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return Names([factor.expr], [], [])
    code = _QUOTED.sub(lambda found: found[1] or f"Q({found[2]!r})", factor.expr)
    nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {call.func for call in calls}
    owning = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    plain = [node for node in nodes if isinstance(node, ast.Name)]
    local = {node.id for node in plain if isinstance(node.ctx, ast.Store)}
    local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    plain = [node for node in plain if node.id not in local]
    quoted = [
        str(argument.value)
        for call in calls
        if isinstance(call.func, ast.Name) and call.func.id == "Q"
        for argument in call.args[:1]
        if isinstance(argument, ast.Constant)
    ]
    return Names(
        [node.id for node in plain if node not in called | owning] + quoted,
        [node.id for node in plain if node in called],
        [node.id for node in plain if node in owning],
    )


def variable_factors(term: Term) -> list[Factor]:
    """List the factors of a term that are not literal numbers."""
    return [f for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]


def _name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def _sides(text: str) -> tuple[list[Term], list[Term]]:
    if not isinstance(text, str):
        raise TypeError(
            f'formula must be text such as "y ~ a + b", not {type(text).__name__}.'
        )
    if _DOT.search(_QUOTED.sub("_", text)):
        raise InputError(
            "The formula has '.' for all other columns, which is not supported, since "
            "a map has ids and geometry among them. Name the regressors."
        )
    try:
        parsed: Any = formulaic.Formula(text)
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"The formula {text!r} cannot be read: {reason}") from None
    if not hasattr(parsed, "lhs"):
        raise InputError(f'The formula {text!r} has no response. Write "y ~ a + b".')
    if isinstance(parsed.lhs, tuple) or isinstance(parsed.rhs, tuple):
        raise InputError(
            "The formula has several parts, divided by '|', which is not supported. "
            "Name shared columns, places and instruments in their own options."
        )
    return list(parsed.lhs), list(parsed.rhs)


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
        names = names_in(factor)
        owners = [name for name in names.owners if name not in _NAMESPACES]
        columns = [
            name
            for name in dict.fromkeys([*names.values, *owners])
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
        names = names_in(factor)
        for name in names.functions:
            if _is_own_function(namespace.get(name)):
                scope[name] = namespace[name]
            elif name in _UNSUPPORTED:
                why = _UNSUPPORTED[name]
                raise InputError(f"{name}() is not supported in formulas: ", *why, ".")
        for name in {*names.values, *names.owners} & namespace.keys():
            if name not in _NAMESPACES:
                scope[name] = namespace[name]
    return scope


def _is_own_function(value: Any) -> bool:
    """Tell a function from other values, and from a transform that was imported."""
    home = str(getattr(value, "__module__", ""))
    return callable(value) and not home.startswith(("formulaic", "patsy"))
