"""Blend a smooth forecast with a sharp one, and answer for the rows of a frame."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.problem import Problem
from .._fitted.fit import Fit
from .._inference.posterior import Posterior
from .._messages import InputError, one_at_a_time
from .kriging import Member, Reading
from .responses import NO_SIZE, Continuous, Counts
from .targets import Places, Surroundings, Targets, evenly
from .trends import Trend
from .widths import Forecast

_MOST_PROBES = 8000
_CHUNK = 20_000
# The prior standard deviation of a share, around one half.
_SHARE_PRIOR = 0.15


def _situations(reading: Reading) -> np.ndarray:
    """Tell how far each target is inside a regime, and how far on a border."""
    border = reading.disagreement / (reading.disagreement + reading.variances)
    return np.column_stack([1 - border, border])


class Forecaster:
    """All that is learnt once for predictions. Nothing changes it afterwards."""

    def __init__(self, fit: Fit, problem: Problem, posterior: Posterior) -> None:
        self.problem = problem
        with one_at_a_time():
            self._surroundings = Surroundings(problem)
        self.response = response = (
            Continuous if fit.specification.law.is_additive else Counts
        )(fit)
        units = problem.by_row(np.arange(len(problem.kept)))
        shares = response.precision / np.bincount(units, response.precision)[units]
        probes = self._probes(units, shares)
        self._members = [
            Member(problem, self._surroundings, response, trend, shares, probes)
            for trend in [Trend(fit, problem, posterior)]
        ]
        tried = [member.tried for member in self._members]
        rows: Any = probes.left_out
        self._shares = self._blend(tried, rows)
        response.calibrate(self._joined(tried, probes), rows)

    def _probes(self, units: np.ndarray, shares: np.ndarray) -> Targets:
        """Leave rows out: with their whole place, and in a panel also on their own."""
        surroundings, sizes = self._surroundings, self.response.sizes
        counts = sizes > 1e3 * NO_SIZE * sizes.mean()
        has_others = surroundings.is_located[units] & (
            surroundings.is_located.sum() > 1
        )
        rows, places = [], []
        for is_known, is_fit in ((False, has_others), (True, shares < 1 - 1e-6)):
            chosen = np.flatnonzero(counts & is_fit)
            rows.append(chosen[evenly(len(chosen), _MOST_PROBES)])
            places.append(surroundings.of_units(units[rows[-1]], is_known))
        left_out = np.concatenate(rows)
        if len(left_out) < 2:
            raise InputError("Prediction needs the geometry of two units or more.")
        x = self.problem.x[left_out]
        return Targets(Places.joined(places), x, sizes[left_out], left_out)

    def _blend(self, tried: list[Reading], rows: np.ndarray) -> np.ndarray:
        """Give the last member's best share inside regimes, and that on borders."""
        smooth, sharp = tried[0], tried[-1]
        variances = sharp.variances + sharp.disagreement + self.response.sampling[rows]
        errors = self.response.values[rows] - (smooth.means + sharp.means) / 2
        gaps = _situations(sharp) * (sharp.means - smooth.means)[:, None]
        weighted = gaps / variances[:, None]
        products, pulls = weighted.T @ gaps, errors @ weighted
        left = errors - gaps @ np.linalg.lstsq(products, pulls)[0]
        noise = left**2 @ weighted**2 / products.diagonal().clip(1e-300)
        prior = np.diag(noise / _SHARE_PRIOR**2)
        return np.clip(0.5 + np.linalg.lstsq(products + prior, pulls)[0], 0, 1)

    def _joined(self, readings: list[Reading], targets: Targets) -> Forecast:
        smooth, sharp = readings[0], readings[-1]
        shares = _situations(sharp) @ self._shares
        mean = Reading._make(
            (one.T * (1 - shares) + other.T * shares).T
            for one, other in zip(smooth, sharp, strict=True)
        )
        between = shares * (1 - shares) * (sharp.means - smooth.means) ** 2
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
        x, sizes = self.problem.regressors(new), self.response.read_sizes(new)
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
