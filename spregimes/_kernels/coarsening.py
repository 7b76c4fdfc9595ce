"""Make groups of units into the units of a coarser map."""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel
from .graph import Links, link_weight, neighbour
from .moments import Units, add_moments, add_waiting, factorise, new_waiting, queue_unit


class Members(NamedTuple):
    """Units in the order of their groups, and where each group's begin."""

    units: np.ndarray
    starts: np.ndarray


@kernel
def _sort_by_group(groups: np.ndarray, members: Members) -> None:
    units, starts = members
    for unit in range(len(groups)):
        starts[groups[unit]] += 1
    for group in range(1, len(starts)):
        starts[group] += starts[group - 1]
    for unit in range(len(groups) - 1, -1, -1):
        starts[groups[unit]] -= 1
        units[starts[groups[unit]]] = unit


def list_members(groups: np.ndarray, n_groups: int) -> Members:
    """List the units of each group."""
    members = Members(np.empty_like(groups), np.zeros(n_groups + 1, np.int32))
    _sort_by_group(groups, members)
    return members


@inlined
def _write_factor(factors: np.ndarray, rows: np.ndarray, n_rows: int) -> int:
    """Append the columns of a factor, which as rows have the same moments."""
    last = rows.shape[1] - 1
    for j in range(last + 1):
        diagonal = factors[0, j, j]
        if diagonal:
            rows[n_rows, j] = math.sqrt(diagonal) if j == last else 1 / diagonal
            for i in range(j + 1, last + 1):
                rows[n_rows, i] = factors[0, i, j]
            n_rows += 1
    return n_rows


@kernel
def _condense(
    units: Units,
    extensive: np.ndarray,
    members: Members,
    moments: np.ndarray,
    waiting: np.ndarray,
    coarse: Units,
    totals: np.ndarray,
) -> None:
    n_rows = 0
    for group in range(len(totals)):
        first, last, n_held = members.starts[group], members.starts[group + 1], 0
        for place in range(first, last):
            unit = members.units[place]
            n_held += units.starts[unit + 1] - units.starts[unit]
            totals[group, 0] += extensive[unit, 0]
            totals[group, 1] += extensive[unit, 1]
        if n_held > units.rows.shape[1]:
            add_moments(moments, 0, moments, 1, 0.0)
            for place in range(first, last):
                queue_unit(moments, 0, units, members.units[place], waiting)
            add_waiting(moments, 0, units.rows, waiting)
            factorise(moments, 0, 0.0)
            n_rows = _write_factor(moments, coarse.rows, n_rows)
        else:
            for place in range(first, last):
                unit = members.units[place]
                for row in range(units.starts[unit], units.starts[unit + 1]):
                    for j in range(units.rows.shape[1]):
                        coarse.rows[n_rows, j] = units.rows[row, j]
                    n_rows += 1
        coarse.starts[group + 1] = n_rows


def condense_rows(
    units: Units, extensive: np.ndarray, members: Members
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give groups the moments of their units, in no more rows than there are columns.

    Returns the rows, how many each group has, and what each group brings.
    """
    n_groups, (n_rows, width) = len(members.starts) - 1, units.rows.shape
    coarse = Units(
        np.zeros((min(n_groups * width, n_rows), width)),
        np.zeros(n_groups + 1, np.int32),
    )
    totals = np.zeros((n_groups, 2))
    scratch = np.zeros((2, width, width)), new_waiting(1)
    _condense(units, extensive, members, *scratch, coarse, totals)
    return coarse.rows[: coarse.starts[-1]], np.diff(coarse.starts), totals


@kernel
def _contract(
    links: Links,
    groups: np.ndarray,
    members: Members,
    places: np.ndarray,
    coarse: Links,
) -> None:
    n_links = 0
    for group in range(len(members.starts) - 1):
        first = n_links
        for member in range(members.starts[group], members.starts[group + 1]):
            unit = members.units[member]
            own = groups[unit]
            for link in range(links.indptr[unit], links.indptr[unit + 1]):
                other = groups[neighbour(links, link)]
                if other == own:
                    continue
                if places[other] <= first:  # counted from one, and not this group's
                    coarse.indices[n_links], coarse.weights[n_links] = other, 0
                    n_links += 1
                    places[other] = n_links
                coarse.weights[places[other] - 1] += link_weight(links, link)
        coarse.indptr[group + 1] = n_links


def contract_links(
    links: Links, groups: np.ndarray, n_groups: int, members: Members
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Link some of the groups to those that they touch.

    Returns how many each touches, which, and by how many of the map's links.
    """
    coarse = Links(
        np.zeros_like(members.starts), *np.empty((2, len(links.indices)), "i4")
    )
    _contract(links, groups, members, np.zeros(n_groups, np.int32), coarse)
    used = slice(coarse.indptr[-1])
    return (
        np.diff(coarse.indptr),
        coarse.indices[used].copy(),
        coarse.weights[used].copy(),
    )
