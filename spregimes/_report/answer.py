"""The summary's opening: does each coefficient stay, drift or jump, and how surely."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._data.options import list_some
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._inference.curves import slope_range
from .._inference.local import is_moved, local_range
from .._messages import Option, Sentence
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift

# A coefficient is said to jump where a Wald test of equal regimes has a lower p-value.
# That test ignores the search, so the level is strict.
_JUMP_LEVEL = 0.001
# The count is a near tie if another has this probability.
_NEAR_TIE = 0.2
# A term that is not reported is a near call at a p-value under this.
_NEAR_CALL = 0.01
_MOST_BORDERS = 12
ONE_REGIME_CHOSEN = Sentence(
    "If you know where a border may run, ",
    Option("regimes", "COLUMN"),
    " (the line itself) and ",
    Option("blocks", "COLUMN"),
    " (areas whose lines it would follow) see smaller steps.",
)


class Certainty(NamedTuple):
    """The probability of each count, if it was chosen, and a table of the borders'.

    Where no border was found, ``detectable`` is the step that is found half the time.
    """

    counts: dict[int, float] | None
    borders: pd.DataFrame
    detectable: float = math.nan


def _percent(probability: float) -> str:
    """Round a probability. The draws leave out counts that are less likely than 5%."""
    if 0.045 <= probability < 0.955:
        return f"{probability:.0%}"
    return "over 95%" if probability > 0.5 else "under 5%"


def _regimes(count: int) -> str:
    return "one regime" if count == 1 else f"{count} regimes"


def _no_border(fit: Fit, detectable: float) -> str:
    if not math.isfinite(detectable):
        return "No border was found, which does not show that there is none."
    scale = "" if fit.specification.law.is_additive else " on the scale of the link"
    return (
        f"No border was found. A step of {detectable:.3g} in {fit.problem.y_name}"
        f"{scale} across this map would be found half the time, so a smaller one could "
        "well have gone unseen."
    )


def _rivals(fit: Fit, counts: dict[int, float]) -> list[tuple[float, int]]:
    others = ((p, c) for c, p in counts.items() if c != fit.n_regimes)
    return sorted(others, reverse=True)


def near_tie(fit: Fit, counts: dict[int, float] | None) -> Iterator[str]:
    """Warn where another count is nearly as likely as the one that was chosen."""
    others = _rivals(fit, counts or {})
    if others and others[0][0] >= _NEAR_TIE:
        low, high = sorted([fit.n_regimes, others[0][1]])
        tied = f"{_regimes(low)} and {high}"
        yield f"It is a near tie between {tied}, so do not rely on the count."


def _count(fit: Fit, counts: dict[int, float], detectable: float) -> Iterator[str]:
    own, others = counts.get(fit.n_regimes, 0.0), _rivals(fit, counts)
    listed = "".join(f"; {_regimes(c)}, {_percent(p)}" for p, c in others if p >= 0.045)
    if fit.n_regimes > 1:
        yield f"Probability of {_regimes(fit.n_regimes)}: {_percent(own)}{listed}."
        return
    yield _no_border(fit, detectable)
    # The search weighs only the borders that it can see, so one regime is never sure.
    if listed:
        yield f"Probability of one regime: {_percent(own)}{listed}."
    yield ONE_REGIME_CHOSEN


def _borders(table: pd.DataFrame, is_chosen: bool) -> str:
    weakest = table.nsmallest(_MOST_BORDERS, "probability").sort_index()
    rows = weakest[["regime", "other", "probability"]].itertuples(index=False)
    listed = "; ".join(f"{one} and {other}, {_percent(p)}" for one, other, p in rows)
    more = len(table) - len(weakest)
    given = "" if is_chosen else ", given the count,"
    return (
        f"Probability{given} of a border between regimes {listed}"
        f"{f'; {more} more are as sure or surer' * bool(more)}."
    )


def _identifying(fit: ModelFit, number: int) -> np.ndarray:
    assert fit.laws is not None
    is_known = fit.coefficients.iloc[:, number].notna() & fit.laws.identified[:, number]
    return np.flatnonzero(is_known)


def _jumps(fit: ModelFit, number: int) -> bool:
    """Test that a coefficient is equal in all the regimes that identify it."""
    laws, regimes = fit.laws, _identifying(fit, number)
    assert laws is not None
    covariance = laws.covariances[number][np.ix_(regimes, regimes)]
    return _differ(laws.means[regimes, number], covariance)


def _level_at_means(fit: ModelFit) -> Iterator[str]:
    """Zero may lie far from the data, so a step can show in the level alone."""
    estimate, regimes = fit.estimate, _identifying(fit, 0)
    levels, own = estimate.table[regimes, 0], estimate.design.positions[regimes, 0]
    covariance = estimate.information.covariance[np.ix_(own, own)]
    if _differ(levels, covariance) and not _jumps(fit, 0):
        yield (
            "At the regressors' means the level jumps between regimes, by up to "
            f"{np.ptp(levels) * fit.y_unit:.3g}."
        )


def _differ(values: np.ndarray, covariance: np.ndarray) -> bool:
    gaps = np.diff(values)
    if not gaps.any():
        return False
    wald = gaps @ np.linalg.lstsq(np.diff(np.diff(covariance), axis=0), gaps)[0]
    return bool(stats.chi2.sf(wald, len(gaps)) < _JUMP_LEVEL)


def _span(values: np.ndarray) -> str:
    return f"from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}"


def list_curves(fit: ModelFit) -> str:
    """Name the curved effects."""
    names = list_some(fit.names_with(Curve), 30)
    return f"Curved effects, whose coefficients are their best straight lines: {names}."


def curved_sentence(fit: ModelFit, name: Hashable) -> str:
    """Describe an effect that is the same all over the map, but not straight."""
    return (
        f"{name} has a curved effect: its slope runs {_span(slope_range(fit, name))}."
    )


def _coefficient(fit: ModelFit, number: int, drifting: list) -> str:
    name, by_regime = fit.coefficients.columns[number], fit.coefficients.iloc[:, number]
    jumps = _jumps(fit, number)
    if by_regime.isna().all() or np.isnan(fit.std_errors[:, number]).all():
        return f"{name} is not identified apart from the other terms."
    if name in drifting:
        both = " and jumps between regimes" * jumps
        return f"{name} drifts{both}, {_span(local_range(fit, number))}."
    if number == 0 and drifting and is_moved(fit):
        does = "jumps between regimes" if jumps else "does not drift by itself"
        return (
            f"{name} {does}; as the slopes drift it runs {_span(local_range(fit, 0))}."
        )
    if jumps:
        return f"{name} jumps between regimes, {_span(by_regime.to_numpy())}."
    if name in fit.names_with(Curve):
        return curved_sentence(fit, name)
    if by_regime.nunique() == 1:
        return f"{name} is constant, at {by_regime.max():.3g}."
    span = _span(by_regime.to_numpy())
    return f"{name} may be constant: it runs {span}, with no clear jump."


def near_calls(fit: Fit, table: pd.DataFrame | None) -> Iterator[str]:
    """Name the terms that a test supports, but too weakly to be reported."""
    if table is None:
        return
    kinds = {
        "drift_p_value": ("drift", fit.names_with(Drift)),
        "curve_p_value": ("a curve", fit.names_with(Curve)),
    }
    calls = [
        f"{words} in {name} (p = {p_value:.1g})"
        for column, (words, clear) in kinds.items()
        for name, p_value in table.get(column, {}).items()
        if p_value < _NEAR_CALL and name not in clear
    ]
    if calls:
        yield f"There is some evidence, short of clear, of {', '.join(calls)}."


def answer(fit: ModelFit, certainty: Certainty) -> list[str]:
    """Say in plain words what was found."""
    lines = (
        list(_count(fit, certainty.counts, certainty.detectable))
        if certainty.counts
        else []
    )
    specification = fit.specification
    if fit.laws is not None:
        drifting = fit.names_with(Drift)
        lines += [_coefficient(fit, j, drifting) for j in range(fit.betas.shape[1])]
        lines += _level_at_means(fit)
        if fit.names_with(Curve):
            lines.append(list_curves(fit))
        elif specification.curves:
            lines.append("No effect is curved.")
        if not specification.drift:
            reason = (
                "there is no geometry" if fit.problem.sites.geometry is None else ""
            )
            lines.append(
                Sentence(f"Drift was not considered, since {reason}.")
                if reason
                else Sentence(
                    "Drift was not considered; ", Option("drift", True), " allows it."
                )
            )
    if len(certainty.borders):
        lines.append(_borders(certainty.borders, certainty.counts is not None))
    return lines
