"""Endogenous regressors and their instruments, as spreg's ``yend`` and ``q``."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._messages import Column, InputError, Option, listing, warn
from .. import limits
from ..columns.values import Values, as_names
from .design import Design
from .rank import find_basis

# Instruments that leave less of a regressor's variance are taken for a rounded copy.
_LEAST_UNEXPLAINED = 1e-3


def listed(option: str, given: Any) -> list[Hashable]:
    """List the columns that an option names; none for None."""
    return [] if given is None else as_names(option, given)


def check_roles(
    yend: list[Hashable], q: list[Hashable], others: Mapping[str, Collection[Hashable]]
) -> None:
    """Refuse a column in two roles. ``others`` has those of y, x and shared."""
    for option, names in (("yend", yend), ("q", q)):
        # An endogenous column may be shared.
        taken = (
            {**others, "shared": ()} if option == "yend" else {"yend": yend, **others}
        )
        for name in names:
            if names.count(name) > 1:
                raise InputError(
                    Column(name), " is in ", Option(option), " twice. List it once."
                )
            for other in (each for each, used in taken.items() if name in used):
                raise InputError(
                    Column(name),
                    " is both in ",
                    Option(option),
                    " and in ",
                    Option(other),
                    ". A column is the response, an exogenous regressor, an endogenous "
                    "one or an instrument; remove it from one of the two.",
                )


def _refuse_idle(names: list[Hashable]) -> InputError:
    return InputError(
        "The instrument(s) ",
        *listing([Column(name) for name in names]),
        " are constant, or collinear with the exogenous regressors and the other "
        "instruments, over the whole map. Remove them from ",
        Option("q"),
        ".",
    )


class Instruments(NamedTuple):
    """The instruments that are no regressors, over the rows in use."""

    design: Design
    matrix: np.ndarray

    @classmethod
    def of(cls, values: Values, regressors: Design) -> Self:
        """Lay out the columns, and refuse too few for the endogenous regressors."""
        if constant := [name for name, v in values.items() if len(pd.unique(v)) == 1]:
            raise _refuse_idle(constant)
        design = Design.describe(values, [], {}, None, {})
        count, needed = len(design.names), regressors.is_endogenous.sum()
        if count < needed:
            raise InputError(
                f"There are too few instruments: {count} in ",
                Option("q"),
                f" for {needed} endogenous columns in ",
                Option("yend"),
                ", dummies included. Give at least one instrument for each.",
            )
        matrix = design.encode(values, len(values[design.columns[0]]))
        limits.check_regressors(len(regressors.names) - needed + count, len(matrix))
        return cls(design, matrix)

    def check_rank(self, x: np.ndarray, regressors: Design) -> None:
        """Refuse instruments that add nothing; warn of those that copy a regressor."""
        is_exogenous = ~regressors.is_endogenous
        given = np.hstack([x[:, is_exogenous], self.matrix])
        precision = np.append(regressors.precision[is_exogenous], self.design.precision)
        basis = find_basis(given, precision)
        numbered = enumerate(self.design.names, is_exogenous.sum())
        if idle := [name for column, name in numbered if column not in basis.columns]:
            raise _refuse_idle(idle)
        axes = (given[:, basis.columns] - basis.means) @ basis.whitening
        exogenous_axes = axes[:, : -len(self.design.names)]
        # One at a time, since an instrument may be a sum of endogenous columns, as age
        # is of schooling and experience.
        for j in np.flatnonzero(regressors.is_endogenous):
            centred = x[:, j] - x[:, j].mean()
            left, at_first = (
                np.sum((centred - a @ (a.T @ centred)) ** 2)
                for a in (axes, exogenous_axes)
            )
            if left < _LEAST_UNEXPLAINED * at_first or self._is_function_of(x[:, j]):
                warn(
                    "The instruments in ",
                    Option("q"),
                    " all but repeat the endogenous ",
                    Column(regressors.names[j]),
                    ", as its copy in other units would. They then go with the errors "
                    "too, and the fit is as biased as least squares. Give an "
                    "instrument that is not computed from it.",
                )

    def _is_function_of(self, column: np.ndarray) -> bool:
        """Tell whether an instrument ranks all rows as a column does, or in reverse."""
        order = np.argsort(column)
        rises = np.sign(np.diff(column[order]))[:, None]
        steps = np.sign(np.diff(self.matrix[order], axis=0))
        return bool(
            ((steps == rises).all(axis=0) | (steps == -rises).all(axis=0)).any()
        )
