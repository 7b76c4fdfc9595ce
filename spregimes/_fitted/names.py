"""What the regimes of a fit are called."""

from collections.abc import Hashable

import numpy as np

from .fit import Fit


def regime_names(fit: Fit) -> list[Hashable]:
    """Give the user's value for each label; without given regimes, the label itself."""
    if (regimes := fit.problem.regimes) is None:
        return list(range(fit.n_regimes))
    first_rows = np.unique(fit.labels, return_index=True)[1]
    return regimes.values[regimes.codes[first_rows]].tolist()
