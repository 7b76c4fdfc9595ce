"""The law of a row's response, given its value on the scale of the link."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy import special, stats

from .._kernels.moments import VARIANCE_FLOOR
from .errors import NO_SIZE, TAILS, has_many_ties, student_constant
from .tuning import improved

# Gives a fresh uniform number for each row.
Uniforms = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Family(ABC):
    """``size`` is a row's exposure, trials or weight; ``spread`` is the dispersion."""

    y: np.ndarray
    size: np.ndarray
    robust: bool
    spread: float = 0.0

    name: ClassVar[str]
    is_count: ClassVar[bool] = True
    bounds: ClassVar[tuple[float, float]] = (1e-8, 100.0)

    @abstractmethod
    def start(self) -> np.ndarray:
        """Give each row a finite value near its response, on the scale of the link."""

    @abstractmethod
    def mean(self, link: np.ndarray) -> np.ndarray:
        """Give the expected response of a row of size 1."""

    @abstractmethod
    def loss(self, link: np.ndarray) -> np.ndarray:
        """Give each row's negative log-likelihood."""

    @abstractmethod
    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the working residuals and weights."""

    @abstractmethod
    def guess_spread(self, link: np.ndarray) -> float:
        """Estimate the dispersion by moments."""

    @abstractmethod
    def draw(self, link: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        """Draw a response."""

    @abstractmethod
    def jittered(self, link: np.ndarray, rng: np.random.Generator) -> Self:
        """Give rows that hold half the information."""

    def deviance(self, link: np.ndarray) -> np.ndarray:
        """Give the deviance of each count, without overdispersion."""
        mean = self.size * self.mean(link)
        return 2 * special.kl_div(self.y, mean)

    @property
    def inefficiency(self) -> float:
        """The ratio of coefficients' variances to those that the weights suggest."""
        return 1.0

    def tuned(self, cost: Callable[[Self], float], link: np.ndarray) -> Self:
        """Take a step towards the dispersion of least cost."""
        if self.is_count and not self.robust:
            return self
        guess = self.guess_spread(link)
        spread = improved(
            lambda spread: cost(replace(self, spread=spread)),
            self.spread or guess,
            guess,
            self.bounds,
        )
        return replace(self, spread=spread)


