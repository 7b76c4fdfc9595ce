"""The report on a solved model."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .fits import Fit, fit_regimes

_CAVEAT = (
    "Per-regime p-values, AIC and BIC ignore the search for the regimes, and so "
    "flatter them."
)
_HEADINGS = {
    "size": "Size",
    "ssr": "SSR",
    "r2": "R2",
    "f_statistic": "F",
    "f_p_value": "p(F)",
    "n_coefficients": "Coefficients",
    "aic": "AIC",
    "bic": "BIC",
    "morans_i": "Residual Moran's I",
    "coefficient": "Coefficient",
    "std_error": "Std. error",
    "t_statistic": "t",
    "p_value": "p(t)",
}


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What a solver's ``summary()`` returns: text in a terminal, tables in a notebook.

    Attributes
    ----------
    title : str
        The solver, the response and the numbers of regimes and units.
    overall : pandas.DataFrame
        For ``"one model"`` and ``"regimes"``: ``n_coefficients``, ``ssr``, ``r2``,
        ``aic`` and ``bic`` (with one error variance for the whole map), and
        ``morans_i`` of the residuals on the row-standardised graph of the search.
    regimes : pandas.DataFrame
        For each regime: ``size``, ``ssr``, ``r2``, and the F-test that all its slopes
        are zero, as ``f_statistic`` and ``f_p_value``.
    coefficients : pandas.DataFrame
        For each regime and variable: ``coefficient``, ``std_error``, ``t_statistic``
        and ``p_value``. NaN where the regime cannot identify the coefficient.
    """

    title: str
    overall: pd.DataFrame
    regimes: pd.DataFrame
    coefficients: pd.DataFrame

    def _tables(self) -> list[pd.DataFrame]:
        tables = (self.overall, self.regimes, self.coefficients)
        return [table.apply(_as_text).rename(columns=_HEADINGS) for table in tables]

    def __repr__(self) -> str:
        tables = [table.to_string() for table in self._tables()]
        return "\n\n".join([self.title, *tables, _CAVEAT])

    def _repr_html_(self) -> str:
        tables = "".join(table.to_html(escape=True) for table in self._tables())
        # The classes keep a notebook from reading dollar signs in names as maths.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self.title)}</b></p>{tables}<p>{_CAVEAT}</p></div>"
        )


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "i":
        return column.map("{:,}".format)
    if str(column.name).endswith("p_value"):
        return column.map(lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}")
    pattern = {"aic": ".1f", "bic": ".1f", "r2": ".4f", "morans_i": ".4f"}
    return column.map(lambda value: format(value, pattern.get(column.name, ".6g")))


def _morans_i(residuals: np.ndarray, adjacency: sparse.csr_array) -> float:
    """Give Moran's I of centred values, with row-standardised weights."""
    lagged = adjacency @ residuals / np.diff(adjacency.indptr)
    return residuals @ lagged / (residuals @ residuals)


def _overall(fit: Fit) -> dict[str, float]:
    n, n_coefficients = len(fit.labels), sum(model.k for model in fit.models)
    with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit
        deviance = n * (np.log(2 * np.pi * fit.ssr / n) + 1)
        morans_i = _morans_i(fit.residuals, fit.problem.adjacency)
    return {
        "n_coefficients": n_coefficients,
        "ssr": fit.ssr,
        "r2": 1 - fit.ssr / (n * fit.y_scale.apply(fit.problem.y).var()),
        "aic": deviance + 2 * n_coefficients,
        "bic": deviance + np.log(n) * n_coefficients,
        "morans_i": morans_i,
    }


def _coefficient_table(fit: Fit) -> pd.DataFrame:
    names = fit.coefficients.columns
    values = np.full((len(fit.models), len(names), 4), np.nan)
    for regime, model in enumerate(fit.models):
        identified = fit.coefficients.loc[regime].notna().to_numpy()
        values[regime, identified] = np.column_stack(
            [model.betas, model.std_err, model.t_stat]
        )
    return pd.DataFrame(
        values.reshape(-1, 4),
        index=pd.MultiIndex.from_product(
            [fit.coefficients.index, names], names=["regime", "variable"]
        ),
        columns=["coefficient", "std_error", "t_statistic", "p_value"],
    )


def summarise(fit: Fit, solver_name: str) -> Summary:
    """Set the regimes beside one model for the whole map."""
    problem, n_regimes = fit.problem, len(fit.models)
    title = (
        f"{solver_name}: {n_regimes} regime{'s' * (n_regimes > 1)} for "
        f"{problem.y_name!r} on {len(fit.labels):,} units"
    )
    if n_dropped := len(problem.frame) - len(fit.labels):
        title += f" ({n_dropped:,} dropped)"
    if fit.standardized:
        title += ", as z-scores"
    pooled = fit_regimes(problem, np.zeros_like(fit.labels), fit.standardized)
    overall = pd.DataFrame(
        [_overall(pooled), _overall(fit)], index=["one model", "regimes"]
    )
    return Summary(title, overall, fit.regime_table(), _coefficient_table(fit))
