"""spreg's least squares, right also where the normal equations are not."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import spreg
from numpy.exceptions import ComplexWarning
from spreg.ols import BaseOLS

from .._data.formulas.rank import Basis, find_basis
from .._messages import ignoring

# How far residuals may be off, as a share of the spread of y.
_TOLERANCE = 1e-9
# The attributes of spreg.OLS, and the public functions that give them.
_DIAGNOSTICS = {
    "r2": spreg.r2,
    "ar2": spreg.ar2,
    "std_err": spreg.se_betas,
    "t_stat": spreg.t_stat,
    "f_stat": spreg.f_stat,
    "logll": spreg.log_likelihood,
    "aic": spreg.akaike,
    "schwarz": spreg.schwarz,
    "jarque_bera": spreg.jarque_bera,
    "breusch_pagan": spreg.breusch_pagan,
    "koenker_bassett": spreg.koenker_bassett,
}


@contextmanager
def running_spreg() -> Iterator[None]:
    """Hold back warnings about spreg's own code, which users can do nothing about.

    A perfect fit, or one with no slopes, divides by zero in its statistics.
    """
    categories = (DeprecationWarning, FutureWarning, ComplexWarning)
    with np.errstate(all="ignore"), ignoring(*categories, module=r"spreg\."):
        yield


def attempt(fit: Callable[[], Any], residuals: np.ndarray, tolerance: float) -> Any:
    """Run a spreg fit; return None if it breaks down or misses the known residuals."""
    try:
        with running_spreg():
            model = fit()
    except (ValueError, ArithmeticError):  # includes LinAlgError
        return None
    return model if np.abs(model.u.ravel() - residuals).max() <= tolerance else None


def _orthonormal(x: np.ndarray, basis: Basis) -> np.ndarray:
    """Give a column of ones, and orthonormal columns that span the rest."""
    columns = np.empty((1 + len(basis.columns), len(x)))
    columns[0] = 1
    centred = x.T[basis.columns]
    centred -= basis.means[:, None]
    np.matmul(basis.whitening.T, centred, out=columns[1:])
    return columns.T


def _restate(model: BaseOLS, y: np.ndarray, basis: Basis) -> None:
    """Express a fit of centred ``y`` on orthonormal columns in the original units."""
    back, mean = np.eye(model.k), y.mean()
    back[1:, 1:] = basis.whitening
    back[0, 1:] = -basis.means @ basis.whitening
    model.betas = back @ model.betas
    model.betas[0] += mean
    model.xtxi = back @ model.xtxi @ back.T
    model.vm = model.sig2 * model.xtxi
    model.y, model.mean_y = y[:, None], mean
    model.predy += mean


def quick_ols(y: np.ndarray, x: np.ndarray, basis: Basis) -> BaseOLS:
    """Give the ``betas``, ``vm``, ``predy`` and ``u`` of ``y`` on a basis of ``x``.

    The model's own ``x`` holds ones and the orthonormal columns.
    """
    model = BaseOLS((y - y.mean())[:, None], _orthonormal(x, basis))
    _restate(model, y, basis)
    return model


def full_ols(
    y: np.ndarray, x: np.ndarray, y_name: Hashable, x_names: Iterable[Hashable]
) -> spreg.OLS:
    """Fit ``y`` on an intercept and independent columns, with spreg's whole report."""
    basis = find_basis(x)
    x = x[:, basis.columns]
    labels = np.array([str(name) for name in x_names], dtype=object)[basis.columns]
    basis = basis._replace(columns=np.arange(len(labels)))
    names = {"name_y": str(y_name), "name_x": labels.tolist()}
    residuals = quick_ols(y, x, basis).u.ravel()
    model = attempt(
        lambda: spreg.OLS(y[:, None], x, **names), residuals, _TOLERANCE * y.std()
    )
    if model is None:
        with running_spreg():
            centred, scores = (y - y.mean())[:, None], _orthonormal(x, basis)[:, 1:]
            model = spreg.OLS(centred, scores, nonspat_diag=False, **names)
            _restate(model, y, basis)
            _report(model, x)
    return model


def _report(model: spreg.OLS, x: np.ndarray) -> None:
    """Give a restated fit its regressors, spreg's diagnostics, and its summary."""
    regressors = np.column_stack([np.ones(len(x)), x])
    # The tests for heteroskedasticity regress on the squares of x, and depend only on
    # their span. Orthonormal squares, moved above zero, have it and keep their digits.
    squares = _orthonormal(x**2, find_basis(x**2))
    model.x = np.sqrt(squares + (np.arange(squares.shape[1]) > 0))
    model.xtx = model.x.T @ model.x
    for name, diagnostic in _DIAGNOSTICS.items():
        setattr(model, name, diagnostic(model))
    model.sig2ML = model.sig2n
    condition = np.linalg.cond(regressors / np.linalg.norm(regressors, axis=0))
    try:
        _write_spreg_summary(model, condition)
    except (ImportError, AttributeError, TypeError, KeyError, ValueError):
        _write_plain_summary(model, condition)
    model.x, model.xtx = regressors, regressors.T @ regressors
    model.mulColli = condition


def _write_spreg_summary(model: spreg.OLS, condition: float) -> None:
    """Use spreg's own layout, through private functions that a release may change."""
    from spreg.output import _nonspat_mid, _nonspat_top, output

    model.other_top, tests = _nonspat_top(model), _nonspat_mid(model)
    model.other_mid = tests.replace(f"{model.mulColli:15.3f}", f"{condition:15.3f}", 1)
    kinds = ["o"] + ["x"] * (model.k - 1)
    model.output = pd.DataFrame(
        {"var_names": model.name_x, "var_type": kinds, "regime": 0, "equation": 0}
    )
    output(reg=model, vm=False)


def _write_plain_summary(model: spreg.OLS, condition: float) -> None:
    """Report the same estimates in a layout that needs nothing private."""
    t, p = np.transpose(model.t_stat)
    model.output = pd.DataFrame(
        {
            "var_names": model.name_x,
            "coefficients": model.betas.ravel(),
            "std_err": model.std_err,
            "zt_stat": t,
            "prob": p,
        }
    )
    model.summary = (
        f"ORDINARY LEAST SQUARES of {model.name_y} on {model.n} observations\n"
        f"R-squared {model.r2:.4f}, condition number {condition:.3f}\n\n"
        f"{model.output.to_string(index=False)}"
    )
