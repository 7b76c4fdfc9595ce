"""Which options of SpatialRegimes combine."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._data.formulas.instruments import listed
from .._data.options import check_amount, check_choice, is_auto
from .._messages import InputError, Option
from .._model.estimator import weight_argument
from .._model.families import FAMILIES
from .._model.specification import Specification
from .smooth_options import check_smooth_option, may_have


class Default(str):
    """A default that steps aside where it has no meaning, as a choice does not."""


def _check_estimator(estimator: Any, is_weighted: bool) -> None:
    methods = ("fit", "predict", "get_params")
    if isinstance(estimator, type) or not all(hasattr(estimator, m) for m in methods):
        raise TypeError(
            "estimator must be an instance of a scikit-learn regressor, such as "
            f"Ridge(), not {estimator!r}."
        )
    if is_classifier(estimator):
        raise InputError(
            Option("estimator"),
            " must be a regressor. For a 0/1 response, use ",
            Option("family", "binomial"),
            ".",
        )
    if is_weighted and weight_argument(estimator) is None:
        raise InputError(
            "This ",
            Option("estimator"),
            " takes no weights, so it cannot be combined with ",
            Option("sample_weight"),
            ". Leave one of them out.",
        )


def _check_companions(solver: Any) -> None:
    """Refuse an option without the one that it needs."""
    needs = [
        ("exposure", Option("family", "poisson"), solver.family == "poisson"),
        ("trials", Option("family", "binomial"), solver.family == "binomial"),
        ("threshold", Option("threshold_name"), solver.threshold_name is not None),
        ("threshold_name", Option("threshold"), solver.threshold is not None),
    ]
    for name, needed, is_there in needs:
        if getattr(solver, name) is not None and not is_there:
            raise InputError(
                Option(name), " needs ", needed, ". Add it, or leave both out."
            )
    has_yend, has_q = bool(listed("yend", solver.yend)), bool(listed("q", solver.q))
    if has_yend != has_q:
        raise InputError(
            Option("yend"),
            " and its instruments ",
            Option("q"),
            " go together. Give both, with at least one instrument for each endogenous "
            "column, or leave both out.",
        )


def _check_pairs(solver: Any, dependence: str | None) -> None:
    def given(name: str) -> Option | None:
        return None if getattr(solver, name) is None else Option(name)

    def asked(name: str) -> Option | None:
        return Option(name) if may_have(getattr(solver, name), False) else None

    law, family = FAMILIES[solver.family], Option("family", solver.family)
    counts = None if law.is_additive else family
    sized = None if law.size_option == "sample_weight" else family
    fixed = (
        Option("place_effects", "fixed") if solver.place_effects == "fixed" else None
    )
    single_trials = (
        family if law.size_option == "trials" and solver.trials is None else None
    )
    spatial = Option("dependence", dependence) if dependence else None
    lag = Option("dependence", "lag") if dependence == "lag" else None
    estimator, place = given("estimator"), given("place")
    regimes, blocks, period = given("regimes"), given("blocks"), given("period")
    count = None if is_auto(solver.n_clusters) else Option("n_clusters")
    undated = None if period else place
    yend = Option("yend") if listed("yend", solver.yend) else None
    clashes = [
        (regimes, blocks, "Given regimes leave nothing to search; leave one out"),
        (regimes, count, "The column says how many there are; leave the count out"),
        (yend, period, "The first stage has no periods; list them as a category"),
        (estimator, period, "An estimator has no levels; list periods as a regressor"),
        (estimator, blocks, "Find the regimes without it, and give them as regimes"),
        (yend, lag, "Pass labels_ from dependent errors to spreg.GM_Lag_Regimes"),
        (yend, counts, "Two-stage least squares is for a continuous response"),
        (yend, estimator, "Two-stage least squares is for a linear model"),
        (yend, place, "The first stage has no effects of places"),
        (lag, counts, "A lag of counts has no likelihood here; use the default"),
        (lag, undated, "Places' rows need not share their dates; name their period"),
        (lag, estimator, "An estimator's errors may depend, but not its response"),
        (
            undated and fixed,
            spatial,
            "The places' own levels take up all that neighbours share, unless the "
            "rows have a period",
        ),
        (
            fixed,
            single_trials,
            "Free levels bias the slopes of a 0/1 response; use random effects",
        ),
        (estimator, asked("drift"), "An estimator has no coefficients to drift"),
        (estimator, asked("curves"), "An estimator makes its own curves"),
        (sized, given("sample_weight"), "Give the population as exposure or trials"),
        (estimator, counts, "An estimator is judged as for a continuous response"),
        (estimator, given("shared"), "An estimator has no coefficients to share"),
        (estimator, place, "An estimator has no effects of places"),
    ]
    if law.is_discrete and dependence and not solver.robust:
        reason = "Dependence between counts is extra variance, which that rules out"
        clashes.append(
            (Option("dependence", dependence), Option("robust", False), reason)
        )
    for one, other, reason in clashes:
        if one and other:
            raise InputError(one, " cannot be combined with ", other, f". {reason}.")


def specify(solver: Any) -> Specification:
    """Check a solver's options, which needs no data."""
    family = check_choice("family", solver.family, tuple(FAMILIES))
    if not isinstance(solver.robust, bool | np.bool_):
        raise InputError(
            Option("robust"), f" must be True or False, not {solver.robust!r}."
        )
    dependence = solver.dependence
    is_fixed = (
        check_choice("place_effects", solver.place_effects, ("random", "fixed"))
        == "fixed"
    )
    if is_fixed and solver.place is None:
        raise InputError(
            Option("place_effects", "fixed"),
            " needs ",
            Option("place"),
            ". Add it, or leave both out.",
        )
    for name in ("drift", "curves"):
        check_smooth_option(name, getattr(solver, name))
    is_plain_count = FAMILIES[family].is_discrete and not solver.robust
    if isinstance(dependence, Default) and (
        is_plain_count or (is_fixed and solver.period is None)
    ):
        dependence = None
    if dependence is not None and not (
        isinstance(dependence, str) and dependence in ("error", "lag")
    ):
        raise InputError(
            Option("dependence"),
            f' must be "error", "lag" or None, not {dependence!r}.',
        )
    _check_companions(solver)
    _check_pairs(solver, dependence)
    check_amount("compactness", solver.compactness)
    if solver.threshold is not None:
        check_amount("threshold", solver.threshold)
    if solver.estimator is not None:
        _check_estimator(solver.estimator, solver.sample_weight is not None)
    return Specification(
        family=family,
        dependence=dependence and str(dependence),
        robust=bool(solver.robust),
        estimator=solver.estimator,
        has_fixed_effects=is_fixed,
        chooses_shared=is_auto(solver.shared),
    )
