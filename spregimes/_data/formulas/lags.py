"""Spatially lagged regressors, WX, W²X and so on, as spreg's ``slx_lags`` adds them."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from ..._messages import Column, InputError, Option, warn
from .. import limits
from ..columns.values import as_names
from ..graphs.nearest import Locator, Nearest
from ..graphs.weights import with_data
from ..options import check_count
from .design import Design, LaggedColumn, check_distinct

# So many rows of the weights show how these fall with the rank of a neighbour.
_SAMPLED_ROWS = 2000
# Far ranks are left out once the nearer ones have this share of the weight.
_ENOUGH_WEIGHT = 0.999
# New rows are taken in batches of so many neighbours' values, to bound the memory.
_BATCH = 10_000_000


def lag_name(name: Hashable, order: int) -> str:
    """Name a lag as spreg does: ``W_x``, ``W2_x``."""
    return f"W{order if order > 1 else ''}_{name}"


def _is_lag_name(name: Hashable) -> bool:
    """Tell whether a name has the form of a lag's."""
    return isinstance(name, str) and bool(re.match(r"W\d*_", name))


def check_slx_lags(slx_lags: Any, is_undated_panel: bool) -> int:
    """Return the highest order of the lags, for which a panel needs periods."""
    if check_count("slx_lags", slx_lags, least=0) and is_undated_panel:
        raise InputError(
            Option("slx_lags"),
            " cannot be combined with ",
            Option("place"),
            " alone, since nothing tells which of a neighbour's rows is of the same "
            "date. Name the column of dates as ",
            Option("period"),
            ".",
        )
    return int(slx_lags)


def split_shared(shared: Any, frame: pd.DataFrame) -> tuple[list, list]:
    """Tell the shared columns from the shared lags, which the frame does not have."""
    names = [] if shared is None else as_names("shared", shared)
    lagged = [n for n in names if n not in frame.columns and _is_lag_name(n)]
    return [name for name in names if name not in lagged], lagged


