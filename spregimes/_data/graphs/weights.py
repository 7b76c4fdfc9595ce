"""Read any kind of spatial weights as links and values, without touching them."""

from collections.abc import Callable
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

from ..._messages import InputError
from .. import limits
from ..options import list_some

# Weights say nothing of borders once a unit is linked to over half of the map. Up to
# this many neighbours they are still taken at their word, as on a tiny map.
_MANY_NEIGHBOURS = 25


class Weights(NamedTuple):
    """Symmetric links, the values as given, and the id of each row.

    ``values`` has no diagonal. It is None where the links tell all, since the weights
    are binary and symmetric. ``ids`` is None where the rows are the frame's.
    """

    matrix: sparse.csr_array
    values: sparse.csr_array | None = None
    ids: pd.Index | None = None

    def take(self, units: np.ndarray) -> "Weights":
        """Select or reorder units."""
        values = None if self.values is None else submatrix(self.values, units)
        return Weights(submatrix(self.matrix, units), values)

    def with_links(self, pairs: np.ndarray) -> "Weights":
        """Add links both ways, each with the mean weight of the row that it joins."""
        added, values = pairs_to_matrix(pairs, self.matrix.shape[0]), self.values
        if values is not None:
            counts = np.diff(values.indptr)
            with np.errstate(invalid="ignore"):  # refused later, if they are used
                overall = values.data.mean() if values.nnz else 1.0
                means = np.where(counts, values.sum(axis=1) / counts.clip(1), overall)
            data = means.repeat(np.diff(added.indptr))
            values = values + with_data(added, data)
        return Weights(self.matrix + added, values)


def submatrix(matrix: sparse.csr_array, units: np.ndarray) -> sparse.csr_array:
    """Select or reorder the rows and columns of a square matrix."""
    if len(units) == matrix.shape[0] and (np.diff(units) > 0).all():
        return matrix
    chosen = matrix[units][:, units]
    chosen.sort_indices()
    return chosen


