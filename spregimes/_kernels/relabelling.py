"""Moves of pieces across borders, on the likelihood of the innovations.

A piece that changes regime changes its rows' residuals, and so the innovations that
depend on those. Energies are negative log-likelihoods.

``maps`` has a row of labels for each map, with the regimes numbered through them all.
"""

import math
from typing import NamedTuple

import numpy as np

from .autoregression import Matrix
from .compiling import inlined, kernel, step
from .contiguity import stays_connected
from .graph import Links, is_inside, links_into
from .sampling import draw_below
from .slack import Slack, can_spare, hand_over

# A contiguity check refuses the move after this many pieces.
MOST_STEPS = 256
# A move that loses so many temperatures is made too rarely to wait for.
_HOPELESS = 6.0
_REST, _LONGEST_REST = 15, 2**30


class Movable(NamedTuple):
    """Some pieces, with their rows listed piece after piece."""

    pieces: np.ndarray
    starts: np.ndarray  # of each piece's rows
    terms: np.ndarray  # rows x regimes: what the regime adds to the linear predictor
    losses: np.ndarray  # pieces x regimes: what the innovations leave out
    resting: np.ndarray  # for each piece of the map, the sweeps that it sits out
    columns: Matrix  # for each row, its column of the whitening


class Residuals(NamedTuple):
    """The standardised innovations of the whole map, which follow Student's t."""

    values: np.ndarray
    shares: np.ndarray  # of a row, that each counts for
    df: float
    changes: np.ndarray  # scratch, all zero between moves


@inlined
def _change(table: np.ndarray, line: int, move: np.ndarray) -> float:
    """Sum over the maps how a line of a table changes, from sources to targets."""
    change = 0.0
    for number in range(move.shape[1]):
        change += table[line, move[1, number]] - table[line, move[0, number]]
    return change


@step
def _spread(movable: Movable, line: int, move: np.ndarray, out: np.ndarray) -> None:
    """Add the changes in the innovations that a move would make."""
    columns = movable.columns
    for row in range(movable.starts[line], movable.starts[line + 1]):
        change = _change(movable.terms, row, move)
        for cell in range(columns.indptr[row], columns.indptr[row + 1]):
            own = np.uint32(cell)
            out[columns.indices[own]] -= columns.data[own] * change


@step
def _rise(movable: Movable, line: int, move: np.ndarray, residuals: Residuals) -> float:
    """Tell what the likelihood loses by a move."""
    columns, (values, shares, df, changes) = movable.columns, residuals
    _spread(movable, line, move, changes)
    first, last = movable.starts[line], movable.starts[line + 1]
    total, product = 0.0, 1.0
    for cell in range(columns.indptr[first], columns.indptr[last]):
        place = columns.indices[np.uint32(cell)]
        before, after = values[place], values[place] + changes[place]
        ratio, changes[place] = (df + after * after) / (df + before * before), 0.0
        # One logarithm for many ratios saves half the time.
        if shares[place] == 1 and 1e-100 < product < 1e100:
            product *= ratio
        else:
            total += shares[place] * math.log(ratio)
    total += math.log(product)
    return (df + 1) / 2 * total + _change(movable.losses, line, move)


@inlined
def _is_inside(links: Links, maps: np.ndarray, piece: int) -> bool:
    for number in range(len(maps)):  # noqa: SIM110 - numba has no generators
        if not is_inside(links, maps[number], piece):
            return False
    return True


@step
def _propose(
    links: Links,
    maps: np.ndarray,
    piece: int,
    rng: np.random.Generator,
    move: np.ndarray,
) -> None:
    """Take an unlike neighbour's regimes, each of them at random but one at least.

    Where regressors are alike nearby, the wrong intercept makes up for the wrong slope,
    and neither can be put right alone.
    """
    first, degree = links.indptr[piece], links.indptr[piece + 1] - links.indptr[piece]
    is_move = False
    while not is_move:
        other = links.indices[first + draw_below(degree, rng)]
        for number in range(len(maps)):
            own = move[0, number] = move[1, number] = maps[number, piece]
            if maps[number, other] != own and rng.random() < 0.7:
                move[1, number], is_move = maps[number, other], True


@step
def _links_opened(
    links: Links, maps: np.ndarray, piece: int, move: np.ndarray
) -> tuple[int, bool]:
    """Count the links that a move adds to borders; tell if there is no other move."""
    lost = gained = 0
    for number in range(len(maps)):
        lost += links_into(links, maps[number], piece, move[0, number])
        gained += links_into(links, maps[number], piece, move[1, number])
    degree = links.indptr[piece + 1] - links.indptr[piece]
    return lost - gained, len(maps) == 1 and lost + gained == degree


@step
def _stays_valid(
    links: Links,
    maps: np.ndarray,
    piece: int,
    move: np.ndarray,
    slack: Slack,
    fronts: np.ndarray,
) -> bool:
    for number in range(len(maps)):
        if move[0, number] != move[1, number] and not (
            can_spare(slack, piece, move[0, number])
            and stays_connected(links, maps[number], piece, fronts, MOST_STEPS)
        ):
            return False
    return True


@kernel
def move_pieces(
    links: Links,
    maps: np.ndarray,
    movable: Movable,
    residuals: Residuals,
    slack: Slack,
    fronts: np.ndarray,
    schedule: np.ndarray,
    rng: np.random.Generator,
    move: np.ndarray,
) -> None:
    """Offer each piece a Metropolis move in each sweep; regimes stay valid.

    ``schedule`` has each sweep's temperature and price of a link. A piece whose only
    move is hopeless sits out some sweeps, or until a neighbour moves. ``move`` is
    scratch.
    """
    n_pieces, resting = len(movable.pieces), movable.resting
    for sweep in range(len(schedule)):
        temperature, price = schedule[sweep, 0], schedule[sweep, 1]
        for turn in range(n_pieces):
            line = n_pieces - 1 - turn if sweep % 2 else turn
            piece = movable.pieces[line]
            if resting[piece]:
                resting[piece] -= 1
                continue
            if _is_inside(links, maps, piece):
                resting[piece] = _LONGEST_REST
                continue
            _propose(links, maps, piece, rng, move)
            n_opened, is_only = _links_opened(links, maps, piece, move)
            rise = price * n_opened + _rise(movable, line, move, residuals)
            resting[piece] = _REST * (is_only and rise > _HOPELESS * temperature)
            rise += temperature * math.log(1 - rng.random())
            if rise < -1e-6 and _stays_valid(links, maps, piece, move, slack, fronts):
                _spread(movable, line, move, residuals.values)
                for number in range(len(maps)):
                    hand_over(slack, piece, move[0, number], move[1, number])
                    maps[number, piece] = move[1, number]
                for link in range(links.indptr[piece], links.indptr[piece + 1]):
                    resting[links.indices[link]] = 0


@kernel
def mark_borders(links: Links, labels: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Mark the pieces that have a neighbour in another regime."""
    for piece in range(len(labels)):
        for link in range(links.indptr[piece], links.indptr[piece + 1]):
            marks[piece] |= labels[links.indices[link]] != labels[piece]
    return marks
