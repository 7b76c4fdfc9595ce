"""Choose the columns whose coefficients differ between regimes."""

from dataclasses import replace
from typing import Any

import numpy as np

from .linear import Linear

# The columns that are shared or vary together, such as a category's dummies.
Groups = tuple[range, ...]


def with_best_sharing(
    model: Linear, labels: np.ndarray, groups: Groups, price: float, fewest: int = 0
) -> Linear:
    """Let all vary; then share, one by one, the groups that do not pay their price."""
    varying, left = np.ones(len(model.varying), bool), list(groups)
    model = replace(model, varying=varying)
    if not labels.any():
        return replace(model, varying=np.arange(len(varying)) == 0)
    estimate: Any = model.converge(model.fit(labels))
    while len(left) > fewest:
        gains = np.zeros(len(varying))
        gains[varying] = model.sharing_costs(estimate)
        extra = (estimate.equations.identified.sum(axis=0) - 1).clip(1)
        worth = [gains[group].sum() / extra[group].sum() for group in left]
        if min(worth) > price:
            break
        varying = varying.copy()
        varying[left.pop(int(np.argmin(worth)))] = False
        model = replace(model, varying=varying)
        estimate = model.fit(labels, estimate)
    return model
