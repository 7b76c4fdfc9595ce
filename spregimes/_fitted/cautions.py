"""Data that can feign a border or a coefficient, and what to do about them."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from .._kernels.graph import split_into_pieces
from .._messages import Column, Option, Rows, Sentence, warn
from .._model.terms.curve import Curve
from .fit import Fit
from .model_fit import ModelFit

# Neighbours are copies if this share of the links joins equal values, and that is so
# many times what chance gives, or half of the links that chance leaves.
_COPIED, _BEYOND_CHANCE = 0.1, 5.0
# A response piles up at a limit that holds this share of the rows, and so many of them.
_PILED, _FEWEST_PILED = 0.03, 5
# The skewness of the exponential law is 2.
_SKEWED = 1.0
# The normal approximation to a regime's level needs about so many cases, in all and
# (when they are few in each row) as a share of the rows.
_FEWEST_CASES, _RARE = 30, 0.25
# With fewer residual degrees of freedom, the variance of Student's t is infinite.
_FEWEST_SPARE = 3
# Errors are summed over so many patches of at least so many pieces. Chance hardly ever
# raises the variance of so many sums by this factor.
_PATCHES, _SMALLEST_PATCH, _PATCHY = 100, 50, 2.0


def _response(fit: Fit) -> np.ndarray:
    return fit.problem.y[fit.specification.sizes(fit.problem) > 0]


def _copies(fit: Fit) -> Iterator[Sentence]:
    """Ties at the limits are left out, since those are piles."""
    problem = fit.problem
    y = problem.y if problem.units is None else np.bincount(problem.units, problem.y)
    is_inner = (y > y.min()) & (y < y.max())
    ones, others = problem.adjacency.nonzero()
    is_counted = is_inner[ones] & is_inner[others]
    if (n_equal := np.count_nonzero(is_counted & (y[ones] == y[others]))) < 20:
        return
    share, counts = n_equal / is_counted.sum(), np.unique_counts(y[is_inner]).counts
    chance = counts @ counts / counts.sum() ** 2
    if share > max(_COPIED, min(_BEYOND_CHANCE * chance, (1 + chance) / 2)):
        yield Sentence(
            "The response ",
            Column(problem.y_name),
            f" is identical in {share:.0%} of neighbouring pairs. Copies, as when "
            "areas' values are joined to addresses or a raster is resampled, count as "
            "new evidence, so their edges pass for sure borders and standard errors "
            "are too small. Keep one row for each area or original cell.",
        )


def _exact_fit(fit: ModelFit) -> Iterator[Sentence]:
    n = fit.n_observations
    if fit.specification.law.is_additive and n - fit.freedom < _FEWEST_SPARE:
        yield Sentence(
            f"With {fit.freedom:.3g} effective coefficients for {n} rows the fit is "
            "almost exact, so its errors and intervals mean little. Use more rows, or "
            "fewer regressors and terms.",
        )


def _piles(fit: Fit) -> Iterator[Sentence]:
    """A limit is a pile if it holds many more rows than the values next to it."""
    values, counts = np.unique_counts(_response(fit))
    order = values.argsort()
    if len(values) < 5:
        return
    for kind, (end, *inner) in ("lowest", order[:4]), ("highest", order[:-5:-1]):
        least = max(_PILED * counts.sum(), _FEWEST_PILED, 2 * counts[inner].max())
        if counts[end] >= least:
            yield Sentence(
                f"{counts[end] / counts.sum():.0%} of rows have the {kind} value of ",
                Column(fit.problem.y_name),
                f", {values[end]:.6g}, as if it were censored or top-coded. That "
                "flattens the slopes where such rows gather, which can pass for a "
                "border or for drift. Use the uncensored values if you can; or code "
                "whether a row is at that limit as 0 and 1, and compare with ",
                Option("family", "binomial"),
                ".",
            )


def _skewness(values: np.ndarray) -> float:
    """Give the skewness without the few most extreme values, which are outliers."""
    values = values.clip(*np.quantile(values, [0.01, 0.99], method="nearest"))
    return float(stats.skew(values)) if np.ptp(values) > 1e-6 * values.max() else 0.0


def _within_regimes(fit: Fit) -> np.ndarray:
    """Give the response in z-scores of its own regime, since a border skews it too."""
    is_counted = fit.specification.sizes(fit.problem) > 0
    y, labels = fit.problem.y[is_counted], fit.labels[is_counted]
    sizes = np.bincount(labels).clip(1)
    gaps = y - (np.bincount(labels, y) / sizes)[labels]
    return gaps / np.sqrt(np.bincount(labels, gaps**2) / sizes + 1e-300)[labels]


def _skew(fit: ModelFit) -> Iterator[Sentence]:
    y, law = _response(fit), fit.estimate.errors.innovations
    skewness = 0.0 if law.values is None else _skewness(law.values[law.shares > 0])
    # A skewed regressor may explain a skewed response, but then leaves even errors.
    if y.min() >= 0 and np.max(law.local) > 2 * np.min(law.local):
        skewness = max(skewness, _skewness(_within_regimes(fit)), key=abs)
    if abs(skewness) > max(_SKEWED, 3 * np.sqrt(6 / len(y))):
        has_logarithm = skewness > 0 and y.min() >= 0
        evener = "its logarithm" if has_logarithm else "a transform that is symmetric"
        yield Sentence(
            "The response ",
            Column(fit.problem.y_name),
            f" is skewed (skewness {skewness:.1f}). Effects that do not add up can "
            "then pass for borders or drift, and a robust fit follows the typical row, "
            f"so its slopes can be far from those of the mean. Model {evener}; ",
            Option("robust", False),
            " gives the slopes of the mean.",
        )


def _rare_cases(fit: ModelFit) -> Iterator[Sentence]:
    family = fit.estimate.errors.family
    limits = family.at_limit()[family.size > 0]
    is_rare = max(np.mean(limits == -1), np.mean(limits == 1)) > 1 - _RARE
    fewest = np.bincount(fit.labels, family.y).min()
    if fit.n_regimes > 1 and (is_rare or fewest < _FEWEST_CASES):
        yield Sentence(
            "Cases are so rare that a smooth peak or trough of risk can pass for a "
            "regime, and borders are less sure than their probabilities say. Compare "
            "with the smoothed risks under ",
            Option("n_clusters", 1),
            " and ",
            Option("drift", True),
            ", or pool areas or periods.",
        )


def _wild_values(fit: ModelFit) -> Iterator[Sentence]:
    """Name a curved regressor's values beyond a gap as wide as its central 95%."""
    problem = fit.problem
    for name in fit.names_with(Curve):
        x = problem.x[:, problem.design.names.index(name)]
        low, high = np.quantile(x, [0.025, 0.975])
        beyond = np.abs(x - x.clip(low, high))
        ordered = np.sort(beyond)
        past_gaps = ordered[1:][np.diff(ordered) > high - low]
        if high > low and len(past_gaps):
            is_wild = beyond >= past_gaps[0]
            yield Sentence(
                f"{is_wild.sum():,} value(s) of ",
                Column(name),
                " lie far from the rest (",
                Rows.first_of(problem.frame.index[problem.rows[is_wild]]),
                "), and its curve may serve them alone. Check them, or transform it.",
            )


