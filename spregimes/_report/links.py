"""The links that a search used, in the user's terms."""

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse

from .._data.problem import Problem


def link_graph(problem: Problem) -> Graph:
    """Make a graph over all rows or places, in which a dropped one has no links.

    It keeps the values of the weights, so another solver finds in it what this one did.
    """
    given = problem.given_weights
    is_usable = given is not None and np.isfinite(given.data).all()
    index = problem.sites.frame.index
    links = sparse.coo_array(given if is_usable else problem.adjacency, dtype=float)
    ends = (problem.kept[links.row], problem.kept[links.col])
    matrix = sparse.csr_array((links.data, ends), shape=(len(index),) * 2)
    can_be_ids = index.is_unique and index.nlevels == 1 and not index.hasnans
    return Graph.from_sparse(matrix, np.asarray(index) if can_be_ids else None)


def attached_links(problem: Problem) -> pd.DataFrame:
    """List the links that were added for islands, by the ids of their ends."""
    ids, (pairs, lengths) = problem.unit_ids.to_flat_index(), problem.bridges
    return pd.DataFrame(
        {"focal": ids[pairs[:, 0]], "neighbor": ids[pairs[:, 1]], "distance": lengths}
    )
