"""The last, precise fit, which stays finite where the likelihood has no maximum."""

from dataclasses import replace
from typing import Any

import numpy as np

from .errors import FARTHEST, LONGEST_STEP
from .regression import Regression

# After convergence, only a separated row's predictor still moves by this much a step.
_STILL_MOVING = 0.1
# Its working weight has then all but vanished.
_NO_WEIGHT = 1e-3
# A filter that is solved this closely changes no reported digit.
_PRECISE_FILTER = 1e-5
# The standard errors come from all rows, up to so many numbers in the whitened design.
_FINAL_CELLS = 4e7


def _separated(model: Regression, estimate: Any) -> np.ndarray:
    """Mark the rows whose predictor runs off for ever (Albert and Anderson 1984)."""
    family = estimate.errors.family
    at_limit = (family.at_limit() != 0) & (family.size > 0)
    if not at_limit.any():
        return at_limit
    further = model.fit(estimate.labels, estimate).predictor
    is_running = np.abs(further - estimate.predictor) > _STILL_MOVING
    is_running |= np.abs(further - family.start()) > FARTHEST - LONGEST_STEP
    is_running &= at_limit
    has_vanished = family.derivatives(estimate.errors.link)[1] < _NO_WEIGHT
    cells = model.sample.by_row(estimate.design.linear.cells)
    return is_running & np.isin(cells, cells[is_running & has_vanished])


def finish(model: Regression, labels: np.ndarray, near: Any) -> tuple[Any, np.ndarray]:
    """Fit precisely; also mark the rows that are separated.

    In each regime, half a case is spread over those rows, towards the middle.
    """
    model = model.precise()
    spatial = near.errors.innovations.filter._replace(tolerance=_PRECISE_FILTER)
    near = replace(near, errors=near.errors.with_filter(spatial))
    estimate = model.converge(model.fit(labels, near))
    if not model.is_quick(estimate):  # so the information has come from a sample
        estimate = model.precise(_FINAL_CELLS).fit(labels, estimate)
    separated = _separated(model, estimate)
    if not separated.any():
        return estimate, separated
    family, cells = (
        model.errors.family,
        model.sample.by_row(estimate.design.linear.cells),
    )
    sizes = family.size * separated
    shares = sizes / np.bincount(cells, sizes).clip(1e-300)[cells]
    model = model.with_family(
        replace(family, y=family.y - family.at_limit() * shares / 2)
    )
    first = model.fit(labels)
    design = estimate.design
    step = model.fit(labels, first, smooths=design.smooths, splits=design.linear.splits)
    return model.converge(step), separated
