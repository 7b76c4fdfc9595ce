"""The ``spregimes`` command: a thin layer between users' files and the solvers."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from .arguments import build_parser
from .messages import report
from .wording import describe, report_warnings

FAILED = 1
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that ``argv`` names, and return its exit status."""
    try:
        options = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        _run(options)
    except KeyboardInterrupt:
        report("error", "interrupted")
        return INTERRUPTED
    except Exception as error:  # GDAL, GEOS and Arrow each have classes of their own
        report("error", describe(error))
        return FAILED
    return 0


def _run(options: Namespace) -> None:
    # Imported late, so that --help does not wait for the scientific stack.
    from . import commands

    command = commands.demo if options.command == "demo" else commands.solve
    # Notes are held back until the work is done, so that a failure is one line.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        summary = command(options)
    _print_summary(summary)
    report_warnings(caught)


def _print_summary(summary: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console may lack the letters of a column name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        print(summary, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python would flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
