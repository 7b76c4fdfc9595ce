"""SpatialRegimes: the search for regimes, with the errors of real data inside it."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data import ranges
from .._data.options import is_auto, usual_min_obs
from .._data.problem import Problem
from .._model.base import Model
from .._model.choosing import Specification
from .._model.learner import seeded
from .._parallel import RandomState, Seed
from .._report.fits import Fit
from .._report.learnt import LearnerFit
from .._report.linear import CountFit, LinearFit
from .._sample import Sample
from .._search.base import Found, Search
from .._search.rounds import CompactSearch
from .._search.stages import RegimeSearch
from .base import Columns, RandomisedSolver
from .combinations import Default, specify
from .spatial_results import SpatialResults

_EXTRAS = ("sample_weight", "exposure", "trials", "threshold_name")
_ERROR = Default("error")
# An estimator is trained on four fifths of a regime.
_MIN_OBS_OF_ESTIMATORS = 30


class SpatialRegimes(SpatialResults, RandomisedSolver):
    """Regimes that stand out from dependent, heavy-tailed and uneven errors.

    Least squares reads whatever it cannot explain as a regime. This solver, the one to
    try first, fits a model of the errors inside the search. It minimises the negative
    log-likelihood plus a price on borders and on coefficients, and by default chooses
    the number of regimes, which may be 1.

    Parameters
    ----------
    {common}
    dependence : {"error", "lag", None}, default "error"
        One autoregressive parameter for the whole map, on the errors or on ``y``. It
        acts on the symmetric links, row-standardised. For counts with
        ``robust=False`` the default is None.
    robust : bool, default True
        Student-t innovations whose variance may change from place to place; for
        counts, overdispersion. The search then also allows for errors that vary more
        smoothly than an autoregression.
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
        share a lasting random effect. ``w`` is then over the places, in order of first
        appearance, and ``min_obs`` counts rows.
    threshold_name : str, optional
        A column, such as population, of which each regime holds at least ``threshold``.
    threshold : float, optional
        That least total.
    {random}
    max_iter : int, default 1000
        The most rounds of proposing and accepting in a start. Reaching it gives a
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

    dependence: str | None
    robust: bool
    sample_weight: Hashable
    compactness: float
    shared: Columns | None
    family: str
    exposure: Hashable
    trials: Hashable
    estimator: Any
    place: Hashable
    threshold_name: Hashable
    threshold: float | None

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

    @property
    def objective_(self) -> float:
        """The value of the objective that the search minimised."""
        fit, found = self._modelled, self._solved.found
        cost = found.outcome.cost + fit.cost_of_units
        if isinstance(self._solved.search, RegimeSearch) and not fit.model.is_on_link:
            # Leave out the constant of the normal law, as CompactKModels does.
            n = len(fit.labels)
            return cost - n / 2 * (math.log(2 * math.pi / n) + 1)
        return cost

    def _check_options(self) -> Specification:
        return specify(self)

    def _fewest_regimes(self) -> int:
        return 1 if is_auto(self.n_clusters) else super()._fewest_regimes()

    def _problem(self, **more: Any) -> Problem:
        specification = self._check_options()
        problem = super()._problem(
            shared=None if is_auto(self.shared) else self.shared,
            extras={role: getattr(self, role) for role in _EXTRAS},
            place=self.place,
            **more,
        )
        ranges.check_extras(problem)
        if specification.is_count:
            ranges.check_counts(problem, specification.family)
        else:
            ranges.warn_of_two_values(problem)
        if self.threshold is not None:
            ranges.check_threshold(problem, self.threshold, self._fewest_regimes())
        if self.min_obs is None:
            return replace(problem, min_obs=self._default_min_obs(problem))
        return problem

    def _default_min_obs(self, problem: Problem) -> int:
        n_rows, n_varying = len(problem.y), problem.x.shape[1] - problem.n_shared
        if is_auto(self.n_clusters) and n_rows < usual_min_obs(n_varying):
            return n_rows  # smaller regimes would fit almost exactly
        if self.estimator is None:
            return problem.min_obs
        room = n_rows // (2 * self._fewest_regimes())
        return max(problem.min_obs, min(_MIN_OBS_OF_ESTIMATORS, room))

    def _is_least_squares(self, problem: Problem) -> bool:
        return not is_auto(self.shared) and specify(self).is_least_squares(problem)

    def _model(self, problem: Problem, seed: Seed) -> Model:
        if self._is_least_squares(problem):
            return super()._model(problem, seed)
        specification = specify(self)
        if self.estimator is not None:
            estimator = seeded(self.estimator, int(seed.generate_state(1)[0]))
            specification = replace(specification, estimator=estimator)
        return specification.model(problem)

    def _search(self, problem: Problem) -> Search:
        settings: dict[str, Any] = self._settings(problem, default_max_iter=1000) | {
            "compactness": float(self.compactness),
            "auto": is_auto(self.n_clusters),
            "threshold": float(self.threshold or 0),
        }
        if self._is_least_squares(problem):
            return CompactSearch(**settings)
        spans = problem.design.spans.values() if is_auto(self.shared) else ()
        sharable = tuple(range(span.start + 1, span.stop + 1) for span in spans)
        return RegimeSearch(**settings, sharable=sharable)

    def _fit(self, problem: Problem, found: Found) -> Fit:
        specification, is_smooth = specify(self), False
        model: Any = found.model
        if self._is_least_squares(problem):
            model = specification.model(problem)
        else:
            estimate: Any = found.outcome.estimate
            _, dependence, reach, _ = estimate.noise.filter
            model, is_smooth = model.reported(), dependence > reach > 0.5
        if is_auto(self.shared):
            spans = problem.design.spans.items()
            problem = problem.with_shared(
                [name for name, span in spans if not model.varying[span.start + 1]]
            )
            varying = np.sort(model.varying)[::-1]
            model = replace(model, sample=Sample.of(problem), varying=varying)
        linear = CountFit if specification.is_count else LinearFit
        fit = (linear if self.estimator is None else LearnerFit).of(
            problem,
            specification,
            model,
            found.outcome.labels,
            bool(self.standardize),
            is_smooth=is_smooth,
            is_chosen=is_auto(self.n_clusters),
        )
        fit.warn_of_weak_numbers()
        return fit
