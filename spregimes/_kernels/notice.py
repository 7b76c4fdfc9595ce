"""The line that explains the wait while kernels are compiled."""

import sys
from contextlib import AbstractContextManager

from numba.core.event import Event, Listener, install_listener


class _Notice(Listener):
    """Print one line per process when a kernel is not found in the cache."""

    shown = False

    def on_start(self, started: Event) -> None:
        module = started.data["dispatcher"].py_func.__module__
        if module.startswith(__package__) and not _Notice.shown:
            _Notice.shown = True
            print(
                "spregimes: compiling the search for this machine, which takes some "
                "seconds; later runs reuse the result.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: Event) -> None:
        """Required by numba; the end of compilation needs no notice."""


def listening() -> AbstractContextManager[object]:
    """Give a context in which the first compilation is announced."""
    return install_listener("numba:compile", _Notice())
