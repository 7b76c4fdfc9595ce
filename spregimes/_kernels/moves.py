"""The iterations of AZP and Regional-K-Models (Algorithms 2 and 3 of the paper).

Both take the first valid move in a random order of the border, which is the same draw
as listing all valid moves and choosing one. Both return early, unfinished, once they
have looked at ``_PAUSE_AFTER`` units, so that Python can notice an interrupt.
"""

from typing import NamedTuple

import numpy as np

from .articulation import Cuts, may_leave, new_cuts
from .border import Border, draw_unit, drop_unit, list_neighbours, new_border
from .compiling import inlined, kernel, step
from .fits import Fits, exact_change, fit_regimes, refit, shift_unit, unit_loss
from .graph import Links, links_into, neighbour
from .moments import Units

# A smaller gain is rounding, and taking it could go round in circles.
_LEAST_GAIN = 1e-10
_PAUSE_AFTER = 1_000_000
# In AZP, a regime that finds no move sits out an iteration for this many units tried.
_UNITS_PER_REST = 512


class Regionalisation(NamedTuple):
    """Connected regimes that change one unit at a time, and their current fits."""

    labels: np.ndarray
    sizes: np.ndarray
    resting: np.ndarray
    touching: np.ndarray  # per unit: a bit for each other regime; -1 if not known
    fits: Fits
    border: Border
    cuts: Cuts


def new_regimes(units: Units, labels: np.ndarray, n_regimes: int) -> Regionalisation:
    """Fit the regimes of a labelling, which later moves change in place."""
    n = len(labels)
    return Regionalisation(
        labels,
        np.bincount(labels),
        np.zeros(n_regimes, np.int64),
        np.full(n, -1, np.int64),
        fit_regimes(units, labels, n_regimes),
        new_border(n),
        new_cuts(n, n_regimes),
    )


@inlined
def _bit(regime: int) -> int:
    return 1 << (regime % 63)


@inlined
def _draw_border_unit(
    links: Links, regimes: Regionalisation, n_drawn: int, rng: np.random.Generator
) -> int:
    """Draw a border unit other than the ``n_drawn`` drawn before; else -1."""
    labels, touching, border = regimes.labels, regimes.touching, regimes.border
    while n_drawn < border.units[-1]:
        unit = draw_unit(border, n_drawn, rng)
        if touching[unit] < 0:
            bits = 0
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                label = labels[neighbour(links, link)]
                bits |= _bit(label) if label != labels[unit] else 0
            touching[unit] = bits
        if touching[unit]:
            return unit
        drop_unit(border, n_drawn)
    return -1


@step
def _try_move(
    units: Units, links: Links, regimes: Regionalisation, unit: int, target: int
) -> bool:
    """Make a move unless it would split a regime; tell whether it was made."""
    source = regimes.labels[unit]
    # A local search is worth trying only while far cheaper than a whole pass.
    max_steps = 32 + regimes.sizes[source] // 32
    if not may_leave(links, regimes.labels, unit, regimes.cuts, max_steps):
        return False
    regimes.labels[unit] = target
    regimes.sizes[source] -= 1
    regimes.sizes[target] += 1
    shift_unit(regimes.fits, units, unit, source, target)
    refit(regimes.fits, source, 0.0)
    refit(regimes.fits, target, 0.0)
    regimes.cuts.is_known[source] = regimes.cuts.is_known[target] = 0
    list_neighbours(links, regimes.border, unit)
    regimes.touching[unit] = -1
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        regimes.touching[neighbour(links, link)] = -1
    return True


@inlined
def _lowers_ssr(units: Units, fits: Fits, unit: int, source: int, target: int) -> bool:
    saved = exact_change(fits, source, units, unit, -1.0)[0]
    return saved + exact_change(fits, target, units, unit, 1.0)[0] < -_LEAST_GAIN


@inlined
def _take_unit(
    units: Units,
    links: Links,
    regimes: Regionalisation,
    target: int,
    min_obs: int,
    rng: np.random.Generator,
) -> tuple[bool, int]:
    """Let a regime take a unit that lowers the SSR; count the units that it tried."""
    for n_drawn in range(len(regimes.labels)):
        unit = _draw_border_unit(links, regimes, n_drawn, rng)
        if unit < 0:
            break
        source = regimes.labels[unit]
        if (
            regimes.touching[unit] & _bit(target)
            and source != target
            and regimes.sizes[source] > min_obs
            and _lowers_ssr(units, regimes.fits, unit, source, target)
            and links_into(links, regimes.labels, unit, target) > 0
            and _try_move(units, links, regimes, unit, target)
        ):
            return True, n_drawn
    return False, n_drawn


@kernel
def azp_iterations(
    units: Units,
    links: Links,
    regimes: Regionalisation,
    min_obs: int,
    rng: np.random.Generator,
    max_iter: int,
) -> tuple[int, bool]:
    """Let each regime in turn take one unit that lowers the SSR, in place.

    Returns the iterations made and whether the last found no move for any regime.
    """
    resting, n_looked = regimes.resting, 0
    for iteration in range(1, max_iter + 1):
        n_moved = n_rested = 0
        for target in range(len(resting)):
            if resting[target]:
                resting[target] -= 1
                n_rested += 1
                continue
            moved, n_tried = _take_unit(units, links, regimes, target, min_obs, rng)
            resting[target] = 0 if moved else n_tried // _UNITS_PER_REST
            n_moved, n_looked = n_moved + moved, n_looked + n_tried
        if n_moved == 0:
            if n_rested == 0:
                return iteration, True
            for target in range(len(resting)):
                resting[target] = 0
        if n_looked > _PAUSE_AFTER:
            return iteration, False
    return max_iter, False


@inlined
def _best_fitting(
    units: Units, links: Links, regimes: Regionalisation, unit: int
) -> int:
    """Find the regime, its own or one that it touches, that fits a unit best."""
    coefficients = regimes.fits.coefficients
    own = best = tried = regimes.labels[unit]
    lowest = unit_loss(coefficients, own, units, unit) - _LEAST_GAIN
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        regime = regimes.labels[neighbour(links, link)]
        if regime != own and regime != tried:
            tried, loss = regime, unit_loss(coefficients, regime, units, unit)
            if loss < lowest:
                best, lowest = regime, loss
    return best


@inlined
def _give_unit(
    units: Units,
    links: Links,
    regimes: Regionalisation,
    min_obs: int,
    rng: np.random.Generator,
) -> tuple[bool, int]:
    """Move a unit that a neighbouring model fits better; count the units tried."""
    for n_drawn in range(len(regimes.labels)):
        unit = _draw_border_unit(links, regimes, n_drawn, rng)
        if unit < 0:
            break
        source = regimes.labels[unit]
        if regimes.sizes[source] > min_obs:
            target = _best_fitting(units, links, regimes, unit)
            if target != source and _try_move(units, links, regimes, unit, target):
                return True, n_drawn
    return False, n_drawn


@kernel
def regional_iterations(
    units: Units,
    links: Links,
    regimes: Regionalisation,
    min_obs: int,
    rng: np.random.Generator,
    max_iter: int,
) -> tuple[int, bool]:
    """Move one unit at a time to the neighbouring model that fits it best, in place.

    Returns the iterations made and whether the last found no move.
    """
    n_looked = 0
    for iteration in range(1, max_iter + 1):
        moved, n_tried = _give_unit(units, links, regimes, min_obs, rng)
        n_looked += n_tried
        if not moved or n_looked > _PAUSE_AFTER:
            return iteration, not moved
    return max_iter, False
