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
from scipy import sparse

from .components import Components, Conditionals
from .neighbours import earlier_neighbours, shuffled, tour_of

# The columns of the amplitudes, and the groups of the coordinates.
NOISE, LASTING, PASSING = range(3)
SPACE, TIME, REGRESSORS = range(3)
# The neighbours of an error, and on maps of more rows than this. With still fewer, a
# field beside much noise passes for regimes.
_NEIGHBOURS, _FEWER_NEIGHBOURS, _MANY_ROWS = 16, 8, 100_000
# The variances are fitted to about this many innovations.
_SCORED_ROWS = 5000
# A field with a share s of the noise adds up to s^2 / 2 to the log-likelihood for each
# neighbour. Under this share that is within a search's tolerance, so only its
# derivative counts, by which it can come back.
_NEGLIGIBLE = 5e-3


class Component(NamedTuple):
    """Which errors have a component, and its ranges. With none it is a nugget."""

    loading: int
    space: float = 0.0
    time: float = math.inf
    regressors: float = math.inf


@dataclass(frozen=True, eq=False)
class Conditioning:
    """``sets`` of each error's neighbours, and then itself; -1 where they run out.

    The neighbours all come before it in ``order``. The variances are fitted to the
    ``scored`` errors, a sample with these ``chances``. Along the ``tour``, errors that
    lie close mostly follow one another.
    """

    sets: np.ndarray
    order: np.ndarray
    scored: np.ndarray
    chances: np.ndarray
    tour: np.ndarray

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
        sets = np.column_stack([neighbours, np.arange(n, dtype=np.int32)])
        return cls(sets, order, scored, chances[scored], tour_of(points))

    @property
    def neighbours(self) -> np.ndarray:
        """The sets without the errors themselves."""
        return self.sets[:, :-1]

    @cached_property
    def columns(self) -> np.ndarray:
        """The sets in one line, with the error itself where its neighbours run out."""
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
        loadings = np.array([part.loading for part in parts], int)
        n = len(coordinates[0])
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

    @property
    def _noises(self) -> np.ndarray:
        return np.column_stack([self.noise + self.outlying, self.noise])

    @cached_property
    def _of_scored(self) -> tuple[Conditionals, Conditionals]:
        """The scored errors' regressions, and their derivatives in the variances."""
        sets = self.conditioning.sets[self.conditioning.scored]
        return self.components.conditionals(sets, self._noises, True)

    @cached_property
    def _conditionals(self) -> Conditionals:
        components, sets = self.components, self.conditioning.sets
        if len(self.conditioning.scored) == len(sets):
            return self._of_scored[0]
        nuggets = self.noise + components.only(~self.is_field).diagonal()
        matters = self.is_field & (components.variances > _NEGLIGIBLE * nuggets.min())
        if not matters.any():
            return Conditionals(np.ones((len(sets), 1)), nuggets)
        kept = components.only(matters | ~self.is_field)
        return kept.conditionals(sets, self._noises, False)[0]

    @property
    def conditional_variances(self) -> np.ndarray:
        """Each error's variance, given its neighbours."""
        return self._conditionals.variances

    @cached_property
    def factor(self) -> sparse.csr_array | None:
        """``I - B``, which takes off what the neighbours predict; None for ``I``."""
        values = self._conditionals.contrasts
        if values.shape[1] == 1:
            return None
        n, width = values.shape
        starts = np.arange(0, values.size + 1, width, dtype=np.int32)
        parts = values.ravel(), self.conditioning.columns, starts
        return sparse.csr_array(parts, (n, n))

    def scored_innovations(
        self, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the scored innovations, their derivatives, and their log variances'.

        The first two are over the conditional standard deviations. The derivatives have
        an axis for the components, after that of the innovations.
        """
        (own, derivatives), scored = self._of_scored, self.conditioning.scored
        values, shape = errors.reshape(len(errors), -1), errors.shape[1:]
        members = values.take(self.conditioning.sets[scored], axis=0)
        members *= (scales := own.variances[:, None] ** -0.5)[..., None]
        innovations = own.contrasts[:, None] @ members
        changes = derivatives.contrasts @ members
        return (
            innovations.reshape(-1, *shape),
            changes.reshape(*derivatives.variances.shape, *shape),
            derivatives.variances * scales**2,
        )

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
