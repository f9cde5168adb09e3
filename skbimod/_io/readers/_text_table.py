"""Finding a table of samples in a text file, and reading its columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, zip_longest
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._text import MISSING, clean_cell, decimal_mark, looks_numeric, read_blocks, read_number
from ._recording import RecordingError

MAX_TEXT_BYTES = 2**30

_SEPARATORS = ("\t", ";", ", ", ",", "|", " ")  # beside the first three, a comma may mark decimals
_HEAD = 2**19  # characters in which the header is sought; enough for 1,000 channels
_BLOCK = 2**24  # characters that are parsed together
_N_PROBED = 20  # rows that show what a sample looks like
_DECIMAL_POINT = re.compile(r"(?<![:\d])\d+\.\d")  # but not in a time of day
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?,;\t]))")  # but not a spreadsheet's #N/A
_RATE = re.compile(
    r"(?P<own>(export|eeg|exg|f?nirs)[ _-])?(sampl(e|ing)[ _-]?(rate|freq[a-z]*|(?P<period>period"
    r"|interval))|\b(sampling(?=:)|srate|sfreq|fs)\b)"
    r"(?P<before>[\s_]*[(\[]?(k?hz|m?s|sps|(samples|1)/s)[)\]]?)?[\s:=,;\"]+(eeg_)?"
    r"(?P<value>\d+([.,]\d+)?(e[+-]?\d+)?)\s*(?P<after>khz|ms)?",
    re.IGNORECASE,
)


class Layout(NamedTuple):
    """How a text file holds its samples."""

    titles: list[str]  # empty if the columns have no names
    first_line: int  # the number of lines above the samples
    separator: str
    decimal: str  # the decimal mark of most columns
    rate: float | None  # in Hz, if the lines above the table state it
    examples: list[list[str]]  # the cells of some rows

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column holds numbers."""
        return any(column < len(row) and looks_numeric(row[column]) for row in self.examples)

    def decimal_of(self, column: int) -> str:
        """Return a column's decimal mark. A spreadsheet may have converted only some columns."""
        return decimal_mark(
            (row[column] for row in self.examples if column < len(row)), self.decimal
        )


