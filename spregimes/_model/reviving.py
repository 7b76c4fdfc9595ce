"""A second start for drift that is too fine for the steps of a fit to find.

A surface begins smooth. Where a slope changes only over short distances, the variance
of its broad functions falls to nothing, and the fine ones are never tried.
"""

from dataclasses import replace

import numpy as np

from .fitted import CLEAR_GAIN, Fitted
from .information import products, whitened_rows
from .regression import Regression
from .terms.smooth import Smooth

# The variances that are tried, and what the best must add to the term's gain.
_LOG_VARIANCES, _WORTH_A_FIT = np.linspace(-12, 2, 29), 2.0
# The start is rougher than any fitted prior, so that fine functions carry the scores.
_FLAT_EXPONENT = 0.3


def _roughest(fit: Fitted, term: Smooth, own: np.ndarray) -> tuple[float, Smooth]:
    """Give the term with all its functions and a rough prior, and what that gains.

    With all else held, scores ``s`` along axes of information ``m`` gain, at a variance
    ``g``, ``sum(g s^2 / (1 + g m) - log(1 + g m)) / 2``.
    """
    errors, size = fit.errors, len(term.basis.log_spectrum)
    rough = replace(term, rank=size, exponent=_FLAT_EXPONENT, log_variance=0.0)
    rows, roots = whitened_rows(errors.whitening, [rough]), np.sqrt(rough.variances)
    residuals = errors.whitened(fit.predictor - term.apply(own))
    information = errors.efficiency * products(rows, size) * roots * roots[:, None]
    values, axes = np.linalg.eigh(information)
    scores = (residuals.astype(rows.dtype) @ rows * roots) @ axes
    variances = np.exp(_LOG_VARIANCES)[:, None]
    ratios = 1 + variances * values.clip(0)
    gains = (variances * scores**2 / ratios - np.log(ratios)).sum(axis=1) / 2
    return gains.max(), replace(rough, log_variance=_LOG_VARIANCES[gains.argmax()])


def with_fine_drift(model: Regression, fit: Fitted) -> Fitted:
    """Fit again where an idle slope would gain from a rough prior; keep the better."""
    if not model.smooths:
        return fit
    smooths = list(fit.design.smooths)
    for number, (term, own, _) in enumerate(fit.smooth_posteriors()):
        if term.is_spatial and term.column and fit.gains[number] < CLEAR_GAIN:
            gain, rough = _roughest(fit, term, own)
            if gain > max(fit.gains[number], 0) + _WORTH_A_FIT + model.tolerance:
                smooths[number] = rough
    if smooths == list(fit.design.smooths):
        return fit
    again = model.converge(model.fit(fit.labels, fit, smooths=smooths))
    return min(fit, again, key=lambda each: each.restricted_cost)
