"""Predictions and intervals of a fitted model, for the rows of a frame."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._fitted.fit import Fit
from .._fitted.identification import warn_of_unseen_levels
from .._inference.posterior import Posterior
from .._messages import InputError, one_at_a_time
from .intervals import Predictions
from .kriging import RegressionKriging
from .responses import NO_SIZE, response_of
from .targets import Neighbours, NeighbourSearch, Targets, check_frame, subsample
from .terms import terms_of

# So many leave-one-out errors put 200 in each tail of a 95% interval.
_MOST_LEFT_OUT = 8000
# The links' nodes of so many rows take a few megabytes.
_ROWS_AT_ONCE = 20_000


class Predictor:
    """All that is learnt once for predictions. Nothing changes it afterwards.

    Without a ``posterior`` the fit's own regimes are taken as sure. A draw's labels
    number the rows of its estimate's ``table``: with several maps, their overlay.
    """

    def __init__(self, fit: Fit, posterior: Posterior | None = None) -> None:
        problem = fit.problem
        self._fit, self._regimes = fit, problem.by_unit(fit.labels)
        if posterior is None:
            posterior = Posterior(self._regimes[None], np.ones(1), [fit.estimate])
        self._search, self.response = NeighbourSearch(problem), response_of(fit)
        units, precision = (
            problem.by_row(np.arange(len(problem.kept))),
            self.response.precision,
        )
        shares = precision / np.bincount(units, precision)[units]
        validation, terms = self._validation(units, shares), terms_of(fit, posterior)
        self._kriging = RegressionKriging(
            fit, self._search, self.response, terms, shares, validation
        )
        assert validation.left_out is not None
        self.response.calibrate(self._kriging.predict(validation), validation.left_out)

    def _validation(self, units: np.ndarray, shares: np.ndarray) -> Targets:
        """Leave rows out: with their whole place, and in a panel also on their own."""
        search, sizes = self._search, self.response.sizes
        has_neighbours = search.is_located[units] & (search.is_located.sum() > 1)
        has_other_rows = shares < 1 - 1e-6
        rows, neighbours = [], []
        for is_known, can_be_left in ((False, has_neighbours), (True, has_other_rows)):
            chosen = np.flatnonzero(can_be_left & (sizes > NO_SIZE))
            rows.append(chosen[subsample(len(chosen), _MOST_LEFT_OUT)])
            neighbours.append(search.of_units(units[rows[-1]], is_known))
        left_out = np.concatenate(rows)
        if len(left_out) < 2:
            raise InputError("Prediction needs the geometry of two units or more.")
        x = self._fit.problem.x[left_out]
        return Targets(Neighbours.joined(neighbours), x, sizes[left_out], left_out)

    @one_at_a_time()
    def _targets(self, new: Any) -> tuple[np.ndarray, Targets]:
        check_frame(new)
        problem = self._fit.problem
        x, sizes = problem.regressors(new), self.response.read_sizes(new)
        rows, neighbours = self._search.of_frame(new)
        is_complete = np.isfinite(x[rows]).all(axis=1) & np.isfinite(sizes[rows])
        rows, neighbours = rows[is_complete], neighbours.take(is_complete)
        regimes = self._regimes[neighbours.units[:, :1]]
        warn_of_unseen_levels(
            problem, self._fit.labels, x[rows], regimes, new.index[rows]
        )
        return rows, Targets(neighbours, x[rows], sizes[rows])

    def _columns(
        self, new: Any, summaries: Sequence[Callable[[Predictions], np.ndarray]]
    ) -> np.ndarray:
        """Give a column a summary; NaN for a row that lacks a value or a place."""
        rows, targets = self._targets(new)
        columns = np.full((len(new), len(summaries)), np.nan)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            predictions = self._kriging.predict(targets.take(some))
            columns[rows[some]] = np.transpose(
                [each(predictions) for each in summaries]
            )
        return columns

    def expected(self, new: Any) -> pd.Series:
        """Give the mean of ``y`` at each row."""
        values = self._columns(new, [self.response.expected])[:, 0]
        return pd.Series(values, new.index, name=self._fit.problem.y_name)

    def interval(self, new: Any, level: float) -> pd.DataFrame:
        """Give the central bounds that hold a share ``level`` of new observations."""
        shares = (1 - level) / 2, (1 + level) / 2
        ends = [partial(self.response.quantile, share=share) for share in shares]
        return pd.DataFrame(self._columns(new, ends), new.index, ["lower", "upper"])
