"""Annealing of border units under the objective of CompactKModels.

Energies are in the objective's own units: ``n/2 log(SSR)``, plus a cost for each link
between regimes and for each coefficient. Sweeps alternate in direction.

Exact sweeps keep the fits current and the regimes valid. Loose ones, whose ``slack`` is
None, refit between sweeps, and let clusters shrink, vanish or fall apart. numba then
compiles none of the exact steps.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step, table
from .contiguity import new_fronts, stays_connected
from .fits import Fits, exact_change, refit, shift_unit, unit_loss
from .graph import Links, is_inside, link_weight, neighbour
from .moments import VARIANCE_FLOOR, Units
from .slack import Slack, can_spare, hand_over

# A rise of this many temperatures is accepted too rarely to wait for.
_HOPELESS = 9.0
# What the fits' drift may take off a rise while its unit rests.
_DRIFT = 0.5
_LONGEST_REST = 255
# An exact sweep refits a regime once the rows that moved have about this leverage.
_MOST_LAG = 0.05
# Drawing anew for every move would take a good part of a sweep.
_N_DRAWS = 2039
# A contiguity check refuses the move after this many units, while hot and when cold.
_HOT_STEPS, _COLD_STEPS = 64, 2048

# The links around a unit by regime, and the regimes that have any, as a list.
_TALLY = table(links=np.int32, listed=np.int32)


class Rules(NamedTuple):
    """The objective, and how closely it is followed.

    A unit with no move in reach sits out ``rest`` sweeps, unless a neighbour moves.
    """

    n_rows: int
    link_cost: float
    parameter_cost: float
    rest: int


class Scratch(NamedTuple):
    """Space for the sweeps, which also carries their state from call to call."""

    resting: np.ndarray
    foreign: np.ndarray
    tally: np.ndarray
    fronts: np.ndarray
    # Exponential draws, used in turn; the tally's last cell says which.
    luck: np.ndarray


def new_scratch(n: int, n_regimes: int, rng: np.random.Generator) -> Scratch:
    """Make space in which no unit rests."""
    return Scratch(
        np.zeros(n, np.uint8),
        np.empty(n, np.int32),
        np.zeros(n_regimes + 1, _TALLY),
        new_fronts(n),
        rng.standard_exponential(_N_DRAWS),
    )


@inlined
def _tally_around(
    links: Links, labels: np.ndarray, unit: int, scratch: Scratch
) -> tuple[int, int]:
    """Count a unit's links into its own regime, and the other regimes, now listed."""
    tally, foreign = scratch.tally, scratch.foreign
    own, n_inside, n_foreign, n_found = labels[unit], 0, 0, 0
    # Labels are hard to predict, so neither loop branches on them.
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        is_own = labels[neighbour(links, link)] == own
        foreign[np.uint32(n_foreign)] = link
        n_foreign += not is_own
        n_inside += is_own * link_weight(links, link)
    for place in range(n_foreign):
        link = foreign[place]
        label = tally[n_found].listed = labels[neighbour(links, link)]
        n_found += tally[label].links == 0
        tally[label].links += link_weight(links, link)
    return n_inside, n_found


@inlined
def _change(
    fits: Fits, regime: int, units: Units, unit: int, sign: float, slack: Slack | None
) -> tuple[float, int]:
    if slack is None:
        return sign * unit_loss(fits.coefficients, regime, units, unit), 0
    return exact_change(fits, regime, units, unit, sign)


@inlined
def _rise_in_fit(change: float, ssr: float, rules: Rules, slack: Slack | None) -> float:
    share = change / ssr
    if slack is None:
        return rules.n_rows / 2 * share
    if abs(share) < 1e-3 < ssr:  # the logarithm's series, to within rounding
        return rules.n_rows / 2 * share * (1 - share * (1 / 2 - share / 3))
    floor = VARIANCE_FLOOR * rules.n_rows
    after = ssr + change if ssr + change > floor else floor
    return rules.n_rows / 2 * math.log(after / ssr)


