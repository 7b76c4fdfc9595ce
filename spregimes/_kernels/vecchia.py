"""Each error's law given a few others, under a sum of covariance functions.

A symmetric matrix is held as its lower triangle, row after row.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiling import inlined, kernel, step

# A field of less variance matters only for its derivative, by which it can come back.
_NEGLIGIBLE = 1e-6


class Components(NamedTuple):
    """``cov(i, j) = sum_m variances_m a_im a_jm / (1 + sum_g rates_mg d_gij^2)^2``.

    ``d_g`` is the distance in the ``coordinates`` of group ``g``, and ``a_im`` is the
    column ``loadings[m]`` of ``amplitudes``. A nugget has an infinite first rate.
    """

    coordinates: np.ndarray
    groups: np.ndarray
    amplitudes: np.ndarray
    loadings: np.ndarray
    rates: np.ndarray
    variances: np.ndarray


class Conditionals(NamedTuple):
    """The regressions of errors on their neighbours, or their derivatives."""

    slopes: np.ndarray
    variances: np.ndarray


class Scratch(NamedTuple):
    """Room for one error and its neighbours."""

    members: np.ndarray
    distances: np.ndarray
    parts: np.ndarray
    total: np.ndarray
    vectors: np.ndarray


def new_scratch(components: Components, n_neighbours: int) -> Scratch:
    """Make room for sets of so many neighbours."""
    size = n_neighbours + 1
    n_pairs, (n_parts, n_groups) = _start(size), components.rates.shape
    return Scratch(
        np.zeros(size, np.int64),
        np.zeros((n_groups, n_pairs)),
        np.zeros((n_parts, n_pairs)),
        np.zeros(n_pairs),
        np.zeros((2, size)),
    )


@inlined
def _start(row: int) -> int:
    return row * (row + 1) // 2


@step
def _gather(neighbours: np.ndarray, target: int, members: np.ndarray) -> int:
    """List the neighbours up to the first -1, and then the target; count them all."""
    size = 0
    while size < len(neighbours) and neighbours[size] >= 0:
        members[size] = neighbours[size]
        size += 1
    members[size] = target
    return size + 1


@step
def _measure(components: Components, size: int, scratch: Scratch) -> None:
    values = scratch.vectors[0]
    for group in range(len(scratch.distances)):
        squares = scratch.distances[group]
        for pair in range(_start(size)):
            squares[pair] = 0.0
    for axis in range(len(components.groups)):
        squares = scratch.distances[components.groups[axis]]
        for one in range(size):
            values[one] = components.coordinates[scratch.members[one], axis]
            line = squares[_start(one) :]
            for other in range(one):
                line[other] += (values[one] - values[other]) ** 2


@step
def _correlate(
    rates: np.ndarray, n_pairs: int, scratch: Scratch, out: np.ndarray
) -> None:
    for pair in range(n_pairs):
        out[pair] = 1.0
    for group in range(len(rates)):
        rate, squares = rates[group], scratch.distances[group]
        if rate > 0:
            for pair in range(n_pairs):
                out[pair] += rate * squares[pair]
    for pair in range(n_pairs):
        out[pair] = 1 / (out[pair] * out[pair])


@step
def _covary(components: Components, size: int, scratch: Scratch, least: float) -> None:
    """Fill in each component's matrix at a variance of 1, and their total.

    Fields of less than the ``least`` variance are left out.
    """
    _measure(components, size, scratch)
    n_pairs, total, amplitudes = _start(size), scratch.total, scratch.vectors[0]
    for pair in range(n_pairs):
        total[pair] = 0.0
    for number in range(len(components.variances)):
        part, loading = scratch.parts[number], components.loadings[number]
        variance = components.variances[number]
        if components.rates[number, 0] < math.inf:
            if variance < least:
                continue
            _correlate(components.rates[number], n_pairs, scratch, part)
        is_even = True
        for one in range(size):
            amplitudes[one] = components.amplitudes[scratch.members[one], loading]
            part[_start(one) + one] = amplitudes[one] ** 2
            is_even &= amplitudes[one] == 1
        for one in range(0 if is_even else size):
            line = part[_start(one) :]
            for other in range(one):
                line[other] *= amplitudes[one] * amplitudes[other]
        for pair in range(n_pairs):
            total[pair] += variance * part[pair]


@step
def _factorise(matrix: np.ndarray, size: int) -> None:
    """Overwrite a matrix with its Cholesky factor, and that's diagonal by inverses."""
    for row in range(size):
        own = matrix[_start(row) :]
        rest = own[row]
        for column in range(row):
            earlier, value = matrix[_start(column) :], own[column]
            for place in range(column):
                value -= own[place] * earlier[place]
            own[column] = value * earlier[column]
            rest -= own[column] ** 2
        own[row] = 1 / math.sqrt(max(rest, 1e-14 * own[row]))


