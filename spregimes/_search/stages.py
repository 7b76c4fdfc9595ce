"""The search of SpatialRegimes: a pilot, the starts, and their consensus."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._model.base import Model
from .._model.objective import Prices
from .._model.regression import Regression
from .._parallel import Seed, Stop, child_seed
from .base import Found, Outcome, Runner
from .pilot import PILOT_SEED, Pilot, run_pilot
from .pooling import conclude, judge_proxies, pool
from .rounds import CompactSearch
from .starts import Origin, Start

# The starts count from zero, so the other stages branch off far from them.
_POOLING, _LATER_STARTS, _LAST_STAGE = range(2**30, 2**30 + 3)
# This share of the starts wait for the others, and begin with the terms of their best.
_LATER_SHARE = 0.3


def _start_task(
    search: CompactSearch,
    model: Regression,
    origins: list[Origin],
    seed: Seed,
    stop: Stop,
) -> Outcome | None:
    """Run a start from the origin whose turn it is. Given regimes serve once."""
    number = seed.spawn_key[-1]
    if number >= len(origins):
        origins = [origin for origin in origins if origin.labels is None]
    origin = origins[number % len(origins)]
    return Start(search, model, origin, np.random.default_rng(seed), stop).run()


@dataclass(frozen=True, kw_only=True)
class RegimeSearch(CompactSearch):
    """The search for a ``Regression``, whatever its family and its terms."""

    def prices(self, model: Model) -> Prices:
        return Prices.against_winding(model.sample, self.compactness)

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
        last_seed = child_seed(seed, _LAST_STAGE)
        if proxies := model.proxies():
            founds = [self._with_room(each).find(each, seed, run) for each in proxies]
            if not any(founds):
                return None
            shared = self, model, list(filter(None, founds))
            (judged,) = run(judge_proxies, shared, last_seed, 1, "estimators")
            return judged
        (pilot,) = run(run_pilot, (self, model), PILOT_SEED, 1, "pilot")
        search = self.splitting(model)
        ends = search._starts(model, pilot, seed, run) if search.n_clusters > 1 else []
        (found,) = run(
            conclude, (self, model, pilot.one_regime, ends), last_seed, 1, "consensus"
        )
        return found

    def _starts(
        self, model: Regression, pilot: Pilot, seed: Seed, run: Runner
    ) -> list[Outcome]:
        """Run most starts without drift, where they are quick and hide no weak border.

        The outcome of pooling those comes first in the list. The later starts propose
        on what its terms leave of ``y``.
        """

        def starts(origins: list[Origin], seed: Seed, count: int) -> list[Outcome]:
            ends = run(_start_task, (self, model, origins), seed, count, "starts")
            return list(filter(None, ends))

        n_later = int(_LATER_SHARE * self.n_init)
        if not (ends := starts(pilot.origins, seed, self.n_init - n_later)):
            return []
        shared = self, model, pilot.one_regime, ends
        (pooled,) = run(pool, shared, child_seed(seed, _POOLING), 1, "crossing")
        best = pooled[0].estimate
        smooth = next((o.estimate for o in pooled if o.estimate.n_smooths), best)
        origins = [Origin(best, True), Origin(smooth, False), Origin(smooth, True)]
        if n_later:
            ends = starts(origins, child_seed(seed, _LATER_STARTS), n_later) + ends
        return pooled + ends

    def _with_room(self, model: Regression) -> Self:
        """Make regimes large enough for a wider model, as far as the map allows."""
        wanted = min(2 * len(model.splits), model.sample.n // (2 * self.n_clusters))
        return replace(self, min_obs=max(self.min_obs, wanted))
