"""From an event table to the onset and the marker of each event."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._cleaning import is_break
from ..._trials import listing
from ._markers import is_bad, spellings
from ._numbers import looks_numeric, read_numbers
from ._options import TableOptions
from ._programs import with_program
from ._sheet import MARKER_HEADINGS, SECONDS, Sheet, find_named, find_onsets, split_unit
from ._sources import mne_events, open_sheet

DESIGN_COLUMNS = ("block", "run", "session")

# These stand for a missing number. Only "n/a" stands for a missing marker, as in BIDS.
_MISSING = {"", "n/a", "na", "nan", "null", "none", "#n/a", "<na>", "-", "?"}
_BAD_ROW = re.compile(r"bad($|[_ -])", re.IGNORECASE)
_NEVER_MARKERS = (*DESIGN_COLUMNS, "duration", "sample", "trial", "")


def read_events(
    source: Any,
    wanted: Iterable[str] = (),
    options: TableOptions | None = None,
    *,
    raw: Any = None,
    warn: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """Read an event table as ``onset``, ``marker``, ``duration`` and any design columns.

    Times are seconds from the first sample of ``raw``. They are NaN where the table has none, and
    where it counts samples but ``raw`` is None. Only rows that mark bad data have a duration.
    The ``wanted`` markers settle the encoding, and the choice between columns such as BIDS's
    ``trial_type`` and ``value``. ``attrs["counts_samples"]`` tells whether the table counted
    samples, which leaves out the time of any pause.
    """
    wanted, options = list(wanted), options or TableOptions()
    if (events := mne_events(source)) is not None:
        return _from_samples(events, options, raw)
    names = [name for name in vars(options).values() if isinstance(name, str)]
    sheet = open_sheet(source, options.onset_column, wanted + names)
    onset = _one_column(sheet, find_onsets(sheet.titles, options.onset_column), "onset", options)
    sheet = with_program(sheet, onset)
    unit = options.onset_unit or split_unit(sheet.titles[onset])[1] or sheet.unit
    markers = _markers(sheet, onset, wanted, options)
    table = pd.DataFrame(
        {
            "onset": _seconds(sheet, onset, markers, unit, raw, "onset"),
            "marker": pd.Series(markers, dtype=object),
            "duration": _durations(sheet, markers, unit, raw),
            **_design(sheet),
        },
        index=list(markers),
    )
    if options.onset_zero is not None:
        table["onset"] -= _zero(sheet, table, options.onset_zero, unit, raw)
    elif sheet.program and warn:
        warn(
            f"{sheet.name} is timed by the clock of {sheet.program}, which is assumed to start "
            "with the recording. Pass onset_zero to confirm or correct that."
        )
    return _in_order(table, unit)


def _in_order(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    table = table.sort_values("onset", kind="stable", ignore_index=True)
    table.attrs["counts_samples"] = unit == "samples"
    return table


def _from_samples(events: np.ndarray, options: TableOptions, raw: Any) -> pd.DataFrame:
    """Convert MNE's events, which count samples from the start of the acquisition."""
    if given := [name for name, value in vars(options).items() if value is not None]:
        raise ValueError(f"MNE's events have a fixed layout, so leave out {listing(given)}.")
    onsets = np.nan if raw is None else (events[:, 0] - raw.first_samp) / raw.info["sfreq"]
    table = pd.DataFrame({"onset": onsets, "marker": events[:, 2].astype(str), "duration": np.nan})
    return _in_order(table, "samples")


def _one_column(sheet: Sheet, found: list[int], role: str, options: TableOptions) -> int:
    """Return the only column that was found for the onsets or the markers, or explain why not."""
    titles = [sheet.titles[column] for column in found]
    if len(found) == 1:
        return found[0]
    if not found:
        named = getattr(options, f"{role}_column")
        raise ValueError(
            f"{sheet.name} has no column {repr(named) if named else f'of {role}s'}. Pass one of "
            f"these as {role}_column: {listing(filter(None, sheet.titles), 60)}."
        )
    if len(set(titles)) == 1:
        raise ValueError(f"{sheet.name} has two columns headed {titles[0]}. Keep one.")
    raise ValueError(
        f"{sheet.name}: the {role}s could be in any of the columns {listing(titles, 30)}. Pass "
        f"the right one as {role}_column."
    )


