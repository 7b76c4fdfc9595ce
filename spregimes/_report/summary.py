"""The report on a solved model."""

import html
import re
import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

from .._data.options import check_count
from .._fitted.fit import Fit
from .._fitted.names import regime_names
from .._inference.impacts import KINDS
from .._messages import InputError, one_at_a_time
from . import describing
from .answer import ONE_REGIME_CHOSEN, near_calls
from .latex import latex_table
from .tables import coefficient_table, overall, regime_table

_CAVEAT = (
    "Per-regime p-values, AIC and BIC ignore the search for the regimes, and so "
    "flatter them."
)
_LATEX_CAVEAT = (
    "The regimes were found by a search on the same data. Standard errors and measures "
    "of fit ignore the search, and so flatter them."
)
_IMPACTS = (
    "Impacts are the mean effect on a regime's units of one more unit of the variable: "
    "in the unit itself (direct), in all others (indirect), and everywhere (total). "
    "Their 95% intervals are in brackets."
)
_EVIDENCE = (
    "The p-values of drift and curves are of likelihood ratio tests, given the "
    "regimes. A drift's edf are its effective degrees of freedom, and its scale is the "
    "distance at which its correlation falls to a half."
)
_LOWER_R2 = (
    "The regimes' R2 is the lower, since it leaves out all that counts as errors, the "
    "spatial field included. Compare the two by their AIC or BIC."
)
_FIXED_EFFECTS = (
    "Under fixed effects the AIC and BIC rest on the changes within places alone, so "
    "they compare only among models with the same fixed effects."
)
_HEADINGS = {
    "ssr": "SSR",
    "r2": "R2",
    "f_statistic": "F",
    "f_p_value": "p(F)",
    "first_stage_f": "First-stage F",
    "n_coefficients": "Coefficients",
    "aic": "AIC",
    "bic": "BIC",
    "morans_i": "Residual Moran's I",
    "std_error": "Std. error",
    "t_statistic": "t",
    "p_value": "p(t)",
    "drift_p_value": "p(drift)",
    "curve_p_value": "p(curve)",
    "edf": "Drift's edf",
    "scale": "Drift's scale",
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
        are zero, as ``f_statistic`` and ``f_p_value``. With instruments it has
        ``first_stage_f``, and ``overall`` has no ``aic`` or ``bic``.
    coefficients : pandas.DataFrame
        For each regime and variable: ``coefficient``, ``std_error``, ``t_statistic``
        and ``p_value``. NaN where the regime cannot identify the coefficient.
    headlines, notes : tuple of str
        The lines under the title, and the remarks under the tables.
    impacts : pandas.DataFrame or None
        What ``impacts()`` gives, if the model has a lag of ``y`` or of the regressors.
    names : tuple
        With ``regimes=``, the user's value for each label. The printed tables show
        these, and the DataFrames keep the labels.
    evidence : pandas.DataFrame or None
        What ``evidence()`` gives for the drift and the curves that the fit considered.
    """

    title: str
    overall: pd.DataFrame
    regimes: pd.DataFrame
    coefficients: pd.DataFrame
    headlines: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    impacts: pd.DataFrame | None = None
    names: tuple[Hashable, ...] = ()
    evidence: pd.DataFrame | None = None

    @property
    def _is_split(self) -> bool:
        return len(self.regimes) > 1

    @property
    def _is_searched(self) -> bool:
        return self._is_split and not self.names

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the user's names in place of the labels."""
        names = dict(enumerate(map(str, self.names)))
        return table.rename(index=names, level=0) if names else table

    def _notes(self) -> list[str]:
        keys = {_IMPACTS: self.impacts, _EVIDENCE: self.evidence}
        return [*(key for key, table in keys.items() if table is not None), *self.notes]

    def _remarks(self) -> list[str]:
        return [*self._notes(), *[_CAVEAT] * self._is_searched]

    def _shown(self) -> list[pd.DataFrame]:
        # One regime is the one model, and a second line would repeat the first.
        overall = self.overall if self._is_split else self.overall[:1]
        tables = [overall, self._named(self.regimes), self._named(self.coefficients)]
        if self.impacts is not None:
            tables.append(_with_intervals(self._named(self.impacts)))
        return tables

    def _tables(self) -> list[pd.DataFrame]:
        tables = self._shown() + ([] if self.evidence is None else [self.evidence])
        texts = [table.apply(_as_text) for table in tables]
        if self.evidence is not None:  # where no such term was considered
            texts[-1] = texts[-1].mask(self.evidence.isna(), "-")
        return [text.rename(columns=_heading) for text in texts if text.size]

    @one_at_a_time()
    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int = 3
    ) -> str:
        """Set the regimes side by side in a LaTeX table, as a journal prints them.

        Standard errors stand under the coefficients, and then come any impacts, and
        each regime's size and fit. The note holds the summary's remarks. There are no
        stars, since the p-values ignore the search.

        Parameters
        ----------
        caption : str, optional
            Plain text; by default the title.
        label : str, optional
            The key by which to refer to the table, such as ``"tab:regimes"``.
        digits : int, default 3
            The decimals. A small number gets more, so that two digits are left.

        Returns
        -------
        str
            A ``table`` environment that needs no package. Names are escaped.
        """
        if label is not None and not re.fullmatch(r"[\w:./ -]+", str(label)):
            raise InputError(
                f"label may hold letters, digits, spaces and _:./- only, not {label!r}."
            )
        whole = self.overall.iloc[-1]
        # That line advises calls, which have no place in a paper.
        headlines = [line for line in self.headlines if line != ONE_REGIME_CHOSEN]
        return latex_table(
            self._named(self.regimes),
            self._named(self.coefficients),
            {name: whole[name] for name in ("aic", "bic") if name in whole},
            [*headlines, *self._notes(), *[_LATEX_CAVEAT] * self._is_searched],
            impacts=None if self.impacts is None else self._named(self.impacts),
            evidence=self.evidence,
            caption=self.title if caption is None else caption,
            label=label,
            digits=check_count("digits", digits, least=0),
        )

    @one_at_a_time()
    def __repr__(self) -> str:
        top = "\n".join([self.title, *map(_wrap, self.headlines)])
        tables = [table.to_string() for table in self._tables()]
        return "\n\n".join([top, *tables, *map(_wrap, self._remarks())])

    @one_at_a_time()
    def _repr_html_(self) -> str:
        tables = "".join(table.to_html(escape=True) for table in self._tables())
        top, bottom = (
            "".join(f"<p>{html.escape(line)}</p>" for line in lines)
            for lines in (self.headlines, self._remarks())
        )
        # The classes keep a notebook from reading dollar signs in names as maths.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{html.escape(self.title)}</b></p>{top}{tables}{bottom}</div>"
        )


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def _heading(name: str) -> str:
    return _HEADINGS.get(name, name.replace("_", " ").capitalize())


