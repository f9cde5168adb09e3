"""Text, headings and numbers as people and spreadsheets save them in different countries.

Tables of events and tables of samples are both read with these.
"""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from statistics import mode
from typing import Any

import pandas as pd

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("gb18030", "cp950", "cp932", "euc_jp", "iso2022_jp", "cp949"),  # East Asian
    *("cp1251", "koi8_u", "cp866", "iso8859_5", "mac_cyrillic"),
    *(f"cp{number}" for number in (1250, 1252, *range(1253, 1259), 874, 850, 437)),
    "mac_roman",
)
_SCRIPTS = {
    "gb2312": "Simplified Chinese",
    "big5": "Traditional Chinese",
    "shift_jis": "Japanese",
    "euc_kr": "Korean",
    "cp1251": "Cyrillic",
}
# Western words have few accented letters. Other scripts turn into runs of them, or into symbols.
_GARBLED = re.compile(rb"[\x80-\xff]{3}|(^|/)[\x80-\xff]{2}$|[\x81-\x9f].[\x81-\x9f]")
# Windows-1252, with Latin-1 for the five bytes that it leaves undefined, so that none is lost.
_WESTERN = [bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(256)]

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_OTHER_MARK = {".": ",", ",": "."}

# These stand for a missing number.
MISSING = {"", "n/a", "na", "nan", "null", "none", "#n/a", "<na>", "-", "?", "."}
# The length of each unit in seconds. That of a sample depends on the recording.
SECONDS = {"s": 1.0, "ms": 1e-3, "0.1ms": 1e-4, "us": 1e-6, "ns": 1e-9, "min": 60.0}
MARKER_HEADINGS = (
    *("trial_type", "marker", "label", "condition", "event", "event_type", "description"),
    *("type", "value", "code", "trigger", "event_id", "stimulus", "class", "name"),
)
_UNIT_WORDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\u03bcs", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
    **dict.fromkeys(("min", "minutes"), "min"),
    **dict.fromkeys(("sample", "samples"), "samples"),
}


def _mend(text: str) -> str:
    """Read the bytes that were not UTF-8, and were therefore escaped, as Windows-1252."""
    if text.isascii():
        return text
    return re.sub("[\udc80-\udcff]", lambda found: _WESTERN[ord(found[0]) & 0xFF], text)


def _as_western(content: bytes) -> str:
    return _mend(content.decode("utf-8-sig", errors="surrogateescape"))


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by a byte-order mark or by zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _visible(text: str) -> str:
    return text.replace("\ufeff", "").replace("\0", "")


def decode(content: bytes, wanted: Iterable[str] = ()) -> str:
    """Decode the content of a text file.

    A byte-order mark or zero bytes reveal UTF-16 and UTF-32. Otherwise the encoding is the one in
    which the text holds most of the ``wanted`` names, and by default UTF-8 or Windows-1252.
    """
    if encoding := _wide_encoding(content):
        return content.decode(encoding, errors="replace")
    names, best = [name for name in wanted if not name.isascii()], _as_western(content)
    for page in _CODE_PAGES:
        if (n_found := sum(name in best for name in names)) == len(names):
            break
        text = content.decode(page, errors="replace")
        if sum(name in text for name in names) > n_found:
            best = text
    return best


@lru_cache(maxsize=1024)
def misreadings(name: str) -> frozenset[str]:
    """Return the forms that a name takes when a reader assumes the wrong code page."""
    forms: set[str] = set()
    for page in ("utf-8", *_CODE_PAGES):
        with suppress(UnicodeEncodeError):
            saved = name.encode(page)
            western = "".join(_WESTERN[byte] for byte in saved)
            forms |= {saved.decode("latin-1"), western, _as_western(saved)}
            with suppress(UnicodeDecodeError):
                forms.add(saved.decode("utf-8"))
    return frozenset(forms - {name})


def other_readings(names: Iterable[str]) -> dict[str, list[str]]:
    """Return, by script, how the names that look garbled read in the common code pages."""
    byte_of = {chr(byte): byte for byte in range(256)} | {c: b for b, c in enumerate(_WESTERN)}
    saved = [bytes(map(byte_of.__getitem__, name)) for name in names if set(name) <= set(byte_of)]
    saved = [name for name in saved if _GARBLED.search(name)]
    readings = {}
    for page, script in _SCRIPTS.items() if saved else ():
        with suppress(UnicodeDecodeError):
            readings[script] = [name.decode(page) for name in saved]
    return readings


def read_lines(content: bytes, wanted: Iterable[str] = ()) -> list[str]:
    """Decode a text file, and split it at the line ends of any system."""
    return re.split(r"\r*\n|\r", _visible(decode(content, wanted)))


def read_blocks(path: Path, size: int) -> Iterator[str]:
    """Decode a large text file in blocks of whole lines, each of about ``size`` characters."""
    with path.open("rb") as start:
        wide = _wide_encoding(start.read(200))
    with path.open(
        encoding=wide or "utf-8", errors="replace" if wide else "surrogateescape"
    ) as file:
        while block := file.read(size):
            yield _visible(_mend(block + file.readline(size)))


def clean_cell(cell: Any) -> str:
    """Return a cell's text without padding and invisible characters."""
    if not isinstance(cell, str) and pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", str(cell))).strip()


def heading_key(title: str) -> str:
    """Spell ``Trial Type``, ``TrialType`` and ``trial-type`` as ``trial_type``."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", title)).lower()
    return re.sub(r"[\W_]+", "_", words).strip("_")


def split_unit(title: str) -> tuple[str, str | None]:
    """Split a heading such as ``Onset (ms)`` into its key and its unit, which may be None."""
    key = heading_key(title)
    stem, _, word = key.rpartition("_")
    return (stem.removesuffix("_in"), _UNIT_WORDS[word]) if word in _UNIT_WORDS else (key, None)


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


def decimal_mark(cells: Iterable[str], default: str) -> str:
    """Return the decimal mark of the numbers among some cells, or the default if it is unclear."""
    texts = [text for text in map(_compact, cells) if looks_numeric(text)]
    marks = [mark for text in texts if (mark := _decimal_mark(text))]
    if not marks and all(map(_GROUPED.fullmatch, texts)):  # all were printed with three decimals
        marks = [text[-4] for text in texts]
    return mode(marks) if marks else default


def read_number(cell: str, decimal: str) -> float:
    """Read a number with this decimal mark, or return NaN."""
    mark = re.escape(_OTHER_MARK[decimal])
    thousands = rf"(?<=\d){mark}(?=(\d\d{mark})*\d{{3}}(\D|$))"  # India writes 12,34,567
    plain = re.sub(thousands, "", _compact(clean_cell(cell))).replace(",", ".")
    return float(plain) if _PLAIN.fullmatch(plain) else math.nan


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
        values[line] = read_number(text, decimal)
        if not math.isfinite(values[line]):
            raise ValueError(f"{where} {line}: the {what} {cells[line]!r} is not a number.")
    return values
