"""The base solver: it stores arguments, and runs problem, search and fit in turn."""

import inspect
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import pandas as pd
from spopt.BaseClass import BaseSpOptHeuristicSolver

from .._data.formulas.formula import Formula
from .._data.options import check_count, is_auto
from .._data.problem import Problem, build_problem
from .._fitted.fit import Fit
from .._fitted.least_squares import least_squares_fit
from .._inference.solution import Solution
from .._kernels.compiling import announce_compilation
from .._messages import Advice, InputError, Option, warn
from .._model.base import Model
from .._model.least_squares import LeastSquares
from .._parallel import RandomState, Seed, Workers, one_blas_thread, root_seed
from .._sample import Sample
from .._search.base import Found, Search
from .results import Results

Columns = Hashable | Sequence[Hashable]

_COMMON_PARAMETERS = """gdf : geopandas.GeoDataFrame
        The units. A plain DataFrame serves wherever no geometry is needed.
    w : libpysal.weights.W, libpysal.graph.Graph, scipy.sparse.sparray or None
        Who neighbours whom. For contiguity, one-way links count both ways; where
        nearly all units are linked, the geometry decides it. A sparse matrix is read
        in row order. None means rook for polygons, and for points Delaunay without
        its long links.
    y : str
        The column to explain.
    x : str or list of str
        The regressors. The intercept is always added, and a column of dtype
        ``category`` becomes dummies. ``SpatialRegimes`` also takes none, ``[]``.
    n_clusters : {count}
        The number of regimes.
    min_obs : int, optional
        The fewest units in a regime, at least ``m + 2`` for ``m`` regressors. The
        default is ``max(10, 2 * (m + 1))``, lowered where the data are too few.
    standardize : bool, default False
        Report ``coefficients_``, ``ssr_`` and ``models_`` on z-scores. The regimes
        are the same either way.
    islands : {"attach", "drop", "raise"}, default "attach"
        For a disconnected graph: link each piece to the nearest, with a warning;
        keep only the largest piece; or refuse.
    missing : {"raise", "drop"}, default "raise"
        For NaN or infinity in ``y`` or ``x``: refuse, or give those rows the label -1.
    verbose : bool, optional
        Show a progress bar. By default, on long work in a terminal or notebook."""

_SEEDING_PARAMETERS = """random_state : int or numpy.random.Generator, optional
        One seed gives one result, whatever ``n_jobs`` or the joblib backend.
    n_jobs : int, optional
        The threads that share the starts; -1 for all cores."""

_RANDOM_PARAMETERS = f"""n_init : int, default 10
        The number of random starts, of which the best is kept.
    {_SEEDING_PARAMETERS}"""


