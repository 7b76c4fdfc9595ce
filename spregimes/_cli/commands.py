"""The ``fit`` and ``demo`` commands. Each returns the summary to print."""

import inspect
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import spregimes

from .._problem.neighbours import NeighbourRule
from .arguments import DEFAULT_REGIMES
from .inputs import Inputs, load_inputs
from .messages import note
from .reading.gal import read_gal
from .table import Table
from .writing.maps import check_map_path, save_map
from .writing.output import Output, check_output_path
from .writing.staging import staged

DEMO_SEED = 0


def fit(options: Namespace) -> str:
    n_clusters = _regime_count(options)
    if options.output:
        check_output_path(options.output, options.input, options.overwrite)
    if options.plot:
        check_map_path(options.plot, options.overwrite)
    inputs = load_inputs(options)
    _check_geometry(inputs, options)
    output = None
    if options.output:
        output = Output(options.output, inputs.table, inputs.numbers)
    else:
        note("the regimes were not saved; -o FILE writes them")
    model = _build_model(inputs, n_clusters, options).solve()
    return _finish(model, output, options)


def demo(options: Namespace) -> str:
    if options.plot:
        check_map_path(options.plot, options.overwrite)
    x = ["PctFB", "PctBlack", "PctRural"]
    georgia = spregimes.datasets.load_georgia()
    model = spregimes.KModels(
        georgia, None, "PctBach", x, n_clusters=5, random_state=DEMO_SEED
    )
    return _finish(model.solve(), None, options)


def _regime_count(options: Namespace) -> int | str:
    if options.method == "CompactKModels":
        return options.regimes or "auto"
    if options.regimes == "auto":
        raise ValueError(
            "only --method compact-kmodels can choose the number of regimes; use it, "
            "or give -p a number"
        )
    if options.regimes is None:
        note(f"{DEFAULT_REGIMES} regimes were sought; -p N asks for another number")
    return options.regimes or DEFAULT_REGIMES


def _check_geometry(inputs: Inputs, options: Namespace) -> None:
    if inputs.table.geometry is not None:
        return
    lack = f"{options.input} has no geometry; name its coordinates with --coords X Y"
    if not isinstance(options.weights, Path):
        raise ValueError(f"{lack}, or its neighbours with --weights FILE.gal")
    if options.plot:
        raise ValueError(f"{lack}, or leave --plot out")
    if options.method == "GWRSkater":
        raise ValueError(f"{lack}, or use another --method")


def _neighbours(weights: Path | tuple[Any, ...] | None, table: Table) -> Any:
    if isinstance(weights, Path):
        return read_gal(weights, table)
    return None if weights is None else NeighbourRule(*weights)


def _build_model(inputs: Inputs, n_clusters: int | str, options: Namespace) -> Any:
    solver = getattr(spregimes, options.method)
    # Not every solver is random, or parallel.
    accepted = inspect.signature(solver).parameters
    search = {"random_state": options.seed, "n_jobs": options.jobs}
    return solver(
        # The solver names rows by their index, and users know them by number.
        inputs.frame.rename(index=inputs.table.locate),
        _neighbours(options.weights, inputs.table),
        inputs.y,
        inputs.x,
        n_clusters=n_clusters,
        min_obs=options.min_obs,
        standardize=options.standardize,
        islands=options.islands,
        missing=options.missing,
        **{name: value for name, value in search.items() if name in accepted},
    )


def _finish(model: Any, output: Output | None, options: Namespace) -> str:
    """Save the table and the map; neither appears unless both could be made."""
    summary = str(model.summary())
    with ExitStack() as drafts:
        if options.plot:
            save_map(
                model, drafts.enter_context(staged(options.plot, options.overwrite))
            )
        if output:
            draft = drafts.enter_context(staged(output.path, options.overwrite))
            output.write(model.labels_, draft)
    return summary
