"""Time the command on a GeoTIFF beside the solve alone."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import report
from rasterio.transform import from_origin
from speed import cells

import spregimes
from spregimes._cli import main

SOLVERS = {"fit": spregimes.CompactKModels, "find": spregimes.SpatialRegimes}
# Each command line, and the same settings in Python.
COMMANDS = {
    "fit": {"n_clusters": "auto"},
    "fit -p 5 --n-init 1": {"n_clusters": 5, "n_init": 1},
    "find": {},
    "find -p 5 --n-init 1": {"n_clusters": 5, "n_init": 1},
}
OUTPUTS = {
    "GeoTIFF": ["-o", "out.tif"],
    "With coefficients": ["-o", "out.tif", "--coefficients"],
    "GeoPackage": ["-o", "out.gpkg"],
}


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _run(arguments: list[str]) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if main([*arguments, "--overwrite"]):
            raise SystemExit("The command failed.")


def _compare(command: str, side: int, repeats: int) -> dict[str, str]:
    frame, w, y, x = cells(side)
    grid = {"crs": "EPSG:32633", "transform": from_origin(0, 30 * side, 30, 30)}
    with rasterio.open(
        "in.tif", "w", "GTiff", side, side, 1 + len(x), dtype="float64", **grid
    ) as file:
        file.write(frame[[y, *x]].to_numpy().T.reshape(-1, side, side))
        file.descriptions = [y, *x]
    row, column = np.divmod(np.arange(side**2), side)
    centres = gpd.points_from_xy(30 * column + 15, 30 * (side - row) - 15)
    frame = gpd.GeoDataFrame(frame, geometry=centres, crs=grid["crs"])
    solver = SOLVERS[command.split()[0]](
        frame, w, y, x, random_state=0, **COMMANDS[command]
    )
    solver.solve()  # compiles

    line = [*command.split(), "in.tif", "-y", y, *(f"-x{name}" for name in x)]
    alone = min(_seconds(solver.solve) for _ in range(repeats))
    result = {"Command": f"`{command}`", "Solve alone, seconds": f"{alone:.1f}"}
    for title, output in OUTPUTS.items():
        times = (_seconds(lambda o=output: _run(line + o)) for _ in range(repeats))
        result[title] = f"{min(times) / alone:.2f}"
    return result


def rasters(quick: bool) -> report.Rows:
    """The command's time on a million cells, as a multiple of the solve's."""
    side, repeats = (200, 1) if quick else (1000, 2)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(Path(folder)):
        return [_compare(command, side, repeats) for command in COMMANDS]


if __name__ == "__main__":
    report.main(__doc__, [rasters])
