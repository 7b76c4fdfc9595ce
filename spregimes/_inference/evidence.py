"""The evidence that each coefficient drifts, and that each effect is curved."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist

from .._data.formulas.design import CONSTANT
from .._data.problem import Problem
from .._fitted.coefficients import intercept_gain
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._fitted.support import remote_rows
from .._model.errors.structure import FEWEST_SITES
from .._model.fitted import Fitted
from .._model.held import with_held_errors
from .._model.regression import Regression
from .._model.reviving import with_fine_drift
from .._model.terms.curve import can_curve
from .._model.terms.drift import Drift
from .._model.terms.gaps import PeriodField
from .solution import Solution

COLUMNS = ["drift_p_value", "curve_p_value", "edf", "scale"]
# A correlogram is taken over the pairs of so many rows, in so many classes of distance.
_SAMPLED_ROWS, _CLASSES = 300, 30
# A refit can only lower a gain, which matters little beyond these two.
_NEGLIGIBLE, _DECISIVE = 0.5, 15.0


def _p_value(gain: float) -> float:
    """Refer ``2 gain`` to an even mixture of chi-squares of 0 and 1 degrees of freedom.

    That is the likelihood ratio test of a variance of zero (Self and Liang 1987).
    """
    return float(stats.chi2.sf(2 * gain, 1) / 2) if gain > 0 else 1.0


def half_distance(points: np.ndarray, covariance: np.ndarray) -> float:
    """Give the distance at which the semivariogram reaches half the variance."""
    distances, (ones, others) = pdist(points), np.triu_indices(len(points), 1)
    own = covariance.diagonal()
    halves = (own[ones] + own[others]) / 2 - covariance[ones, others]
    # The classes are narrow where the distances are short.
    edges = np.quantile(distances, np.linspace(0, 1, _CLASSES + 1)[1:-1] ** 2)
    classes = np.unique(edges.searchsorted(distances), return_inverse=True)[1]
    lags, values = (
        np.append(0, np.bincount(classes, each) / np.bincount(classes))
        for each in (distances, halves)
    )
    return float(np.interp(halves.mean() / 2, np.maximum.accumulate(values), lags))


def _scale(
    fit: Fit, term: Drift, coefficients: np.ndarray, covariance: np.ndarray
) -> float:
    """Give the half distance of a surface, from its posterior second moments."""
    problem = fit.problem
    assert problem.points is not None
    rows = np.flatnonzero(~remote_rows(problem))
    rows = np.random.default_rng(0).permutation(rows)[:_SAMPLED_ROWS]
    functions = term.basis.at(rows, term.size)
    moments = covariance + np.outer(coefficients, coefficients)
    points = problem.by_row(problem.points)[rows]
    return half_distance(points, functions @ moments @ functions.T)


def _level_gain(fit: ModelFit, model: Regression, estimate: Fitted) -> float:
    """Give the gain of the intercept's drift over dependent errors that are refitted.

    With the errors held, it would get credit for what they could take up as well.
    """
    assert fit.restating is not None
    gain = intercept_gain(estimate, fit.restating)
    if gain < _NEGLIGIBLE or fit.problem.instruments:  # which have no likelihood
        return gain
    model, own = model.precise(), estimate.restricted_cost
    without = model.fit(estimate.labels, estimate, smooths=estimate.design.smooths[1:])
    without = model.converge(without, estimate.cost + _DECISIVE)
    return min(gain, without.restricted_cost - own)


def _table(fit: ModelFit, model: Regression, estimate: Fitted) -> pd.DataFrame:
    assert fit.restating is not None
    values = np.full((len(fit.restating.order), len(COLUMNS)), np.nan)
    pairs = zip(estimate.smooth_posteriors(), estimate.gains, strict=True)
    for (term, coefficients, covariance), gain in pairs:
        if isinstance(term, PeriodField):
            continue
        if isinstance(term, Drift):
            values[term.column, [0, 2, 3]] = (
                _p_value(gain if term.column else _level_gain(fit, model, estimate)),
                term.freedom(covariance),
                _scale(fit, term, coefficients, covariance),
            )
        else:
            values[term.column, 1] = _p_value(gain)
    index = pd.Index(fit.coefficients.columns, name="variable")
    return pd.DataFrame(values[fit.restating.order], index, COLUMNS)


def _of_own_terms(solution: Solution[ModelFit]) -> pd.DataFrame:
    fit = solution.fit
    work = partial(_table, fit, fit.model, fit.estimate)
    return solution.once("evidence of own terms", work)


def evidence_at_hand(solution: Solution[ModelFit]) -> pd.DataFrame | None:
    """Give the evidence for the terms that the fit has, if any."""
    fit = solution.fit
    if fit.restating is None or not fit.estimate.design.smooths:
        return None
    return _of_own_terms(solution).dropna(axis=1, how="all").dropna(how="all")


def _of_all_terms(fit: ModelFit, problem: Problem) -> pd.DataFrame | None:
    """Fit the same regimes with every term that the data allow, if any was left out."""
    before, names = fit.specification, problem.design.names
    if problem.instruments or len(problem.y) < FEWEST_SITES:
        return None
    drift = [CONSTANT] * (not before.has_fixed_effects) + names
    curves = compress(names, map(can_curve, problem.x.T))
    after = replace(
        before, drift=tuple(drift) * (problem.points is not None), curves=tuple(curves)
    )
    if after == before:
        return None
    new, labels = after.model(problem), fit.estimate.labels
    model = replace(fit.model, smooths=new.smooths, errors=new.errors)
    first = model.converge(model.fit(labels, splits=fit.estimate.design.linear.splits))
    model = model.precise()
    whole = model.converge(model.fit(labels, with_held_errors(model, first)))
    return _table(fit, model, with_fine_drift(model, whole))


def evidence(solution: Solution[ModelFit]) -> pd.DataFrame:
    """Give the evidence for all terms, by a further fit if any was left out."""
    own, others = _of_own_terms(solution), _of_all_terms(solution.fit, solution.problem)
    return own if others is None else own.fillna(others)
