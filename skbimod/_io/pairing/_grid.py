"""The sample times of a trial."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from ..._trials import NAMES, Window

_MAX_RATE_DIFFERENCE = 0.1
_MAX_SHIFT_SAMPLES = 0.1


class Grid(NamedTuple):
    """The sample times that all trials of a modality share."""

    sfreq: float
    first: int
    n_times: int

    @classmethod
    def covering(cls, window: Window, sfreq: float) -> Self:
        """Find the fewest samples that span a window."""
        first = math.floor(window[0] * sfreq + 1e-6)
        return cls(sfreq, first, max(math.ceil(window[1] * sfreq - 1e-6) - first, 1))

    def steps(self, sfreq: float) -> np.ndarray:
        """Return the samples from an onset in a recording at this rate, as integers if they fit."""
        whole = self.first + np.arange(self.n_times)
        exact = whole * sfreq / self.sfreq
        return whole if np.abs(exact - whole).max() <= _MAX_SHIFT_SAMPLES else exact

    def spans(self, onsets: np.ndarray, sfreq: float) -> tuple[np.ndarray, ...]:
        """Return the sample of each onset, and the first and last sample that its trial reads."""
        centres, steps = np.rint(onsets * sfreq).astype(np.int64), self.steps(sfreq)
        return centres, centres + math.floor(steps[0]), centres + math.ceil(steps[-1])

    def before(self, stop: float) -> Self:
        """Return the samples that are earlier than a time. There may be none."""
        times = (self.first + np.arange(self.n_times)) / self.sfreq
        return self._replace(n_times=int(np.count_nonzero(times < stop - 1e-9)))

    def check_rate(self, modality: str, sfreq: float) -> None:
        """Refuse a recording whose rate is too far from that of the first run."""
        if abs(sfreq / self.sfreq - 1) > _MAX_RATE_DIFFERENCE:
            raise ValueError(
                f"This {NAMES[modality]} is sampled at {sfreq:.6g} Hz and the first at "
                f"{self.sfreq:.6g} Hz. Resample the recordings to one rate first."
            )


def check_window(window: Any, parameter: str) -> Window:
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
