"""What the columns of a table of samples hold, judged by their headings."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._trials import split_haemoglobin, standard_name
from .._text import MARKER_HEADINGS, SECONDS, heading_key, read_number, split_unit
from ._channel_names import channels_named, kind_by_name, pair_of
from ._options import HAEMOGLOBIN, VOLTS, ReadOptions, ascii_unit
from ._text_table import Layout, find_layout

RATES = {"eeg": (50, 50_000), "fnirs": (0.25, 500)}  # in Hz, the slowest and the fastest devices

_TIME = re.compile(
    r"((lsl|unix|date|elapsed|relative|original)_?)?time_?(s|stamps?(_.*)?|\d+_?hz|h+_m+.*)?"
    r"|t|elapsed|zeit|temps|tiempo|tempo|tijd|时间|時間"
)
_MARKER = re.compile(
    r"(eeg_)?(mark(er)?|event|evt|trig(ger)?|sti(m(ul(us|ation))?)?|annotation|element|label|task)"
    r"s?_?(\d+|channel|code|id|name|value(_?int)?|hardware)?"
)
_NUMBERED = re.compile(r"(eeg|exg|e|electrode|)[ _.-]*(ch|chan|channel|)[ _.-]*\d+", re.IGNORECASE)
_UNIT = re.compile(r"[\s_(\[]+([mun]?)(V|M|mol)([*·.x ]*[cm]m)?[)\]]?$", re.IGNORECASE)
_VENDOR_PREFIX = re.compile(r"^(eeg\.|raw[ _-](?=\w+\d))", re.IGNORECASE)  # Emotiv, Mind Monitor
_ARTINIS_PAIR = re.compile(r"Rx(\d+) ?- ?Tx(\d+)(?![a-z\d])")
_HITACHI_COUNTER = re.compile(r"Probe\d*\(.*\)", re.IGNORECASE)  # as in "Probe1(Oxy)"


class Column(NamedTuple):
    """One column. Its kind is a channel type, "time", "marker", "numbered" or "unknown"."""

    name: str
    kind: str
    unit: str | None = None


def _pair_name(place: str) -> str:
    if optodes := _ARTINIS_PAIR.search(place):
        return f"S{optodes[2]}_D{optodes[1]}"
    return pair_of(place) or (f"ch{place}" if place.isdigit() or not place else place)


def _describe(title: str, haemoglobin: str | None) -> Column:
    """Tell what a heading means. ``haemoglobin`` is what numbered channels hold, if known."""
    stem, time_unit = split_unit(title)
    if time_unit != "samples" and (
        _TIME.fullmatch(stem) or (time_unit in ("s", "ms", "us") and not stem)
    ):
        return Column(title, "time", time_unit)
    if _MARKER.fullmatch(key := heading_key(title)) or key in set(MARKER_HEADINGS) - {"value"}:
        return Column(title, "marker")
    name, unit = ascii_unit(title), None
    if found := _UNIT.search(name):
        name, unit = name[: found.start()], found[1].lower() + found[2][0].upper()
    place, kind = split_haemoglobin(name)
    if haemoglobin and _NUMBERED.fullmatch(name):
        place, kind = name, haemoglobin
    if kind in HAEMOGLOBIN and not _HITACHI_COUNTER.fullmatch(name):
        return Column(f"{_pair_name(place)} {kind}", kind, unit)
    if kind or pair_of(name) or not name:  # light cannot be used without the optodes' positions
        return Column(title, "misc")
    name = _VENDOR_PREFIX.sub("", name)
    kind = "eeg" if standard_name(name) else kind_by_name(name)
    if kind is None and (_NUMBERED.fullmatch(name) or unit in VOLTS):
        return Column(name, "numbered", unit)
    return Column(name, "misc" if kind == "stim" else kind or "unknown", unit)


def _haemoglobin_of_file(path: Path, first_title: str) -> str | None:
    """Return the one kind that a file holds, from Hitachi's first heading or the file's name."""
    if _HITACHI_COUNTER.fullmatch(first_title):
        return split_haemoglobin(first_title)[1]
    words = [word for word in re.split(r"[\W_]", path.stem) if word.lower() != "hb"]
    kinds = {
        kind for rest, kind in map(split_haemoglobin, words) if kind in HAEMOGLOBIN and not rest
    }
    return kinds.pop() if len(kinds) == 1 else None


def describe_columns(path: Path, layout: Layout) -> list[Column]:
    """Describe the columns, under names that do not repeat."""
    haemoglobin = _haemoglobin_of_file(path, layout.titles[0])
    columns, seen = [], Counter[str]()
    for number, title in enumerate(layout.titles):
        name, kind, unit = _describe(title, haemoglobin)
        if kind in ("numbered", "unknown") and not layout.is_numeric(number):
            kind = "misc"
        seen[name] += 1
        if seen[name] > 1 or not name:
            place, _, rest = name.rpartition(" ") if kind in HAEMOGLOBIN else (name, "", "")
            name = f"{place or 'column'}-{seen[name]} {rest}".strip()
        columns.append(Column(name, kind, unit))
    return columns


def settle_types(columns: list[Column], modality: str | None, options: ReadOptions) -> list[Column]:
    """Apply the user's types. Other doubtful columns are EEG only if none is more likely to be."""
    kinds = {column.kind for column in columns}
    is_fnirs = bool(kinds & set(HAEMOGLOBIN)) or modality == "fnirs"
    guesses = {
        "numbered": "misc" if is_fnirs and "eeg" not in kinds else "eeg",
        "unknown": "misc" if is_fnirs or kinds & {"eeg", "numbered"} else "eeg",
    }
    given = {
        own: kind
        for name, kind in (options.channel_types or {}).items()
        for own in channels_named(name, [column.name for column in columns])
    }
    # A new trigger line stays misc here, as its pulses are read when it is given its type.
    given = {name: "misc" if kind == "stim" else kind for name, kind in given.items()}
    return [c._replace(kind=given.get(c.name) or guesses.get(c.kind, c.kind)) for c in columns]


def lists_events(layout: Layout) -> bool:
    """Tell whether a table has a column of onsets, which no table of samples has."""
    return any("onset" in heading_key(title) for title in layout.titles)


def holds_samples(path: Path) -> bool:
    """Tell a text table with one row per sample from one with a row per event."""
    try:
        layout = find_layout(path) if path.is_file() else None
    except ValueError:
        return False
    if layout is None or not layout.titles:  # MNE's events have three columns and no header
        return layout is not None and sum(map(layout.is_numeric, range(4))) > 3
    if lists_events(layout):
        return False
    columns = describe_columns(path, layout)
    kinds = {column.kind for n, column in enumerate(columns) if layout.is_numeric(n)}
    if kinds & {"eeg", "numbered", *HAEMOGLOBIN} or ("unknown" in kinds and layout.rate):
        return True
    clock = next((n for n, column in enumerate(columns) if column.kind == "time"), None)
    if clock is None or "unknown" not in kinds:
        return False
    # No events follow each other as fast as the samples of EEG.
    cells = [row[clock] for row in layout.examples if clock < len(row)]
    steps = np.diff([read_number(cell, layout.decimal_of(clock)) for cell in cells])
    step = np.median(steps) * SECONDS[columns[clock].unit or "s"] if len(steps) > 3 else np.inf
    return bool(step <= 1 / RATES["eeg"][0])
