"""Numbers as people type them: decimal commas, thousands marks, NA and TRUE."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .dates import read_days
from .notes import note, quote
from .table import Table, fold

MISSING_WORDS = {"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "<null>", "(x)"}
TRUTH_WORDS = {"true": 1.0, "false": 0.0}
_WORDS = {
    **dict.fromkeys(MISSING_WORDS, math.nan),
    **dict.fromkeys(["inf", "+inf", "infinity"], math.inf),
    **dict.fromkeys(["-inf", "-infinity"], -math.inf),
    **TRUTH_WORDS,
}
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2009\u2019", "-   '")
# Full-width forms, as East Asian keyboards type them. NFKC would make 10² into 102.
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_LEDGER_NEGATIVE = re.compile(r"\s*(?:\(\s*(\d[^()]*)\)|(\d.*)-)\s*")
_BOUND = re.compile(r"\s*(?:[<>≤≥]=?\s*\d.*|\d.*[-+])\s*")
# The US census's lowest income, house value, year built and share of income.
_BOTTOM_CODES = {"2,500-", "10,000-", "1939-", "10.0-"}
# Rasters mark gaps with the least 32-bit number, which is typed as -3.4e38.
_HUGE = 1e30
_UNIT = re.compile(r"[$€£¥₹₩%]")
# Excel's Accounting format shows 0 as a dash, beside the currency's sign if it has one.
_DASH = r"[-\u2013\u2014]"
_ZERO_AMOUNT = re.compile(rf"\s*(?:([$€£¥₹₩])\s*{_DASH}|{_DASH}\s*([$€£¥₹₩]))\s*")
_BARE_DASH = re.compile(rf"\s*{_DASH}\s*")
# #REF! and #DIV/0! in any of Excel's languages, its other errors, and LibreOffice's.
_FORMULA_ERROR = re.compile(
    r"\s*(?:#[¡¿]?[^\Wa-z\d][^\sa-z]*[!?]|#(?:NV|N/[BD]|Н/Д|GETTING_DATA)|#{4,}"
    r"|Err:\d{3})\s*"
)
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]} '])\d{{3}}(?:\1\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:e[-+]?\d+)?")


_NUMBER = {mark: _number_pattern(mark) for mark in _OTHER_MARK}


def parse_number(cell: object, mark: str) -> float | None:
    """Read a cell with ``mark`` as its decimal mark: NaN if missing, None if text."""
    if isinstance(cell, Real | Decimal | np.bool_):
        return float(cell)
    if not isinstance(cell, str):
        return math.nan if pd.isna(cell) is True else None
    text = cell.translate(_TYPOGRAPHY).strip().lower()
    match = _NUMBER[mark].fullmatch(text)
    if not match:
        return _WORDS.get(text)
    return float(text.replace(match[1] or " ", "").replace(mark, "."))


def is_number(text: str) -> bool:
    """Tell whether text is a number or an amount, with either decimal mark."""
    bare = _UNIT.sub("", text).strip() or text
    return any(parse_number(bare, mark) is not None for mark in _OTHER_MARK)


class NumberReader:
    """Reads a table's columns as numbers, and settles what 1,234 means in it."""

    def __init__(
        self,
        table: Table,
        decimal: str | None = None,
        missing_codes: Sequence[tuple[str, str]] = (),
    ) -> None:
        self._table = table
        self._decimal = decimal
        self._missing_codes = missing_codes

    def cells(self, name: str) -> pd.Series:
        """Give a column for the model, without the cells that are coded as missing."""
        table = self._table
        column = table.frame[name]
        if self._codes_of(name):
            for forms in (table.frame, table.codes, table.labels, table.stored):
                if name in forms:
                    column = column.mask(self._spells_a_code(name, forms[name]))
        labels = table.labels.get(name)
        if labels is not None and labels[column.notna()].notna().all():
            return labels.where(column.notna())
        self._refuse_formula_errors(name, column)
        return column

    def read(self, name: str) -> np.ndarray:
        """Read a column as numbers, or say which cell is in the way."""
        values = self._read_cells(name)
        return np.where(self._is_coded(name, values), np.nan, values)

    def _refuse_formula_errors(self, name: str, column: pd.Series) -> None:
        if pd.api.types.is_numeric_dtype(column):
            return
        for row, cell in enumerate(column.tolist()):
            if isinstance(cell, str) and _FORMULA_ERROR.fullmatch(cell):
                raise ValueError(
                    f"column {quote(name)}, {self._table.locate(row)}: {quote(cell)} "
                    "is a spreadsheet's error, and not a value; correct it, "
                    f"{_or_declare(cell)}"
                )

    def _spells_a_code(self, name: str, column: pd.Series) -> np.ndarray:
        if pd.api.types.is_numeric_dtype(column):
            # Widened, a 32-bit -999.9 would be -999.900024.
            dtype = "float32" if str(column.dtype).lower() == "float32" else float
            return self._is_coded(name, column.to_numpy(dtype, na_value=np.nan))
        codes = set(map(fold, self._codes_of(name)))
        return np.array([fold(cell) in codes for cell in column.array])

    def _is_coded(self, name: str, values: np.ndarray) -> np.ndarray:
        is_coded = np.zeros(len(values), bool)
        for code in self._codes_of(name):
            number = parse_number(
                code, "," if "," in code and self.decimal_mark == "," else "."
            )
            if number is not None:
                tolerance = 1e-2 if abs(number) > _HUGE else 0
                with np.errstate(over="ignore"):
                    rounded = values.dtype.type(number)
                    is_coded |= np.isclose(values, rounded, rtol=tolerance, atol=0)
        return is_coded

    def _codes_of(self, name: str) -> list[str]:
        scopes = ("", fold(self._table.headers.get(name, name)))
        return [code for scope, code in self._missing_codes if fold(scope) in scopes]

    def _read_cells(self, name: str) -> np.ndarray:
        column = self.cells(name)
        if name in self._table.codes:
            column = self._table.codes[name].where(column.notna())
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(dtype=float, na_value=np.nan)
        cells = _with_zeros_for_dashes(name, column.tolist())
        cells = _with_leading_minus(name, _without_unit(name, cells))
        readings = _readings(cells)
        if not readings:
            is_missing = [str(cell).strip().lower() in MISSING_WORDS for cell in cells]
            if (days := read_days(self._table, column.mask(is_missing))) is not None:
                return days
            raise ValueError(self._describe_stray(name, cells))
        if len(readings) == 1:
            return next(iter(readings.values()))
        row = int(np.nanargmax(np.abs(readings["."] - readings[","]) > 0))
        where = f"column {quote(name)}, {self._table.locate(row)}: {quote(cells[row])}"
        mark = self.decimal_mark
        if mark is None:
            raise ValueError(
                f"{where} can mean {readings['.'][row]:g} or {readings[','][row]:g}; "
                "give the decimal mark with --decimal . or --decimal ,"
            )
        is_plain_csv = mark == "." and self._table.separator == ","
        if not self._decimal and ("," in str(cells[row]) or not is_plain_csv):
            note(
                f"{where} was read as {readings[mark][row]:g}, like the file's other "
                "numbers; --decimal changes that"
            )
        return readings[mark]

    def read_if_certain(self, name: str) -> np.ndarray | None:
        """Read a column only if all of it is numbers whose meaning is settled."""
        readings = _readings(self._table.frame[name].tolist())
        if len(readings) > 1:
            return readings.get(self.decimal_mark or "")
        return next(iter(readings.values()), None)

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that the user gave, or that other columns show."""
        if self._decimal:
            return self._decimal
        columns = [
            column.tolist()
            for _, column in self._table.frame.items()
            if not pd.api.types.is_numeric_dtype(column)
        ]
        readings = [_readings(cells) for cells in columns]
        shown = {mark for each in readings if len(each) == 1 for mark in each} - {""}
        if len(shown) == 1:
            return shown.pop()
        # Where commas separate the fields and no number holds one, 1.234 is plain.
        has_comma = any(
            "," in str(cell)
            for cells, each in zip(columns, readings, strict=True)
            if len(each) > 1
            for cell in cells
        )
        return "." if self._table.separator == "," and not has_comma else None

    def _describe_stray(self, name: str, cells: list[object]) -> str:
        strays_by_mark = [
            [row for row, cell in enumerate(cells) if parse_number(cell, mark) is None]
            for mark in _OTHER_MARK
        ]
        row = min(strays_by_mark, key=len)[0]
        if is_number(str(cells[row])):
            problem = "is not written like the column's other numbers; correct it"
        elif _BOUND.fullmatch(str(cells[row])):
            problem = (
                "is a bottom or top code, which says only that the value lies beyond "
                "a limit; put a number in its place"
            )
        else:
            problem = "is not a number; correct it"
        return (
            f"column {quote(name)}, {self._table.locate(row)}: {quote(cells[row])} "
            f"{problem}, {_or_declare(cells[row])}"
        )


def _or_declare(cell: object) -> str:
    code = quote(str(cell).strip())
    return f"or leave such rows out with --missing-code {code} --missing drop"


def _readings(cells: list[object]) -> dict[str, np.ndarray]:
    """Read cells under each decimal mark that fits all; "" if it makes no odds."""
    attempts = {mark: _parse_all(cells, mark) for mark in _OTHER_MARK}
    readings = {mark: each for mark, each in attempts.items() if each is not None}
    if len(readings) > 1 and np.array_equal(readings["."], readings[","], True):
        return {"": readings["."]}
    return readings


def _parse_all(cells: list[object], mark: str) -> np.ndarray | None:
    if cells and parse_number(cells[0], mark) is None:
        return None
    values = _parse_plain(cells, mark)
    for row in np.flatnonzero(np.isnan(values)):
        value = parse_number(cells[row], mark)
        if value is None:
            return None
        values[row] = value
    return values


def _parse_plain(cells: list[object], mark: str) -> np.ndarray:
    """Read bare digits at Arrow's speed, and leave NaN for every other cell."""
    texts = pa.array(
        [cell if isinstance(cell, str) else None for cell in cells], "large_string"
    )
    is_plain = pc.match_substring_regex(texts, rf"^-?\d{{1,20}}([{mark}]\d+)?$")
    plain = pc.replace_substring(pc.if_else(is_plain, texts, None), mark, ".")
    return np.array(plain.cast(pa.float64()))


