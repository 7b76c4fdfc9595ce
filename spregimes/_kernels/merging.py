"""Merging of neighbouring pieces: first those that hold too little, then any pair.

A merge costs its rise in SSR and in coefficients, less the links that it closes.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step, table
from .graph import Links, find_root, link_weight, neighbour
from .moments import Units, add_moments, add_unit, factorise, regime_moments

# The first slots of the moments are no piece's: one stays zero, and one is scratch.
_NO_SLOT, _UNION, _FIRST_FREE = range(3)

# Only a piece with as many rows as there are columns gets a slot for its moments, so
# they never take more memory than the rows. The others keep a list of their units.
_PIECE = table(
    parent=np.int32,  # union-find
    slot=np.int32,
    n_rows=np.int32,
    first_unit=np.int32,
    first_end=np.int32,
    met_at=np.int32,  # while a neighbour's ends are gathered: the one that leads here
    rank=np.int32,
    partner=np.int32,  # the cheapest neighbour to merge with
    n_links=np.int32,  # to the partner
    priced=np.int32,  # the number of merges made when the partner was chosen
    changed=np.int32,  # and when the piece last grew
    ssr=np.float64,
    cost=np.float64,
    held=np.float64,  # its size, a name that numpy's records keep for themselves
    amount=np.float64,
)
# The links that leave a piece, as a list. Merges leave doubles, to be gathered later.
_END = table(other=np.int32, n_links=np.int32, following=np.int32)
_MERGE = table(
    kept=np.int32,
    absorbed=np.int32,
    links_closed=np.int32,
    rank_rise=np.int32,
    ssr_rise=np.float64,
)


class Terms(NamedTuple):
    """The least that a piece must hold, and the prices of merges in units of SSR."""

    size: float
    amount: float
    fewest: int
    link_price: float = 0.0
    parameter_price: float = 0.0
    fragment_ridge: float = 0.0
    ridge: float = 0.0


class MergePath(NamedTuple):
    """Merges in order. The first ``n_forced`` absorb pieces that hold too little.

    The rises are those of the later merges only, and ``ssr`` is what the last leaves.
    """

    merges: np.ndarray
    n_forced: int
    ssr: float


class _State(NamedTuple):
    pieces: np.ndarray
    ends: np.ndarray
    next_unit: np.ndarray
    moments: np.ndarray


@kernel
def _list_members(links: Links, labels: np.ndarray, state: _State) -> None:
    """Link up each piece's units and ends."""
    n_ends = 0
    for unit in range(len(labels)):
        own = labels[unit]
        piece = state.pieces[own]
        state.next_unit[unit], piece.first_unit = piece.first_unit, unit
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            other = labels[neighbour(links, link)]
            if other != own:
                end = state.ends[n_ends]
                end.other, end.n_links = other, link_weight(links, link)
                end.following, piece.first_end = piece.first_end, n_ends
                n_ends += 1


@step
def _gather_ends(pieces: np.ndarray, ends: np.ndarray, own: int) -> None:
    """Leave a piece with one end for each neighbour, which the neighbour notes."""
    piece = pieces[own]
    place, piece.first_end = piece.first_end, -1
    while place >= 0:
        end = ends[place]
        following, end.other = end.following, find_root(pieces, end.other)
        partner = pieces[end.other]
        if partner.met_at >= 0:
            ends[partner.met_at].n_links += end.n_links
        elif end.other != own:
            end.following = piece.first_end
            piece.first_end = partner.met_at = place
        place = following


@step
def _add_piece(units: Units, state: _State, own: int, slot: int) -> None:
    """Add the moments of a piece to a slot."""
    piece = state.pieces[own]
    if piece.slot != _NO_SLOT:
        add_moments(state.moments, slot, state.moments, piece.slot, 1.0)
        return
    unit = piece.first_unit
    while unit >= 0:
        add_unit(state.moments, slot, units, unit, 1.0)
        unit = state.next_unit[unit]


