"""The summary's opening: does each coefficient stay, drift or jump, and how surely."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._data.options import list_some
from .._fitted.fit import Fit
from .._messages import Advice, Option, Sentence
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift

# A coefficient is said to jump where a Wald test of equal regimes has a lower p-value.
# That test ignores the search, so the level is strict.
_JUMP_LEVEL = 0.001
# The count is a near tie if another has this probability.
_NEAR_TIE = 0.2
_MOST_BORDERS = 12
ONE_REGIME_CHOSEN = Sentence(
    "One regime was chosen: no split pays for its border and coefficients. ",
    Option("n_clusters", 2),
    " forces a split, and ",
    Advice("run_test", "heterogeneity_test()"),
    " tests the best one.",
)


class Certainty(NamedTuple):
    """The probability of each count, if it was chosen, and a table of the borders'."""

    counts: dict[int, float] | None
    borders: pd.DataFrame


def _percent(probability: float) -> str:
    """Round a probability. The draws leave out counts that are less likely than 5%."""
    if 0.045 <= probability < 0.955:
        return f"{probability:.0%}"
    return "over 95%" if probability > 0.5 else "under 5%"


def _regimes(count: int) -> str:
    return "one regime" if count == 1 else f"{count} regimes"


def _count(fit: Fit, counts: dict[int, float]) -> Iterator[str]:
    own = counts.get(fit.n_regimes, 0.0)
    others = sorted(
        ((p, c) for c, p in counts.items() if c != fit.n_regimes), reverse=True
    )
    listed = "".join(f"; {_regimes(c)}, {_percent(p)}" for p, c in others if p >= 0.045)
    if others and others[0][0] >= _NEAR_TIE:
        low, high = sorted([fit.n_regimes, others[0][1]])
        tied = f"{_regimes(low)} and {high}"
        yield f"It is a near tie between {tied}, so do not rely on the count."
    yield f"Probability of {_regimes(fit.n_regimes)}: {_percent(own)}{listed}."
    if fit.n_regimes == 1:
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


def _jumps(fit: Fit, number: int) -> bool:
    """Test that a coefficient is equal in all the regimes that identify it."""
    laws = fit.laws
    assert laws is not None
    regimes = np.flatnonzero(
        fit.coefficients.iloc[:, number].notna() & laws.identified[:, number]
    )
    tested = [
        (
            laws.means[regimes, number],
            laws.covariances[number][np.ix_(regimes, regimes)],
        )
    ]
    if (
        number == 0
    ):  # zero may lie far from the data, so the level at the means counts too
        estimate = fit.estimate
        levels = np.ix_(*[estimate.design.positions[regimes, 0]] * 2)
        tested.append(
            (estimate.table[regimes, 0], estimate.information.covariance[levels])
        )
    return any(_differ(*each) for each in tested)


def _differ(values: np.ndarray, covariance: np.ndarray) -> bool:
    gaps = np.diff(values)
    if not gaps.any():
        return False
    wald = gaps @ np.linalg.lstsq(np.diff(np.diff(covariance), axis=0), gaps)[0]
    return bool(stats.chi2.sf(wald, len(gaps)) < _JUMP_LEVEL)


def _span(values: np.ndarray) -> str:
    return f"from {np.nanmin(values):.3g} to {np.nanmax(values):.3g}"


def _coefficient(fit: Fit, number: int, drifting: list) -> str:
    name, by_regime = fit.coefficients.columns[number], fit.coefficients.iloc[:, number]
    local, jumps = fit.local_coefficients[:, number], _jumps(fit, number)
    if by_regime.isna().all() or np.isnan(fit.std_errors[:, number]).all():
        return f"{name} is not identified apart from the other terms."
    if name in drifting:
        both = " and jumps between regimes" * jumps
        return f"{name} drifts{both}, {_span(local)}."
    moved = np.nanmax(np.abs(local - by_regime.to_numpy()[fit.labels]))
    if number == 0 and drifting and moved > 2 * np.nanmin(fit.std_errors[:, 0]):
        does = "jumps between regimes" if jumps else "does not drift by itself"
        return f"{name} {does}; as the slopes drift it runs {_span(local)}."
    if jumps:
        return f"{name} jumps between regimes, {_span(by_regime.to_numpy())}."
    if by_regime.nunique() == 1:
        return f"{name} is constant, at {by_regime.max():.3g}."
    span = _span(by_regime.to_numpy())
    return f"{name} may be constant: it runs {span}, with no clear jump."


def answer(fit: Fit, certainty: Certainty) -> list[str]:
    """Say in plain words what was found."""
    lines = list(_count(fit, certainty.counts)) if certainty.counts else []
    specification = fit.specification
    if fit.laws is not None:
        drifting = fit.names_with(Drift)
        lines += [_coefficient(fit, j, drifting) for j in range(fit.betas.shape[1])]
        if curved := fit.names_with(Curve):
            lines.append(
                f"Curved effects, beside those straight lines: {list_some(curved, 30)}."
            )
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
