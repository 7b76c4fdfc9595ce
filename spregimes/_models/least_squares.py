"""Independent normal errors of one variance: the model of the paper."""

import math

import numpy as np

from .._sample import Sample
from .base import Estimate, Model


class LeastSquares(Model):
    """Its own working sample, so that the kernels' changes in cost are exact."""

    def fit(self, labels: np.ndarray, near: Estimate | None = None) -> Estimate:  # noqa: ARG002
        sample, fits = self.sample, self.sample.fit(labels)
        cost = sample.n_rows / 2 * math.log(sample.floored(fits.ssr.sum()))
        return Estimate(labels=labels, cost=cost, n_coefficients=int(fits.ranks.sum()))

    def working_sample(self, estimate: Estimate) -> Sample:  # noqa: ARG002
        return self.sample
