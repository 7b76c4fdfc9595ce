"""The library's messages reach the user in terms of options that exist."""

import re
from pathlib import Path

import pytest

import spregimes
from spregimes._cli.messages import flag
from spregimes._cli.options import OFFERED
from spregimes._cli.wording import ADVICE, describe
from spregimes._messages import Advice, Column, InputError, Option, Rows


@pytest.mark.parametrize(
    ("part", "words"),
    [
        (Option("n_clusters", "auto"), "-p auto"),
        (Option("min_obs"), "--min-obs"),
        (Option("dependence", None), "--dependence none"),
        (Option("robust", False), "--no-robust"),
        (Option("robust", True), "--robust"),
        (Option("fixed", True), "fixed=True (in Python)"),
        (Column("min_obs"), "'min_obs'"),
        (Rows(("row 3", "row 8"), has_more=True), "row 3, row 8, ..."),
        (Advice("set_crs", "Set it"), "Give the right --crs"),
        ("n_clusters in plain text", "n_clusters in plain text"),
    ],
)
def test_each_kind_of_part(part, words):
    assert describe(InputError(part)) == words


def test_every_piece_of_advice_has_its_words():
    files = Path(spregimes.__file__).parent.rglob("*.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    assert set(re.findall(r'Advice\(\s*"(\w+)"', source)) == set(ADVICE)


def test_every_option_that_is_named_exists(run):
    listed = set(re.findall(r"-[-\w]+", run("find --help").out + run("fit --help").out))
    advised = re.findall(r"--[-\w]+", " ".join(ADVICE.values()))
    assert {*map(flag, OFFERED), *advised} <= listed
