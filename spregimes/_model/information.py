"""The information matrix of a penalised regression, and its whitened rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from .._kernels.autoregression import as_matrix
from .._kernels.products import Columns, Whitened, add_products, multiply
from .._sample import frozen
from .design import DesignMatrix, feasible_share, spans_of
from .errors.model import Errors
from .errors.whitening import Whitening
from .factors import cholesky, inverse, precision_for, solve_lower
from .terms.base import Term
from .terms.smooth import SmoothPosterior

# Products are summed in double precision, so many rows at a time.
_ROWS_AT_ONCE = 2000
# Terms are whitened together up to about so many numbers, to bound the spare memory.
_CELLS_AT_ONCE = 32_000_000


def _whiten(whitening: Whitening, terms: Sequence[Term], target: Columns) -> None:
    """Write ``T Z`` into some columns. A factor moves it to or from a spare array."""
    rows, start, stop = target
    factors = whitening.factors or whitening.pair[:1]
    spare = np.empty((len(rows), stop - start), rows.dtype), 0, stop - start
    here, there = (spare, target) if len(factors) % 2 else (target, spare)
    for term, span in zip(terms, spans_of(terms), strict=True):
        term.fill(here[0][:, here[1] :][:, span])
    scales = *[np.ones(len(rows))] * (len(factors) - 1), np.array(whitening.scales)
    for factor, scale in zip(factors, scales, strict=True):
        multiply(as_matrix(factor), scale, whitening.tour, here, there)
        here, there = there, here


def whitened_rows(whitening: Whitening, terms: Sequence[Term]) -> np.ndarray:
    """Give ``T Z``, for the columns ``Z`` of some terms."""
    n, spans = len(whitening.scales), spans_of(terms)
    rows = np.empty((n, spans[-1].stop), precision_for(n * spans[-1].stop))
    pairs = zip(terms, spans, strict=True)
    for _, batch in groupby(pairs, lambda pair: pair[1].stop * n // _CELLS_AT_ONCE):
        some, own = zip(*batch, strict=True)
        _whiten(whitening, some, (rows, own[0].start, own[-1].stop))
    return rows


def products(rows: np.ndarray, n_penalised: int = 0) -> np.ndarray:
    """Give the cross-products of whitened columns.

    Those among the first ``n_penalised`` are taken in the rows' own precision, since
    their prior keeps them from being collinear.
    """
    total, first = np.zeros((rows.shape[1],) * 2), n_penalised
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        total[:first, :first] += some[:, :first].T @ some[:, :first]
        exact = some.astype(float, copy=False)
        total[first:] += exact[:, first:].T @ exact
    total[:first, first:] = total[first:, :first].T
    return total


class RegimeProducts:
    """The cross-products of whitened columns ``x``, once any regimes split them.

    They are taken with themselves and with some whitened ``others``. Most rows draw on
    one regime, so the split columns are never written out.
    """

    def __init__(self, whitening: Whitening, x: np.ndarray, others: np.ndarray) -> None:
        (inner, outer), scales = whitening.pair, whitening.scales
        whitened = (outer @ (filtered := inner @ x)) * scales[:, None]
        tables = (frozen(each, float) for each in (scales, x, filtered, whitened))
        self._columns = Whitened(as_matrix(outer), as_matrix(inner), *tables)
        self._others = frozen(others, others.dtype.type)
        (self._whole,) = self._sums(np.zeros(len(x), np.int32), 1, skipped=-1)[1]

    def _sums(
        self, labels: np.ndarray, count: int, skipped: int
    ) -> tuple[np.ndarray, np.ndarray]:
        shape = count, self._columns.x.shape[1]
        squares, cross = np.zeros(shape * 2), np.zeros((*shape, self._others.shape[1]))
        given = self._columns, frozen(labels, np.int32), self._others, skipped
        scratch = np.empty(len(labels), np.int32), np.empty(count + 1, np.int32)
        add_products(*given, squares, cross, *scratch, np.zeros(shape))
        return squares, cross

    def of(self, labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give both products, for each row's regime among so many."""
        # The largest regime has what the others leave of the whole.
        largest = int(np.bincount(labels).argmax())
        squares, cross = self._sums(labels, count, largest)
        cross[largest] = self._whole - cross.sum(axis=0)
        size = count * self._columns.x.shape[1]
        return squares.reshape(size, -1), cross.reshape(size, -1)


@dataclass(frozen=True, eq=False)
class Information:
    """``H = Z' T' T Z + the penalties' curvature``, as its Cholesky ``factor``.

    It covers the coefficients of ``design`` that are kept.
    """

    design: DesignMatrix
    factor: np.ndarray

    def log_determinant(self, size: int | None = None) -> float:
        """Give ``log |H|``, over all coefficients or the first so many."""
        return 2 * float(np.log(self.factor.diagonal()[:size]).sum())

    @cached_property
    def covariance(self) -> np.ndarray:
        """``H^-1``, with zeros for the coefficients that are not kept."""
        kept, size = self.design.kept, self.design.size
        if len(kept) == size:
            return inverse(self.factor)
        covariance = np.zeros((size, size))
        covariance[kept[:, None], kept] = inverse(self.factor)
        return covariance

    def smooth_posteriors(self, coefficients: np.ndarray) -> Iterator[SmoothPosterior]:
        """Give each smooth term with its coefficients and their covariance."""
        for term, span in zip(self.design.smooths, self.design.spans, strict=False):
            yield term, coefficients[span], self.covariance[span, span]

    def draws(self, count: int) -> np.ndarray:
        """Give columns whose outer products sum to about the covariance."""
        design, size = self.design, len(self.factor)
        # A fixed seed, so that nothing in the objective depends on a search's.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, count))
        roots = np.eye(size) if size <= count else signs / np.sqrt(count)
        draws = np.zeros((design.size, roots.shape[1]))
        draws[design.kept] = solve_lower(self.factor, roots, trans=1)
        return draws


class NormalEquations(NamedTuple):
    """``Z' T' T Z`` and ``Z' T' T (response - Z guess)``, which no prior changes."""

    squares: np.ndarray
    scores: np.ndarray
    guess: np.ndarray
    efficiency: float

    @classmethod
    def of(cls, design: DesignMatrix, errors: Errors, guess: np.ndarray) -> Self:
        """Pass over the rows."""
        kept, whitening = design.kept, errors.whitening
        squares = products(whitened_rows(whitening, design.terms), design.n_penalised)
        pulls = whitening.transposed(errors.whitened(design.apply(guess)))
        scores = design.transposed(pulls)[kept]
        return cls(squares[kept[:, None], kept], scores, guess, errors.efficiency)

    def solve(self, design: DesignMatrix) -> tuple[np.ndarray, Information]:
        """Give the coefficients and their information, under a design's penalties."""
        kept, penalty = design.kept, design.penalty(self.guess)
        curvature, step = np.diag(penalty.curvature[kept]), np.zeros(design.size)
        factor = cholesky(self.squares + curvature)
        halfway = solve_lower(factor, self.scores - penalty.gradient[kept])
        step[kept] = solve_lower(factor, halfway, trans=1)
        if self.efficiency < 1:
            factor = cholesky(self.efficiency * self.squares + curvature)
        step *= feasible_share(design.terms, self.guess, step)
        return self.guess + step, Information(design, factor)
