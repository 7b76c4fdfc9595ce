"""How sure each border is, and how far ``y`` and the coefficients jump, and when."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse import csgraph

from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._fitted.names import regime_names
from .._model.regression import Regression
from .dating import Dates, date_border
from .intervals import mixture_interval
from .jumps import Differences, Jumps
from .posterior import Posterior
from .solution import Solution

# The slopes alone make a given line a border at a p-value under this.
_SLOPES_LEVEL = 0.001


class LinkEnds(NamedTuple):
    """Each link once, by the positions of its units among those in use."""

    ones: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "LinkEnds":
        """List a fit's links, in order."""
        upper = sparse.triu(fit.problem.adjacency, 1, format="csr").tocoo()
        return cls(upper.row, upper.col)

    def between_regimes(self, fit: Fit) -> tuple["LinkEnds", np.ndarray, np.ndarray]:
        """Give the links on borders, the pairs of regimes, and each link's pair."""
        labels = fit.problem.by_unit(fit.labels)
        sides = np.column_stack([labels[self.ones], labels[self.others]])
        crosses = sides[:, 0] != sides[:, 1]
        pairs, which = np.unique(np.sort(sides[crosses]), axis=0, return_inverse=True)
        return LinkEnds(self.ones[crosses], self.others[crosses]), pairs, which.ravel()


