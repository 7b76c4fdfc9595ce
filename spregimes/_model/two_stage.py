"""Two-stage least squares, and the regression that stands for it in a search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._data.formulas.rank import independent_columns
from .design import DesignMatrix, Linear
from .errors.model import Errors
from .factors import cholesky
from .first_stage import WEAK_F, FirstStage, first_stage
from .fitted import Fitted
from .information import Information, products, whitened_rows
from .regression import Regression
from .terms.smooth import Smooth


@dataclass(frozen=True, kw_only=True, eq=False)
class Linearised(Regression):
    """``y - (Y - Yhat) g0`` on the exogenous columns and the first stage's ``Yhat``.

    This is the Gauss-Newton regression of two-stage least squares around the slopes
    ``g0`` (Davidson and MacKinnon 1993). Its error is ``u + (Y - Yhat)(g - g0)``. Where
    ``g0`` is right, that is the structural error alone, which the instruments do not
    explain anywhere, however the confounding or the first stage differ over the map.
    """

    origin: "TwoStage"

    @property
    def structural(self) -> Regression:
        return self.origin


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoStage(Regression):
    """A regression in which some columns of ``x`` go with the errors.

    ``is_endogenous`` marks them, the constant's column included. The ``instruments``
    are z-scored. Predictor and errors are structural. The cost is then no likelihood,
    and tells only when a fit has settled; a search works on ``linearised``.
    """

    is_endogenous: np.ndarray
    instruments: np.ndarray

    def first_slopes(self) -> np.ndarray:
        """Give one regime's coefficients; by least squares if its instruments are weak.

        First stages of opposite sign cancel, and wild slopes would drown any regimes.
        """
        if self.first_stage(self.whole).f[0] >= WEAK_F:
            return self.converge(self.fit(self.whole)).table
        return self.informative.fit(self.whole).coefficients[:1]

    def first_stage(self, labels: np.ndarray) -> FirstStage:
        """Fit it in some regimes."""
        x, weights = self.x[:, 1:], self.errors.family.size
        labels = self.sample.by_row(labels)
        stage = first_stage(
            x, self.is_endogenous[1:], self.instruments, weights, labels
        )
        return stage._replace(x=np.column_stack([self.x[:, 0], stage.x]))

    def _on(self, x: np.ndarray, smooths: Iterable[Smooth]) -> tuple[Smooth, ...]:
        """Make an endogenous slope's drift multiply that column of another ``x``."""
        own = {term.key: term.multiplier for term in self.smooths}

        def moved(term: Smooth) -> Smooth:
            change = x[:, term.column] - self.x[:, term.column]
            return replace(term, multiplier=own.get(term.key, term.multiplier) + change)

        return tuple(moved(t) if self.is_endogenous[t.column] else t for t in smooths)

    def _smooths(self, near: Fitted | None, is_same: bool) -> Sequence[Smooth]:  # noqa: ARG002
        """Hold the priors as the search left them, on the structural columns."""
        return self.smooths if near is None else self._on(self.x, near.design.smooths)

    def fit(
        self,
        labels: np.ndarray,
        near: Fitted | None = None,
        splits: np.ndarray | None = None,
        smooths: Sequence[Smooth] | None = None,
    ) -> Fitted:
        """Take one step; ``near`` may be a fit of a ``Linearised`` model."""
        if near is not None and near.errors.family is not self.errors.family:
            near = replace(near, errors=near.errors.with_family(self.errors.family))
            labels = labels.copy()  # or its columns, the first stage's, would be reused
        return super().fit(labels, near, splits, smooths)

    def _instrumented(self, design: DesignMatrix) -> DesignMatrix:
        """Put the instruments, split by regime, in place of the endogenous columns."""
        labels, is_kept = design.linear.cells, ~self.is_endogenous
        x = np.hstack([self.x[:, is_kept], self.instruments])
        splits = np.zeros(x.shape[1], int)
        splits[: is_kept.sum()] = design.linear.splits[is_kept]
        rows = np.column_stack([x, x[:, 0]]) * (self.errors.family.size > 0)[:, None]
        linear = Linear.of(x, self.informative.with_data(rows), labels, splits)
        smooths = design.smooths
        if any(self.is_endogenous[term.column] for term in smooths):
            smooths = self._on(self.first_stage(labels).x, smooths)
        return DesignMatrix(smooths, linear, None)

    def step(
        self,
        design: DesignMatrix,
        errors: Errors,
        guess: np.ndarray,
        n_updates: int = 0,  # noqa: ARG002
    ) -> tuple[np.ndarray, Information]:
        """Minimise ``m' A^-1 m``, for the moments ``m = H' T' T (y - Z b) - P b``.

        ``H`` are the instruments of the columns ``Z``, ``T`` whitens, ``P`` is the
        smooth terms' penalty, and ``A = H' T' T H + P``. With ``C = H' T' T Z + P``,
        the information is ``C' A^-1 C``. Without ``T`` and ``P`` that is two-stage
        least squares (Wooldridge 2010, section 5.1).
        """
        instrumented, whitening = self._instrumented(design), errors.whitening
        smooth = np.arange(design.n_penalised)
        h = whitened_rows(whitening, instrumented.terms)[:, instrumented.kept]
        both = products(np.hstack([h, whitened_rows(whitening, design.terms)]))
        squares, mixed = np.hsplit(both[: h.shape[1]], [h.shape[1]])
        curvature = design.penalty(guess).curvature[smooth]

        def projected(share: float) -> tuple[np.ndarray, np.ndarray]:
            """Give the factor ``L`` of ``A``, and ``L^-1 C``."""
            own, cross = share * squares, share * mixed
            own[smooth, smooth] += curvature
            cross[smooth, smooth] += curvature
            root = cholesky(own)
            return root, lapack.dtrtrs(root, cross, lower=True)[0]

        def moments(b: np.ndarray) -> np.ndarray:
            """Give ``L^-1 m``."""
            residuals = errors.whitened(design.apply(b))
            sums = instrumented.transposed(whitening.transposed(residuals))
            sums[smooth] -= curvature * b[smooth]
            return lapack.dtrtrs(root, sums[instrumented.kept], lower=True)[0]

        root, cross = projected(1)
        design = _identified(design, cross.T @ cross)
        kept, step = design.kept, np.zeros(design.size)
        guess = guess * np.isin(np.arange(design.size), kept)
        before, cross = moments(guess), cross[:, kept]
        factor = cholesky(cross.T @ cross)
        step[kept] = lapack.dpotrs(factor, before @ cross, lower=True)[0]
        if errors.efficiency < 1:
            cross = projected(errors.efficiency)[1][:, kept]
            factor = cholesky(cross.T @ cross)
        return guess + step, Information(design, factor)

    def slopes(self, estimate: Fitted, before: np.ndarray) -> np.ndarray:
        """Give each row's coefficients, with any drift of the endogenous ones.

        Weak instruments give wild slopes, so there the rows keep those from ``before``.
        """
        labels, design = self.sample.by_row(estimate.labels), estimate.design
        slopes = estimate.table[labels]
        for term, span in zip(design.smooths, design.spans, strict=False):
            if self.is_endogenous[term.column]:
                slopes[:, term.column] += term.basis.apply(estimate.coefficients[span])
        is_strong = self.first_stage(estimate.labels).f >= WEAK_F
        return np.where(is_strong[labels, None], slopes, before)

    def linearised(self, labels: np.ndarray, slopes: np.ndarray) -> Linearised:
        """Linearise around rows' ``slopes``, with a first stage in each regime."""
        x, family = self.first_stage(labels).x, self.errors.family
        counted = family.size > 0
        y = (family.y - ((self.x - x) * slopes).sum(axis=1)) * counted
        data, parts = np.column_stack([x, y]), fields(Regression)
        changes: dict[str, Any] = {
            "sample": self.sample.with_data(data),
            "informative": self.informative.with_data(data * counted[:, None]),
            "errors": self.with_family(replace(family, y=y)).errors,
            "smooths": self._on(x, self.smooths),
        }
        same = {part.name: getattr(self, part.name) for part in parts}
        return Linearised(**same | changes, origin=self)


def _identified(design: DesignMatrix, information: np.ndarray) -> DesignMatrix:
    """Leave out a regime's endogenous slope where its instruments do not vary."""
    kept, first = design.kept, design.n_penalised
    kept = kept[independent_columns(information[kept[:, None], kept])]
    return replace(
        design, linear=design.linear._replace(kept=kept[kept >= first] - first)
    )
