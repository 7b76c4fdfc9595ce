"""Merge pieces that are too small into their best neighbours."""

from typing import NamedTuple

import numpy as np

from .compiling import as_index, inlined, kernel
from .graph import (
    Links,
    Tally,
    chain_members,
    clear_tally,
    count_members,
    new_tally,
    tally_neighbours,
)
from .moments import add_moments, add_row, copy_moments, factorise, new_moments

# The slots of the moments that are no piece's: always zero, and two for scratch.
_EMPTY, _FRAGMENT, _JOINED, _FIRST_FREE = range(4)


class _Pieces(NamedTuple):
    """Pieces as linked lists of units.

    Only a piece with as many units as ``data`` has columns gets a slot in
    ``moments``, so they never take more memory than the data.
    """

    labels: np.ndarray
    sizes: np.ndarray
    first: np.ndarray
    following: np.ndarray
    ssr: np.ndarray
    slots: np.ndarray
    moments: np.ndarray


@inlined
def _add_piece(pieces: _Pieces, data: np.ndarray, piece: int, slot: int) -> None:
    """Add the moments of a piece to a slot."""
    if pieces.slots[piece] != _EMPTY:
        add_moments(pieces.moments, slot, pieces.moments, pieces.slots[piece])
    else:
        unit = pieces.first[piece]
        while unit >= 0:
            add_row(pieces.moments, slot, data, unit, 1.0)
            unit = pieces.following[unit]


@kernel
def _joined_ssr(
    pieces: _Pieces, data: np.ndarray, piece: int, slot: int, ridge: float
) -> float:
    """Give the SSR of a piece together with the moments in a slot."""
    copy_moments(pieces.moments, _JOINED, pieces.moments, slot)
    _add_piece(pieces, data, piece, _JOINED)
    return factorise(pieces.moments, _JOINED, ridge)


@kernel
def _settle(
    pieces: _Pieces, data: np.ndarray, piece: int, free_slot: int, ridge: float
) -> int:
    """Fit a new or grown piece, give it a slot if due, and return the next free."""
    if pieces.slots[piece] == _EMPTY and pieces.sizes[piece] >= data.shape[1]:
        _add_piece(pieces, data, piece, free_slot)
        pieces.slots[piece] = free_slot
        free_slot += 1
    pieces.ssr[piece] = _joined_ssr(pieces, data, piece, as_index(_EMPTY), ridge)
    return free_slot


@kernel
def _best_host(
    pieces: _Pieces,
    data: np.ndarray,
    links: Links,
    fragment: int,
    ridge: float,
    link_price: float,
    tally: Tally,
) -> int:
    """Find the neighbouring piece that takes a fragment at the least cost."""
    n_found = 0
    unit = pieces.first[fragment]
    while unit >= 0:
        n_found = tally_neighbours(links, pieces.labels, unit, tally, n_found)
        unit = pieces.following[unit]

    best, lowest = -1, np.inf
    for found in range(n_found):
        host = as_index(tally.labels[found])
        if host == fragment:
            continue
        joined = _joined_ssr(pieces, data, host, as_index(_FRAGMENT), ridge)
        cost = joined - pieces.ssr[host] - link_price * tally.links[host]
        if cost < lowest - 1e-12:
            best, lowest = host, cost
    clear_tally(tally, n_found)
    return best


@inlined
def _hand_over(pieces: _Pieces, data: np.ndarray, fragment: int, host: int) -> None:
    """Move the units of a fragment, and its moments, to a host."""
    if pieces.slots[host] != _EMPTY:
        add_moments(pieces.moments, pieces.slots[host], pieces.moments, _FRAGMENT)
    elif pieces.slots[fragment] != _EMPTY:
        _add_piece(pieces, data, host, pieces.slots[fragment])
        pieces.slots[host] = pieces.slots[fragment]
    unit = pieces.first[fragment]
    while unit >= 0:
        following = pieces.following[unit]
        pieces.labels[unit] = host
        pieces.following[unit] = pieces.first[host]
        pieces.first[host] = unit
        unit = following
    pieces.sizes[host] += pieces.sizes[fragment]
    pieces.sizes[fragment] = 0


@kernel
def _close_gaps(labels: np.ndarray, sizes: np.ndarray) -> None:
    """Renumber the pieces that still have units from zero."""
    numbers = np.zeros(len(sizes), np.int32)
    for piece in range(1, len(sizes)):
        numbers[piece] = numbers[piece - 1] + (sizes[piece - 1] > 0)
    for unit in range(len(labels)):
        labels[unit] = numbers[labels[unit]]


@kernel
def absorb_fragments(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    order: np.ndarray,
    min_size: int,
    fewest: int,
    ridge: float,
    link_price: float,
) -> int:
    """Absorb the pieces under ``min_size``, in place; count the pieces left.

    Pieces are visited in ``order``, until only ``fewest`` remain. A merge costs its
    rise in SSR, less ``link_price`` for each link that stops being a border.
    """
    n_pieces = len(order)
    first, following = chain_members(labels, n_pieces)
    n_slots = _FIRST_FREE + min(len(data) // data.shape[1], n_pieces)
    pieces = _Pieces(
        labels,
        count_members(labels, n_pieces),
        first,
        following,
        np.zeros(n_pieces),
        np.zeros(n_pieces, np.int32),
        new_moments(n_slots, data),
    )
    free_slot = as_index(_FIRST_FREE)
    for piece in range(n_pieces):
        free_slot = _settle(pieces, data, piece, free_slot, ridge)

    tally = new_tally(n_pieces)
    for fragment in order:
        if n_pieces <= fewest:
            break
        if pieces.sizes[fragment] >= min_size:
            continue
        copy_moments(pieces.moments, _FRAGMENT, pieces.moments, _EMPTY)
        _add_piece(pieces, data, fragment, _FRAGMENT)
        host = _best_host(pieces, data, links, fragment, ridge, link_price, tally)
        _hand_over(pieces, data, fragment, host)
        free_slot = _settle(pieces, data, host, free_slot, ridge)
        n_pieces -= 1
    _close_gaps(labels, pieces.sizes)
    return n_pieces
