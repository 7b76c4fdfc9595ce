"""What SpatialRegimes offers beyond the other solvers, or in another way."""

from collections.abc import Hashable
from typing import Any, cast

import pandas as pd

from .._messages import InputError
from . import spatial_export
from .interface import Results
from .linear import LinearFit
from .modelled import ModelledFit


class _NoCoefficientsError(InputError, AttributeError):
    """As an AttributeError, it keeps hasattr and notebooks' completion working."""


class SpatialResults(Results):
    """The attributes and methods of a fit with modelled errors."""

    @property
    def _modelled(self) -> ModelledFit:
        return cast(ModelledFit, self._solved.fit)

    def _linear(self, purpose: str) -> LinearFit:
        fit = self._modelled
        if not isinstance(fit, LinearFit):
            raise _NoCoefficientsError(
                f"{purpose} has no meaning with estimator=, whose regimes have no "
                "coefficients. Their fitted estimators are in models_."
            )
        return fit

    @property
    def coefficients_(self) -> pd.DataFrame:
        """A row a regime: ``CONSTANT``, ``x``, then the shared columns.

        For counts they are on the scale of the link. NaN where not identified.
        """
        return self._linear("coefficients_").coefficients.copy()

    @property
    def models_(self) -> list[Any]:
        """One fit a regime.

        They are ``spreg.OLS`` under plain least squares, and the fitted clones of an
        ``estimator``. Otherwise each is spreg's ``BaseOLS`` on the regime's weighted
        and filtered rows, whose ``betas`` are the coefficients; take standard errors
        from ``summary()``.
        """
        return list(self._solved.fit.models)

    @property
    def dependence_(self) -> float:
        """The autoregressive parameter, or 0 without one."""
        return self._modelled.dependence

    @property
    def shared_(self) -> list[Hashable]:
        """The columns that have one coefficient for the whole map."""
        return list(self._solved.fit.problem.design.shared)

    def to_spreg(self) -> Any:
        """Fit the same regimes and links in spreg, without the dropped rows.

        spreg's errors are normal and of one variance, so its estimates are ours only
        with ``robust=False`` and no ``sample_weight``; otherwise it warns. It has no
        regimes model for counts, panels or estimators.

        Returns
        -------
        spreg.ML_Error_Regimes, spreg.ML_Lag_Regimes or spreg.OLS_Regimes
            For one regime, ``ML_Error``, ``ML_Lag`` or ``OLS``. Its Chow test ignores
            the search, and nearly always rejects; use ``heterogeneity_test``.
        """
        return spatial_export.to_spreg(self._modelled)
