"""The fitted model at the rows of another frame."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from .._fitted.model_fit import ModelFit
from .._inference.posterior import Posterior
from .kriging import kriging_of
from .responses import Predictions, response_of
from .targets import TargetReader, Targets
from .terms import terms_of

# The neighbourhoods of so many rows take some tens of megabytes.
_ROWS_AT_ONCE = 2000


class Predictor:
    """The terms plus the kriged errors. Nothing changes it once it is made.

    A draw's labels number the rows of its estimate's ``table``: with several maps,
    their overlay.
    """

    def __init__(self, fit: ModelFit, posterior: Posterior) -> None:
        self._fit, self._terms = fit, terms_of(fit, posterior)
        self.reader, self.response = TargetReader(fit), response_of(fit)
        residuals = fit.estimate.errors.working.response - self._terms.fitted
        self._kriging = kriging_of(fit, np.column_stack([residuals, self._terms.draws]))

    def _of_later_periods(self, targets: Targets) -> np.ndarray | float:
        """Give the variance of a period's level past the last, as of a random walk."""
        problem, model = self._fit.problem, self._fit.model
        if problem.periods is None:
            return 0.0
        count = len(problem.periods.values) - 1
        changes = self._fit.estimate.table[:, -count:] * np.ptp(
            model.x[:, -count:], axis=0
        )
        return np.mean(changes**2) * (targets.periods - count).clip(0)

    def predict(self, targets: Targets) -> Predictions:
        """Give the law of the targets' links, as in universal kriging."""
        terms = self._terms.at(targets)
        means, variances = self._kriging.at(targets, terms.means)
        doubt = ((terms.draws - means[:, 1:]) ** 2).sum(axis=1) + terms.variances
        doubt += self._of_later_periods(targets)
        return Predictions(terms.means + means[:, 0], variances, doubt, targets.sizes)

    def _columns(
        self,
        new: pd.DataFrame,
        summaries: Sequence[Callable[[Predictions], np.ndarray]],
    ) -> np.ndarray:
        """Give a column a summary; NaN for a row that lacks a value or a place."""
        rows, targets = self.reader.read(new)
        columns = np.full((len(new), len(summaries)), np.nan)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            predictions = self.predict(targets.take(some))
            columns[rows[some]] = np.transpose(
                [each(predictions) for each in summaries]
            )
        return columns

    def expected(self, new: pd.DataFrame) -> pd.Series:
        """Give the mean of ``y`` at each row."""
        values = self._columns(new, [self.response.expected])[:, 0]
        return pd.Series(values, new.index, name=self._fit.problem.y_name)

    def interval(self, new: pd.DataFrame, level: float) -> pd.DataFrame:
        """Give the central bounds that hold a share ``level`` of new observations."""
        shares = (1 - level) / 2, (1 + level) / 2
        ends = [partial(self.response.quantile, share=share) for share in shares]
        return pd.DataFrame(self._columns(new, ends), new.index, ["lower", "upper"])
