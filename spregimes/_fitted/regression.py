"""The fit of SpatialRegimes: the model that the search scored, in the user's units."""

from dataclasses import replace

import numpy as np

from .._data.options import list_some
from .._data.problem import Problem
from .._messages import warn
from .._model.design import SHARED
from .._model.estimator import Estimators
from .._model.finishing import finish
from .._model.first_stage import WEAK_F
from .._model.fitted import CLEAR_GAIN, Fitted
from .._model.regression import Regression
from .._model.sharing import with_sharing
from .._model.specification import Specification
from . import identification
from .cautions import warn_of_misleading_data
from .coefficients import CoefficientLaws, Restating, small_sample_factor
from .fit import Fit, Scale, number_by_size
from .least_squares import regress_regimes
from .model_fit import ModelFit


def _restating(fit: ModelFit, reported: Problem) -> Restating:
    """Undo the z-scores, and put the columns in the order of ``reported``."""
    problem, x_scale = fit.problem, fit.x_scale
    spreads, width = problem.x.std(axis=0) / x_scale.spread, fit.model.x.shape[1]
    # The steps between periods come last, and are not among the coefficients.
    back = np.append(1, 1 / spreads)[:, None] * np.eye(1 + len(spreads), width)
    origins = np.zeros(width) if fit.model.origins is None else fit.model.origins
    back[0, 1 : len(back)] = -x_scale.apply(problem.x.mean(axis=0)) / spreads
    back[0] -= origins
    centre = fit.y_scale.apply(fit.specification.response_scale(problem)[0])  # type: ignore[arg-type]
    order = np.array(
        [0, *(1 + problem.design.names.index(n) for n in reported.design.names)]
    )
    pivots = np.pad(fit.specification.pivots(problem), (0, width - len(back)))
    pairs = zip(fit.estimate.design.smooths, fit.estimate.gains, strict=True)
    hidden = frozenset(term.key for term, gain in pairs if gain < CLEAR_GAIN)
    return Restating(
        back[order] * fit.y_unit, float(centre), order, pivots, origins, hidden
    )


def _with_shared(fit: ModelFit) -> Problem:
    """Move the columns that the search chose to share behind the others."""
    if not fit.specification.chooses_shared:
        return fit.problem
    splits, spans = fit.estimate.design.linear.splits, fit.problem.design.spans
    return fit.problem.with_shared(
        [n for n, s in spans.items() if splits[s.start + 1] == SHARED]
    )


def _with_coefficients(fit: ModelFit) -> ModelFit:
    estimate: Fitted = fit.estimate
    problem, errors = _with_shared(fit), estimate.errors
    restating, link = _restating(fit, problem), estimate.predictor
    for term, own, _ in estimate.smooth_posteriors():
        link = link - term.apply(own) if term.key in restating.hidden else link
    betas, std_errors = CoefficientLaws(estimate, restating).of_regimes(
        fit.labels, problem
    )
    is_known = estimate.design.linear.identified[:, restating.order]
    counted = errors.family.size > 0
    if errors.panel is not None and errors.panel.is_fixed:
        # The places' levels absorb the intercept, which is reported as their mean.
        effects = errors.place_effects(link)[0][errors.panel.owners]
        link, sums = link + effects, np.bincount(fit.labels, counted * effects)
        betas[:, 0] += fit.y_unit * sums / np.bincount(fit.labels, counted).clip(1)
        std_errors[:, 0], is_known[:, 0] = np.nan, True
    centre, unit = fit.specification.response_scale(problem)
    fitted = centre + unit * link
    if not errors.family.is_additive:  # a place that was left out is fitted exactly
        fitted = np.where(counted, errors.working.expected, problem.y)
    return replace(
        fit,
        problem=problem,
        x_scale=Scale.of(problem.x, fit.standardized),
        betas=np.where(is_known, betas, np.nan),
        std_errors=std_errors,
        degrees_of_freedom=np.full(len(betas), small_sample_factor(estimate)[1]),
        fitted=fitted,
        restating=restating,
    )


