"""Read any kind of spatial weights as who neighbours whom, without touching them."""

from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import W
from scipy import sparse

from .._messages import InputError
from . import limits


class Weights(NamedTuple):
    """Symmetric links, and the id of each row; None where the rows are the frame's."""

    matrix: sparse.csr_array
    ids: pd.Index | None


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


def _read_sparse(w: Any) -> Weights:
    limits.check_links(w.nnz, w.shape[0])
    given = sparse.csr_array(w)
    # Within the limit on links, 32 bits hold every position.
    where = (given.indices.astype(np.int32), given.indptr.astype(np.int32))
    return Weights(
        symmetric(sparse.csr_array((given.data != 0, *where), w.shape)), None
    )


def _read_w(w: W) -> Weights:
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
    matrix = sparse.csr_array(
        (values != 0, neighbours, starts), shape=(len(order),) * 2
    )
    return Weights(symmetric(matrix), pd.Index(order, tupleize_cols=False))


def _read_graph(w: Graph) -> Weights:
    limits.check_links(w.n_edges, w.n)
    adjacency = w.adjacency
    ends = [adjacency.index.get_level_values(level) for level in (0, 1)]
    ids = ends[0].unique()
    pairs = np.column_stack([ids.get_indexer(end) for end in ends])
    return Weights(pairs_to_matrix(pairs[adjacency.to_numpy() != 0], len(ids)), ids)


def read_weights(w: Any, n_rows: int, noun: str = "rows") -> Weights:
    """Read a ``W``, a ``Graph`` or a sparse matrix. A weight of zero is no link."""
    if sparse.issparse(w):
        if w.ndim != 2 or w.shape[0] != w.shape[1]:
            raise InputError(f"Sparse weights must be square, not of shape {w.shape}.")
        size, read = w.shape[0], _read_sparse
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
    return read(w)
