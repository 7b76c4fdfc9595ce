"""One step of penalised least squares on the working response."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .design import DesignMatrix
from .errors.model import Errors
from .errors.whitening import Whitening
from .factors import cholesky
from .information import Information, Sketch
from .terms.base import Penalty

_MOST_ITERATIONS = 50


class _System(NamedTuple):
    """Minimise ``|residuals - T Z d|^2 / 2`` plus the penalty, over the step ``d``."""

    design: DesignMatrix
    whitening: Whitening
    residuals: np.ndarray
    penalty: Penalty
    factor: np.ndarray

    def newton(self, gradient: np.ndarray) -> np.ndarray:
        step, kept = np.zeros(len(gradient)), self.design.kept
        step[kept] = lapack.dpotrs(self.factor, gradient[kept], lower=True)[0]
        return step

    def by_conjugate_gradients(self, tolerance: float) -> np.ndarray:
        """Use the factor of a sample of rows as the preconditioner."""
        design, whitening, residuals, (_, pull, curvature), _ = self
        step, direction, previous = *np.zeros((2, design.size)), math.inf
        for _ in range(_MOST_ITERATIONS):
            gradient = design.transposed(whitening.transposed(residuals)) - pull
            newton = self.newton(gradient)
            if (size := newton @ gradient) / 2 < tolerance and previous < math.inf:
                break
            direction, previous = newton + direction * (size / previous), size
            change = whitening.apply(design.apply(direction))
            slope = residuals @ change - pull @ direction
            length = slope / (change @ change + curvature @ direction**2 + 1e-300)
            step = step + length * direction
            if length * slope / 2 < tolerance:
                break
            residuals = residuals - length * change
            pull = pull + length * curvature * direction
        return step


def solve(
    design: DesignMatrix,
    errors: Errors,
    sketch: Sketch,
    guess: np.ndarray,
    tolerance: float,
) -> tuple[np.ndarray, Information]:
    """Minimise ``|T (response - Z b)|^2 / 2 + penalty(b)``, from a guess at ``b``.

    Repeated, with the errors refitted in between, this is penalised iteratively
    reweighted least squares (Wood 2017, section 6.1).
    """
    rows, kept, penalty = sketch.rows(design.terms), design.kept, design.penalty(guess)
    products, curvature = rows.T @ rows, np.diag(penalty.curvature[kept])
    if len(kept) < design.size:
        products = products[kept[:, None], kept]
    factor = cholesky(products + curvature)
    residuals = errors.whitened(design.apply(guess))
    system = _System(design, errors.whitening, residuals, penalty, factor)
    if sketch.matrix is None:
        step = system.newton(residuals @ rows - penalty.gradient)
    else:
        step = system.by_conjugate_gradients(tolerance)
    pairs = zip(design.terms, design.spans, strict=True)
    step *= min(term.feasible_share(guess[span], step[span]) for term, span in pairs)
    if errors.efficiency < 1:
        factor = cholesky(errors.efficiency * products + curvature)
    return guess + step, Information(design, factor)
