"""The tables of a BIDS data set: which one applies to a recording, and what it says."""

import csv
import re
from pathlib import Path

import h5py
import numpy as np

from ..._trials import listing, standard_name
from ..events import decode
from ..readers import ReadOptions, Recording

_KINDS = {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "ECG": "ecg", "EMG": "emg", "TRIG": "stim"}
_MISSING = ("", "N/A")

Row = dict[str, str]


def entities(name: str) -> set[str]:
    """Return the ``key-value`` parts of a name, in which ``run-01`` equals ``run-1``."""
    return {re.sub(r"-0+(?=\d+$)", "-", part) for part in name.split("_") if "-" in part}


def find_table(root: Path, recording: Path, suffix: str) -> Path | None:
    """Find the table that applies to a recording, by the Inheritance Principle of BIDS.

    It has no entity that the recording lacks. The one that is lowest in the tree counts, and
    there the most specific. mne-bids ranks them otherwise, and also takes another modality's.
    """
    for folder in recording.parents:
        tables = [
            path
            for path in sorted(folder.glob(f"*{suffix}.tsv"))
            if re.fullmatch(rf"([a-z]+-[^_]+_)*{suffix}", path.stem)
            and entities(path.stem) <= entities(recording.name)
        ]
        if tables or folder == root:
            break
    return max(tables, key=lambda path: len(entities(path.stem)), default=None)


def read_rows(table: Path | None) -> list[Row]:
    """Return the rows of a table, with the headings in lower case."""
    lines = decode(table.read_bytes()).splitlines() if table else []
    return [
        {str(heading).strip().lower(): str(cell).strip() for heading, cell in line.items()}
        for line in csv.DictReader(filter(str.strip, lines), delimiter="\t", restval="")
    ]


def read_participants(root: Path, column: str) -> dict[str, str]:
    """Map each subject who has a value in a column of ``participants.tsv`` to that value."""
    table = root / "participants.tsv"
    rows = read_rows(table if table.is_file() else None)
    columns = [name for row in rows[:1] for name in row if name != "participant_id"]
    if column.lower() not in columns:
        raise ValueError(
            "`labels` must be 'task', 'session', the names of several tasks, or a column of "
            f"participants.tsv ({listing(columns, 20) or 'there is none'}); got {column!r}."
        )
    return {
        row.get("participant_id", "").removeprefix("sub-"): row[column.lower()]
        for row in rows
        if row[column.lower()].upper() not in _MISSING
    }


def acquisition_time(recording: Path) -> str:
    """Return when a recording started according to ``scans.tsv``, as sortable text, or ""."""
    for table in recording.parents[1].glob("sub-*_scans.tsv"):
        for row in read_rows(table):
            time = row.get("acq_time", "")
            if row.get("filename", "").endswith(recording.name) and time.upper() not in _MISSING:
                return time
    return ""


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
    return kind in ("EEG", *_MISSING) or kind.startswith("NIRS")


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
    # An inherited table may list the channels of both modalities.
    foreign = "EEG" if path.parent.name == "nirs" else "NIRS"
    rows = [r for r in read_rows(tables[path]) if not r.get("type", "").upper().startswith(foreign)]
    raw = recording.raw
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
