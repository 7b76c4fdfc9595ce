"""The law of a row's response, given its linear predictor (``link``)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special, stats


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """Rows of one law. ``size`` is each row's weight, exposure or trials.

    A row of size 0 counts for nothing. A ``link`` may have leading axes.
    """

    y: np.ndarray
    size: np.ndarray
    robust: bool = False
    dispersion: float = 0.0

    # What the coefficients mean, for the summary.
    description: ClassVar[str] = ""
    # The option that names the column of sizes.
    size_option: ClassVar[str] = "sample_weight"
    # Whether ``y`` is the linear predictor plus an error, and so can be z-scored.
    is_additive: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    dispersion_bounds: ClassVar[tuple[float, float]] = (1e-8, 100.0)

    @abstractmethod
    def start(self) -> np.ndarray:
        """Give each row a finite linear predictor that nearly fits it."""

    @abstractmethod
    def mean(self, link: np.ndarray) -> np.ndarray:
        """Give the inverse link: the expected response of a row of size 1."""

    @abstractmethod
    def loss(self, link: np.ndarray) -> np.ndarray:
        """Give each row's negative log-likelihood."""

    @abstractmethod
    def derivatives(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each row's score and working weight."""

    @abstractmethod
    def moment_dispersion(self, link: np.ndarray) -> float:
        """Estimate the dispersion by the method of moments."""

    @abstractmethod
    def deviance(self, link: np.ndarray) -> np.ndarray:
        """Give each row's unscaled deviance, without overdispersion."""

    @abstractmethod
    def draw(
        self, link: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw responses that rise with standard normal ``scores``."""

    @property
    def has_dispersion(self) -> bool:
        """Whether there is a dispersion to estimate."""
        return True

    @property
    def n_rows(self) -> int:
        """The rows that count."""
        return int(np.count_nonzero(self.size))

    def expected(self, link: np.ndarray) -> np.ndarray:
        """Give each row's expected response."""
        return self.mean(link)

    def cdf(self, link: np.ndarray) -> np.ndarray:
        """Give the chance of a response of ``y`` or less.

        This default is slow: it bisects for the score at which ``draw`` reaches ``y``.
        """
        scores, rng = np.zeros(np.shape(link)), np.random.default_rng(0)
        for step in 4 / 2 ** np.arange(16):  # to 1e-4, within 8 standard deviations
            scores += np.where(self.draw(link, scores, rng) <= self.y, step, -step)
        return special.ndtr(scores)

    def at_limit(self) -> np.ndarray:
        """Give -1 where ``y`` is the least that it can be, 1 the most, and else 0."""
        return np.zeros(len(self.y))

    def describe_dispersion(self) -> str:
        """Word the dispersion for the summary."""
        return f"Dispersion: {self.dispersion:.3g}."

    def perturbed(self, rng: np.random.Generator) -> Self:
        """Give rows that hold half the information."""
        scores = rng.normal(size=len(self.y))
        return replace(self, y=self.draw(self.start(), scores, rng))

    def take(self, rows: np.ndarray) -> Self:
        """Select rows."""
        return replace(self, y=self.y[rows], size=self.size[rows])


class Gaussian(Family):
    """``y = link + e``, where the variance of ``e`` is inversely as ``size``.

    The scale and the tails of ``e`` are those of the errors' innovations.
    """

    is_additive = True

    @property
    def has_dispersion(self) -> bool:
        return False

    def start(self) -> np.ndarray:
        return self.y

    def mean(self, link: np.ndarray) -> np.ndarray:
        return link

    def loss(self, link: np.ndarray) -> np.ndarray:
        return self.deviance(link) / 2

    def derivatives(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.size * (self.y - link), self.size

    def moment_dispersion(self, link: np.ndarray) -> float:
        return self.deviance(link).sum() / np.count_nonzero(self.size)

    def deviance(self, link: np.ndarray) -> np.ndarray:
        return self.size * (self.y - link) ** 2

    def draw(
        self,
        link: np.ndarray,
        scores: np.ndarray,
        rng: np.random.Generator,  # noqa: ARG002
    ) -> np.ndarray:
        return link + scores / np.sqrt(np.where(self.size > 0, self.size, np.inf))


class Count(Family):
    """Counts out of a ``size``. They are overdispersed if ``robust``."""

    is_discrete = True

    @property
    def has_dispersion(self) -> bool:
        return self.robust

    def expected(self, link: np.ndarray) -> np.ndarray:
        return self.size * self.mean(link)


def _uniform(scores: np.ndarray) -> np.ndarray:
    return special.ndtr(scores.clip(-7, 7))


class Poisson(Count):
    """The mean is ``m = size * exp(link)``, and the variance ``m + dispersion * m^2``.

    With a dispersion it is the negative binomial NB2 of Cameron and Trivedi (1986).
    """

    description = "Poisson counts; coefficients are log relative risks."
    size_option = "exposure"

    def start(self) -> np.ndarray:
        return np.log((self.y + 1) / (self.size + self.size.sum() / self.y.sum()))

    def mean(self, link: np.ndarray) -> np.ndarray:
        return np.exp(link)

    @cached_property
    def _constant(self) -> np.ndarray:
        exposures = special.xlogy(self.y, self.size)
        if not self.dispersion:
            return special.gammaln(self.y + 1) - exposures
        shape = 1 / self.dispersion
        choices = special.betaln(self.y + 1, shape) + np.log(self.y + shape)
        return choices - self.y * math.log(self.dispersion) - exposures

    def loss(self, link: np.ndarray) -> np.ndarray:
        mean, loss = self.expected(link), self._constant - self.y * link
        if not self.dispersion:
            return loss + mean
        return loss + (self.y + 1 / self.dispersion) * np.log1p(self.dispersion * mean)

    def derivatives(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.expected(link)
        inflation = 1 + self.dispersion * mean
        return (self.y - mean) / inflation, mean / inflation

    def moment_dispersion(self, link: np.ndarray) -> float:
        mean = self.expected(link)
        return ((self.y - mean) ** 2 - self.y).sum() / (mean @ mean)

    def deviance(self, link: np.ndarray) -> np.ndarray:
        return 2 * special.kl_div(self.y, self.expected(link))

    def cdf(self, link: np.ndarray) -> np.ndarray:
        mean = self.expected(link)
        if not self.dispersion:
            return special.pdtr(self.y, mean)
        chance = 1 / (1 + self.dispersion * mean)
        return special.betainc(1 / self.dispersion, self.y + 1, chance)

    def at_limit(self) -> np.ndarray:
        return -1.0 * (self.y == 0)

    def describe_dispersion(self) -> str:
        if not self.dispersion:
            return "Overdispersion: none is modelled."
        return (
            f"Overdispersion: negative binomial, alpha = {self.dispersion:.3g}; extra "
            f"risk has a relative s.d. of {math.sqrt(self.dispersion):.2f}."
        )

    def draw(
        self,
        link: np.ndarray,
        scores: np.ndarray,
        rng: np.random.Generator,  # noqa: ARG002
    ) -> np.ndarray:
        mean = self.expected(link)
        if not self.dispersion:
            return stats.poisson.ppf(_uniform(scores), mean)
        chance = (1 / (1 + self.dispersion * mean)).clip(max=1 - 1e-16)
        return stats.nbinom.ppf(_uniform(scores), 1 / self.dispersion, chance)

    def perturbed(self, rng: np.random.Generator) -> Self:
        kept = rng.binomial(self.y.astype(int), 0.5)
        return replace(self, y=kept.astype(float), size=self.size / 2)


class Binomial(Count):
    """Each of ``size`` trials succeeds with the chance ``expit(link)``.

    With a dispersion ``d`` it is the beta-binomial, whose trials correlate by
    ``d / (1 + d)`` (Williams 1975).
    """

    description = "Binomial counts; coefficients are log odds."
    size_option = "trials"

    @property
    def has_dispersion(self) -> bool:
        # Single trials cannot show overdispersion.
        return self.robust and self.size.max() > 1

    def start(self) -> np.ndarray:
        share = self.y.sum() / self.size.sum()
        weight = 0.5 / min(share, 1 - share)
        return special.logit((self.y + weight * share) / (self.size + weight))

    def mean(self, link: np.ndarray) -> np.ndarray:
        return special.expit(link)

    def _shapes(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.mean(link) / self.dispersion, self.mean(-link) / self.dispersion

    def loss(self, link: np.ndarray) -> np.ndarray:
        y, others = self.y, self.size - self.y
        constant = special.betaln(y + 1, others + 1) + np.log1p(self.size)
        if not self.dispersion:
            return constant + self.size * np.logaddexp(0, link) - y * link
        a, b = self._shapes(link)
        return constant + special.betaln(a, b) - special.betaln(y + a, others + b)

    def derivatives(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a dispersion, these are of the quasi-likelihood (Williams 1982)."""
        mean = self.expected(link)
        inflation = (1 + self.size.clip(1) * self.dispersion) / (1 + self.dispersion)
        return (self.y - mean) / inflation, mean * self.mean(-link) / inflation

    def moment_dispersion(self, link: np.ndarray) -> float:
        mean = self.expected(link)
        variance = mean * self.mean(-link)
        excess = ((self.y - mean) ** 2 - variance).sum()
        return excess / max(variance @ (self.size - 1), 1)

    def deviance(self, link: np.ndarray) -> np.ndarray:
        failures = special.kl_div(self.size - self.y, self.expected(-link))
        return 2 * (special.kl_div(self.y, self.expected(link)) + failures)

    def cdf(self, link: np.ndarray) -> np.ndarray:
        if not self.dispersion:
            return stats.binom.cdf(self.y, self.size, self.mean(link))
        return stats.betabinom.cdf(self.y, self.size, *self._shapes(link))

    def at_limit(self) -> np.ndarray:
        return 1.0 * (self.y == self.size) - (self.y == 0)

    def describe_dispersion(self) -> str:
        if not self.dispersion:
            return "Overdispersion: none is modelled."
        correlation = self.dispersion / (1 + self.dispersion)
        return f"Overdispersion: beta-binomial; trials correlate by {correlation:.3g}."

    def draw(
        self, link: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        if not self.dispersion:
            return stats.binom.ppf(_uniform(scores), self.size, self.mean(link))
        # The scores carry the dependence, which is in the chances.
        chances = special.betaincinv(*self._shapes(link), _uniform(scores))
        return rng.binomial(self.size.astype(int), chances).astype(float)

    def perturbed(self, rng: np.random.Generator) -> Self:
        counts = np.array([self.y, self.size - self.y], dtype=int)
        kept, others = rng.binomial(counts, 0.5).astype(float)
        return replace(self, y=kept, size=kept + others)


FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}
