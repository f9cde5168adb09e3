"""Numbers as people and spreadsheets write them in different countries."""

import re
import unicodedata
from collections.abc import Mapping

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_OTHER_MARK = {".": ",", ",": "."}


def _compact(cell: str) -> str:
    """Remove the spaces and apostrophes that group thousands, and use ASCII digits and signs."""
    return re.sub(r"[\s'\u2019]", "", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")


def looks_numeric(cell: str) -> bool:
    """Return whether a cell holds a number, whatever its decimal mark."""
    return bool(re.fullmatch(r"[+-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?", _compact(cell)))


def _decimal_mark(text: str) -> str | None:
    """Return the decimal mark that one number reveals, if it reveals one."""
    marks = re.findall("[.,]", text)
    if not marks or _GROUPED.fullmatch(text):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER_MARK[marks[-1]]


def _decimal_marks(texts: Mapping[int, str], where: str, whole: bool) -> set[str]:
    """Return the decimal marks of a column, in which ``1,234`` alone could be read two ways."""
    if sure := {mark for text in texts.values() if (mark := _decimal_mark(text))}:
        return sure
    doubtful = {line: text for line, text in texts.items() if _GROUPED.fullmatch(text)}
    if whole:
        return {_OTHER_MARK[text[-4]] for text in list(doubtful.values())[:1]}
    commas = [line for line, text in doubtful.items() if "," in text]
    if commas and len(doubtful) < len(texts):
        raise ValueError(
            f"{where} {commas[0]}: the comma in {texts[commas[0]]!r} may mark decimals or "
            "thousands. Write the times with a decimal point, and without thousands separators."
        )
    return {","} if commas else {"."}


def read_numbers(
    cells: Mapping[int, str], where: str, what: str, *, whole: bool = False
) -> dict[int, float]:
    """Read the cells of one column, which are keyed by their line number.

    Set ``whole`` for milliseconds or samples, where ``1,234`` and ``1.234`` can only be thousands.
    """
    texts = {line: _compact(cell) for line, cell in cells.items()}
    marks, values = _decimal_marks(texts, where, whole), {}
    for line, text in texts.items():
        decimal = min(marks) if len(marks) == 1 else ("." + re.sub("[^.,]", "", text))[-1]
        mark = re.escape(_OTHER_MARK[decimal])
        thousands = rf"(?<=\d){mark}(?=(\d\d{mark})*\d{{3}}(\D|$))"  # India writes 12,34,567
        plain = re.sub(thousands, "", text).replace(",", ".")
        if not _PLAIN.fullmatch(plain) or abs(float(plain)) == float("inf"):
            raise ValueError(f"{where} {line}: the {what} {cells[line]!r} is not a number.")
        values[line] = float(plain)
    return values