def with_data(matrix: sparse.csr_array, data: np.ndarray) -> sparse.csr_array:
    """Put other values in a matrix's places. The two share their 32-bit indices."""
    # Within the limit on links, 32 bits hold every position.
    where = (np.asarray(part, np.int32) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((data, *where), matrix.shape)


def is_dense(links: sparse.csr_array) -> bool:
    """Tell whether symmetric links join so many units that they draw no borders."""
    n = links.shape[0]
    return links.nnz > n * max(_MANY_NEIGHBOURS, (n - 1) / 2)


def check_values(values: sparse.csr_array, ids: pd.Index) -> None:
    """Refuse weights of which no weighted mean can be taken."""
    data = values.data
    kinds = {"NaN": np.isnan(data), "infinite": np.isinf(data), "negative": data < 0}
    for kind, is_bad in kinds.items():
        if is_bad.any():
            first = is_bad.argmax()
            row = np.searchsorted(values.indptr, first, side="right") - 1
            hint = " Inverse distances are so where units coincide."
            raise InputError(
                f"{is_bad.sum():,} of the spatial weights are {kind}, such as that "
                f"from {list_some(ids[[row]])} to "
                f"{list_some(ids[[values.indices[first]]])}."
                f"{hint * (kind == 'infinite')} A spatial lag is a weighted mean of "
                "the neighbours, so make every weight finite and 0 or more."
            )


def symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    """Make boolean links run both ways, sorted, with none from a unit to itself.

    It may change the matrix that it is given.
    """
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    if matrix.diagonal().any():
        matrix = matrix > sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")
    mirror = matrix.tocsc()
    is_same = np.array_equal(mirror.indptr, matrix.indptr)
    if is_same and np.array_equal(mirror.indices, matrix.indices):
        return matrix
    return matrix + sparse.csr_array(
        (mirror.data, mirror.indices, mirror.indptr), matrix.shape
    )


def pairs_to_matrix(pairs: np.ndarray, n: int) -> sparse.csr_array:
    """Make symmetric links from pairs of rows."""
    ends = tuple(pairs.T.astype(np.int32))
    return symmetric(sparse.csr_array((np.ones(len(pairs), bool), ends), shape=(n, n)))


def split_weights(
    given: sparse.csr_array, ids: pd.Index | None = None, links_only: bool = False
) -> Weights:
    """Find the links of a matrix, and keep its values if they tell more than those."""
    # symmetric() works in place, so it gets indices of its own.
    where = (given.indices.astype(np.int32), given.indptr.astype(np.int32))
    links = symmetric(sparse.csr_array((given.data != 0, *where), given.shape))
    if links_only or _is_same(given, links):
        return Weights(links, None, ids)
    values = given.astype(float, copy=True)
    values.sum_duplicates()
    rows = np.arange(values.shape[0], dtype=np.int32).repeat(np.diff(values.indptr))
    values.data[rows == values.indices] = 0
    values.eliminate_zeros()
    return Weights(links, None if _is_same(values, links) else values, ids)


def _is_same(values: sparse.csr_array, links: sparse.csr_array) -> bool:
    """Tell whether a matrix holds a 1 for each link, and nothing else."""
    if values.nnz != links.nnz or not (values.data == 1).all():
        return False
    # Without repeats or a diagonal, one-way links would have made the links more.
    ordered = values if values.has_sorted_indices else values.sorted_indices()
    return ordered.has_canonical_format and not values.diagonal().any()


def _read_sparse(w: Any) -> tuple[sparse.csr_array, None]:
    limits.check_links(w.nnz, w.shape[0])
    return sparse.csr_array(w), None


def _read_wsp(w: WSP) -> tuple[sparse.csr_array, pd.Index | None]:
    """Read the weights that libpysal builds from rasters."""
    ids = pd.Index(w.id_order, tupleize_cols=False)
    return _read_sparse(w.sparse)[0], None if ids.equals(pd.RangeIndex(w.n)) else ids


def _read_w(w: W) -> tuple[sparse.csr_array, pd.Index]:
    # w.sparse would be slower, and would leave a cache on the user's object.
    order = w.id_order
    lists = list(map(w.neighbors.__getitem__, order))
    counts = list(map(len, lists))
    limits.check_links(sum(counts), len(order))
    listed = list(chain.from_iterable(lists))
    row_of = dict(zip(order, range(len(order)), strict=True))
    neighbours = np.fromiter(map(row_of.get, listed, repeat(-1)), np.int32, len(listed))
    if (neighbours < 0).any():
        raise InputError(
            f"The weights list a neighbour {listed[neighbours.argmin()]!r} that is not "
            "one of their units. Build the weights again."
        )
    values = np.fromiter(chain.from_iterable(map(w.weights.__getitem__, order)), float)
    starts = np.cumsum([0, *counts], dtype=np.int32)
    matrix = sparse.csr_array((values, neighbours, starts), shape=(len(order),) * 2)
    return matrix, pd.Index(order, tupleize_cols=False)


def _read_graph(w: Graph) -> tuple[sparse.csr_array, pd.Index]:
    limits.check_links(w.n_edges, w.n)
    adjacency = w.adjacency
    ends = [adjacency.index.get_level_values(level) for level in (0, 1)]
    ids = ends[0].unique()
    where = tuple(ids.get_indexer(end).astype(np.int32) for end in ends)
    return sparse.csr_array((adjacency.to_numpy(float), where), (len(ids),) * 2), ids


def read_weights(w: Any, n_rows: int, noun: str, links_only: bool) -> Weights:
    """Read a ``W``, a ``Graph`` or a sparse matrix. A weight of zero is no link."""
    read: Callable[[Any], tuple[sparse.csr_array, pd.Index | None]]
    if sparse.issparse(w):
        if w.ndim != 2 or w.shape[0] != w.shape[1]:
            raise InputError(f"Sparse weights must be square, not of shape {w.shape}.")
        size, read = w.shape[0], _read_sparse
    elif isinstance(w, WSP):
        size, read = w.n, _read_wsp
    elif isinstance(w, W):
        size, read = len(w.neighbors), _read_w
    elif isinstance(w, Graph):
        size, read = w.n, _read_graph
    else:
        raise TypeError(
            "w must be a libpysal W or Graph, a scipy sparse matrix or None, not "
            f"{type(w).__name__}. scipy.sparse.csr_array converts a dense matrix."
        )
    if size != n_rows:
        raise InputError(
            f"The weights have {size:,} units but the data have {n_rows:,} {noun}. If "
            f"{noun} were filtered or added after the weights were built, build the "
            "weights again from the data as they are now."
        )
    given, ids = read(w)
    return split_weights(given, ids, links_only)
