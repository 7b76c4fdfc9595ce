"""Match the rows of a frame to the units of its weights, checked against geometry."""

from collections.abc import Collection, Hashable, Iterable, Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse, spatial

from ..._messages import Advice, InputError, Part, warn
from ..options import list_some
from .geometry import centroids, flatten, is_located
from .readings import ROW_ORDER, find_readings
from .sites import Sites
from .weights import Weights, is_dense, with_data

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
_BUILD_AGAIN = "Build the weights again from the data as they are now"
_OR_SPARSE = Advice("pass_sparse", ", or pass w.sparse, which is read in row order")
_BY_POSITION = (_BUILD_AGAIN, _OR_SPARSE, ".")
# Numbered afresh, the ids would be as ambiguous as before.
_BY_NAME = (
    "Build the weights again with the ids of a column that cannot be row numbers, such "
    "as names",
    _OR_SPARSE,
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
    sample = _scattered(n, _SAMPLED_UNITS)
    points = _points(geometry, np.concatenate([pairs.ravel(), sample]))
    ends, others = points[: pairs.size].reshape(-1, 2, 2), points[pairs.size :]
    known = np.isfinite(ends).all(axis=(1, 2))
    if not known.any():
        return False
    ends, pairs = ends[known], pairs[known]
    tree = spatial.KDTree(others[np.isfinite(others[:, 0])])
    # Just under the link's length, so that coincident points are not passed over.
    radius = 0.999 * np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1, keepdims=True)
    passed = tree.query_ball_point(ends, radius, return_length=True) * (radius > 0)
    passed = passed.min(axis=1)
    degrees = (matrix.indptr[pairs + 1] - matrix.indptr[pairs]) * (len(sample) / n)
    is_far = (passed > 10 + 4 * degrees.max(axis=1)) & is_apart[known]
    # On a small map no link can pass over many, so compare the links with chance too.
    as_by_chance = max(_AS_BY_CHANCE * len(sample), degrees.mean() + 1)
    return bool(is_far.mean() > _TOO_MANY_FAR or passed.mean() > as_by_chance)


def _heaviest(values: sparse.csr_array) -> sparse.csr_array:
    """Keep each unit's heaviest links, which as a rule lead to its nearest units."""
    largest = values.max(axis=1).toarray().ravel().repeat(np.diff(values.indptr))
    heaviest = with_data(values, values.data >= largest).copy()
    heaviest.eliminate_zeros()
    return heaviest


def _distinct(graphs: Mapping[str, sparse.csr_array]) -> dict[str, sparse.csr_array]:
    """Keep the first reading of each that give the same matrix."""
    distinct: dict[str, sparse.csr_array] = {}
    for name, graph in graphs.items():
        if not any(_are_equal(graph, seen) for seen in distinct.values()):
            distinct[name] = graph
    return distinct


def _are_equal(one: sparse.csr_array, other: sparse.csr_array) -> bool:
    """Compare two matrices with sorted indices, up to rounding."""
    return one is other or (
        np.array_equal(one.indptr, other.indptr)
        and np.array_equal(one.indices, other.indices)
        and (
            one.dtype == bool
            or np.allclose(one.data, other.data, rtol=1e-9, atol=0, equal_nan=True)
        )
    )


def _nearest(
    graphs: Mapping[str, sparse.csr_array], geometry: gpd.GeoSeries | None
) -> str | None:
    """Name the reading whose links are clearly the shortest, if there is one."""
    for name, graph in graphs.items():
        rivals = [rival for rival in graphs.values() if rival is not graph]
        if all(geometry is not None and _is_nearer(graph, r, geometry) for r in rivals):
            return name
    return None


def _ambiguous(names: Iterable[str], geometry: gpd.GeoSeries | None) -> str:
    why = "there is no geometry to" if geometry is None else "the geometry does not"
    return (
        f"The ids of the weights are ambiguous: they could be {' or '.join(names)}, "
        f"and {why} decide. "
    )


def _nearest_by_values(
    values: Mapping[str, sparse.csr_array], geometry: gpd.GeoSeries | None
) -> str | None:
    return _nearest({name: _heaviest(each) for name, each in values.items()}, geometry)


def _choose(readings: Mapping[str, Weights], geometry: gpd.GeoSeries | None) -> str:
    """Choose a reading by its links, or by its values where the links cannot tell."""
    if len(readings) == 1:
        return next(iter(readings))
    graphs = _distinct({name: each.matrix for name, each in readings.items()})
    values = _distinct(
        {name: w.values for name, w in readings.items() if w.values is not None}
    )
    has_dense_values = len(values) > 1 and any(map(is_dense, graphs.values()))
    if has_dense_values and (best := _nearest_by_values(values, geometry)):
        return best
    first = _nearest(graphs, geometry)
    if first is None:
        raise InputError(_ambiguous(graphs, geometry), *_BY_NAME)
    tied = {
        name: each
        for name, each in values.items()
        if _are_equal(readings[name].matrix, graphs[first])
    }
    best = _nearest_by_values(tied, geometry) if len(tied) > 1 else first
    if best is None and len(tied.keys() - {ROW_ORDER}) > 1:
        choice = f"They are read as {first}, which may be wrong. "
        warn(_ambiguous(tied, geometry), choice, *_BY_NAME)
    return best or first


def _warn_if_heaviest_are_far(weights: Weights, geometry: gpd.GeoSeries | None) -> None:
    """Check dense weights by their values, since their links fit any order of rows."""
    if geometry is None or weights.values is None or not is_dense(weights.matrix):
        return
    if _links_are_far(_heaviest(weights.values), geometry):
        warn(
            "The largest weights join units that lie far apart. If they should fall "
            "with distance, they do not match the rows, as when these are sorted after "
            "the weights were built. ",
            _BUILD_AGAIN,
            ".",
        )


def _unmatched(ids: pd.Index) -> tuple[Part, ...]:
    return (
        f"The ids of the weights ({list_some(ids, 3)}) match ",
        Advice("no_ids", "neither the index nor a column"),
        " with one value for each row",
    )


def match_rows(
    sites: Sites, weights: Weights, model_columns: Collection[Hashable]
) -> Weights:
    """Put the weights in the order of the sites, or refuse."""
    frame, geometry = sites.frame, sites.geometry
    if weights.ids is None:
        if geometry is not None and _links_are_far(weights.matrix, geometry):
            warn(
                Advice("sparse_order", "The sparse weights are read in row order"),
                ", but many of their neighbours lie far apart. If the rows were sorted "
                "or shuffled after the weights were built, build them again.",
            )
        _warn_if_heaviest_are_far(weights, geometry)
        return weights

    if geometry is not None and not is_located(geometry.iloc[:_SAMPLED_UNITS]).any():
        geometry = None
    readings = find_readings(frame, weights.ids, model_columns, geometry is not None)
    if not readings:
        raise InputError(*_unmatched(weights.ids), ". ", *_BY_POSITION)
    ordered = {name: weights.take(np.argsort(rows)) for name, rows in readings.items()}
    name = _choose(ordered, geometry)
    if geometry is not None and _links_are_far(ordered[name].matrix, geometry):
        cause = _unmatched(weights.ids) if list(readings) == [ROW_ORDER] else _REORDERED
        effect = f": read as {name}, their ids put neighbours far apart. "
        raise InputError(*cause, effect, *_BY_POSITION)
    _warn_if_heaviest_are_far(ordered[name], geometry)
    return ordered[name]
