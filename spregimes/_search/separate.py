"""What the search adds where each coefficient has a map of its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._model.design import overlay
from .._model.regression import Fitted, Regression
from .._parallel import Seed, child_seed
from . import steps
from .base import Found, Runner
from .marginal import maps_of
from .regimes import RegimeSearch

# All maps are cut into cells of about so many rows, and at most so many cells.
_ROWS_PER_CELL, _MOST_CELLS = 30, 30
# A regressor's zero may serve as its origin between so many standard deviations from
# its mean. From farther off, a jump in the slope would pass for a jump in the level.
_NEAREST_ZERO, _FARTHEST_ZERO = 0.1, 4.0
# Another origin must gain this many times the price of a parameter.
_OTHER_ORIGIN = 3


@dataclass(frozen=True, kw_only=True)
class SeparateSearch(RegimeSearch):
    """``zeros`` has the z-score of zero for each column that may be measured from there."""

    zeros: dict[int, float]

    def opened(self, model: Regression, fit: Fitted, seed: Seed) -> Fitted:
        """Cut all maps into the same random cells, in every other round.

        Correlated regressors can take up each other's borders, and then no one map
        gains by changing alone.
        """
        sample, rng = model.sample, np.random.default_rng(seed)
        count = min(sample.n_rows // _ROWS_PER_CELL, _MOST_CELLS, sample.n)
        if count < 2 or (fit.labels.any() and seed.spawn_key[-1] % 2 == 0):
            return fit
        cells = steps.grow(sample, count, rng)
        terms = steps.terms(
            self.goal(model).least, 1, fragment_ridge=1e-3, link_price=1e-3
        )
        maps = [
            steps.merged_pieces(
                sample, overlay(np.column_stack([own, cells])), terms, rng, sample.n
            )
            for own in maps_of(fit.labels)
        ]
        return model.solved(np.column_stack(maps).reshape(fit.labels.shape), fit)

    def _from_origins(self, model: Regression, seed: Seed, run: Runner) -> Found | None:
        """Search on under the local variance of the maps found.

        That of whole maps is too large along all of their many borders.
        """
        found = super().find(model, seed, run)
        if found is None or not found.outcome.labels.any():
            return found
        best = self.descend(model, found.outcome.estimate, [], child_seed(seed, 2), run)
        if best is None:
            return found
        (best,) = run(RegimeSearch.conclude, (self, model, best), seed, 1, "vote")
        return found._replace(outcome=best)

    def find(self, model: Any, seed: Seed, run: Runner) -> Found | None:
        """Also try a regressor's zero in place of its mean as its origin, or the reverse.

        From the wrong one, the intercept's map needs the slope's borders too.
        """
        found = self._from_origins(model, seed, run)
        for column, zero in self.zeros.items() if found else ():
            assert found is not None
            model, labels = found.model, found.outcome.labels
            is_split = labels[:, [0, model.splits[column]]].any(axis=0).all()
            if not (is_split and _NEAREST_ZERO < abs(zero) < _FARTHEST_ZERO):
                continue
            origins = np.array(model.origins)
            origins[column] = 0 if origins[column] else zero
            own_seed = child_seed(seed, 3 + column)
            other = self._from_origins(replace(model, origins=origins), own_seed, run)
            margin = _OTHER_ORIGIN * self.prices(model).parameter
            if other and other.outcome.cost < found.outcome.cost - margin:
                found = other
        return found
