"""Cleaning of a whole recording: from a Raw to a Raw on the same time axis."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from .._trials import NAMES, LogEntry, listing
from ._breaks import continuous_spans, find_breaks, is_break
from ._cleaner import Chunk, Cleaner
from ._damage import true_spans
from ._eeg import AsRecorded
from ._settings import Preprocessing
from ._stream import CLEANERS, CleaningStream

# Trials keep these auxiliary signals only up to this many seconds from their onset.
AUXILIARY_STOP = {"eeg_unfiltered": 0.0, "fnirs_unfiltered": 1.0}


class Cleaned(NamedTuple):
    """The result of cleaning one recording. Every Raw has the time axis of the original."""

    raw: Any
    log: list[LogEntry]
    auxiliary: dict[str, Any]
    quality: pd.DataFrame


def clean_eeg(raw: Any, preprocessing: Preprocessing) -> Cleaned:
    """Return a cleaned copy of the usable EEG channels of a Raw."""
    run = _Run(raw, "eeg")
    cleaned = run.clean(preprocessing)
    for name in ("eog", "emg"):
        cleaner = AsRecorded(raw.info, replace(preprocessing, causal=False), name)
        if len(cleaner.inputs):
            chunk = run.read(cleaner.inputs)
            with suppress(ValueError):  # none of them is usable
                cleaner.clean(chunk)
                cleaned.auxiliary[name] = run.to_raw(cleaner.data, cleaner.picked_info())
    return cleaned


def clean_fnirs(raw: Any, preprocessing: Preprocessing) -> Cleaned:
    """Return the cleaned haemoglobin of the usable pairs of a Raw, which is not changed."""
    return _Run(raw, "fnirs").clean(preprocessing)


class _Run:
    """The recorded samples of a Raw. ``read`` takes the filler out and ``to_raw`` puts it back."""

    def __init__(self, raw: Any, modality: str) -> None:
        self.raw, self.modality, self.sfreq = raw, modality, raw.info["sfreq"]
        spans = continuous_spans(find_breaks(raw), raw.n_times)
        if not spans:
            raise ValueError(f"The whole {NAMES[modality]} recording is marked as a gap.")
        self.starts = np.cumsum([0, *(span.stop - span.start for span in spans[:-1])]).tolist()
        self.samples = np.concatenate([np.arange(span.start, span.stop) for span in spans])

    def read(self, picks: np.ndarray) -> Chunk:
        """Return a copy of some channels, with the spans that the file marks as bad."""
        raw, notes = self.raw, self.raw.annotations
        data = np.asarray(raw.get_data(picks=picks, verbose="error"), dtype=float)
        if len(self.samples) < raw.n_times:
            data = data.take(self.samples, axis=1)
        starts, marked = notes.onset - raw.first_time, np.zeros(raw.n_times, dtype=bool)
        spans = np.rint(np.column_stack([starts, starts + notes.duration]) * self.sfreq)
        for text, (start, stop) in zip(notes.description, spans.astype(int).clip(0), strict=True):
            if text.lower().startswith("bad") and not is_break(text):
                marked[start:stop] = True
        return Chunk(data, self.starts, marked[self.samples])

    def to_raw(self, data: np.ndarray, info: Any) -> Any:
        """Return samples as a Raw on the original time axis. It shares memory where it can."""
        if len(self.samples) < self.raw.n_times:  # filler repeats the last recorded sample
            columns = self.samples.searchsorted(np.arange(self.raw.n_times), "right") - 1
            data = data.take(columns.clip(0), axis=1)
        return mne.io.RawArray(data, info, first_samp=self.raw.first_samp, verbose="error")

    def clean(self, settings: Preprocessing) -> Cleaned:
        """Clean the run as one chunk or, with causal settings, as a stream."""
        cleaner = CLEANERS[self.modality](self.raw.info, replace(settings, causal=False))
        chunk = self.read(cleaner.inputs)
        if settings.causal:
            return self._clean_causally(settings, cleaner, chunk)
        cleaner.clean(chunk)
        auxiliary = {
            name: self.to_raw(part.data, part.picked_info())
            for name, part in cleaner.by_products.items()
        }
        return Cleaned(self._finish(cleaner, chunk, {}), cleaner.log, auxiliary, cleaner.quality)

    def _clean_causally(
        self, settings: Preprocessing, offline: Cleaner, recorded: Chunk
    ) -> Cleaned:
        cleaner, chunk, warming = self._stream(settings, recorded)
        raw, auxiliary = self._finish(cleaner, chunk, {"BAD_warm_up": warming}), {}
        if short := cleaner.by_products.get("short"):
            alone = replace(
                settings,
                fnirs_channels=tuple(short.names),
                fnirs_short_regression=False,
                fnirs_beer_lambert=True,
            )
            own, chunk, _ = self._stream(alone)
            auxiliary["short"] = self.to_raw(chunk.data, own.picked_info())
        # The measures of quality decide nothing here, so they may describe the whole run.
        quality = cleaner.quality
        with suppress(ValueError):  # by the whole run, no channel would be usable
            offline.chunk = recorded
            quality = offline.screen().assign(kept=quality["kept"])
        return Cleaned(raw, cleaner.log, auxiliary, quality)

    def _stream(
        self, settings: Preprocessing, recorded: Chunk | None = None
    ) -> tuple[Cleaner, Chunk, np.ndarray]:
        """Return the stream's cleaner, the samples of its usable channels, and the warm-ups."""
        stream = CleaningStream(self.raw.info, self.modality, settings)
        chunk, warming = stream.advance(recorded or self.read(stream.inputs))
        if stream.cleaner is None:
            raise ValueError(
                f"The {NAMES[self.modality]} never varies for the {stream.warm_up:.3g} s that "
                "causal cleaning needs to warm up. Check the recording."
            )
        if bads := stream.info["bads"]:
            chunk.data = chunk.data[~np.isin(stream.info.ch_names, bads)]
        return stream.cleaner, chunk, warming

    def _finish(self, cleaner: Cleaner, chunk: Chunk, bad: dict[str, np.ndarray]) -> Any:
        """Log breaks and damage, and return a Raw with the old and the new bad spans marked."""
        if (count := len(self.starts)) > 1:
            detail = f"the recording has {count} continuous segments, and each was cleaned alone"
            cleaner.note("breaks", "segments", detail)
        invalid = chunk.invalid()
        self._warn_of_damage(cleaner, list(chunk.damage), invalid)
        cleaned, old = self.to_raw(chunk.data, cleaner.picked_info()), self.raw.annotations
        # A bad span of a channel that was left out no longer spoils a trial.
        kept = {
            name.rpartition(" ")[0] if self.modality == "fnirs" else name for name in cleaner.names
        }
        rows = [
            row
            for row, (text, names) in enumerate(zip(old.description, old.ch_names, strict=True))
            if not (names and text.lower().startswith("bad"))
            or any(name in kept or name.rpartition(" ")[0] in kept for name in names)
        ]
        cleaned.annotations.append(old.onset[rows], old.duration[rows], old.description[rows])
        for text, columns in ({"BAD_invalid": invalid} | bad).items():
            spans = true_spans(columns)
            starts, stops = self.samples[spans[:, 0]], self.samples[spans[:, 1] - 1] + 1
            onsets, durations = starts / self.sfreq, (stops - starts) / self.sfreq
            cleaned.annotations.append(onsets + self.raw.first_time, durations, [text] * len(spans))
        return cleaned

    def _warn_of_damage(self, cleaner: Cleaner, names: list[str], invalid: np.ndarray) -> None:
        # A stream cannot know that a flat last second is the padding of a file. It is no news.
        if not invalid[: -math.ceil(self.sfreq) if cleaner.settings.causal else None].any():
            return
        starts = self.samples[true_spans(invalid)[:, 0]] / self.sfreq
        cleaner.warn(
            "bad span",
            "invalid_samples",
            f"The {NAMES[self.modality]} is {cleaner.invalid_means} at "
            f"{listing(f'{start:.1f}' for start in starts)} s ({invalid.sum()} samples; "
            f"{listing(names)}). Those spans are marked bad. To keep their trials, list the "
            f"channels in {self.modality}_bads.",
        )
