"""Cutting trials out of a continuous recording."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from ..._trials import NAMES, Channels, Signals, Window
from ..events import is_bad

MAX_VALUES = 2**32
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
        """Return the samples from an onset in a recording at this rate: whole ones, if they fit."""
        whole = self.first + np.arange(self.n_times)
        exact = whole * sfreq / self.sfreq
        return whole if np.abs(exact - whole).max() <= _MAX_SHIFT_SAMPLES else exact

    def check_rate(self, modality: str, sfreq: float) -> None:
        """Refuse a recording whose rate is another setting, not another measurement."""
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


def _spans(raw: Any, onsets: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the sample of each onset, and the first and last sample that its trial reads."""
    centres = np.rint(onsets * raw.info["sfreq"]).astype(np.int64)
    return centres, centres + math.floor(steps[0]), centres + math.ceil(steps[-1])


def find_faults(
    modality: str, raw: Any, onsets: np.ndarray, grid: Grid, limit: float | None
) -> np.ndarray:
    """Say why each trial is unusable, or "" if it is sound; ``limit`` is peak to peak."""
    sfreq, name = raw.info["sfreq"], NAMES[modality]
    faults = np.full(len(onsets), "", dtype=object)
    outside = f"{modality}_window runs outside the {name} recording of {raw.n_times / sfreq:.1f} s"
    if grid.n_times > 2 * raw.n_times:
        return faults + outside
    _, firsts, lasts = _spans(raw, onsets, grid.steps(sfreq))
    notes = raw.annotations
    for onset, duration, text in zip(notes.onset, notes.duration, notes.description, strict=True):
        if is_bad(str(text)):
            start = (onset - raw.first_time) * sfreq
            # The duration of EEGLAB's boundary is that of data already cut out.
            stop = start + duration * sfreq * (text != "boundary")
            touched = (start < lasts + 0.5) & (stop > firsts + 1e-3)
            faults[touched] = f"it overlaps {text} in the {name}"
    faults[(firsts < 0) | (lasts >= raw.n_times)] = outside
    if limit is not None:
        unit = "µV" if modality == "eeg" else "µM"
        for row in np.flatnonzero(faults == ""):
            ranges = np.ptp(raw.get_data(start=firsts[row], stop=lasts[row] + 1), axis=1)
            if ranges.max() > limit:
                faults[row] = (
                    f"{modality}_reject exceeded: {raw.ch_names[ranges.argmax()]} spans "
                    f"{ranges.max() * 1e6:.4g} {unit}, over the limit of {limit * 1e6:.4g}"
                )
    return faults


def cut_trials(modality: str, raw: Any, onsets: np.ndarray, grid: Grid) -> Signals:
    """Copy out trials that lie within the recording."""
    shape = len(onsets), len(raw.ch_names), grid.n_times
    if math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{shape[0]:,} trials of {shape[1]} channels and {shape[2]:,} samples exceed the limit "
            f"of {MAX_VALUES:,} values a run. Shorten {modality}_window, or resample."
        )
    steps = grid.steps(raw.info["sfreq"])
    data = np.empty(shape)
    for row, (centre, first, last) in enumerate(zip(*_spans(raw, onsets, steps), strict=True)):
        samples = raw.get_data(start=first, stop=last + 1)
        if steps.dtype.kind == "f":
            samples = CubicSpline(np.arange(first, last + 1), samples, axis=1)(centre + steps)
        data[row] = samples
    channels = Channels.from_info(modality, raw.info, np.arange(shape[1]))
    return Signals(data, grid.sfreq, grid.first / grid.sfreq, channels)
