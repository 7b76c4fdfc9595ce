"""The library's errors, warnings and remarks, in the command line's terms."""

import warnings
from collections.abc import Iterable

from .._io.notes import Note, name_cell, quote
from .._messages import NO_VALUE, Advice, Column, Message, Option, Part, Rows, Sentence
from .messages import flag, report
from .options import OFFERED

#: What stands in place of each piece of advice that makes sense only in Python.
ADVICE = {
    "add_geometry": "Name the coordinates with --coords X Y.",
    "another_solver": "another --method",
    "compact_solver": "--method compact-kmodels",
    "convert_text": "Correct it, or declare it with --missing-code.",
    "default_weights": "Leave --weights out",
    "gaussian_kernel": "",
    "give_weights": "Choose --weights delaunay, knn:K or FILE.gal",
    "mark_missing": "declare it with --missing-code and use --missing drop",
    "no_ids": "no column",
    "order_periods": "",
    "pass_sparse": "",
    "point_weights": "Use --weights delaunay or knn:K",
    "run_test": "--test N",
    "see_attached_links": "",
    "see_borders": "the file of --borders",
    "set_crs": "Give the right --crs",
    "sparse_order": "The weights were matched by id",
    "spatial_solver": "'spregimes find'",
    "times": " times ",
}


def word(part: Part) -> str:
    match part:
        case Option():
            return _word_option(part)
        case Column(name):
            return quote(name)
        case Rows(labels, has_more):
            return ", ".join(map(name_row, labels)) + ", ..." * has_more
        case Advice(topic, text):
            return ADVICE.get(topic, text)
    return part


def name_row(label: object) -> str:
    """The solver's index holds "row 7" and so on, or a cell's row and column."""
    return name_cell(*label) if isinstance(label, tuple) else str(label)


def _word_option(option: Option) -> str:
    if option.name not in OFFERED:
        return f"{option} (in Python)"
    if option.value is NO_VALUE or option.value is True:
        return flag(option.name)
    if option.value is False:
        return flag(f"no_{option.name}")
    return f"{flag(option.name)} {'none' if option.value is None else option.value}"


def describe(problem: Exception | str) -> str:
    if isinstance(problem, Message | Sentence):
        return "".join(map(word, problem.parts))
    if isinstance(problem, MemoryError):
        return "out of memory; use fewer rows, columns, neighbours or --jobs"
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        return f"{problem.filename}: {problem.strerror}"
    if isinstance(problem, ValueError | OSError | ImportError | Warning | str):
        return str(problem)
    return f"{type(problem).__name__}: {problem}"


def report_warnings(caught: Iterable[warnings.WarningMessage]) -> None:
    """Print each warning once, but not those meant for programmers."""
    lines = [
        ("note" if warning.category is Note else "warning", describe(warning.message))
        for warning in caught
        if issubclass(warning.category, UserWarning | RuntimeWarning)
    ]
    for kind, text in dict.fromkeys(lines):
        report(kind, text)
