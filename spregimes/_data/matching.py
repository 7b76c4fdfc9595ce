"""Match the rows of a frame to the units of its weights, checked against geometry."""

from collections.abc import Collection, Hashable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse, spatial

from .._messages import Advice, InputError, Part, warn
from .geometry import centroids, flatten, is_located
from .options import list_some
from .readings import ROW_ORDER, find_readings
from .sites import Sites
from .weights import Weights

_SAMPLED_LINKS = 500
_SAMPLED_UNITS = 5000
# A reading wins where its own links are this much shorter than its rival's.
_CLEARLY_SHORTER = 0.8
# Weights belong to other rows when this share of their links joins distant units.
_TOO_MANY_FAR = 0.25
# Or when the mean link passes over this share of the map; random ones pass over 0.4.
_AS_BY_CHANCE = 0.3
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_REORDERED = (
    "The weights do not match the rows, as when these are sorted or shuffled after the "
    "weights were built",
)
_BY_POSITION = (
    "Build the weights again from the data as they are now",
    Advice("pass_sparse", ", or pass w.sparse, which is read in row order"),
    ".",
)


def _scattered(n: int, most: int) -> np.ndarray:
    """Pick positions all over a range, in steps that follow no grid's period."""
    if n <= most:
        return np.arange(n)
    return (np.arange(most) * _GOLDEN_RATIO % 1 * n).astype(int)


def _sample_links(matrix: sparse.csr_array) -> np.ndarray:
    """Draw a fixed sample of links, as pairs of rows."""
    places = _scattered(matrix.nnz, _SAMPLED_LINKS).astype(matrix.indptr.dtype)
    rows = np.searchsorted(matrix.indptr, places, side="right") - 1
    return np.column_stack([rows, matrix.indices[places]])


def _points(geometry: gpd.GeoSeries, rows: np.ndarray) -> np.ndarray:
    """Give some rows' centroids on one plane, with NaN where there is none."""
    rows, repeats = np.unique(rows, return_inverse=True)
    chosen = geometry.iloc[rows]
    located = is_located(chosen)
    points = np.full((len(rows), 2), np.nan)
    if located.any():
        points[located] = centroids(flatten(chosen[located]))
    return points[repeats]


def _mean_length(matrix: sparse.csr_array, geometry: gpd.GeoSeries) -> float:
    ends = _points(geometry, _sample_links(matrix).ravel()).reshape(-1, 2, 2)
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    lengths = lengths[np.isfinite(lengths)]
    return lengths.mean() if len(lengths) else np.nan


def _is_nearer(
    one: sparse.csr_array, rival: sparse.csr_array, geometry: gpd.GeoSeries
) -> bool:
    """Tell whether, where two graphs differ, the first has clearly shorter links."""
    return _mean_length(one > rival, geometry) < _CLEARLY_SHORTER * _mean_length(
        rival > one, geometry
    )


def _may_touch(geometry: gpd.GeoSeries, pairs: np.ndarray) -> np.ndarray:
    """Tell whether the boxes around each pair of shapes meet."""
    boxes = shapely.bounds(np.asarray(geometry.array)[pairs])
    return (boxes[:, :, :2].max(axis=1) <= boxes[:, :, 2:].min(axis=1)).all(axis=1)


def _links_are_far(matrix: sparse.csr_array, geometry: gpd.GeoSeries) -> bool:
    """Tell whether many links pass over far more units than a neighbour would."""
    n, pairs = len(geometry), _sample_links(matrix)
    is_apart = ~_may_touch(geometry, pairs)
    if is_apart.sum() <= _TOO_MANY_FAR * len(pairs):
        return False
    crowd = _scattered(n, _SAMPLED_UNITS)
    points = _points(geometry, np.concatenate([pairs.ravel(), crowd]))
    ends, others = points[: pairs.size].reshape(-1, 2, 2), points[pairs.size :]
    known = np.isfinite(ends).all(axis=(1, 2))
    if not known.any():
        return False
    ends, pairs = ends[known], pairs[known]
    tree = spatial.KDTree(others[np.isfinite(others[:, 0])])
    # Just under the link's length, so that coincident points are not passed over.
    reach = 0.999 * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1, keepdims=True)
    passed = tree.query_ball_point(ends, reach, return_length=True) * (reach > 0)
    passed = passed.min(axis=1)
    degrees = (matrix.indptr[pairs + 1] - matrix.indptr[pairs]) * (len(crowd) / n)
    is_far = (passed > 10 + 4 * degrees.max(axis=1)) & is_apart[known]
    # On a small map no link can pass over many, so compare the links with chance too.
    as_by_chance = max(_AS_BY_CHANCE * len(crowd), degrees.mean() + 1)
    return bool(is_far.mean() > _TOO_MANY_FAR or passed.mean() > as_by_chance)


def _in_row_order(matrix: sparse.csr_array, rows: np.ndarray) -> sparse.csr_array:
    if (np.diff(rows) > 0).all():
        return matrix
    order = np.argsort(rows)
    return matrix[order][:, order].sorted_indices()


def _distinct_graphs(
    matrix: sparse.csr_array, readings: dict[str, np.ndarray]
) -> dict[str, sparse.csr_array]:
    """Reorder the links by each reading, and keep the readings that differ."""
    graphs: dict[str, sparse.csr_array] = {}
    for name, rows in readings.items():
        graph = _in_row_order(matrix, rows)
        if all(graph is not seen and (graph != seen).nnz for seen in graphs.values()):
            graphs[name] = graph
    return graphs


def _choose(graphs: dict[str, sparse.csr_array], geometry: gpd.GeoSeries | None) -> str:
    for name, graph in graphs.items():
        rivals = [rival for rival in graphs.values() if rival is not graph]
        if all(geometry is not None and _is_nearer(graph, r, geometry) for r in rivals):
            return name
    why = "there is no geometry to" if geometry is None else "the geometry does not"
    raise InputError(
        f"The ids of the weights are ambiguous: they could be {' or '.join(graphs)}, "
        f"and {why} decide. ",
        *_BY_POSITION,
    )


def _unmatched(ids: pd.Index) -> tuple[Part, ...]:
    return (
        f"The ids of the weights ({list_some(ids, 3)}) match ",
        Advice("no_ids", "neither the index nor a column"),
        " with one value for each row",
    )


def match_rows(
    sites: Sites, weights: Weights, model_columns: Collection[Hashable]
) -> sparse.csr_array:
    """Put the links in the order of the sites, or refuse."""
    frame, geometry = sites.frame, sites.geometry
    if weights.ids is None:
        if geometry is not None and _links_are_far(weights.matrix, geometry):
            warn(
                Advice("sparse_order", "The sparse weights are read in row order"),
                ", but many of their neighbours lie far apart. If the rows were sorted "
                "or shuffled after the weights were built, build them again.",
            )
        return weights.matrix

    if geometry is not None and not is_located(geometry.iloc[:_SAMPLED_UNITS]).any():
        geometry = None
    readings = find_readings(frame, weights.ids, model_columns, geometry is not None)
    if not readings:
        raise InputError(*_unmatched(weights.ids), ". ", *_BY_POSITION)
    graphs = _distinct_graphs(weights.matrix, readings)
    name = _choose(graphs, geometry)
    if geometry is not None and _links_are_far(graphs[name], geometry):
        cause = _unmatched(weights.ids) if list(readings) == [ROW_ORDER] else _REORDERED
        effect = f": read as {name}, their ids put neighbours far apart. "
        raise InputError(*cause, effect, *_BY_POSITION)
    return graphs[name]
