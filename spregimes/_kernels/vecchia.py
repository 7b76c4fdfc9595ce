"""Covariance matrices of many small sets of errors, and their linear algebra.

The sets run along the last axis of every array, so that the processor's vector
instructions serve them all at once. A symmetric matrix is held as its lower triangle,
row after row.
"""

import math

import numpy as np

from .compiling import inlined, kernel, step


@inlined
def _start(row: int) -> int:
    return row * (row + 1) // 2


@step
def _add(out: np.ndarray, sign: float, one: np.ndarray, other: np.ndarray) -> None:
    for place in range(len(out)):
        out[place] += sign * one[place] * other[place]


@step
def _times(values: np.ndarray, factors: np.ndarray) -> None:
    for place in range(len(values)):
        values[place] *= factors[place]


@kernel
def gather(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> None:
    """Write part of a table, transposed. The row -1 is all zeros."""
    for line in range(len(columns)):
        column = np.uint32(columns[line])
        for place in range(len(rows)):
            row = rows[place]
            out[line, place] = table[np.uint32(row), column] if row >= 0 else 0.0


@kernel
def fill_squared_gaps(values: np.ndarray, out: np.ndarray) -> None:
    """Write each pair's squared distance, from axes x members x sets of coordinates."""
    for one in range(values.shape[1]):
        for other in range(one):
            pair = _start(one) + other
            for axis in range(len(values)):
                for place in range(values.shape[2]):
                    gap = values[axis, one, place] - values[axis, other, place]
                    out[pair, place] = gap * gap + (axis > 0) * out[pair, place]


@kernel
def add_field(
    squares: np.ndarray,
    rates: np.ndarray,
    amplitudes: np.ndarray,
    variance: float,
    out: np.ndarray,
) -> None:
    """Add ``variance a_i a_j / (1 + r' squares_ij)^2``, for three rates ``r``."""
    first, second, third = rates[0], rates[1], rates[2]
    for one in range(len(amplitudes)):
        for other in range(one + 1):
            pair = _start(one) + other
            for place in range(out.shape[1]):
                root = 1 + first * squares[0, pair, place]
                root += second * squares[1, pair, place]
                root += third * squares[2, pair, place]
                both = amplitudes[one, place] * amplitudes[other, place]
                out[pair, place] += variance * both / (root * root)


@kernel
def factorise(matrix: np.ndarray, size: int) -> None:
    """Overwrite leading rows by their Cholesky factor, with its diagonal inverted."""
    for row in range(size):
        first = _start(row)
        for column in range(row + 1):
            own, earlier = matrix[first + column], _start(column)
            for inner in range(column):
                _add(own, -1.0, matrix[first + inner], matrix[earlier + inner])
            if column < row:
                _times(own, matrix[earlier + column])
        own = matrix[first + row]
        for place in range(len(own)):
            own[place] = 1 / math.sqrt(abs(own[place]) + 1e-14)


@kernel
def solve(factor: np.ndarray, size: int, values: np.ndarray) -> None:
    """Multiply leading values by the inverse of the matrix that has this factor."""
    for row in range(size):
        for column in range(row):
            _add(values[row], -1.0, factor[_start(row) + column], values[column])
        _times(values[row], factor[_start(row) + row])
    for row in range(size - 1, -1, -1):
        _times(values[row], factor[_start(row) + row])
        for column in range(row):
            _add(values[column], -1.0, factor[_start(row) + column], values[row])


@kernel
def add_product(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Add the product of a symmetric matrix and a vector."""
    for row in range(len(vector)):
        for column in range(len(vector)):
            pair = _start(row) + column if column < row else _start(column) + row
            _add(out[row], 1.0, matrix[pair], vector[column])
