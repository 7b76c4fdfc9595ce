"""Move pieces across borders, with the coefficients held and the errors integrated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kernels.autoregression import as_matrix
from .._kernels.contiguity import new_fronts
from .._kernels.relabelling import Movable, Residuals, move_pieces
from .._kernels.slack import Slack
from .._model.errors.model import Errors
from .._sample import Minimum, Sample
from . import touching
from .marginal import maps_of

# The temperatures of the sweeps that anneal borders.
COOLING = np.append(np.linspace(1.3, 0.2, 42), np.zeros(3))
# Between two draws lie so many sweeps. In those a link costs this much more, or borders
# would fray more than true ones do.
_SWEEPS, _DRAWN_LINK = np.ones(8), 1.45
# On maps of more pieces than this, only those near a border are offered moves.
_ALL_PIECES = 3000
# Student's t with this many degrees of freedom stands for the normal in kernels.
_NORMAL = 1e8


class Sweeper(NamedTuple):
    """Valid regimes, whose ``labels`` the sweeps change in place.

    With several maps, ``movable`` has a column for each regime of each map in turn.
    """

    sample: Sample
    labels: np.ndarray
    movable: Movable
    residuals: Residuals
    least: Minimum

    def sweep(
        self, link_price: float, temperatures: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Offer each piece a move at each temperature; give a copy of the labels."""
        sample, maps = self.sample, maps_of(self.labels)
        totals = [sample.totals(each) for each in maps]
        slack = Slack(sample.extensive, np.vstack(totals) - self.least)
        firsts = np.cumsum([[0], *([len(each)] for each in totals[:-1])], 0, np.int32)
        maps += firsts
        # Beyond the start of the cooling, only the likelihood is tempered.
        prices = link_price * (temperatures / COOLING[0]).clip(1)
        state = self.movable, self.residuals, slack, new_fronts(sample.n)
        schedule = np.column_stack([temperatures, prices])
        move_pieces(
            sample.links, maps, *state, schedule, rng, np.empty((2, len(maps)), int)
        )
        self.labels[:] = (maps - firsts).T.reshape(self.labels.shape)
        return self.labels.copy()

    def draw(self, link_price: float, rng: np.random.Generator) -> np.ndarray:
        """Give the next draw of a Markov chain."""
        return self.sweep(_DRAWN_LINK * link_price, _SWEEPS, rng)

    def towards(self, votes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Move each piece to the regime with most of its votes, where it may go."""
        ballot = self.movable._replace(
            terms=0 * self.movable.terms,
            losses=-votes,
            resting=0 * self.movable.resting,
        )
        return self._replace(movable=ballot).sweep(0, np.zeros(20), rng)


def _beyond_readings(
    errors: Errors, rows: np.ndarray, changes: np.ndarray, columns: sparse.csr_array
) -> np.ndarray:
    """Give what rows lose by changes in their links, and their readings do not."""
    family, link = errors.family.take(rows), errors.working.link[rows]
    # The errors take up the rest of a change.
    shares = (errors.working.noise[rows] * columns.power(2).sum(axis=1)).clip(max=1)
    changes = (changes.T * shares).clip(-20, 20)
    scores, weights = family.derivatives(link)
    return (family.loss(link + changes) - changes * (weights * changes / 2 - scores)).T


def sweeper(
    sample: Sample,
    labels: np.ndarray,
    least: Minimum,
    errors: Errors,
    predictors: Callable[[np.ndarray], np.ndarray],
    *,
    present: np.ndarray,
    fitted: np.ndarray,
) -> Sweeper:
    """Set up the moves from some regimes, whose linear predictor is ``present``.

    ``predictors`` gives that of some rows in each regime, and ``fitted`` is the one to
    which the errors were fitted.
    """
    pieces = np.arange(sample.n)
    if sample.n > _ALL_PIECES:
        nearby = [touching.near_borders(sample, each) for each in maps_of(labels)]
        pieces = np.unique(np.concatenate(nearby))
    rows, starts = sample.rows_of(pieces)
    terms, columns = predictors(rows), errors.columns(rows)
    losses, law = np.zeros((len(pieces), terms.shape[1])), errors.innovations
    if not errors.family.is_additive:
        own = _beyond_readings(errors, rows, terms - fitted[rows, None], columns)
        losses = np.ascontiguousarray(np.add.reduceat(own, starts[:-1]))
    resting = np.zeros(sample.n, np.int32)
    movable = Movable(
        pieces, starts, np.array(terms), losses, resting, as_matrix(columns)
    )
    values, df = errors.standardised(present), min(law.df, _NORMAL)
    residuals = Residuals(values, law.shares.copy(), df, np.zeros(len(values)))
    return Sweeper(sample, labels.copy(), movable, residuals, least)
