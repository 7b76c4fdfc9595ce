"""What SpatialRegimes offers beyond the other solvers, or in another way."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from .._data.columns.groups import Grouping
from .._data.options import check_count
from .._fitted.names import regime_names
from .._inference.borders import Borders
from .._inference.intervals import coefficient_intervals
from .._inference.placebo import placebo_test
from .._inference.posterior import draw_posterior
from .._inference.resampling import HeterogeneityTest
from .._messages import InputError, Option
from .._parallel import RandomState, Seed, Workers
from .._report import borders, spatial_export
from .._report.answer import Certainty, answer, near_tie
from .._report.jumps import CHAINS_DISAGREE, jump_lines
from .model_results import ModelResults
from .results import OneMapResults
from .smooth_results import DetectionResults, check_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _NoPeriodsError(InputError, AttributeError):
    """As an AttributeError, it keeps hasattr and notebooks' completion working."""


class SpatialResults(ModelResults, DetectionResults, OneMapResults):
    """The attributes and methods of one map of regimes with modelled errors."""

    @property
    def _borders(self) -> Borders:
        solved = self._solved
        return solved.once("borders", lambda: Borders(solved, self._posterior))

    def _periods(self, purpose: str) -> Grouping:
        if (periods := self._solved.problem.periods) is None:
            raise _NoPeriodsError(
                f"{purpose} needs a model with ",
                Option("period"),
                ". Solve again with the column of the rows' periods.",
            )
        return periods

    def _test(self, count: int, seed: Seed, workers: Workers) -> HeterogeneityTest:
        if self._solved.problem.regimes is None:
            return super()._test(count, seed, workers)
        return placebo_test(self._solved, count, seed, workers)

    def _answer(self) -> list[str]:
        fit, posterior, table = self._solved.fit, self._posterior, self._borders.table()
        is_chosen = getattr(self._solved.search, "auto", False)
        counts = posterior.count_probabilities() if is_chosen else None
        certainty = Certainty(counts, table[:0] if fit.problem.regimes else table)
        if is_chosen and fit.n_regimes == 1 and not fit.trained:
            certainty = certainty._replace(detectable=self.detectable_jump_)
        disagree = 2 * sum(posterior.agreeing) < len(posterior.agreeing)
        disagree &= fit.n_regimes > 1
        return [
            *near_tie(fit, counts),
            *jump_lines(self._borders),
            *[CHAINS_DISAGREE] * disagree,
            *answer(fit, certainty),
        ]

    @property
    def regime_names_(self) -> list[Hashable]:
        """With ``regimes=``, the user's value for each label; otherwise the labels."""
        return regime_names(self._solved.fit)

    @property
    def period_labels_(self) -> np.ndarray:
        """Each row's regime, with those joined whose border is absent in its period.

        Joined regimes have the label of the largest among them, and a dropped row has
        -1. It needs ``period``.
        """
        fit, periods = self._solved.fit, self._periods("period_labels_")
        return fit.problem.spread(self._borders.joined[periods.codes, fit.labels], -1)

    @property
    def models_(self) -> list[Any]:
        """One fit a regime.

        They are ``spreg.OLS`` under plain least squares, and the fitted clones of an
        ``estimator``. Otherwise each is spreg's ``BaseOLS`` on the regime's weighted
        and filtered rows, whose ``betas`` are the coefficients; take standard errors
        from ``summary()``. With instruments it is the second stage.
        """
        return self._models()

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
        ``border_probabilities()``, each with its own fit. It allows for a slope's drift
        even where the evidence is too slight to report it.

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
        level, count = check_level(level), check_count("resamples", resamples)
        seed, workers = self._repeats(random_state, n_jobs)
        if random_state is None:
            posterior = self._posterior
        else:
            posterior = draw_posterior(self._solved, seed, workers)
        return coefficient_intervals(fit, posterior.thinned(count), level)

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

    def borders(
        self, level: float = 0.95, *, by_period: bool = False
    ) -> gpd.GeoDataFrame:
        """Describe the border between each pair of regimes that touch.

        Parameters
        ----------
        level : float, default 0.95
            The level of the intervals, which allow for doubt about the regimes.
        by_period : bool, default False
            Give a row for each border and ``period``. ``probability`` is then that the
            border is there in that period. Under fixed effects a period's ``jump`` is
            its change since the first.

        Returns
        -------
        geopandas.GeoDataFrame
            ``regime`` < ``other``; the ``probability`` that they are two regimes,
            wherever exactly the border runs; ``jump``, ``lower`` and ``upper``, the
            step in ``y`` on the scale of the link, other less regime, at the regressors
            of the rows along the border; for each coefficient ``jump_<name>``,
            ``lower_<name>`` and ``upper_<name>``; and the border's line.

            With ``regimes=`` there are also ``regime_name``, ``other_name``, and the
            tests' ``p_value`` and ``p_value_<name>``. A given border's
            ``probability`` is 1, except by period.
        """
        if by_period:
            self._periods("by_period=True")
        return borders.border_frame(self._borders, check_level(level), bool(by_period))

    def plot_jumps(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        level: float = 0.95,
    ) -> np.ndarray:
        """Draw ``y``, less the other terms, against the distance from each border.

        Small points are rows, large ones their means in bins, and lines the fitted
        levels. With ``period`` a panel shows the jump over time, with its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each border; by default a new figure.
        level : float, default 0.95
            The level of the intervals.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels, of at most the twelve longest borders; none for one regime.
        """
        from .._report.jump_plots import plot_jumps

        self._linear("plot_jumps()")
        return plot_jumps(self._borders, ax, check_level(level))

    def plot_periods(
        self, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None
    ) -> np.ndarray:
        """Map the regimes of each period, as in ``period_labels_``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each period; by default a new figure.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels.
        """
        from .._report.jump_plots import plot_periods

        self._periods("plot_periods()")
        return plot_periods(self._borders, ax)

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
