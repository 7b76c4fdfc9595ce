"""The one path from a frame and weights to checked arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from . import limits
from .columns import (
    Design,
    check_distinct,
    check_names,
    get_column,
    read_numbers,
    read_regressor,
)
from .geometry import geometry_of, is_located, require_geometry
from .islands import connect
from .matching import match_rows
from .neighbours import NeighbourRule
from .options import check_choice, resolve_min_obs
from .rank import check_identified
from .weights import read_weights


@dataclass(frozen=True)
class Problem:
    """A regression on a connected graph.

    ``y``, ``x`` and ``adjacency`` cover the ``rows`` of ``frame`` that are in use.
    """

    frame: pd.DataFrame
    rows: np.ndarray
    y_name: Hashable
    design: Design
    y: np.ndarray
    x: np.ndarray
    adjacency: sparse.csr_array
    attached_links: pd.DataFrame
    min_obs: int

    def spread(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Put values of the rows in use back among all rows of the frame."""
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


def _complete_rows(gaps: dict[str, np.ndarray], missing: str) -> np.ndarray:
    """Find the rows without gaps, or refuse the gaps."""
    incomplete = np.logical_or.reduce(list(gaps.values()))
    counts = "; ".join(
        f"{gap.sum():,} in {at}" for at, gap in gaps.items() if gap.any()
    )
    if incomplete.all():
        raise ValueError(
            f"Every row has a missing or infinite value: {counts}. Fill them in or use "
            "other columns."
        )
    if incomplete.any() and missing == "raise":
        raise ValueError(
            f"There are missing or infinite values: {counts}. Fill them in, or pass "
            'missing="drop" to leave those rows out.'
        )
    return np.flatnonzero(~incomplete)


def _check_frame(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"gdf must be a GeoDataFrame or DataFrame, not {type(frame).__name__}."
        )
    if not len(frame):
        raise ValueError("The data have no rows. Check the filter or file behind them.")
    # Results keep their own frame, so a later sort of the user's cannot misalign them.
    return frame.copy(deep=False)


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
) -> Problem:
    """Check a user's input, and reduce it to the rows and links for the search."""
    check_choice("islands", islands, ("attach", "drop", "raise"))
    check_choice("missing", missing, ("raise", "drop"))
    frame = _check_frame(gdf)
    y_name, x_names = check_names(y, x)
    limits.check_regressors(len(x_names), len(frame))
    check_distinct(x_names)
    response = read_numbers(get_column(frame, y_name))
    regressors = {name: read_regressor(get_column(frame, name)) for name in x_names}
    gaps = {
        f"column {name!r}": pd.isna(values)
        for name, values in {y_name: response, **regressors}.items()
    }

    rule = NeighbourRule() if w is None else w
    if isinstance(rule, NeighbourRule):
        shapes = require_geometry(frame, "Building the weights")
        gaps["the geometry (missing or empty)"] = ~is_located(shapes)
        rows = _complete_rows(gaps, missing)
        adjacency = rule.build(shapes.iloc[rows])
    else:
        rows = _complete_rows(gaps, missing)
        adjacency = match_rows(frame, read_weights(w, len(frame)), [y_name, *x_names])
        if len(rows) < len(frame):
            adjacency = adjacency[rows][:, rows]

    geometry = geometry_of(frame)
    adjacency, kept, attached = connect(
        adjacency,
        None if geometry is None else geometry.iloc[rows],
        frame.index[rows],
        islands,
        after_drop=len(rows) < len(frame),
    )
    rows = rows[kept]

    design = Design.describe(regressors, rows)
    check_distinct(design.names)
    min_obs = resolve_min_obs(min_obs, n_clusters, len(rows), len(design.names))
    response, matrix = response[rows], design.matrix(frame[x_names].iloc[rows])
    check_identified(response, matrix, y_name, design.names)
    return Problem(
        frame, rows, y_name, design, response, matrix, adjacency, attached, min_obs
    )