def row_standardised(weights: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its sum. An empty row stays empty."""
    sums = weights.sum(axis=1).repeat(np.diff(weights.indptr))
    return with_data(weights, weights.data / sums)


def with_lags(
    design: Design, n_orders: int, shared: Collection[Hashable], n_rows: int
) -> Design:
    """Add the lags of every exogenous column, order by order, before the endogenous.

    A lag is shared if its column is, or if ``shared`` names it.
    """
    n_exogenous = np.count_nonzero(~design.is_endogenous)
    limits.check_regressors(len(design.names) + int(n_exogenous) * n_orders, n_rows)
    lags: dict[Hashable, LaggedColumn] = {}
    labels, precisions = dict(design.labels), dict(design.precisions)
    taken = {*map(str, design.columns), *map(str, design.names)}
    exogenous = [name for name in design.columns if name not in design.endogenous]
    for order in range(1, n_orders + 1):
        for source in exogenous:
            name = lag_name(source, order)
            lags[name] = LaggedColumn(source, order)
            labels[name] = [lag_name(each, order) for each in design.names_of(source)]
            if source in precisions:
                precisions[name] = precisions[source]
            if clashes := taken & {name, *labels[name]}:
                raise InputError(
                    Option("slx_lags"),
                    " adds a lag of ",
                    Column(source),
                    " named ",
                    Column(min(clashes, key=str)),
                    ", but a regressor has that name. If it is that lag, leave it out; "
                    "else rename it.",
                )
    if unknown := [each for each in shared if each not in lags]:
        raise InputError("There is no column or lag ", Column(unknown[0]), " to share.")
    lagged = replace(
        design,
        columns=[*exogenous, *lags, *design.endogenous],
        labels=labels,
        precisions=precisions,
        lags=lags,
    )
    check_distinct(lagged.names)
    of_shared = [name for name, lag in lags.items() if lag.source in design.shared]
    return lagged.with_shared([*design.shared, *of_shared, *shared])


def _steps(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Give the matrix's lagged columns, and for each the column one order lower."""
    sources, orders = design.lag_sources.tolist(), design.lag_orders.tolist()
    position = {key: j for j, key in enumerate(zip(sources, orders, strict=True))}
    lagged = np.flatnonzero(orders)
    lagged = lagged[np.argsort(design.lag_orders[lagged], kind="stable")]
    return lagged, np.array([position[sources[j], orders[j] - 1] for j in lagged])


def fill_lags(matrix: np.ndarray, design: Design, weights: sparse.csr_array) -> None:
    """Compute the lagged columns of the fitted rows, in place."""
    if n_empty := (np.diff(weights.indptr) == 0).sum():
        warn(
            f"{n_empty:,} unit(s) give no weight to any unit in use, so their lagged "
            "regressors are 0, as in spreg. Give them neighbours in the weights."
        )
    _fill_lags(matrix, design, weights)


def _fill_lags(matrix: np.ndarray, design: Design, weights: sparse.csr_array) -> None:
    standardised = row_standardised(weights)
    for lagged, lower in zip(*_steps(design), strict=True):
        matrix[:, lagged] = standardised @ matrix[:, lower]


def _weights_by_rank(weights: sparse.csr_array) -> np.ndarray:
    """Give the mean weight of a unit's heaviest neighbour, its second, and so on."""
    rows = np.arange(0, weights.shape[0], 1 + weights.shape[0] // _SAMPLED_ROWS)
    some = row_standardised(weights[rows])
    counts = np.diff(some.indptr)
    order = np.lexsort([-some.data, np.arange(len(rows)).repeat(counts)])
    ranks = np.arange(some.nnz) - some.indptr[:-1].repeat(counts)
    totals = np.bincount(ranks, some.data[order])
    return totals[: np.searchsorted(totals.cumsum(), _ENOUGH_WEIGHT * totals.sum()) + 1]


def _own_units(found: Nearest, x: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Give the unit at each place, or -1; of several, that with the same regressors."""
    is_there = found.distances == 0
    is_there[:, 0] |= found.is_inside
    is_same = is_there & np.isclose(fitted[found.units], x[:, None], atol=0).all(axis=2)
    best = (is_there.astype(int) + is_same).argmax(axis=1)
    return np.where(is_there.any(axis=1), found.units[np.arange(len(best)), best], -1)


class LagSource(NamedTuple):
    """What new rows' lags come from: ``fitted`` has a row of regressors a unit."""

    design: Design
    fitted: np.ndarray
    weights: sparse.csr_array
    locator: Locator

    def in_period(self, units: np.ndarray, distances: np.ndarray) -> Self:
        """Keep, of a panel's rows at these ``units``, each unit's nearest in time."""
        order = np.lexsort((distances, np.abs(distances), units))
        first = np.unique(units[order], return_index=True)[1]
        return self._replace(fitted=self.fitted[order[first]])

    def updated(self, matrix: np.ndarray, places: gpd.GeoSeries) -> Self:
        """Give units the regressors of the new rows at their places, and lag those."""
        is_plain, fitted = self.design.lag_orders == 0, self.fitted.copy()
        found = self.locator.find(places, 1)
        plain = matrix[found.located][:, is_plain]
        own = _own_units(found, plain, fitted[:, is_plain])
        is_known = (own >= 0) & np.isfinite(plain).all(axis=1)
        fitted[np.ix_(own[is_known], is_plain)] = plain[is_known]
        _fill_lags(fitted, self.design, self.weights)
        return self._replace(fitted=fitted)

    def filled(self, matrix: np.ndarray, places: gpd.GeoSeries) -> np.ndarray:
        """Compute the lagged columns of new rows in place, and give the matrix.

        A row at a unit's point, or in its polygon, has that unit's lags. Elsewhere the
        j-th nearest unit weighs as much as a unit's j-th heaviest neighbour does on
        average, which for k nearest neighbours gives their plain mean.
        """
        (lagged, lower), fitted = _steps(self.design), self.fitted
        is_plain, by_rank = self.design.lag_orders == 0, _weights_by_rank(self.weights)
        plain, lags, to_mean = fitted[:, is_plain], fitted[:, lagged], fitted[:, lower]
        size = 1 + _BATCH // (len(by_rank) * fitted.shape[1])
        for start in range(0, len(places), size):
            found = self.locator.find(places.iloc[start : start + size], len(by_rank))
            rows = start + np.flatnonzero(found.located)
            shares = by_rank[: found.units.shape[1]]
            means = np.einsum("j,ijk->ik", shares / shares.sum(), to_mean[found.units])
            own = _own_units(found, matrix[rows][:, is_plain], plain)
            matrix[np.ix_(rows, lagged)] = np.where(own[:, None] < 0, means, lags[own])
        return matrix