class BaseSolver(Results, BaseSpOptHeuristicSolver):
    """What the solvers share. A subclass adds its arguments and ``_search``."""

    _prefer = "threads"
    _counts = "int, default 5"
    _needs_regressors = True

    gdf: pd.DataFrame
    w: Any
    y: Hashable
    x: Columns
    n_clusters: Any
    min_obs: int | None
    standardize: bool
    islands: str
    missing: str
    verbose: bool | None

    def __init_subclass__(cls) -> None:
        if cls.__doc__:
            common = _COMMON_PARAMETERS.replace("{count}", cls._counts)
            cls.__doc__ = (
                cls.__doc__.replace("{common}", common)
                .replace("{random}", _RANDOM_PARAMETERS)
                .replace("{seeding}", _SEEDING_PARAMETERS)
            )

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int = 5,
        *,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
    ) -> None:
        self._store(locals())

    @classmethod
    def from_formula(
        cls, formula: str, gdf: pd.DataFrame, w: Any = None, **options: Any
    ) -> Self:
        """Set up the solver from a formula, as in R or statsmodels.

        Parameters
        ----------
        formula : str
            Such as ``"np.log(price) ~ rooms + C(kind)"``, in formulaic's grammar, with
            an intercept. It may use the caller's functions and constants. It is run as
            Python, so never take it from someone whom you do not trust.
        gdf : geopandas.GeoDataFrame
            The units, with every column that the formula names.
        w : libpysal.weights.W, libpysal.graph.Graph or scipy.sparse.sparray, optional
            The weights; by default they are built from the geometry.
        **options
            The solver's other arguments, such as ``n_clusters``.

        Returns
        -------
        self
            A solver that is not yet solved. Its fitted values and predictions are of
            the formula's left side, such as the logarithm. ``predict`` applies the
            transforms with what they learnt from the fitted rows.
        """
        caller = getattr(inspect.currentframe(), "f_back", None)
        parsed = Formula.parse(
            formula, {**caller.f_globals, **caller.f_locals} if caller else {}
        )
        return cls(gdf, w, parsed.response, parsed, **options)

    def _store(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments as they are; ``solve()`` checks them."""
        for name, value in arguments.items():
            if name != "self":
                setattr(self, name, value)

    @abstractmethod
    def _search(self, problem: Problem) -> Search:
        """Check the solver's own arguments, and set up its algorithm."""

    def _problem(self, **more: Any) -> Problem:
        problem = build_problem(
            self.gdf,
            self.w,
            self.y,
            self.x,
            n_clusters=self._fewest_regimes(),
            min_obs=self.min_obs,
            islands=self.islands,
            missing=self.missing,
            links_only=not hasattr(self, "dependence"),
            **more,
        )
        if self._needs_regressors and not problem.x.size:
            raise InputError(
                Option("x"),
                " is empty. Name at least one regressor; only ",
                Advice("spatial_solver", "SpatialRegimes"),
                " models the level alone.",
            )
        return problem

    def _model(self, problem: Problem, seed: Seed) -> Model:  # noqa: ARG002
        return LeastSquares(sample=Sample.of(problem))

    def _fit(self, problem: Problem, found: Found) -> Fit:
        return least_squares_fit(problem, found.outcome.labels, bool(self.standardize))

    def _fewest_regimes(self) -> int:
        if is_auto(self.n_clusters):
            raise InputError(
                "Only ",
                Advice("compact_solver", "CompactKModels (or SpatialRegimes)"),
                " takes ",
                Option("n_clusters", "auto"),
                ". Use it, or give a number.",
            )
        return check_count("n_clusters", self.n_clusters)

    def _seed(self) -> Seed:
        return Seed(0)

    def _workers(self) -> Workers:
        return Workers(getattr(self, "n_jobs", None), self._prefer, self.verbose)

    def solve(self) -> Self:
        """Find the regimes and fit their models.

        Returns
        -------
        self
            The solver, now with its results.

        Raises
        ------
        ValueError
            If the input cannot be used, or no valid regimes exist that the search
            can find. The message says what to change.
        """
        self._solution = None
        seed, workers = self._seed(), self._workers()
        problem = self._problem()
        with announce_compilation(self.verbose is not False), one_blas_thread():
            search, model = self._search(problem), self._model(problem, seed)
            found = search.run(model, seed, workers)
            fit = self._fit(problem, found)
        if not found.outcome.converged:
            warn(
                f"{type(self).__name__} stopped at ",
                Option("max_iter", found.outcome.n_iter),
                " while it could still improve. The regimes are valid; raise ",
                Option("max_iter"),
                " to finish.",
            )
        self._solution = Solution(problem, fit, found, search, seed, workers)
        return self

    def __repr__(self) -> str:
        if self._solution is None:
            state = f"n_clusters={self.n_clusters!r}, not solved"
        else:
            fit = self._solution.fit
            n_units = len(fit.problem.kept)
            state = f"{fit.n_regimes} regimes, {n_units:,} units, SSR={fit.ssr:.6g}"
        return f"<{type(self).__name__} for {self.y!r:.40}: {state}>"


class RandomisedSolver(BaseSolver):
    """A solver that keeps the best of several random starts."""

    n_init: int
    max_iter: int | None
    random_state: RandomState
    n_jobs: int | None

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int = 5,
        *,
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

    def _seed(self) -> Seed:
        return root_seed(self.random_state)

    def _settings(self, problem: Problem, default_max_iter: int) -> dict[str, Any]:
        """Check the arguments that every randomised search takes."""
        max_iter = default_max_iter if self.max_iter is None else self.max_iter
        return {
            "n_clusters": self._fewest_regimes(),
            "min_obs": problem.min_obs,
            "n_init": check_count("n_init", self.n_init),
            "max_iter": check_count("max_iter", max_iter),
        }
