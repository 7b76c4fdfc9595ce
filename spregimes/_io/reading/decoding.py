"""From the bytes of a text file to its text."""

import codecs
import re

from ..notes import note, quote
from .source import Source

MOST_TEXT_BYTES = 500 * 10**6
WINDOWS_WESTERN = "cp1252"

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,20}[^\x00-\x7f]\w*")


def check_text_size(source: Source, size: int) -> None:
    if size > MOST_TEXT_BYTES:
        raise ValueError(
            f"{source} is over {MOST_TEXT_BYTES / 1e6:g} MB, the limit for text files; "
            "save it as GeoPackage or GeoParquet"
        )


def read_text(source: Source) -> tuple[str, str]:
    """Return a file's text, and the encoding that it was read in."""
    check_text_size(source, source.path.stat().st_size)
    data = source.path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{source} is a workbook or an archive, not text; rename it")
    known = _marked_encoding(data) or source.encoding or _unmarked_utf16(data)
    chosen = known or utf8_or_windows(data)
    try:
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        raise ValueError(
            f"{source}, line {line}: the text is not valid {chosen}; "
            "save the file as UTF-8, or give its --encoding"
        ) from None
    if not known and chosen == WINDOWS_WESTERN:
        note_assumed_code_page(source, text)
    return text, chosen


def note_assumed_code_page(source: Source, text: str) -> None:
    word = _FOREIGN_WORD.search(text)
    if word:
        note(
            f"{source} is not UTF-8 and was read as Windows-1252; "
            f"if {quote(word[0])} looks wrong, give --encoding"
        )


def _marked_encoding(data: bytes) -> str | None:
    marks = _BYTE_ORDER_MARKS.items()
    return next((encoding for mark, encoding in marks if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Know UTF-16 by the zero byte beside each digit and Latin letter."""
    start = data[:4096]
    if start.count(0) <= len(start) / 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def utf8_or_windows(data: bytes) -> str:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # A code page would garble a file that is UTF-8 but for a few stray bytes.
        readable = data.decode("utf-8", "ignore")
        stray_bytes = len(data) - len(readable.encode())
        utf8_letters = len(readable) - len(readable.encode("ascii", "ignore"))
        if stray_bytes > utf8_letters:
            return WINDOWS_WESTERN
    return "utf-8"