@inlined
def _choose_regime(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    slack: Slack | None,
    scratch: Scratch,
    rules: Rules,
    unit: int,
    ssr: float,
    temperature: float,
) -> tuple[int, int]:
    """Draw a unit's next regime from those around it; say how long it may rest."""
    tally, luck = scratch.tally, scratch.luck
    own = best = labels[unit]
    if is_inside(links, labels, unit):
        return own, _LONGEST_REST
    n_inside, n_found = _tally_around(links, labels, unit, scratch)
    saved, lost = _change(fits, own, units, unit, -1.0, slack)
    leaving = _rise_in_fit(saved, ssr, rules, slack)
    lowest, rest = -1e-7, rules.rest
    for found in range(n_found):
        other = tally[found].listed
        price = rules.link_cost * (n_inside - tally[other].links)
        price += rules.parameter_cost * lost
        tally[other].links = 0
        # Less its luck, a rise is negative with the Metropolis chance.
        tally[-1].links = draw = (
            tally[-1].links - 1 if tally[-1].links else len(luck) - 1
        )
        bonus, rise = temperature * luck[draw], price + leaving
        if rise - bonus < lowest:  # joining can only add to it
            added, gained = _change(fits, other, units, unit, 1.0, slack)
            rise = price + rules.parameter_cost * gained
            rise += _rise_in_fit(saved + added, ssr, rules, slack)
            if rise - bonus < lowest:
                best, lowest = other, rise - bonus
        if rise < _HOPELESS * temperature + _DRIFT:
            rest = 0
    return best, rest


@inlined
def _total_ssr(fits: Fits, n_rows: int) -> float:
    ssr, floor = 0.0, VARIANCE_FLOOR * n_rows
    for regime in range(len(fits.moments)):
        ssr += fits.factors[regime, -1, -1]
    return ssr if ssr > floor else floor


@step
def _catch_up(fits: Fits, n_rows: int, ridge: float) -> float:
    """Refit the regimes that lag, or all for a new ridge; return the total SSR."""
    for regime in range(len(fits.moments)):
        if fits.lag[regime] or ridge:
            refit(fits, regime, ridge)
    return _total_ssr(fits, n_rows)


@inlined
def _is_stale(fits: Fits, slack: Slack, regime: int) -> bool:
    moved = fits.lag[regime] * fits.coefficients.shape[1]
    return moved > _MOST_LAG * slack.spare[regime, 0]


@inlined
def _move(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    scratch: Scratch,
    unit: int,
    target: int,
) -> None:
    shift_unit(fits, units, unit, labels[unit], target)
    labels[unit] = target
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        scratch.resting[neighbour(links, link)] = 0


@step
def _sweep(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    slack: Slack | None,
    scratch: Scratch,
    rules: Rules,
    temperature: float,
    is_backward: bool,
) -> int:
    """Offer each unit that is not resting a move; count the moves."""
    n, resting, n_moves = len(labels), scratch.resting, 0
    max_steps = _HOT_STEPS if temperature else _COLD_STEPS
    # A ridge of one variance is a unit normal prior: it steadies tiny clusters.
    ridge = _total_ssr(fits, rules.n_rows) / rules.n_rows if slack is None else 0.0
    ssr = _catch_up(fits, rules.n_rows, ridge)
    for place in range(n):
        unit = n - 1 - place if is_backward else place
        if resting[unit]:
            resting[unit] -= 1
            continue
        source = labels[unit]
        if slack is not None and not can_spare(slack, unit, source):
            continue
        target, resting[unit] = _choose_regime(
            units, links, labels, fits, slack, scratch, rules, unit, ssr, temperature
        )
        if target == source:
            continue
        if slack is not None and not stays_connected(
            links, labels, unit, scratch.fronts, max_steps
        ):
            resting[unit] = rules.rest
            continue
        _move(units, links, labels, fits, scratch, unit, target)
        n_moves += 1
        if slack is not None:
            hand_over(slack, unit, source, target)
            if _is_stale(fits, slack, source) or _is_stale(fits, slack, target):
                ssr = _catch_up(fits, rules.n_rows, 0.0)
    return n_moves


@kernel
def anneal(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    slack: Slack | None,
    scratch: Scratch,
    rules: Rules,
    temperatures: np.ndarray,
) -> bool:
    """Sweep once at each temperature, in place; tell if a cold sweep moved nothing."""
    for sweep in range(len(temperatures)):
        temperature, is_odd = temperatures[sweep], sweep & 1 == 1
        n_moves = _sweep(
            units, links, labels, fits, slack, scratch, rules, temperature, is_odd
        )
        if n_moves == 0 and temperature == 0:
            return True
    return False
