"""One ``spreg.OLS`` fit that is right also where the normal equations are not."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import spreg
from numpy.exceptions import ComplexWarning
from spreg import diagnostics
from spreg.output import output

from .._problem.rank import Basis, find_basis

# How far residuals may be off, as a share of the spread of y.
_TOLERANCE = 1e-9


@contextmanager
def _running_spreg() -> Iterator[None]:
    """Hold back warnings about spreg's own code, which users can do nothing about.

    A perfect fit, or one with no slopes, divides by zero in its statistics.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning, ComplexWarning):
            warnings.filterwarnings("ignore", category=category, module=r"spreg\.")
        yield


def attempt(fit: Callable[[], Any], residuals: np.ndarray, tolerance: float) -> Any:
    """Run a spreg fit; return None if it breaks down or misses the known residuals."""
    try:
        with _running_spreg():
            model = fit()
    except (ValueError, ArithmeticError):  # includes LinAlgError
        return None
    return model if np.abs(model.u.ravel() - residuals).max() <= tolerance else None


def fit_ols(
    y: np.ndarray, x: np.ndarray, y_name: Hashable, x_names: Sequence[Hashable]
) -> tuple[spreg.OLS, np.ndarray]:
    """Fit ``y`` on the columns of ``x`` that are identified; return those too."""
    basis = find_basis(x)
    x = x[:, basis.columns]
    names = {"name_y": str(y_name), "name_x": [str(x_names[j]) for j in basis.columns]}
    orthonormal, centred = (x - basis.means) @ basis.whitening, y - y.mean()
    residuals = centred - orthonormal @ (orthonormal.T @ centred)
    model = attempt(
        lambda: spreg.OLS(y[:, None], x, **names), residuals, _TOLERANCE * y.std()
    )
    if model is None:
        with _running_spreg():
            model = spreg.OLS(
                centred[:, None], orthonormal, nonspat_diag=False, **names
            )
            _restate(model, y, x, basis)
            _report(model)
    return model, basis.columns


def _restate(model: spreg.OLS, y: np.ndarray, x: np.ndarray, basis: Basis) -> None:
    """Express a fit of centred ``y`` on orthonormal columns in the original units."""
    back = np.eye(model.k)
    back[1:, 1:] = basis.whitening
    back[0, 1:] = -basis.means @ basis.whitening
    model.betas = back @ model.betas
    model.betas[0] += y.mean()
    model.xtxi = back @ model.xtxi @ back.T
    model.vm = model.sig2 * model.xtxi
    model.x = np.column_stack([np.ones(len(y)), x])
    model.xtx = model.x.T @ model.x
    model.y, model.mean_y = y[:, None], y.mean()
    model.predy = model.y - model.u


def _report(model: spreg.OLS) -> None:
    """Give a restated fit the statistics that need no inverse, and its summary."""
    model.sig2ML = model.sig2n
    model.f_stat = diagnostics.f_stat(model)
    model.logll = diagnostics.log_likelihood(model)
    model.aic = diagnostics.akaike(model)
    model.schwarz = diagnostics.schwarz(model)
    model.jarque_bera = diagnostics.jarque_bera(model)
    model.warning = (
        "Note: the regressors are ill-conditioned, so the condition number and the "
        "tests for\nheteroskedasticity are left out.\n"
    )
    kinds = ["o"] + ["x"] * (model.k - 1)
    model.output = pd.DataFrame(
        {"var_names": model.name_x, "var_type": kinds, "regime": 0, "equation": 0}
    )
    output(reg=model, vm=False)
