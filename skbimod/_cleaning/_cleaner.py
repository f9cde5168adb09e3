"""A recording while it is being cleaned, and the steps that both modalities share."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import mne
import numpy as np

from .._trials import NAMES, LogEntry, listing
from ._settings import Preprocessing

# An invalid sample costs the trial around it, so damage is counted in spans of about a trial.
_TRIAL_SECONDS = 10.0
_MAX_DAMAGE = 0.1
# No live sensor holds one value for this long, and for this many samples.
_STUCK_SECONDS, _STUCK_SAMPLES = 5.0, 20
# A made-up signal without noise rests between its pulses, but never varies for this long.
_LIVE_SECONDS = 30.0


def _spans(mask: np.ndarray) -> np.ndarray:
    """Return the first and one-past-last index of each true stretch, shape (n_spans, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


class Fault(NamedTuple):
    """Why a channel is left out: a code for programs and a few words for people."""

    reason: str
    detail: str


MARKED_BAD = Fault("marked_bad", "marked bad")


def wrong_type(kind: str) -> Fault:
    """Return the fault of a channel that does not belong to the modality."""
    return Fault("wrong_type", f"its type is {kind}")


class Cleaner:
    """A copy of some channels of a Raw, with the log of what happens to them."""

    def __init__(
        self, raw: Any, modality: str, picks: Sequence[int], settings: Preprocessing
    ) -> None:
        self.raw = raw
        self.modality = modality
        self.settings = settings
        self.sfreq = float(raw.info["sfreq"])
        self.picks = np.array(picks, dtype=int)
        self.data = np.asarray(raw.get_data(picks=self.picks, verbose="error"), dtype=float)
        self.log: list[LogEntry] = []
        self._invalid = np.zeros(raw.n_times, dtype=bool)

    @property
    def names(self) -> list[str]:
        """The names of the channels that are left."""
        return [self.raw.ch_names[pick] for pick in self.picks]

    def note(self, item: str, reason: str, detail: str, kind: str = "step") -> None:
        """Add a row to the log."""
        self.log.append(LogEntry(kind, self.modality, item, detail, reason=reason))

    def warn(self, item: str, reason: str, message: str) -> None:
        """Log a doubt; ``pair_recordings`` gathers those of all runs into one warning."""
        self.note(item, reason, message, "warning")

    def cannot(self, field: str, cause: str, instead: str = "The step was skipped") -> None:
        """Refuse a choice that cannot be met; if it is optional, say what is done instead."""
        problem = f"The setting {field}={getattr(self.settings, field)!r} cannot be met: {cause}."
        if self.settings._insists(field):
            raise ValueError(f"{problem} Change {field}, or leave it out.")
        self.warn(field, "setting_not_met", f"{problem} {instead}.")

    def drop(self, reasons: Mapping[int, Fault], kind: str) -> None:
        """Take out rows of the data, each with its reason."""
        if not reasons:
            return
        names, modality = self.names, NAMES[self.modality]
        if len(reasons) == len(names):
            told = listing(f"{name} ({reasons[row].detail})" for row, name in enumerate(names))
            raise ValueError(f"No usable {modality} channel is left: {told}. Check the recording.")
        for row in sorted(reasons):
            self.note(names[row], reasons[row].reason, reasons[row].detail, kind)
        rows = [row for row in range(len(names)) if row not in reasons]
        for target, row in enumerate(rows):  # in place, to spare a second copy
            self.data[target] = self.data[row]
        self.data, self.picks = self.data[: len(rows)], self.picks[rows]

    def blank_stuck(self, invalid: str) -> str:
        """Set NaN where a live row holds one value, and add that to the words for invalid."""
        shortest, found = max(_STUCK_SECONDS * self.sfreq, _STUCK_SAMPLES), False
        for values in self.data:
            held = (values[1:] == values[:-1]) & np.isfinite(values[1:])
            spans = _spans(held)
            spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
            between = np.concatenate([[0], spans.ravel(), [len(held)]]).reshape(-1, 2)
            if len(spans) and any(
                stop - start >= _LIVE_SECONDS * self.sfreq and held[start:stop].mean() < 0.9
                for start, stop in between
            ):
                found = True
                for start, stop in spans:
                    values[start : stop + 1] = np.nan
        return f"flat, {invalid}" if found else invalid

    def unusable(self, invalid: str) -> dict[int, Fault]:
        """Find the rows that are flat, or NaN so often that bridging would cost many trials."""
        gaps = ~np.isfinite(self.data)
        reasons = {}
        for row, values in enumerate(self.data):
            valid = values[~gaps[row]]
            if not valid.size:
                reasons[row] = Fault("invalid_samples", f"{invalid} throughout")
            elif valid.min() == valid.max():
                reasons[row] = Fault("flat", "flat")
        alive = [row for row in range(len(gaps)) if row not in reasons]
        if not gaps.any():
            return reasons
        # When most channels fail together the device did, and no one channel is to blame.
        device_worked = gaps[alive].sum(axis=0) <= len(alive) / 2
        starts = np.arange(0, gaps.shape[1], max(1, round(_TRIAL_SECONDS * self.sfreq)))
        for row in alive:
            damaged = np.logical_or.reduceat(gaps[row] & device_worked, starts)
            if damaged.sum() > max(1, _MAX_DAMAGE * len(starts)):
                reasons[row] = Fault("invalid_samples", f"{invalid} in {gaps[row].sum()} samples")
        return reasons

    def bridge(self, invalid: str) -> None:
        """Interpolate over NaN, so that filters can run, and remember the spans as bad."""
        names = []
        for name, values in zip(self.names, self.data, strict=True):
            if (gaps := ~np.isfinite(values)).any():
                values[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), values[~gaps])
                self._invalid |= gaps
                names.append(name)
        if names:
            starts = [f"{start / self.sfreq:.1f}" for start, _ in _spans(self._invalid)]
            self.warn(
                "bad span",
                "invalid_samples",
                f"The {NAMES[self.modality]} is {invalid} at {listing(starts)} s "
                f"({self._invalid.sum()} samples; {listing(names)}). Those spans are marked bad; "
                f"to keep their trials, list the channels in {self.modality}_bads.",
            )

    def good_samples(self) -> np.ndarray:
        """Mark the samples to estimate from: those outside bad spans, shape (n_times,)."""
        good = ~self._invalid
        for start, stop in self._annotated("bad"):
            good[start:stop] = False
        return good if good.sum() > len(self.data) else np.ones_like(good)

    def segments(self) -> list[np.ndarray]:
        """View the data between the joins of a concatenated Raw, which no filter should cross."""
        edges = {0, self.data.shape[1], *(start for start, _ in self._annotated("edge"))}
        return [self.data[:, start:stop] for start, stop in pairwise(sorted(edges))]

    def finish(self, info: Any = None) -> tuple[Any, list[LogEntry]]:
        """Return the Raw, on the time axis of the original, and the log."""
        raw = self.raw
        info = mne.pick_info(raw.info, self.picks, verbose="error") if info is None else info
        cleaned = mne.io.RawArray(self.data, info, first_samp=raw.first_samp, verbose="error")
        # A bad span of a channel that is gone no longer spoils a trial.
        kept = {
            name.rpartition(" ")[0] if self.modality == "fnirs" else name for name in self.names
        }
        old = raw.annotations
        rows = [
            row
            for row, (text, names) in enumerate(zip(old.description, old.ch_names, strict=True))
            if not (names and text.lower().startswith("bad"))
            or any(name in kept or name.rpartition(" ")[0] in kept for name in names)
        ]
        spans = _spans(self._invalid) / self.sfreq
        cleaned.annotations.append(
            [*old.onset[rows], *(spans[:, 0] + raw.first_time)],
            [*old.duration[rows], *(spans[:, 1] - spans[:, 0])],
            [*old.description[rows], *["BAD_invalid"] * len(spans)],
        )
        return cleaned, self.log

    def _annotated(self, prefix: str) -> np.ndarray:
        """Return the first and one-past-last sample of annotations, shape (n_spans, 2)."""
        notes = self.raw.annotations
        rows = [
            row for row, text in enumerate(notes.description) if text.lower().startswith(prefix)
        ]
        starts = notes.onset[rows] - self.raw.first_time
        seconds = np.column_stack([starts, starts + notes.duration[rows]])
        return np.rint(seconds * self.sfreq).astype(int).clip(0, self.data.shape[1])


def start_cleaning(
    raw: Any, modality: str, kinds: Sequence[str], wanted: set[str], settings: Preprocessing
) -> Cleaner:
    """Copy the channels whose kind is wanted, and log the others."""
    picks = [pick for pick, kind in enumerate(kinds) if kind in wanted]
    cleaner = Cleaner(raw, modality, picks, settings)
    for name, kind in zip(raw.ch_names, kinds, strict=True):
        if kind not in wanted:
            cleaner.note(name, *wrong_type(kind), "dropped channel")
    return cleaner


def require_channels(raw: Any, modality: str, present: bool) -> None:
    """Refuse a recording that has no channel of its modality."""
    if not present:
        raise ValueError(
            f"The recording given as {modality} has no {NAMES[modality]} channel that can be used, "
            f"only {listing(sorted(set(raw.get_channel_types())))}. Check the order of the "
            "arguments and the channel types."
        )
