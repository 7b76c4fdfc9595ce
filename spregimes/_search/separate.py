"""What the search adds where each coefficient has a map of its own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._model.regression import Fitted, Regression
from .._parallel import Seed, Stop, child_seed
from . import steps
from .base import Found, Outcome, Runner
from .marginal import Marginal, maps_of
from .regimes import RegimeSearch, editor_of, with_map
import os
E=lambda k,d: float(os.environ.get(k,d))

# The seeds of the usual loops count from zero.
_WITHOUT_DRIFT = 2**30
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
        """Without drift, cut all maps into the same random cells first.

        Correlated regressors can take up each other's borders, and then no one map
        gains by changing alone.
        """
        sample, rng = model.sample, np.random.default_rng(seed)
        count = min(sample.n_rows // _ROWS_PER_CELL, _MOST_CELLS, sample.n)
        if count < 2 or any(term.is_spatial for term in model.smooths):
            return fit
        cells, least = steps.grow(sample, count, rng), self.goal(model).least
        maps = [steps.cut(sample, own, cells, least, rng) for own in maps_of(fit.labels)]
        labels = np.column_stack(maps).reshape(fit.labels.shape)
        fit = model.fit(labels, fit)
        # Errors that were fitted to whole maps would hide any border.
        for _ in range(int(E("SW", 6))):
            for number in range(len(maps)):
                editor = editor_of(self, Marginal(model, fit, number), child_seed(seed, number), Stop())
                own = editor.marginal.own
                paying = int(np.argmin([level.cost for level in editor.merges(own)]))
                kept = editor.move(editor.merge(own, spare=int(E("SP", .67) * paying)))
                fit = model.solved(with_map(fit, number, kept.labels), fit)
            fit = model.fit(fit.labels, fit) if E("RF", 1) else fit
        return fit

    def ends(self, model: Regression, one: Outcome, seed: Seed, run: Runner) -> list[Outcome]:
        """Search without drift first, since one map's drift could stand for another's."""
        curves = tuple(term for term in model.smooths if not term.is_spatial)
        plain = replace(model, smooths=curves)
        start = plain.fit(plain.whole)
        rough = self.descend(plain, start, [], child_seed(seed, _WITHOUT_DRIFT), run)
        if rough is not None and rough.labels.any():
            near = model.without_drift(one.estimate)
            end = self.scored(model, model.fit(rough.labels, near))
            if end.cost < one.cost:
                return [end]
        return super().ends(model, one, seed, run)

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
            if not (is_split and not E('NO',0) and _NEAREST_ZERO < abs(zero) < _FARTHEST_ZERO):
                continue
            origins = np.array(model.origins)
            origins[column] = 0 if origins[column] else zero
            own_seed = child_seed(seed, 3 + column)
            other = self._from_origins(replace(model, origins=origins), own_seed, run)
            margin = _OTHER_ORIGIN * self.prices(model).parameter
            if other and other.outcome.cost < found.outcome.cost - margin:
                found = other
        return found
