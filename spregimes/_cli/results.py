"""What a solved model adds to the input, and to its summary."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._io.notes import note, quote
from .._io.periods import written_periods
from .._io.table import unused_name
from .inputs import Inputs
from .options import DEFAULT_LEVEL, is_separate, regimes_path
from .wording import describe

_STABLE = 0.9
#: The columns of ``smoothed()``, and their names in a file.
_SMOOTHED = {
    "estimate": "smoothed",
    "lower": "smoothed_lower",
    "upper": "smoothed_upper",
    "location": "location",
    "exceedance": "exceedance",
}

Columns = dict[str, np.ndarray]


def count_regime_columns(options: Namespace, n_regressors: int) -> int:
    # The intercept, the fitted values and the residuals come with the slopes.
    fitted = options.coefficients * (n_regressors + 3)
    labels = 1 + is_separate(options) * (n_regressors + 1) + bool(options.period)
    smoothed = options.smoothed * (len(_SMOOTHED) - (options.above is None))
    return labels + options.stability + fitted + smoothed


def count_border_columns(options: Namespace, n_regressors: int) -> int:
    # Two regimes and a probability; and the jump of y and of each coefficient, with two
    # bounds. Given regimes add their names, and a p-value to each jump.
    is_given = bool(options.regimes)
    return 3 + bool(options.period) + 2 * is_given + (3 + is_given) * (n_regressors + 2)


def borders(model: Any, options: Namespace) -> pd.DataFrame:
    table = model.borders(
        options.level or DEFAULT_LEVEL, by_period=bool(options.period)
    )
    if options.period:
        table["period"] = written_periods(table["period"])
    if table.empty:
        note(f"there is one regime, so {options.borders} has no lines")
    return table


def regime_columns(model: Any, inputs: Inputs, options: Namespace) -> Columns:
    columns = {"regime": model.labels_.astype(np.int32)}
    if is_separate(options):
        labels = model.coefficient_labels_.add_prefix("regime_")
        columns |= {name: values.to_numpy(np.int32) for name, values in labels.items()}
    if options.period:
        columns["period_regime"] = model.period_labels_.astype(np.int32)
    if options.smoothed:
        table = model.smoothed(options.level or DEFAULT_LEVEL, options.above)
        columns |= {_SMOOTHED[n]: values.to_numpy(float) for n, values in table.items()}
        if inputs.variables.is_response_logged:
            note(f"the smoothed values are on the scale of {quote(model.y)}")
    if options.coefficients:
        by_row = _coefficients_by_row(model, inputs)
        columns |= {name: values.to_numpy(float) for name, values in by_row.items()}
        columns["fitted"] = model.fitted_.to_numpy()
        columns["residual"] = model.residuals_.to_numpy()
        if inputs.variables.is_response_logged:
            note(f"'fitted' and 'residual' are on the scale of {quote(model.y)}")
    if options.stability:
        columns["stability"] = model.stability().to_numpy()
    if not regimes_path(options):
        remedy = (
            "--predictions FILE leaves -o for" if options.predict else "-o FILE writes"
        )
        note(f"the regimes were not saved; {remedy} them")
    return columns


def _coefficients_by_row(model: Any, inputs: Inputs) -> pd.DataFrame:
    names = [f"coef_{name}" for name in model.coefficients_.columns]
    try:
        column = unused_name("regime", inputs.frame.columns)
        return model.assign(column, coefficients=True)[names]
    except ValueError:
        # assign() will not replace a column of the model that is called "residual".
        by_regime = model.coefficients_.reindex(model.labels_)
        return getattr(model, "local_coefficients_", by_regime).add_prefix("coef_")


def reworded_summary(model: Any) -> str:
    report = model.summary()
    headlines, notes = (
        tuple(map(describe, lines)) for lines in (report.headlines, report.notes)
    )
    return str(replace(report, headlines=headlines, notes=notes))


def summary(model: Any, columns: Columns, options: Namespace) -> str:
    paragraphs = [reworded_summary(model)]
    if options.permutations:
        test = model.heterogeneity_test(options.permutations)
        what, repeats = "Test of regimes against one model", "permutations"
        if options.regimes:
            what, repeats = "Placebo test of the given borders", "placebos"
        paragraphs.append(
            f"{what}: p = {test.p_value:.3g} (statistic "
            f"{test.statistic:.4g}; {test.permutations} {repeats}, so p cannot be "
            f"below {1 / (test.permutations + 1):.3g})."
        )
    if options.stability and model.n_clusters_ > 1:
        shares = pd.Series(columns["stability"]).dropna()
        paragraphs.append(
            f"Stability: rows keep their regime in {shares.mean():.0%} of resamples; "
            f"{(shares >= _STABLE).mean():.0%} of rows do so in {_STABLE:.0%} or more."
        )
    return "\n\n".join(paragraphs)
