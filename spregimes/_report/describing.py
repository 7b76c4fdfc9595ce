"""What the summary says of the errors, and its remarks."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from .._data.options import list_some
from .._fitted import identification
from .._fitted.cautions import cautions
from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._fitted.regression import separation_message, weak_instruments_message
from .._inference.panel import mundlak_test
from .._kernels.moments import VARIANCE_FLOOR
from .._messages import Advice, Column, Option, Sentence
from .._model.errors.panel import Panel
from .tables import NOTABLE_Z, is_notable, morans_i, morans_i_within_periods

# Rows with a robustness weight under this are counted as outliers.
_OUTLYING = 0.25
_MOST_LISTED = 5
# Least-squares residuals are remarked on beyond chance and beyond this kurtosis too.
_NOTABLE_KURTOSIS = 2.0
# Random effects are said to go with the regressors at a p-value under this.
_MUNDLAK_LEVEL = 0.01


def _left_over(fit: ModelFit) -> float:
    """Give Moran's I of the innovations; in a panel, within its layers."""
    problem, errors = fit.problem, fit.estimate.errors
    values = errors.whitened(fit.estimate.predictor)
    if errors.panel is None:
        return morans_i(values, problem.adjacency)
    if problem.periods is None:
        return morans_i(values[errors.panel.means], problem.adjacency)
    return morans_i_within_periods(fit, values)


def _dependence(fit: ModelFit) -> str:
    errors, kind = fit.estimate.errors, fit.specification.dependence
    if kind is None:
        return "Dependence: none is modelled."
    name = "spatial lag, rho" if kind == "lag" else "spatial error, lambda"
    if errors.has_field:
        name = (
            "spatial lag with a field, rho"
            if kind == "lag"
            else ("a spatial field; as an autoregression alone, lambda")
        )
    value, error = fit.dependence
    return (
        f"Dependence: {name} = {value:.3f} (s.e. {error:.3f}); "
        f"Moran's I of the innovations is {_left_over(fit):.3f}."
    )


def _tails(fit: ModelFit) -> Iterator[str]:
    errors, law = fit.estimate.errors, fit.estimate.errors.innovations
    rows = np.flatnonzero(law.shares)
    name = f"Student's t with {law.df:g} degrees of freedom"
    name = "normal" if law.df == math.inf else name
    scales = fit.y_unit / errors.standardising.scales[rows]
    if errors.panel is not None:
        scales = fit.y_unit * np.sqrt(errors.noise_variances()[rows])
    low, high = np.quantile(scales, [0.05, 0.95])
    size = (
        f"{low:.3g}" if high < 1.01 * low else f"{low:.3g} to {high:.3g} in 90% of rows"
    )
    yield f"Errors: {name}, of scale {size}."
    robustness = np.broadcast_to(law.robustness, len(law.shares))[rows]
    if n_outliers := np.count_nonzero(robustness < _OUTLYING):
        worst = np.argsort(robustness, kind="stable")[: min(_MOST_LISTED, n_outliers)]
        names = fit.problem.frame.index[fit.problem.rows[rows[worst]]].tolist()
        pairs = zip(names, robustness[worst], strict=True)
        listed = ", ".join(f"{name!r} ({weight:.2f})" for name, weight in pairs)
        yield (
            f"Outliers: {n_outliers:,} row(s) get under a quarter of the usual weight. "
            f"Those weighted down most, by index: {listed}."
        )


def _places(fit: ModelFit, panel: Panel) -> str:
    errors = fit.estimate.errors
    line = "Places have fixed effects; CONSTANT is their mean."
    if not panel.is_fixed:
        effects, variances = errors.place_effects(fit.estimate.predictor)
        spread = math.sqrt(np.mean(effects**2 + variances)) * fit.y_unit
        line = f"Random effects of places: s.d. {spread:.3g}."
    if errors.persists:
        line += f" Errors carry over by {panel.persistence:.2f} to the next period."
    shares = errors.innovations.shares
    if (effect := 1 / shares[shares > 0].min()) > 1.05:
        line += (
            f" The design effect is {effect:.1f}: neighbours' slopes "
            "differ more than independent rows allow, so that many rows of a place "
            "count as one."
        )
    return line


