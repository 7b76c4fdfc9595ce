"""The options' names, and one-line reports for standard error."""

import sys

#: The options whose names differ from those of their arguments in Python.
FLAGS = {
    "y": "-y",
    "x": "-x",
    "yend": "--endogenous",
    "q": "--instrument",
    "n_clusters": "-p",
    "w": "--weights",
    "random_state": "--seed",
    "n_jobs": "--jobs",
    "permutations": "--test",
}


def flag(name: str) -> str:
    """Give the option for an argument's name in Python."""
    return FLAGS.get(name, "--" + name.replace("_", "-"))


def report(kind: str, text: str) -> None:
    print(f"{kind}: {' '.join(text.split())}", file=sys.stderr)