def _with_estimators(fit: ModelFit, model: Estimators) -> ModelFit:
    fitted, trained = np.empty(len(fit.labels)), []
    for regime in range(fit.n_regimes):
        rows = fit.labels == regime
        trained.append(model.train(rows))
        fitted[rows] = model.predict(trained[-1], model.table[rows])
    return replace(fit, fitted=fitted, trained=tuple(trained))


def regression_fit(
    problem: Problem,
    specification: Specification,
    model: Regression,
    found: Fitted,
    standardize: bool,
) -> ModelFit:
    """Number the regimes of an estimate by size, finish its fit, and restate it."""
    maps = found.labels.reshape(len(found.labels), -1).T
    numbered = [number_by_size(model.sample.by_row(own))[own] for own in maps]
    labels = np.array(numbered, np.int32).T.reshape(found.labels.shape)
    estimate, separated = finish(model, labels, found)
    if model.sharable:
        estimate = with_sharing(model.precise(), estimate)
    cells = labels if labels.ndim == 1 else estimate.design.linear.cells
    nothing = np.empty((cells.max() + 1, 0))
    is_counted = specification.sizes(problem) > 0
    fit = ModelFit(
        problem=problem,
        labels=model.sample.by_row(cells).astype(int),
        betas=nothing,
        std_errors=nothing,
        degrees_of_freedom=np.full(len(nothing), np.inf),
        fitted=estimate.predictor,
        standardized=standardize,
        y_scale=Scale.of(
            problem.y[is_counted], standardize and specification.law.is_additive
        ),
        x_scale=Scale.of(problem.x, standardize),
        specification=specification,
        model=model,
        estimate=estimate,
        separated=separated,
    )
    if isinstance(model, Estimators):
        return _with_estimators(fit, model)
    fit = _with_coefficients(fit)
    if not fit.is_least_squares:
        return fit
    # As in the other solvers, each regime then has an error variance of its own.
    own = regress_regimes(problem, fit.labels, standardize)[0]
    fields = ("betas", "std_errors", "degrees_of_freedom", "fitted")
    return replace(fit, **{name: getattr(own, name) for name in fields})


def separation_message(fit: Fit) -> str:
    """Name the regimes whose estimates would be infinite; empty if there are none."""
    if fit.separated is None or not fit.separated.any():
        return ""
    regimes = list_some(np.unique(fit.labels[fit.separated]))
    return (
        f"In regime(s) {regimes}, {fit.separated.sum():,} rows have no cases or are "
        "perfectly separated, so the likelihood has no finite maximum. Half a case was "
        "added to keep the estimates finite; trust their sign, not their size."
    )


def weak_instruments_message(fit: Fit) -> str:
    """Name the regimes whose instruments are weak; empty if there are none."""
    if fit.first_stage is None or not (is_weak := fit.first_stage.f < WEAK_F).any():
        return ""
    f = fit.first_stage.f
    cases = ", ".join(f"{f[r]:.1f} in regime {r}" for r in np.flatnonzero(is_weak))
    message = (
        f"The instruments are weak: the first-stage F is {cases}, under the usual "
        f"{WEAK_F:g}. There the estimates may be far off, and their standard errors "
        "too small. Use stronger instruments, or larger regimes."
    )
    if np.isnan(fit.betas[:, 1:][:, fit.problem.design.is_endogenous]).any():
        message += (
            " Where an endogenous slope is not identified at all, the other "
            "coefficients take up its effect."
        )
    return message


def warn_of_weak_numbers(fit: ModelFit) -> None:
    """Name the estimates that the data cannot support."""
    warn_of_misleading_data(fit)
    if fit.trained:
        return
    if parts := identification.one_unit_message(fit.problem, fit.labels, fit.betas):
        warn(*parts)
    for message in filter(
        None, [separation_message(fit), weak_instruments_message(fit)]
    ):
        warn(message)
