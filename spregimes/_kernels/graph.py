"""The neighbour graph, and its connected pieces under a labelling."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel


class Links(NamedTuple):
    """A symmetric graph without self-links, as int32 CSR arrays."""

    indptr: np.ndarray
    indices: np.ndarray


class Tally(NamedTuple):
    """Scratch space to count links per label without clearing a whole array."""

    links: np.ndarray
    labels: np.ndarray


@kernel
def new_tally(n_labels: int) -> Tally:
    """Make an empty tally."""
    return Tally(np.zeros(n_labels, np.int32), np.zeros(n_labels, np.int32))


@inlined
def tally_neighbours(
    links: Links, labels: np.ndarray, unit: int, tally: Tally, n_found: int
) -> int:
    """Count the labels around a unit; return how many the tally now lists."""
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        label = labels[links.indices[link]]
        if tally.links[label] == 0:
            tally.labels[n_found] = label
            n_found += 1
        tally.links[label] += 1
    return n_found


@inlined
def clear_tally(tally: Tally, n_found: int) -> None:
    """Make a tally ready for its next use."""
    for found in range(n_found):
        tally.links[tally.labels[found]] = 0


@inlined
def links_into(links: Links, labels: np.ndarray, unit: int, label: int) -> int:
    """Count a unit's neighbours that have a label."""
    count = 0
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        count += labels[links.indices[link]] == label
    return count


@inlined
def count_foreign(links: Links, labels: np.ndarray, unit: int) -> int:
    """Count a unit's neighbours that have another label."""
    degree = links.indptr[unit + 1] - links.indptr[unit]
    return degree - links_into(links, labels, unit, labels[unit])


@kernel
def count_border_links(links: Links, labels: np.ndarray) -> int:
    """Count the pairs of neighbours whose labels differ."""
    ends = 0
    for unit in range(len(labels)):
        ends += count_foreign(links, labels, unit)
    return ends // 2


@kernel
def split_into_pieces(links: Links, labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Give each connected piece of each cluster its own label; count the pieces."""
    n = len(labels)
    pieces = np.full(n, -1, np.int32)
    stack = np.zeros(n, np.int32)
    n_pieces = 0
    for first in range(n):
        if pieces[first] >= 0:
            continue
        pieces[first] = n_pieces
        stack[0] = first
        height = 1
        while height:
            height -= 1
            unit = stack[height]
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                other = links.indices[link]
                if pieces[other] < 0 and labels[other] == labels[first]:
                    pieces[other] = n_pieces
                    stack[height] = other
                    height += 1
        n_pieces += 1
    return pieces, n_pieces


@kernel
def chain_members(labels: np.ndarray, n_labels: int) -> tuple[np.ndarray, np.ndarray]:
    """Link each label's units in a list: its first unit, and each unit's next."""
    first = np.full(n_labels, -1, np.int32)
    following = np.zeros(len(labels), np.int32)
    for unit in range(len(labels) - 1, -1, -1):
        following[unit] = first[labels[unit]]
        first[labels[unit]] = unit
    return first, following


@kernel
def count_members(labels: np.ndarray, n_labels: int) -> np.ndarray:
    """Count the units of each label."""
    sizes = np.zeros(n_labels, np.int32)
    for label in labels:
        sizes[label] += 1
    return sizes
