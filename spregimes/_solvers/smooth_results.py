"""The results that tell of smooth change: drift, curves and smoothed maps."""

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._fitted.fit import Fit
from .._messages import InputError, Option
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from .._report import frames
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _NoCoefficientsError(InputError, AttributeError):
    """As an AttributeError, it keeps hasattr and notebooks' completion working."""


def check_level(level: object) -> float:
    """Refuse what is not the level of an interval."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            Option("level"), f" must lie between 0 and 1, such as 0.95, not {level!r}."
        )
    return float(level)


class SmoothResults(Results):
    """The attributes and methods of a fit that may have drift and curves."""

    def _linear(self, purpose: str) -> Fit:
        fit = self._solved.fit
        if fit.trained:
            raise _NoCoefficientsError(
                f"{purpose} has no meaning with estimator=, whose regimes have no "
                "coefficients. Their fitted estimators are in models_."
            )
        return fit

    @property
    def drift_(self) -> list[Hashable]:
        """The names of the coefficients that change smoothly over the map."""
        return self._solved.fit.names_with(Drift)

    @property
    def curves_(self) -> list[Hashable]:
        """The names of the regressors whose effect is curved."""
        return self._solved.fit.names_with(Curve)

    @property
    def local_coefficients_(self) -> pd.DataFrame:
        """Each row's coefficients: its regime's, plus any drift. Curves are not in it.

        It has the index of the data and the columns of ``coefficients_``. A slope
        drifts around its regressor's mean, so the intercept, which is the level at
        zero, moves with it.
        """
        return frames.local_coefficients(self._linear("local_coefficients_"))

    def plot_coefficients(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        columns: Hashable | Sequence[Hashable] | None = None,
        intervals: pd.DataFrame | bool = False,
    ) -> np.ndarray:
        """Map each of ``local_coefficients_``, with the borders on top.

        The scale is centred on zero, unless a coefficient drifts and keeps its sign.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each coefficient; by default a new figure.
        columns : str or list of str, optional
            Which columns of ``coefficients_`` to map; by default all.
        intervals : pandas.DataFrame or bool, default False
            Mark the units whose sign is uncertain: those whose interval holds zero.
            Give a result of ``coefficient_intervals()``, or True to work one out.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels. A regime that cannot identify the coefficient is grey.
        """
        from .._report.maps import plot_coefficients

        fit = self._linear("plot_coefficients()")
        if isinstance(intervals, bool | np.bool_):
            intervals = self.coefficient_intervals() if intervals else None
        return plot_coefficients(fit, ax, columns, intervals)

    def plot_curves(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        level: float = 0.95,
    ) -> np.ndarray:
        """Draw each curved effect, with its band.

        The effect is the curve plus the regressor's mean slope, around their mean.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each of ``curves_``; by default a new figure.
        level : float, default 0.95
            The level of the pointwise band.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels; none if no effect is curved.
        """
        from .._report.curves import plot_curves

        return plot_curves(self._linear("plot_curves()"), ax, check_level(level))
