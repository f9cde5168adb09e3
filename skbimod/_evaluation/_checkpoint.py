"""The checkpoint folder: finished folds, and the partial work of unfinished ones.

Each fold is named by a hash of all that decides its result. A finished fold is ``<key>.npz``. An
unfinished one has a folder ``<key>.partial``, with the scores of its search and its fits' states.
"""

import json
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._trials import frame_from_json, frame_to_json, read_archive, write_archive
from ._tables import Tables

VERSION = 1
# For each inner fit of a search, its scores and the seconds that it took.
InnerScores = dict[str, dict[str, Any]]


def read_fold(folder: str | Path, key: str) -> Tables | None:
    """Return a finished fold, or None if it is absent or unreadable and must be done again."""
    try:
        header, _ = read_archive(Path(folder) / f"{key}.npz", "fold", VERSION)
    except (FileNotFoundError, ValueError):
        return None
    return {name: frame_from_json(table) for name, table in header["tables"].items()}


def write_fold(folder: Path, key: str, tables: Tables) -> None:
    """Store a finished fold, and delete its partial work."""
    header = {"tables": {name: frame_to_json(table) for name, table in tables.items()}}
    write_archive(folder / f"{key}.npz", "fold", VERSION, header, {})
    shutil.rmtree(partial_folder(folder, key), ignore_errors=True)


def partial_folder(folder: Path, key: str) -> Path:
    """Return where an unfinished fold keeps its work."""
    return folder / f"{key}.partial"


def read_inner_scores(partial: Path) -> InnerScores:
    """Return the scores that a search has stored so far."""
    scores: InnerScores = {}
    for path in sorted(partial.glob("*.jsonl")):
        for line in path.read_bytes().splitlines():
            with suppress(ValueError):  # a line that was cut off when the process was killed
                scores |= json.loads(line)
    return scores


class ScoreLog:
    """A file of inner scores. Each writer has its own, as several workers may share a search."""

    def __init__(self, partial: Path | None) -> None:
        self.path = partial and partial / f"{uuid.uuid4().hex}.jsonl"

    def append(self, scores: Mapping[str, Any]) -> None:
        """Add one line; without a folder, do nothing."""
        if self.path:
            # The folder is gone if another run has finished this fold in the meantime.
            with suppress(FileNotFoundError), self.path.open("a") as file:
                file.write(json.dumps(scores, default=float) + "\n")