@step
def _fit_union(
    units: Units, state: _State, one: int, other: int, ridge: float
) -> tuple[float, int]:
    """Give the SSR and the rank of two pieces together, or of one given twice."""
    add_moments(state.moments, _UNION, state.moments, _NO_SLOT, 0.0)
    _add_piece(units, state, one, _UNION)
    if other != one:
        _add_piece(units, state, other, _UNION)
    return factorise(state.moments, _UNION, ridge)


@step
def _choose_partner(
    units: Units, state: _State, terms: Terms, own: int, ridge: float
) -> None:
    """Note the neighbour that a piece merges with at the least cost."""
    _gather_ends(state.pieces, state.ends, own)
    piece = state.pieces[own]
    place, piece.cost = piece.first_end, math.inf
    while place >= 0:
        end = state.ends[place]
        partner = state.pieces[end.other]
        place, partner.met_at = end.following, -1
        ssr, rank = _fit_union(units, state, own, end.other, ridge)
        cost = ssr - piece.ssr - partner.ssr - terms.link_price * end.n_links
        cost += terms.parameter_price * (rank - piece.rank - partner.rank)
        if cost < piece.cost - 1e-12:
            piece.partner, piece.n_links, piece.cost = end.other, end.n_links, cost


@inlined
def _pool_rows(
    units: Units, state: _State, kept: int, absorbed: int, free_slot: int
) -> int:
    """Give one piece the rows of another; return the next free slot."""
    host, guest = state.pieces[kept], state.pieces[absorbed]
    host.n_rows += guest.n_rows
    if host.slot == _NO_SLOT and host.n_rows >= units.rows.shape[1]:
        if guest.slot != _NO_SLOT:
            _add_piece(units, state, kept, guest.slot)
            host.slot = guest.slot
            return free_slot
        _add_piece(units, state, kept, free_slot)
        host.slot, free_slot = free_slot, free_slot + 1
    if host.slot != _NO_SLOT:
        _add_piece(units, state, absorbed, host.slot)
        return free_slot
    unit = guest.first_unit
    while state.next_unit[unit] >= 0:
        unit = state.next_unit[unit]
    state.next_unit[unit], host.first_unit = host.first_unit, guest.first_unit
    return free_slot


@step
def _join_partner(
    units: Units,
    state: _State,
    own: int,
    ridge: float,
    free_slot: int,
    merge: np.record,
) -> int:
    """Merge a piece into its partner and note the merge; return the next free slot."""
    guest, ends = state.pieces[own], state.ends
    kept = guest.parent = guest.partner
    host = state.pieces[kept]
    free_slot = _pool_rows(units, state, kept, own, free_slot)
    place = guest.first_end
    while ends[place].following >= 0:
        place = ends[place].following
    ends[place].following, host.first_end = host.first_end, guest.first_end

    ssr, rank = _fit_union(units, state, kept, kept, ridge)
    merge.kept, merge.absorbed, merge.links_closed = kept, own, guest.n_links
    merge.ssr_rise = ssr - host.ssr - guest.ssr
    merge.rank_rise = rank - host.rank - guest.rank
    host.ssr, host.rank, guest.ssr, guest.cost = ssr, rank, 0.0, math.inf
    host.held += guest.held
    host.amount += guest.amount
    return free_slot


@step
def _fit_pieces(units: Units, state: _State, ridge: float) -> None:
    for own in range(len(state.pieces)):
        piece = state.pieces[own]
        if piece.parent == own:
            piece.ssr, piece.rank = _fit_union(units, state, own, own, ridge)
            piece.cost, piece.priced = -math.inf, -1
        else:
            piece.cost = math.inf


@step
def _replay(pieces: np.ndarray, winners: np.ndarray, own: int) -> None:
    """Bring a tournament up to date with a piece's cost; ``winners[1]`` is cheapest."""
    node = (len(pieces) + own) >> 1
    while node:
        left, right = winners[2 * node], winners[2 * node + 1]
        winners[node] = left if pieces[left].cost <= pieces[right].cost else right
        node >>= 1