def _missed_field(fit: ModelFit) -> Iterator[Sentence]:
    """Compare the innovations' sums over patches with those of independent ones.

    A few neighbours tell little of a field that is faint beside the noise, and on a
    large map regimes gain much from the rest of it.
    """
    if not fit.estimate.errors.has_field or fit.problem.regimes:
        return
    sample, law = fit.model.sample, fit.estimate.errors.innovations
    if fit.n_regimes == 1 or sample.n < _PATCHES * _SMALLEST_PATCH:
        return
    whole = np.zeros(sample.n, np.int32)
    scores = sample.summed(law.weights * law.values)
    patches = split_into_pieces(sample.links, whole, sample.n // _PATCHES)[0]
    sizes, scores = np.bincount(patches), scores - scores.mean()
    ratios = np.bincount(patches, scores) ** 2 / (sizes * scores.var() + 1e-300)
    # The small patches only fill gaps.
    if (ratio := ratios[sizes > sizes.max() / 2].mean()) > _PATCHY:
        yield Sentence(
            f"Over broad areas the errors still vary {ratio:.0f} times as much as the "
            "model allows, so some of these borders may follow a faint, smooth "
            "pattern. Allow for it with geometry and ",
            Option("drift"),
            ", and see which borders remain on a sample of rows, or on coarser cells.",
        )


def _of_response(fit: ModelFit) -> list[Sentence]:
    """List what is amiss with the law of the response."""
    law = fit.specification.law
    if law.is_additive:
        return [*_piles(fit), *_skew(fit)]
    return list(_rare_cases(fit)) if law.is_discrete else []


def _of_any_fit(fit: ModelFit) -> list[Sentence]:
    return [*_copies(fit), *_exact_fit(fit), *_missed_field(fit)]


def cautions(fit: ModelFit) -> list[Sentence]:
    """List all that the summary should say."""
    return [*_of_any_fit(fit), *_of_response(fit), *_wild_values(fit)]


def warn_of_misleading_data(fit: ModelFit) -> None:
    """Warn of what spoils any fit, and of what may have drawn a found border."""
    is_found = fit.n_regimes > 1 and fit.problem.regimes is None
    for caution in _of_any_fit(fit) + (_of_response(fit) if is_found else []):
        warn(*caution.parts)
