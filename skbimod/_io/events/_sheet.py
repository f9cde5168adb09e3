"""The cells of an event table, and how to find them in CSV and similar text."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from ..._trials import listing
from .._text import MARKER_HEADINGS, clean_cell, heading_key, looks_numeric, split_unit

Headings = str | Sequence[str] | None

# PsychoPy and E-Prime log the start of each component, as in "cue.started" and "Cue.OnsetTime".
_COMPONENT_ONSET = re.compile(r".+\.(started|OnsetTime)(\[\w+\])?", re.IGNORECASE)

_ONSET_HEADINGS = ("onset", "onsets", "onset_time", "time", "start", "start_time", "timestamp")

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|#+$)")  # but not a spreadsheet's #DIV/0! or ####
_MAX_LINES_ABOVE = 5000
_MAX_HEADER_LINES = 20


def find_named(titles: list[str], name: str) -> list[int]:
    """Find the columns with a heading, spelled exactly if any is, and otherwise loosely."""
    exact = [column for column, title in enumerate(titles) if title == name]
    key, *keys = (heading_key(title).replace("_", "") for title in (name, *titles))
    return exact or [column for column, own in enumerate(keys) if own == key != ""]


def find_onsets(titles: list[str], named: Headings) -> list[int]:
    """Find the columns that could hold onsets: the named ones, or those with a usual heading."""
    if named is not None:
        if isinstance(named, str):  # a flag lists several with commas
            named = [named] if find_named(titles, named) else named.split(",")
        found = [find_named(titles, name.strip()) for name in named]
        return sorted(set().union(*found)) if all(found) else []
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


class _Header(NamedTuple):
    titles: list[str]
    separator: str
    onsets: list[int]
    end: int  # the number of its last line, counted from 1

    def names_markers(self) -> bool:
        """Return whether a column has one of the usual headings for markers."""
        return any(heading_key(title) in MARKER_HEADINGS for title in self.titles)

    def is_event(self, cells: list[str]) -> bool:
        """Return whether a row has a number where the onset belongs."""
        return any(looks_numeric(cells[column]) for column in self.onsets if column < len(cells))


def _split(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    ended = (f"{line}\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_row(lines: list[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first row and its number of lines, as a cell may hold line breaks."""
    lines = [line[:100_000] for line in lines]
    reader = _split(lines, separator, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return next(_split(lines[:1], separator)), 1


def _headers_at(lines: list[str], index: int, onset_column: Headings) -> Iterator[_Header]:
    """Yield the ways in which the row that starts at a line can be read as a header."""
    first = lines[index].removeprefix("# ")  # as NumPy writes a header
    for separator in _SEPARATORS:
        cells, n_lines = _first_row(
            [first, *lines[index + 1 : index + _MAX_HEADER_LINES]], separator
        )
        titles = [clean_cell(cell) for cell in cells]
        header = _Header(titles, separator, find_onsets(titles, onset_column), index + n_lines)
        # Any sentence splits at spaces, so a second known heading must confirm that reading.
        confirmed = separator != " " or onset_column or header.names_markers()
        if len(titles) > 1 and header.onsets and confirmed:
            yield header


def _find_header(lines: list[str], onset_column: Headings) -> _Header | None:
    """Find the last header before the first onset, as a title may hold the word "onset" too."""
    found = None
    filled = (index for index, line in enumerate(lines) if re.search(r"\w", line))
    for index in islice(filled, _MAX_LINES_ABOVE):
        if found and index < found.end:
            continue
        header = next(_headers_at(lines, index, onset_column), None)
        if found and found.is_event(
            _first_row(lines[index : index + _MAX_HEADER_LINES], found.separator)[0]
        ):
            # Notes such as "Start,10" and "Runs,3" above the table are followed by a real header.
            if not any(map(looks_numeric, found.titles)):
                break
        elif header and not (found and found.names_markers() and lines[index].startswith("#")):
            found = header
    return found


def _check_quotes(lines: list[str], header: _Header, where: str) -> None:
    """Refuse a row of several lines if a stray quote, and not a line break in a cell, made it."""
    first, *inside = (line.replace('"', "").split(header.separator) for line in lines)
    # A hidden row has an onset, and has its numbers in the same columns as the row that hides it.
    swallows = any(
        len(row) == len(header.titles)
        and header.is_event(row)
        and list(map(looks_numeric, row)) == list(map(looks_numeric, first))
        for row in inside
    )
    try:
        list(_split(lines, header.separator, strict=True))
    except csv.Error:
        swallows = True
    if swallows:
        raise ValueError(f"{where}: a quote is not closed, so it hides the next rows. Remove it.")


def _rows(name: str, lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of the first line and the cells of each row below the header."""
    reader, start = _split(lines[header.end :], header.separator), header.end
    try:
        for cells in reader:
            stop = header.end + reader.line_num
            if stop - start > 1:
                _check_quotes(lines[start:stop], header, f"{name}, line {start + 1}")
            yield start + 1, [clean_cell(cell) for cell in cells]
            start = stop
    except csv.Error as error:
        raise ValueError(f"{name} is not a table ({error}). Check its quotes.") from None


def read_delimited(name: str, lines: list[str], onset_column: Headings) -> Sheet:
    """Find the table among the lines of a file, and split it into cells."""
    if not (header := _find_header(lines, onset_column)):
        start = listing((repr(line[:200]) for line in lines if line.strip()), 1)
        raise ValueError(
            f"{name} has no header line with a column {onset_column or 'onset'!r} and a column of "
            f"markers. Its lines are {start}. Add a header, or name the columns with onset_column "
            "and marker_column."
        )
    width = len(header.titles)
    n_named = max(column for column, title in enumerate(header.titles) if title) + 1
    rows = {}
    for line, cells in _rows(name, lines, header):
        is_comment = _COMMENT.match(next(filter(None, cells), "#")) and not header.is_event(cells)
        if is_comment or not any(cells) or fit_row(cells, width) == header.titles:
            continue
        if len(cells) > width and any(cells[n_named:]) and header.is_event(cells):
            raise ValueError(
                f"{name}, line {line}: there are {len(cells)} cells under {n_named} headings. If "
                "commas mark decimals, separate the columns with semicolons or tabs."
            )
        rows[line] = fit_row(cells, width)
    return Sheet(name, header.titles, rows)
