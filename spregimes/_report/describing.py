"""What the summary says of the errors, and its remarks."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from .._data.options import list_some
from .._fitted import identification
from .._fitted.coefficients import small_sample_factor
from .._fitted.fit import Fit
from .._fitted.regression import separation_message, weak_instruments_message
from .._inference.panel import mundlak_test
from .._kernels.moments import VARIANCE_FLOOR
from .._messages import Advice, Column, Option, Sentence
from .tables import NOTABLE_Z, is_notable, morans_i, unit_residuals

# Rows with a robustness weight under this are counted as outliers.
_OUTLYING = 0.25
_MOST_LISTED = 5
# Least-squares residuals are remarked on beyond chance and beyond this kurtosis too.
_NOTABLE_KURTOSIS = 2.0
# A mean residual of this many standard deviations of y takes 0.06 off R2.
_NOTABLE_SHIFT = 0.25
# Random effects are said to go with the regressors at a p-value under this.
_MUNDLAK_LEVEL = 0.01


def _left_over(fit: Fit) -> float:
    innovations = fit.estimate.errors.innovations
    return morans_i(
        innovations.values * np.sqrt(innovations.weights), fit.problem.adjacency
    )


def _dependence(fit: Fit) -> str:
    estimate, kind = fit.estimate, fit.specification.dependence
    if kind is None:
        return "Dependence: none is modelled."
    spatial = estimate.errors.innovations.filter
    name, variance = "spatial error, lambda", spatial.variance
    if kind == "lag":
        name = "spatial lag, rho"
        variance = (
            estimate.information.covariance[-1, -1] * small_sample_factor(estimate)[0]
        )
    moving = f", with a moving average, theta = {spatial.ma:.2f}" * bool(spatial.ma)
    error = math.sqrt(variance)
    return (
        f"Dependence: {name} = {estimate.dependence:.3f} (s.e. {error:.3f})"
        f"{moving}; Moran's I of the innovations is {_left_over(fit):.3f}."
    )


def _row_errors(fit: Fit) -> tuple[float, np.ndarray, np.ndarray]:
    """Give a continuous response's degrees of freedom, precisions and weights."""
    errors = fit.estimate.errors
    if errors.place is None:
        own = errors.innovations
        return own.df, own.precision / own.variance, own.weights
    link = errors.link + errors.effects[errors.place.owners]
    return errors.family.df, errors.family.precision, errors.family.derivatives(link)[1]


def _tails(fit: Fit) -> Iterator[str]:
    df, precisions, weights = _row_errors(fit)
    rows = np.flatnonzero(precisions > 0)
    law = "normal" if df == math.inf else f"Student's t with {df:g} degrees of freedom"
    low, high = np.quantile(fit.y_unit / np.sqrt(precisions[rows]), [0.05, 0.95])
    size = (
        f"{low:.3g}" if high < 1.01 * low else f"{low:.3g} to {high:.3g} in 90% of rows"
    )
    yield f"Errors: {law}, of scale {size}."
    robustness = weights[rows] / precisions[rows]
    if n_outliers := np.count_nonzero(robustness < _OUTLYING):
        worst = np.argsort(robustness, kind="stable")[: min(_MOST_LISTED, n_outliers)]
        names = fit.problem.frame.index[fit.problem.rows[rows[worst]]].tolist()
        pairs = zip(names, robustness[worst], strict=True)
        listed = ", ".join(f"{name!r} ({weight:.2f})" for name, weight in pairs)
        yield (
            f"Outliers: {n_outliers:,} row(s) get under a quarter of the usual weight. "
            f"Those weighted down most, by index: {listed}."
        )


def _places(fit: Fit) -> str:
    place = fit.estimate.errors.place
    line = "Places have fixed effects; CONSTANT is their mean."
    if not place.is_fixed:
        spread = math.sqrt(place.variance) * fit.y_unit
        line = f"Random effects of places: s.d. {spread:.3g}."
    if place.design_effect > 1.05:
        line += (
            f" The design effect is {place.design_effect:.1f}: neighbours' slopes "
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
    if fit.estimate is None:
        return []
    family, problem = fit.estimate.errors.family, fit.problem
    lines = [*filter(None, [family.description]), _dependence(fit)]
    lines += _tails(fit) if family.is_additive else [family.describe_dispersion()]
    if problem.units is not None:
        lines.append(_places(fit))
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
    if is_notable(moran := morans_i(unit_residuals(fit), adjacency), adjacency):
        yield f"spatially autocorrelated (Moran's I {moran:.2f})"
    kurtosis = stats.kurtosis(residuals)
    if kurtosis > max(_NOTABLE_KURTOSIS, NOTABLE_Z * np.sqrt(24 / n)):
        yield f"heavy-tailed (excess kurtosis {kurtosis:.1f})"


def _shifted_level(fit: Fit) -> Iterator[str]:
    """Remark on a robust fit that lies well below or above the mean of ``y``."""
    specification, weights = fit.specification, fit.weights
    if fit.trained or not (specification.robust and specification.law.is_additive):
        return
    y = fit.y_scale.apply(fit.problem.y)
    spread = math.sqrt(np.cov(y, aweights=weights, ddof=0))
    mean = np.average(fit.residuals, weights=weights)
    if abs(mean) > _NOTABLE_SHIFT * spread:
        yield Sentence(
            f"The residuals average {mean:.3g}, not 0. A robust fit follows the bulk "
            "of skewed errors, and strong dependence magnifies the gap. That shifts "
            "CONSTANT and the fitted values, and lowers R2; predictions allow for it. "
            "Transform the response, or compare with ",
            Option("robust", False),
            ".",
        )


def model_notes(fit: Fit) -> Iterator[str]:
    """Say where the model of the errors falls short."""
    specification = fit.specification
    is_default = specification.robust and specification.dependence == "error"
    has_levels = specification.has_fixed_effects
    if not (is_default or has_levels) and is_notable(
        _left_over(fit), fit.problem.adjacency
    ):
        yield (
            "The innovations are still autocorrelated, which can pass for regimes. "
            "Compare with the default, a robust model of dependent errors."
        )
    yield from _shifted_level(fit)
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
    if fit.estimate is not None:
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
