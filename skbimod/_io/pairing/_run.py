"""One run with what has been learned about it, and the settings that all runs share."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ..._cleaning import Preprocessing, as_preprocessing
from ..._trials import LogEntry, Window
from ..events import TableOptions
from ..readers import ReadOptions, Recording, open_recording
from ..sync import TOLERANCE, Device, MarkerScheme, check_clock_options
from ._grid import Grid

EEG_WINDOW, FNIRS_WINDOW = (-1, 4), (-2, 10)
# Closer trials would be near copies, and a slip such as 0.0004 would fill the memory.
_MIN_EVERY = 0.01


def _check_window(window: Any, parameter: str) -> Window:
    """Return a window as two floats, or say what is wrong with it."""
    try:
        start, stop = (float(edge) for edge in window)
    except (TypeError, ValueError):
        start = stop = math.nan
    if not -math.inf < start < stop < math.inf:
        raise ValueError(
            f"{parameter} must be (start, stop) in seconds, with start < stop; got {window!r}."
        )
    return start, stop


def _check_every(every: Any) -> float | None:
    if every is None:
        return None
    if not isinstance(every, Real) or not _MIN_EVERY <= float(every) < math.inf:
        raise ValueError(
            f"`every` must be the seconds between trials, {_MIN_EVERY} or more; got {every!r}."
        )
    return float(every)


def require_classes(options: Mapping[str, Any]) -> None:
    """Refuse a call that does not name its classes in exactly one way."""
    if options["labels"] is None and options["events"] is None:
        raise ValueError("Name the classes by their markers in `events`, or by run in `labels`.")
    for name in ("events", "shifts", "stop_markers"):
        if options["labels"] is not None and options[name] is not None:
            raise ValueError(
                f"`labels` gives each run one class and uses no markers. Leave out `{name}`."
            )


@dataclass
class Settings:
    """The checked arguments of a call, and what the runs that were read so far have shown."""

    scheme: MarkerScheme
    every: float | None
    windows: dict[str, Window]
    preprocessing: Preprocessing
    read_options: ReadOptions
    tolerance: float
    channel_names: list[str] = field(default_factory=list)
    lowest_rates: dict[str, float] = field(default_factory=dict)  # only where the runs differ
    grids: dict[str, Grid] = field(default_factory=dict)

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        """Check the arguments of ``pair_recordings`` that hold for all runs. Any may be absent."""
        cleaning = as_preprocessing(options.get("preprocessing"))
        given = {own.name: options[own.name] for own in fields(ReadOptions) if own.name in options}
        reading = ReadOptions(**given, causal=cleaning.causal)
        scheme = MarkerScheme()
        if (events := options.get("events")) is not None:
            scheme = MarkerScheme.checked(
                events, options.get("shifts"), options.get("stop_markers")
            )
        check_clock_options(None, tolerance := options.get("tolerance", TOLERANCE))
        windows = {
            side: _check_window(options.get(f"{side}_window", default), f"{side}_window")
            for side, default in (("eeg", EEG_WINDOW), ("fnirs", FNIRS_WINDOW))
        }
        every = _check_every(options.get("every"))
        return cls(scheme, every, windows, cleaning, reading, tolerance)

    @property
    def reach(self) -> Window:
        """The span around a marker that the trials of any label and modality read."""
        starts, stops = zip(*self.windows.values(), strict=True)
        delays = self.scheme.delays.tolist() or [0.0]
        return min(starts) + min(delays), max(stops) + max(delays)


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
    label: Any = None  # the class of the whole run, if no markers give the classes
    task: str | None = None
    simulated: bool = False
    sfreqs: dict[str, float] = field(default_factory=dict)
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
    def lead(self) -> str:
        """The modality on whose clock the trials are timed: the EEG, if there is one."""
        return next(iter(self.sources))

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