@kernel
def _merge(
    units: Units,
    state: _State,
    terms: Terms,
    order: np.ndarray,
    free_slot: int,
    winners: np.ndarray,
    merges: np.ndarray,
) -> int:
    """Fill in the merges; count those that absorbed a piece which held too little."""
    pieces, n_made, ridge = state.pieces, 0, terms.fragment_ridge
    _fit_pieces(units, state, ridge)
    for turn in range(len(order)):
        own = order[turn]
        is_small = pieces[own].held < terms.size or pieces[own].amount < terms.amount
        if is_small and n_made < len(merges):
            _choose_partner(units, state, terms, own, ridge)
            free_slot = _join_partner(
                units, state, own, ridge, free_slot, merges[n_made]
            )
            n_made += 1

    n_forced, ridge = n_made, terms.ridge
    _fit_pieces(units, state, ridge)
    for own in range(len(pieces)):
        _replay(pieces, winners, own)
    # A pair was priced by whichever of the two changed last, so a winner whose price
    # still holds is the cheapest of all.
    while n_made < len(merges):
        own = winners[1]
        piece = pieces[own]
        if piece.priced >= pieces[piece.partner].changed:
            free_slot = _join_partner(
                units, state, own, ridge, free_slot, merges[n_made]
            )
            n_made += 1
            piece.changed = pieces[piece.partner].changed = n_made
            _replay(pieces, winners, own)
            own = piece.partner
        _choose_partner(units, state, terms, own, ridge)
        pieces[own].priced = n_made
        _replay(pieces, winners, own)
    return n_forced


def merge_path(
    units: Units,
    links: Links,
    labels: np.ndarray,
    totals: np.ndarray,
    order: np.ndarray,
    terms: Terms,
) -> MergePath:
    """List the merges that leave the fewest pieces, which hold ``totals`` at first.

    Pieces that hold too little go first, in the given order; then the cheapest pairs.
    """
    n_pieces, (n_rows, width) = len(totals), units.rows.shape
    pieces = np.zeros(n_pieces, _PIECE)
    pieces["parent"] = numbers = np.arange(n_pieces, dtype=np.int32)
    pieces["first_unit"] = pieces["first_end"] = pieces["met_at"] = -1
    pieces["held"], pieces["amount"] = totals.T
    pieces["n_rows"] = counts = np.bincount(labels, np.diff(units.starts), n_pieces)
    large = np.flatnonzero(counts >= width)
    free_slot = _FIRST_FREE + len(large)
    slots = np.full(n_pieces, _UNION, np.int32)
    pieces["slot"][large] = slots[large] = np.arange(_FIRST_FREE, free_slot)

    n_slots = _FIRST_FREE + min(n_rows // width, n_pieces)
    state = _State(
        pieces,
        np.empty(len(links.indices), _END),
        np.empty(len(labels), np.int32),
        regime_moments(units, slots[labels], n_slots),
    )
    _list_members(links, labels, state)
    merges = np.zeros(max(n_pieces - terms.fewest, 0), _MERGE)
    winners = np.concatenate([numbers, numbers])
    n_forced = _merge(units, state, terms, order, free_slot, winners, merges)
    return MergePath(merges, n_forced, pieces["ssr"].sum())


def apply_merges(labels: np.ndarray, merges: np.ndarray) -> np.ndarray:
    """Give the labels after some merges, numbered from zero."""
    n_pieces = labels.max() + 1
    roots = np.arange(n_pieces)
    roots[merges["absorbed"]] = merges["kept"]
    is_left = roots == np.arange(n_pieces)
    while not is_left[roots].all():
        roots = roots[roots]
    return (is_left.cumsum(dtype=np.int32) - 1)[roots][labels]
