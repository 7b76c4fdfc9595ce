"""The regimes as one ``spreg.OLS_Regimes`` model."""

from functools import partial
from typing import Any

import numpy as np
import spreg

from .._messages import warn
from .._problem.options import list_some
from .fits import Fit
from .ols import attempt

_TOLERANCE = 1e-6


def _regressors(fit: Fit, x: np.ndarray) -> dict[str, Any]:
    """Lay out ``x`` so that spreg estimates exactly what each regime can identify.

    spreg would drop a column everywhere if one regime cannot identify it. Such a
    column enters once for each regime that can, and is zero outside it.
    """
    identified = ~np.isnan(fit.betas[:, 1:])
    everywhere = identified.all(axis=0)
    names = np.array([str(name) for name in fit.problem.design.names])
    arguments = {"x": x[:, everywhere], "name_x": names[everywhere].tolist()}
    regimes, columns = np.nonzero(identified & ~everywhere)
    if len(columns):
        masked = x[:, columns] * (fit.labels[:, None] == regimes)
        arguments["x"] = np.hstack([arguments["x"], masked])
        arguments["name_x"] += [
            f"{regime}_{name}"
            for regime, name in zip(regimes, names[columns], strict=True)
        ]
        arguments["cols2regi"] = [True] * everywhere.sum() + [False] * len(columns)
        arguments["regime_err_sep"] = False
    return arguments


def _fit_together(fit: Fit, y: np.ndarray, x: np.ndarray) -> spreg.OLS_Regimes | None:
    for with_diagnostics in (True, False):
        call = partial(
            spreg.OLS_Regimes,
            y[:, None],
            regimes=fit.labels.tolist(),
            nonspat_diag=with_diagnostics,
            name_y=str(fit.problem.y_name),
            name_regimes="regime",
            **_regressors(fit, x),
        )
        if model := attempt(call, fit.residuals, _TOLERANCE * y.std()):
            return model
    return None


def to_spreg(fit: Fit) -> spreg.OLS_Regimes:
    """Fit all regimes in one spreg model, with the same residuals as our own."""
    if fit.n_regimes == 1:
        raise ValueError(
            "spreg.OLS_Regimes needs two regimes or more, and there is one. Its "
            "spreg.OLS fit is models_[0]."
        )
    y, x = fit.y_scale.apply(fit.problem.y), fit.x_scale.apply(fit.problem.x)
    model = _fit_together(fit, y, x)
    if model is None:
        model = _fit_together(fit, y - y.mean(), x - x.mean(axis=0))
        if model is None:
            raise ValueError(
                "spreg.OLS_Regimes cannot fit these regimes: in one of them the fit is "
                "perfect or the regressors are nearly collinear. Use models_ instead."
            )
        warn(
            "spreg cannot fit columns so far from zero, so they were centred. The "
            "slopes are unchanged, and the intercepts refer to the means."
        )
    if not model.regime_err_sep:
        partly = fit.coefficients.columns[fit.coefficients.isna().any()]
        warn(
            f"Not every regime can identify {list_some(partly)}. spreg lists them as "
            "_Global_<regime>_<name>, and uses one error variance for all regimes."
        )
    return model
