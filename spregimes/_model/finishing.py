"""The last, precise fit, which stays finite where the likelihood has no maximum."""

from dataclasses import replace

import numpy as np

from .errors.working import FARTHEST, LONGEST_STEP
from .fitted import Fitted
from .regression import Regression
from .reviving import with_fine_drift
from .two_stage import TwoStage

# After convergence, only a separated row's predictor still moves by this much a step.
_STILL_MOVING = 0.1
# Its working weight has then all but vanished.
_NO_WEIGHT = 1e-2


def _separated(model: Regression, estimate: Fitted) -> np.ndarray:
    """Mark the rows whose predictor runs off for ever (Albert and Anderson 1984)."""
    family = estimate.errors.family
    at_limit = (family.at_limit() != 0) & (family.size > 0)
    if not at_limit.any():
        return at_limit
    further = model.solved(estimate.labels, estimate).predictor
    is_running = np.abs(further - estimate.predictor) > _STILL_MOVING
    is_running |= np.abs(further - family.start()) > FARTHEST - LONGEST_STEP
    is_running &= at_limit
    has_vanished = family.derivatives(estimate.errors.working.link)[1] < _NO_WEIGHT
    cells = model.sample.by_row(estimate.design.linear.cells)
    return is_running & np.isin(cells, cells[is_running & has_vanished])


def finish(
    model: Regression, labels: np.ndarray, near: Fitted
) -> tuple[Fitted, np.ndarray]:
    """Fit precisely; also mark the rows that are separated.

    In each regime, half a case is spread over those rows, towards the middle.
    """
    model = model.precise()
    estimate = model.fit(labels, near)
    if not model.has_variances or abs(estimate.cost - near.cost) > model.tolerance:
        estimate = model.converge(estimate)
    if model.smooths and not isinstance(model, TwoStage):  # whose priors are held
        estimate = with_fine_drift(model, estimate)
    separated = _separated(model, estimate)
    if not separated.any():
        return estimate, separated
    family, linear = model.errors.family, estimate.design.linear
    cells, sizes = model.sample.by_row(linear.cells), family.size * separated
    shares = sizes / np.bincount(cells, sizes).clip(1e-300)[cells]
    model = model.with_family(
        replace(family, y=family.y - family.at_limit() * shares / 2)
    )
    return model.converge(model.fit(labels, splits=linear.splits)), separated
