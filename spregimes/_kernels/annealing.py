"""Annealing of border units under the objective of CompactKModels.

Energies are in the objective's own units: ``n/2 log(SSR)``, plus a cost for each link
between regimes and for each coefficient. Sweeps alternate in direction.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step, table
from .contiguity import new_fronts, stays_connected
from .fits import Fits, exact_change, refit, shift_unit, unit_loss
from .graph import Links, link_weight
from .moments import VARIANCE_FLOOR, Units
from .room import Room, can_spare, hand_over

# A rise of this many temperatures is accepted too rarely to be worth a draw.
_HOPELESS = 9.0
# What the fits' drift may take off a rise while its unit rests.
_DRIFT = 0.5
_LONGEST_REST = 255
# A contiguity check refuses the move after this many units, while hot and when cold.
_HOT_STEPS, _COLD_STEPS = 64, 2048

# The links around a unit by regime, and the regimes that have any, as a list.
_TALLY = table(links=np.int32, listed=np.int32)


class Rules(NamedTuple):
    """The objective, and how closely it is followed.

    Exact sweeps refit after every move, and keep the regimes valid. Loose ones refit
    between sweeps, and let clusters shrink, vanish or fall apart. A unit with no move
    in reach is passed over for ``rest`` sweeps, unless a neighbour moves.
    """

    n_rows: int
    link_cost: float
    parameter_cost: float
    is_exact: bool
    rest: int


class Scratch(NamedTuple):
    """Space for the sweeps, which also carries their state from call to call."""

    resting: np.ndarray
    tally: np.ndarray
    fronts: np.ndarray


def new_scratch(n: int, n_regimes: int) -> Scratch:
    """Make space in which no unit rests."""
    return Scratch(np.zeros(n, np.uint8), np.zeros(n_regimes, _TALLY), new_fronts(n))


@inlined
def _tally_around(
    links: Links, labels: np.ndarray, unit: int, tally: np.ndarray
) -> tuple[int, int]:
    """Count a unit's links into its own regime, and the other regimes, now listed."""
    own, n_inside, n_found = labels[unit], 0, 0
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        label, weight = labels[links.indices[link]], link_weight(links, link)
        if label == own:
            n_inside += weight
            continue
        if tally[label].links == 0:
            tally[n_found].listed = label
            n_found += 1
        tally[label].links += weight
    return n_inside, n_found


@inlined
def _change(
    fits: Fits, regime: int, units: Units, unit: int, sign: float, is_exact: bool
) -> tuple[float, int]:
    if is_exact:
        return exact_change(fits, regime, units, unit, sign)
    return sign * unit_loss(fits.coefficients, regime, units, unit), 0


@inlined
def _rise_in_fit(change: float, ssr: float, rules: Rules) -> float:
    if not rules.is_exact:
        return rules.n_rows / 2 * change / ssr
    floor = VARIANCE_FLOOR * rules.n_rows
    after = ssr + change if ssr + change > floor else floor
    return rules.n_rows / 2 * math.log(after / ssr)


@inlined
def _choose_regime(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    tally: np.ndarray,
    rules: Rules,
    unit: int,
    ssr: float,
    temperature: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Draw a unit's next regime from those around it; say how long it may rest."""
    own = best = labels[unit]
    n_inside, n_found = _tally_around(links, labels, unit, tally)
    if n_found == 0:
        return own, _LONGEST_REST
    saved, lost = _change(fits, own, units, unit, -1.0, rules.is_exact)
    lowest, rest, reach = -1e-7, rules.rest, _HOPELESS * temperature
    for found in range(n_found):
        other = tally[found].listed
        added, gained = _change(fits, other, units, unit, 1.0, rules.is_exact)
        rise = _rise_in_fit(saved + added, ssr, rules)
        rise += rules.link_cost * (n_inside - tally[other].links)
        rise += rules.parameter_cost * (lost + gained)
        tally[other].links = 0
        if rise < reach + _DRIFT:
            rest = 0
        if temperature and rise < reach:  # negative with the Metropolis chance
            rise += temperature * math.log(rng.random())
        if rise < lowest:
            best, lowest = other, rise
    return best, rest


@step
def _total_ssr(fits: Fits, n_rows: int) -> float:
    ssr, floor = 0.0, VARIANCE_FLOOR * n_rows
    for regime in range(len(fits.moments)):
        ssr += fits.factors[regime, -1, -1]
    return ssr if ssr > floor else floor


@kernel
def anneal(
    units: Units,
    links: Links,
    labels: np.ndarray,
    fits: Fits,
    room: Room,
    scratch: Scratch,
    rules: Rules,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Sweep once at each temperature, in place; tell if a cold sweep moved nothing."""
    n, (resting, tally, fronts) = len(labels), scratch
    ssr = _total_ssr(fits, rules.n_rows)
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        frozen, max_steps = temperature == 0, _HOT_STEPS if temperature else _COLD_STEPS
        if not rules.is_exact:
            # A ridge of one variance is a unit normal prior: it steadies tiny clusters.
            for regime in range(len(fits.moments)):
                refit(fits, regime, ssr / rules.n_rows)
            ssr = _total_ssr(fits, rules.n_rows)
        for place in range(n):
            unit = n - 1 - place if sweep & 1 else place
            if resting[unit]:
                resting[unit] -= 1
                continue
            source = labels[unit]
            if rules.is_exact and not can_spare(room, unit, source):
                continue
            target, resting[unit] = _choose_regime(
                units, links, labels, fits, tally, rules, unit, ssr, temperature, rng
            )
            if target == source:
                continue
            if rules.is_exact and not stays_connected(
                links, labels, unit, fronts, max_steps
            ):
                resting[unit] = rules.rest
                continue
            labels[unit], frozen = target, False
            shift_unit(fits, units, unit, source, target)
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                resting[links.indices[link]] = 0
            if rules.is_exact:
                hand_over(room, unit, source, target)
                refit(fits, source, 0.0)
                refit(fits, target, 0.0)
                ssr = _total_ssr(fits, rules.n_rows)
        if frozen:
            return True
    return False
