"""What a fit with modelled errors offers, with one map of regimes or with several."""

from collections.abc import Hashable
from functools import partial

import geopandas as gpd
import pandas as pd

from .._inference.impacts import has_spillovers, impact_table
from .._inference.posterior import Posterior, posterior_of
from .._predict.predictor import Predictor
from .._report import borders
from .smooth_results import SmoothResults, check_level

# A less likely border would not show on a map.
_VISIBLE = 0.02


class ModelResults(SmoothResults):
    """The attributes and methods that SpatialRegimes and CoefficientRegimes share."""

    @property
    def _posterior(self) -> Posterior:
        return posterior_of(self._solved)

    @property
    def _predictor(self) -> Predictor:
        solved = self._solved
        return solved.once("predictor", lambda: Predictor(solved.fit, self._posterior))

    def _impacts(self) -> pd.DataFrame | None:
        fit = self._solved.fit
        return self.impacts() if has_spillovers(fit) and not fit.trained else None

    def _likely_borders(self) -> gpd.GeoDataFrame:
        return borders.link_frame(self._solved.fit, self._posterior, _VISIBLE)

    @property
    def coefficients_(self) -> pd.DataFrame:
        """A row a regime: ``CONSTANT``, ``x``, then the shared columns.

        For counts they are on the scale of the link. With drift each is the mean over
        the regime's rows, but for those that say nothing of it, as where a rare dummy
        is 0. NaN where not identified.
        """
        return self._linear("coefficients_").coefficients.copy()

    @property
    def dependence_(self) -> float:
        """The autoregressive parameter, or 0 without one."""
        return self._solved.fit.dependence[0]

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
        level = check_level(level)
        return self._predictor.interval(new_gdf, level)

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
        fit, level = self._linear("impacts()"), check_level(level)
        work = partial(impact_table, fit, self._posterior, level)
        return self._solved.once(f"impacts at {level}", work).copy()
