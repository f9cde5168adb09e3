"""Event tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._trials import listing
from ._markers import spellings

MAX_TABLE_BYTES = 50 * 2**20
DESIGN_COLUMNS = ("block", "run", "session")

_ONSETS = ("onset", "onsets", "onset_time", "time", "start", "start_time", "timestamp")
_MARKERS = (
    *("trial_type", "marker", "label", "condition", "event", "event_type", "description"),
    *("type", "value", "code", "trigger", "event_id", "stimulus", "class", "name"),
)
_UNITS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_UNITS["milliseconds"] = 1e-3
_BLANK = {"", "n/a", "na", "nan", "null", "#n/a", "<na>", "-"}
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|#+$)")  # but not a spreadsheet's #DIV/0! or ####
_SEPARATORS = ("\t", ";", ",", "|", " ")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes) -> str:
    """Decode text by its byte-order mark, its zero bytes, or else as UTF-8 or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    # A wrong code page can only garble a name, which then fails as an unknown marker.
    return re.sub(
        "[\udc80-\udcff]",
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", errors="replace"),
        content.decode("utf-8-sig", errors="surrogateescape"),
    )


def _clean(cell: Any) -> str:
    text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", str(cell))).strip()
    return "" if text.lower() in _BLANK or cell is None else text


def _heading(cell: Any) -> str:
    """Spell ``Trial Type``, ``TrialType`` and ``trial-type`` as ``trial_type``."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", _clean(cell)).lower()
    return re.sub(r"[\W_]+", "_", words).strip("_")


def _onset_column(headings: list[str]) -> tuple[int, float] | None:
    """Find the onsets, and their unit in seconds."""
    for name in _ONSETS:
        for column, heading in enumerate(headings):
            stem, _, unit = heading.rpartition("_")
            if heading == name or (stem in (name, f"{name}_in") and unit in _UNITS):
                return column, 1.0 if heading == name else _UNITS[unit]
    return None


def _split(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's line number, its separator and its headings.

    A title can hold the word "onset" too, so the header is the last such line before the numbers.
    """
    found = None
    for number, line in enumerate(lines[:100], 1):
        for separator in _SEPARATORS:
            cells: list[str] = next(_split(line[:10_000], separator), [])
            headings = [_heading(cell) for cell in cells]
            named = separator != " " or set(headings) & set(_MARKERS)
            if len(headings) > 1 and named and _onset_column(headings):
                found = number, separator, headings
                break
        if found and found[0] < number and (onsets := _onset_column(found[2])):
            cells = next(_split(line[:10_000], found[1]), [])
            if re.fullmatch(r"[-+\d., ]*\d", "".join(cells[onsets[0] : onsets[0] + 1]).strip()):
                break
    return found


