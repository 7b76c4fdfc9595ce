"""The fit of the least-squares solvers: one ordinary regression a regime."""

import numpy as np

from .._data.formulas.rank import Basis, find_basis
from .._data.problem import Problem
from .._messages import warn
from . import identification
from .fit import Fit, Scale, number_by_size


def take_rows(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Pick rows, and keep each column in one piece."""
    return x.T.take(rows, axis=1).T


def _regress(y: np.ndarray, x: np.ndarray, basis: Basis) -> tuple[np.ndarray, ...]:
    """Give the coefficients, their standard errors, the fitted values and leverages.

    On orthonormal columns the normal equations lose no digits.
    """
    scores, n = (x[:, basis.columns] - basis.means) @ basis.whitening, len(y)
    mean = y.mean()
    slopes = np.linalg.solve(scores.T @ scores, (y - mean) @ scores)
    fitted = mean + scores @ slopes
    with np.errstate(divide="ignore", invalid="ignore"):  # no degree of freedom is left
        variance = np.sum((y - fitted) ** 2) / (n - 1 - len(slopes))
    back = np.vstack([-basis.means @ basis.whitening, basis.whitening])
    first = np.arange(len(back)) == 0
    errors = np.sqrt(variance * ((back**2).sum(axis=1) + first / n))
    leverages = 1 / n + np.einsum("ij,ij->i", scores, scores)
    return back @ slopes + mean * first, errors, fitted, leverages


def regress_regimes(
    problem: Problem, labels: np.ndarray, standardize: bool
) -> tuple[Fit, float]:
    """Fit the rows' regimes as they are numbered; also give the highest leverage."""
    y_scale, x_scale = (Scale.of(v, standardize) for v in (problem.y, problem.x))
    regimes = identification.rows_by_regime(labels)
    betas, errors = np.full((2, len(regimes), 1 + problem.x.shape[1]), np.nan)
    fitted, top_leverage = np.empty(len(labels)), 0.0
    for regime, rows in enumerate(regimes):
        y, x = problem.y[rows], take_rows(problem.x, rows)
        basis = find_basis(x, problem.design.precision)
        if standardize:
            y, x = y_scale.apply(y), x_scale.apply(x)
            basis = basis.rescaled(*x_scale)
        kept = regime, np.append(0, basis.columns + 1)
        betas[kept], errors[kept], fitted[rows], leverages = _regress(y, x, basis)
        top_leverage = max(top_leverage, leverages.max())
    fit = Fit(
        problem=problem,
        labels=labels,
        betas=betas,
        std_errors=errors,
        degrees_of_freedom=np.bincount(labels) - (~np.isnan(betas)).sum(axis=1),
        fitted=y_scale.undo(fitted) if standardize else fitted,
        standardized=standardize,
        y_scale=y_scale,
        x_scale=x_scale,
    )
    return fit, top_leverage


def least_squares_fit(problem: Problem, labels: np.ndarray, standardize: bool) -> Fit:
    """Number the regimes by size, fit each, and warn of coefficients of one unit."""
    fit, leverage = regress_regimes(
        problem, number_by_size(labels)[labels], standardize
    )
    if leverage > identification.ONE_UNIT and (
        parts := identification.one_unit_message(problem, fit.labels, fit.betas)
    ):
        warn(*parts)
    return fit
