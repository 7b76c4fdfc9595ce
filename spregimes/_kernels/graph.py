"""The neighbour graph, and its connected pieces under a labelling."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel


class Links(NamedTuple):
    """A symmetric graph without self-links, as int32 CSR arrays.

    Between patches, a link stands for ``weights`` of the map's; else that is empty.
    """

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray


@inlined
def neighbour(links: Links, link: int) -> int:
    """Give the unit that a link leads to."""
    # Unsigned numbers spare every lookup its test for a negative index.
    return np.uint32(links.indices[np.uint32(link)])  # type: ignore[return-value]


@inlined
def link_weight(links: Links, link: int) -> int:
    """Count the map's own links that a link stands for."""
    return links.weights[link] if links.weights.size else 1


@inlined
def is_inside(links: Links, labels: np.ndarray, unit: int) -> bool:
    """Tell whether all of a unit's neighbours share its label."""
    for link in range(links.indptr[unit], links.indptr[unit + 1]):  # noqa: SIM110
        if labels[neighbour(links, link)] != labels[unit]:
            return False
    return True


@inlined
def links_into(links: Links, labels: np.ndarray, unit: int, label: int) -> int:
    """Count a unit's neighbours that have a label."""
    count = 0
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        count += labels[neighbour(links, link)] == label
    return count


@inlined
def find_root(sets: np.ndarray, member: int) -> int:
    """Follow the ``parent`` of records in a union-find, and shorten the way."""
    while sets[member].parent != member:
        grandparent = sets[sets[member].parent].parent
        sets[member].parent = member = grandparent
    return member


@kernel
def count_border_links(links: Links, labels: np.ndarray) -> int:
    """Count the map's pairs of neighbours whose labels differ."""
    ends = 0
    for unit in range(len(labels)):
        own = labels[unit]
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            if labels[neighbour(links, link)] != own:
                ends += link_weight(links, link)
    return ends // 2


@kernel
def _flood(
    links: Links, labels: np.ndarray, most: int, pieces: np.ndarray, queue: np.ndarray
) -> int:
    n_pieces = 0
    for first in range(len(labels)):
        if pieces[first] >= 0:
            continue
        pieces[first], queue[0] = n_pieces, first
        label, n_done, n_queued = labels[first], 0, 1
        while n_done < n_queued < most:
            unit = queue[n_done]
            n_done += 1
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                other = neighbour(links, link)
                if pieces[other] < 0 and labels[other] == label:
                    pieces[other], queue[n_queued] = n_pieces, other
                    n_queued += 1
        n_pieces += 1
    return n_pieces


def split_into_pieces(
    links: Links, labels: np.ndarray, size: int | None = None
) -> tuple[np.ndarray, int]:
    """Give each connected piece of each cluster its own label; count the pieces.

    With a ``size``, a piece stops spreading once it has about that many units.
    """
    n = len(labels)
    pieces = np.full(n, -1, np.int32)
    return pieces, _flood(links, labels, size or n, pieces, np.empty(n, np.int32))
