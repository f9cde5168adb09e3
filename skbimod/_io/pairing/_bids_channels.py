"""Apply the ``channels.tsv`` of a BIDS recording: its bad channels and its channel types."""

import csv
import re
from pathlib import Path

import h5py
import numpy as np

from ..._trials import listing, standard_name
from ..events import decode
from ..readers import ReadOptions, Recording

_KINDS = {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"}
_UNTYPED = ("", "N/A")

Row = dict[str, str]


def read_lines(table: Path | None) -> list[str]:
    """Return the lines of a table that are not blank."""
    lines = decode(table.read_bytes()).splitlines() if table else []
    return [line for line in lines if line.strip()]


def _read_rows(table: Path | None) -> list[Row]:
    return [
        {str(heading).strip().lower(): str(cell).strip() for heading, cell in line.items()}
        for line in csv.DictReader(read_lines(table), delimiter="\t", restval="")
    ]


def _spelling(name: str) -> str:
    """Return one spelling for ``S1_D1 760`` and ``S1-D1-760``, or for ``Fc5.`` and ``FC5``."""
    return re.sub(r"[\s_-]+", " ", standard_name(name) or name).casefold()


def _by_name(row: Row, names: list[str]) -> list[str]:
    name = row.get("name", "")
    return [name] if name in names else [own for own in names if _spelling(own) == _spelling(name)]


def _optode_labels(path: Path) -> dict[str, list[str]]:
    """Read the names of the sources and detectors from a SNIRF file, in order of their numbers."""
    if not h5py.is_hdf5(path):
        return {}
    with h5py.File(path) as file:
        probe = file.get("nirs/probe", file.get("nirs1/probe", {}))
        stored = {
            optode: np.ravel(probe[f"{optode}Labels"][()])
            for optode in ("source", "detector")
            if f"{optode}Labels" in probe
        }
    return {
        optode: [text.decode(errors="replace").strip() for text in texts if isinstance(text, bytes)]
        for optode, texts in stored.items()
    }


def _optode_number(label: str, known: list[str]) -> int | None:
    if label in known:
        return known.index(label) + 1
    # If the file names its optodes otherwise, only a plain S2, D2 or 2 is surely a number.
    numbered = re.fullmatch(r"[SD]?(\d+)" if known else r"\D*(\d+)", label)
    return int(numbered[1]) if numbered else None


def _by_optodes(row: Row, names: list[str], labels: dict[str, list[str]]) -> list[str]:
    """Find the channels of a row's pair. One bad channel makes its whole pair unusable."""
    source, detector = (
        _optode_number(row.get(optode, ""), labels.get(optode, []))
        for optode in ("source", "detector")
    )
    return [name for name in names if name.startswith(f"S{source}_D{detector} ")]


def _is_signal(row: Row) -> bool:
    kind = row.get("type", "").upper()
    return kind in ("EEG", *_UNTYPED) or kind.startswith("NIRS")


def _find_bad(rows: list[Row], names: list[str], path: Path, table: Path | None) -> set[str]:
    """Find the channels that are marked bad, by name, else by optodes, else by position."""
    signals = [row for row in rows if _is_signal(row)]
    names_agree = all(_by_name(row, names) for row in signals)
    labels = {} if names_agree else _optode_labels(path)
    bad: set[str] = set()
    for number, row in enumerate(rows):
        if row.get("status", "").lower() != "bad":
            continue
        found = ([] if names_agree else _by_optodes(row, names, labels)) or _by_name(row, names)
        if not found and len(rows) == len(names) and not any(_by_name(r, names) for r in signals):
            found = [names[number]]  # BIDS lists channels in the order of the file
        if not found and _is_signal(row):
            raise ValueError(
                f"{table} marks {row.get('name', '')!r} as bad, but the recording has no such "
                f"channel. It has {listing(names)}. Correct the name in the table."
            )
        bad.update(found)
    return bad


def apply_channels(
    tables: dict[Path, Path | None], recording: Recording, path: Path, options: ReadOptions
) -> None:
    """Take bad channels, and types that the user has not given, from a recording's table."""
    rows, raw = _read_rows(tables[path]), recording.raw
    bad = _find_bad(rows, recording.stored_names, path, tables[path])
    raw.info["bads"] = sorted({*raw.info["bads"], *bad.intersection(raw.ch_names)})
    given = {_spelling(name) for name in options.channel_types or ()}
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    retyped = {
        name: _KINDS.get(row["type"].upper(), "misc")
        for row in rows
        if not _is_signal(row)
        for name in _by_name(row, raw.ch_names)
        if kinds[name] == "eeg" and _spelling(name) not in given
    }
    raw.set_channel_types(retyped, on_unit_change="ignore", verbose="error")
