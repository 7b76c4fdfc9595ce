"""The fit of SpatialRegimes where regimes have coefficients."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from spreg.ols import BaseOLS

from .._messages import warn
from . import describing, support
from .fits import Fit
from .least_squares import LeastSquaresFit
from .modelled import ModelledFit


class LinearFit(ModelledFit):
    """Coefficients and standard errors from the fitted errors."""

    def _restated(self) -> dict[str, Any]:
        x, y, model = self.problem.x, self.problem.y, self.model
        spreads = x.std(axis=0) / self.x_scale.spread
        back = np.diag(np.append(1, 1 / spreads))
        back[0, 1:] = -self.x_scale.apply(x.mean(axis=0)) / spreads
        fitted, centre = model.fitted(self.estimate), 0.0
        if not model.is_on_link:
            fitted, centre = (
                fitted * y.std() + y.mean(),
                float(self.y_scale.apply(y.mean())),
            )
        betas, variances = model.restated(self.estimate, back * self.y_unit, centre)
        betas[~self.estimate.equations.identified] = np.nan
        return {"betas": betas, "std_errors": np.sqrt(variances), "fitted": fitted}

    def warn_of_weak_numbers(self) -> None:
        if parts := support.lone_support_message(self.problem, self.labels, self.betas):
            warn(*parts)
        if self.runaway.any():
            warn(describing.runaway_regimes(self))

    def build_models(self) -> list[Any]:
        problem = self.problem
        if self.specification.is_least_squares(problem):
            return LeastSquaresFit.of(problem, self.labels, self.standardized).models
        x = np.column_stack([np.ones(len(problem.x)), self.x_scale.apply(problem.x)])
        columns, errors = self.model.working_rows(self.estimate)
        # The report's columns are the z-scored ones, mixed; so are the working ones.
        mixing = np.diag(np.append(1, x[:, 1:].std(axis=0)))
        mixing[0] = x.mean(axis=0)
        unit = self.y_unit
        scale = math.sqrt(np.vdot(columns, columns) / columns.size)
        columns, errors = columns @ mixing / scale, errors * unit / scale
        return [
            self._working_model(regime, columns[rows], errors[rows])
            for regime, rows in enumerate(support.rows_by_regime(self.labels))
        ]

    def _working_model(self, regime: int, x: np.ndarray, errors: np.ndarray) -> BaseOLS:
        """Fit one regime's working rows, whose least squares are its coefficients.

        Borders and shared columns tie regimes together, so a regime's errors are not
        quite orthogonal to its columns. They are made so.
        """
        used = ~np.isnan(self.betas[regime])
        x, betas = x[:, used], self.betas[regime, used]
        lengths = np.linalg.norm(x, axis=0)
        basis, values, turning = np.linalg.svd(x / lengths, full_matrices=False)
        kept = values > 1e-10 * values[0]
        basis, back = (
            basis[:, kept],
            (turning[kept].T / values[kept]) / lengths[:, None],
        )
        y = x @ betas + errors - basis @ (basis.T @ errors)
        # spreg's normal equations are exact on orthonormal columns.
        model = BaseOLS(y[:, None], basis)
        model.x, model.xtx, model.xtxi = x, x.T @ x, back @ back.T
        model.betas = betas[:, None] + back @ (
            model.betas - basis.T @ x @ betas[:, None]
        )
        model.vm = model.sig2 * model.xtxi
        model.name_y = str(self.problem.y_name)
        model.name_x = [str(name) for name in self.coefficients.columns[used]]
        return model

    def notes(self) -> list[str]:
        return [*Fit.notes(self), *super().notes()]


class CountFit(LinearFit):
    """Sums of squares of counts only reflect their exposure, so deviance stands in."""

    def unit_residuals(self) -> np.ndarray:
        places = self.estimate.places
        return places.means / np.sqrt(places.variances)

    def _deviances(self) -> np.ndarray:
        """Give each row's, without overdispersion or the effects of places."""
        return replace(self.model.family, y=self.problem.y).deviance(
            self.estimate.predictor
        )

    def regime_table(self) -> pd.DataFrame:
        cases = np.bincount(self.labels, self.problem.y)
        table = {
            "size": self.sizes,
            "cases": np.round(cases).astype(int),
            "crude_ratio": cases / np.bincount(self.labels, self.model.family.size),
            "deviance": np.bincount(self.labels, self._deviances()),
        }
        return pd.DataFrame(table, index=self.coefficients.index)

    def overall(self) -> dict[str, float]:
        rest = {k: v for k, v in super().overall().items() if k not in ("ssr", "r2")}
        return {"deviance": self._deviances().sum(), **rest}
