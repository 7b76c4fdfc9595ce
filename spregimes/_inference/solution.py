"""A fit, and what is needed to repeat the search behind it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from .._data.problem import Problem
from .._fitted.fit import Fit
from .._parallel import Seed, Workers
from .._search.base import Found, Search

Result = TypeVar("Result")
F = TypeVar("F", bound=Fit, covariant=True)


@dataclass(frozen=True, eq=False)
class Solution(Generic[F]):
    """All that ``solve()`` leaves behind."""

    problem: Problem
    fit: F
    found: Found
    search: Search
    seed: Seed
    workers: Workers
    _results: dict[str, Any] = field(default_factory=dict)

    def once(self, name: str, work: Callable[[], Result]) -> Result:
        """Do some work on first use, and keep its result."""
        if name not in self._results:
            self._results[name] = work()
        return self._results[name]
