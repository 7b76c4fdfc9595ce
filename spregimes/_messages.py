"""Errors and warnings that carry their facts, so each front end can word them.

A message is a sequence of parts: plain text, which no front end touches, and facts.
``str()`` of a fact is its wording in Python; the command line has its own.
"""

import inspect
import re
import threading
import warnings
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

NO_VALUE: Any = ...
_FILTERS_LOCK = threading.RLock()


@dataclass(frozen=True)
class Option:
    """An argument, by its name in Python, and perhaps a value for it."""

    name: str
    value: Any = NO_VALUE

    def __str__(self) -> str:
        if self.value is NO_VALUE:
            return self.name
        is_text = isinstance(self.value, str)
        return f'{self.name}="{self.value}"' if is_text else f"{self.name}={self.value}"


@dataclass(frozen=True)
class Column:
    """A column of the user's data."""

    name: Hashable

    def __str__(self) -> str:
        return repr(self.name)


@dataclass(frozen=True)
class Rows:
    """Some rows of the user's data, by index value, and whether there are more."""

    labels: tuple[Hashable, ...]
    has_more: bool = False

    @classmethod
    def first_of(cls, index: Any, most: int = 5) -> "Rows":
        """Keep the first few values of a pandas index."""
        return cls(tuple(index[:most].tolist()), len(index) > most)

    def __str__(self) -> str:
        return "index " + ", ".join(map(repr, self.labels)) + ", ..." * self.has_more


@dataclass(frozen=True)
class Advice:
    """Words that make sense only in Python. Another front end looks up the topic."""

    topic: str
    text: str

    def __str__(self) -> str:
        return self.text


Part = str | Option | Column | Rows | Advice


def listing(parts: Sequence[Part], most: int = 20) -> list[Part]:
    """Put commas between the first few parts."""
    listed = [each for part in parts[:most] for each in (", ", part)][1:]
    return [*listed, ", ..."] if len(parts) > most else listed


class Sentence(str):
    """A line of a report in Python's wording, which keeps its parts for a front end."""

    parts: tuple[Part, ...]

    def __new__(cls, *parts: Part) -> "Sentence":
        sentence = super().__new__(cls, "".join(map(str, parts)))
        sentence.parts = parts
        return sentence


class Message(Exception):  # noqa: N818 - also the base of warnings
    """The parts of an error or warning. ``str()`` gives the wording in Python."""

    def __init__(self, *parts: Part) -> None:
        super().__init__("".join(map(str, parts)))
        self.parts = parts


class InputError(Message, ValueError):
    """The data or the arguments cannot be used as they are."""


class NoRegimesError(InputError):
    """The input is sound, but the search found no regimes that meet the constraints."""


class NotSolvedError(ValueError, AttributeError):
    """A result was read too early. As an AttributeError, it keeps hasattr working."""


class InputWarning(Message, UserWarning):
    """Something about the data or the result that the user should know."""


def warn(*parts: Part) -> None:
    """Issue a warning from the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    # A decorator such as one_at_a_time puts a frame of contextlib among ours.
    ours = (f"{__package__}.", "contextlib")
    while frame and frame.f_globals.get("__name__", "").startswith(ours):
        level, frame = level + 1, frame.f_back
    warnings.warn(InputWarning(*parts), stacklevel=level)


@contextmanager
def one_at_a_time() -> Iterator[None]:
    """Keep threads apart in work on frames; never use it around a search.

    pandas, geopandas and shapely call ``catch_warnings`` in many places, and where two
    threads overlap in it, their filters stay for good.
    """
    with _FILTERS_LOCK:
        yield


@contextmanager
def ignoring(*categories: type[Warning], module: str = "") -> Iterator[None]:
    """Hold back a library's warnings, in a way that is safe among threads.

    ``catch_warnings`` swaps the list of filters, and a thread that ends late puts back
    another's. Here the entries are taken out of the very list that they went into.
    """
    filters: Any = warnings.filters
    entries = [("ignore", None, kind, re.compile(module), 0) for kind in categories]
    filters[:0] = entries
    try:
        yield
    finally:
        for entry in entries:
            with suppress(ValueError):  # the filters were reset meanwhile
                filters.remove(entry)
