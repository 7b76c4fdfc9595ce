"""The search for regimes when some regressors are endogenous."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model.two_stage import TwoStage
from .._parallel import Seed
from . import steps
from .base import Found, Runner
from .stages import RegimeSearch

# One pass to find the regimes of the first stage, one for the model's, one to confirm.
_MOST_PASSES = 3


@dataclass(frozen=True, kw_only=True)
class InstrumentedSearch(RegimeSearch):
    """Search the model linearised around one regime, and then around what was found.

    Where the slopes are not those of the linearisation, a first stage that changes can
    still pass for a border or for drift. So a search that finds more than it set out
    from is repeated from there, and keeps only what the structural model needs.
    """

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
        if not isinstance(model, TwoStage):  # a resample of a linearised model
            return super().find(model, seed, run)
        labels, found = model.pooled.labels, None
        slopes = model.pooled.table[labels]
        for number in range(_MOST_PASSES):
            latest = super().find(model.linearised(labels, slopes), seed, run)
            if latest is None:
                break
            found, estimate = latest, latest.outcome.estimate
            columns = [term.column for term in estimate.design.smooths]  # type: ignore[attr-defined]
            has_new_drift = number == 0 and np.any(model.is_endogenous[columns])
            if (
                steps.count(estimate.labels) <= steps.count(labels)
                and not has_new_drift
            ):
                break
            labels = estimate.labels
            slopes = model.slopes(model.converge(model.fit(labels, estimate)), slopes)
        return found