def _without_unit(name: str, cells: list[object]) -> list[object]:
    """Remove a currency or per cent sign, if every number in the column has it."""
    filled = (
        str(cell)
        for cell in cells
        if pd.isna(cell) is not True and str(cell).strip().lower() not in MISSING_WORDS
    )
    units = {
        "".join(_UNIT.findall(text))
        for text in filled
        if not _BARE_DASH.fullmatch(text)
    }
    unit = units.pop() if len(units) == 1 else ""
    if len(unit) != 1:
        return cells
    note(f"column {quote(name)} was read without its {unit} sign")
    # Accounts put spaces between a minus, the currency's sign and the digits.
    sign = re.compile(rf"\s*{re.escape(unit)}\s*|(?<=-)\s+")
    return [sign.sub("", cell) if isinstance(cell, str) else cell for cell in cells]


def _with_zeros_for_dashes(name: str, cells: list[object]) -> list[object]:
    """Respell the zeros of accounts. Any other dash may as well mean "not known"."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    zeros = {
        match[0]: "0" + (match[1] or match[2])
        for match in filter(None, map(_ZERO_AMOUNT.fullmatch, texts))
    }
    # Without a currency the padding shows it: room for a bracket, and for decimals.
    if padded := {"-   ", " -   "} & texts:
        others = (text for text in texts - padded if text.strip())
        if all(re.search(r"\d[ )]$", text) for text in others):
            zeros |= dict.fromkeys(padded, "0")
    if not zeros:
        return cells
    note(f"column {quote(name)}: {quote(min(zeros).strip())} was read as 0")
    return [zeros.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _with_leading_minus(name: str, cells: list[object]) -> list[object]:
    """Respell the negative numbers of accounts, (1.5) and 1.5-."""
    respelled = list(cells)
    for row, cell in enumerate(cells):
        match = _LEDGER_NEGATIVE.fullmatch(str(cell))
        if match and is_number(negative := "-" + (match[1] or match[2])):
            respelled[row] = negative
    pairs = zip(cells, respelled, strict=True)
    negatives = list(
        dict.fromkeys(str(old).strip() for old, new in pairs if old is not new)
    )
    if not negatives or (len(negatives) == 1 and _is_bottom_code(negatives[0], cells)):
        return cells
    note(
        f"column {quote(name)}: cells like {quote(negatives[0])} were read as negative"
    )
    return respelled


def _is_bottom_code(text: str, cells: list[object]) -> bool:
    """Tell whether a column's only number with a trailing minus means "or less"."""
    if not text.endswith("-"):
        return False
    others = [parse_number(cell, ".") for cell in cells]
    least = min((each for each in others if each and not math.isnan(each)), default=0)
    if text in _BOTTOM_CODES:
        return least >= 0
    limit = parse_number(text[:-1], ".") or 0
    return 0 < limit <= least and limit % 100 == 0
