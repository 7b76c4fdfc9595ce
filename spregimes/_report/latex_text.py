"""Text in Latin or Greek script, spelt so that pdflatex prints it with no package."""

import re
import unicodedata

_MATHS = {
    "≤": "leq",
    "≥": "geq",
    "≈": "approx",
    "∞": "infty",
    "√": "surd",
    "∑": "Sigma",
    "∆": "Delta",
    "∂": "partial",
    "⋅": "cdot",
    "ς": "varsigma",
}
# The default font lacks some signs, and LaTeX itself knows the encoding that has them.
_IN_T1 = r"{\fontencoding{T1}\selectfont %s}"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


_SPELLINGS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "ο": "$o$",
    "⁄": "/",
    **dict.fromkeys("ʻʽ", "`"),
    **dict.fromkeys("ʼʹ′", "'"),
    **{sign: f"$\\{name}$" for sign, name in _MATHS.items()},
    **{sign: _IN_T1 % sign for sign in "ðÐþÞđĐŋŊ«»‹›„‚"},
    **{letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    # LaTeX has these, though their names or their compatible forms would suggest less.
    **{sign: sign for sign in "ßæÆøØœŒłŁıµ²³¹ªº¼½¾…™"},
}
# Each combining mark's command in text, and over a Greek letter.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", ""),
    "\u030c": ("v", "check"),
    "\u0323": ("d", ""),
    "\u0326": ("textcommabelow", ""),
    "\u0327": ("c", ""),
    "\u0328": ("k", ""),
    "\u0331": ("b", ""),
    "\u0342": ("~", "tilde"),
}
_SCRIPTS = {"<sub>": "textsubscript", "<super>": "textsuperscript"}
_WITH_MARKS = re.compile(r"(.)([\u0300-\u036f]*)")
# From Unicode's name to the nearest plain letter, as h in "LETTER H WITH STROKE".
_NEAREST = re.compile(r"LATIN (\w+) .*?\b(SCHWA|[A-Z]{1,2})(?: WITH .*)?")


def _sign(sign: str) -> str:
    """Spell a character that has no accent. Those of other scripts stay as they are."""
    if sign in _SPELLINGS or sign.isascii():
        return _SPELLINGS.get(sign, sign)
    if unicodedata.category(sign) == "Cf":  # invisible, as a byte-order mark is
        return ""
    kind = unicodedata.decomposition(sign).partition(" ")[0]
    if kind.startswith("<"):
        plain = _spell(unicodedata.normalize("NFKD", sign))
        return f"\\{_SCRIPTS[kind]}{{{plain}}}" if kind in _SCRIPTS else plain
    if found := _NEAREST.fullmatch(unicodedata.name(sign, "")):
        letters = found[2].replace("SCHWA", "E")
        return letters if found[1] == "CAPITAL" else letters.lower()
    return sign


def _accented(found: re.Match[str]) -> str:
    base, marks = found.groups()
    text = _sign(base)
    if text == base and not (base.isascii() or base in _SPELLINGS):
        return found[0]
    if "\u0338" in marks:  # the stroke through a relation, as in "not equal"
        return f"$\\not{text[1:-1] if text.startswith('$') else base}$"
    for mark in filter(_ACCENTS.__contains__, marks):
        in_text, in_maths = _ACCENTS[mark]
        if not text.startswith("$"):
            is_dotted = text in ("i", "j") and unicodedata.combining(mark) == 230
            text = "\\" * is_dotted + text
            text = f"\\{in_text}{{{text}}}"
        elif in_maths:
            text = f"$\\{in_maths}{{{text[1:-1]}}}$"
    return _IN_T1 % text if "\u0328" in marks else text


def _spell(text: str) -> str:
    spelt = _WITH_MARKS.sub(_accented, unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", spelt)


def escape(text: object) -> str:
    """Write text so that LaTeX prints it as it is."""
    line = _spell(re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", str(text)).strip())
    line = re.sub(r"-(?=-)", "-{}", line)
    # After a line break, these would be read as its arguments.
    return "{}" * line.startswith(("[", "*")) + line
