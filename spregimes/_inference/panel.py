"""Whether a panel's random effects go with its regressors."""

import numpy as np
from scipy import stats

from .._data.formulas.rank import independent_columns
from .._fitted.model_fit import ModelFit


def mundlak_test(fit: ModelFit) -> float:
    """Give the p-value of a score test for the places' mean regressors (Mundlak 1978).

    They have no effect of their own if the random effects are independent of the
    regressors. It is NaN where there are no such effects or nothing changes in a place.
    """
    estimate, model = fit.estimate, fit.model
    errors, panel = estimate.errors, estimate.errors.panel
    if panel is None or panel.is_fixed:
        return np.nan
    x, sizes = model.x[:, 1 : 1 + fit.problem.x.shape[1]], np.bincount(panel.owners)
    sums = np.zeros((len(sizes), x.shape[1]))
    np.add.at(sums, panel.owners, x)
    means = (sums / sizes[:, None])[panel.owners]
    means = means[:, independent_columns((x - means).T @ (x - means))]
    if not means.size:
        return np.nan
    design, whitening = estimate.design, errors.whitening
    means = whitening.apply(means)
    cross = np.array([design.transposed(whitening.transposed(m)) for m in means.T])
    explained = errors.efficiency * cross @ estimate.information.covariance @ cross.T
    information = errors.efficiency * (means.T @ means - explained)
    scores = errors.whitened(estimate.predictor) @ means
    solved, _, rank, _ = np.linalg.lstsq(information, scores, rcond=1e-8)
    return float(stats.chi2.sf(scores @ solved, rank)) if rank else np.nan
