"""Moves of pieces across borders, on the likelihood of the innovations.

A piece that changes regime changes its rows' residuals, and so the innovations that
depend on those. Energies are negative log-likelihoods.
"""

import math
from typing import NamedTuple

import numpy as np

from .autoregression import Matrix
from .compiling import inlined, kernel, step
from .contiguity import stays_connected
from .graph import Links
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


@step
def _spread(
    movable: Movable, line: int, source: int, target: int, out: np.ndarray
) -> None:
    """Add the changes in the innovations that a move would make."""
    columns = movable.columns
    for row in range(movable.starts[line], movable.starts[line + 1]):
        change = movable.terms[row, source] - movable.terms[row, target]
        for cell in range(columns.indptr[row], columns.indptr[row + 1]):
            out[columns.indices[cell]] += columns.data[cell] * change


@step
def _rise(
    movable: Movable, line: int, source: int, target: int, residuals: Residuals
) -> float:
    """Tell what the likelihood loses by a move."""
    columns, (values, shares, df, changes) = movable.columns, residuals
    _spread(movable, line, source, target, changes)
    first, last, total = movable.starts[line], movable.starts[line + 1], 0.0
    for cell in range(columns.indptr[first], columns.indptr[last]):
        place = columns.indices[cell]
        change, value = changes[place], values[place]
        growth = change * (2 * value + change) / (df + value * value)
        is_small = abs(growth) < 0.02  # so the series will do, and saves half the time
        rise = growth * (1 - growth / 2) if is_small else math.log1p(growth)
        total, changes[place] = total + shares[place] * rise, 0.0
    own = movable.losses[line]
    return (df + 1) / 2 * total + own[target] - own[source]


@inlined
def _other_regime(links: Links, labels: np.ndarray, piece: int, draw: float) -> int:
    """Pick the regime of a neighbour that has another; else give the piece's own."""
    first, degree = links.indptr[piece], links.indptr[piece + 1] - links.indptr[piece]
    link = int(draw * degree)
    for _ in range(degree):
        if labels[links.indices[first + link]] != labels[piece]:
            return labels[links.indices[first + link]]
        link = link + 1 if link + 1 < degree else 0
    return labels[piece]


@inlined
def _links_opened(links: Links, labels: np.ndarray, piece: int, target: int) -> int:
    count = 0
    for link in range(links.indptr[piece], links.indptr[piece + 1]):
        label = labels[links.indices[link]]
        count += int(label == labels[piece]) - int(label == target)
    return count


@kernel
def move_pieces(
    links: Links,
    labels: np.ndarray,
    movable: Movable,
    residuals: Residuals,
    slack: Slack,
    fronts: np.ndarray,
    link_price: float,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Offer each piece a Metropolis move at each temperature; regimes stay valid."""
    n_pieces = len(movable.pieces)
    for sweep in range(len(temperatures)):
        for turn in range(n_pieces):
            line = n_pieces - 1 - turn if sweep % 2 else turn
            piece = movable.pieces[line]
            own, target = (
                labels[piece],
                _other_regime(links, labels, piece, rng.random()),
            )
            if target == own:
                continue
            rise = link_price * _links_opened(links, labels, piece, target)
            rise += _rise(movable, line, own, target, residuals)
            if (
                rise + temperatures[sweep] * math.log(1 - rng.random()) < -1e-6
                and can_spare(slack, piece, own)
                and stays_connected(links, labels, piece, fronts, MOST_STEPS)
            ):
                _spread(movable, line, own, target, residuals.values)
                hand_over(slack, piece, own, target)
                labels[piece] = target


@kernel
def mark_borders(links: Links, labels: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Mark the pieces that have a neighbour in another regime."""
    for piece in range(len(labels)):
        for link in range(links.indptr[piece], links.indptr[piece + 1]):
            marks[piece] |= labels[links.indices[link]] != labels[piece]
    return marks
