"""A recording while it is being cleaned."""

import copy
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._trials import NAMES, LogEntry, listing
from ._breaks import continuous_spans, find_breaks, is_break
from ._settings import Preprocessing

# Trials keep these auxiliary signals only up to this many seconds from their onset.
AUXILIARY_STOP = {"eeg_unfiltered": 0.0, "fnirs_unfiltered": 1.0}


class Cleaned(NamedTuple):
    """The result of cleaning one recording. Every Raw has the time axis of the original."""

    raw: Any
    log: list[LogEntry]
    auxiliary: dict[str, Any]
    quality: pd.DataFrame


class Fault(NamedTuple):
    """Why a channel is left out: a code for programs and a few words for people."""

    reason: str
    detail: str


MARKED_BAD = Fault("marked_bad", "marked bad")


def wrong_type(kind: str) -> Fault:
    """Return the fault of a channel that does not belong to the modality."""
    return Fault("other_type", f"its type is {kind}")


def true_spans(mask: np.ndarray) -> np.ndarray:
    """Return the first and one-past-last index of each true stretch, shape (n_spans, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


class Cleaner:
    """A copy of some channels of a Raw, with the log of what happens to them.

    Row ``i`` of ``data`` is channel ``picks[i]`` of ``info``. The columns are the recorded samples
    only: filler is taken out here and put back by ``to_raw``. ``segments`` are the continuous
    stretches of columns, and a step along time must treat each of them alone.
    """

    def __init__(
        self, raw: Any, modality: str, picks: Sequence[int], settings: Preprocessing
    ) -> None:
        self.raw = raw
        self.info = raw.info
        self.modality = modality
        self.settings = settings
        self.sfreq = float(raw.info["sfreq"])
        self.picks = np.array(picks, dtype=int)
        self.log: list[LogEntry] = []
        spans = continuous_spans(find_breaks(raw), raw.n_times)
        if not spans:
            raise ValueError(f"The whole {NAMES[modality]} recording is marked as a gap.")
        edges = np.cumsum([0, *(span.stop - span.start for span in spans)])
        self.segments = [slice(start, stop) for start, stop in pairwise(edges)]
        self.samples = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self.data = np.asarray(raw.get_data(picks=self.picks, verbose="error"), dtype=float)
        if len(self.samples) < raw.n_times:
            self.data = self.data.take(self.samples, axis=1)
        self.invalid = np.zeros(len(self.samples), dtype=bool)

    @property
    def names(self) -> list[str]:
        """The names of the channels that are left."""
        names = self.info["ch_names"]
        return [names[pick] for pick in self.picks]

    @property
    def kinds(self) -> list[str]:
        """MNE's type of each channel that is left."""
        return self.info.get_channel_types(self.picks)

    def note(self, item: str, reason: str, detail: str, kind: str = "step") -> None:
        """Add a row to the log."""
        self.log.append(LogEntry(kind, self.modality, item, detail, reason=reason))

    def warn(self, item: str, reason: str, message: str) -> None:
        """Log a warning. ``pair_recordings`` gathers those of all runs into one."""
        self.note(item, reason, message, "warning")

    def cannot(self, field: str, cause: str, instead: str = "The step was skipped") -> None:
        """Refuse a setting that cannot be met or, if it is optional, say what is done instead."""
        problem = f"The setting {field}={getattr(self.settings, field)!r} cannot be met: {cause}."
        if self.settings._insists(field):
            raise ValueError(f"{problem} Change {field}, or leave it out.")
        self.warn(field, "setting_not_met", f"{problem} {instead}.")

    def drop(self, faults: Mapping[int, Fault], kind: str) -> None:
        """Remove rows of the data, and log the fault of each."""
        if not faults:
            return
        names, modality = self.names, NAMES[self.modality]
        if len(faults) == len(names):
            told = listing(f"{name} ({faults[row].detail})" for row, name in enumerate(names))
            raise ValueError(f"No usable {modality} channel is left: {told}. Check the recording.")
        for row in sorted(faults):
            self.note(names[row], *faults[row], kind)
        rows = [row for row in range(len(names)) if row not in faults]
        for target, row in enumerate(rows):  # in place, to spare a second copy
            self.data[target] = self.data[row]
        self.data, self.picks = self.data[: len(rows)], self.picks[rows]

    def copy_rows(self, rows: Sequence[int] | np.ndarray) -> "Cleaner":
        """Return a cleaner for a copy of some rows. What it logs is not kept."""
        other = copy.copy(self)
        other.data, other.picks = self.data[rows], self.picks[rows]
        other.invalid, other.log = self.invalid.copy(), []
        return other

    def good_samples(self) -> np.ndarray:
        """Mark the columns to estimate from, which are those outside bad spans."""
        notes, marked = self.raw.annotations, np.zeros(self.raw.n_times, dtype=bool)
        starts = notes.onset - self.raw.first_time
        spans = np.rint(np.column_stack([starts, starts + notes.duration]) * self.sfreq)
        for text, (start, stop) in zip(notes.description, spans.astype(int).clip(0), strict=True):
            if text.lower().startswith("bad") and not is_break(text):
                marked[start:stop] = True
        good = ~(self.invalid | marked[self.samples])
        return good if good.sum() > len(self.data) else np.ones_like(good)

    def centred(self, data: np.ndarray, good: np.ndarray) -> np.ndarray:
        """Subtract each segment's mean over the good columns, so that no fit sees a jump."""
        parts = []
        for segment in self.segments:
            part = data[:, segment]
            typical = part[:, good[segment]] if good[segment].any() else part
            parts.append(part - typical.mean(axis=1, keepdims=True))
        return np.hstack(parts)

    def to_raw(self) -> Any:
        """Return the data as a Raw on the original time axis. It shares memory where it can."""
        data = self.data
        if len(self.samples) < self.raw.n_times:  # filler repeats the last recorded sample
            columns = self.samples.searchsorted(np.arange(self.raw.n_times), "right") - 1
            data = data.take(columns.clip(0), axis=1)
        info = mne.pick_info(self.info, self.picks, verbose="error")
        return mne.io.RawArray(data, info, first_samp=self.raw.first_samp, verbose="error")

    def finish(self, auxiliary: dict[str, Any], quality: pd.DataFrame) -> Cleaned:
        """Return the result, with the original annotations and the invalid spans marked."""
        cleaned, old = self.to_raw(), self.raw.annotations
        # A bad span of a channel that was left out no longer spoils a trial.
        kept = {
            name.rpartition(" ")[0] if self.modality == "fnirs" else name for name in self.names
        }
        rows = [
            row
            for row, (text, names) in enumerate(zip(old.description, old.ch_names, strict=True))
            if not (names and text.lower().startswith("bad"))
            or any(name in kept or name.rpartition(" ")[0] in kept for name in names)
        ]
        columns = true_spans(self.invalid)
        starts, stops = self.samples[columns[:, 0]], self.samples[columns[:, 1] - 1] + 1
        cleaned.annotations.append(
            [*old.onset[rows], *(starts / self.sfreq + self.raw.first_time)],
            [*old.duration[rows], *((stops - starts) / self.sfreq)],
            [*old.description[rows], *["BAD_invalid"] * len(starts)],
        )
        return Cleaned(cleaned, self.log, auxiliary, quality)


def start_cleaning(
    raw: Any, modality: str, kinds: Sequence[str], wanted: set[str], settings: Preprocessing
) -> Cleaner:
    """Copy the channels whose kind is wanted, and log the others."""
    picks = [pick for pick, kind in enumerate(kinds) if kind in wanted]
    cleaner = Cleaner(raw, modality, picks, settings)
    for name, kind in zip(raw.ch_names, kinds, strict=True):
        if kind not in wanted:
            cleaner.note(name, *wrong_type(kind), "dropped channel")
    if (n_segments := len(cleaner.segments)) > 1:
        detail = f"the recording has {n_segments} continuous segments, and each was cleaned alone"
        cleaner.note("breaks", "segments", detail)
    return cleaner


def require_channels(raw: Any, modality: str, present: bool) -> None:
    """Refuse a recording that has no channel of its modality."""
    if not present:
        raise ValueError(
            f"The recording passed as {modality} has no {NAMES[modality]} channel that can be "
            f"used, only {listing(sorted(set(raw.get_channel_types())))}. Check the order of the "
            "arguments and the channel types."
        )
