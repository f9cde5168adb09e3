"""Finished folds on disk, each named by a hash of all that decided its result."""

from os import PathLike
from pathlib import Path

from .._trials import frame_from_json, frame_to_json, read_archive, write_archive
from ._fold import Tables

VERSION = 1


def read_fold(folder: str | PathLike, key: str) -> Tables | None:
    """Return a finished fold, or None if it is absent or unreadable and must be done again."""
    try:
        header, _ = read_archive(Path(folder) / f"{key}.npz", "fold", VERSION)
    except (FileNotFoundError, ValueError):
        return None
    return {name: frame_from_json(table) for name, table in header["tables"].items()}


def write_fold(folder: str | PathLike, key: str, tables: Tables) -> None:
    """Store a finished fold."""
    header = {"tables": {name: frame_to_json(table) for name, table in tables.items()}}
    write_archive(Path(folder) / f"{key}.npz", "fold", VERSION, header, {})