class Borders:
    """The ``pairs`` of regimes that touch; ``which`` is the pair of their ``links``.

    Fixed effects take up a step that lasts. A period's jump then ``is_relative`` to
    that of the first period.
    """

    def __init__(self, solution: Solution[ModelFit], posterior: Posterior) -> None:
        self.fit = fit = solution.fit
        self._found, self._posterior = solution.found, posterior
        self.links, self.pairs, self.which = LinkEnds.of(fit).between_regimes(fit)
        self.is_relative = fit.specification.has_fixed_effects
        sites = fit.problem.by_unit(fit.labels)
        self._sides = posterior.counterparts(sites)[:, self.pairs]
        estimates = fit.estimate, *posterior.estimates
        self._differences = {id(each): Differences(fit, each) for each in estimates}
        self._own = self._differences[id(fit.estimate)]

    @cached_property
    def probabilities(self) -> np.ndarray:
        """The weight of the draws in which each pair is mostly in two regimes."""
        is_parted = self._sides[..., 0] != self._sides[..., 1]
        return (self._posterior.weights @ is_parted).clip(0, 1)

    def _along(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Give a border's rows that both regimes can predict, and their columns."""
        fit, is_own = self.fit, self.which == number
        is_near = np.zeros(len(fit.problem.kept), bool)
        is_near[self.links.ones[is_own]] = is_near[self.links.others[is_own]] = True
        is_counted = fit.model.errors.family.size > 0
        rows = np.flatnonzero(fit.problem.by_row(is_near) & is_counted)
        x = fit.model.x[rows]
        is_known = self._own.are_known(self.pairs[number], x)
        if not is_known.any():
            return rows, x
        return rows[is_known], x[is_known]

    def _of_response(self, number: int) -> np.ndarray:
        """Give the mean columns along a border: over all periods, and then in each."""
        (rows, x), periods = self._along(number), self.fit.problem.periods
        whole = x.mean(axis=0) if len(x) else np.full(x.shape[1], np.nan)
        if periods is None:
            return whole[None]
        each = np.tile(whole, (len(periods.values), 1))
        each[:, 1 - len(each) :] = periods.steps(np.arange(len(each)))
        for period in np.unique(periods.codes[rows]):
            each[period] = x[periods.codes[rows] == period].mean(axis=0)
        return np.vstack([whole, each - each[0] * self.is_relative])

    @cached_property
    def _contrasts(self) -> np.ndarray:
        """Borders x jumps x columns. The coefficients come first, and then ``y``."""
        assert self.fit.restating is not None
        back, unit = self.fit.restating.back, self.fit.y_unit
        numbers = range(len(self.pairs))
        return np.array(
            [np.vstack([back, unit * self._of_response(n)]) for n in numbers]
        )

    @cached_property
    def _jumps(self) -> Jumps:
        jumps = self._own.laws(self.pairs, self._contrasts)
        table = self.fit.coefficients
        is_unknown = table.isna().to_numpy()[self.pairs].any(axis=1)
        jumps.means[:, : table.shape[1]][is_unknown] = np.nan
        return jumps

    @property
    def period_jumps(self) -> Jumps:
        """The jumps in ``y`` of each period."""
        own = slice(self.fit.betas.shape[1] + 1, None)
        return Jumps(self._jumps.means[:, own], self._jumps.covariances[:, own, own])

    def levels(self, number: int) -> np.ndarray:
        """Give the two regimes' linear terms at the regressors along their border."""
        assert self.fit.restating is not None
        contrast = self._contrasts[number, self.fit.betas.shape[1]]
        tables = self.fit.estimate.table[self.pairs[number]]
        return self.fit.restating.centre + tables @ contrast

    def _slopes_jump(self, number: int) -> bool:
        """Test all of a border's slopes at once."""
        means, covariance = (each[number] for each in self._jumps)
        own = np.arange(1, self.fit.betas.shape[1])
        own = own[~np.isnan(means[own]) & (covariance.diagonal()[own] > 0)]
        wald = means[own] @ np.linalg.solve(covariance[own][:, own], means[own])
        return bool(len(own) and stats.chi2.sf(wald, len(own)) < _SLOPES_LEVEL)

    @cached_property
    def dates(self) -> list[Dates]:
        """When each border is there, if it is one."""
        is_found = self.fit.problem.regimes is None
        return (
            [
                date_border(*law, is_found or self._slopes_jump(number))
                for number, law in enumerate(zip(*self.period_jumps, strict=True))
            ]
            if len(self.pairs)
            else []
        )

    @cached_property
    def joined(self) -> np.ndarray:
        """For each period and regime, the largest regime that it is joined to."""
        assert self.fit.problem.periods is not None
        count, joined = self.fit.n_regimes, []
        for period in range(len(self.fit.problem.periods.values)):
            is_absent = [dates.by_period[period] < 0.5 for dates in self.dates]
            ends = tuple(self.pairs[is_absent].T)
            graph = sparse.coo_array((np.ones(sum(is_absent)), ends), (count, count))
            groups = csgraph.connected_components(graph, directed=False)[1]
            joined.append(np.unique(groups, return_index=True)[1][groups])
        return np.array(joined)

    @cached_property
    def _errors(self) -> np.ndarray:
        """The standard errors of the jumps at given borders."""
        model, estimate = self._found.model, self.fit.estimate
        if not (isinstance(model, Regression) and model.has_variances):
            return self._jumps.errors
        one, splits = self._found.one_regime.estimate, estimate.design.linear.splits
        held = Differences(self.fit, model.solved(estimate.labels, one, splits))
        return self._jumps.widened(held.laws(self.pairs, self._contrasts))

    @cached_property
    def _drawn(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct laws of the draws' jumps, and their weights."""
        if self.fit.problem.regimes:
            return np.array([[self._jumps.means, self._errors]]), np.ones(1)
        laws, weights = {}, {}
        for sides, weight, estimate in zip(
            self._sides, self._posterior.weights, self._posterior.estimates, strict=True
        ):
            if (key := (id(estimate), sides.tobytes())) not in laws:
                jumps = self._differences[id(estimate)].laws(sides, self._contrasts)
                laws[key], weights[key] = (jumps.means, jumps.errors), 0.0
            weights[key] += weight
        return np.array(list(laws.values())), np.array(list(weights.values()))

    def _statistics(self, level: float, n_jumps: int) -> dict[str, np.ndarray]:
        """Mix the laws of the jumps; in a draw without the border they are zero."""
        kinds = [
            "jump",
            "lower",
            "upper",
            *["p_value"] * bool(self.fit.problem.regimes),
        ]
        if not len(self.pairs):
            return dict.fromkeys(kinds, np.empty((0, n_jumps)))
        means, errors = self._jumps.means, self._drawn[0][0, 1]
        lower, upper = np.moveaxis(mixture_interval(*self._drawn, means, level), -1, 0)
        p_values = 2 * stats.norm.sf(np.abs(means) / np.where(errors, errors, np.nan))
        return dict(zip(kinds, (means, lower, upper, p_values), strict=False))

    def table(
        self, level: float | None = None, by_period: bool = False
    ) -> pd.DataFrame:
        """Give each border its probability and, at a ``level``, its jumps."""
        fit, periods = self.fit, self.fit.problem.periods
        n_periods = len(periods.values) if periods else 0
        numbers, times = np.indices((len(self.pairs), n_periods if by_period else 1))
        numbers, times = numbers.ravel(), times.ravel()
        pairs, probabilities = self.pairs[numbers], self.probabilities[numbers]
        table: dict[str, object] = {"regime": pairs[:, 0], "other": pairs[:, 1]}
        if fit.problem.regimes:
            names = pd.Index(regime_names(fit), tupleize_cols=False)
            table |= {
                "regime_name": names[pairs[:, 0]],
                "other_name": names[pairs[:, 1]],
            }
        if periods and by_period:
            table["period"] = periods.values[times]
            probabilities = probabilities * np.ravel([d.by_period for d in self.dates])
        table["probability"] = probabilities
        if level is not None and not fit.trained:
            width = fit.betas.shape[1]
            statistics = self._statistics(level, width + 1 + n_periods).items()
            own = numbers, width + by_period * (1 + times)
            table |= {kind: values[own] for kind, values in statistics}
            for column, name in enumerate(fit.coefficients):
                table |= {
                    f"{kind}_{name}": v[numbers, column] for kind, v in statistics
                }
        return pd.DataFrame(table)
