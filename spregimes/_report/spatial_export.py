"""The regimes of SpatialRegimes as one of spreg's models."""

import re
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from itertools import compress
from typing import Any

import numpy as np
import spreg
from libpysal.weights import WSP

from .._data.options import list_some
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._messages import InputError, Option, Part, ignoring, listing, one_at_a_time, warn
from .._model.first_stage import FirstStage
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from . import export
from .ols import running_spreg

# spreg's variances invert an n x n matrix.
_MOST_UNITS = 10_000
_IMPACTS = re.compile(r"SPATIAL LAG MODEL IMPACTS\n.*?(?=^=+ END)", re.S | re.M)
_NO_IMPACTS = """\
Impacts are left out, as spreg's would omit what passes through lagged regressors
or across borders. The spregimes model's impacts() has them.
"""
_CLASSES = {
    None: (spreg.OLS, spreg.OLS_Regimes),
    "error": (spreg.ML_Error, spreg.ML_Error_Regimes),
    "lag": (spreg.ML_Lag, spreg.ML_Lag_Regimes),
}
_INSTRUMENTED = {
    None: (partial(spreg.TSLS, sig2n_k=True), spreg.TSLS_Regimes),
    "error": (spreg.GM_Endog_Error, spreg.GM_Endog_Error_Regimes),
}


def _check_instruments(fit: Fit, stage: FirstStage) -> None:
    instruments = fit.problem.instruments
    is_endogenous = fit.problem.design.is_endogenous
    assert instruments is not None
    lacks = stage.n_instruments < len(instruments.design.names)
    lacks |= fit.coefficients.iloc[:, 1:].loc[:, is_endogenous].isna().any(axis=1)
    if lacks.any():
        raise InputError(
            f"In regime(s) {list_some(np.flatnonzero(lacks))} a column of ",
            Option("yend"),
            " or ",
            Option("q"),
            " is constant or collinear, which spreg cannot fit. Use summary().",
        )


def _check_match(fit: Fit) -> None:
    if not fit.problem.x.size:
        raise InputError(
            "spreg needs a regressor, and ", Option("x"), " is empty. Use summary()."
        )
    specification = fit.specification
    unmatched = {
        Option("family", specification.family): not specification.law.is_additive,
        Option("estimator"): specification.estimator is not None,
        Option("place"): fit.problem.units is not None,
        Option("period"): fit.problem.periods is not None,
    }
    for option, is_used in unmatched.items():
        if is_used:
            raise InputError(
                "spreg has no regimes model for ",
                option,
                ". Use models_ and summary().",
            )
    if fit.first_stage:
        _check_instruments(fit, fit.first_stage)
    elif specification.dependence and len(fit.labels) > _MOST_UNITS:
        raise InputError(
            "spreg's maximum likelihood builds an n x n matrix, which is too large for "
            f"{len(fit.labels):,} units; the limit is {_MOST_UNITS:,}. Use summary(), "
            "or pass labels_ and w_ to one of spreg's GM regimes models."
        )


def _warn_of_differences(fit: ModelFit) -> None:
    options: list[Part] = [Option("robust", True)] * fit.specification.robust
    options += [Option("sample_weight")] * ("sample_weight" in fit.problem.extras)
    options += [Option("drift")] * bool(fit.names_with(Drift))
    options += [Option("curves")] * bool(fit.names_with(Curve))
    reasons: list[Part] = []
    if options:
        reasons += ["spreg's model is without ", *listing(options), ". "]
    if fit.specification.dependence and fit.problem.instruments:
        reasons.append("spreg estimates lambda by moments, on unfiltered instruments. ")
    elif fit.specification.dependence == "error" and fit.n_regimes > 1:
        reasons.append(
            "spreg filters each column before it splits it by regime, so along a "
            "border a unit's neighbours get the unit's own coefficients. That is not "
            "the maximum of the likelihood, and understates lambda. "
        )
    if reasons:
        warn(
            *reasons,
            "So its estimates differ from coefficients_; the regimes are the same.",
        )


def _method(weights: Any) -> str:
    """Choose spreg's log-determinant. Its `ord` would take weights for symmetric."""
    is_sparse = weights.shape[0] > 1000 and weights.nnz < 50 * weights.shape[0]
    return "LU" if is_sparse else "full"


def _regime_arguments(fit: Fit, x: np.ndarray) -> dict[str, Any]:
    export.check_room(fit)
    arguments = export.regressors(fit, x)
    shared = {
        str(name) for name in fit.problem.design.names[::-1][: fit.problem.n_shared]
    }
    varies = arguments.get("cols2regi", [True] * len(arguments["name_x"]))
    pairs = zip(arguments["name_x"], varies, strict=True)
    arguments["cols2regi"] = [bool(v) and name not in shared for name, v in pairs]
    named = {"regimes": fit.labels.tolist(), "name_regimes": "regime"}
    arguments["regime_err_sep"] = False
    if fit.specification.dependence == "lag":
        del arguments["regime_err_sep"]
    return arguments | named


def _with_instruments(fit: Fit, arguments: dict[str, Any]) -> dict[str, Any]:
    """Move the endogenous columns out of ``x``, and add their instruments."""
    design, instruments = fit.problem.design, fit.problem.instruments
    assert instruments is not None
    x, names = arguments["x"], np.array(arguments["name_x"], object)
    is_moved = np.isin(
        names, list(map(str, compress(design.names, design.is_endogenous)))
    )
    arguments = arguments | {
        "x": x[:, ~is_moved],
        "name_x": names[~is_moved].tolist(),
        "yend": x[:, is_moved],
        "name_yend": names[is_moved].tolist(),
        "q": instruments.matrix,
        "name_q": [str(name) for name in instruments.design.names],
    }
    if varies := arguments.get("cols2regi"):
        arguments["cols2regi"] = [
            varies[j] for j in np.argsort(is_moved, kind="stable")
        ]
    return arguments


@one_at_a_time()
def to_spreg(fit: ModelFit) -> Any:
    """Fit the same regimes, links and kind of dependence in spreg."""
    _check_match(fit)
    problem, dependence = fit.problem, fit.specification.dependence
    if fit.n_regimes > 1 and fit.is_least_squares:
        return export.to_spreg(fit)
    y, x = fit.y_scale.apply(problem.y), fit.x_scale.apply(problem.x)
    arguments = {"x": x, "name_x": [str(name) for name in problem.design.names]}
    if fit.n_regimes > 1:
        arguments = _regime_arguments(fit, x)
    if dependence:
        w = WSP(problem.weights.astype(float)).to_W(silence_warnings=True)
        w.transform = "r"
        arguments["w"] = w
    if problem.instruments:
        arguments = _with_instruments(fit, arguments)
    elif dependence:
        arguments["method"] = _method(problem.weights)
    if fit.n_regimes > 1 and not arguments["name_x"]:
        raise InputError(
            "spreg's regimes models need an exogenous regressor, and ",
            Option("x"),
            " has none. Use models_ and summary().",
        )
    classes: Any = _INSTRUMENTED if problem.instruments else _CLASSES
    # spreg passes scipy an option that it warns of, and prints the name of one class.
    with (
        running_spreg(),
        ignoring(RuntimeWarning, module=r"spreg\."),
        redirect_stdout(StringIO()),
    ):
        model = classes[dependence][fit.n_regimes > 1](
            y[:, None], name_y=str(problem.y_name), **arguments
        )
    if fit.n_regimes > 1 or problem.design.lags:
        model.summary = _IMPACTS.sub(_NO_IMPACTS, model.summary)
    _warn_of_differences(fit)
    return model
