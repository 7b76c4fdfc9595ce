"""The three edits of a partition: split regimes, merge them, and move pieces."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._model.design import counterparts
from .._model.objective import Prices
from .._parallel import Stop
from .._sample import Sample
from . import steps
from .compact.goal import Goal
from .marginal import Marginal, Partition
from .merging import Level, merge_path
from .moving import COOLING, Sweeper, sweeper

# Regimes are split into at most so many cells, and into fewer with many columns.
_MOST_CELLS, _MOST_COEFFICIENTS = 40, 400
# A row with this leverage has a coefficient to itself.
_ALONE = 0.99
# So many draws lie between two updates of the coefficients.
_DRAWS_PER_UPDATE = 10


@dataclass(frozen=True)
class Editor:
    """Edits on one marginal likelihood. All keep the regimes valid under ``goal``."""

    marginal: Marginal
    prices: Prices
    goal: Goal
    rng: np.random.Generator
    stop: Stop

    @property
    def sample(self) -> Sample:
        """The pieces and their graph."""
        return self.marginal.model.sample

    def cost(self, partition: Partition) -> float:
        """Give the objective, less what all partitions share."""
        return partition.cost + self.prices.of_partition(self.sample, partition.labels)

    def most_cells(self, count: int) -> int:
        """Tell into how many cells so many regimes may be split."""
        most = min(_MOST_CELLS, _MOST_COEFFICIENTS // len(self.marginal.columns))
        return max(most, count + 4, self.goal.fewest)

    def split(
        self, partition: Partition, other: np.ndarray, sample: Sample
    ) -> Partition:
        """Cut regimes along the borders of other valid ones, found in ``sample``."""
        self.stop.check()
        limits = self.goal.least, self.rng, self.most_cells(partition.count)
        cells = steps.cut(sample, partition.labels, other, *limits)
        cells = other if steps.count(cells) < self.goal.fewest else cells
        departures = partition.departures[counterparts(cells, partition.labels)]
        return self.marginal.settled(cells, departures, partition.others, is_new=True)

    def merges(self, partition: Partition) -> list[Level]:
        """List ever fewer regimes, from these down to the fewest."""
        return list(merge_path(partition, self.sample, self.prices, self.goal.fewest))

    def merge(self, partition: Partition) -> Partition:
        """Merge regimes as far as that pays."""
        path = self.merges(partition)
        costs = [level.cost for level in path]
        best = int(np.argmin(costs)) if self.goal.auto else len(path) - 1
        if not best:
            return partition
        names, _, found = path[best]
        return self.marginal.merged(partition, names, found)

    def sweeper(self, partition: Partition) -> Sweeper:
        """Set up the moves of pieces, under a partition's coefficients."""
        self.stop.check()
        marginal, labels = self.marginal, partition.labels
        table, others = marginal.for_moves(partition)
        rest = marginal.rest(others)
        return sweeper(
            self.sample,
            labels,
            self.goal.least,
            marginal.errors,
            lambda rows: rest[rows, None] + marginal.x[rows] @ table.T,
            present=rest + marginal.departures(partition._replace(departures=table)),
            fitted=marginal.fit.predictor,
        )

    def _with_labels(self, partition: Partition, labels: np.ndarray) -> Partition:
        if np.array_equal(labels, partition.labels):
            return partition
        near = partition.departures, partition.others, partition.steps
        return self.marginal.settled(labels, *near)

    def move(self, partition: Partition) -> Partition:
        """Anneal the borders."""
        if partition.count == 1:
            return partition
        labels = self.sweeper(partition).sweep(self.prices.link, COOLING, self.rng)
        return self._with_labels(partition, labels)

    def draws(self, partition: Partition, count: int) -> Iterator[np.ndarray]:
        """Draw the courses of a partition's borders from their posterior."""
        labels = partition.labels
        for first in range(0, count, _DRAWS_PER_UPDATE):
            partition = self._with_labels(partition, labels)
            chain = self.sweeper(partition)
            for _ in range(min(_DRAWS_PER_UPDATE, count - first)):
                labels = chain.draw(self.prices.link, self.rng)
                yield labels

    def vote(self, partition: Partition, count: int) -> np.ndarray:
        """Put each piece where most of so many draws do, as far as regimes stay valid.

        That maximises the posterior marginals (Marroquin, Mitter and Poggio 1987).
        """
        ballot = self.sweeper(partition)
        pieces, votes = ballot.movable.pieces, np.zeros(ballot.movable.losses.shape)
        for labels in self.draws(partition, count):
            votes[np.arange(len(pieces)), labels[pieces]] += 1
        labels = ballot.towards(votes, self.rng)
        # A row that a regime needs a coefficient for would be fitted exactly by it.
        sample = self.marginal.model.informative
        rows = sample.with_data(sample.data[:, [*self.marginal.columns, -1]])
        while True:  # one such row's leaving may leave another alone
            fits = rows.fit(labels)
            leverages = rows.leverages(fits, slice(None), rows.by_row(labels))
            is_alone = (sample.summed(1.0 * (leverages > _ALONE)) > 0)[pieces]
            own = is_alone, labels[pieces[is_alone]]
            if (votes[own] < 0).all():
                return labels
            votes[own] = -1
            labels = ballot.towards(votes, self.rng)
