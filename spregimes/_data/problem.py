"""The one path from a frame and weights to checked arrays."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import InputError, Option, one_at_a_time
from . import limits
from .columns.groups import Grouping
from .columns.missing import Missing, complete_rows
from .formulas import lags
from .formulas.design import Design
from .formulas.instruments import Instruments
from .formulas.rank import check_identified
from .graphs.contiguity import contiguity
from .graphs.geometry import is_located, require_geometry
from .graphs.islands import Bridges, connect
from .graphs.matching import match_rows
from .graphs.nearest import Locator
from .graphs.neighbours import NeighbourRule
from .graphs.plane import Plane, fill_from_neighbours
from .graphs.sites import Sites
from .graphs.weights import Weights, check_values, read_weights, with_data
from .options import check_choice, resolve_min_obs
from .variables import Variables

_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A regression on a connected graph.

    ``y``, ``x`` and ``extras`` cover the ``rows`` of ``frame`` that are in use.
    ``adjacency`` is over the *units*: those of the ``sites`` that are ``kept``. A unit
    is one row or, in a panel, one place. It is symmetric and boolean, and says where
    borders can run; ``weights`` are for spatial lags. ``given_weights`` holds these,
    unchecked, where they differ from ``adjacency``.

    ``is_threshold_per_place`` tells that the threshold's column is the same in all of
    each place's rows. Its entry in ``extras`` is then 0 in all but the first of them.
    ``input_names`` are the columns of ``frame`` that ``y``, ``x`` and ``extras`` use.
    ``regimes``, ``blocks`` and ``periods`` group the rows in use, if they were given.
    """

    frame: pd.DataFrame
    rows: np.ndarray
    y_name: Hashable
    design: Design
    y: np.ndarray
    x: np.ndarray
    extras: dict[str, np.ndarray]
    extra_names: dict[str, Hashable]
    sites: Sites
    kept: np.ndarray
    adjacency: sparse.csr_array
    bridges: Bridges
    min_obs: int
    given_weights: sparse.csr_array | None = None
    is_threshold_per_place: bool = False
    input_names: tuple[Hashable, ...] = ()
    instruments: Instruments | None = None
    regimes: Grouping | None = None
    blocks: Grouping | None = None
    periods: Grouping | None = None

    @property
    def n_shared(self) -> int:
        """How many columns at the end of ``x`` have one coefficient for the map."""
        return self.design.n_shared

    @property
    def n_own(self) -> int:
        """How many coefficients a regime has, with its level in each period."""
        n_levels = 1 if self.periods is None else len(self.periods.values)
        return n_levels + self.x.shape[1] - self.n_shared

    @property
    def place_name(self) -> Hashable:
        """The column of a panel's places, or None."""
        return self.sites.place_name

    @cached_property
    def units(self) -> np.ndarray | None:
        """The unit of each row in use; None where the units are the rows."""
        if self.sites.of_row is None:
            return None
        return np.searchsorted(self.kept, self.sites.of_row[self.rows])

    @property
    def unit_ids(self) -> pd.Index:
        """Each unit's index value, or the id of its place."""
        return self.sites.frame.index[self.kept]

    def unit_geometry(self, purpose: str) -> gpd.GeoSeries:
        """Give each unit's geometry, or say what it was needed for."""
        return require_geometry(self.sites.frame, purpose).iloc[self.kept]

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The values of ``w`` among the units, as given but for the diagonal.

        They may be asymmetric and are not row-standardised; a row may be empty. They
        share memory with other attributes, so copy them before any change. Negative,
        NaN and infinite values are refused here, on first use.
        """
        if self.given_weights is None:
            return with_data(self.adjacency, np.ones(self.adjacency.nnz))
        check_values(self.given_weights, self.unit_ids)
        return with_data(self.given_weights, self.given_weights.data)

    def weights_within(self, layers: np.ndarray) -> sparse.csr_array:
        """Link the rows of each layer as ``w`` links their units; -1 is in none."""
        if self.units is None:
            return self.weights
        rows, n_layers = np.flatnonzero(layers >= 0), layers.max() + 1
        cells = rows, layers[rows] * len(self.kept) + self.units[rows]
        shape = len(layers), n_layers * len(self.kept)
        placing = sparse.csr_array((np.ones(len(rows)), cells), shape)
        stacked = sparse.kron(sparse.eye_array(n_layers), self.weights, format="csr")
        return placing @ stacked @ placing.T

    @property
    def row_weights(self) -> sparse.csr_array:
        """The weights of lags among the rows. A panel's act within each period."""
        if self.periods is None:
            return self.weights
        return self.weights_within(self.periods.codes)

    @cached_property
    def _plane(self) -> Plane | None:
        if self.sites.geometry is None:
            return None
        shapes = self.sites.geometry.iloc[self.kept]
        located = is_located(shapes)
        return Plane.of(shapes[located]) if located.any() else None

    @cached_property
    def points(self) -> np.ndarray | None:
        """The units' centroids on a plane, or None if no unit has a geometry.

        Geographic data are projected to metres. A unit without a geometry lies at the
        mean of its located neighbours.
        """
        if self._plane is None:
            return None
        points = self._plane.points(self.unit_geometry("Locating the units"))
        return fill_from_neighbours(points, self.adjacency)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.unit_geometry("predict()"))

    def regressors(self, new: pd.DataFrame) -> np.ndarray:
        """Build ``x`` for new rows, with NaN where they lack a value.

        Spatial lags come from the fitted units around a row, not from other new rows,
        except in a panel's later period, of which nothing else is known.
        """
        matrix = self.design.matrix(new)
        if not self.design.lags:
            return matrix
        places = require_geometry(new, "predict()")
        source = lags.LagSource(self.design, self.x, self.weights, self._locator)
        if self.units is None or self.periods is None:
            return source.filled(matrix, places)
        periods = self.periods.find_periods(new)
        for period in np.unique(periods[periods >= 0]):
            rows = periods == period
            own = source.in_period(self.units, self.periods.codes - period)
            if period >= len(self.periods.values):
                own = own.updated(matrix[rows], places[rows])
            matrix[rows] = own.filled(matrix[rows], places[rows])
        return matrix

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row in use the value of its unit."""
        return values if self.units is None else values[self.units]

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Give each unit the value that its rows have in common, such as a label."""
        if self.units is None:
            return values
        common = np.empty((len(self.kept), *values.shape[1:]), values.dtype)
        common[self.units] = values
        return common

    def with_shared(self, names: Collection[Hashable]) -> Self:
        """Share these columns of the frame and no others, which reorders ``x``."""
        design, spans = self.design.with_shared(names), self.design.spans
        order = [j for name in design.columns for j in spans[name]]
        return replace(self, design=design, x=self.x[:, order])

    def spread(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Put values of the rows in use back among all rows of the frame."""
        if len(self.rows) == len(self.frame):
            return values.copy()
        shape = (len(self.frame), *values.shape[1:])
        whole = np.full(shape, fill, dtype=values.dtype)
        whole[self.rows] = values
        return whole

    def series(self, values: np.ndarray, name: str) -> pd.Series:
        """Spread values over the index of the frame, with NaN for dropped rows."""
        return pd.Series(self.spread(values), index=self.frame.index, name=name)


def z_scores(values: np.ndarray) -> np.ndarray:
    """Centre columns and scale them to unit variance."""
    centred = np.asfortranarray(values)
    centred = centred - centred.mean(axis=0)
    return centred / centred.std(axis=0)


def _check_frame(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"gdf must be a GeoDataFrame or DataFrame, not {type(frame).__name__}."
        )
    if not len(frame):
        raise InputError("The data have no rows. Check the filter or file behind them.")
    # Results keep their own frame, so that later edits of the user's change nothing.
    return frame.copy(deep=not _COPIES_ON_WRITE)


def _link_sites(
    sites: Sites,
    w: Any,
    lacking: list[Missing],
    missing: str,
    in_model: list[Hashable],
    links_only: bool,
) -> tuple[np.ndarray, np.ndarray, Weights]:
    """Give the complete rows, their sites, and the weights among those."""
    if sites.of_row is not None:
        lacking = [*lacking, Missing.in_column(sites.place_name, sites.of_row < 0)]
    rule = NeighbourRule() if w is None else w
    if isinstance(rule, NeighbourRule):
        shapes = require_geometry(sites.frame, "Building the weights")
        unlocated = sites.by_row(~is_located(shapes))
        no_geometry = Missing(("the geometry (missing or empty)",), unlocated)
        rows = complete_rows([*lacking, no_geometry], missing)
        kept = sites.holding(rows)
        shapes = shapes if len(kept) == len(shapes) else shapes.iloc[kept]
        return rows, kept, rule.weights(shapes, links_only)
    rows = complete_rows(lacking, missing)
    kept, noun = sites.holding(rows), "rows" if sites.of_row is None else "places"
    weights = read_weights(w, len(sites.frame), noun, links_only)
    return rows, kept, match_rows(sites, weights, in_model).take(kept)


def _count_threshold_by_place(problem: Problem) -> Problem:
    """Count a column such as population once for a place, if its rows all repeat it."""
    amounts, units = problem.extras.get("threshold_name"), problem.units
    if amounts is None or units is None:
        return problem
    first = np.unique(units, return_index=True)[1]
    if (amounts != amounts[first][units]).any():
        return problem
    once = np.zeros(len(amounts))
    once[first] = amounts[first]
    extras = problem.extras | {"threshold_name": once}
    return replace(problem, extras=extras, is_threshold_per_place=True)


def _with_lags(problem: Problem, design: Design) -> Problem:
    """Extend ``x`` to a design that adds the spatial lags of its columns."""
    x = np.empty((len(problem.y), len(design.names)), order="F")
    for name, span in problem.design.spans.items():
        x[:, design.spans[name]] = problem.x[:, span]
    lags.fill_lags(x, design, problem.row_weights)
    try:
        check_identified(problem.y, x, problem.y_name, design)
    except InputError as error:
        raise InputError(
            *error.parts,
            " To remove a lag, remove the column that it comes from, or lower ",
            Option("slx_lags"),
            ".",
        ) from None
    return replace(problem, design=design, x=x)


@one_at_a_time()
def build_problem(
    gdf: Any,
    w: Any,
    y: Any,
    x: Any,
    *,
    n_clusters: int,
    min_obs: int | None,
    islands: str,
    missing: str,
    shared: Any = None,
    extras: Mapping[str, Hashable] | None = None,
    place: Hashable = None,
    links_only: bool = False,
    slx_lags: int = 0,
    yend: Any = None,
    q: Any = None,
    groups: Mapping[str, Hashable] | None = None,
) -> Problem:
    """Check a user's input, and reduce it to the rows and links for the search.

    ``x`` is column names, or a ``Formula``, which then gives the response too.
    ``slx_lags`` is the highest order of the regressors' spatial lags to add.
    ``yend`` names further regressors that are endogenous, and ``q`` their instruments.
    ``extras`` names further numeric columns by the option that asks for each.
    ``groups`` likewise names the columns of ``regimes``, ``blocks`` and ``period``.
    ``links_only`` is for solvers that have no use for the values of ``w``.
    """
    check_choice("islands", islands, ("attach", "drop", "raise"))
    check_choice("missing", missing, ("raise", "drop"))
    groups = {role: n for role, n in (groups or {}).items() if n is not None}
    slx_lags = lags.check_slx_lags(
        slx_lags, place is not None and "period" not in groups
    )
    links_only = links_only and not slx_lags
    frame = _check_frame(gdf)
    shared, shared_lags = lags.split_shared(shared, frame) if slx_lags else (shared, [])
    extra_names = {role: n for role, n in (extras or {}).items() if n is not None}
    variables = Variables.read(frame, y, x, shared, extra_names, yend, q)
    y, inputs, lacking = variables.y_name, variables.input_names, variables.missing()
    groupings = {role: Grouping.read(frame, role, n) for role, n in groups.items()}
    lacking += [grouping.missing for grouping in groupings.values()]

    sites = Sites.of(frame, place)
    rows, kept, weights = _link_sites(sites, w, lacking, missing, inputs, links_only)
    is_given = w is not None and not isinstance(w, NeighbourRule)
    weights, joined, bridges = connect(weights, sites, kept, islands, is_given)
    adjacency = contiguity(weights.matrix, sites, joined, is_required=not links_only)
    given_weights = weights.values
    if given_weights is None and adjacency is not weights.matrix and not links_only:
        given_weights = weights.matrix.astype(float)
    if len(joined) < len(kept):
        is_joined = np.isin(np.arange(len(sites.frame)), joined)
        rows = rows[sites.by_row(is_joined)[rows]]

    numbers, design, regressors = variables.of_rows(rows)
    groupings = {role: grouping.of_rows(rows) for role, grouping in groupings.items()}
    lagged = lags.with_lags(design, slx_lags, shared_lags, len(rows))
    n_varying = len(lagged.names) - lagged.n_shared
    if instruments := variables.instruments(rows, lagged):  # the first stage needs rows
        n_varying += len(instruments.design.names) - int(lagged.is_endogenous.sum())
    min_obs = resolve_min_obs(min_obs, n_clusters, len(rows), n_varying)
    limits.check_places(n_clusters, len(joined))
    matrix = design.encode(regressors, len(rows))
    check_identified(numbers[y], matrix, y, design)
    problem = Problem(
        frame=frame,
        rows=rows,
        y_name=y,
        design=design,
        y=numbers[y],
        x=matrix,
        extras={role: numbers[name] for role, name in extra_names.items()},
        extra_names=extra_names,
        sites=sites,
        kept=joined,
        adjacency=adjacency,
        bridges=bridges,
        min_obs=min_obs,
        given_weights=given_weights,
        input_names=tuple(inputs),
        instruments=instruments,
        regimes=groupings.get("regimes"),
        blocks=groupings.get("blocks"),
        periods=groupings.get("period"),
    )
    problem = _with_lags(problem, lagged) if slx_lags else problem
    if instruments:
        instruments.check_rank(problem.x, problem.design)
    return _count_threshold_by_place(problem)
