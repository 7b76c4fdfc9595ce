"""The evidence that each coefficient drifts, and that each effect is curved."""

from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist

from .._data.design import CONSTANT
from .._data.problem import Problem
from .._fitted.coefficients import intercept_gain
from .._fitted.fit import Fit
from .._fitted.support import remote_rows
from .._model.errors.structure import FEWEST_SITES
from .._model.held import with_held_errors
from .._model.regression import Fitted
from .._model.terms.curve import can_curve
from .._model.terms.drift import Drift

COLUMNS = ["drift_p_value", "curve_p_value", "edf", "scale"]
# A correlogram is taken over the pairs of so many rows, in so many classes of distance.
_SAMPLED_ROWS, _CLASSES = 300, 30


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


def _table(fit: Fit, estimate: Fitted) -> pd.DataFrame:
    assert fit.restating is not None
    values = np.full((len(fit.restating.order), len(COLUMNS)), np.nan)
    for (term, *own), gain in zip(
        estimate.smooth_posteriors(), estimate.gains, strict=True
    ):
        if not isinstance(term, Drift):
            values[term.column, 1] = _p_value(gain)
            continue
        p_value = _p_value(
            gain if term.column else intercept_gain(estimate, fit.restating)
        )
        drift = p_value, term.freedom(own[1]), _scale(fit, term, *own)
        values[term.column, [0, 2, 3]] = drift
    index = pd.Index(fit.coefficients.columns, name="variable")
    return pd.DataFrame(values[fit.restating.order], index, COLUMNS)


def evidence_at_hand(fit: Fit) -> pd.DataFrame | None:
    """Give the evidence for the terms that the fit has, if any. It needs no refit."""
    if fit.restating is None or not fit.estimate.design.smooths:
        return None
    return _table(fit, fit.estimate).dropna(axis=1, how="all").dropna(how="all")


def _with_all_terms(fit: Fit, problem: Problem) -> Fitted | None:
    """Fit the same regimes with every term that the data allow, if any was left out."""
    before, names = fit.specification, problem.design.names
    if problem.instruments or len(problem.y) < FEWEST_SITES or fit.model is None:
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
    return model.precise().converge(model.fit(labels, with_held_errors(model, first)))


def evidence(fit: Fit, problem: Problem) -> pd.DataFrame:
    """Give the evidence for all terms. ``problem`` has the columns in the model's order."""
    table, whole = _table(fit, fit.estimate), _with_all_terms(fit, problem)
    return table if whole is None else table.fillna(_table(fit, whole))