def _guess_markers(sheet: Sheet, onset: int, wanted: list[str]) -> list[int]:
    """Find the columns that hold most of the wanted markers, preferring the usual headings."""
    names = {
        column: {cell for cell in sheet.column(column).values() if cell.lower() not in ("", "n/a")}
        for column, key in enumerate(sheet.keys)
        if column != onset and key not in _NEVER_MARKERS
    }
    usual = [c for key in MARKER_HEADINGS for c in names if sheet.keys[c] == key and names[c]]
    counts = {
        column: sum(bool(spellings(marker, names[column])) for marker in wanted)
        for column in usual or names
    }
    best = [column for column, count in counts.items() if count == max(counts.values())]
    if sheet.program == "Presentation" and not any(counts.values()):
        return find_named(sheet.titles, "Code")
    return find_named(sheet.titles, sheet.titles[best[0]]) if usual else best


def _markers(sheet: Sheet, onset: int, wanted: list[str], options: TableOptions) -> dict[int, str]:
    """Return the marker of each row that is an event, by line number."""
    if not sheet.rows:
        return {}
    named = options.marker_column
    found = find_named(sheet.titles, named) if named else _guess_markers(sheet, onset, wanted)
    markers = sheet.column(_one_column(sheet, found, "marker", options))
    # BIDS names a bad span in trial_type, also where the markers are taken from another column.
    for column in find_named(sheet.titles, "trial_type"):
        cells = sheet.column(column).items()
        markers |= {n: cell for n, cell in cells if _BAD_ROW.match(cell) or is_break(cell)}
    missing = {"", "n/a"} - {marker.lower() for marker in wanted}
    return {
        line: marker
        for line, marker in markers.items()
        if marker.lower() not in missing and not _is_note(sheet.rows[line], onset, wanted)
    }


def _is_note(cells: list[str], onset: int, wanted: list[str]) -> bool:
    """Recognise text below the table, such as a total: it has no onset and no wanted marker."""
    if not wanted or looks_numeric(cells[onset]) or any(map(is_bad, cells)):
        return False
    return not any(spellings(marker, [cell]) for marker in wanted for cell in cells)


def _seconds(
    sheet: Sheet, column: int, lines: Iterable[int], unit: str, raw: Any, what: str
) -> pd.Series:
    """Read some cells of a column of times, and leave out the missing ones."""
    cells = {line: sheet.rows[line][column] for line in lines}
    cells = {line: cell for line, cell in cells.items() if cell.lower() not in _MISSING}
    # A DataFrame holds real numbers, whose point never groups thousands.
    whole = unit != "s" and sheet.row_word == "line"
    values = pd.Series(read_numbers(cells, sheet.where, what, whole=whole), dtype=float)
    if unit != "samples":
        return values * SECONDS[unit]
    return values / (np.nan if raw is None else raw.info["sfreq"])


def _durations(sheet: Sheet, markers: dict[int, str], unit: str, raw: Any) -> pd.Series:
    """Return the length of each bad span. It has the unit of the onsets unless it names its own."""
    bad = [line for line, marker in markers.items() if is_bad(marker)]
    for column, (key, own_unit) in enumerate(map(split_unit, sheet.titles)):
        if key == "duration":
            return _seconds(sheet, column, bad, own_unit or unit, raw, "duration")
    return pd.Series(dtype=float)


def _design(sheet: Sheet) -> dict[str, pd.Series]:
    """Return the block, run and session columns, with whole numbers as integers."""
    columns = {}
    for column, key in enumerate(sheet.keys):
        # E-Prime calls its second level "Block", even where that level is the trial.
        if key in DESIGN_COLUMNS and (sheet.program, key) != ("E-Prime", "block"):
            values = {line: _design_value(cell) for line, cell in sheet.column(column).items()}
            if any(value is not None for value in values.values()):
                columns[key] = pd.Series(values, dtype=object)
    return columns


def _design_value(cell: str) -> int | str | None:
    if whole := re.fullmatch(r"(\d+)([.,]0*)?", cell):
        return int(whole[1])
    return None if cell.lower() in _MISSING else cell


def _zero(sheet: Sheet, table: pd.DataFrame, zero: float | str, unit: str, raw: Any) -> float:
    """Return the seconds on the table's clock at which the recording starts."""
    if not isinstance(zero, str):
        return zero
    if looks_numeric(zero):
        return read_numbers({1: zero}, "onset_zero, value", "time")[1]
    if found := find_named(sheet.titles, zero):
        times = _seconds(sheet, found[0], sheet.rows, split_unit(zero)[1] or unit, raw, "time")
    else:
        times = table["onset"][table["marker"].isin(spellings(zero, table["marker"].unique()))]
    if times.isna().all():
        raise ValueError(
            f"{sheet.name} has no column or marker {zero!r} with a time. Pass as onset_zero the "
            "name of one that marks the start of the recording, or a number of seconds."
        )
    return float(times.min())
