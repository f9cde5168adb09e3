"""From an event table to the onset and the marker of each event."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._cleaning import is_break
from ..._trials import listing
from .._marker_names import plain_name
from .._text import (
    MARKER_HEADINGS,
    MISSING,
    SECONDS,
    clean_cell,
    looks_numeric,
    read_lines,
    read_numbers,
    split_unit,
)
from ._markers import is_bad, spellings
from ._programs import read_log, with_program
from ._sheet import Headings, Sheet, find_named, find_onsets, fit_row, read_delimited

ONSET_UNITS = ("s", "ms", "0.1ms", "us", "samples")

MAX_TABLE_BYTES = 50 * 2**20

_MNE_FILE = re.compile(r".*(\.fif(\.gz)?|\.eve|[-_]eve\.(txt|lst))", re.IGNORECASE)

DESIGN_COLUMNS = ("block", "run", "session")

_BAD_ROW = re.compile(r"bad($|[_ -])", re.IGNORECASE)
# The ends are headed as the onsets are, with another word: "cue.started" and "cue.stopped".
_START_WORD = re.compile("start(ed)?|onset")
_END_WORDS = ("end", "stop", "stopped", "offset")
_NEVER_MARKERS = (*DESIGN_COLUMNS, "duration", "sample", "trial", "")


@dataclass(frozen=True)
class TableOptions:
    """How to read event tables. Whatever is None is taken from the table's headings.

    ``onset_zero`` is the time on the table's clock at which the recording starts: a number of
    seconds, or the name of a column or marker whose first time is that moment.
    """

    onset_column: Headings = None
    onset_unit: str | None = None
    marker_column: str | None = None
    onset_zero: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("onset_column", "marker_column"):
            value = getattr(self, name)
            several = name == "onset_column" and isinstance(value, list | tuple) and value
            headings = value if several else [value]
            if value is not None and not all(isinstance(own, str) and own for own in headings):
                raise ValueError(f"{name} must be the heading of a column; got {value!r}.")
        if self.onset_unit not in (None, *ONSET_UNITS):
            raise ValueError(
                f"onset_unit must be one of {', '.join(ONSET_UNITS)}; got {self.onset_unit!r}."
            )
        zero = self.onset_zero
        if not (isinstance(zero, str | None) or (isinstance(zero, Real) and math.isfinite(zero))):
            raise ValueError(
                f"onset_zero must be seconds, or the name of a column or marker; got {zero!r}."
            )


def _checked_path(source: str | PathLike) -> Path:
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"No such event table: {path}")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise ValueError(
            f"{path} exceeds the limit of {MAX_TABLE_BYTES >> 20} MB for event tables."
        )
    return path


def _mne_events(source: Any) -> np.ndarray | None:
    """Return MNE's array of events if the source is one or is MNE's file of one, else None."""
    if isinstance(source, np.ndarray):
        if source.shape[1:] != (3,) or source.dtype.kind not in "iu":
            raise ValueError(
                "An array of events must hold integers in the shape (n_events, 3), as in MNE; "
                f"got {source.dtype} of shape {source.shape}."
            )
        return source
    if not isinstance(source, str | PathLike) or not _MNE_FILE.fullmatch(Path(source).name):
        return None
    path = _checked_path(source)
    try:
        return mne.read_events(path, verbose="error")
    except (ValueError, AttributeError, OSError, EOFError) as error:
        raise ValueError(
            f"{path} is not a file of events that MNE can read ({error}). Write one with "
            "mne.write_events."
        ) from error


def _open_sheet(source: Any, onset_column: Headings, names: Iterable[str]) -> Sheet:
    """Return the cells of a DataFrame or a text file. The names settle the file's encoding."""
    if isinstance(source, pd.DataFrame):
        titles = [clean_cell(column) for column in source.columns]
        cells = source.to_numpy(dtype=object).tolist()
        rows = {number: fit_row(row, len(titles)) for number, row in enumerate(cells)}
        return Sheet("The event table", titles, rows, row_word="row")
    if not isinstance(source, str | PathLike):
        raise TypeError(
            "An event table must be a path, a DataFrame or MNE's array of events; "
            f"got {type(source).__name__}."
        )
    path = _checked_path(source)
    content = path.read_bytes()
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path} is a workbook, an archive or an E-Prime data file. Save the sheet as CSV, or "
            "pass the .txt log that E-Prime wrote beside it."
        )
    lines = read_lines(content, names)
    if not any(line.strip() for line in lines):
        raise ValueError(f"{path} is empty. An event table needs a header and one row per event.")
    return read_log(str(source), lines) or read_delimited(str(source), lines, onset_column)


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
    where it counts samples but ``raw`` is None.
    The ``wanted`` markers settle the encoding, and the choice between columns such as BIDS's
    ``trial_type`` and ``value``. ``attrs["counts_samples"]`` tells whether the table counted
    samples, which leaves out the time of any pause.
    """
    wanted, options = list(wanted), options or TableOptions()
    if (events := _mne_events(source)) is not None:
        return _from_samples(events, options, raw)
    names = [name for name in vars(options).values() if isinstance(name, str)]
    sheet = _open_sheet(source, options.onset_column, wanted + names)
    if not (columns := find_onsets(sheet.titles, options.onset_column)):
        raise _no_single_column(sheet, columns, "onset", options)
    sheet = with_program(sheet, columns)
    markers = _markers(sheet, columns, wanted, options)
    columns = _choose_onsets(sheet, columns, _lines_by_marker(markers, wanted), options)
    unit = options.onset_unit or split_unit(sheet.titles[columns[0]])[1] or sheet.unit
    onsets = {column: _seconds(sheet, column, markers, unit, raw, "onset") for column in columns}
    table = pd.DataFrame(
        {
            "onset": reduce(pd.Series.combine_first, onsets.values()),
            "marker": pd.Series(markers, dtype=object),
            "duration": _durations(sheet, markers, onsets, unit, raw),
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


def _no_single_column(
    sheet: Sheet, found: list[int], role: str, options: TableOptions
) -> ValueError:
    """Explain why no column, or more than one, was found for the onsets or the markers."""
    titles = [sheet.titles[column] for column in found]
    if not found:
        named = getattr(options, f"{role}_column")
        return ValueError(
            f"{sheet.name} has no column {repr(named) if named else f'of {role}s'}. Pass one of "
            f"these as {role}_column: {listing(filter(None, sheet.titles), 60)}."
        )
    if len(set(titles)) == 1:
        return ValueError(f"{sheet.name} has two columns headed {titles[0]}. Keep one.")
    return ValueError(
        f"{sheet.name}: the {role}s could be in any of the columns {listing(titles, 30)}. Pass "
        f"the right one as {role}_column."
    )


def _lines_by_marker(markers: dict[int, str], wanted: list[str]) -> dict[str, list[int]]:
    """Return the lines of each wanted marker that the table has, or else of every marker."""
    lines = defaultdict(list)
    for line, marker in markers.items():
        lines[marker].append(line)
    return {name: lines[name] for own in wanted for name in spellings(own, lines)} or lines


def _timed(sheet: Sheet, columns: list[int], lines: Iterable[int]) -> list[int]:
    """Return the columns that have a time in any of these lines."""
    return [c for c in columns if any(looks_numeric(sheet.rows[line][c]) for line in lines)]


def _choose_onsets(
    sheet: Sheet, found: list[int], lines: dict[str, list[int]], options: TableOptions
) -> list[int]:
    """Return the columns of the onsets. Each class may have its own, if no trial has two times."""
    if len(found) > 1 and lines:
        zero = find_named(sheet.titles, str(options.onset_zero)) if not options.onset_column else []
        trials = [line for own in lines.values() for line in own]
        used = _timed(sheet, [column for column in found if column not in zero], trials)
        if not used or any(len(_timed(sheet, used, [line])) > 1 for line in trials):
            raise _no_single_column(sheet, used or found, "onset", options)
        found = used
    usual = find_onsets(sheet.titles, None)
    for marker, own in lines.items() if sheet.program else ():
        if not _timed(sheet, found, own) and (others := _timed(sheet, usual, own)):
            ours, theirs = ([sheet.titles[column] for column in side] for side in (found, others))
            raise ValueError(
                f"{sheet.name}: the rows of {marker!r} have no onset in {listing(ours)}, only in "
                f"{listing(theirs)}. Name a column for each class, as in "
                f"onset_column={','.join([*ours, theirs[0]])!r}."
            )
    return found


def _guess_markers(sheet: Sheet, onsets: list[int], wanted: list[str]) -> list[int]:
    """Find the columns that hold most of the wanted markers, preferring the usual headings."""
    names = {
        column: {cell for cell in sheet.column(column).values() if cell.lower() not in ("", "n/a")}
        for column, key in enumerate(sheet.keys)
        if column not in onsets and key not in _NEVER_MARKERS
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


def _type_and_value(sheet: Sheet, wanted: list[str]) -> dict[int, str]:
    """Name the rows ``trial_type/value``, as MNE-BIDS does, if a wanted marker has that form."""
    if not {"trial_type", "value"} <= set(sheet.keys):
        return {}
    types, values = (sheet.column(sheet.keys.index(key)) for key in ("trial_type", "value"))
    kinds = set(types.values())
    if not any(name.rpartition("/")[0] in kinds - {""} for name in set(wanted) - kinds):
        return {}
    names = {line: plain_name(value).replace("n/a", "na") for line, value in values.items()}
    return {
        line: kind if kind in (*wanted, "", "n/a") else f"{kind}/{names[line]}"
        for line, kind in types.items()
    }


def _markers(
    sheet: Sheet, onsets: list[int], wanted: list[str], options: TableOptions
) -> dict[int, str]:
    """Return the marker of each row that is an event, by line number."""
    if not sheet.rows:
        return {}
    named = options.marker_column
    markers = _type_and_value(sheet, wanted) if named in (None, "trial_type", "value") else {}
    if not markers:
        found = find_named(sheet.titles, named) if named else _guess_markers(sheet, onsets, wanted)
        if len(found) != 1:
            raise _no_single_column(sheet, found, "marker", options)
        markers = sheet.column(found[0])
    # BIDS names a bad span in trial_type, also where the markers are taken from another column.
    for column in find_named(sheet.titles, "trial_type"):
        cells = sheet.column(column).items()
        markers |= {n: cell for n, cell in cells if _BAD_ROW.match(cell) or is_break(cell)}
    # BIDS writes "n/a" and E-Prime "." for no marker. Words such as "null" may be names.
    missing = {"", "n/a", "."} - {marker.lower() for marker in wanted}
    return {
        line: marker
        for line, marker in markers.items()
        if marker.lower() not in missing and not _is_note(sheet.rows[line], onsets, wanted)
    }


def _is_note(cells: list[str], onsets: list[int], wanted: list[str]) -> bool:
    """Recognise text below the table, such as a total: it has no onset and no wanted marker."""
    if not wanted or any(looks_numeric(cells[c]) for c in onsets) or any(map(is_bad, cells)):
        return False
    return not any(spellings(marker, [cell]) for marker in wanted for cell in cells)


def _seconds(
    sheet: Sheet, column: int, lines: Iterable[int], unit: str, raw: Any, what: str
) -> pd.Series:
    """Read some cells of a column of times, and leave out the missing ones."""
    cells = {line: sheet.rows[line][column] for line in lines}
    cells = {line: cell for line, cell in cells.items() if cell.lower() not in MISSING}
    # A DataFrame holds real numbers, whose point never groups thousands.
    whole = unit not in ("s", "min") and sheet.row_word == "line"
    values = pd.Series(read_numbers(cells, sheet.where, what, whole=whole), dtype=float)
    if unit != "samples":
        return values * SECONDS[unit]
    return values / (np.nan if raw is None else raw.info["sfreq"])


def _durations(
    sheet: Sheet, markers: dict[int, str], onsets: dict[int, pd.Series], unit: str, raw: Any
) -> pd.Series:
    """Return the durations, from a column of their own or else from the ends of the events.

    They have the unit of the onsets unless they name their own.
    """
    bad = [line for line, marker in markers.items() if is_bad(marker)]
    for column, (key, own_unit) in enumerate(map(split_unit, sheet.titles)):
        if key == "duration":
            with suppress(ValueError):  # only the duration of a bad span must be readable
                lines = [n for n in markers if n in bad or looks_numeric(sheet.rows[n][column])]
                return _seconds(sheet, column, lines, own_unit or unit, raw, "duration")
            return _seconds(sheet, column, bad, own_unit or unit, raw, "duration")
    durations = pd.Series(np.nan, list(markers))
    for column, starts in onsets.items():
        for word in _END_WORDS:
            heading = _START_WORD.sub(word, sheet.keys[column])
            if heading in sheet.keys and heading != sheet.keys[column]:
                with suppress(ValueError):
                    ends = _seconds(sheet, sheet.keys.index(heading), markers, unit, raw, "end")
                    durations = durations.fillna(ends - starts)
    return durations.where(durations >= 0)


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
    return None if cell.lower() in MISSING else cell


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