@step
def _solve_lower(factor: np.ndarray, size: int, values: np.ndarray) -> None:
    for row in range(size):
        line, value = factor[_start(row) :], values[row]
        for column in range(row):
            value -= line[column] * values[column]
        values[row] = value * line[row]


@step
def _solve_upper(factor: np.ndarray, size: int, values: np.ndarray) -> None:
    for back in range(size):
        row = size - 1 - back
        line = factor[_start(row) :]
        value = values[row] = values[row] * line[row]
        for column in range(row):
            values[column] -= line[column] * value


@step
def _multiply(
    matrix: np.ndarray, size: int, vector: np.ndarray, out: np.ndarray
) -> None:
    for row in range(size):
        line, own, total = matrix[_start(row) :], vector[row], 0.0
        for column in range(row):
            total += line[column] * vector[column]
            out[column] += line[column] * own
        out[row] = total + line[row] * own


@step
def _differentiate(
    scratch: Scratch, count: int, slopes: np.ndarray, variances: np.ndarray
) -> None:
    """Give ``C^-1 K a`` and ``a' K a`` for each component ``K``, at ``a = (-b, 1)``."""
    contrast, product = scratch.vectors[0], scratch.vectors[1]
    for number in range(len(variances)):
        _multiply(scratch.parts[number], count + 1, contrast, product)
        variances[number] = 0.0
        for one in range(count + 1):
            variances[number] += contrast[one] * product[one]
        _solve_lower(scratch.total, count, product)
        _solve_upper(scratch.total, count, product)
        for one in range(count):
            slopes[number, one] = product[one]


@kernel
def condition(
    components: Components,
    neighbours: np.ndarray,
    noise: np.ndarray,
    slots: np.ndarray,
    out: Conditionals,
    derivatives: Conditionals,
    scratch: Scratch,
) -> None:
    """Regress each error on its neighbours, and write 1 and then minus the slopes.

    ``noise`` has a further variance for each error as a neighbour, and as the target.
    An error whose slot is not -1 has its derivatives written there.
    """
    total, contrast = scratch.total, scratch.vectors[0]
    for target in range(len(neighbours)):
        count = _gather(neighbours[target], target, scratch.members) - 1
        slot = slots[target]
        _covary(components, count + 1, scratch, _NEGLIGIBLE * (slot < 0))
        for one in range(count + 1):
            total[_start(one) + one] += noise[scratch.members[one], int(one == count)]
        _factorise(total, count + 1)
        last = total[_start(count) :]
        for one in range(count):
            contrast[one] = -last[one]
        _solve_upper(total, count, contrast)
        for one in range(count):
            out.slopes[target, one + 1] = contrast[one]
        contrast[count] = out.slopes[target, 0] = 1.0
        out.variances[target] = 1 / last[count] ** 2
        if slot >= 0:
            _differentiate(
                scratch, count, derivatives.slopes[slot], derivatives.variances[slot]
            )


@kernel
def fill_covariances(
    components: Components, sets: np.ndarray, out: np.ndarray, scratch: Scratch
) -> None:
    """Write the lower triangle of the covariance of each set of errors."""
    size = sets.shape[1]
    for number in range(len(sets)):
        for one in range(size):
            scratch.members[one] = sets[number, one]
        _covary(components, size, scratch, 0.0)
        for pair in range(_start(size)):
            out[number, pair] = scratch.total[pair]
