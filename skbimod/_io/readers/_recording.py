"""``Recording``, which every reader returns, and the errors that readers share."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._trials import LogEntry
from ._timeline import Timeline

MAX_SAMPLES = 2**32
MAX_CHANNELS = 20_000

# The annotations that readers write.
BOUNDARY = "BAD boundary"  # the samples on either side are not continuous; it has no duration
GAP = "BAD_gap"  # the time axis is true, but the samples are filler
EXCLUDED = "BAD_excluded"  # the user excluded the stimulus that was here; it has no duration

RECIPE = (
    "To read the samples yourself, pass mne.io.RawArray(data, mne.create_info(names, rate, 'eeg')) "
    "instead of the path, with data of shape (n_channels, n_times) in volts. For the command line, "
    "save that Raw as a .fif file."
)


class RecordingError(ValueError):
    """A fault that a reader has already explained."""


@dataclass
class Recording:
    """A Raw, with the facts about its file that a Raw cannot hold."""

    raw: Any
    name: str = ""
    log: list[LogEntry] = field(default_factory=list)
    length_unit: str = "m"  # the unit in which the file's positions were read
    scales: dict[str, float] = field(default_factory=dict)  # by channel, the file's unit in SI
    start: float = 0.0  # the time stamp of the first sample
    timeline: Timeline | None = None  # None if the file's clock has no break
    stored_names: list[str] = field(default_factory=list)  # before any channel was left out
    borrowed: bool = False  # whether the Raw is the caller's own object

    def note(self, kind: str, item: str, detail: str, reason: str) -> None:
        """Add a row to the log. The modality is filled in once it is known."""
        self.log.append(LogEntry(kind, "", item, detail, reason=reason))

    def editable(self) -> Any:
        """Return the Raw for changing in place. The caller's own Raw is copied first."""
        if self.borrowed:
            self.raw, self.borrowed = self.raw.copy(), False
        return self.raw

    def raw_times(self, onsets: ArrayLike) -> np.ndarray:
        """Convert seconds since the first sample, on the file's clock, to times in the Raw.

        They differ after a pause that was cut out. A time inside the pause becomes NaN.
        """
        onsets = np.asarray(onsets, dtype=float)
        return onsets if self.timeline is None else self.timeline.place(self.start + onsets)


def picks_of(raw: Any, kinds: tuple[str, ...]) -> np.ndarray:
    """Return the indices of the channels of these types."""
    return np.flatnonzero(np.isin(raw.get_channel_types(), kinds))


def truncated(path: Path, evidence: str) -> RecordingError:
    """Return the error for a file that ends too early."""
    return RecordingError(f"{path} is truncated: {evidence}. Copy or export it again.")


def check_size(path: Path | str, n_channels: int, n_times: int) -> None:
    """Refuse a recording that is empty, or too large, before its samples are read."""
    if n_channels < 1 or n_times < 2:
        raise RecordingError(f"{path} holds no samples. Export the recording again.")
    if n_channels > MAX_CHANNELS or math.prod((int(n_channels), int(n_times))) > MAX_SAMPLES:
        raise RecordingError(
            f"{path} has {n_channels:,} channels of {n_times:,} samples; the limits are "
            f"{MAX_CHANNELS:,} channels and {MAX_SAMPLES:,} values. Split it into runs, or "
            "resample it."
        )
