"""One run: its recordings, and what has been learned of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..._trials import LogEntry
from ..readers import ReadOptions, Recording, open_recording


@dataclass
class RunFiles:
    """One run: by modality, its recording and any event table."""

    sources: dict[str, Any]
    tables: dict[str, Any]
    offset: float | None
    place: dict[str, Any]  # its run, and its subject and session where known
    amend: Callable[[Any, Any], None] | None = None  # corrects a Raw, given its path
    simulated: bool = False
    markers: dict[str, pd.DataFrame] = field(default_factory=dict)
    opened: dict[str, Recording] = field(default_factory=dict)
    log: list[LogEntry] = field(default_factory=list)

    @property
    def title(self) -> str:
        """Its place and its files, for messages."""
        place = ", ".join(f"{key} {value}" for key, value in self.place.items())
        files = [Path(s).name for s in self.sources.values() if isinstance(s, str | PathLike)]
        return place[0].upper() + place[1:] + (f" ({', '.join(files)})" if files else "")

    @property
    def one_clock(self) -> bool:
        """Whether both modalities come from one file or Raw."""
        if len(self.sources) < 2:
            return False
        eeg, fnirs = self.sources.values()
        if isinstance(eeg, str | PathLike) and isinstance(fnirs, str | PathLike):
            return Path(eeg).expanduser().samefile(Path(fnirs).expanduser())
        return eeg is fnirs

    def note(self, kind: str, modality: str, item: str, detail: str, reason: str) -> None:
        """Add a row to the log."""
        self.log.append(LogEntry(kind, modality, item, detail, reason=reason))

    def open(self, side: str, options: ReadOptions) -> Recording:
        """Open one modality's recording."""
        recording = open_recording(self.sources[side], side, options)
        if self.amend is not None:
            self.amend(recording.raw, self.sources[side])
        return recording

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which run a ValueError is about."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.title}: {error}") from error
