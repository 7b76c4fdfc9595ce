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


def regime_keys(fit: Fit) -> list[str]:
    """Give a map's legend each label, and any name that the user gave it."""
    if fit.problem.regimes is None:
        return list(map(str, range(fit.n_regimes)))
    return [f"{label}: {name}" for label, name in enumerate(regime_names(fit))]
