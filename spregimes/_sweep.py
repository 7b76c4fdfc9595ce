"""Compare solvers over a range of numbers of regimes."""

import inspect
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._data.columns.values import get_column
from ._data.options import check_count, suggest
from ._messages import InputError, NoRegimesError, Option, warn
from ._parallel import with_progress
from ._solvers.base import BaseSolver, Columns
from ._solvers.compact import CompactKModels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Solver = Callable[..., BaseSolver]
Solvers = Solver | Iterable[Solver] | Mapping[str, Solver]


def _by_name(solvers: Solvers) -> dict[str, Solver]:
    if isinstance(solvers, Mapping):
        named = dict(solvers)
    else:
        listed = list(solvers) if isinstance(solvers, Iterable) else [solvers]
        named = {getattr(solver, "__name__", repr(solver)): solver for solver in listed}
    if not named or not all(map(callable, named.values())):
        raise TypeError(
            f"solvers must be solver classes, such as [KModels, AZP], not {solvers!r}."
        )
    return named


def _options_taken(solver: Any) -> set[str] | None:
    """Name the arguments that a solver takes; None if it may take any."""
    if isinstance(solver, partial):
        return _options_taken(solver.func)
    # A subclass passes its **kwargs on to its parents.
    makers = solver.__mro__ if inspect.isclass(solver) else [solver]
    names: set[str] = set()
    for maker in makers:
        if maker is object:
            break
        parameters = inspect.signature(maker).parameters.values()
        names |= {p.name for p in parameters if p.kind is not p.VAR_KEYWORD}
        if all(p.kind is not p.VAR_KEYWORD for p in parameters):
            return names
    return None


def _share_options(
    solvers: dict[str, Solver], options: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Give each solver the options that it takes and has not set itself."""
    offered = {"verbose": False, **options}
    taken = {name: _options_taken(s) or set(offered) for name, s in solvers.items()}
    known = set().union(*taken.values())
    for option in options:
        if option not in known:
            raise TypeError(
                f"No solver here takes {option!r}. {suggest(option, sorted(known))}"
            )
    for name, solver in solvers.items():
        if isinstance(solver, partial):
            taken[name] -= set(solver.keywords)
    return {
        name: {key: value for key, value in offered.items() if key in taken[name]}
        for name in solvers
    }


def _solve(name: str, count: int | str, model: BaseSolver) -> dict[str, Any]:
    row: dict[str, Any] = {"solver": name}
    row |= {"n_clusters": np.nan if count == "auto" else count}
    row |= {"ssr": np.nan, "seconds": np.nan, "model": None}
    row |= {"objective": np.nan, "reason": None}
    started = time.perf_counter()
    try:
        model.solve()
    except NoRegimesError as error:
        no_result = (f"{name} has no result for ", Option("n_clusters", count), ". ")
        warn(*no_result, *error.parts)
        return row | {"reason": str(error)}
    return row | {
        "seconds": time.perf_counter() - started,
        "n_clusters": model.n_clusters_ if count == "auto" else count,
        "ssr": model.ssr_,
        "model": model,
        "objective": getattr(model, "objective_", np.nan),
    }


def _check_counts(n_clusters: Any) -> list[int | str]:
    is_one = isinstance(n_clusters, str) or not isinstance(n_clusters, Iterable)
    counts = [n_clusters] if is_one else list(n_clusters)
    if not counts:
        raise InputError(
            Option("n_clusters"), " is empty. Give at least one number of regimes."
        )
    return [p if p == "auto" else check_count("n_clusters", p) for p in counts]


def sweep(
    gdf: pd.DataFrame,
    w: Any,
    y: Hashable,
    x: Columns,
    n_clusters: int | str | Iterable[int | str] = range(2, 11),
    *,
    solvers: Solvers = CompactKModels,
    verbose: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve with several solvers and numbers of regimes.

    Parameters
    ----------
    gdf, w, y, x
        As for any solver, such as :class:`KModels`.
    n_clusters : iterable of int, default 2 to 10
        The numbers of regimes. For a solver that takes ``"auto"``, that may be among
        them, and its row has the number that was chosen.
    solvers : class, list or dict, default CompactKModels
        Solver classes. A dict names them, and may hold ``functools.partial`` objects
        to compare settings.
    verbose : bool, optional
        Show a progress bar. By default, on long work in a terminal or notebook.
    **options
        Further arguments, such as ``min_obs`` or ``random_state``. Each goes to the
        solvers that take it, except a ``partial`` that sets it.

    Returns
    -------
    pandas.DataFrame
        A row a fit: ``solver``, ``n_clusters``, ``ssr``, ``seconds``, the solved
        ``model`` and its ``objective``, if the solver has one other than the SSR. Where
        a number of regimes is infeasible, there is a warning, these results are
        missing, and ``reason`` says why.

    Examples
    --------
    >>> from spregimes import KModels, SkaterReg, sweep
    >>> from spregimes.datasets import load_georgia
    >>> table = sweep(
    ...     load_georgia(), None, "PctBach", ["PctFB", "PctRural"], [2, 3],
    ...     solvers=[KModels, SkaterReg], random_state=0,
    ... )
    >>> table[["solver", "n_clusters"]].to_numpy().tolist()
    [['KModels', 2], ['KModels', 3], ['SkaterReg', 2], ['SkaterReg', 3]]
    """
    named = _by_name(solvers)
    shared = _share_options(named, options)
    cases = list(product(named, _check_counts(n_clusters)))
    rows = [
        _solve(name, p, named[name](gdf, w, y, x, p, **shared[name]))
        for name, p in with_progress(cases, len(cases), "fits", verbose)
    ]
    return pd.DataFrame(rows)


def plot_sweep(
    table: pd.DataFrame, ax: "Axes | None" = None, *, column: str = "ssr"
) -> "Axes":
    """Draw each solver's SSR against the number of regimes.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`sweep`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    column : str, default "ssr"
        What to draw, such as ``"objective"``, ``"seconds"`` or a column of your own.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the lines.
    """
    # matplotlib loads only when it is needed.
    import matplotlib.pyplot as plt

    from ._report.drawing import colour_of

    for name in ("solver", "n_clusters", column):
        get_column(table, name)
    if ax is None:
        ax = plt.subplots(figsize=(7.5, 4), layout="constrained")[1]
    lines = []
    for number, (solver, rows) in enumerate(table.groupby("solver", sort=False)):
        rows = rows.sort_values("n_clusters")
        style: dict[str, Any] = {"c": colour_of(number), "marker": "os^Dv*"[number % 6]}
        lines += ax.plot(rows["n_clusters"], rows[column], label=str(solver), **style)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Number of regimes")
    ax.set_ylabel("SSR" if column == "ssr" else column, parse_math=False)
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    for text in ax.legend(handles=lines, frameon=False, **place).get_texts():
        text.set_parse_math(False)
    return ax
