"""What the parsed options mean, and which combine. Nothing heavy is imported here."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._io.notes import note, quote
from .messages import FLAGS, flag

DEFAULT_REGIMES = 5
DEFAULT_LEVEL = 0.95
AUTO = "auto"
#: The solver's arguments that name a column of numbers.
AMOUNTS = ("sample_weight", "exposure", "trials", "threshold_name")
#: Those that name a column which groups the rows.
GROUPS = ("place", "regimes", "blocks", "period")
#: Those that pass as they are, and only if the user gave them.
_SETTINGS = (
    *("min_obs", "n_init", "max_iter", "compactness"),
    *("dependence", "robust", "family", "threshold", "place_effects", "slx_lags"),
)
#: Those that take a switch, or the names of coefficients.
SMOOTH_TERMS = ("drift", "curves")
_SWITCHES = {
    AUTO: AUTO,
    **dict.fromkeys(("all", "true", "yes", "on"), True),
    **dict.fromkeys(("none", "false", "no", "off"), False),
}
_ALWAYS_GIVEN = ("standardize", "islands", "missing")
#: Every argument in Python that has an option.
OFFERED = {*FLAGS, *AMOUNTS, *_SETTINGS, *_ALWAYS_GIVEN, *SMOOTH_TERMS}
OFFERED |= {*GROUPS, "shared", "level", "above"}
_CHOOSE_THE_NUMBER = ("SpatialRegimes", "CompactKModels")
_FOR_PREDICTING = (
    "predictions",
    "predict_layer",
    "predict_coords",
    "predict_crs",
)


def regressors(options: Namespace) -> list[str]:
    """List ``-x``, then the endogenous and the shared columns, as they were typed."""
    shared = [] if options.shared == [AUTO] else options.shared
    return [*options.x, *options.yend, *shared]


def model_columns(options: Namespace) -> list[str]:
    others = (getattr(options, role) for role in (*AMOUNTS, *GROUPS))
    return [options.y, *regressors(options), *options.q, *filter(None, others)]


def regimes_path(options: Namespace) -> Path | None:
    return None if options.predict and not options.predictions else options.output


def predictions_path(options: Namespace) -> Path:
    return options.predictions or options.output


def smooth_setting(options: Namespace, name: str) -> Any:
    """Give --drift or --curves as a switch or as typed names; None if not given."""
    if not (typed := getattr(options, name)):
        return None
    own = regressors(options)
    switches: set[object] = set()
    names = []
    for each in typed:
        if isinstance(each, bool):
            switches.add(each)
        elif each in own:  # even one that is called "all", or has a comma
            names.append(each)
        elif each.lower() in _SWITCHES:
            switches.add(_SWITCHES[each.lower()])
        else:
            names += [part.strip() for part in each.split(",")]
    if len(switches) + bool(names) > 1:
        raise ValueError(
            f"{flag(name)} takes either names, or just one of all, none and auto "
            f"({flag(f'no_{name}')} is none)"
        )
    return names or switches.pop()


def is_separate(options: Namespace) -> bool:
    return options.method == "CoefficientRegimes"


def solver_settings(options: Namespace) -> dict[str, Any]:
    """Give the solver's arguments that need no data."""
    given = {name: getattr(options, name) for name in _SETTINGS}
    given |= {name: smooth_setting(options, name) for name in SMOOTH_TERMS}
    settings = {name: value for name, value in given.items() if value is not None}
    if options.dependence == "none":
        settings["dependence"] = None
    settings |= {name: getattr(options, name) for name in _ALWAYS_GIVEN}
    if is_separate(options):
        return settings
    return settings | {"n_clusters": _regime_count(options)}


def _regime_count(options: Namespace) -> int | str:
    if options.method in _CHOOSE_THE_NUMBER:
        return options.n_clusters or AUTO
    if options.n_clusters == AUTO:
        raise ValueError(
            "only --method compact-kmodels can choose the number of regimes; use it, "
            "or give -p a number"
        )
    if options.n_clusters is None:
        note(f"{DEFAULT_REGIMES} regimes were sought; -p N asks for another number")
    return options.n_clusters or DEFAULT_REGIMES


def check_combinations(options: Namespace) -> None:
    """Check what the solver cannot, since it knows nothing of these options."""
    for name in _FOR_PREDICTING:
        if getattr(options, name) is not None and not options.predict:
            raise ValueError(f"{flag(name)} needs --predict")
    bounded = options.predict, options.borders, options.plot_jumps, options.smoothed
    if options.level is not None and not any(bounded):
        raise ValueError(
            "--level needs --predict or --borders, or else --plot-jumps or --smoothed"
        )
    if options.above is not None and not options.smoothed:
        raise ValueError("--above needs --smoothed")
    if options.above is not None and not math.isfinite(options.above):
        raise ValueError("--above needs a finite number")
    if options.regimes and options.stability:
        raise ValueError(
            "with --regimes no row can change its regime; leave --stability out"
        )
    if AUTO in options.shared and len(options.shared) > 1:
        raise ValueError("--shared takes either auto or columns, not both")
    if options.predict and not predictions_path(options):
        raise ValueError("--predict needs a file to write; give -o FILE")
    if (options.coefficients or options.smoothed) and not regimes_path(options):
        both = ", and --predictions FILE for the predictions" if options.predict else ""
        what = "--coefficients" if options.coefficients else "--smoothed values"
        raise ValueError(f"{what} are written with the regimes; give -o{both}")
    if is_separate(options):
        _check_separate(options)
    _check_named_columns(options)


def _check_separate(options: Namespace) -> None:
    if options.n_clusters not in (None, AUTO):
        raise ValueError(
            "--separate chooses each map's number of regimes; leave -p out"
        )
    if options.shared == [AUTO]:
        raise ValueError(
            "--separate leaves whole any coefficient that does not pay for regimes; "
            "leave --shared auto out"
        )
    for name in ("stability", "permutations", "borders", "plot_jumps", *GROUPS[1:]):
        if getattr(options, name, None):
            raise ValueError(
                f"{flag(name)} is about one map for all coefficients; leave it out, "
                "or --separate"
            )


def check_for_raster(options: Namespace) -> None:
    """Refuse the options that make sense only for a table."""
    if options.coords:
        raise ValueError("a raster's cells have their own places; leave --coords out")
    if options.place:
        raise ValueError("each cell of a raster is one place; leave --place out")
    if isinstance(options.weights, Path):
        raise ValueError(
            "a raster's cells have no ids for a weights file; use --weights rook or "
            "queen"
        )


def _check_named_columns(options: Namespace) -> None:
    from .._io.table import fold

    explaining = set(map(fold, (*regressors(options), *options.q)))
    modelled = {fold(options.y), *explaining}
    for name in options.log:
        if fold(name) not in modelled:
            raise ValueError(f"--log {quote(name)} is neither -y nor a regressor")
        if fold(name) == fold(options.y) and options.family in ("poisson", "binomial"):
            raise ValueError(
                f"--family {options.family} models the counts themselves; leave out "
                f"--log {quote(name)}"
            )
    for name in options.category:
        if fold(name) not in explaining:
            raise ValueError(
                f"--category {quote(name)} is not a regressor; add it with -x"
            )
    used = set(map(fold, (*model_columns(options), *(options.coords or []))))
    for name, _ in options.missing_codes:
        if name and fold(name) not in used:
            raise ValueError(
                f"--missing-code names {quote(name)}, which the model does not use"
            )
