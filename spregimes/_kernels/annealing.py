"""Annealing of border units under the objective of CompactKModels.

Energies are in the objective's own units: ``n/2 log(SSR)``, plus ``link_cost`` for
each link between regimes. Sweeps run through the units in alternating directions.
"""

import math

import numpy as np

from .compiling import as_index, inlined, kernel
from .contiguity import new_fronts, stays_connected
from .graph import Links, Tally, clear_tally, new_tally, tally_neighbours
from .moments import VARIANCE_FLOOR, fit_regimes, residual
from .regimes import (
    Regimes,
    joining_change,
    leaving_change,
    move,
    new_border,
    new_regimes,
    relabel,
    shift_moments,
)

# A rise of this many temperatures is accepted too rarely to be worth a draw.
_HOPELESS = 9.0
# A contiguity check refuses the move after this many units, while hot and when cold.
_HOT_STEPS, _COLD_STEPS = 64, 2048


@inlined
def _with_luck(rise: float, temperature: float, rng: np.random.Generator) -> float:
    """Lower a rise at random, so that it is negative with the Metropolis chance."""
    if rise >= _HOPELESS * temperature or temperature == 0:
        return rise
    return rise + temperature * math.log(rng.random())


@inlined
def _choose_cluster(
    data: np.ndarray,
    clusters: Regimes,
    unit: int,
    tally: Tally,
    n_found: int,
    variance: float,
    link_cost: float,
    temperature: float,
    rng: np.random.Generator,
) -> int:
    """Choose among the clusters around a unit, by residuals under fixed models."""
    own = best = as_index(clusters.labels[unit])
    own_error = residual(clusters.coefficients, own, data, unit) ** 2
    lowest = 0.0
    for found in range(n_found):
        other = as_index(tally.labels[found])
        if other != own:
            error = residual(clusters.coefficients, other, data, unit) ** 2
            rise = (error - own_error) / (2 * variance)
            rise += link_cost * (tally.links[own] - tally.links[other])
            rise = _with_luck(rise, temperature, rng)
            if rise < lowest:
                best, lowest = other, rise
    return best


@kernel
def anneal_clusters(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    n_clusters: int,
    link_cost: float,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Sweep once at each temperature, in place; return the residual variance.

    Models are refitted between sweeps. Clusters may shrink, vanish or fall apart.
    """
    n = len(labels)
    clusters = new_regimes(data, labels, n_clusters)
    border, tally = new_border(links, labels), new_tally(n_clusters)
    variance = VARIANCE_FLOOR
    for sweep in range(len(temperatures)):
        # A ridge of one variance is a unit normal prior: it steadies tiny clusters.
        ssr = fit_regimes(
            clusters.moments, variance, clusters.factors, clusters.coefficients
        )
        variance = max(ssr / n, VARIANCE_FLOOR)
        for step in range(n):
            unit = n - 1 - step if sweep % 2 else step
            if border.foreign[unit] == 0:
                continue
            n_found = tally_neighbours(links, labels, unit, tally, 0)
            target = _choose_cluster(
                data,
                clusters,
                unit,
                tally,
                n_found,
                variance,
                link_cost,
                temperatures[sweep],
                rng,
            )
            clear_tally(tally, n_found)
            if target != labels[unit]:
                shift_moments(clusters, data, unit, target)
                relabel(links, labels, border, unit, target)
    return variance


@inlined
def _current_ssr(regimes: Regimes) -> float:
    ssr = 0.0
    for regime in range(len(regimes.sizes)):
        ssr += regimes.factors[regime, -1, -1]
    return max(ssr, VARIANCE_FLOOR * len(regimes.labels))


@inlined
def _choose_regime(
    data: np.ndarray,
    regimes: Regimes,
    unit: int,
    tally: Tally,
    n_found: int,
    ssr: float,
    link_cost: float,
    temperature: float,
    rng: np.random.Generator,
) -> int:
    """Choose among the regimes around a unit, by the exact change in the objective."""
    n = len(regimes.labels)
    own = best = as_index(regimes.labels[unit])
    without = ssr + leaving_change(regimes, data, unit)
    lowest = -1e-7
    for found in range(n_found):
        other = as_index(tally.labels[found])
        if other != own:
            after = without + joining_change(regimes, data, unit, other)
            ratio = max(after, VARIANCE_FLOOR * n) / ssr
            rise = link_cost * (tally.links[own] - tally.links[other])
            # A bound on the logarithm spares working it out for hopeless moves.
            if rise + n / 2 * (1 - 1 / ratio) > _HOPELESS * temperature:
                continue
            rise = _with_luck(rise + n / 2 * math.log(ratio), temperature, rng)
            if rise < lowest:
                best, lowest = other, rise
    return best


@kernel
def anneal_regimes(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    n_regimes: int,
    min_obs: int,
    link_cost: float,
    temperatures: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Sweep once at each temperature, in place; tell if a cold sweep moved nothing.

    Models are refitted after every move. Regimes stay connected and large enough.
    """
    n = len(labels)
    regimes = new_regimes(data, labels, n_regimes)
    border, fronts = new_border(links, labels), new_fronts(n)
    tally = new_tally(n_regimes)
    ssr = _current_ssr(regimes)
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        max_steps = _HOT_STEPS if temperature else _COLD_STEPS
        frozen = temperature == 0
        for step in range(n):
            unit = n - 1 - step if sweep % 2 else step
            if border.foreign[unit] == 0 or regimes.sizes[labels[unit]] <= min_obs:
                continue
            n_found = tally_neighbours(links, labels, unit, tally, 0)
            target = _choose_regime(
                data, regimes, unit, tally, n_found, ssr, link_cost, temperature, rng
            )
            clear_tally(tally, n_found)
            if target != labels[unit] and stays_connected(
                links, labels, unit, fronts, max_steps
            ):
                move(data, links, regimes, border, unit, target)
                ssr = _current_ssr(regimes)
                frozen = False
        if frozen:
            return True
    return False
