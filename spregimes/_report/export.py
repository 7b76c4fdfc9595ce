"""The regimes as one ``spreg.OLS_Regimes`` model."""

from functools import partial
from typing import Any

import numpy as np
import spreg

from .._fitted.fit import Fit
from .._fitted.identification import regressor_names
from .._messages import Column, InputError, Part, listing, one_at_a_time, warn
from .ols import attempt

_TOLERANCE = 1e-6


def _is_everywhere(fit: Fit) -> np.ndarray:
    return fit.coefficients.iloc[:, 1:].notna().all().to_numpy()


def _partly_identified(fit: Fit) -> list[Part]:
    """Name the frame's columns of which some regime lacks a coefficient."""
    everywhere, spans = _is_everywhere(fit), fit.problem.design.spans
    return listing([Column(n) for n in spans if not everywhere[spans[n]].all()])


def check_room(fit: Fit) -> None:
    """Refuse what spreg would: it counts every column as if each regime had it."""
    everywhere = _is_everywhere(fit)
    n_columns = everywhere.sum() + (~np.isnan(fit.betas[:, 1:][:, ~everywhere])).sum()
    if fit.sizes.mean() < n_columns + 1:
        raise InputError(
            "Not every regime can identify ",
            *_partly_identified(fit),
            f", so spreg.OLS_Regimes needs {n_columns} columns, and refuses that many "
            f"for regimes of {fit.sizes.mean():.0f} units. Use models_ instead, or "
            "fewer regimes or categories.",
        )


def regressors(fit: Fit, x: np.ndarray) -> dict[str, Any]:
    """Lay out ``x`` so that spreg estimates exactly what each regime can identify.

    spreg would drop a column everywhere if one regime cannot identify it. Such a
    column enters once for each regime that can, and is zero outside it.
    """
    identified, everywhere = ~np.isnan(fit.betas[:, 1:]), _is_everywhere(fit)
    names = np.array([str(name) for name in fit.problem.design.names])
    arguments = {"x": x[:, everywhere], "name_x": names[everywhere].tolist()}
    regimes, columns = np.nonzero(identified & ~everywhere)
    if len(columns):
        masked = x[:, columns] * (fit.labels[:, None] == regimes)
        arguments["x"] = np.hstack([arguments["x"], masked])
        own = regressor_names(fit.problem, fit.labels, fit.betas)[regimes, columns]
        arguments["name_x"] += [
            f"{r}_{name}" for r, name in zip(regimes, own, strict=True)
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
            **regressors(fit, x),
        )
        if model := attempt(call, fit.residuals, _TOLERANCE * y.std()):
            return model
    return None


@one_at_a_time()
def to_spreg(fit: Fit) -> spreg.OLS_Regimes:
    """Fit all regimes in one spreg model, with the same residuals as our own."""
    if fit.n_regimes == 1:
        raise InputError(
            "spreg.OLS_Regimes needs two regimes or more, and there is one. Its "
            "spreg.OLS fit is models_[0]."
        )
    check_room(fit)
    y, x = fit.y_scale.apply(fit.problem.y), fit.x_scale.apply(fit.problem.x)
    model = _fit_together(fit, y, x)
    if model is None:
        model = _fit_together(fit, y - y.mean(), x - x.mean(axis=0))
        if model is None:
            raise InputError(
                "spreg.OLS_Regimes cannot fit these regimes: in one of them the fit is "
                "perfect or the regressors are nearly collinear. Use models_ instead."
            )
        warn(
            "spreg cannot fit columns so far from zero, so they were centred. The "
            "slopes are unchanged, and the intercepts refer to the means."
        )
    if not model.regime_err_sep:
        warn(
            "Not every regime can identify ",
            *_partly_identified(fit),
            ". spreg lists them as _Global_<regime>_<name>, and uses one error "
            "variance for all regimes.",
        )
    return model