def _threshold(fit: Fit) -> str:
    problem = fit.problem
    name = Column(problem.extra_names["threshold_name"])
    how = "differs among a place's rows, so it is summed over rows"
    if problem.is_threshold_per_place:
        how = "is the same in each place's rows, so it counts once for a place"
    return Sentence(name, f" {how} towards the threshold.")


def headlines(fit: Fit) -> list[str]:
    """Describe the fitted errors of SpatialRegimes."""
    if not isinstance(fit, ModelFit):
        return []
    family, problem = fit.estimate.errors.family, fit.problem
    lines = [*filter(None, [family.description]), _dependence(fit)]
    lines += _tails(fit) if family.is_additive else [family.describe_dispersion()]
    if (panel := fit.estimate.errors.panel) is not None:
        lines.append(_places(fit, panel))
        lines += [_threshold(fit)] if "threshold_name" in problem.extras else []
    if problem.instruments:
        lines.append(
            f"Two-stage least squares: {list_some(problem.design.endogenous, 30)}, "
            f"instrumented by {list_some(problem.instruments.design.columns, 30)}."
        )
    if problem.n_shared:
        lines.append(f"Shared by all regimes: {list_some(problem.design.shared, 30)}.")
    return lines


def _faults_of_least_squares(fit: Fit) -> Iterator[str]:
    residuals, adjacency, n = fit.residuals, fit.problem.adjacency, len(fit.labels)
    if fit.ssr <= VARIANCE_FLOOR * n * fit.y_scale.apply(fit.problem.y).var():
        return
    if is_notable(moran := morans_i(fit.site_residuals, adjacency), adjacency):
        yield f"spatially autocorrelated (Moran's I {moran:.2f})"
    kurtosis = stats.kurtosis(residuals)
    if kurtosis > max(_NOTABLE_KURTOSIS, NOTABLE_Z * np.sqrt(24 / n)):
        yield f"heavy-tailed (excess kurtosis {kurtosis:.1f})"


def model_notes(fit: ModelFit) -> Iterator[str]:
    """Say where the model of the errors falls short."""
    specification = fit.specification
    yield from cautions(fit)
    is_default = specification.robust and specification.dependence == "error"
    has_levels = specification.has_fixed_effects
    if not (is_default or has_levels) and is_notable(
        _left_over(fit), fit.problem.adjacency
    ):
        yield (
            "The innovations are still autocorrelated, which can pass for regimes. "
            "Compare with the default, a robust model of dependent errors."
        )
    if (p_value := mundlak_test(fit)) < _MUNDLAK_LEVEL:
        yield Sentence(
            "The places' effects go with their mean regressors (Mundlak's test, p = "
            f"{p_value:.1g}), which biases the slopes. ",
            Option("place_effects", "fixed"),
            " estimates them from changes within places alone.",
        )
    if fit.trained:
        yield (
            "An estimator has no coefficients; see models_. The held-out error is the "
            "root mean square out of fold, given the regimes."
        )
    yield from filter(None, [separation_message(fit), weak_instruments_message(fit)])


def notes(fit: Fit) -> list[str]:
    """Say what the tables cannot."""
    found = (
        [] if fit.trained else identification.notes(fit.problem, fit.labels, fit.betas)
    )
    if isinstance(fit, ModelFit):
        return [*found, *model_notes(fit)]
    if faults := " and ".join(_faults_of_least_squares(fit)):
        remark = (
            f"The residuals are {faults}. Least squares can mistake that for regimes; "
        )
        found.append(
            Sentence(
                remark, Advice("spatial_solver", "SpatialRegimes"), " allows for it."
            )
        )
    return found
