"""Annealing of border units on the exact innovations of a fixed fit.

A unit that changes regime changes its residual, and so the innovations of itself and
of its neighbours. Energies are negative log-likelihoods.
"""

import math
from typing import NamedTuple

import numpy as np

from .autoregression import Matrix
from .compiling import inlined, kernel
from .contiguity import stays_connected
from .graph import Links, links_into
from .slack import Slack, can_spare, hand_over

# A contiguity check refuses the move after this many units.
MOST_STEPS = 256


class Losses(NamedTuple):
    """What some units would lose in each regime, and the errors of the whole map."""

    own: np.ndarray  # units x regimes: the loss that touches no neighbour
    residuals: np.ndarray  # units x regimes: what the dependence acts on
    innovations: np.ndarray  # of every unit, in the present regimes
    precision: np.ndarray  # of every innovation
    spillover: Matrix  # the transpose of the weights
    dependence: float
    df: float  # Student's degrees of freedom


@inlined
def _density_ratio(losses: Losses, unit: int, change: float) -> float:
    before, precision = losses.innovations[unit], losses.precision[unit]
    after = losses.df + precision * (before + change) ** 2
    return after / (losses.df + precision * before**2)


@inlined
def rise_in_errors(losses: Losses, unit: int, change: float) -> float:
    """Tell what the innovations lose if a unit's residual changes."""
    ratio, w = _density_ratio(losses, unit, change), losses.spillover
    for link in range(w.indptr[unit], w.indptr[unit + 1]):
        spilled = -losses.dependence * w.data[link] * change
        ratio *= _density_ratio(losses, w.indices[link], spilled)
    return (losses.df + 1) / 2 * math.log(ratio)


@inlined
def shift_errors(losses: Losses, unit: int, change: float) -> None:
    """Carry a change in a unit's residual over to the innovations."""
    w = losses.spillover
    losses.innovations[unit] += change
    for link in range(w.indptr[unit], w.indptr[unit + 1]):
        losses.innovations[w.indices[link]] -= losses.dependence * w.data[link] * change


@inlined
def _best_target(
    links: Links,
    labels: np.ndarray,
    unit: int,
    line: int,
    losses: Losses,
    link_cost: float,
) -> tuple[int, float]:
    """Give the best other regime among a unit's neighbours, and its rise in energy."""
    own = best = previous = labels[unit]
    lowest = math.inf
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        other = labels[links.indices[link]]
        if other == own or other == previous:  # noqa: SIM109 - compiles faster
            continue
        previous = other
        change = losses.residuals[line, other] - losses.residuals[line, own]
        opened = links_into(links, labels, unit, own)
        rise = link_cost * (opened - links_into(links, labels, unit, other))
        rise += losses.own[line, other] - losses.own[line, own]
        rise += rise_in_errors(losses, unit, change)
        if rise < lowest:
            best, lowest = other, rise
    return best, lowest


@kernel
def anneal_borders(
    links: Links,
    labels: np.ndarray,
    units: np.ndarray,
    losses: Losses,
    slack: Slack,
    fronts: np.ndarray,
    link_cost: float,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Sweep over ``units`` once at each temperature, keeping the regimes valid."""
    for sweep in range(len(temperatures)):
        temperature, frozen = temperatures[sweep], temperatures[sweep] == 0
        for step in range(len(units)):
            line = len(units) - 1 - step if sweep % 2 else step
            unit = units[line]
            own = labels[unit]
            target, rise = _best_target(links, labels, unit, line, losses, link_cost)
            if target == own:
                continue
            if (
                rise + temperature * math.log(1 - rng.random()) > -1e-6
                or not can_spare(slack, unit, own)
                or not stays_connected(links, labels, unit, fronts, MOST_STEPS)
            ):
                continue
            change = losses.residuals[line, target] - losses.residuals[line, own]
            shift_errors(losses, unit, change)
            hand_over(slack, unit, own, target)
            labels[unit], frozen = target, False
        if frozen:
            return


@kernel
def mark_borders(links: Links, labels: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Mark the units that have a neighbour in another regime."""
    for unit in range(len(labels)):
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            marks[unit] |= labels[links.indices[link]] != labels[unit]
    return marks
