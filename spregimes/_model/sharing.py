"""Choose the columns that have one coefficient for the whole map."""

import math

import numpy as np

from .design import SHARED
from .fitted import Fitted
from .regression import Regression

# On small maps the BIC's price of a coefficient is too low to hold off chance.
_LEAST_PRICE = 3.0


def _loss_of_sharing(estimate: Fitted, group: range) -> float:
    """Give half the Wald statistic of equal regimes, for each coefficient saved."""
    design, total, saved = estimate.design, 0.0, 0
    for column in group:
        own = design.positions[design.linear.identified[:, column], column]
        gaps = np.diff(estimate.coefficients[own])
        block = estimate.information.covariance[np.ix_(own, own)]
        if len(gaps):
            total += gaps @ np.linalg.lstsq(np.diff(np.diff(block), axis=0), gaps)[0]
        saved += max(len(gaps), 1)
    return total / saved / 2


def with_sharing(model: Regression, estimate: Fitted) -> Fitted:
    """Share, weakest first, the groups of columns that do not pay the BIC's price."""
    price = max(math.log(model.sample.n_rows) / 2, _LEAST_PRICE)
    left = list(model.sharable)
    while left:
        losses = [_loss_of_sharing(estimate, group) for group in left]
        if min(losses) > price:
            break
        splits = estimate.design.linear.splits.copy()
        splits[left.pop(int(np.argmin(losses)))] = SHARED
        estimate = model.solved(estimate.labels, estimate, splits)
    return model.converge(model.fit(estimate.labels, estimate))
