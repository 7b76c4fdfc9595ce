"""The commands. Each returns the summary to print."""

import inspect
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import spregimes

from .._data.graphs.geometry import geometry_of
from .._io.raster import Raster
from .._io.reading import Layer
from .._io.writing.borders import BordersOutput, check_borders_path
from .._io.writing.formats import open_output
from .._io.writing.maps import (
    check_map_path,
    draw_cells,
    draw_jumps,
    draw_panels,
    draw_periods,
    is_page,
    save_image,
    save_page,
)
from .._io.writing.output import check_has_grid, check_output_path, check_room
from .._io.writing.staging import staged
from . import results
from .inputs import (
    check_has_geometry,
    load_inputs,
    load_neighbours,
    may_have_geometry,
)
from .messages import flag
from .options import (
    AMOUNTS,
    DEFAULT_LEVEL,
    GROUPS,
    check_combinations,
    regimes_path,
    solver_settings,
)
from .prediction import NewRows

DEMO_SEED = 0
#: Each file to write, and the function that writes its draft.
Writers = dict[Path, Callable[[Path], None]]


def solve(options: Namespace) -> str:
    """Run ``fit`` or ``find``. Whatever can be refused is, before the search."""
    check_combinations(options)
    _check_paths(options)
    solver = getattr(spregimes, options.method)
    settings = _accepted_settings(solver, options)
    if options.command == "find":
        named = {role: getattr(options, role) for role in ("y", "x", *AMOUNTS)}
        named |= {role: name for role in GROUPS if (name := getattr(options, role))}
        solver(None, None, **named, **settings)._check_options()
    path = regimes_path(options)

    def check_header(layer: Layer) -> None:
        has_geometry = bool(options.coords) or may_have_geometry(layer)
        check_has_geometry(options, has_geometry)
        if path:
            check_has_grid(path, layer.is_raster)
            # One column may be WKT or a row counter, which is not written.
            n_kept = 0 if layer.is_raster else len(layer.columns) - 1
            n_added = results.count_regime_columns(options, len(options.x))
            check_room(path, n_kept + n_added, has_geometry)

    inputs = load_inputs(options, check_header)
    check_has_geometry(options, inputs.table.geometry is not None)
    w = load_neighbours(options, inputs)
    n_added = results.count_regime_columns(options, inputs.variables.width)
    output = open_output(path, inputs.table, inputs.numbers, n_added) if path else None
    new_rows = NewRows(options, inputs) if options.predict else None
    n_jumps = results.count_border_columns(options, inputs.variables.width)
    borders = options.borders and BordersOutput(
        options.borders,
        inputs.table,
        inputs.numbers,
        geometry_of(inputs.frame),
        n_jumps,
    )

    frame, raster = inputs.table.with_row_names(inputs.frame), inputs.table.raster
    if raster:
        # A cell that holds a --missing-code is one more without data.
        settings["missing"] = "drop"
    model = solver(frame, w, **settings | inputs.variables.arguments).solve()
    columns = results.regime_columns(model, inputs, options)
    writers = _map_writers(model, options, raster, getattr(frame, "crs", None))
    if output:
        writers[output.path] = partial(output.write, columns)
    if new_rows:
        predicted = new_rows.predict(model)
        writers[new_rows.output.path] = partial(new_rows.output.write, predicted)
    if borders:
        writers[borders.path] = partial(borders.write, results.borders(model, options))
    if options.plot_jumps:
        draw = partial(draw_jumps, model, options.level or DEFAULT_LEVEL)
        writers[options.plot_jumps] = partial(save_image, draw)
    summary = results.summary(model, columns, options)
    _save(writers, options.overwrite)
    return summary


def demo(options: Namespace) -> str:
    if options.plot:
        check_map_path(options.plot, [], options.overwrite)
    examples = {"baltimore": _baltimore, "georgia": _georgia, "income": _income}
    model = examples[options.example]().solve()
    summary, writers = results.reworded_summary(model), _map_writers(model, options)
    if writers and options.example == "baltimore" and not is_page(options.plot):
        writers[options.plot] = partial(save_image, partial(_draw_city_limit, model))
    _save(writers, options.overwrite)
    return summary


