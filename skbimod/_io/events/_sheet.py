"""The cells of an event table, whatever file they came from, and the meaning of its headings."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

# The length of each unit in seconds. That of a sample depends on the recording.
SECONDS = {"s": 1.0, "ms": 1e-3, "0.1ms": 1e-4, "us": 1e-6}
MARKER_HEADINGS = (
    *("trial_type", "marker", "label", "condition", "event", "event_type", "description"),
    *("type", "value", "code", "trigger", "event_id", "stimulus", "class", "name"),
)
# PsychoPy and E-Prime log the start of each component, as in "cue.started" and "Cue.OnsetTime".
_COMPONENT_ONSET = re.compile(r".+\.(started|OnsetTime)(\[\w+\])?")

_ONSET_HEADINGS = ("onset", "onsets", "onset_time", "time", "start", "start_time", "timestamp")
_UNIT_WORDS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "\u03bcs", "microseconds"), "us"),
    **dict.fromkeys(("sample", "samples"), "samples"),
}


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


def find_named(titles: list[str], name: str) -> list[int]:
    """Find the columns with a heading, spelled exactly if any is, and otherwise loosely."""
    exact = [column for column, title in enumerate(titles) if title == name]
    key = heading_key(name)
    return exact or [
        column for column, title in enumerate(titles) if heading_key(title) == key != ""
    ]


def find_onsets(titles: list[str], name: str | None) -> list[int]:
    """Find the columns that could hold the onsets: the named one, or those with a usual heading."""
    if name is not None:
        return find_named(titles, name)
    stems = [split_unit(title)[0] for title in titles]
    for usual in _ONSET_HEADINGS:
        if usual in stems:
            return find_named(titles, titles[stems.index(usual)])
    return [column for column, title in enumerate(titles) if _COMPONENT_ONSET.fullmatch(title)]


@dataclass(frozen=True)
class Sheet:
    """The headings of a table, and its rows by line number. Every row has one cell per heading.

    ``program`` is the stimulus program that wrote the table, and ``unit`` that of its times.
    """

    name: str
    titles: list[str]
    rows: dict[int, list[str]]
    row_word: str = "line"
    program: str | None = None
    unit: str = "s"

    @cached_property
    def keys(self) -> list[str]:
        """The headings in one spelling."""
        return [heading_key(title) for title in self.titles]

    @property
    def where(self) -> str:
        """The start of a message about one row, to be followed by its number."""
        return f"{self.name}, {self.row_word}"

    def column(self, index: int) -> dict[int, str]:
        """Return the cells of one column by line number."""
        return {line: cells[index] for line, cells in self.rows.items()}


def fit_row(cells: list[str], width: int) -> list[str]:
    """Clean the cells of a row, and cut or pad it to the width of the table."""
    return [clean_cell(cell) for cell in cells[:width]] + [""] * (width - len(cells))
