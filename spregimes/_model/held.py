"""What robust errors estimate once and then hold, so that all partitions compare."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from .errors.model import Errors
from .errors.variance import design_effect, local_variance, outliers
from .fitted import Fitted
from .regression import Regression

# As a neighbour, an outlier has this variance, so that it tells nothing.
_UNINFORMATIVE = 1e9
# A period's scale is shrunk as by so many typical rows, and none counts for more than
# so many median ones.
_PRIOR_ROWS, _LARGEST_SIZE = 20, 8.0


def _summing(errors: Errors) -> sparse.csr_array:
    """Give the matrix that sums rows by site."""
    rows = np.arange(len(errors.family.y))
    owners = rows if errors.panel is None else errors.panel.owners
    return sparse.csr_array((np.ones(len(rows)), (owners, rows)))


def _with_outliers(model: Regression, pilot: Fitted, errors: Errors) -> Errors:
    sites = slice(None) if errors.panel is None else errors.panel.means
    residuals = errors.contrasted(errors.working.response - pilot.predictor)
    is_outlier = np.zeros(len(residuals))
    is_outlier[sites] = outliers(residuals[sites], model.adjacency)
    covariance = replace(errors.covariance, outlying=_UNINFORMATIVE * is_outlier)
    return replace(errors, covariance=covariance)


def _period_scales(errors: Errors) -> np.ndarray | float:
    """Give the size of a panel's innovations in each period, and in places' means."""
    panel, law = errors.panel, errors.innovations
    if panel is None or panel.periods is None or law.values is None:
        return 1.0
    layers, counted = np.where(panel.is_mean, 0, 1 + panel.periods), law.shares > 0
    sizes = np.abs(law.values) * law.local
    sizes = (sizes / (np.median(sizes[counted]) or 1)).clip(max=_LARGEST_SIZE)
    sizes = sizes / (sizes[counted].mean() or 1) * counted
    totals, counts = np.bincount(layers, sizes), np.bincount(layers, counted)
    return ((totals + _PRIOR_ROWS) / (counts + _PRIOR_ROWS))[layers]


def with_local_variance(model: Regression, fit: Fitted) -> Fitted:
    """Estimate the local variance of heavy-tailed errors anew, and their outliers."""
    errors, law, summing = fit.errors, fit.errors.innovations, _summing(fit.errors)
    if law.df == math.inf or law.has_ties:
        return fit
    assert law.values is not None
    counts = summing @ (law.shares > 0)
    sizes = (
        summing @ (np.abs(law.values) * law.local * (law.shares > 0)) / counts.clip(1)
    )
    sizes = np.where(counts > 0, sizes, np.median(sizes[counts > 0]))
    columns = np.column_stack([model.x[:, 1:], fit.predictor])
    columns = summing @ columns / summing.sum(axis=1)[:, None]
    local = local_variance(sizes, model.adjacency, columns)
    scales = (
        np.ones(len(sizes)) if local is None else local.scales(local.of_site, columns)
    )
    if local and errors.panel:  # a place has one scale, whatever a row's regressors
        local = local._replace(of_site=np.log(scales), slopes=0 * local.slopes)
    law = replace(law, local=scales @ summing * _period_scales(errors))
    errors = replace(errors, innovations=law, local_variance=local)
    return replace(
        fit, errors=_with_outliers(model, fit, errors) if errors.has_field else errors
    )


def _with_design_effect(model: Regression, one: Fitted, errors: Errors) -> Errors:
    assert errors.panel is not None
    is_contrast, summing = ~errors.panel.is_mean, _summing(errors)
    is_slope = (model.splits >= 0) & np.any(model.x != model.x[:1], axis=0)
    if errors.panel.periods is not None:  # whose steps have errors of their own
        is_slope[-errors.panel.periods.max() :] = False
    x = one.errors.whitening.apply(model.x[:, is_slope]) * is_contrast[:, None]
    information = summing @ x**2
    information *= information > 1e-9 * information.max(initial=0)
    scores = summing @ (x * one.errors.whitened(one.predictor)[:, None])
    effect = design_effect(scores, information, model.adjacency)
    shares = errors.innovations.shares / np.where(is_contrast, effect, 1)
    return replace(errors, innovations=replace(errors.innovations, shares=shares))


def with_held_errors(model: Regression, one: Fitted) -> Fitted:
    """Estimate from one regime what all partitions are then scored under.

    Regimes would explain away the very differences that are measured.
    """
    errors = with_local_variance(model, one).errors
    if errors.panel is not None and errors.family.robust:
        errors = _with_design_effect(model, one, errors)
    return replace(one, errors=errors)