class Poisson(Family):
    """With dispersion, negative binomial: the variance is ``m + spread * m**2``."""

    name = "poisson"

    def start(self) -> np.ndarray:
        return np.log((self.y + 1) / (self.size + self.size.sum() / self.y.sum()))

    def mean(self, link: np.ndarray) -> np.ndarray:
        return np.exp(link)

    @cached_property
    def _constant(self) -> np.ndarray:
        if not self.spread:
            return special.gammaln(self.y + 1)
        shape = 1 / self.spread
        choices = special.betaln(self.y + 1, shape) + np.log(self.y + shape)
        return choices - self.y * math.log(self.spread)

    def loss(self, link: np.ndarray) -> np.ndarray:
        mean = self.size * np.exp(link)
        loss = self._constant - self.y * np.log(mean)
        if not self.spread:
            return loss + mean
        return loss + (self.y + 1 / self.spread) * np.log1p(self.spread * mean)

    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.size * np.exp(link)
        return self.y / mean - 1, mean / (1 + self.spread * mean)

    def guess_spread(self, link: np.ndarray) -> float:
        mean = self.size * np.exp(link)
        return ((self.y - mean) ** 2 - self.y).sum() / (mean @ mean)

    def draw(self, link: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        mean = self.size * np.exp(link)
        if not self.spread:
            return stats.poisson.ppf(uniforms(), mean)
        chance = (1 / (1 + self.spread * mean)).clip(max=1 - 1e-16)
        return stats.nbinom.ppf(uniforms(), 1 / self.spread, chance)

    def jittered(self, link: np.ndarray, rng: np.random.Generator) -> Self:  # noqa: ARG002
        kept = rng.binomial(self.y.astype(int), 0.5)
        return replace(self, y=kept.astype(float), size=self.size / 2)


class Binomial(Family):
    """With dispersion, beta-binomial: trials correlate by ``spread / (1 + spread)``."""

    name = "binomial"

    def start(self) -> np.ndarray:
        share = self.y.sum() / self.size.sum()
        weight = 0.5 / min(share, 1 - share)
        return special.logit((self.y + weight * share) / (self.size + weight))

    def mean(self, link: np.ndarray) -> np.ndarray:
        return special.expit(link)

    def loss(self, link: np.ndarray) -> np.ndarray:
        y, others = self.y, self.size - self.y
        constant = special.betaln(y + 1, others + 1) + np.log1p(self.size)
        if not self.spread:
            return constant + self.size * np.logaddexp(0, link) - y * link
        a, b = special.expit(link) / self.spread, special.expit(-link) / self.spread
        return constant + special.betaln(a, b) - special.betaln(y + a, others + b)

    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chance = special.expit(link)
        variance, trials = chance * special.expit(-link), self.size.clip(1)
        inflation = (1 + trials * self.spread) / (1 + self.spread)
        return (self.y / trials - chance) / variance, self.size * variance / inflation

    def guess_spread(self, link: np.ndarray) -> float:
        chance = special.expit(link)
        variance = self.size * chance * (1 - chance)
        excess = ((self.y - self.size * chance) ** 2 - variance).sum()
        return excess / max(variance @ (self.size - 1), 1)

    def deviance(self, link: np.ndarray) -> np.ndarray:
        others = special.kl_div(self.size - self.y, self.size * special.expit(-link))
        return super().deviance(link) + 2 * others

    def tuned(self, cost: Callable[[Self], float], link: np.ndarray) -> Self:
        # Single trials cannot show overdispersion.
        return super().tuned(cost, link) if self.size.max() > 1 else self

    def draw(self, link: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        chance = special.expit(link)
        if self.spread:
            a, b = chance / self.spread, special.expit(-link) / self.spread
            chance = special.betaincinv(a, b, uniforms())
        return stats.binom.ppf(uniforms(), np.round(self.size), chance)

    def jittered(self, link: np.ndarray, rng: np.random.Generator) -> Self:  # noqa: ARG002
        counts = np.array([self.y, self.size - self.y], dtype=int)
        kept, others = rng.binomial(counts, 0.5)
        return replace(self, y=kept.astype(float), size=(kept + others).clip(NO_SIZE))


@dataclass(frozen=True)
class Student(Family):
    """Normal, or Student's t. ``spread`` is a squared scale that ``tails`` leave be."""

    tails: float = math.inf

    name = "gaussian"
    is_count = False
    bounds = (VARIANCE_FLOOR, 1e6)

    @property
    def variance(self) -> float:
        """The squared scale of a row of weight 1."""
        return (self.spread or 1) / (1 + 1 / self.tails) ** 2

    @property
    def inefficiency(self) -> float:
        return 1 + 2 / (self.tails + 1)

    def start(self) -> np.ndarray:
        return self.y

    def mean(self, link: np.ndarray) -> np.ndarray:
        return link

    def loss(self, link: np.ndarray) -> np.ndarray:
        precision = self.size / self.variance
        squares, scaling = precision * (self.y - link) ** 2, np.log(precision) / 2
        if self.tails == math.inf:
            loss = (squares + math.log(2 * math.pi)) / 2
        else:
            loss = (self.tails + 1) / 2 * np.log1p(squares / self.tails)
            loss += student_constant(self.tails)
        return (loss - scaling) * (self.size > NO_SIZE)

    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals, precision = self.y - link, self.size / self.variance
        damping = 1 + precision * residuals**2 / self.tails
        return residuals, precision * (1 + 1 / self.tails) / damping

    def guess_spread(self, link: np.ndarray) -> float:
        return float(np.mean(self.size * (self.y - link) ** 2))

    def draw(self, link: np.ndarray, uniforms: Uniforms) -> np.ndarray:
        errors = special.stdtrit(min(self.tails, 1e6), uniforms())
        return link + errors * np.sqrt(self.variance / self.size) * (
            self.size > NO_SIZE
        )

    def jittered(self, link: np.ndarray, rng: np.random.Generator) -> Self:
        return replace(self, y=self.draw(self.y, lambda: rng.random(len(link))))

    def tuned(self, cost: Callable[[Self], float], link: np.ndarray) -> Self:
        tuned = super().tuned(cost, link)
        if not self.robust:
            return tuned
        choices = TAILS[-1:] if has_many_ties(self.y) else TAILS
        return min((replace(tuned, tails=tails) for tails in choices), key=cost)


FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Student, Poisson, Binomial)
}
