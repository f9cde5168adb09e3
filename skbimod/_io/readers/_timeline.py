"""Where the times of a file's clock lie in a Raw, when that clock has breaks."""

from typing import NamedTuple

import numpy as np


class Timeline(NamedTuple):
    """The unbroken segments of a recording. Each field has shape (n_segments,), in seconds."""

    starts: np.ndarray  # the time of each segment's first sample on the file's clock
    durations: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        """The time of each segment's first sample in the Raw, where segments follow directly."""
        return np.cumsum(self.durations) - self.durations

    def count_segments(self, times: np.ndarray) -> np.ndarray:
        """Count the segments that cover each time; several do if the clock stepped back."""
        begun = np.searchsorted(np.sort(self.starts), times, side="right")
        ended = np.searchsorted(np.sort(self.starts + self.durations), times, side="right")
        return begun - ended

    def place(self, times: np.ndarray) -> np.ndarray:
        """Convert times on the file's clock to times in the Raw.

        A time between segments, or in several, becomes NaN. One before or after all segments
        stays that far outside the Raw.
        """
        ends = self.starts + self.durations
        placed = np.full(len(times), np.nan)
        for start, end, offset in zip(self.starts, ends, self.offsets, strict=True):
            inside = (start <= times) & (times < end)
            placed[inside] = times[inside] - start + offset
        placed[self.count_segments(times) > 1] = np.nan
        before, after = times < self.starts.min(), times >= ends.max()
        placed[before] = times[before] - self.starts.min()
        placed[after] = times[after] - ends.max() + self.durations.sum()
        return placed
