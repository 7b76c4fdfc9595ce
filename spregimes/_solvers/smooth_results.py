"""The results that tell of smooth change: drift, curves and smoothed maps."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from .._fitted.model_fit import ModelFit
from .._inference.detectable import detectable_jump
from .._inference.evidence import evidence, evidence_at_hand
from .._inference.posterior import Posterior
from .._inference.solution import Solution
from .._messages import InputError, Option
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from .._parallel import one_blas_thread
from .._predict.smoothing import smooth, smoothed_table
from .._report import frames
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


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

    @property
    def _solved(self) -> Solution[ModelFit]:
        return cast("Solution[ModelFit]", super()._solved)

    @property
    @abstractmethod
    def _posterior(self) -> Posterior:
        """The partitions over which predictions are averaged."""

    def _evidence(self) -> pd.DataFrame | None:
        with one_blas_thread():
            return evidence_at_hand(self._solved)

    def _smoothed(self) -> pd.DataFrame:
        return self.smoothed()

    def _linear(self, purpose: str) -> ModelFit:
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

    def evidence(self) -> pd.DataFrame:
        """Tell how strongly the data speak for each drift, and for each curve.

        Each p-value is of a likelihood ratio test that a term's variance is zero, given
        the regimes. A slope is in ``drift_`` or ``curves_`` only if its p-value is
        under about 0.0005. For ``CONSTANT`` the question is whether the level changes
        over longer distances than dependent errors can explain. Terms that the options
        left out are tested in one further fit of the same regimes.

        Returns
        -------
        pandas.DataFrame
            A row for ``CONSTANT`` and each regressor: ``drift_p_value``;
            ``curve_p_value``; the drift's effective degrees of freedom, ``edf``; and
            its ``scale``, the distance at which its correlation has fallen to a half,
            in the map's units, or metres for degrees. Without evidence of drift the
            scale says little. NaN for a term that cannot be fitted, such as a dummy's
            curve, drift without geometry, or one that was left out beside instruments.
        """
        self._linear("evidence()")
        solved = self._solved
        with one_blas_thread():
            table = solved.once("evidence", lambda: evidence(solved))
        return table.copy()

    def smoothed(self, level: float = 0.95, above: float | None = None) -> pd.DataFrame:
        """Estimate each row's mean, with all that the model has learnt of its place.

        That is ``y`` without its noise, averaged over the likely partitions. For counts
        it is per unit of exposure or trial, so with expected counts as the exposure it
        is the relative risk. It includes the row's own overdispersion.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals.
        above : float, optional
            A value of the mean, such as a relative risk of 1.

        Returns
        -------
        pandas.DataFrame
            On the index of the data, with NaN for dropped rows: ``estimate``, ``lower``
            and ``upper``, in the units of ``y``; ``location``, by how much a row with
            the mean regressors would be above the map's mean at this place, on the
            scale of the link; and with ``above``, the ``exceedance`` probability that
            the mean is higher than that. An ``estimator`` has no law, so its bounds and
            exceedances are NaN.
        """
        solved, level = self._solved, check_level(level)
        if not (above is None or (isinstance(above, Real) and math.isfinite(above))):
            raise InputError(
                Option("above"),
                f" must be one number, such as a risk of 1, not {above!r:.60}.",
            )
        with one_blas_thread():
            laws = solved.once("smoothed", lambda: smooth(solved.fit, self._posterior))
        return smoothed_table(solved.fit, laws, level, above)

    def plot_coefficients(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        columns: Hashable | Sequence[Hashable] | None = None,
        intervals: pd.DataFrame | bool = False,
        level: float | None = 0.95,
        cmap: "str | Colormap | None" = None,
    ) -> np.ndarray:
        """Map each of ``local_coefficients_``, with the borders on top.

        A constant is one plain colour, with its value under it. Otherwise the scale is
        centred on zero, unless a coefficient drifts and keeps its sign.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each coefficient; by default a new figure.
        columns : str or list of str, optional
            Which columns of ``coefficients_`` to map; by default all.
        intervals : pandas.DataFrame or bool, default False
            Mark the units whose sign is uncertain: those whose interval holds zero.
            Give a result of ``coefficient_intervals()``, or True to work one out.
            These hold for one unit at a time, and take the place of ``level``.
        level : float or None, default 0.95
            Where a coefficient drifts, mark the units at which it does not differ from
            zero, at this level for the whole map: the error rate is divided by the
            coefficient's effective number of parameters. None leaves out the marks.
        cmap : str or matplotlib.colors.Colormap, optional
            The colours; by default from blue for negative to red for positive.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels. Units that say next to nothing of the coefficient are grey.
        """
        from .._report.maps import plot_coefficients

        fit = self._linear("plot_coefficients()")
        level = None if level is None else check_level(level)
        if isinstance(intervals, bool | np.bool_):
            intervals = self.coefficient_intervals() if intervals else None  # type: ignore[attr-defined]
        return plot_coefficients(fit, ax, columns, intervals, cmap, level)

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


class DetectionResults(SmoothResults):
    """What the search for one map of regimes could have missed."""

    @property
    def detectable_jump_(self) -> float:
        """The step in ``y`` that this search finds half the time, on the link's scale.

        It is for a step in the level alone, along a straight border across this map, or
        with ``blocks`` along their lines. It is infinite where there is no room for two
        regimes, and under fixed effects, which absorb any lasting step.
        """
        self._linear("detectable_jump_")
        return self._solved.once("detectable", lambda: detectable_jump(self._solved))
