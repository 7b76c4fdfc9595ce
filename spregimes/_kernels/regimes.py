"""Connected regimes that change one unit at a time, with their fits kept current."""

from typing import NamedTuple

import numpy as np

from .compiling import as_index, inlined, kernel
from .graph import Links, count_foreign, count_members
from .moments import (
    add_row,
    fit_regimes,
    new_moments,
    refit,
    regime_moments,
    solve_coefficients,
    ssr_change,
)
from .sampling import draw_below


class Regimes(NamedTuple):
    """Labels, and each regime's size and fit."""

    labels: np.ndarray
    sizes: np.ndarray
    moments: np.ndarray
    factors: np.ndarray
    coefficients: np.ndarray
    work: np.ndarray


class Border(NamedTuple):
    """The units that touch another regime, in no particular order."""

    units: np.ndarray
    length: np.ndarray  # one cell, so that kernels can change it
    place: np.ndarray  # per unit; -1 inside a regime
    foreign: np.ndarray  # per unit: its neighbours in other regimes


@kernel
def new_regimes(data: np.ndarray, labels: np.ndarray, n_regimes: int) -> Regimes:
    """Fit the regimes of a labelling, which later moves change in place."""
    regimes = Regimes(
        labels,
        count_members(labels, n_regimes),
        regime_moments(data, labels, n_regimes),
        new_moments(n_regimes, data),
        np.zeros((n_regimes, data.shape[1] - 1)),
        np.zeros(data.shape[1]),
    )
    fit_regimes(regimes.moments, 0.0, regimes.factors, regimes.coefficients)
    return regimes


@inlined
def _put(border: Border, unit: int, place: int) -> None:
    border.units[place] = unit
    border.place[unit] = place


@inlined
def _set_foreign(border: Border, unit: int, foreign: int) -> None:
    border.foreign[unit] = foreign
    if foreign and border.place[unit] < 0:
        _put(border, unit, border.length[0])
        border.length[0] += 1
    elif not foreign and border.place[unit] >= 0:
        border.length[0] -= 1
        _put(border, border.units[border.length[0]], border.place[unit])
        border.place[unit] = -1


@kernel
def new_border(links: Links, labels: np.ndarray) -> Border:
    """List the border units of a labelling."""
    n = len(labels)
    border = Border(
        np.zeros(n, np.int32),
        np.zeros(1, np.int32),
        np.full(n, -1, np.int32),
        np.zeros(n, np.int32),
    )
    for unit in range(n):
        _set_foreign(border, unit, count_foreign(links, labels, unit))
    return border


@inlined
def draw_border_unit(border: Border, n_drawn: int, rng: np.random.Generator) -> int:
    """Draw a border unit other than the ``n_drawn`` drawn just before."""
    place = n_drawn + draw_below(border.length[0] - n_drawn, rng)
    unit = border.units[place]
    _put(border, border.units[n_drawn], place)
    _put(border, unit, n_drawn)
    return as_index(unit)


@kernel
def relabel(
    links: Links, labels: np.ndarray, border: Border, unit: int, target: int
) -> None:
    """Change one label and keep the border current."""
    source = labels[unit]
    labels[unit] = target
    foreign = 0
    for link in range(links.indptr[unit], links.indptr[unit + 1]):
        other = as_index(links.indices[link])
        change = as_index(labels[other] == source) - (labels[other] == target)
        _set_foreign(border, other, border.foreign[other] + change)
        foreign += labels[other] != target
    _set_foreign(border, unit, foreign)


@inlined
def shift_moments(regimes: Regimes, data: np.ndarray, unit: int, target: int) -> None:
    """Move a unit's row from its regime's size and moments to the target's."""
    source = regimes.labels[unit]
    regimes.sizes[source] -= 1
    regimes.sizes[target] += 1
    add_row(regimes.moments, source, data, unit, -1.0)
    add_row(regimes.moments, target, data, unit, 1.0)


@kernel
def move(
    data: np.ndarray,
    links: Links,
    regimes: Regimes,
    border: Border,
    unit: int,
    target: int,
) -> None:
    """Move a unit to another regime, and refit both."""
    source = as_index(regimes.labels[unit])
    shift_moments(regimes, data, unit, target)
    relabel(links, regimes.labels, border, unit, target)
    for regime in (source, target):
        refit(regimes.factors, regimes.moments, regime, 0.0)
        solve_coefficients(regimes.factors, regime, regimes.coefficients)


@inlined
def leaving_change(regimes: Regimes, data: np.ndarray, unit: int) -> float:
    """Give the change in SSR when a unit leaves its regime."""
    factors, coefficients = regimes.factors, regimes.coefficients
    source = regimes.labels[unit]
    return ssr_change(factors, coefficients, source, data, unit, -1.0, regimes.work)


@inlined
def joining_change(regimes: Regimes, data: np.ndarray, unit: int, target: int) -> float:
    """Give the change in SSR when a unit joins a regime."""
    factors, coefficients = regimes.factors, regimes.coefficients
    return ssr_change(factors, coefficients, target, data, unit, 1.0, regimes.work)
