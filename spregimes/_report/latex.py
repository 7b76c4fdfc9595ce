"""A summary's tables as one LaTeX table, which needs no package."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

from .._inference.impacts import KINDS
from .latex_text import escape

_LABELS = {
    "size": "Observations",
    "r2": "$R^2$",
    "aic": "AIC",
    "bic": "BIC",
    "first_stage_f": "First-stage $F$",
    "drift_p_value": "Drift, $p$",
    "curve_p_value": "Curve, $p$",
    "edf": "Drift, edf",
    "scale": "Drift, scale",
}
# Journals leave these out, and the printed summary has them.
_OMITTED = ("ssr", "f_statistic", "f_p_value")
_NO_VALUE = "--"
_P_DECIMALS = 3
# Beyond so many decimals, or digits before the point, a power of ten is easier to read.
_MOST_DECIMALS, _MOST_DIGITS = 6, 7


def _number(value: object, digits: int) -> str:
    """Round to ``digits`` decimals, or to more where two digits would not be left."""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return escape(value)
    number = float(value)
    if not math.isfinite(number):
        return _NO_VALUE if math.isnan(number) else f"${'-' * (number < 0)}\\infty$"
    power = math.floor(math.log10(abs(number))) if number else 0
    decimals = max(digits, 1 - power)
    if decimals > max(digits, _MOST_DECIMALS) or power >= _MOST_DIGITS:
        mantissa, exponent = f"{number:.{max(digits - 1, 1)}e}".split("e")
        return f"${mantissa} \\times 10^{{{int(exponent)}}}$"
    text = f"{number:.{decimals}f}"
    return f"${text}$" if number < 0 else text


def _row(label: str, cells: Sequence[str], n_regimes: int) -> str:
    """Make a line of the table. A single cell spans all regimes."""
    if len(cells) == 1 < n_regimes:
        cells = [f"\\multicolumn{{{n_regimes}}}{{c}}{{{cells[0]}}}"]
    else:
        cells = [*cells, *[""] * (n_regimes - len(cells))]
    return " & ".join([label, *cells]) + r" \\"


def _coefficient_rows(
    table: pd.DataFrame, regimes: pd.Index, digits: int
) -> tuple[list[str], list[str]]:
    """Give a line of estimates and one of errors for each variable, and their key."""
    if not table.size:
        return [], []
    lines, key = [], ["Standard errors are in parentheses."]
    for name, rows in table.groupby(level=1, sort=False):
        pairs = rows[["coefficient", "std_error"]].to_numpy(float)
        if len(pairs) > 1 and np.allclose(pairs, pairs[0], rtol=1e-12, atol=0):
            pairs = pairs[:1]
            key.append("An estimate that spans the columns is shared by all regimes.")
        if np.isnan(pairs[:, 0]).any():
            key.append("A dash marks a coefficient that a regime cannot identify.")
        estimates = [_number(value, digits) for value in pairs[:, 0]]
        errors = ["" if np.isnan(e) else f"({_number(e, digits)})" for e in pairs[:, 1]]
        lines += [
            _row(escape(name), estimates, len(regimes)),
            _row("", errors, len(regimes)),
        ]
    return [*lines, r"\hline"], list(dict.fromkeys(key))


def _impact_rows(table: pd.DataFrame, digits: int) -> list[str]:
    """Give a line of effects and one of intervals for each variable and kind."""
    lines = []
    for name, rows in table.groupby(level=1, sort=False):
        for kind in KINDS:
            values = [_number(value, digits) for value in rows[kind]]
            intervals = [
                "" if np.isnan(a) else f"[{_number(a, digits)}, {_number(b, digits)}]"
                for a, b in rows[[f"lower_{kind}", f"upper_{kind}"]].to_numpy()
            ]
            lines += [
                _row(
                    f"{kind.capitalize()} impact of {escape(name)}", values, len(rows)
                ),
                _row("", intervals, len(rows)),
            ]
    return [*lines, r"\hline"]


def _evidence_lines(table: pd.DataFrame, digits: int) -> list[str]:
    """Give a second tabular, with a line for each variable."""

    def cell(column: str, value: float) -> str:
        if column.endswith("p_value") and value < 10**-_P_DECIMALS:
            return f"$<{10**-_P_DECIMALS}$"
        return _number(
            value, _P_DECIMALS if column.endswith("p_value") else min(digits, 1)
        )

    n = table.shape[1]
    rows = [
        _row(escape(name), [cell(*pair) for pair in values.items()], n)
        for name, values in table.iterrows()
    ]
    heads = _row("", [_LABELS[column] for column in table], n)
    body = [r"\hline", heads, r"\hline", *rows, r"\hline"]
    return [
        r"\par\smallskip",
        f"\\begin{{tabular}}{{l{'c' * n}}}",
        *body,
        r"\end{tabular}",
    ]


def _label(name: str) -> str:
    return _LABELS.get(name) or escape(name.replace("_", " ").capitalize())


def latex_table(
    regimes: pd.DataFrame,
    coefficients: pd.DataFrame,
    criteria: Mapping[str, float],
    remarks: Iterable[str],
    *,
    impacts: pd.DataFrame | None,
    evidence: pd.DataFrame | None = None,
    caption: str,
    label: str | None,
    digits: int,
) -> str:
    """Set the regimes side by side, above the whole fit's ``criteria``."""
    n = len(regimes)
    # The user's own names need no prefix.
    heads = ["Regime " * (not isinstance(r, str)) + escape(r) for r in regimes.index]
    heads = heads if n > 1 else ["Whole map"]
    estimates, key = _coefficient_rows(coefficients, regimes.index, digits)
    statistics = [
        _row(_label(name), [_number(value, digits) for value in column], n)
        for name, column in regimes.items()
        if name not in _OMITTED
    ]
    statistics += [_row(_label(k), [_number(v, 1)], n) for k, v in criteria.items()]
    lines = [
        r"\begin{table}[htbp]",
        r"\centering",
        f"\\caption{{{escape(caption)}}}",
        *[f"\\label{{{label}}}"] * (label is not None),
        f"\\begin{{tabular}}{{l{'c' * n}}}",
        r"\hline",
        _row("", heads, n),
        r"\hline",
        *estimates,
        *([] if impacts is None else _impact_rows(impacts, digits)),
        *statistics,
        r"\hline",
        r"\end{tabular}",
        *([] if evidence is None else _evidence_lines(evidence, digits)),
        r"\par\smallskip",
        r"\begin{minipage}{\linewidth}\footnotesize",
        *map(escape, [*key, *remarks]),
        r"\end{minipage}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
