"""The search for regimes when some regressors are endogenous."""

from dataclasses import dataclass

from .._model.base import Model
from .._model.fitted import Fitted
from .._model.two_stage import TwoStage
from .._parallel import Seed
from . import steps
from .base import Found, Runner
from .regimes import RegimeSearch

# The count nearly always stands by the third pass.
_MOST_PASSES = 4


@dataclass(frozen=True, kw_only=True)
class InstrumentedSearch(RegimeSearch):
    """Search the model linearised around one regime, and then around what was found.

    Where the slopes are not those of the linearisation, a first stage that changes can
    still pass for a border or for drift, and the noise is uneven. So the search is
    repeated around its own result, until it finds one regime or as many as before.
    """

    def find(self, model: Model, seed: Seed, run: Runner) -> Found[Fitted] | None:
        if not isinstance(model, TwoStage):  # a resample of a linearised model
            return super().find(model, seed, run)
        labels, found = model.whole, None
        slopes = model.first_slopes()[model.sample.by_row(labels)]
        for number in range(_MOST_PASSES):
            latest = super().find(model.linearised(labels, slopes), seed, run)
            if latest is None:
                break
            found = latest
            estimate: Fitted = latest.outcome.estimate
            count, smooths = steps.count(estimate.labels), estimate.design.smooths
            drifts = any(model.is_endogenous[term.column] for term in smooths)
            if count in (1, steps.count(labels)) and not (drifts and number == 0):
                break
            labels = estimate.labels
            slopes = model.slopes(model.converge(model.fit(labels, estimate)), slopes)
        return found
