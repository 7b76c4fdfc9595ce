"""One-line notes, warnings and errors for standard error."""

import re
import sys
import warnings
from collections.abc import Iterable
from itertools import islice

LONGEST_VALUE = 40
MOST_NAMES = 12

# The library speaks of Python; these are its phrases for someone who has none.
_SPELLINGS = [
    (r"""\b(missing|islands)=["'](\w+)["']""", r"--\1 \2"),
    (r"\bn_clusters x min_obs\b", "-p times --min-obs"),
    (r"\bn_clusters\b", "-p"),
    (r"\bmin_obs=", "--min-obs "),
    (r"\bmin_obs\b", "--min-obs"),
    (r"\buse CompactKModels\b", "use --method compact-kmodels"),
    (r'use kernel="gaussian" or another solver', "use another solver"),
    (r"\banother solver\b", "another --method"),
    (r"; raise max_iter to finish", ""),
    (r"\bmax_iter=(\d+)", r"its limit of \1 rounds"),
    (r"; see attached_links_", ""),
    (r", or pass w\.sparse, which is read in row order", ""),
    (r"The sparse weights are read in row order", "The weights were matched by id"),
    (r"match neither the index nor a column", "match no column"),
    (r"Give the weights yourself", "Choose --weights delaunay, knn:K or FILE.gal"),
    (r"Use Delaunay or nearest-neighbour weights", "Use --weights delaunay or knn:K"),
    (r"Set the right CRS", "Give the right --crs"),
    (r"replace it with NaN", "empty the cell and use --missing drop"),
    (r"\b(from|among|another) ([xy])\b", r"\1 -\2"),
    (r"\bresponse y\b", "response -y"),
    (r"\(index (?='row )", "("),
]
_ROW_LABEL = re.compile(r"'(row \d+)'")


class Note(UserWarning):
    """Something that the command assumed or did, and that the user should know."""


def note(text: str) -> None:
    warnings.warn(text, Note, stacklevel=2)


def warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)


def quote(value: object) -> str:
    """Show a user's value briefly, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= LONGEST_VALUE else text[:LONGEST_VALUE] + "...")


def quote_all(values: Iterable[object]) -> str:
    shown = [quote(value) for value in islice(values, MOST_NAMES + 1)]
    return ", ".join(shown[:MOST_NAMES]) + (", ..." if shown[MOST_NAMES:] else "")


_FLAGS = {
    "y": "-y",
    "x": "-x",
    "n_clusters": "-p",
    "w": "--weights",
    "random_state": "--seed",
    "n_jobs": "--jobs",
    "permutations": "--test",
}


def flag(name: str) -> str:
    """Give the option for an argument's name in Python."""
    return _FLAGS.get(name, "--" + name.replace("_", "-"))


def in_command_line_terms(text: str) -> str:
    for pattern, spelling in _SPELLINGS:
        # A name in quotes, or in a path, is the user's own.
        text = re.sub(rf"(?<!['/\\]){pattern}(?!\.\w)", spelling, text)
    return _ROW_LABEL.sub(r"\1", text)


def describe_error(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; use fewer rows, columns, neighbours or --jobs"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError):
        return in_command_line_terms(str(error))
    return f"{type(error).__name__}: {error}"


def report(kind: str, text: str) -> None:
    print(f"{kind}: {' '.join(text.split())}", file=sys.stderr)


def report_warnings(caught: Iterable[warnings.WarningMessage]) -> None:
    """Print each warning once, but not those meant for programmers."""
    lines = [
        ("note" if warning.category is Note else "warning", str(warning.message))
        for warning in caught
        if issubclass(warning.category, UserWarning | RuntimeWarning)
    ]
    for kind, text in dict.fromkeys(lines):
        report(kind, in_command_line_terms(text))
