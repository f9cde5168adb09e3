"""Text whose encoding is not stated. The names that the user asked for settle the code page."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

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


def _as_western(content: bytes) -> str:
    """Decode UTF-8, and read the bytes that are not UTF-8 as Windows-1252."""
    text = content.decode("utf-8-sig", errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda found: _WESTERN[ord(found[0]) & 0xFF], text)


def decode(content: bytes, wanted: Iterable[str] = ()) -> str:
    """Decode the content of a text file.

    A byte-order mark or zero bytes reveal UTF-16 and UTF-32. Otherwise the encoding is the one in
    which the text holds most of the ``wanted`` names, and by default UTF-8 or Windows-1252.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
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
