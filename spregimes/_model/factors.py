"""Linear algebra in the face of rounding: the precision, and Cholesky factors."""

import numpy as np
from scipy.linalg import lapack

# Arrays of more numbers than this are kept in single precision.
_MANY_CELLS = 2e6


def precision_for(size: int) -> type:
    """Give the type for an array of so many numbers."""
    return np.float64 if size < _MANY_CELLS else np.float32


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Give the lower factor, with the least ridge that rounding calls for."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    ridge = 1e-14
    while failed and ridge < 1:
        raised = matrix + ridge * np.eye(len(matrix)) * np.abs(matrix).max() + 1e-300
        (factor, failed), ridge = lapack.dpotrf(raised.T, lower=True), ridge * 100
    return factor


def inverse(factor: np.ndarray) -> np.ndarray:
    """Invert the matrix that has this factor."""
    lower = lapack.dpotri(factor, lower=True)[0]
    both = lower + lower.T
    np.fill_diagonal(both, lower.diagonal())
    return both


def solve_lower(factor: np.ndarray, values: np.ndarray, trans: int = 0) -> np.ndarray:
    """Multiply columns by the inverse of a factor, or of its transpose."""
    return lapack.dtrtrs(factor, values, lower=True, trans=trans)[0]
