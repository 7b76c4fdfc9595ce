"""SpatialRegimes: the search for regimes, with the errors of real data inside it."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._data.options import is_auto
from .._data.problem import Problem
from .._fitted.fit import Fit
from .._fitted.regression import regression_fit, warn_of_weak_numbers
from .._model.regression import Regression
from .._parallel import RandomState
from .._search.base import Found, Search
from .._search.blocks import BlockSearch, InstrumentedBlocks
from .._search.compact.rounds import CompactSearch
from .._search.estimators import EstimatorSearch
from .._search.given import GivenInstrumented, GivenRegimes
from .._search.instrumented import InstrumentedSearch
from .._search.regimes import RegimeSearch
from .base import Columns
from .combinations import Default
from .model_solver import ModelSolver
from .spatial_results import SpatialResults

_ERROR = Default("error")


class SpatialRegimes(SpatialResults, ModelSolver):
    """Tell if each coefficient is constant, drifts or jumps; where; and how surely.

    Least squares reads whatever it cannot explain as a regime. In this solver, the one
    to try first, borders compete with smooth drift, curved effects and dependent,
    heavy-tailed, uneven errors. It minimises the negative log marginal likelihood plus
    a price on borders and on terms, and by default chooses the number of regimes, which
    may be 1.

    Parameters
    ----------
    {common}
    dependence : {"error", "lag", None}, default "error"
        One autoregressive parameter for the whole map, on the errors or on ``y``. It
        acts on ``w`` as given, row-standardised. The errors of counts have Gaussian
        random fields in its place. For counts with ``robust=False``, and with fixed
        effects but no ``period``, the default is None.
    robust : bool, default True
        Student-t innovations whose variance may change from place to place; for
        counts, overdispersion. Beside their autoregression, dependent errors then hold
        Gaussian random fields at several ranges.
    sample_weight : str, optional
        A column, such as population, to which a row's variance is inversely
        proportional.
    compactness : float, default 0.5
        The price of a border. Raise it for smoother and fewer regimes.
    shared : str, list of str or "auto", optional
        Further columns, each with one coefficient for the whole map. ``"auto"``
        chooses them from ``x``.
    family : {"gaussian", "poisson", "binomial"}, default "gaussian"
        The law of ``y``. Counts have a log or a logit link.
    exposure : str, optional
        For Poisson counts, the column of populations or expected counts.
    trials : str, optional
        For binomial counts, the column of trials. Without it ``y`` is 0 or 1.
    estimator : sklearn.base.RegressorMixin, optional
        A regressor or pipeline to clone for each regime, in place of a linear model.
        It is given a DataFrame of ``x``, and judged by its errors out of fold.
    place : str, optional
        A column of ids, for panels and repeat sales. A place's rows stay together and
        share an effect. ``w`` is then over the places, in order of first
        appearance, and ``min_obs`` counts rows.
    threshold_name : str, optional
        A column, such as population, of which each regime holds at least ``threshold``.
    threshold : float, optional
        That least total. In a panel, a column that is the same in all of each place's
        rows counts once for the place, and any other is summed over rows.
    drift : "auto", bool or list of str, default "auto"
        The coefficients that may change smoothly over the map; the data decide which
        do. ``"CONSTANT"`` is the intercept. True is all but the ``shared`` ones.
        ``"auto"`` is True where ``n_clusters="auto"``, ``robust=True``, there is
        geometry and no ``estimator``, and otherwise False.
    curves : "auto", bool or list of str, default "auto"
        Likewise, the regressors that may have a curved effect: one curve for the whole
        map, beside the regimes' straight lines. It needs no geometry.
    place_effects : {"random", "fixed"}, default "random"
        Normal effects of the places, or a free level for each. Fixed effects leave only
        changes within places to estimate the slopes, and ``dependence`` then needs
        ``period``.
    slx_lags : int, default 0
        As in spreg, add the neighbours' mean of each regressor, as ``W_<name>``, up to
        this order. With ``dependence="lag"`` that gives the spatial Durbin model.
    yend : str or list of str, optional
        As in spreg, endogenous regressors, which follow ``x`` in ``coefficients_``.
        The fit is then two-stage least squares. It needs a continuous ``y``, and no
        lag of it, ``place``, ``period`` or ``estimator``.
    q : str or list of str, optional
        Their instruments, at least as many, without the columns of ``x``.
    regimes : str, optional
        A column that gives each row's regime, so that there is no search. They need not
        be connected. ``borders()`` then tests each step against drift, curves and the
        field. It excludes ``blocks`` and a number for ``n_clusters``.
    blocks : str, optional
        A column of areas, such as states or zip codes, whose lines the borders must
        follow. A block stays whole, even one in several parts.
    period : str, optional
        A column of ordered periods: numbers, dates or an ordered category. With
        ``place`` the rows are a panel, and without it repeated cross-sections. Each
        regime has a level for each period, so a border can come and go.
    n_init : int, default 10
        The effort of the search: one run for each 5, at least two where there may be
        drift, more while the answer is in doubt, and fewer on a large map. The best is
        kept. Under plain least squares, the number of random starts.
    {seeding}
    max_iter : int, default 1000
        The most rounds of proposing and accepting in a run. Reaching it gives a
        warning.

    See Also
    --------
    CompactKModels : The same search under plain least squares.
    RegimeRegressor : The same model as a scikit-learn estimator.

    Examples
    --------
    >>> from spregimes import SpatialRegimes
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes("voronoi", 25, 3, errors="autoregressive", random_state=0)
    >>> model = SpatialRegimes(gdf, w, "y", ["x1", "x2"], random_state=0).solve()
    >>> model.n_clusters_, round(model.dependence_, 1)
    (3, 0.5)
    """

    _counts = 'int or "auto", default "auto"'

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int | str = "auto",
        *,
        dependence: str | None = _ERROR,
        robust: bool = True,
        sample_weight: Hashable = None,
        compactness: float = 0.5,
        shared: Columns | None = None,
        family: str = "gaussian",
        exposure: Hashable = None,
        trials: Hashable = None,
        estimator: Any = None,
        place: Hashable = None,
        threshold_name: Hashable = None,
        threshold: float | None = None,
        drift: bool | Columns = "auto",
        curves: bool | Columns = "auto",
        place_effects: str = "random",
        slx_lags: int = 0,
        yend: Columns | None = None,
        q: Columns | None = None,
        regimes: Hashable = None,
        blocks: Hashable = None,
        period: Hashable = None,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
        n_init: int = 10,
        max_iter: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def _search(self, problem: Problem) -> Search:
        settings: dict[str, Any] = self._settings(problem, default_max_iter=1000) | {
            "compactness": float(self.compactness),
            "auto": is_auto(self.n_clusters),
            "threshold": float(self.threshold or 0),
        }
        if problem.regimes:
            given = GivenInstrumented if problem.instruments else GivenRegimes
            labels = problem.by_unit(problem.regimes.codes).astype(np.int32)
            return given(**settings | {"auto": False}, labels=labels)
        is_plain = self._specification(problem).is_least_squares(problem)
        if problem.blocks and not is_plain:
            among = InstrumentedBlocks if problem.instruments else BlockSearch
            return among(**settings, n_sites=len(problem.kept))
        if problem.instruments:
            return InstrumentedSearch(**settings)
        if self.estimator is not None:
            return EstimatorSearch(**settings)
        return (CompactSearch if is_plain else RegimeSearch)(**settings)

    def _fit(self, problem: Problem, found: Found) -> Fit:
        specification, model = self._specification(problem), found.model
        estimate = found.outcome.estimate
        if not isinstance(model, Regression):
            model = specification.model(problem)
            estimate = model.fit(estimate.labels)
        fit = regression_fit(
            problem, specification, model.structural, estimate, bool(self.standardize)
        )
        warn_of_weak_numbers(fit)
        return fit
