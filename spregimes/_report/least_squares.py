"""The fit of the least-squares solvers: one ordinary regression a regime."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import spreg
from scipy import stats

from .._data.problem import Problem
from .._data.rank import find_basis
from .._kernels.moments import VARIANCE_FLOOR
from .._messages import Advice, Sentence, warn
from . import support
from .fits import NOTABLE_Z, Fit, Scale, is_notable, morans_i, number_by_size
from .ols import full_ols, quick_ols

# Residuals are remarked on when they are beyond chance and beyond this size too.
_NOTABLE_KURTOSIS = 2.0


def _take(x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Pick rows, and keep each column in one piece."""
    return x.T.take(rows, axis=1).T


@dataclass(frozen=True, kw_only=True, eq=False)
class LeastSquaresFit(Fit):
    """Coefficients and residuals from spreg, whose reports wait until they are read."""

    top_leverage: float

    @classmethod
    def of(cls, problem: Problem, labels: np.ndarray, standardize: bool) -> Self:
        """Number the rows' regimes by size, fit each, and warn of lone supports."""
        fit = cls._estimate(problem, number_by_size(labels)[labels], standardize)
        if fit.top_leverage > support.ONE_UNIT and (
            parts := support.lone_support_message(problem, fit.labels, fit.betas)
        ):
            warn(*parts)
        return fit

    @classmethod
    def _estimate(cls, problem: Problem, labels: np.ndarray, standardize: bool) -> Self:
        y_scale, x_scale = (Scale.of(v, standardize) for v in (problem.y, problem.x))
        regimes = support.rows_by_regime(labels)
        betas, errors = np.full((2, len(regimes), 1 + problem.x.shape[1]), np.nan)
        fitted, top_leverage = np.empty(len(labels)), 0.0
        for regime, rows in enumerate(regimes):
            y, x = problem.y[rows], _take(problem.x, rows)
            basis = find_basis(x, problem.design.precision)
            if standardize:
                y, x = y_scale.apply(y), x_scale.apply(x)
                basis = basis.rescaled(*x_scale)
            model = quick_ols(y, x, basis)
            estimated = np.append(0, basis.columns + 1)
            betas[regime, estimated] = model.betas.ravel()
            errors[regime, estimated] = np.sqrt(model.vm.diagonal())
            fitted[rows] = model.predy.ravel()
            squares = np.einsum("ij,ij->i", model.x[:, 1:], model.x[:, 1:])
            top_leverage = max(top_leverage, 1 / len(rows) + squares.max())
        return cls(
            problem=problem,
            labels=labels,
            betas=betas,
            std_errors=errors,
            fitted=y_scale.undo(fitted) if standardize else fitted,
            standardized=standardize,
            y_scale=y_scale,
            x_scale=x_scale,
            top_leverage=top_leverage,
        )

    def build_models(self) -> list[spreg.OLS]:
        problem, models = self.problem, []
        names = support.regressor_names(problem, self.labels, self.betas)
        for regime, rows in enumerate(support.rows_by_regime(self.labels)):
            used = ~np.isnan(self.betas[regime, 1:])
            y = self.y_scale.apply(problem.y[rows])
            x = self.x_scale.apply(_take(problem.x, rows))[:, used]
            models.append(full_ols(y, x, problem.y_name, names[regime, used]))
        return models

    def degrees_of_freedom(self) -> np.ndarray:
        return self.sizes - (~np.isnan(self.betas)).sum(axis=1)

    def regime_table(self) -> pd.DataFrame:
        table, spare = super().regime_table(), self.degrees_of_freedom()
        n_slopes = pd.Series(self.sizes - spare - 1).replace(0, np.nan)
        f = table["r2"] / n_slopes / ((1 - table["r2"]) / spare)
        return table.assign(f_statistic=f, f_p_value=stats.f.sf(f, n_slopes, spare))

    def criteria(self) -> dict[str, float]:
        n, k = len(self.labels), self.n_coefficients
        with np.errstate(divide="ignore"):  # a perfect fit
            deviance = n * (np.log(2 * np.pi * self.ssr / n) + 1)
        return {"aic": deviance + 2 * k, "bic": deviance + np.log(n) * k}

    def one_model(self) -> Self:
        labels = np.zeros_like(self.labels)
        return self._estimate(self.problem, labels, self.standardized)

    def notes(self) -> list[str]:
        faults = " and ".join(self._faults_of_residuals())
        remark = Sentence(
            f"The residuals are {faults}. Least squares can mistake that for regimes; ",
            Advice("spatial_solver", "SpatialRegimes"),
            " allows for it.",
        )
        return super().notes() + [remark] * bool(faults)

    def _faults_of_residuals(self) -> list[str]:
        residuals, adjacency = self.residuals, self.problem.adjacency
        n, faults = len(residuals), []
        if self.ssr <= VARIANCE_FLOOR * n * self.y_scale.apply(self.problem.y).var():
            return []
        moran = morans_i(self.unit_residuals(), adjacency)
        if is_notable(moran, adjacency):
            faults.append(f"spatially autocorrelated (Moran's I {moran:.2f})")
        squares = residuals**2 / (self.ssr / n)
        kurtosis = squares @ squares / n - 3
        if kurtosis > max(_NOTABLE_KURTOSIS, NOTABLE_Z * np.sqrt(24 / n)):
            faults.append(f"heavy-tailed (excess kurtosis {kurtosis:.1f})")
        return faults