def _cells(line: str, separator: str) -> list[str]:
    if separator == ", ":
        line, separator = line.replace(", ", "\t"), "\t"
    line = line.strip() if separator == " " else line
    row = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    cells = [clean_cell(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numeric(cells: list[str]) -> set[int]:
    return {column for column, cell in enumerate(cells) if looks_numeric(cell)}


def _words(cells: list[str]) -> set[int]:
    return {c for c, cell in enumerate(cells) if cell.lower() not in MISSING} - _numeric(cells)


def _stated_rate(notes: list[str]) -> float | None:
    """Find the rate above the table. Of several, take that of the export, the EEG or the fNIRS."""
    found = [match for line in notes for match in _RATE.finditer(line)]
    rates = []
    for match in [match for match in found if match["own"]] or found:
        unit = f"{match['before']}{match['after']}"
        factor = 1000 if re.search("khz|ms", unit, re.IGNORECASE) else 1
        if value := float(match["value"].replace(",", ".")):
            rates.append(factor / value if match["period"] else factor * value)
    # Rates that disagree say nothing, but a rate and a period may be rounded differently.
    return rates[0] if rates and max(rates) < 1.01 * min(rates) else None


def _titles_in_notes(notes: list[str], separator: str, width: int) -> list[str]:
    """Return the headings of the formats that describe their columns above the table."""
    text = "\n".join(notes)
    if labels := re.search(r"\blabels:([^,\n]+)", text):  # Emotiv's TestBench
        return labels[1].split()
    if "First Column = SampleIndex" in text:  # OpenBCI's GUI before version 5
        stated = re.search(r"Number of channels = (\d+)", text)
        guessed = 4 if _stated_rate(notes) == 200 else 16 if width > 16 else 8  # by the board
        titles = [f"EXG Channel {n}" for n in range(int(stated[1]) if stated else guessed)]
        titles = ["Sample Index", *titles, *["Other"] * width][:width]
        return [*titles[:-1], "Timestamp"] if "Last Column = Timestamp" in text else titles
    legend = text.partition("Trace (Measurement)")[2].split("\n")  # Artinis's OxySoft
    rows = [_cells(line, separator) for line in legend]
    return [row[1] for row in rows if 0 in _numeric(row) and 1 in _words(row)]


def _join_headings(upper: list[str], lower: list[str]) -> list[str]:
    """Put the names from the row above in front of headings that repeat, such as units."""
    if (
        len(set(lower) - {""}) == sum(map(bool, lower))
        or sum(map(bool, upper)) < 2
        or _numeric(upper)
    ):
        return lower
    titles, name = [], ""
    for above, own in zip_longest(upper, lower, fillvalue=""):
        name = above or (name if lower.count(own) > 1 else "")  # a name may span columns
        titles.append(f"{name} {own}".strip())
    return titles


def _is_heading(cells: list[str], numeric: set[int]) -> bool:
    """Tell whether a row has words in at least half of the columns that hold numbers."""
    return 2 * len(_words(cells) & numeric) >= len(numeric)


def _find_separator(lines: list[str]) -> tuple[str, list[list[str]]]:
    """Return the separator of some rows, and the cells of those that are full of numbers."""
    rows = {own: [_cells(line, own) for line in lines] for own in _SEPARATORS}
    if any(_DECIMAL_POINT.search(line) for line in lines):  # then every comma separates
        del rows[", "]
    counts = {own: median_high([len(_numeric(row)) for row in rows[own]] or [0]) for own in rows}
    # Splitting at decimal commas at most doubles the count of numbers.
    best = next(own for own, count in counts.items() if count >= max(counts.values()) / 2)
    return best, [row for row in rows[best] if len(_numeric(row)) >= max(counts[best], 1)]


def _first_sample(lines: list[str], separator: str, numeric: set[int]) -> int:
    """Find where the samples start. Notes may hold rows of numbers too, but not many in a row."""
    start, streak = 0, 0
    for number, line in enumerate(lines):
        cells = _cells(line, separator)
        if numeric <= _numeric(cells):
            start, streak = start if streak else number, streak + 1
        elif _is_heading(cells, numeric):
            streak = 0
        if streak == _N_PROBED:
            break
    return start


def find_layout(path: Path) -> Layout | None:
    """Describe the table at the start of a file, or return None if it has no rows of numbers."""
    lines = next(read_blocks(path, _HEAD), "").split("\n")
    filled = [line for line in lines if re.search(r"\w", line) and not _COMMENT.match(line)]
    # In a short file, the first half may be the header.
    separator, examples = _find_separator(filled[len(filled) // 2 :][-_N_PROBED:])
    if not examples or not (numeric := set.intersection(*map(_numeric, examples))):
        return None
    first = _first_sample(lines, separator, numeric)
    notes = lines[:first]
    if titles := _titles_in_notes(notes, separator, median_high(map(len, examples))):
        counted = _cells(lines[first], separator)  # OxySoft numbers its columns
        first += counted == [str(number + 1) for number in range(len(counted))]
    else:
        rows = [_cells(line.lstrip("#% "), separator) for line in notes]
        if headings := [n for n, row in enumerate(rows) if _is_heading(row, numeric)]:
            last = headings[-1]
            upper = rows[last - 1] if last and not _COMMENT.match(notes[last - 1]) else []
            titles, first = _join_headings(upper, rows[last]), last + 1
    decimal = decimal_mark(chain(*examples), ".")
    return Layout(titles, first, separator, decimal, _stated_rate(notes), examples)


def _read_frames(path: Path, layout: Layout, texts: list[int]) -> Iterator[pd.DataFrame]:
    """Yield the rows below the header in blocks, indexed by their line numbers."""
    separator, n_read = "\t" if layout.separator == ", " else layout.separator, 0
    for block in read_blocks(path, _BLOCK):
        lines = (block.replace(", ", "\t") if layout.separator == ", " else block).split("\n")
        rows = {
            number: line.strip(" ")
            for number, line in enumerate(lines, n_read + 1)
            if number > layout.first_line and line.strip() and not _COMMENT.match(line)
        }
        n_read += len(lines) - 1
        if not rows:
            continue
        widest = max(line.count(separator) for line in rows.values()) + 1
        frame = pd.read_csv(
            io.StringIO("\n".join(rows.values())),
            sep=separator,
            names=range(max(widest, len(layout.titles))),
            decimal=layout.decimal if layout.decimal != separator else ".",
            dtype=dict.fromkeys(texts, object),
            na_values={
                column: [] if column in texts else ["", "NaN", "nan"] for column in range(widest)
            },
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        if len(frame) != len(rows):
            raise RecordingError(
                f"{path} has a quote that is not closed, or a line break in a cell. Remove it."
            )
        frame.index = list(rows)
        *_, before, final = [0, *(line.count(separator) for line in list(rows.values())[-2:])]
        is_cut_off = not block.endswith("\n") and final < before
        yield frame[:-1] if is_cut_off else frame


def _as_numbers(cells: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    """Return a column as numbers, and the cells that are neither a number nor missing."""
    if cells.dtype.kind in "fiub":
        return cells.astype(float), cells[:0]
    texts = cells.dropna().astype(str)
    values = texts.map({text: read_number(text, decimal) for text in texts.unique()}).astype(float)
    words = texts[values.isna()].map(clean_cell)
    return values.reindex(cells.index), words[[word.lower() not in MISSING for word in words]]


def read_columns(path: Path, layout: Layout, signals: list[int], texts: list[int]) -> pd.DataFrame:
    """Read every column, as numbers or else as the given ``texts``, indexed by line number.

    A word in one of the ``signals`` is an error, unless it belongs to a note below the table.
    """
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise RecordingError(
            f"{path} has {size >> 20:,} MB, and the limit for samples in text is "
            f"{MAX_TEXT_BYTES >> 20:,} MB. Split it into runs, or export it as EDF or SNIRF."
        )
    frames, faults, width = [], dict[int, tuple[str, str]](), len(layout.titles)
    for frame in _read_frames(path, layout, texts):
        columns = {}
        for column, cells in frame.items():
            if column in texts:
                columns[column] = cells.fillna("")
                continue
            values, words = _as_numbers(cells, layout.decimal_of(column))
            if column < width:
                columns[column] = values
            elif (line := values.first_valid_index()) is not None:
                raise RecordingError(
                    f"{path}, line {line}: there are more numbers than the {width} headings. If "
                    "commas mark decimals, separate the columns with semicolons or tabs."
                )
            if column in signals:
                faults |= {line: (word, layout.titles[column]) for line, word in words.items()}
        frames.append(pd.DataFrame(columns))
    table = pd.concat(frames).drop(list(faults))
    end = table[signals].last_valid_index() or np.inf
    for line, (word, title) in sorted(faults.items()):
        if line < end and word != title:  # files that were joined repeat their header
            raise RecordingError(
                f"{path}, line {line}: {word!r} in column {title} is not a number."
            )
    return table
