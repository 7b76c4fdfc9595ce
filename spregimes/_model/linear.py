"""What models with a linear predictor have in common."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._sample import Sample
from .equations import Equations, Rows
from .errors import Noise
from .modelled import Fitted, Modelled

_RIDGE, _ALONE = 1e-14, 0.99
_ROUGH = 5


def likest(labels: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Give each regime the earlier one that held most of its units."""
    shape = labels.max() + 1, before.max() + 1
    pairs = labels.astype(np.intp) * shape[1] + before
    return np.bincount(pairs, minlength=math.prod(shape)).reshape(shape).argmax(axis=1)


@dataclass(frozen=True, kw_only=True)
class Regression(Fitted):
    """A fit with a row of coefficients for each regime, on z-scored columns."""

    coefficients: np.ndarray
    equations: Equations
    # Turns the inverse products of the equations into the coefficients' covariance.
    uncertainty: float

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        equations: Equations,
        coefficients: np.ndarray,
        predictor: np.ndarray,
        noise: Noise,
        used: Noise,
    ) -> Self:
        """Collect a step whose equations took their weights from ``used``."""
        rescaling = noise.variance / (used.variance or 1)
        return cls(
            labels=labels,
            cost=noise.cost,
            n_coefficients=len(equations.kept),
            noise=noise,
            predictor=predictor,
            coefficients=coefficients,
            equations=equations,
            uncertainty=rescaling * noise.inefficiency,
        )


@dataclass(frozen=True, kw_only=True)
class Linear(Modelled):
    """``varying`` marks the columns, the constant among them, that are not shared."""

    varying: np.ndarray

    @abstractmethod
    def working_rows(self, estimate: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give all columns and the errors, weighted and filtered to unit variance."""

    @property
    def design(self) -> np.ndarray:
        """The constant and the z-scored regressors."""
        return self.sample.data[:, :-1]

    @property
    def regime_parameters(self) -> int:
        return int(np.count_nonzero(self.varying))

    def row_labels(self, labels: np.ndarray) -> np.ndarray:
        """Give each row the regime of its unit."""
        return labels

    def _solve(self, labels: np.ndarray, near: Any, *parts: Rows) -> Equations:
        n_regimes, links = int(labels.max()) + 1, self.sample.links
        if not any(part.filter.reach for part in parts):
            return Equations.solve(parts, links, self.varying, n_regimes)
        solved, guess = near.equations, near.coefficients
        if labels is not near.labels or not solved.suits(parts, self.varying):
            solved = Equations.solve(parts, links, self.varying, n_regimes)
            guess = guess[likest(labels, near.labels)]
        # New regimes need only a rough step, since those worth keeping get more.
        share = 0.5 if labels is near.labels else _ROUGH
        return solved.corrected(parts, guess, share * self.tolerance)

    def _predict(self, coefficients: np.ndarray, labels: np.ndarray) -> np.ndarray:
        own = coefficients.take(self.row_labels(labels), axis=0)
        return np.einsum("ij,ij->i", self.design, own)

    def working_sample(self, estimate: Any) -> Sample:
        """Treat each row as if its neighbours were in its own regime."""
        columns, errors = self.working_rows(estimate)
        columns = columns[:, self.varying]
        own = estimate.coefficients[:, self.varying][self.row_labels(estimate.labels)]
        data = np.column_stack([columns, np.einsum("ij,ij->i", columns, own) + errors])
        # The kernels' floors are made for values near 1.
        data /= np.sqrt(np.vdot(columns, columns) / columns.size)
        return self.sample.with_data(data)

    def restated(
        self, estimate: Regression, back: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each regime's coefficients and their variances in other units.

        ``back`` maps the coefficients, and ``centre`` is what was taken off ``y``.
        """
        places = estimate.equations.places
        blocks = estimate.equations.covariance[places[:, :, None], places[:, None, :]]
        betas = estimate.coefficients @ back.T
        betas[:, 0] += centre
        return betas, ((back @ blocks) * back).sum(axis=2) * estimate.uncertainty

    def needs_coefficient(self, estimate: Any, units: np.ndarray) -> np.ndarray:
        """That is so where a row's leverage is 1 in the regime, or would be."""
        labels, owners = estimate.labels, self.sample.owners
        rows = units if owners is None else np.flatnonzero(np.isin(owners, units))
        lower = np.tril(self.sample.fit(labels).moments)
        columns = np.flatnonzero(self.varying)
        products = (lower + np.tril(lower, -1).mT)[:, columns[:, None], columns]
        ridges = (
            _RIDGE * products.max(axis=(1, 2), keepdims=True) * np.eye(len(columns))
        )
        x = self.design[rows][:, columns]
        inverses = np.linalg.inv(products + ridges)
        leverages = np.column_stack([((x @ each) * x).sum(axis=1) for each in inverses])
        is_member = self.row_labels(labels)[rows, None] == np.arange(len(inverses))
        is_alone = np.where(is_member, leverages, leverages / (1 + leverages)) > _ALONE
        if owners is None:
            return is_alone
        by_unit = np.zeros((len(units), len(inverses)), bool)
        np.logical_or.at(by_unit, units.searchsorted(owners[rows]), is_alone)
        return by_unit

    def merging_costs(self, estimate: Regression, pairs: np.ndarray) -> np.ndarray:
        ones, others = estimate.equations.places[:, self.varying][pairs.T]
        values = np.subtract(*estimate.coefficients[:, self.varying][pairs.T])
        costs = estimate.equations.cost_of_equality(values, ones, others)
        return costs / estimate.uncertainty

    def sharing_costs(self, estimate: Regression) -> np.ndarray:
        """Guess how much the cost would rise if each varying column were shared."""
        equations = estimate.equations
        places = equations.places[:, self.varying].T
        values = estimate.coefficients[:, self.varying].T
        # Compare with a regime that can identify the column.
        first = equations.identified[:, self.varying].argmax(axis=0)[:, None]
        rest = np.arange(places.shape[1] - 1)
        rest = rest + (rest >= first)
        lines = np.arange(len(places))[:, None]
        costs = equations.cost_of_equality(
            values[lines, rest] - values[lines, first],
            places[lines, rest],
            np.broadcast_to(places[lines, first], rest.shape),
        )
        return costs / estimate.uncertainty
