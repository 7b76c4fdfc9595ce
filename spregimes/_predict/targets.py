"""The rows to predict, as the model takes them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.columns.values import get_column, read_numbers
from .._data.options import list_some
from .._fitted.identification import warn_of_unseen_levels
from .._fitted.model_fit import ModelFit
from .._messages import Column, InputError, Rows, one_at_a_time, warn
from .._model.errors.structure import coordinates_of
from .._model.specification import typical_weight
from .neighbours import Neighbours, NeighbourSearch, check_frame

# A surface grows without bound outside its data, so a row counts as no further from the
# nearest site than this share of the map's radius.
_FARTHEST_DRIFT = 0.1
# A regressor is beyond the data if it leaves their range by this share of that range.
_BEYOND = 0.25


class Targets(NamedTuple):
    """Rows with their regressors, and their weights, exposures or trials.

    ``scores`` are the model's z-scored columns, and ``anchors`` the points at which
    drift is evaluated. A row has the regime of each of some ``sites`` by some chance.
    """

    neighbours: Neighbours
    x: np.ndarray
    scores: np.ndarray
    sizes: np.ndarray
    periods: np.ndarray
    anchors: np.ndarray
    sites: np.ndarray
    chances: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Targets":
        """Select rows."""
        return Targets(self.neighbours.take(rows), *(part[rows] for part in self[1:]))


def _read_sizes(new: pd.DataFrame, name: object, is_whole: bool) -> np.ndarray:
    sizes = read_numbers(get_column(new, name))
    is_bad = (sizes < 0) | (is_whole & (np.abs(sizes - np.round(sizes)) > 1e-6))
    if is_bad.any():
        raise InputError(
            "Column ",
            Column(name),
            f" of the new rows must hold {'whole ' * is_whole}numbers of 0 or more, "
            "but does not at ",
            Rows.first_of(new.index[is_bad]),
            ". Correct those rows or leave them out.",
        )
    return np.round(sizes) if is_whole else sizes


class TargetReader:
    """Reads the rows of other frames as those of a fit were read."""

    def __init__(self, fit: ModelFit) -> None:
        self._fit, self._problem = fit, fit.problem
        self._search = NeighbourSearch(fit.problem)

    def _sizes(self, new: pd.DataFrame) -> np.ndarray:
        """Give new rows' exposures, trials or weights; a weight may be missing."""
        option = self._fit.specification.law.size_option
        name = self._problem.extra_names.get(option)
        is_weight = option == "sample_weight"
        if name is None or (is_weight and name not in new.columns):
            return np.ones(len(new))
        sizes = _read_sizes(new, name, is_whole=option == "trials")
        if not is_weight:
            return sizes
        return np.nan_to_num(
            sizes / typical_weight(self._problem.extras[option]), nan=1
        )

    def _scores(self, x: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """Give the constant, regressors in the model's order, and periods' steps."""
        problem, restating = self._problem, self._fit.restating
        scores = (x - problem.x.mean(axis=0)) / problem.x.std(axis=0)
        columns = np.column_stack([np.ones(len(x)), scores])
        columns = (
            columns if restating is None else columns[:, np.argsort(restating.order)]
        )
        if problem.periods is None:
            return columns
        return np.hstack([columns, problem.periods.steps(periods)])

    def _anchors(self, neighbours: Neighbours) -> np.ndarray:
        if (points := self._problem.points) is None:
            return neighbours.points
        nearest = points[neighbours.units[:, 0]]
        gaps = np.nan_to_num(neighbours.points - nearest)
        farthest = _FARTHEST_DRIFT * coordinates_of(self._problem, points).radius
        return nearest + gaps / np.hypot(np.hypot(*gaps.T) / farthest, 1)[:, None]

    def _targets(
        self,
        neighbours: Neighbours,
        x: np.ndarray,
        sizes: np.ndarray,
        periods: np.ndarray,
    ) -> Targets:
        own = x, self._scores(x, periods), sizes, periods, self._anchors(neighbours)
        return Targets(neighbours, *own, *neighbours.regime_weights())

    def fitted_rows(self, rows: np.ndarray) -> Targets:
        """Give some of the fitted rows as targets."""
        problem = self._problem
        neighbours = self._search.of_units(
            rows if problem.units is None else problem.units[rows]
        )
        periods = 0 * rows if problem.periods is None else problem.periods.codes[rows]
        sizes = self._fit.specification.sizes(problem)[rows]
        return self._targets(neighbours, problem.x[rows], sizes, periods)

    def _take_named_regimes(self, new: pd.DataFrame, targets: Targets) -> None:
        """Give a row that names a regime or a block the regime of a site in it."""
        problem = self._problem
        grouping = problem.regimes or problem.blocks
        if grouping is None or grouping.name not in new.columns:
            return
        codes = grouping.find(new, must_be_known=grouping is problem.regimes)
        examples = np.unique(problem.by_unit(grouping.codes), return_index=True)[1]
        targets.sites[codes >= 0] = examples[codes[codes >= 0], None]

    def _warn_of_extrapolation(self, x: np.ndarray, index: pd.Index) -> None:
        problem = self._problem
        low, high = problem.x.min(axis=0), problem.x.max(axis=0)
        is_beyond = np.abs(x - x.clip(low, high)) > _BEYOND * (high - low)
        if is_beyond.any():
            names = [
                problem.design.names[j] for j in np.flatnonzero(is_beyond.any(axis=0))
            ]
            warn(
                f"{is_beyond.any(axis=1).sum():,} new row(s) lie far beyond the fitted "
                f"range of {list_some(names)}, first ",
                Rows.first_of(index[is_beyond.any(axis=1)]),
                ". Out there the data say nothing of the slopes, so trust neither the "
                "predictions nor their intervals.",
            )

    @one_at_a_time()
    def read(self, new: pd.DataFrame) -> tuple[np.ndarray, Targets]:
        """Give the positions of the rows that lack nothing needed, and those rows."""
        check_frame(new)
        problem = self._problem
        x, sizes = problem.regressors(new), self._sizes(new)
        periods = np.zeros(len(new), int)
        periods = (
            periods if problem.periods is None else problem.periods.find_periods(new)
        )
        rows, neighbours = self._search.of_frame(new)
        is_complete = (
            np.isfinite(x).all(axis=1) & np.isfinite(sizes) & (periods >= 0)
        )[rows]
        rows, neighbours = rows[is_complete], neighbours.take(is_complete)
        targets = self._targets(neighbours, x[rows], sizes[rows], periods[rows])
        self._take_named_regimes(new.iloc[rows], targets)
        regimes = problem.by_unit(self._fit.labels)[targets.sites[:, :1]]
        warn_of_unseen_levels(
            problem, self._fit.labels, x[rows], regimes, new.index[rows]
        )
        self._warn_of_extrapolation(x[rows], new.index[rows])
        return rows, targets
