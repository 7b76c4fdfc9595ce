"""Blend a smooth forecast with a sharp one, and answer for the rows of a frame."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._messages import InputError, one_at_a_time
from ..._models.errors import NO_SIZE
from ..modelled import ModelledFit
from .kriging import Member, Reading
from .responses import Continuous, Counts
from .targets import Places, Surroundings, Targets, evenly
from .trends import trends_of
from .widths import Forecast

_MOST_TRIALS = 8000
_CHUNK = 20_000
# The prior standard deviation of a share, around one half.
_SHARE_PRIOR = 0.15


class Forecaster:
    """All that is learnt once for predictions. Nothing changes it afterwards."""

    def __init__(self, fit: ModelledFit, rivals: tuple[np.ndarray, ...]) -> None:
        self.problem = problem = fit.problem
        with one_at_a_time():
            self._surroundings = Surroundings(problem)
        self.response = response = (Counts if fit.model.is_on_link else Continuous)(fit)
        units = problem.by_row(np.arange(len(problem.kept)))
        shares = response.precision / np.bincount(units, response.precision)[units]
        trials = self._trials(units, shares)
        self._members = [
            Member(problem, self._surroundings, response, trend, shares, trials)
            for trend in trends_of(fit, rivals)
        ]
        tried = [member.tried for member in self._members]
        self._shares = self._blend(tried, trials.left_out)
        response.calibrate(self._joined(tried, trials), trials.left_out)

    def _trials(self, units: np.ndarray, shares: np.ndarray) -> Targets:
        """Leave rows out: with their whole place, and in a panel also on their own."""
        surroundings, sizes = self._surroundings, self.response.sizes
        counts = sizes > 1e3 * NO_SIZE * sizes.mean()
        has_others = surroundings.is_located[units] & (
            surroundings.is_located.sum() > 1
        )
        rows, places = [], []
        for is_known, is_fit in ((False, has_others), (True, shares < 1 - 1e-6)):
            chosen = np.flatnonzero(counts & is_fit)
            rows.append(chosen[evenly(len(chosen), _MOST_TRIALS)])
            places.append(surroundings.of_units(units[rows[-1]], is_known))
        left_out = np.concatenate(rows)
        if len(left_out) < 2:
            raise InputError("Prediction needs the geometry of two units or more.")
        x = self.problem.x[left_out]
        return Targets(Places.joined(places), x, sizes[left_out], left_out)

    def _blend(self, tried: list[Reading], rows: Any) -> np.ndarray:
        """Give the members the shares that would have predicted the trials best."""
        if len(tried) == 1:
            return np.ones(1)
        smooth, sharp = tried
        weights = 1 / (smooth.variances + self.response.sampling[rows])
        errors = self.response.values[rows] - smooth.means
        gaps = sharp.means - smooth.means
        information = max(weights @ gaps**2, 1e-300)
        best = (weights * gaps) @ errors / information
        doubt = ((weights * gaps * (errors - best * gaps) / information) ** 2).sum()
        share = np.clip(0.5 + (best - 0.5) / (1 + doubt / _SHARE_PRIOR**2), 0, 1)
        return np.array([1 - share, share])

    def _joined(self, readings: list[Reading], targets: Targets) -> Forecast:
        mean = Reading._make(
            np.tensordot(self._shares, parts, 1)
            for parts in zip(*readings, strict=True)
        )
        between = self._shares @ [(each.means - mean.means) ** 2 for each in readings]
        signs = np.column_stack(
            [mean.roughness, mean.features, mean.features[:, -1] ** 2]
        )
        return Forecast(
            mean.means,
            mean.variances,
            mean.disagreement + between,
            signs,
            targets.sizes,
        )

    @one_at_a_time()
    def _targets(self, new: Any) -> tuple[np.ndarray, Targets]:
        if not isinstance(new, pd.DataFrame):
            kind = type(new).__name__
            raise TypeError(f"The rows to predict must be a GeoDataFrame, not {kind}.")
        x, sizes = self.problem.design.matrix(new), self.response.read_sizes(new)
        rows, places = self._surroundings.of_frame(new)
        is_complete = np.isfinite(x[rows]).all(axis=1) & np.isfinite(sizes[rows])
        rows = rows[is_complete]
        return rows, Targets(places.take(is_complete), x[rows], sizes[rows])

    def answer(
        self, new: Any, questions: Sequence[Callable[[Forecast], np.ndarray]]
    ) -> np.ndarray:
        """Give a column a question; NaN for a row that lacks a value or a place."""
        rows, targets = self._targets(new)
        answers = np.full((len(new), len(questions)), np.nan)
        for start in range(0, len(rows), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            some = targets.take(chunk)
            forecast = self._joined([each.read(some) for each in self._members], some)
            answers[rows[chunk]] = np.transpose([ask(forecast) for ask in questions])
        return answers
