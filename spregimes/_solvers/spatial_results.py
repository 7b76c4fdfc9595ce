"""What SpatialRegimes offers beyond the other solvers, or in another way."""

from collections.abc import Hashable, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import geopandas as gpd
import numpy as np
import pandas as pd

from .._data.options import check_count
from .._inference.intervals import coefficient_intervals
from .._messages import InputError, Option
from .._parallel import RandomState
from .._predict.forecaster import Forecaster
from .._report import spatial_export
from .._report.linear import LinearFit
from .._report.modelled import ModelledFit
from .results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    _prepared: Forecaster | None = None

    @property
    def _forecaster(self) -> Forecaster:
        """It is set up on first use, and again after another ``solve()``."""
        fit, prepared = self._modelled, self._prepared
        if prepared is None or prepared.problem is not fit.problem:
            prepared = self._prepared = Forecaster(fit, self._solved.found.rivals)
        return prepared

    @property
    def _modelled(self) -> ModelledFit:
        return cast(ModelledFit, self._solved.fit)

    def _linear(self, purpose: str) -> LinearFit:
        fit = self._modelled
        if not isinstance(fit, LinearFit):
            raise _NoCoefficientsError(
                f"{purpose} has no meaning with estimator=, whose regimes have no "
                "coefficients. Their fitted estimators are in models_."
            )
        return fit

    @property
    def coefficients_(self) -> pd.DataFrame:
        """A row a regime: ``CONSTANT``, ``x``, then the shared columns.

        For counts they are on the scale of the link. NaN where not identified.
        """
        return self._linear("coefficients_").coefficients.copy()

    @property
    def models_(self) -> list[Any]:
        """One fit a regime.

        They are ``spreg.OLS`` under plain least squares, and the fitted clones of an
        ``estimator``. Otherwise each is spreg's ``BaseOLS`` on the regime's weighted
        and filtered rows, whose ``betas`` are the coefficients; take standard errors
        from ``summary()``.
        """
        return list(self._solved.fit.models)

    @property
    def dependence_(self) -> float:
        """The autoregressive parameter, or 0 without one."""
        return self._modelled.dependence

    @property
    def shared_(self) -> list[Hashable]:
        """The columns that have one coefficient for the whole map."""
        return list(self._solved.fit.problem.design.shared)

    def predict(self, new_gdf: gpd.GeoDataFrame) -> pd.Series:
        """Predict ``y`` at new places, from the regimes and the neighbours' residuals.

        It blends the regimes, averaged over uncertain borders, with one model whose
        coefficients change smoothly. A row at a fitted unit's place is a new
        observation there: the unit is its closest neighbour, not its answer.

        Parameters
        ----------
        new_gdf : geopandas.GeoDataFrame
            The places, in any CRS, with the regressors in their original units, and
            the ``exposure`` or ``trials`` if the model has them. A row that names a
            fitted ``place`` shares its lasting effect, and needs no geometry.

        Returns
        -------
        pandas.Series
            The expected ``y``, on the index of ``new_gdf``: a count for counts, and a
            probability for 0/1. NaN where a row lacks a value or a geometry.
        """
        forecaster = self._forecaster
        values = forecaster.answer(new_gdf, [forecaster.response.expected])[:, 0]
        return pd.Series(values, new_gdf.index, name=forecaster.problem.y_name)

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
        tail, forecaster = (1 - _check_level(level)) / 2, self._forecaster
        ends = [
            partial(forecaster.response.quantile, share=s) for s in (tail, 1 - tail)
        ]
        bounds = forecaster.answer(new_gdf, ends)
        return pd.DataFrame(bounds, new_gdf.index, ["lower", "upper"])

    def coefficient_intervals(
        self,
        level: float = 0.95,
        *,
        resamples: int = 40,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Give bounds for each unit's coefficients that allow for the search.

        The standard errors of ``summary()`` take the borders as known. Here each
        resample adds noise to the data and runs one start of the search. The observed
        data are fitted to each such partition, and a unit's bounds span its fits.

        Parameters
        ----------
        level : float, default 0.95
            The share of true coefficients that the bounds should hold.
        resamples : int, default 40
            The number of searches.
        random_state : int or numpy.random.Generator, optional
            The seed; by default it follows from the model's.
        n_jobs : int, optional
            The workers that share the searches; by default the model's.

        Returns
        -------
        pandas.DataFrame
            On the index of the data and the scale of ``coefficients_``, with columns
            (variable, ``lower`` or ``upper``). NaN for dropped rows, and where the
            row's regime cannot identify the coefficient.
        """
        self._linear("coefficient_intervals()")
        level, count = _check_level(level), check_count("resamples", resamples)
        seed, workers = self._repeats(random_state, n_jobs)
        return coefficient_intervals(self._solved, level, count, seed, workers)

    def plot_coefficients(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        columns: Hashable | Sequence[Hashable] | None = None,
        intervals: pd.DataFrame | bool = False,
    ) -> np.ndarray:
        """Map each coefficient, on a diverging scale centred on zero.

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

    def to_spreg(self) -> Any:
        """Fit the same regimes and links in spreg, without the dropped rows.

        spreg's errors are normal and of one variance, so its estimates are ours only
        with ``robust=False`` and no ``sample_weight``; otherwise it warns. It has no
        regimes model for counts, panels or estimators.

        Returns
        -------
        spreg.ML_Error_Regimes, spreg.ML_Lag_Regimes or spreg.OLS_Regimes
            For one regime, ``ML_Error``, ``ML_Lag`` or ``OLS``. Its Chow test ignores
            the search, and nearly always rejects; use ``heterogeneity_test``.
        """
        return spatial_export.to_spreg(self._modelled)
