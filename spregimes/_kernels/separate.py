"""Annealing of several maps at once, on the innovations of a fixed fit.

``maps`` has a row of labels for each map. A unit may take a neighbour's regime in one
map, or in all: where regressors are alike nearby, the wrong intercept makes up for the
wrong slope, and neither can be put right alone.

A unit's ``choices`` are the few regimes of each map that lie near it, and the columns
of its ``Losses`` follow them. The changes that several maps make are added up, which is
exact for a continuous response with one row a unit.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .contiguity import stays_connected
from .graph import Links
from .relabelling import MOST_STEPS, Losses, rise_in_errors, shift_errors
from .slack import Slack, can_spare, hand_over

# A unit chooses among so many regimes of a map, found within so many links.
N_CHOICES, _DEPTH = 3, 3


class _Scratch(NamedTuple):
    """For the unit in hand, and each map: choices, and its links into each."""

    present: np.ndarray
    tried: np.ndarray
    best: np.ndarray
    n_links: np.ndarray


@inlined
def _place_of(choices: np.ndarray, number: int, unit: int, regime: int) -> int:
    """Find a regime among a unit's choices in a map; -1 if it is not there."""
    for place in range(N_CHOICES):
        if choices[number, unit, place] == regime:
            return place
    return -1


@kernel
def _spread_choices(links: Links, known: np.ndarray, choices: np.ndarray) -> None:
    for number in range(len(choices)):
        for unit in range(choices.shape[1]):
            free = _place_of(choices, number, unit, -1)
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                for place in range(N_CHOICES):
                    regime = known[number, links.indices[link], place]
                    if regime < 0 or not 0 <= free < N_CHOICES:
                        break
                    if _place_of(choices, number, unit, regime) < 0:
                        choices[number, unit, free] = regime
                        free += 1


def nearby_regimes(links: Links, maps: np.ndarray) -> np.ndarray:
    """List, by map and unit, its own regime and then the nearest others, or -1."""
    choices = np.full((*maps.shape, N_CHOICES), -1, np.int32)
    choices[:, :, 0] = maps
    for _ in range(_DEPTH):
        _spread_choices(links, choices.copy(), choices)
    return choices


@inlined
def _count_links(
    links: Links, maps: np.ndarray, choices: np.ndarray, unit: int, scratch: _Scratch
) -> bool:
    """Count a unit's links into each of its choices; tell if it is on any border."""
    is_on_border = False
    for number in range(len(maps)):
        own = scratch.present[number] = _place_of(
            choices, number, unit, maps[number, unit]
        )
        for place in range(N_CHOICES):
            scratch.n_links[number, place] = 0
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            place = _place_of(choices, number, unit, maps[number, links.indices[link]])
            if place >= 0:
                scratch.n_links[number, place] += 1
                is_on_border |= place != own
    return is_on_border


@inlined
def _change(
    table: np.ndarray, line: int, before: np.ndarray, after: np.ndarray
) -> float:
    """Sum, over the maps, how a line of a table changes with the choices."""
    change = 0.0
    for number in range(len(before)):
        first = number * N_CHOICES
        change += table[line, first + after[number]]
        change -= table[line, first + before[number]]
    return change


@inlined
def _weigh(
    losses: Losses,
    unit: int,
    line: int,
    link_cost: float,
    scratch: _Scratch,
    lowest: float,
) -> float:
    """Keep the choices that are tried, if they beat the lowest rise in energy."""
    present, tried, best, n_links = scratch
    rise = _change(losses.own, line, present, tried)
    rise += rise_in_errors(
        losses, unit, _change(losses.residuals, line, present, tried)
    )
    for number in range(len(present)):
        opened = n_links[number, present[number]] - n_links[number, tried[number]]
        rise += link_cost * opened
    if rise >= lowest:
        return lowest
    for number in range(len(present)):
        best[number] = tried[number]
    return rise


@inlined
def _best_move(
    links: Links,
    maps: np.ndarray,
    choices: np.ndarray,
    unit: int,
    line: int,
    losses: Losses,
    link_cost: float,
    scratch: _Scratch,
) -> float:
    """Try each move in one map, and each neighbour's regimes in all."""
    (present, tried, _, n_links), lowest = scratch, math.inf
    for number in range(len(maps)):
        tried[number] = present[number]
    for number in range(len(maps)):
        for place in range(N_CHOICES):
            if place != present[number] and n_links[number, place]:
                tried[number] = place
                lowest = _weigh(losses, unit, line, link_cost, scratch, lowest)
        tried[number] = present[number]
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        n_changed, is_new = 0, False
        for number in range(len(maps)):
            place = _place_of(choices, number, unit, maps[number, links.indices[link]])
            place = present[number] if place < 0 else place
            n_changed += place != present[number]
            is_new |= place != tried[number]
            tried[number] = place
        if is_new and n_changed > 1:
            lowest = _weigh(losses, unit, line, link_cost, scratch, lowest)
    return lowest


@kernel
def _anneal(
    links: Links,
    maps: np.ndarray,
    choices: np.ndarray,
    units: np.ndarray,
    losses: Losses,
    slack: Slack,
    fronts: np.ndarray,
    link_cost: float,
    temperature: float,
    rng: np.random.Generator,
    scratch: _Scratch,
) -> int:
    present, _, best, _ = scratch
    n_moved, is_backward = 0, rng.random() < 0.5
    for turn in range(len(units)):
        line = len(units) - 1 - turn if is_backward else turn
        unit = units[line]
        if not _count_links(links, maps, choices, unit, scratch):
            continue
        rise = _best_move(links, maps, choices, unit, line, losses, link_cost, scratch)
        is_allowed = rise + temperature * math.log(1 - rng.random()) < -1e-6
        for number in range(len(maps)):
            if is_allowed and best[number] != present[number]:
                is_allowed = can_spare(
                    slack, unit, maps[number, unit]
                ) and stays_connected(links, maps[number], unit, fronts, MOST_STEPS)
        if not is_allowed:
            continue
        shift_errors(losses, unit, _change(losses.residuals, line, present, best))
        for number in range(len(maps)):
            target = choices[number, unit, best[number]]
            hand_over(slack, unit, maps[number, unit], target)
            maps[number, unit] = target
        n_moved += 1
    return n_moved


def sweep_maps(
    links: Links,
    maps: np.ndarray,
    choices: np.ndarray,
    units: np.ndarray,
    losses: Losses,
    slack: Slack,
    fronts: np.ndarray,
    link_cost: float,
    temperature: float,
    rng: np.random.Generator,
) -> int:
    """Offer some units one move, in place, and count those that took it.

    The regimes are numbered through all the maps, as the rows of ``slack`` are.
    """
    present, tried, best = np.zeros((3, len(maps)), np.int64)
    scratch = _Scratch(present, tried, best, np.zeros((len(maps), N_CHOICES), np.int64))
    state = links, maps, choices, units, losses, slack, fronts
    return _anneal(*state, float(link_cost), float(temperature), rng, scratch)
