"""Bring every regime up to the least it must hold, on maps with little to spare."""

import math

import numpy as np

from .border import Border, draw_unit, drop_unit, list_neighbours
from .compiling import inlined, kernel
from .contiguity import stays_connected
from .graph import Links, links_into
from .sampling import draw_below
from .slack import Slack, hand_over


@inlined
def _level(slack: Slack, means: tuple[float, float], regime: int) -> float:
    """Count the average units that a regime can spare; negative if it lacks some."""
    rows, amount = slack.spare[regime, 0] / means[0], slack.spare[regime, 1] / means[1]
    return rows if rows < amount else amount


@kernel
def balance(
    links: Links,
    labels: np.ndarray,
    slack: Slack,
    means: tuple[float, float],
    border: Border,
    fronts: np.ndarray,
    max_tries: int,
    rng: np.random.Generator,
) -> None:
    """Pass border units from fuller regimes to emptier, in place, until none lacks.

    Regimes stay connected. Moves that roughen a border are mostly refused, because
    thin arms would soon block every other move.
    """
    n_lacking = 0
    for regime in range(len(slack.spare)):
        n_lacking += _level(slack, means, regime) < 0

    while n_lacking and max_tries and border.units[-1]:
        unit = draw_unit(border, 0, rng)
        first, source = links.indptr[unit], labels[unit]
        degree = links.indptr[unit + 1] - first
        n_inside = links_into(links, labels, unit, source)
        if n_inside == degree:
            drop_unit(border, 0)
            continue
        max_tries -= 1
        target = labels[links.indices[first + draw_below(degree, rng)]]
        if target == source or n_inside == 0:
            continue
        fuller, emptier = _level(slack, means, source), _level(slack, means, target)
        evening = fuller - emptier - 1 if fuller - emptier < 3 else 2.0
        smoothing = (links_into(links, labels, unit, target) - n_inside) / degree
        if rng.random() < math.exp(evening + 4 * smoothing) and stays_connected(
            links, labels, unit, fronts, len(labels)
        ):
            labels[unit] = target
            hand_over(slack, unit, source, target)
            list_neighbours(links, border, unit)
            n_lacking += _level(slack, means, source) < 0 <= fuller
            n_lacking -= emptier < 0 <= _level(slack, means, target)