def _as_text(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "i":
        return column.map("{:,}".format)
    if column.dtype.kind != "f":
        return column.map(str)
    if str(column.name).endswith("p_value"):
        return column.map(lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}")
    if column.name in ("edf", "scale"):
        return column.map(lambda value: f"{float(f'{value:.3g}'):g}")
    pattern = {"aic": ".1f", "bic": ".1f", "r2": ".4f", "morans_i": ".4f"}
    return column.map(lambda value: format(value, pattern.get(column.name, ".6g")))


def _with_intervals(impacts: pd.DataFrame) -> pd.DataFrame:
    """Write each effect and its bounds in one cell."""

    def cell(row: pd.Series, kind: str) -> str:
        value, lower, upper = row[[kind, f"lower_{kind}", f"upper_{kind}"]]
        return "nan" if pd.isna(value) else f"{value:.4g} [{lower:.4g}, {upper:.4g}]"

    return pd.DataFrame(
        {f"{kind}_impact": impacts.apply(cell, axis=1, kind=kind) for kind in KINDS}
    )


def subject(fit: Fit) -> str:
    """Name the response, and count the rows."""
    problem, n_rows = fit.problem, len(fit.labels)
    title = f"{problem.y_name!r} on {n_rows:,} "
    is_panel = problem.units is not None
    title += f"rows at {len(problem.kept):,} places" if is_panel else "units"
    title += f" in {len(problem.periods.values)} periods" if problem.periods else ""
    if n_dropped := len(problem.frame) - n_rows:
        title += f" ({n_dropped:,} {'rows ' * is_panel}dropped)"
    return title + ", as z-scores" * fit.standardized


@one_at_a_time()
def summarise(
    fit: Fit,
    one_model: Fit,
    solver_name: str,
    answer: Sequence[str] = (),
    impacts: pd.DataFrame | None = None,
    evidence: pd.DataFrame | None = None,
) -> Summary:
    """Set the regimes beside one model for the whole map, under a plain ``answer``."""
    rows = {"one model": overall(one_model), "regimes": overall(fit)}
    count = f"{fit.n_regimes} regime{'s' * (fit.n_regimes > 1)}"
    is_lower = bool(fit.specification.dependence) and fit.ssr > one_model.ssr
    is_lower &= "aic" in rows["regimes"]
    return Summary(
        f"{solver_name}: {count} for {subject(fit)}",
        pd.DataFrame(rows.values(), index=list(rows)),
        regime_table(fit),
        coefficient_table(fit),
        (*answer, *near_calls(fit, evidence), *describing.headlines(fit)),
        (
            *[_LOWER_R2] * is_lower,
            *describing.notes(fit),
            *[_FIXED_EFFECTS] * fit.specification.has_fixed_effects,
        ),
        impacts,
        tuple(regime_names(fit)) if fit.problem.regimes else (),
        evidence,
    )
