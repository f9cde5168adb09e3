"""The rules for one trial: when it starts, which samples it has, and whether they are usable.

They work on arrays and read nothing but the trial itself, so live decoding uses them too.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from ..._trials import Window, resample

# Rates within this share of each other are one nominal rate. Hardly anything can alias,
# so a spline is enough.
SAME_RATE = 0.1
# A rate that moves no sample of a trial by more than this needs no interpolation.
_MAX_SHIFT_SAMPLES = 0.1


def block_steps(duration: float, window: Window, every: float) -> np.ndarray:
    """Return the multiples of ``every``, from 0, whose window lies within a block."""
    first = max(math.ceil(-window[0] / every - 1e-6), 0)
    return every * np.arange(first, math.floor((duration - window[1]) / every + 1e-6) + 1)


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

    def read(self, samples: np.ndarray, sfreq: float) -> np.ndarray:
        """Turn the samples of a span, from its first to its last, into a trial."""
        steps = self.steps(sfreq)
        if steps.dtype.kind != "f" or samples.shape[-1] == 1:
            return samples
        places, step = steps - math.floor(steps[0]), sfreq / self.sfreq
        if abs(step - 1) > SAME_RATE:
            return resample(samples, places[0], step, self.n_times)
        return CubicSpline(np.arange(samples.shape[-1]), samples, axis=-1)(places)

    def before(self, stop: float) -> Self:
        """Return the samples that are earlier than a time. There may be none."""
        times = (self.first + np.arange(self.n_times)) / self.sfreq
        return self._replace(n_times=int(np.count_nonzero(times < stop - 1e-9)))


class Fault(NamedTuple):
    """Why a trial cannot be used."""

    reason: str
    detail: str


def find_damage(
    modality: str, samples: np.ndarray, ch_names: list[str], limit: float | None
) -> Fault | None:
    """Judge one trial of shape (n_channels, n_times). ``limit`` is peak to peak."""
    ranges = np.ptp(samples, axis=1)
    largest, name = ranges.max(), ch_names[ranges.argmax()]
    if not np.isfinite(largest):
        return Fault("invalid_samples", f"{name} is NaN or infinite")
    # A filter or a reference turns a constant into rounding noise, far below a picovolt.
    if modality == "eeg" and samples.shape[1] > 1 and largest < 1e-15:
        return Fault("flat_trial", "every EEG channel is flat")
    if limit is None or largest <= limit:
        return None
    unit = "µV" if modality == "eeg" else "µM"
    return Fault(
        "amplitude_limit",
        f"{name} spans {largest * 1e6:.4g} {unit}, over the limit of {limit * 1e6:.4g} {unit} in "
        f"{modality}_reject",
    )
