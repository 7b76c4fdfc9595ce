"""The covariance of the errors: noise and fields, by Vecchia's approximation.

Each field has the rational quadratic correlation ``(1 + d^2 / r^2)^-2`` (Rasmussen and
Williams 2006, section 4.2). A sum over several ranges ``r`` can be as rough or as
smooth as a real map. Each error is regressed on a few that come before it (Vecchia
1988), which gives a sparse whitening and its determinant.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, sparse

from .components import Components, Conditionals
from .neighbours import earlier_neighbours, shuffled

# The columns of the amplitudes, and the groups of the coordinates.
NOISE, LASTING, PASSING = range(3)
SPACE, TIME, REGRESSORS = range(3)
# The neighbours of an error, and on maps of more rows than this.
_NEIGHBOURS, _FEWER_NEIGHBOURS, _MANY_ROWS = 16, 8, 100_000
# The variances are fitted to about this many innovations.
_SCORED_ROWS = 5000
# In a step a variance keeps at least this share of its value, so none is lost for good.
_LEAST_KEPT = 0.05
# Smooth fields without noise have a singular covariance.
_LEAST_VARIANCE = 1e-7
# A field of less variance matters only for its derivative, by which it can come back.
_NEGLIGIBLE = 1e-6


class Component(NamedTuple):
    """Which errors have a component, and its ranges. With none it is a nugget."""

    loading: int
    space: float = 0.0
    time: float = math.inf
    regressors: float = math.inf


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Each error's ``neighbours``, which all come before it in ``order``.

    The variances are fitted to the ``scored`` errors, a sample with these ``chances``.
    """

    neighbours: np.ndarray
    order: np.ndarray
    scored: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, layers: np.ndarray, has_field: bool) -> Self:
        """Find neighbours within each layer. Errors of the layer -1 have none."""
        n = len(points)
        count = has_field * (_NEIGHBOURS if n <= _MANY_ROWS else _FEWER_NEIGHBOURS)
        neighbours, ranks = np.full((n, count), -1, np.int32), np.full(n, n)
        for layer in np.unique(layers[layers >= 0]) if has_field else ():
            own = np.flatnonzero(layers == layer)
            own = own[shuffled(points[own])]
            found = earlier_neighbours(points[own], count)
            neighbours[own], ranks[own] = np.append(own, -1)[found], np.arange(len(own))
        order = np.argsort(ranks, kind="stable")
        # The first errors alone tell of the long ranges, so more of them are scored.
        chances = np.minimum(_SCORED_ROWS * (1 / n + 0.1 / (1 + ranks)), 1)
        chances = chances if has_field else np.ones(n)
        scored = np.sort(order[np.random.default_rng(0).random(n) < chances[order]])
        return cls(neighbours, order, scored, chances[scored])

    @cached_property
    def sets(self) -> np.ndarray:
        """Each error's neighbours, and then itself."""
        own = np.arange(len(self.neighbours), dtype=np.int32)
        return np.column_stack([self.neighbours, own])

    @cached_property
    def columns(self) -> np.ndarray:
        """The same in one line, with the error itself where its neighbours run out."""
        return np.where(self.sets < 0, self.sets[:, -1:], self.sets).ravel()


