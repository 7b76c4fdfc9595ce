"""What a solved model adds to the user's tables, and to its summary."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from .inputs import Inputs, Rows
from .messages import note, quote, warn
from .options import regimes_path

DEFAULT_LEVEL = 0.95
PREDICTION_COLUMNS = ("prediction", "lower", "upper")
_STABLE = 0.9

Columns = dict[str, np.ndarray]


def count_regime_columns(options: Namespace, n_regressors: int) -> int:
    # The intercept, the fitted values and the residuals come with the slopes.
    return 1 + options.stability + options.coefficients * (n_regressors + 3)


def regime_columns(model: Any, inputs: Inputs, options: Namespace) -> Columns:
    columns = {"regime": model.labels_.astype(np.int32)}
    if options.coefficients:
        by_row = model.coefficients_.reindex(model.labels_).add_prefix("coef_")
        columns |= {name: values.to_numpy(float) for name, values in by_row.items()}
        columns["fitted"] = model.fitted_.to_numpy()
        columns["residual"] = model.residuals_.to_numpy()
        if _is_logged(inputs):
            note(f"'fitted' and 'residual' are on the scale of {quote(model.y)}")
    if options.stability:
        columns["stability"] = model.stability().to_numpy()
    if not regimes_path(options):
        remedy = (
            "--predictions FILE leaves -o for" if options.predict else "-o FILE writes"
        )
        note(f"the regimes were not saved; {remedy} them")
    return columns


def summary(model: Any, columns: Columns, options: Namespace) -> str:
    paragraphs = [str(model.summary())]
    if options.permutations:
        test = model.heterogeneity_test(options.permutations)
        paragraphs.append(
            f"Test of regimes against one model: p = {test.p_value:.3g} (statistic "
            f"{test.statistic:.4g}; {test.permutations} permutations, so p cannot be "
            f"below {1 / (test.permutations + 1):.3g})."
        )
    if options.stability:
        shares = pd.Series(columns["stability"]).dropna()
        paragraphs.append(
            f"Stability: rows keep their regime in {shares.mean():.0%} of resamples; "
            f"{(shares >= _STABLE).mean():.0%} of rows do so in {_STABLE:.0%} or more."
        )
    return "\n\n".join(paragraphs)


def prediction_columns(
    model: Any, inputs: Inputs, new: Rows, options: Namespace
) -> Columns:
    frame, level = new.numbered(), options.level or DEFAULT_LEVEL
    table = model.predict_interval(frame, level).assign(prediction=model.predict(frame))
    bounds = f"'lower' and 'upper' bound a {100 * level:g}% interval"
    y = quote(inputs.table.find_column(options.y))
    if _is_logged(inputs):
        table = np.exp(table)
        note(
            f"predictions are in the units of {y}, not of its logarithm; 'prediction' "
            f"is then a median, which lies below the mean, and {bounds}"
        )
    else:
        note(f"predictions are in the units of {y}; {bounds}")
    lacking = table.index[table["prediction"].isna()]
    if len(lacking):
        warn(
            f"{len(lacking)} row(s) of {options.predict}, first {lacking[0]}, lack a "
            "value or a place, and have no prediction"
        )
    return {name: table[name].to_numpy(float) for name in PREDICTION_COLUMNS}


def _is_logged(inputs: Inputs) -> bool:
    return inputs.variables.arguments["y"] in inputs.variables.logs.values()
