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


class Movable(NamedTuple):
    """Some pieces, with their rows listed piece after piece."""

    pieces: np.ndarray
    starts: np.ndarray  # of each piece's rows
    terms: np.ndarray  # rows x regimes: what the regime adds to the linear predictor
    losses: np.ndarray  # pieces x regimes: what the innovations leave out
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
            out[columns.indices[cell]] -= columns.data[cell] * change


@step
def _rise(movable: Movable, line: int, move: np.ndarray, residuals: Residuals) -> float:
    """Tell what the likelihood loses by a move."""
    columns, (values, shares, df, changes) = movable.columns, residuals
    _spread(movable, line, move, changes)
    first, last, total = movable.starts[line], movable.starts[line + 1], 0.0
    for cell in range(columns.indptr[first], columns.indptr[last]):
        place = columns.indices[cell]
        change, value = changes[place], values[place]
        growth = change * (2 * value + change) / (df + value * value)
        is_small = abs(growth) < 0.02  # so the series will do, and saves half the time
        rise = growth * (1 - growth / 2) if is_small else math.log1p(growth)
        total, changes[place] = total + shares[place] * rise, 0.0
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
def _links_opened(links: Links, maps: np.ndarray, piece: int, move: np.ndarray) -> int:
    count = 0
    for number in range(len(maps)):
        count += links_into(links, maps[number], piece, move[0, number])
        count -= links_into(links, maps[number], piece, move[1, number])
    return count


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

    ``schedule`` has each sweep's temperature and price of a link. ``move`` is scratch.
    """
    n_pieces = len(movable.pieces)
    for sweep in range(len(schedule)):
        for turn in range(n_pieces):
            line = n_pieces - 1 - turn if sweep % 2 else turn
            piece = movable.pieces[line]
            if _is_inside(links, maps, piece):
                continue
            _propose(links, maps, piece, rng, move)
            rise = schedule[sweep, 1] * _links_opened(links, maps, piece, move)
            rise += _rise(movable, line, move, residuals)
            rise += schedule[sweep, 0] * math.log(1 - rng.random())
            if rise < -1e-6 and _stays_valid(links, maps, piece, move, slack, fronts):
                _spread(movable, line, move, residuals.values)
                for number in range(len(maps)):
                    hand_over(slack, piece, move[0, number], move[1, number])
                    maps[number, piece] = move[1, number]


@kernel
def mark_borders(links: Links, labels: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Mark the pieces that have a neighbour in another regime."""
    for piece in range(len(labels)):
        for link in range(links.indptr[piece], links.indptr[piece + 1]):
            marks[piece] |= labels[links.indices[link]] != labels[piece]
    return marks
