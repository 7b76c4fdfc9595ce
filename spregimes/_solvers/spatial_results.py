"""What SpatialRegimes offers beyond the other solvers, or in another way."""

from collections.abc import Hashable, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from .._data.options import check_count
from .._fitted.fit import Fit
from .._inference.borders import Links, border_table
from .._inference.impacts import has_spillovers, impact_table
from .._inference.intervals import coefficient_intervals
from .._inference.posterior import Posterior, draw_posterior, posterior_of
from .._messages import InputError, Option
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from .._parallel import RandomState
from .._predict.predictor import Predictor
from .._report import borders, frames, spatial_export
from .._report.answer import Certainty, answer
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A less likely border would not show on a map.
_VISIBLE = 0.02


class _NoCoefficientsError(InputError, AttributeError):
    """As an AttributeError, it keeps hasattr and notebooks' completion working."""


def _check_level(level: Any) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(
            Option("level"), f" must lie between 0 and 1, such as 0.95, not {level!r}."
        )
    return float(level)


class SpatialResults(Results):
    """The attributes and methods of a fit with modelled errors."""

    @property
    def _posterior(self) -> Posterior:
        return posterior_of(self._solved)

    @property
    def _predictor(self) -> Predictor:
        solved = self._solved
        return solved.once("predictor", lambda: Predictor(solved.fit, self._posterior))

    def _answer(self) -> list[str]:
        fit, posterior = self._solved.fit, self._posterior
        is_chosen = getattr(self._solved.search, "auto", False)
        pairs = Links.of(fit).between_regimes(fit)[1]
        counts = posterior.count_probabilities() if is_chosen else None
        return answer(fit, Certainty(counts, border_table(fit, posterior, pairs)))

    def _impacts(self) -> pd.DataFrame | None:
        fit = self._solved.fit
        return self.impacts() if has_spillovers(fit) and not fit.trained else None

    def _likely_borders(self) -> gpd.GeoDataFrame:
        return borders.link_frame(self._solved.fit, self._posterior, _VISIBLE)

    def _linear(self, purpose: str) -> Fit:
        fit = self._solved.fit
        if fit.trained:
            raise _NoCoefficientsError(
                f"{purpose} has no meaning with estimator=, whose regimes have no "
                "coefficients. Their fitted estimators are in models_."
            )
        return fit

    @property
    def coefficients_(self) -> pd.DataFrame:
        """A row a regime: ``CONSTANT``, ``x``, then the shared columns.

        For counts they are on the scale of the link. With drift each is the mean over
        the regime's rows. NaN where not identified.
        """
        return self._linear("coefficients_").coefficients.copy()

    @property
    def models_(self) -> list[Any]:
        """One fit a regime.

        They are ``spreg.OLS`` under plain least squares, and the fitted clones of an
        ``estimator``. Otherwise each is spreg's ``BaseOLS`` on the regime's weighted
        and filtered rows, whose ``betas`` are the coefficients; take standard errors
        from ``summary()``. With instruments it is the second stage.
        """
        return self._models()

    @property
    def dependence_(self) -> float:
        """The autoregressive parameter, or 0 without one."""
        return self._solved.fit.dependence[0]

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

    @property
    def shared_(self) -> list[Hashable]:
        """The columns that have one coefficient for the whole map."""
        return list(self._solved.fit.problem.design.shared)

    def predict(self, new_gdf: gpd.GeoDataFrame) -> pd.Series:
        """Predict ``y`` at new places, from the model and the neighbours' residuals.

        The regimes, drift and curves are averaged over the partitions behind
        ``border_probabilities()``, and the residuals are kriged. A row at a fitted
        unit's place is a new observation there: the unit is its closest neighbour, not
        its answer.

        Parameters
        ----------
        new_gdf : geopandas.GeoDataFrame
            The places, in any CRS, with the regressors in their original units, and
            the ``exposure`` or ``trials`` if the model has them. A row that names a
            fitted ``place`` shares its effect, and needs no geometry.

        Returns
        -------
        pandas.Series
            The expected ``y``, on the index of ``new_gdf``: a count for counts, and a
            probability for 0/1. NaN where a row lacks a value or a geometry.
        """
        return self._predictor.expected(new_gdf)

    def predict_interval(
        self, new_gdf: gpd.GeoDataFrame, level: float = 0.95
    ) -> pd.DataFrame:
        """Give bounds for a new observation of ``y`` at each place.

        They are wider where the map is noisier, near borders and far from the data.

        Parameters
        ----------
        new_gdf : geopandas.GeoDataFrame
            As for ``predict``. A row without a ``sample_weight`` has the typical one.
        level : float, default 0.95
            The share of observations that the bounds should hold.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper``, on the index of ``new_gdf``. For counts they are
            whole numbers, and hold at least that share, ends included.
        """
        level = _check_level(level)
        return self._predictor.interval(new_gdf, level)

    def coefficient_intervals(
        self,
        level: float = 0.95,
        *,
        resamples: int = 40,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Give bounds for each unit's coefficients that allow for the search.

        They are for ``local_coefficients_``. The standard errors of ``summary()`` take
        the borders as known. Here a unit's law is a mixture over the partitions behind
        ``border_probabilities()``, each with its own fit.

        Parameters
        ----------
        level : float, default 0.95
            The share of true coefficients that the bounds should hold.
        resamples : int, default 40
            The number of those partitions that are used.
        random_state : int or numpy.random.Generator, optional
            A seed with which to draw other partitions than the model's own.
        n_jobs : int, optional
            The workers that draw those; by default the model's.

        Returns
        -------
        pandas.DataFrame
            On the index of the data and the scale of ``coefficients_``, with columns
            (variable, ``lower`` or ``upper``). NaN for dropped rows, and where the
            row's regime cannot identify the coefficient.
        """
        fit = self._linear("coefficient_intervals()")
        level, count = _check_level(level), check_count("resamples", resamples)
        seed, workers = self._repeats(random_state, n_jobs)
        if random_state is None:
            posterior = self._posterior
        else:
            posterior = draw_posterior(self._solved, seed, workers)
        return coefficient_intervals(fit, posterior.thinned(count), level)

    def impacts(self, level: float = 0.95) -> pd.DataFrame:
        """Give the mean effect on each regime's units of one more unit of a variable.

        Under a lag of ``y`` or of the regressors, a coefficient is not the effect,
        since a change in one unit reaches others. Without either, the direct and the
        total effect are the regime's mean slope, with any drift and curve.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals, which allow for doubt about the regimes.

        Returns
        -------
        pandas.DataFrame
            For each regime and variable, on the scale of ``coefficients_``: ``direct``,
            of a change in the unit itself; ``total``, of a change everywhere; and
            ``indirect``, their difference. Then ``lower_direct``, ``upper_direct`` and
            so on. NaN where an effect needs a slope that is not identified.
        """
        fit, level = self._linear("impacts()"), _check_level(level)
        work = partial(impact_table, fit, self._posterior, level)
        return self._solved.once(f"impacts at {level}", work).copy()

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

        return plot_curves(self._linear("plot_curves()"), ax, _check_level(level))

    def border_probabilities(self) -> gpd.GeoDataFrame:
        """Give, for each link, the probability that a border runs between its units.

        It is the share of many partitions, drawn around those that the search met and
        weighted by their objective. So it holds the noise in the data, and any doubt
        about the number of regimes.

        Returns
        -------
        geopandas.GeoDataFrame
            ``focal`` < ``neighbor``, the positions of two rows or of a panel's places;
            ``probability``; and the line between them: the shared edge of polygons, or
            the Voronoi edge of points. Without geometry there are no lines.
        """
        return borders.link_frame(self._solved.fit, self._posterior)

    def borders(self, level: float = 0.95) -> gpd.GeoDataFrame:
        """Describe the border between each pair of regimes that touch.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals, which allow for doubt about the regimes.

        Returns
        -------
        geopandas.GeoDataFrame
            ``regime`` < ``other``; the ``probability`` that they are two regimes,
            wherever exactly the border runs; for each coefficient ``jump_<name>``,
            other less regime at the border, with ``lower_<name>`` and ``upper_<name>``;
            and the border's line.
        """
        return borders.border_frame(
            self._solved.fit, self._posterior, _check_level(level)
        )

    def plot_borders(self, ax: "Axes | None" = None) -> "Axes":
        """Map the regimes, with each link's line as strong as a border there is likely.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.
        """
        from .._report.maps import plot_borders

        return plot_borders(self._solved.fit, self._likely_borders(), ax)

    def to_spreg(self) -> Any:
        """Fit the same regimes and links in spreg, without the dropped rows.

        spreg's errors are normal and of one variance, it has no drift or curves, and
        its error model is inexact along borders. Where its estimates are not ours, a
        warning says why. It has no regimes model for counts, panels or estimators.

        Returns
        -------
        spreg.ML_Error_Regimes, spreg.ML_Lag_Regimes or spreg.OLS_Regimes
            For one regime, ``ML_Error``, ``ML_Lag`` or ``OLS``. With instruments,
            ``GM_Endog_Error_Regimes`` or ``TSLS_Regimes``, or their like for one
            regime. Its Chow test ignores the search, and nearly always rejects; use
            ``heterogeneity_test``.
        """
        return spatial_export.to_spreg(self._solved.fit)
