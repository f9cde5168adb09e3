"""The many spellings of one marker."""

import re
import unicodedata
from typing import Any

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_STIMULUS = re.compile(r"(?:stimulus/)?s? ?(\d+)", re.IGNORECASE)


def plain_name(name: Any) -> str:
    """Return a name with single spaces, and a number without trailing zeros."""
    text = " ".join(unicodedata.normalize("NFC", str(name)).split())
    return f"{float(text):.15g}" if _NUMBER.fullmatch(text) else text


def marker_key(name: Any) -> str:
    """Return one spelling for ``1``, ``1.0``, ``S  1`` and ``Stimulus/S  1``."""
    text = plain_name(name)
    stimulus = _STIMULUS.fullmatch(text)
    return plain_name(stimulus[1]) if stimulus else text
