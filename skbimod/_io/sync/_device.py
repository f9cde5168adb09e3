"""What sync needs to know of one recording: its markers, its length and its breaks."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._cleaning import find_breaks
from .._nearest import nearest
from ._search import MarkerSeries

OTHER = {"eeg": "fnirs", "fnirs": "eeg"}


class Breaks(NamedTuple):
    """The marked times at which a clock may jump, and the seconds cut out there, if stated."""

    times: np.ndarray = np.empty(0)
    removed: np.ndarray = np.empty(0)

    @classmethod
    def of(cls, raw: Any) -> Self:
        """Read the breaks from the annotations of a Raw."""
        sfreq, notes = raw.info["sfreq"], raw.annotations
        # A break lies between two samples, so a marker on either sample stays on its own side.
        times = np.array([(own.start - 0.5) / sfreq for own in find_breaks(raw) if own.may_jump])
        removed = np.zeros(len(times))
        # EEGLAB stores the length of the removed data as the duration of its boundary.
        stated = np.flatnonzero([text == "boundary" for text in notes.description])
        if len(times) and len(stated):
            onsets = notes.onset[stated] - raw.first_time
            rows = nearest(times, onsets)
            close = np.abs(times[rows] - onsets) <= 2 / sfreq
            np.maximum.at(removed, rows[close], np.nan_to_num(notes.duration[stated][close]))
        return cls(times, removed)

    def restore(self, series: MarkerSeries) -> MarkerSeries:
        """Return markers on the time axis that they had before data were cut out."""
        before = np.r_[0, np.cumsum(self.removed)]
        times = series.times + before[series.segments]
        return MarkerSeries(times, series.codes, self.times + before[:-1])


class Device(NamedTuple):
    """One device's markers, with the columns ``onset`` and ``marker``, and its time axis."""

    markers: pd.DataFrame
    duration: float = np.inf
    breaks: Breaks = Breaks()

    @classmethod
    def of(cls, raw: Any, markers: pd.DataFrame) -> Self:
        """Describe a Raw that has these markers."""
        return cls(markers, raw.n_times / raw.info["sfreq"], Breaks.of(raw))