def _baltimore() -> Any:
    homes, x = spregimes.datasets.load_baltimore(), ["rooms", "age", "floor_space"]
    return spregimes.SpatialRegimes(
        homes, None, "log_price", x, regimes="side", random_state=DEMO_SEED
    )


def _draw_city_limit(model: Any, ax: Any) -> None:
    """Map the prices under the limit, and draw the step beside them."""
    figure = ax.figure
    ax.remove()
    figure.set(size_inches=(10, 4), layout_engine="constrained")
    prices, step = figure.subplots(1, 2)
    key = {"label": "Price, thousands of dollars", "extend": "both", "shrink": 0.8}
    model.gdf.plot("price", ax=prices, vmin=15, vmax=75, legend=True, legend_kwds=key)
    model.borders().plot(ax=prices, color="black", linewidth=1.2)
    prices.set_title("Baltimore's city limit, and sales of 1978")
    prices.set_axis_off()
    model.plot_jumps(step)


def _georgia() -> Any:
    counties, x = spregimes.datasets.load_georgia(), ["PctFB", "PctBlack", "PctRural"]
    return spregimes.KModels(counties, None, "PctBach", x, 5, random_state=DEMO_SEED)


def _income() -> Any:
    states = spregimes.datasets.load_us_income().query("year % 5 == 0")
    states.index = states["state"] + " " + states["year"].astype(str)
    return spregimes.SpatialRegimes(
        states,
        None,
        "log_income",
        "log_national",
        place="state",
        random_state=DEMO_SEED,
    )


def _check_paths(options: Namespace) -> None:
    read = list(filter(None, (options.input, options.predict)))
    if options.borders:
        check_borders_path(options.borders)
    paths = {"-o": options.output, "--predictions": options.predictions}
    paths["--borders"] = options.borders
    for path in filter(None, paths.values()):
        check_output_path(path, read, options.overwrite)
    if options.plot:
        check_map_path(options.plot, read, options.overwrite)
    if options.plot_jumps:
        if is_page(options.plot_jumps):
            raise ValueError(
                "--plot-jumps saves a picture; end its name in .png or .pdf"
            )
        check_map_path(options.plot_jumps, read, options.overwrite)
    paths |= {"--plot": options.plot, "--plot-jumps": options.plot_jumps}
    files = {name: str(path.resolve()).lower() for name, path in paths.items() if path}
    for one, other in combinations(files, 2):
        if files[one] == files[other]:
            raise ValueError(f"{one} and {other} name the same file; choose two")


def _accepted_settings(solver: Any, options: Namespace) -> dict[str, Any]:
    accepted = inspect.signature(solver).parameters
    settings = solver_settings(options)
    for name in settings:
        if name not in accepted:
            raise ValueError(
                f"this --method has no {flag(name)}; leave it out, or use "
                "--method compact-kmodels"
            )
    # Not every solver is random, or parallel.
    search = {"random_state": options.seed, "n_jobs": options.jobs}
    return settings | {
        name: value for name, value in search.items() if name in accepted
    }


def _map_writers(
    model: Any, options: Namespace, raster: Raster | None = None, crs: Any = None
) -> Writers:
    if not options.plot:
        return {}
    if is_page(options.plot):
        return {options.plot: partial(save_page, model.explore())}
    if hasattr(model, "coefficient_labels_"):
        return {options.plot: partial(save_image, partial(draw_panels, model))}
    if getattr(options, "period", None):
        return {options.plot: partial(save_image, partial(draw_periods, model))}
    draw = partial(draw_cells, raster, model.labels_, crs) if raster else model.plot
    return {options.plot: partial(save_image, draw)}


def _save(writers: Writers, overwrite: bool) -> None:
    """Save the files; none appears unless all could be made."""
    with ExitStack() as drafts:
        for path, write in writers.items():
            write(drafts.enter_context(staged(path, overwrite)))
