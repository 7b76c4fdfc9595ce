"""The commands and their options. Nothing heavy may be imported here."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from importlib.metadata import version
from pathlib import Path
from typing import NoReturn

from .messages import report

METHODS = {
    "compact-kmodels": "CompactKModels",
    "kmodels": "KModels",
    "azp": "AZP",
    "regional-kmodels": "RegionalKModels",
    "gwr-skater": "GWRSkater",
    "skater-reg": "SkaterReg",
}
DEFAULT_REGIMES = 5
LARGEST_SEED = 2**32 - 1
USAGE_ERROR = 2


class _OneLineParser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        report("error", f"{message} (see {self.prog} --help)")
        self.exit(USAGE_ERROR)


def build_parser() -> ArgumentParser:
    parser = _OneLineParser(
        prog="spregimes",
        description="Find spatial regimes: connected regions that each follow their "
        "own linear model.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"spregimes {version('spregimes')}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="find the regimes in a file",
        description="Find the regimes in a file, print a summary, and write the "
        "input with a 'regime' column.",
        epilog="example: spregimes fit tracts.gpkg -y price -x rooms -o regimes.gpkg",
        allow_abbrev=False,
    )
    _add_model_options(fit)
    _add_input_options(fit)
    _add_output_options(fit, with_table=True)
    about_demo = "find five regimes of education in the counties of Georgia"
    demo = commands.add_parser(
        "demo", help=about_demo, description=about_demo, allow_abbrev=False
    )
    _add_output_options(demo, with_table=False)
    return parser


def _add_model_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add("-y", required=True, metavar="COL", help="the column to explain")
    add(
        "-x",
        required=True,
        action="append",
        metavar="COL",
        help="a regressor; repeat for more. A column of words is a category",
    )
    add(
        "-p",
        dest="regimes",
        type=_regime_count,
        metavar="N|auto",
        help="number of regimes (default: auto for compact-kmodels, "
        f"else {DEFAULT_REGIMES})",
    )
    add(
        "--method",
        type=_solver_name,
        default="compact-kmodels",
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: %(default)s)",
    )
    add(
        "--weights",
        type=_weights,
        metavar="rook|queen|delaunay|knn:K|FILE.gal",
        help="who neighbours whom (default: rook for polygons, delaunay for points)",
    )
    add("--min-obs", type=_positive, metavar="N", help="fewest rows in a regime")
    add("--standardize", action="store_true", help="report the fits on z-scores")
    add(
        "--missing",
        choices=["raise", "drop"],
        default="raise",
        help="stop at missing values (default), or give their rows regime -1",
    )
    add(
        "--islands",
        choices=["attach", "drop", "raise"],
        default="attach",
        help="join separate pieces of the map to the nearest (default), keep only "
        "the largest, or stop",
    )
    add("--seed", type=_seed, default=0, metavar="N", help="random seed (default: 0)")
    add("--jobs", type=_job_count, metavar="N", help="cores to use; -1 for all")


def _add_input_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "input",
        type=Path,
        metavar="INPUT",
        help="a GeoPackage, GeoJSON, Shapefile (also zipped), GeoParquet, CSV or "
        "xlsx file",
    )
    add("--coords", nargs=2, metavar=("X", "Y"), help="columns of point coordinates")
    add("--crs", help="the system that the coordinates are in, such as EPSG:4326")
    add("--layer", metavar="NAME", help="the layer, sheet or zipped Shapefile to read")
    add(
        "--encoding",
        type=_encoding,
        metavar="NAME",
        help="the encoding of a file that does not declare it, such as cp1251",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar=".|,",
        help="the decimal mark, for numbers such as 1,234 that read two ways",
    )


def _add_output_options(parser: ArgumentParser, with_table: bool) -> None:
    add = parser.add_argument_group("output").add_argument
    if with_table:
        about = "write a .gpkg, .geojson, .shp, .parquet or .csv file"
        add("-o", "--output", type=Path, help=about)
    add("--plot", type=Path, metavar="FILE", help="save a map, such as map.png")
    add("--overwrite", action="store_true", help="replace files that exist")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _regime_count(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else _positive(text)


def _job_count(text: str) -> int:
    return -1 if text == "-1" else _positive(text)


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) > LARGEST_SEED:
        raise ArgumentTypeError(f"{text!r} is not a whole number, 0 to {LARGEST_SEED}")
    return int(text)


def _solver_name(text: str) -> str:
    """Find a solver's class name, whatever the letter case and hyphens."""
    letters = re.sub(r"[-_ ]", "", text.lower())
    for solver in METHODS.values():
        if letters == solver.lower():
            return solver
    raise ArgumentTypeError(f"{text!r} is not one of {', '.join(METHODS)}")


def _weights(text: str) -> Path | tuple[str] | tuple[str, int]:
    """Parse a .gal file's path, or the arguments of a neighbour rule."""
    rule = text.lower()
    if rule.endswith(".gal"):
        return Path(text)
    if rule in ("rook", "queen", "delaunay"):
        return (rule,)
    if rule.startswith("knn:"):
        return ("knn", _positive(rule.removeprefix("knn:")))
    raise ArgumentTypeError(
        f"{text!r} is not rook, queen, delaunay, knn:K (such as knn:8) or a .gal file"
    )


def _encoding(text: str) -> str:
    try:
        "a".encode(text)
    except LookupError:
        raise ArgumentTypeError(
            f"{text!r} is not an encoding such as utf-8, cp1252 or shift_jis"
        ) from None
    return text
