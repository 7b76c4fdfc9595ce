"""The commands and their options. Nothing heavy may be imported here."""

import re
from argparse import ArgumentParser, BooleanOptionalAction
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from . import values
from .messages import report
from .options import DEFAULT_REGIMES

USAGE_ERROR = 2


class _OneLineParser(ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # argparse would take a code such as -3.4e38 for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        report("error", f"{message} (see {self.prog} --help)")
        self.exit(USAGE_ERROR)


def build_parser() -> ArgumentParser:
    parser = _OneLineParser(
        prog="spregimes",
        description="Find spatial regimes: connected regions that each follow their "
        "own model.",
    )
    parser.add_argument(
        "--version", action="version", version=f"spregimes {version('spregimes')}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    _add_find(commands)
    _add_fit(commands)
    about_demo = "run an example on data that come with the package"
    demo = commands.add_parser("demo", help=about_demo, description=about_demo)
    demo.add_argument(
        "example",
        nargs="?",
        choices=("baltimore", "georgia", "income"),
        default="georgia",
        help="baltimore: the step in house prices at the city limit; georgia: five "
        "regimes of education, by K-Models (the default); income: a search for borders "
        "in the growth of the US states",
    )
    _add_map_options(demo.add_argument_group("output").add_argument)
    return parser


def _add_find(commands: Any) -> None:
    find = commands.add_parser(
        "find",
        help="find the regimes in a file, allowing for spatial dependence and outliers",
        description="Find the regimes in a file, allowing for spatial dependence and "
        "outliers. Print a summary, and write the input with a 'regime' column.",
        epilog="example: spregimes find tracts.gpkg -y price -x rooms -o regimes.gpkg",
    )
    _add_model_options(find, "auto", needs_regressor=False)(
        "--separate",
        dest="method",
        action="store_const",
        const="CoefficientRegimes",
        default="SpatialRegimes",
        help="give each coefficient a map of regimes of its own, as regime_COL",
    )
    _add_group_options(find)
    _add_error_options(find)
    _add_term_options(find)
    _add_input_options(find)
    _add_border_options(_add_output_options(find))
    _add_prediction_options(find)


def _add_fit(commands: Any) -> None:
    fit = commands.add_parser(
        "fit",
        help="find them by plain least squares, with a choice of methods",
        description="Find the regimes in a file by plain least squares, print a "
        "summary, and write the input with a 'regime' column.",
        epilog="example: spregimes fit tracts.gpkg -y price -x rooms -o regimes.gpkg",
    )
    add = _add_model_options(fit, f"auto for compact-kmodels, else {DEFAULT_REGIMES}")
    add(
        "--method",
        type=values.solver_name,
        default="compact-kmodels",
        metavar="NAME",
        help=f"{', '.join(values.METHODS)} (default: %(default)s)",
    )
    _add_input_options(fit)
    _add_output_options(fit)
    # The options that only find has count as not given.
    only_find = ArgumentParser()
    _add_group_options(only_find)
    _add_error_options(only_find)
    _add_term_options(only_find)
    _add_border_options(only_find.add_argument)
    _add_prediction_options(only_find)
    fit.set_defaults(**vars(only_find.parse_args([])))


def _add_model_options(
    parser: ArgumentParser, default_regimes: str, needs_regressor: bool = True
) -> Any:
    add = parser.add_argument_group("model").add_argument
    add("-y", required=True, metavar="COL", help="the column or band to explain")
    add(
        "-x",
        required=needs_regressor,
        default=[],
        action="append",
        metavar="COL",
        help="a regressor; repeat for more. A column of words is a category"
        + ". With none, the level alone is modelled" * (not needs_regressor),
    )
    add(
        "-p",
        dest="n_clusters",
        type=values.regime_count,
        metavar="N|auto",
        help=f"number of regimes (default: {default_regimes})",
    )
    add(
        "--log",
        action="append",
        default=[],
        metavar="COL",
        help="model the natural logarithm of -y or of a regressor; repeat for more",
    )
    add(
        "--category",
        action="append",
        default=[],
        metavar="COL",
        help="a regressor whose numbers stand for classes; repeat for more",
    )
    add(
        "--weights",
        type=values.weights,
        metavar="rook|queen|delaunay|knn:K|FILE",
        help="who neighbours whom: a rule, or a .gal, .gwt or .kwt file (default: rook "
        "for polygons and cells, delaunay for points)",
    )
    add("--min-obs", type=values.positive, metavar="N", help="fewest rows in a regime")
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
    add(
        "--compactness",
        type=values.amount,
        metavar="NUMBER",
        help="the price of a border; raise it for smoother and fewer regimes",
    )
    add(
        "--n-init",
        type=values.positive,
        metavar="N",
        help="random starts; find makes one run of its search for each 5",
    )
    add("--max-iter", type=values.positive, metavar="N", help="most rounds in a run")
    add(
        "--seed",
        type=values.seed,
        default=0,
        metavar="N",
        help="random seed (default: 0)",
    )
    add("--jobs", type=values.job_count, metavar="N", help="cores to use; -1 for all")
    return add


def _add_group_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what you know of the borders").add_argument
    add(
        "--regimes",
        metavar="COL",
        help="each row's regime, so that their borders are tested and not searched for",
    )
    add("--blocks", metavar="COL", help="areas whose lines the borders must follow")
    add(
        "--period",
        metavar="COL",
        help="each row's year or date, so that borders can come and go; also writes "
        "period_regime",
    )


def _add_error_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("kind of model").add_argument
    add(
        "--dependence",
        choices=["error", "lag", "none"],
        help="spatial autoregression in the errors (default), in -y, or in neither",
    )
    add(
        "--robust",
        action=BooleanOptionalAction,
        help="allow for outliers and uneven noise, or overdispersion (default: on)",
    )
    add("--sample-weight", metavar="COL", help="each row's weight, such as population")
    add(
        "--shared",
        action="append",
        default=[],
        metavar="COL|auto",
        help="a further regressor with one coefficient for the whole map; repeat for "
        "more. auto chooses them from -x",
    )
    add(
        "--endogenous",
        "--yend",
        dest="yend",
        action="append",
        default=[],
        metavar="COL",
        help="a further regressor that goes with the errors; repeat for more",
    )
    add(
        "--instrument",
        "--q",
        dest="q",
        action="append",
        default=[],
        metavar="COL",
        help="an instrument for those; repeat for at least one each",
    )
    add(
        "--family",
        choices=["gaussian", "poisson", "binomial"],
        help="-y is an amount (default), a count, or a number of successes",
    )
    add("--exposure", metavar="COL", help="for poisson: population or expected count")
    add(
        "--trials", metavar="COL", help="for binomial: trials; without it, -y is 0 or 1"
    )
    add("--place", metavar="COL", help="ids of places, whose rows share a regime")
    add(
        "--place-effects",
        choices=["random", "fixed"],
        help="with --place: random effects (default), or a free level for each",
    )
    add("--threshold-name", metavar="COL", help="the column that --threshold totals")
    add(
        "--threshold",
        type=values.amount,
        metavar="TOTAL",
        help="the least total of that column in a regime",
    )


def _add_term_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("smooth change and lags").add_argument
    about = {
        "drift": "a coefficient that may change smoothly over the map (CONSTANT is the "
        "intercept)",
        "curves": "a regressor whose effect may be curved",
    }
    for name, what in about.items():
        add(
            f"--{name}",
            action="append",
            nargs="?",
            const=True,
            metavar="COL|all|none|auto",
            help=f"{what}; repeat for more. Alone it means all. The default, auto, is "
            "all, unless -p is a number or there is --no-robust",
        )
        add(
            f"--no-{name}",
            dest=name,
            action="append_const",
            const=False,
            help=f"the same as --{name} none",
        )
    add(
        "--slx-lags",
        type=values.order,
        metavar="N",
        help="add the neighbours' mean of each regressor as W_COL, up to this order",
    )


def _add_border_options(add: Any) -> None:
    add(
        "--borders",
        type=Path,
        metavar="FILE",
        help="write the borders' lines, with their probabilities and the jumps of -y "
        "and the coefficients, in any format of -o but .tif; with --period, for each "
        "period",
    )
    add(
        "--plot-jumps",
        type=Path,
        metavar="FILE",
        help="save a picture of the jump at each border, such as jumps.png",
    )
    add(
        "--smoothed",
        action="store_true",
        help="also write each row's mean without its noise, with bounds, and the part "
        "of it that is due to its location",
    )
    add(
        "--above",
        type=float,
        metavar="NUMBER",
        help="with --smoothed: also write the probability that the mean is higher",
    )


def _add_prediction_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("prediction").add_argument
    add(
        "--predict",
        type=Path,
        metavar="NEW_FILE",
        help="write its rows with 'prediction', 'lower' and 'upper' to -o, in the "
        "units of -y even if that was logged",
    )
    add(
        "--predictions",
        type=Path,
        metavar="FILE",
        help="write the predictions here, and the regimes to -o",
    )
    add(
        "--level",
        type=values.level,
        help="the coverage of the intervals, also those of --borders, --plot-jumps "
        "and --smoothed (default: 0.95)",
    )
    add("--predict-layer", metavar="NAME", help="the layer or sheet of NEW_FILE")
    add(
        "--predict-coords",
        nargs=2,
        metavar=("X", "Y"),
        help="its columns of coordinates, if they are not those of --coords",
    )
    add("--predict-crs", metavar="CRS", help="its system, if it is not that of --crs")


def _add_input_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add(
        "input",
        type=Path,
        metavar="INPUT",
        help="a GeoPackage, Shapefile, geodatabase, GeoJSON, FlatGeobuf, KML, Parquet, "
        "CSV, workbook, dBase, Stata or GeoTIFF file; also in a .zip or .gz",
    )
    add("--coords", nargs=2, metavar=("X", "Y"), help="columns of point coordinates")
    add("--crs", help="the system that the coordinates are in, such as EPSG:4326")
    add("--layer", metavar="NAME", help="the layer, sheet or zipped file to read")
    add(
        "--encoding",
        type=values.encoding,
        metavar="NAME",
        help="the encoding of a file that does not declare it, such as cp1251",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar=".|,",
        help="the decimal mark, for numbers such as 1,234 that read two ways",
    )
    add(
        "--missing-code",
        dest="missing_codes",
        type=values.missing_code,
        action="append",
        default=[],
        metavar="[COL=]CODE",
        help="a number or text that stands for a missing value, such as -9999; "
        "repeat for more",
    )


def _add_output_options(parser: ArgumentParser) -> Any:
    add = parser.add_argument_group("output").add_argument
    about = (
        "write a .gpkg, .geojson, .shp, .parquet or .csv file; for a raster also a .tif"
    )
    add("-o", "--output", type=Path, help=about)
    add(
        "--coefficients",
        action="store_true",
        help="also write each row's coefficients, fitted value and residual",
    )
    add(
        "--stability",
        action="store_true",
        help="also write how often each row keeps its regime in resamples",
    )
    add(
        "--test",
        dest="permutations",
        type=values.positive,
        metavar="N",
        help="test the regimes against one model, by N more searches, or given "
        "ones against N placebos; try 99",
    )
    _add_map_options(add)
    return add


def _add_map_options(add: Any) -> None:
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="save a map, such as map.png, or map.html to explore in a browser",
    )
    add("--overwrite", action="store_true", help="replace files that exist")
