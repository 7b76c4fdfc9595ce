"""The base solver: it stores arguments, and runs problem, search and fit in turn."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Self

import pandas as pd
from spopt.BaseClass import BaseSpOptHeuristicSolver

from .._kernels.compiling import announce_compilation
from .._messages import warn
from .._models.least_squares import LeastSquares
from .._parallel import RandomState, Seed, Workers, root_seed
from .._problem.options import check_count
from .._problem.problem import Problem, build_problem
from .._results.interface import Results, Solution
from .._results.least_squares import LeastSquaresFit
from .._sample import Sample
from .._search.base import Search

Columns = Hashable | Sequence[Hashable]

_COMMON_PARAMETERS = """gdf : geopandas.GeoDataFrame
        The units. A plain DataFrame serves wherever no geometry is needed.
    w : libpysal.weights.W, libpysal.graph.Graph, scipy.sparse.sparray or None
        Who neighbours whom; one-way links count both ways. A sparse matrix is read
        in row order. None means rook for polygons and Delaunay for points.
    y : str
        The column to explain.
    x : str or list of str
        The regressors. The intercept is always added, and a column of dtype
        ``category`` becomes dummies.
    n_clusters : int, default 5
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

_RANDOM_PARAMETERS = """n_init : int, default 10
        The number of random starts, of which the best is kept.
    random_state : int or numpy.random.Generator, optional
        One seed gives one result, whatever ``n_jobs`` or the joblib backend.
    n_jobs : int, optional
        The threads that share the starts; -1 for all cores."""


class BaseSolver(Results, BaseSpOptHeuristicSolver):
    """What the six solvers share. A subclass adds its arguments and ``_search``."""

    _prefer = "threads"

    def __init_subclass__(cls) -> None:
        if cls.__doc__:
            cls.__doc__ = cls.__doc__.replace("{common}", _COMMON_PARAMETERS).replace(
                "{random}", _RANDOM_PARAMETERS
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
        self.gdf = gdf
        self.w = w
        self.y = y
        self.x = x
        self.n_clusters: Any = n_clusters
        self.min_obs = min_obs
        self.standardize = standardize
        self.islands = islands
        self.missing = missing
        self.verbose = verbose

    @abstractmethod
    def _search(self, problem: Problem) -> Search:
        """Check the solver's own arguments, and set up its algorithm."""

    def _fewest_regimes(self) -> int:
        if isinstance(self.n_clusters, str) and self.n_clusters == "auto":
            raise ValueError(
                'Only CompactKModels takes n_clusters="auto". Use it, or give a number.'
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
        problem = build_problem(
            self.gdf,
            self.w,
            self.y,
            self.x,
            n_clusters=self._fewest_regimes(),
            min_obs=self.min_obs,
            islands=self.islands,
            missing=self.missing,
        )
        with announce_compilation(self.verbose is not False):
            search = self._search(problem)
            outcome = search.run(LeastSquares(sample=Sample.of(problem)), seed, workers)
        if not outcome.converged:
            warn(
                f"{type(self).__name__} stopped at max_iter={outcome.n_iter} while it "
                "could still improve. The regimes are valid; raise max_iter to finish."
            )
        fit = LeastSquaresFit.of(problem, outcome.labels, bool(self.standardize))
        self._solution = Solution(fit, outcome, search, seed, workers)
        return self

    def __repr__(self) -> str:
        if self._solution is None:
            state = f"n_clusters={self.n_clusters!r}, not solved"
        else:
            sizes = self._solution.fit.sizes
            state = f"{len(sizes)} regimes, {sizes.sum():,} units, SSR={self.ssr_:.6g}"
        return f"<{type(self).__name__} for {self.y!r:.40}: {state}>"


class RandomisedSolver(BaseSolver):
    """A solver that keeps the best of several random starts."""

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
        super().__init__(
            gdf,
            w,
            y,
            x,
            n_clusters,
            min_obs=min_obs,
            standardize=standardize,
            islands=islands,
            missing=missing,
            verbose=verbose,
        )
        self.n_init = n_init
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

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
