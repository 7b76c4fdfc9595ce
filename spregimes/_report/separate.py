"""The summary and the frames of a map for each coefficient."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fitted.fit import Fit
from .._fitted.separate import SeparateFit
from .._inference.local import local_range
from .._messages import one_at_a_time
from .._model.terms.curve import Curve
from .._model.terms.drift import Drift
from . import describing, frames
from .answer import curved_sentence, list_curves, near_calls
from .summary import Summary, subject
from .tables import overall, with_tests

_OWN_NUMBERS = (
    "Each coefficient's regimes are numbered on its own map. With drift, an estimate "
    "is the mean over the regime's rows."
)


@dataclass(frozen=True, repr=False, eq=False)
class SeparateSummary(Summary):
    """A summary whose ``coefficients`` have a row for each variable and own regime.

    ``regimes`` has only the numbers that some coefficient uses, to head the columns.
    """

    def _shown(self) -> list[pd.DataFrame]:
        return [super()._shown()[0], self.coefficients.swaplevel()]


def coefficient_labels(fit: SeparateFit) -> pd.DataFrame:
    """Give each row's regime for each coefficient, on the user's index."""
    problem = fit.problem
    return pd.DataFrame(problem.spread(fit.maps, -1), problem.frame.index, fit.names)


def assign(fit: SeparateFit, column: Hashable, with_coefficients: bool) -> pd.DataFrame:
    """Copy the user's frame, with the overlay and each coefficient's regimes."""
    labels = coefficient_labels(fit).add_prefix(f"{column}_")
    more = {name: values.to_numpy() for name, values in labels.items()}
    return frames.assign(fit, column, with_coefficients, more)


def behaviour(fit: SeparateFit, number: int) -> str:
    """Say whether a coefficient is constant, drifts, has regimes, or does both."""
    count = fit.maps[:, number].max() + 1
    drifts = fit.names[number] in fit.names_with(Drift)
    if count == 1:
        is_curved = fit.names[number] in fit.names_with(Curve)
        return "drifts" if drifts else "is curved" if is_curved else "is constant"
    return f"{'drifts, and ' * drifts}has {count} regimes"


def _sentence(fit: SeparateFit, number: int) -> str:
    name, values = fit.names[number], fit.own_coefficients[:, number]
    if np.isnan(fit.regime_estimates(number)[1]).all():
        return f"{name} is not identified apart from the other terms."
    low, high, does = np.nanmin(values), np.nanmax(values), behaviour(fit, number)
    if does == "is curved":
        return curved_sentence(fit, name)
    if number and "drifts" in does:
        low, high = local_range(fit, number)
    if does != "is constant":
        return f"{name} {does}, from {low:.3g} to {high:.3g}."
    if f"{low:.3g}" == f"{high:.3g}":
        return f"{name} is constant, at {low:.3g}."
    return f"{name} has one regime; as slopes drift it runs {low:.3g} to {high:.3g}."


def _answer(fit: SeparateFit) -> Iterator[str]:
    yield from (_sentence(fit, number) for number in range(len(fit.names)))
    if fit.names_with(Curve):
        yield list_curves(fit)
    moved = fit.origins[fit.origins != 0]
    if len(moved) and not fit.specification.has_fixed_effects:
        listed = ", ".join(f"{name} = {value:.6g}" for name, value in moved.items())
        others = ", and the other regressors zero" * (len(moved) < len(fit.origins))
        yield f"CONSTANT here is the level at the mean, {listed}{others}."


def _coefficient_table(fit: SeparateFit) -> pd.DataFrame:
    parts = []
    for number, name in enumerate(fit.names):
        sizes = np.bincount(fit.maps[:, number])
        index = pd.MultiIndex.from_tuples(
            [(regime, name) for regime in range(len(sizes))],
            names=["regime", "variable"],
        )
        table = with_tests(*fit.regime_estimates(number), fit.degrees_of_freedom[0])
        parts.append(pd.DataFrame({"size": sizes, **table}, index))
    return pd.concat(parts)


@one_at_a_time()
def summarise(
    fit: SeparateFit, one_model: Fit, solver_name: str, evidence: pd.DataFrame | None
) -> SeparateSummary:
    """Give each coefficient's regimes, and set the whole beside one model."""
    rows = {"one model": overall(one_model), "regimes": overall(fit)}
    return SeparateSummary(
        f"{solver_name}: a map for each coefficient of {subject(fit)}",
        pd.DataFrame(rows.values(), index=list(rows)),
        pd.DataFrame(index=pd.RangeIndex(fit.maps.max() + 1, name="regime")),
        _coefficient_table(fit),
        (*_answer(fit), *near_calls(fit, evidence), *describing.headlines(fit)),
        (*[_OWN_NUMBERS] * (fit.n_regimes > 1), *describing.model_notes(fit)),
        evidence=evidence,
    )
