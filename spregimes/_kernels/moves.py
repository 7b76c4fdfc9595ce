"""The iterations of AZP and Regional-K-Models (Algorithms 2 and 3 of the paper).

Both take the first valid move in a random order of the border, which is the same draw
as listing all valid moves and choosing one. Both return early, unfinished, once they
have looked at ``_PAUSE_AFTER`` units, so that Python can notice an interrupt.
"""

import numpy as np

from .articulation import Cuts, may_leave, new_cuts
from .compiling import as_index, inlined, kernel
from .graph import Links, links_into
from .moments import residual
from .regimes import (
    Border,
    Regimes,
    draw_border_unit,
    joining_change,
    leaving_change,
    move,
    new_border,
    new_regimes,
)

# A smaller gain is rounding, and taking it could go round in circles.
_LEAST_GAIN = 1e-10
_PAUSE_AFTER = 1_000_000


@kernel
def _try_move(
    data: np.ndarray,
    links: Links,
    regimes: Regimes,
    border: Border,
    cuts: Cuts,
    unit: int,
    target: int,
) -> bool:
    """Make a move unless it would split a regime; tell whether it was made."""
    source = regimes.labels[unit]
    # A local search is worth trying only while far cheaper than a whole pass.
    max_steps = 32 + regimes.sizes[source] // 32
    if not may_leave(links, regimes.labels, unit, cuts, max_steps):
        return False
    move(data, links, regimes, border, unit, target)
    cuts.is_known[source] = cuts.is_known[target] = 0
    return True


@inlined
def _lowers_ssr(regimes: Regimes, data: np.ndarray, unit: int, target: int) -> bool:
    change = leaving_change(regimes, data, unit)
    return change + joining_change(regimes, data, unit, target) < -_LEAST_GAIN


@inlined
def _bit(regime: int) -> int:
    return 1 << (regime % 63)


@kernel
def _note_touching(
    links: Links, labels: np.ndarray, units: np.ndarray, touching: np.ndarray
) -> None:
    """Set a bit for each regime around these units, which spares most lookups."""
    for unit in units:
        bits = 0
        for link in range(links.indptr[unit], links.indptr[unit + 1]):
            bits |= _bit(labels[links.indices[link]])
        touching[unit] = bits


@kernel
def azp_iterations(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    n_regimes: int,
    min_obs: int,
    max_iter: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """Let each regime in turn take one unit that lowers the SSR, in place.

    Returns the iterations made and whether the last found no move.
    """
    regimes = new_regimes(data, labels, n_regimes)
    border, cuts = new_border(links, labels), new_cuts(len(labels), n_regimes)
    touching = np.zeros(len(labels), np.int64)
    _note_touching(links, labels, border.units[: border.length[0]], touching)
    n_looked = 0
    for iteration in range(1, max_iter + 1):
        stable = True
        for target in range(n_regimes):
            for n_drawn in range(border.length[0]):
                unit = draw_border_unit(border, n_drawn, rng)
                n_looked += 1
                if (
                    labels[unit] != target
                    and touching[unit] & _bit(target)
                    and regimes.sizes[labels[unit]] > min_obs
                    and _lowers_ssr(regimes, data, unit, target)
                    and links_into(links, labels, unit, target) > 0
                    and _try_move(data, links, regimes, border, cuts, unit, target)
                ):
                    around = links.indices[links.indptr[unit] : links.indptr[unit + 1]]
                    _note_touching(links, labels, around.copy(), touching)
                    stable = False
                    break
        if stable or n_looked > _PAUSE_AFTER:
            return iteration, stable
    return max_iter, False


@inlined
def _best_fitting(regimes: Regimes, data: np.ndarray, links: Links, unit: int) -> int:
    """Find the regime, its own or one that it touches, that fits a unit best."""
    own = best = tried = as_index(regimes.labels[unit])
    lowest = residual(regimes.coefficients, own, data, unit) ** 2 - _LEAST_GAIN
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        regime = as_index(regimes.labels[links.indices[link]])
        if regime != own and regime != tried:
            tried = regime
            error = residual(regimes.coefficients, regime, data, unit) ** 2
            if error < lowest:
                best, lowest = regime, error
    return best


@kernel
def regional_iterations(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    n_regimes: int,
    min_obs: int,
    max_iter: int,
    rng: np.random.Generator,
) -> tuple[int, bool]:
    """Move one unit at a time to the neighbouring model that fits it best, in place.

    Returns the iterations made and whether the last found no move.
    """
    regimes = new_regimes(data, labels, n_regimes)
    border, cuts = new_border(links, labels), new_cuts(len(labels), n_regimes)
    n_looked = 0
    for iteration in range(1, max_iter + 1):
        stable = True
        for n_drawn in range(border.length[0]):
            unit = draw_border_unit(border, n_drawn, rng)
            n_looked += 1
            if regimes.sizes[labels[unit]] <= min_obs:
                continue
            target = _best_fitting(regimes, data, links, unit)
            if target != labels[unit] and _try_move(
                data, links, regimes, border, cuts, unit, target
            ):
                stable = False
                break
        if stable or n_looked > _PAUSE_AFTER:
            return iteration, stable
    return max_iter, False