def _read_rows(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """Return the headings, and the cells of each later line by its number."""
    if not path.is_file():
        raise FileNotFoundError(f"No such event table: {path}")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise ValueError(
            f"{path} exceeds the limit of {MAX_TABLE_BYTES >> 20} MB for event tables."
        )
    content = path.read_bytes()
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    lines = re.split(r"\r*\n|\r", decode(content).replace("\ufeff", "").replace("\0", ""))
    if not any(line.strip() for line in lines):
        raise ValueError(f"{path} is empty. An event table needs a header and a row an event.")
    if not (header := _find_header(lines)):
        raise ValueError(
            f"{path} has no header line with the columns 'onset' (seconds from the first sample) "
            f"and 'trial_type' (the marker). It begins {next(filter(str.strip, lines))[:60]!r}."
        )
    number, separator, headings = header
    reader, rows = _split("\n".join(lines[number:]), separator), {}
    try:
        for row in reader:
            rows[number + reader.line_num] = row
    except csv.Error as error:
        raise ValueError(f"{path} is not a table ({error}). Check its quotes.") from None
    for line, row in rows.items():
        if any(re.search(rf"\n.*\d.*{re.escape(separator)}|\n$", cell) for cell in row):
            raise ValueError(f"{path}, before line {line}: an unclosed quote swallows rows.")
    return headings, rows


def _seconds(cells: dict[int, str], where: str) -> list[float]:
    """Read numbers with a decimal point or comma, and perhaps grouped thousands."""
    texts = {
        line: re.sub(r"[\s'\u2019]", "", unicodedata.normalize("NFKC", c)).replace("\u2212", "-")
        for line, c in cells.items()
    }
    grouped = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
    marks = {line: re.findall("[.,]", text) for line, text in texts.items()}
    # The decimal mark is the last in a number, unless that could as well group thousands.
    sure = {
        found[-1]
        for line, found in marks.items()
        if found and found.count(found[-1]) == 1 and not grouped.fullmatch(texts[line])
    }
    doubtful = [line for line, text in texts.items() if grouped.fullmatch(text)]
    if not sure and any("," in texts[line] for line in doubtful):
        if not all(marks.values()):
            raise ValueError(
                f"{where} {doubtful[0]}: the comma in the onset {cells[doubtful[0]]!r} may mark "
                "decimals or thousands. Write the onsets with a decimal point."
            )
        sure = {","}
    values = []
    for line, text in texts.items():
        decimal = next(iter(sure)) if len(sure) == 1 else (marks[line] or ["."])[-1]
        group = "," if decimal == "." else r"\."
        plain = re.sub(rf"(?<=\d){group}(?=\d{{3}}(\D|$))", "", text).replace(",", ".")
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", plain):
            raise ValueError(
                f"{where} {line}: the onset {cells[line]!r} is not a number of seconds."
            )
        values.append(float(plain))
    return values


def _marker_column(name: str, columns: dict[str, list[str]], wanted: list[str]) -> str:
    """Choose the column that holds most of the wanted markers, preferring the usual headings."""
    usual = [heading for heading in _MARKERS if any(columns.get(heading, []))]
    others = [h for h in columns if h not in (*DESIGN_COLUMNS, "duration", "sample", "trial", "")]
    if not usual and not others:
        raise ValueError(f"{name} has no column of markers. Add one headed 'trial_type'.")
    found = {
        heading: sum(bool(spellings(marker, set(columns[heading]))) for marker in wanted)
        for heading in usual or others
    }
    best = [heading for heading, count in found.items() if count == max(found.values())]
    if not usual and len(best) > 1:
        raise ValueError(
            f"{name}: the markers could be in any of the columns {listing(best)}. Head the right "
            "one 'trial_type'."
        )
    return best[0]


def read_events(source: Any, wanted: Iterable[str] = ()) -> pd.DataFrame:
    """Read a path or a DataFrame as ``onset``, ``marker`` and any of block, run and session.

    ``wanted`` are the markers looked for, which decide between columns such as BIDS's
    ``trial_type`` and ``value``. An onset that the table lacks is NaN.
    """
    if isinstance(source, pd.DataFrame):
        name, where = "The event table", "The event table, row"
        headings = [_heading(column) for column in source.columns]
        rows = dict(enumerate(source.to_numpy(dtype=object).tolist()))
    elif isinstance(source, str | PathLike):
        name, where = str(source), f"{source}, line"
        headings, rows = _read_rows(Path(source).expanduser())
    else:
        raise TypeError(
            f"An event table must be a path or a DataFrame; got {type(source).__name__}."
        )
    if not (onsets := _onset_column(headings)):
        raise ValueError(f"{name} has no column 'onset', only {listing(headings)}.")
    onset, unit = onsets
    while not headings[-1]:
        headings.pop()
    if twice := {h for h in headings if headings.count(h) > 1} & {headings[onset], *_MARKERS}:
        raise ValueError(f"{name} has two columns headed {listing(twice)}. Keep one.")
    table = {}
    for line, row in rows.items():
        cells = [_clean(cell) for cell in row]
        if (
            not any(cells)
            or _COMMENT.match(cells[0])
            or [*map(_heading, cells[:2])] == headings[:2]
        ):
            continue
        if any(cells[len(headings) :]):
            raise ValueError(
                f"{where} {line}: {len(cells)} cells under {len(headings)} headings. If commas "
                "mark decimals, separate the columns with semicolons or tabs."
            )
        table[line] = cells + [""] * (len(headings) - len(cells))
    columns = {
        heading: [cells[column] for cells in table.values()]
        for column, heading in enumerate(headings)
        if column != onset
    }
    timed = {line: cells[onset] for line, cells in table.items() if cells[onset]}
    times = dict(zip(timed, _seconds(timed, where), strict=True))
    events = pd.DataFrame(
        {
            "onset": np.array([times.get(line, np.nan) * unit for line in table], dtype=float),
            "marker": columns[_marker_column(name, columns, list(wanted))] if table else [],
        }
    )
    for heading in DESIGN_COLUMNS:
        if any(cells := columns.get(heading, [])):
            whole = [re.fullmatch(r"(\d+)([.,]0*)?", cell) for cell in cells]
            events[heading] = pd.Series(
                [int(n[1]) if n else cell or None for n, cell in zip(whole, cells, strict=True)],
                dtype=object,
            )
    events = events[events["marker"] != ""]
    return events.sort_values("onset", kind="stable", ignore_index=True)
