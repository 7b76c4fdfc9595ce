"""Greedy merging of neighbouring regions, cheapest pair first."""

from typing import NamedTuple

import numpy as np

from .compiling import as_index, inlined, kernel
from .graph import (
    Links,
    chain_members,
    clear_tally,
    count_border_links,
    new_tally,
    tally_neighbours,
)
from .moments import add_moments, copy_moments, factorise, regime_moments


class MergePath(NamedTuple):
    """A sequence of merges: who absorbed whom, and what each one changed."""

    kept: np.ndarray
    absorbed: np.ndarray
    ssr_rise: np.ndarray
    links_closed: np.ndarray


class _Borders(NamedTuple):
    """The borders between regions, as a linked list for each region.

    Border ``b`` has the sides ``2b`` and ``2b + 1``. One with no links is gone.
    """

    region: np.ndarray
    following: np.ndarray
    first: np.ndarray
    links: np.ndarray


class _Fits(NamedTuple):
    """Each region's moments and SSR. One more slot of moments is scratch space."""

    moments: np.ndarray
    ssr: np.ndarray
    ridge: float


class _Queue(NamedTuple):
    """Each border's rise in SSR and cost, under a tournament tree.

    ``winners[1]`` is the cheapest border.
    """

    rises: np.ndarray
    costs: np.ndarray
    winners: np.ndarray


@inlined
def _attach(borders: _Borders, side: int, region: int) -> None:
    borders.region[side] = region
    borders.following[side] = borders.first[region]
    borders.first[region] = side


@kernel
def _find_borders(
    links: Links, labels: np.ndarray, n_regions: int
) -> tuple[_Borders, int]:
    most = min(count_border_links(links, labels), n_regions * n_regions // 2)
    borders = _Borders(
        np.zeros(2 * most, np.int32),
        np.zeros(2 * most, np.int32),
        np.full(n_regions, -1, np.int32),
        np.zeros(most, np.int32),
    )
    first, following = chain_members(labels, n_regions)
    tally = new_tally(n_regions)
    n_borders = 0
    for region in range(n_regions):
        n_found = 0
        unit = first[region]
        while unit >= 0:
            n_found = tally_neighbours(links, labels, unit, tally, n_found)
            unit = following[unit]
        for found in range(n_found):
            other = as_index(tally.labels[found])
            if other > region:
                _attach(borders, 2 * n_borders, region)
                _attach(borders, 2 * n_borders + 1, other)
                borders.links[n_borders] = tally.links[other]
                n_borders += 1
        clear_tally(tally, n_found)
    return borders, n_borders


@kernel
def _join_borders(
    borders: _Borders, kept: int, absorbed: int, border_with: np.ndarray
) -> None:
    """Give ``kept`` the borders of both; list those that vanish with no links."""
    sides = (borders.first[kept], borders.first[absorbed])
    borders.first[kept] = -1
    for side in sides:
        while side >= 0:
            following = borders.following[side]
            border, other = side // 2, borders.region[side ^ 1]
            if borders.links[border]:
                if border_with[other] < 0:
                    border_with[other] = border
                else:
                    borders.links[border_with[other]] += borders.links[border]
                    borders.links[border] = 0
                _attach(borders, as_index(side), kept)
            side = following
    side = borders.first[kept]
    while side >= 0:
        border_with[borders.region[side ^ 1]] = -1
        side = borders.following[side]


@kernel
def _new_queue(n_borders: int) -> _Queue:
    winners = np.zeros(2 * n_borders, np.int32)
    for border in range(n_borders):
        winners[n_borders + border] = border
    return _Queue(np.zeros(n_borders), np.zeros(n_borders), winners)


@inlined
def _set_cost(queue: _Queue, border: int, cost: float) -> None:
    queue.costs[border] = cost
    node = (len(queue.costs) + border) // 2
    while node:
        left, right = queue.winners[2 * node], queue.winners[2 * node + 1]
        queue.winners[node] = left if queue.costs[left] <= queue.costs[right] else right
        node //= 2


@inlined
def _union_ssr(fits: _Fits, one: int, other: int) -> float:
    scratch = len(fits.moments) - 1
    copy_moments(fits.moments, scratch, fits.moments, one)
    add_moments(fits.moments, scratch, fits.moments, other)
    return factorise(fits.moments, scratch, fits.ridge)


@kernel
def _fit_regions(
    data: np.ndarray, labels: np.ndarray, n_regions: int, ridge: float
) -> _Fits:
    moments = regime_moments(data, labels, n_regions + 1)
    ssr = np.zeros(n_regions)
    for region in range(n_regions):
        copy_moments(moments, n_regions, moments, region)
        ssr[region] = factorise(moments, n_regions, ridge)
    return _Fits(moments, ssr, ridge)


@kernel
def _price_borders(
    borders: _Borders,
    region: int,
    fits: _Fits,
    link_price: float,
    queue: _Queue,
) -> None:
    """Work out what a merge across each of a region's borders would cost."""
    side = borders.first[region]
    while side >= 0:
        border, other = side // 2, as_index(borders.region[side ^ 1])
        cost = np.inf
        if borders.links[border]:
            rise = _union_ssr(fits, region, other) - fits.ssr[region] - fits.ssr[other]
            queue.rises[border] = rise
            cost = rise - link_price * borders.links[border]
        _set_cost(queue, border, cost)
        side = borders.following[side]


@kernel
def merge_path(
    data: np.ndarray,
    links: Links,
    labels: np.ndarray,
    n_regions: int,
    fewest: int,
    ridge: float,
    link_price: float,
) -> MergePath:
    """List the merges that leave ``fewest`` regions.

    A merge costs its rise in SSR, less ``link_price`` for each link that it closes.
    """
    fits = _fit_regions(data, labels, n_regions, ridge)
    borders, n_borders = _find_borders(links, labels, n_regions)
    queue = _new_queue(n_borders)
    for region in range(n_regions):
        _price_borders(borders, region, fits, link_price, queue)

    border_with = np.full(n_regions, -1, np.int32)
    n_merges = n_regions - fewest
    path = MergePath(
        np.zeros(n_merges, np.int32),
        np.zeros(n_merges, np.int32),
        np.zeros(n_merges),
        np.zeros(n_merges, np.int32),
    )
    for merge in range(n_merges):
        border = as_index(queue.winners[1])
        kept = as_index(borders.region[2 * border])
        absorbed = as_index(borders.region[2 * border + 1])
        path.kept[merge], path.absorbed[merge] = kept, absorbed
        path.ssr_rise[merge] = queue.rises[border]
        path.links_closed[merge] = borders.links[border]

        borders.links[border] = 0
        _set_cost(queue, border, np.inf)
        add_moments(fits.moments, kept, fits.moments, absorbed)
        fits.ssr[kept] += fits.ssr[absorbed] + queue.rises[border]
        _join_borders(borders, kept, absorbed, border_with)
        _price_borders(borders, kept, fits, link_price, queue)
    return path


@kernel
def apply_merges(
    labels: np.ndarray, n_regions: int, path: MergePath, n_merges: int
) -> None:
    """Make the first merges of a path, in place, and renumber from zero."""
    numbers = np.zeros(n_regions, np.int32)
    for merge in range(n_merges):
        numbers[path.absorbed[merge]] = -1
    n_left = 0
    for region in range(n_regions):
        if numbers[region] == 0:
            numbers[region] = n_left
            n_left += 1
    for merge in range(n_merges - 1, -1, -1):
        numbers[path.absorbed[merge]] = numbers[path.kept[merge]]
    for unit in range(len(labels)):
        labels[unit] = numbers[labels[unit]]
