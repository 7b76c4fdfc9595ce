"""Which coefficients may drift, and which effects may be curved."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import CONSTANT
from .._data.graphs.geometry import require_geometry
from .._data.options import is_auto, suggest
from .._data.problem import Problem
from .._messages import Column, InputError, Option
from .._model.errors.structure import FEWEST_SITES
from .._model.specification import Specification
from .._model.terms.curve import can_curve


def _is_switch(value: Any) -> bool:
    return is_auto(value) or isinstance(value, bool | np.bool_)


def _names(value: Any) -> list[Hashable]:
    return list(value) if pd.api.types.is_list_like(value) else [value]


def check_smooth_option(option: str, value: Any) -> None:
    """Refuse what is neither a switch nor names."""
    is_names = isinstance(value, str | list | tuple | set | pd.Index | np.ndarray)
    if not (_is_switch(value) or is_names):
        raise InputError(
            Option(option),
            f' must be "auto", True, False or a list of names, not {value!r}.',
        )


def check_level_alone(problem: Problem, specification: Specification) -> None:
    """Refuse a model without regressors that leaves nothing to estimate."""
    if problem.x.size:
        return
    if specification.estimator is not None:
        raise InputError(
            "An ",
            Option("estimator"),
            " needs a regressor. Name one in ",
            Option("x"),
            ", or leave the estimator out.",
        )
    if specification.has_fixed_effects and problem.periods is None:
        raise InputError(
            Option("x"),
            " is empty, and with ",
            Option("place_effects", "fixed"),
            " each place has a level of its own, so nothing is left to estimate. Use ",
            Option("place_effects", "random"),
            ", or give ",
            Option("period"),
            ".",
        )


def may_have(value: Any, by_default: bool) -> bool:
    """Tell whether an option allows any smooth term."""
    if is_auto(value):
        return by_default
    return bool(value) if _is_switch(value) else bool(_names(value))


def _columns(
    option: str, value: Any, problem: Problem, known: list[Hashable]
) -> list[Hashable]:
    """Look up the columns that a user names; a category gives its dummies."""
    design, named = problem.design, set()
    for name in _names(value):
        spans = (design.spans[column] for column in design.columns_for(name))
        spanned = [design.names[j] for span in spans for j in span]
        if not (spanned or name in known):
            raise InputError(
                Option(option),
                " names ",
                Column(name),
                f", which is not among the regressors. {suggest(name, known)}",
            )
        named.update([name] if name in known else spanned)
    return [name for name in known if name in named]


def _drifting(solver: Any, problem: Problem, is_fixed: bool) -> list[Hashable]:
    names = problem.design.names
    if _is_switch(solver.drift):
        # A column that was declared shared has one coefficient, unless it is named.
        return [CONSTANT] * (not is_fixed) + names[: len(names) - problem.n_shared]
    chosen = _columns("drift", solver.drift, problem, [CONSTANT, *names])
    if is_fixed and CONSTANT in chosen:
        raise InputError(
            "With ",
            Option("place_effects", "fixed"),
            " each place has a level of its own, so the intercept cannot drift. Remove "
            "it from ",
            Option("drift"),
            ".",
        )
    return chosen


def _curving(solver: Any, problem: Problem) -> list[Hashable]:
    names = problem.design.names
    able = [name for name, x in zip(names, problem.x.T, strict=True) if can_curve(x)]
    endogenous = list(compress(names, problem.design.is_endogenous))
    if _is_switch(solver.curves):
        return [name for name in able if name not in endogenous]
    chosen = _columns("curves", solver.curves, problem, names)
    for name in chosen:
        if name in endogenous:
            raise InputError(
                Column(name),
                " is endogenous, and its curve would have no instruments. Remove it "
                "from ",
                Option("curves"),
                ", and list its square in ",
                Option("yend"),
                " with a further instrument.",
            )
        if name not in able:
            raise InputError(
                Column(name),
                " has too few distinct values for a curve. Remove it from ",
                Option("curves"),
                "; as a category, each of its values has an effect of its own.",
            )
    return chosen


def with_smooth_terms(
    specification: Specification, solver: Any, problem: Problem
) -> Specification:
    """Work out the solver's ``drift`` and ``curves`` for a problem."""
    by_default = (
        is_auto(solver.n_clusters) and specification.robust and solver.estimator is None
    )
    by_default &= len(problem.y) >= FEWEST_SITES
    drift, curves = [], []
    if may_have(solver.drift, by_default and problem.sites.geometry is not None):
        require_geometry(problem.sites.frame, "Drift")
        drift = _drifting(solver, problem, specification.has_fixed_effects)
    if may_have(solver.curves, by_default):
        curves = _curving(solver, problem)
    has_places = bool(drift) and problem.points is not None
    return replace(
        specification, drift=tuple(drift) if has_places else (), curves=tuple(curves)
    )