@dataclass(frozen=True, eq=False)
class Covariance:
    """A sum of ``components``, plus known ``noise`` for each error.

    As a neighbour, an error has the further variance ``outlying``, so that a gross
    outlier does not spoil the innovations of those around it.
    """

    components: Components
    conditioning: Conditioning
    noise: np.ndarray
    outlying: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls,
        parts: list[Component],
        coordinates: list[np.ndarray],
        conditioning: Conditioning,
    ) -> Self:
        """Begin with as much noise as all the other components have between them.

        ``coordinates`` has an array for each group.
        """
        ranges = np.array([part[1:] for part in parts], float).reshape(-1, 3)
        loadings, n = (
            np.array([part.loading for part in parts], int),
            len(coordinates[0]),
        )
        with np.errstate(divide="ignore"):
            rates = ranges**-2
        components = Components(
            np.ascontiguousarray(np.hstack(coordinates), float),
            np.repeat(np.arange(3), [each.shape[1] for each in coordinates]),
            np.ones((n, 3)),
            loadings,
            rates,
            np.where(loadings == NOISE, 0.5, 0.5 / max(len(parts) - 1, 1)),
        )
        return cls(components, conditioning, np.zeros(n))

    @property
    def is_field(self) -> np.ndarray:
        """Whether each component is a field, and not a nugget."""
        return self.components.rates[:, SPACE] < math.inf

    def with_components(self, **changes: np.ndarray) -> Self:
        """Put in other variances or amplitudes."""
        return replace(self, components=self.components._replace(**changes))

    def without_fields(self) -> Self:
        """Keep the nuggets alone, under which no error has neighbours."""
        n, kept = len(self.noise), self.components.only(~self.is_field)
        alone = Conditioning.of(np.zeros((n, 2)), np.zeros(n, int), has_field=False)
        return replace(self, conditioning=alone, components=kept)

    def variance_of(self, loading: int) -> float:
        """Sum the variances of the components that have a loading."""
        return float(self.components.variances @ (self.components.loadings == loading))

    @property
    def slope_variance(self) -> float:
        """The variance of the fields' derivative in one z-scored regressor."""
        _, groups, _, _, rates, variances = self.components
        n_regressors = max(np.count_nonzero(groups == REGRESSORS), 1)
        return float(4 * rates[:, REGRESSORS] @ variances / n_regressors)

    @cached_property
    def _conditionals(self) -> tuple[Conditionals, Conditionals]:
        """The regressions, and their derivatives in the variances where scored."""
        components, sets = self.components, self.conditioning.sets
        scored = self.conditioning.scored
        noises = np.column_stack([self.noise + self.outlying, self.noise])
        own, derivatives = components.conditionals(sets[scored], noises, True)
        if len(scored) == len(sets):
            return own, derivatives
        kept = components.only((components.variances > _NEGLIGIBLE) | ~self.is_field)
        return kept.conditionals(sets, noises, False)[0], derivatives

    @property
    def conditional_variances(self) -> np.ndarray:
        """Each error's variance, given its neighbours."""
        return self._conditionals[0].variances

    @cached_property
    def factor(self) -> sparse.csr_array | None:
        """``I - B``, which takes off what the neighbours predict; None for ``I``."""
        if not self.conditioning.neighbours.size:
            return None
        slopes = self._conditionals[0].slopes
        n, width = self.conditioning.sets.shape
        values = np.ones((n, width))
        np.negative(slopes, out=values[:, :-1])
        starts = np.arange(0, values.size + 1, width, dtype=np.int32)
        parts = values.ravel(), self.conditioning.columns, starts
        return sparse.csr_array(parts, (n, n))

    def derivatives(self, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate the scored innovations, and their log variances.

        The first is over the conditional standard deviations, and has the shape
        innovations x components x that of a row of ``errors``.
        """
        neighbours, scored = self.conditioning.neighbours, self.conditioning.scored
        slopes, variances = self._conditionals[1]
        own = self.conditional_variances[scored, None]
        around = errors.reshape(len(errors), -1).take(neighbours[scored], axis=0)
        changes = slopes @ around * -(own[..., None] ** -0.5)
        return changes.reshape(*variances.shape, *errors.shape[1:]), variances / own

    def scored(self, gradient: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Give the variances after a Fisher scoring step that keeps them positive."""
        variances = self.components.variances
        units = np.sqrt(information.diagonal()) + 1e-9
        information = information / units / units[:, None] + 1e-6 * np.eye(len(units))
        lowest = np.maximum(_LEAST_KEPT * variances, _LEAST_VARIANCE)
        root = linalg.cholesky(information)
        aim = root @ ((variances - lowest) * units)
        aim -= linalg.solve_triangular(root, gradient / units, trans="T")
        return lowest + optimize.nnls(root, aim, maxiter=1000)[0] / units

    def among(self, coordinates: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Give the covariance matrix of each set of errors, without known noise.

        The arrays are sets x errors x their coordinates, or their amplitudes.
        """
        n_sets, size = coordinates.shape[:2]
        components = self.components._replace(
            coordinates=coordinates.reshape(n_sets * size, -1),
            amplitudes=amplitudes.reshape(n_sets * size, -1),
        )
        return components.matrices(np.arange(n_sets * size).reshape(n_sets, size))
