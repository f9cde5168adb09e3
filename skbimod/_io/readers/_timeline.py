"""Where the times of a file's clock lie in a Raw, when that clock has breaks."""

from typing import NamedTuple

import numpy as np


class Timeline(NamedTuple):
    """The unbroken segments of a recording, in seconds. The arrays have shape (n_segments,)."""

    starts: np.ndarray  # the time of each segment's first sample on the file's clock
    durations: np.ndarray
    n_trusted: int | None = None  # if set, no time can be placed in the segments after so many

    @property
    def jumps(self) -> np.ndarray:
        """How far the clock jumps between each segment and the next."""
        return np.diff(self.starts) - self.durations[:-1]

    @property
    def offsets(self) -> np.ndarray:
        """The time of each segment's first sample in the Raw, where segments follow directly."""
        return np.cumsum(self.durations) - self.durations

    def is_ambiguous(self, times: np.ndarray) -> np.ndarray:
        """Mark the times that could mean several samples, because the clock stepped back."""
        inside = (self.starts <= times[:, None]) & (times[:, None] < self.starts + self.durations)
        doubtful = inside[:, self.n_trusted or len(self.starts) :]
        return (inside.sum(axis=1) > 1) | doubtful.any(axis=1)

    def place(self, times: np.ndarray) -> np.ndarray:
        """Convert times on the file's clock to times in the Raw.

        A time between segments, or one that is ambiguous, becomes NaN. One before or after all
        segments stays that far outside the Raw.
        """
        ends = self.starts + self.durations
        placed = np.full(len(times), np.nan)
        for start, end, offset in zip(self.starts, ends, self.offsets, strict=True):
            inside = (start <= times) & (times < end)
            placed[inside] = times[inside] - start + offset
        before, after = times < self.starts.min(), times >= ends.max()
        placed[before] = times[before] - self.starts.min()
        placed[after] = times[after] - ends.max() + self.durations.sum()
        placed[self.is_ambiguous(times)] = np.nan
        return placed
