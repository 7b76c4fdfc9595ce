"""What a regime's rows cannot identify: absent levels, and coefficients of one row.

``labels`` has one regime for each row in use, and ``betas`` is as in a ``Fit``.
"""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._data.formulas.rank import find_basis
from .._data.options import list_some
from .._data.problem import Problem
from .._messages import Column, Part, Rows, warn

# A coefficient rests on a unit that supplies this share of the information about it.
ONE_UNIT = 0.99
_MOST_NOTED = 8


def rows_by_regime(labels: np.ndarray) -> list[np.ndarray]:
    """List the rows of each regime, in order."""
    sizes = np.bincount(labels)
    # Narrow integers are sorted by radix, in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return np.split(order, np.cumsum(sizes)[:-1])


def _levels_held(
    problem: Problem, labels: np.ndarray
) -> Iterator[tuple[Hashable, np.ndarray]]:
    """Tell, for each category that varies, which levels each regime holds."""
    design = problem.design
    for name, levels in design.categories.items():
        if name not in design.shared:
            is_held = np.zeros((labels.max() + 1, len(levels)), bool)
            is_held[labels, design.level_codes(problem.x, name)] = True
            yield name, is_held


def other_contrasts(
    problem: Problem, labels: np.ndarray, betas: np.ndarray
) -> np.ndarray:
    """Mark the dummies of regimes that lack the baseline: they are other contrasts."""
    is_other = np.zeros(betas.shape, bool)
    for name, is_held in _levels_held(problem, labels):
        is_other[np.ix_(~is_held[:, 0], np.add(problem.design.spans[name], 1))] = True
    return is_other


def substitute_baselines(
    problem: Problem, labels: np.ndarray, betas: np.ndarray
) -> Iterator[tuple[int, Hashable, Hashable]]:
    """List a regime, a category and the level that serves as its baseline there."""
    design = problem.design
    for name, is_held in _levels_held(problem, labels):
        is_left_out = np.isnan(betas[:, np.add(design.spans[name], 1)])
        for regime in np.flatnonzero(~is_held[:, 0]):
            level = np.flatnonzero(is_held[regime, 1:] & is_left_out[regime])[-1:]
            for substitute in design.categories[name][level + 1].tolist():
                yield int(regime), name, substitute


def regressor_names(
    problem: Problem, labels: np.ndarray, betas: np.ndarray
) -> np.ndarray:
    """Name each regime's regressors, with ``_vs_<level>`` for another baseline."""
    names = np.array([str(name) for name in problem.design.names], dtype=object)
    names = np.tile(names, (len(betas), 1))
    for regime, name, level in substitute_baselines(problem, labels, betas):
        names[regime, problem.design.spans[name]] += f"_vs_{level}"
    return names


def decisive_rows(
    problem: Problem, labels: np.ndarray, betas: np.ndarray
) -> np.ndarray:
    """Give the row on which each coefficient rests, or -1; shaped as ``betas``.

    Without that row, the variance of the coefficient would be a hundred times as
    large, or it could not be estimated at all.
    """
    decisive = np.full(betas.shape, -1)
    n_varying = problem.x.shape[1] - problem.n_shared
    for regime, rows in enumerate(rows_by_regime(labels)):
        used = np.flatnonzero(~np.isnan(betas[regime, 1 : 1 + n_varying]))
        x = problem.x.T[np.ix_(used, rows)].T
        basis = find_basis(x, problem.design.precision[used])
        scores = (x[:, basis.columns] - basis.means) @ basis.whitening
        slack = 1 - 1 / len(rows) - np.einsum("ij,ij->i", scores, scores)
        variances = (basis.whitening**2).sum(axis=1)
        for row in np.flatnonzero(slack < 1 - ONE_UNIT):
            # Leaving a row out adds this, over its slack, to each variance.
            added = (basis.whitening @ scores[row]) ** 2
            rests = added * (1 - ONE_UNIT) > max(slack[row], 1e-9) * variances
            decisive[regime, 1 + used[basis.columns[rests]]] = rows[row]
    return decisive


def one_unit_message(
    problem: Problem, labels: np.ndarray, betas: np.ndarray
) -> list[Part]:
    """Name the coefficients that rest on one unit; empty if there are none."""
    decisive = decisive_rows(problem, labels, betas)
    decisive[other_contrasts(problem, labels, betas)] = -1
    cases = np.argwhere(decisive >= 0)
    if not len(cases):
        return []
    parts: list[Part] = []
    for regime, column in cases[:_MOST_NOTED]:
        row = Rows.first_of(
            problem.frame.index[problem.rows[[decisive[regime, column]]]]
        )
        name = Column(problem.design.names[column - 1])
        parts += ["; ", name, f" in regime {regime} (", row, ")"]
    return [
        "A coefficient that rests on one unit fits it almost exactly, and may be far "
        "off: ",
        *parts[1:],
        _how_many_more(len(cases)) + ".",
    ]


def notes(problem: Problem, labels: np.ndarray, betas: np.ndarray) -> list[str]:
    """Say which coefficients are not what they seem."""
    design, lone = problem.design, one_unit_message(problem, labels, betas)
    found = ["".join(map(str, lone))] if lone else []
    substitutes = [
        f"regime {regime} takes {level!r} for {list_some(design.categories[name][:1])} "
        f"in {name!r}"
        for regime, name, level in substitute_baselines(problem, labels, betas)
    ]
    if substitutes:
        found.append(
            "A regime that lacks a category's baseline has no contrasts with it, and "
            "its intercept refers to another level: "
            f"{'; '.join(substitutes[:_MOST_NOTED])}"
            f"{_how_many_more(len(substitutes))}."
        )
    return found


def _how_many_more(n_cases: int) -> str:
    return f"; and {n_cases - _MOST_NOTED} more" if n_cases > _MOST_NOTED else ""


def warn_of_unseen_levels(
    problem: Problem,
    labels: np.ndarray,
    x: np.ndarray,
    regimes: np.ndarray,
    index: pd.Index,
) -> None:
    """Warn of new rows with a level that a regime which predicts them never held.

    ``x`` is the new rows' design matrix. ``regimes`` has a row for each, of the one
    or more regimes that predict it.
    """
    for name, is_held in _levels_held(problem, labels):
        codes = problem.design.level_codes(x, name)
        is_unseen = ~is_held[regimes, codes[:, None]].all(axis=1) & (codes >= 0)
        if is_unseen.any():
            levels = problem.design.categories[name][np.unique(codes[is_unseen])]
            warn(
                f"{is_unseen.sum():,} new row(s) (",
                Rows.first_of(index[is_unseen]),
                ") have a level of ",
                Column(name),
                f" that their regime never saw: {list_some(levels)}. They are "
                "predicted as if they had the level to which its intercept refers.",
            )
