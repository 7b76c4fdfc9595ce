"""Each fitted row's mean, without its noise, given all the rows.

For a continuous response that is kriging with the nugget filtered out (Cressie 1993,
section 3.2). A count also has an effect of its own, as in the model of Besag, York and
Mollié (1991). Given the link ``m``, that effect is conjugate::

    risk   | y, m ~ Gamma(1/d + y, 1/(d exp(m)) + exposure)
    chance | y, m ~ Beta(p/d + y, (1 - p)/d + trials - y),    p = expit(m)

for the dispersion ``d``. These are averaged over the normal posterior of ``m``.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._inference.posterior import Posterior
from .._model.families import Binomial, Family, Poisson
from .nugget import for_smoothing
from .predictor import Predictor
from .responses import Predictions
from .targets import Targets

_ROWS_AT_ONCE = 2000
# Gauss-Hermite quadrature over a link's posterior.
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(9)
# Beyond this size a link overflows, or its mean is at a limit.
_LARGEST_LINK = 100.0
# The step of a finite difference in the dispersion.
_STEP = 1e-8


class Smoothed(NamedTuple):
    """Each row's posterior ``mean``, three cumulants of its link, and its location.

    The link is ``centre + unit * m``, so that of a continuous response is its mean.
    """

    mean: np.ndarray
    cumulants: np.ndarray
    location: np.ndarray


def _without_noise(predictor: Predictor, n_rows: int) -> Iterator[Targets]:
    """Give the fitted rows, some at a time, as if their weights were infinite."""
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, n_rows))
        yield predictor.reader.fitted_rows(rows)._replace(
            sizes=np.full(len(rows), np.inf)
        )


def _at_mean_regressors(fit: Fit, targets: Targets) -> Targets:
    scores, x = targets.scores.copy(), fit.problem.x
    scores[:, 1:] = 0
    return targets._replace(
        scores=scores, x=np.broadcast_to(x.mean(axis=0), targets.x.shape)
    )


def _with_mean_dispersion(family: Family, links: np.ndarray) -> Family:
    """Put in the dispersion's posterior mean, since its estimate is often just zero.

    The likelihood is taken as normal, and the prior as flat in the root (Gelman 2006).
    """
    if not (family.is_discrete and family.has_dispersion):
        return family
    nearby = replace(family, dispersion=family.dispersion + _STEP)
    before, after = (f.derivatives(links)[1][family.size > 0] for f in (family, nearby))
    error = _STEP * np.sqrt(2 / np.sum(np.log(before / after) ** 2))
    ends = (family.dispersion + error * np.array([-5, 5])).clip(0)
    values = np.linspace(*np.sqrt(ends)) ** 2
    weights = stats.norm.pdf(values, family.dispersion, error)
    return replace(family, dispersion=float(np.average(values, weights=weights)))


def _given_link(family: Family, links: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give a row's mean with its own effect, and three cumulants of its link."""
    y, size, dispersion = family.y, family.size, family.dispersion
    if isinstance(family, Poisson) and dispersion:
        shape, rate = 1 / dispersion + y, np.exp(-links) / dispersion + size
        first, *others = (special.polygamma(k, shape) for k in range(3))
        return shape / rate, first - np.log(rate), *others
    if isinstance(family, Binomial) and dispersion:
        a = family.mean(links) / dispersion + y
        b = family.mean(-links) / dispersion + size - y
        return a / (a + b), *(
            special.polygamma(k, a) - (-1) ** k * special.polygamma(k, b)
            for k in range(3)
        )
    return family.mean(links), links, 0 * links, 0 * links


def _averaged(family: Family, posterior: Predictions) -> tuple[np.ndarray, np.ndarray]:
    """Average over the links, by the law of total cumulance (Brillinger 1969)."""
    deviations = np.sqrt((posterior.squared_scales + posterior.doubt).clip(0))
    links = posterior.means + _NODES[:, None] * deviations
    if not family.is_additive:
        links = links.clip(-_LARGEST_LINK, _LARGEST_LINK)
    mean, first, second, third = _given_link(family, links)
    masses = _MASSES / _MASSES.sum()
    gaps = first - masses @ first
    cumulants = first, second + gaps**2, third + 3 * gaps * second + gaps**3
    return masses @ mean, np.array([masses @ each for each in cumulants])


def smooth(fit: ModelFit, posterior: Posterior) -> Smoothed:
    """Work out the posterior of each row's mean, over the drawn partitions."""
    problem, predictor = fit.problem, Predictor(for_smoothing(fit), posterior)
    own, typical = [], []
    for targets in _without_noise(predictor, len(fit.labels)):
        own.append(predictor.predict(targets))
        usual = _at_mean_regressors(fit, targets)
        typical.append(predictor.predict(usual) if problem.x.size else own[-1])
    links = Predictions(*map(np.concatenate, zip(*own, strict=True)))
    family = _with_mean_dispersion(fit.estimate.errors.family, links.means)
    mean, cumulants = _averaged(family, links)
    centre, unit = fit.specification.response_scale(problem)
    cumulants *= unit ** np.arange(1, 4)[:, None]
    cumulants[0] += centre
    location = unit * np.concatenate([each.means for each in typical])
    return Smoothed(centre + unit * mean, cumulants, _lasting(fit, location))


def _lasting(fit: Fit, levels: np.ndarray) -> np.ndarray:
    """Take off the mean of each period, and average over a place's rows."""
    problem = fit.problem
    periods = 0 * fit.labels if problem.periods is None else problem.periods.codes
    levels = levels - pd.Series(levels).groupby(periods).transform("mean").to_numpy()
    sites = problem.by_row(np.arange(len(problem.kept)))
    return (np.bincount(sites, levels) / np.bincount(sites))[sites]


def _link_of(family: Family, mean: float) -> float:
    """Invert the mean. It is infinite for a value that no mean can reach."""
    if family.is_additive:
        return mean
    ends = np.array([-_LARGEST_LINK, _LARGEST_LINK])
    low, high = family.mean(ends)
    if not low < mean < high:
        return np.inf if mean >= high else -np.inf
    return optimize.brentq(lambda link: family.mean(link) - mean, *ends)


def smoothed_table(
    fit: ModelFit, smoothed: Smoothed, level: float, above: float | None
) -> pd.DataFrame:
    """Take each link's law to be the shifted gamma that has its three cumulants."""
    family, (centres, variances, thirds) = fit.estimate.errors.family, smoothed[1]
    deviations = np.sqrt(variances) + 1e-12 * np.abs(centres) + 1e-100
    law = stats.pearson3(thirds / deviations**3, centres, deviations)
    table = {
        "estimate": smoothed.mean,
        "lower": family.mean(law.ppf((1 - level) / 2)),
        "upper": family.mean(law.ppf((1 + level) / 2)),
        "location": smoothed.location,
    }
    if above is not None:
        table["exceedance"] = law.sf(_link_of(family, above))
    if fit.trained:  # an estimator does not tell how uncertain it is
        table |= {
            k: table[k] * np.nan for k in table if k not in ("estimate", "location")
        }
    columns = {name: fit.problem.spread(values) for name, values in table.items()}
    return pd.DataFrame(columns, fit.problem.frame.index)
