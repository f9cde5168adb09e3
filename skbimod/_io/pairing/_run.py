"""One run: its recordings, and what has been learned about them."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..._trials import LogEntry
from ..events import TableOptions
from ..readers import ReadOptions, Recording, open_recording
from ..sync import Device


def is_path(source: Any) -> bool:
    """Tell whether a recording is given as a path."""
    return isinstance(source, str | PathLike)


def identity(source: Any) -> Hashable:
    """Return a key that is equal for two mentions of one file or one Raw."""
    return Path(source).expanduser().resolve() if is_path(source) else id(source)


@dataclass
class RunFiles:
    """One run. The dicts are keyed by modality."""

    sources: dict[str, Any]
    tables: dict[str, Any]
    offset: float | None
    place: dict[str, Any]  # its run, and its subject and session where known
    table_options: TableOptions = field(default_factory=TableOptions)
    amend: Callable[[Recording, Any, ReadOptions], None] | None = None  # also takes the path
    may_repeat: bool = False  # whether another run may use the same part of a recording
    simulated: bool = False
    devices: dict[str, Device] = field(default_factory=dict)
    bad_rows: dict[str, pd.DataFrame] = field(default_factory=dict)  # of the event tables
    opened: dict[str, Recording] = field(default_factory=dict)
    log: list[LogEntry] = field(default_factory=list)

    @property
    def title(self) -> str:
        """Its place and its files, for messages."""
        place = ", ".join(f"{key} {value}" for key, value in self.place.items())
        files = [Path(source).name for source in self.sources.values() if is_path(source)]
        return place[0].upper() + place[1:] + (f" ({', '.join(files)})" if files else "")

    @property
    def one_clock(self) -> bool:
        """Whether both modalities come from one file or Raw."""
        return len(self.sources) == 2 and len(set(map(identity, self.sources.values()))) == 1

    def note(self, kind: str, modality: str, item: str, detail: str, reason: str) -> None:
        """Add a row to the log."""
        self.log.append(LogEntry(kind, modality, item, detail, reason=reason))

    def open(self, side: str, options: ReadOptions) -> Recording:
        """Open one modality's recording, with the bad spans that are known so far."""
        recording = open_recording(self.sources[side], side, options)
        if self.amend is not None:
            self.amend(recording, self.sources[side], options)
        self.mark_bad_spans(side, recording)
        return recording

    def mark_bad_spans(self, side: str, recording: Recording) -> None:
        """Annotate a recording with the bad spans and breaks of its event table."""
        if (rows := self.bad_rows.get(side)) is not None:
            raw = recording.editable()
            raw.annotations.append(
                rows["onset"] + raw.first_time, rows["duration"].fillna(0), rows["marker"].tolist()
            )

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Say which run a ValueError is about."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.title}: {error}") from error
