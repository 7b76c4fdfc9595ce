"""Run a script's experiments, and print their tables or put them in the manual."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

DOCS = Path(__file__).parents[1] / "docs"
Rows = list[dict[str, Any]]
Experiment = Callable[[bool], Rows]
_n_maps: int | None = None


def maps(quick: bool, usual: int, few: int = 1) -> range:
    """Number the maps or seeds of one design: as many as --maps asks, if given."""
    return range(_n_maps or (few if quick else usual))


def each(task: Callable[..., Any], arguments: Iterable[tuple]) -> list[Any]:
    """Call a task on each tuple of arguments, on the workers that --jobs names."""
    return Parallel()(delayed(task)(*values) for values in arguments)


def markdown(rows: Rows) -> str:
    """Lay out rows as a table."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def replace_table(name: str, table: str) -> None:
    """Replace the table that follows the comment with its name, on whichever page."""
    marker = f"<!-- table: {name} -->\n"
    pages = [p for p in DOCS.glob("*.md") if marker in p.read_text(encoding="utf-8")]
    if len(pages) != 1:
        raise SystemExit(f"{len(pages)} pages have a place for the table {name!r}.")
    old, text = re.escape(marker) + r"(\n(\|.*\n)+)?", pages[0].read_text("utf-8")
    pages[0].write_text(re.sub(old, lambda _: f"{marker}\n{table}", text), "utf-8")


def main(about: str | None, experiments: list[Experiment]) -> None:
    """Read the command line and run the experiments that it names."""
    global _n_maps
    by_name = {experiment.__name__: experiment for experiment in experiments}
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument(
        "tables", nargs="*", help=f"of {', '.join(by_name)}; default all"
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes for the grids")
    parser.add_argument("--maps", type=int, metavar="N", help="maps or seeds a design")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="few repeats, no slow cases")
    mode.add_argument("--write", action="store_true", help="update the manual")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(by_name):
        parser.error(f"no such table: {', '.join(unknown)}")
    if options.maps is not None and options.maps < 1:
        parser.error("--maps must be 1 or more")
    _n_maps = options.maps

    for name in options.tables or by_name:
        with (
            threadpool_limits(1),
            parallel_config(n_jobs=options.jobs if options.jobs > 1 else None),
        ):
            rows = by_name[name](options.quick)
        table = markdown(rows) if rows else "Left out: too slow, or without data.\n"
        print(f"## {by_name[name].__doc__}\n\n{table}", flush=True)
        if options.write and rows:
            replace_table(name, table)
