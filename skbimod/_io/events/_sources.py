"""Open what the user passed as an event table."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ._delimited import read_delimited
from ._programs import read_log
from ._sheet import Sheet, clean_cell, fit_row
from ._text import decode

MAX_TABLE_BYTES = 50 * 2**20

_MNE_FILE = re.compile(r".*(\.fif(\.gz)?|\.eve|[-_]eve\.(txt|lst))", re.IGNORECASE)


def _checked_path(source: str | PathLike) -> Path:
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"No such event table: {path}")
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise ValueError(
            f"{path} exceeds the limit of {MAX_TABLE_BYTES >> 20} MB for event tables."
        )
    return path


def mne_events(source: Any) -> np.ndarray | None:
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


def open_sheet(source: Any, onset_column: str | None, names: Iterable[str]) -> Sheet:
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
    lines = re.split(r"\r*\n|\r", re.sub("[\ufeff\0]", "", decode(content, names)))
    if not any(line.strip() for line in lines):
        raise ValueError(f"{path} is empty. An event table needs a header and one row per event.")
    return read_log(str(source), lines) or read_delimited(str(source), lines, onset_column)
