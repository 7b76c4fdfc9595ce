"""What the summary of SpatialRegimes says in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._data.options import list_some
from .._messages import Advice, Option, Sentence
from .._model.gaussian import SpregErrorModel
from .fits import is_notable, morans_i

if TYPE_CHECKING:
    from .modelled import ModelledFit

_LINKS = {
    "poisson": "Poisson counts; coefficients are log relative risks.",
    "binomial": "Binomial counts; coefficients are log odds.",
}
_DOUBTED = 0.25
_MOST_LISTED = 5
_ONE_REGIME = Sentence(
    "One regime was chosen: no split pays for its border and coefficients. ",
    Option("n_clusters", 2),
    " forces a split, and ",
    Advice("run_test", "heterogeneity_test()"),
    " tests the best one.",
)


def _left_over(fit: "ModelledFit") -> float:
    noise = fit.estimate.noise
    return morans_i(noise.innovations * np.sqrt(noise.weights), fit.problem.adjacency)


def _dependence(fit: "ModelledFit") -> str:
    noise, kind = fit.estimate.noise, fit.specification.dependence
    if kind is None:
        return "Dependence: none is modelled."
    name = "spatial lag, rho" if kind == "lag" else "spatial error, lambda"
    error = math.sqrt(noise.filter.variance * noise.inefficiency)
    return (
        f"Dependence: {name} = {fit.dependence:.3f} (s.e. {error:.3f}); Moran's I of "
        f"the innovations is {_left_over(fit):.3f}."
    )


def _tails(fit: "ModelledFit") -> str:
    rows = fit.model.row_errors(fit.estimate)
    law = "normal"
    if rows.tails < math.inf:
        law = f"Student's t with {rows.tails:g} degrees of freedom"
    scales = rows.scales * fit.y_unit
    low, high = np.quantile(scales, [0.05, 0.95])
    size = (
        f"{low:.3g}" if high < 1.01 * low else f"{low:.3g} to {high:.3g} in 90% of rows"
    )
    return f"Tails: {law}, of scale {size}."


def _doubted_rows(fit: "ModelledFit") -> str:
    trust, problem = fit.model.row_errors(fit.estimate).trust, fit.problem
    n_doubted = np.count_nonzero(trust < _DOUBTED)
    worst = np.argsort(trust, kind="stable")[:_MOST_LISTED]
    names = problem.frame.index[problem.rows[worst]].tolist()
    listed = ", ".join(
        f"{n!r} ({t:.2f})" for n, t in zip(names, trust[worst], strict=True)
    )
    return (
        f"Rows weighted down most, by index: {listed}. {n_doubted:,} in all count for "
        "under a quarter."
    )


def _dispersion(fit: "ModelledFit") -> str:
    family = fit.estimate.family
    if not family.spread:
        return "Overdispersion: none is modelled."
    if family.name == "poisson":
        return (
            f"Overdispersion: negative binomial, alpha = {family.spread:.3g}; extra "
            f"risk has a relative s.d. of {math.sqrt(family.spread):.2f}."
        )
    correlation = family.spread / (1 + family.spread)
    return f"Overdispersion: beta-binomial; trials correlate by {correlation:.3g}."


def _places(fit: "ModelledFit") -> str:
    spread = math.sqrt(fit.estimate.lasting) * fit.y_unit
    line = f"Lasting effects of places: s.d. {spread:.3g}."
    if fit.model.redundancy > 1.05:
        line += (
            " Neighbours' slopes differ more than independent rows allow, so "
            f"{fit.model.redundancy:.1f} rows of a place count as one."
        )
    return line


def headlines(fit: "ModelledFit") -> list[str]:
    """Describe the choice of one regime, and the fitted errors."""
    specification, problem = fit.specification, fit.problem
    lines: list[str] = []
    if fit.n_regimes == 1 and fit.is_chosen:
        lines.append(_ONE_REGIME)
    if specification.is_count:
        lines += [_LINKS[specification.family], _dependence(fit), _dispersion(fit)]
    else:
        lines += [_dependence(fit), _tails(fit)]
        lines += [_doubted_rows(fit)] if specification.robust else []
    if problem.units is not None:
        lines.append(_places(fit))
    if problem.n_shared:
        lines.append(f"Shared by all regimes: {list_some(problem.design.shared, 30)}.")
    return lines


def runaway_regimes(fit: "ModelledFit") -> str:
    """Name the regimes whose estimates would be infinite."""
    regimes = list_some(np.unique(fit.labels[fit.runaway]))
    return (
        f"In regime(s) {regimes}, {fit.runaway.sum():,} rows have no cases or are "
        "perfectly separated, so the likelihood has no finite maximum. Half a case was "
        "added to keep the estimates finite; trust their sign, not their size."
    )


def notes(fit: "ModelledFit") -> list[str]:
    """Say what the tables cannot."""
    found = [runaway_regimes(fit)] if fit.runaway.any() else []
    is_default = fit.specification.robust and fit.specification.dependence == "error"
    if not is_default and is_notable(_left_over(fit), fit.problem.adjacency):
        found.append(
            "The innovations are still autocorrelated, which can pass for regimes. "
            "Compare with the default, a robust model of dependent errors."
        )
    if isinstance(fit.model, SpregErrorModel) and fit.n_regimes > 1:
        found.append(
            "These are the estimates of spreg's ML_Error_Regimes, which filters a "
            "unit's neighbours with the unit's own coefficients. That understates "
            "lambda where regimes differ sharply; the robust default does not."
        )
    if fit.specification.estimator is not None:
        found.append(
            "An estimator has no coefficients; see models_. The held-out error is the "
            "root mean square out of fold, given the regimes."
        )
    elif fit.is_smooth and fit.dependence > 0.2:
        found.append(
            "The errors vary more smoothly than an autoregression. The regimes were "
            "chosen allowing for that, but the standard errors of intercepts, and of "
            "regressors that are smooth themselves, are too small."
        )
    return found
