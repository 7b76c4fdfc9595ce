"""A minimum cut, by pushing and relabelling (Goldberg and Tarjan 1986).

scipy's ``maximum_flow`` gives the same cut, but takes several times as long.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiling import kernel, step

# The heights are measured afresh after so many sweeps over the nodes.
_SWEEPS = 5


class _Network(NamedTuple):
    """Arcs in CSR order, each with its ``reverse`` and the capacity still ``spare``.

    A node with a negative ``excess`` can take more, and lies at a height of 0.
    """

    indptr: np.ndarray
    indices: np.ndarray
    reverse: np.ndarray
    spare: np.ndarray
    excess: np.ndarray
    heights: np.ndarray


@step
def _measure(network: _Network, queue: np.ndarray) -> int:
    """Set each height to the arcs from a shortfall; queue and count those in reach."""
    indptr, indices, reverse, spare, excess, heights = network
    n, n_done, n_queued = len(heights), 0, 0
    for node in range(n):
        queue[n_queued], heights[node] = node, n * (excess[node] >= 0)
        n_queued += excess[node] < 0
    while n_done < n_queued:
        node = queue[n_done]
        n_done += 1
        for arc in range(indptr[node], indptr[node + 1]):
            other = indices[arc]
            if heights[other] == n and spare[reverse[arc]] > 0:
                heights[other], queue[n_queued] = heights[node] + 1, other
                n_queued += 1
    return n_queued


@step
def _discharge(network: _Network, node: int) -> None:
    """Push a node's excess downhill, and raise the node if some is left."""
    indptr, indices, reverse, spare, excess, heights = network
    lowest = len(heights)
    for arc in range(indptr[node], indptr[node + 1]):
        other = indices[arc]
        if spare[arc] > 0 and heights[other] < heights[node]:
            flow = min(spare[arc], excess[node])
            spare[arc] -= flow
            spare[reverse[arc]] += flow
            excess[node] -= flow
            excess[other] += flow
            if excess[node] == 0:
                return
        elif spare[arc] > 0:
            lowest = min(lowest, heights[other] + 1)
    heights[node] = lowest


@kernel
def _sweep(network: _Network, queue: np.ndarray) -> bool:
    """Discharge the nodes from the highest down; tell whether any could be."""
    count, has_moved = _measure(network, queue), False
    for turn in range(_SWEEPS * count):
        node = queue[count - 1 - turn % count]
        while network.excess[node] > 0 and network.heights[node] < len(queue):
            _discharge(network, node)
            has_moved = True
    return has_moved


def sink_side(capacities: Any, excess: np.ndarray) -> np.ndarray:
    """Mark the nodes that can still reach a shortfall, once the most has flowed.

    ``capacities`` is a sparse matrix, for arcs from its rows to its columns.
    """
    # The imaginary part gives every arc a reverse, if only of no capacity.
    n, arcs = len(excess), (capacities + 1j * capacities.T).tocsr().sorted_indices()
    spare, arcs.data = arcs.data.real.copy(), np.arange(arcs.nnz)
    network = _Network(
        indptr=arcs.indptr.astype(np.uint32),
        indices=arcs.indices.astype(np.uint32),
        reverse=arcs.T.tocsr().data.astype(np.uint32),
        spare=spare,
        excess=excess.astype(float),
        heights=np.empty(n, int),
    )
    queue = np.empty(n, int)
    while _sweep(network, queue):
        pass
    return network.heights < n
