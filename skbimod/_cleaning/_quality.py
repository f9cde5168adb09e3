"""Measures of each channel's signal quality."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ._cleaner import Cleaner
from ._optics import PULSE_SFREQ, distances_of, pairs_of, peak_power, pulse_window, scalp_coupling

# The measures are medians, so a sample of the recording is enough, and keeps them cheap.
_EEG_SECONDS = 60
_PULSE_WINDOWS = 6
_SD_PER_MAD = 1.4826


def _spread_seconds(cleaner: Cleaner) -> np.ndarray:
    """Return the columns of unbroken seconds from all over the recording, one second per row."""
    length = min(
        round(cleaner.sfreq), max(part.stop - part.start for part in cleaner.chunk.segments)
    )
    length = max(length, 1)
    starts = np.concatenate(
        [np.arange(part.start, part.stop - length + 1, length) for part in cleaner.chunk.segments]
    )
    return starts[:: math.ceil(len(starts) / _EEG_SECONDS), None] + np.arange(length)


def eeg_quality(cleaner: Cleaner, rows: Sequence[int]) -> pd.DataFrame:
    """Measure the amplitude and the noise of EEG rows. A channel without valid data gets NaN."""
    columns, measures = _spread_seconds(cleaner), np.full((len(rows), 2), np.nan)
    for measure, row in zip(measures, rows, strict=True):
        seconds = cleaner.data[row, columns]
        seconds = seconds[np.isfinite(seconds).all(axis=1)]
        if seconds[:, 1:].size:
            centred = seconds - np.median(seconds, axis=1, keepdims=True)
            measure[:] = (
                _SD_PER_MAD * np.median(np.abs(centred)),
                np.median(np.abs(np.diff(seconds))),
            )
    amplitudes, steps = measures.T
    names = cleaner.names
    return pd.DataFrame(
        {
            "modality": "eeg",
            "channel": [names[row] for row in rows],
            "amplitude": amplitudes,
            "noise_ratio": steps / (np.median(steps[steps > 0]) if (steps > 0).any() else np.nan),
        }
    )


def why_no_pulse(cleaner: Cleaner, is_light: bool) -> str | None:
    """Say why the pulse cannot be measured in this recording, or return None if it can."""
    if not is_light:
        return "the index needs light, and the recording holds haemoglobin"
    if cleaner.sfreq < PULSE_SFREQ:
        return f"the pulse needs a rate of {PULSE_SFREQ:g} Hz, and this is {cleaner.sfreq:g} Hz"
    return None


def _middle_minute(cleaner: Cleaner) -> slice:
    """Return the columns in the middle of the longest segment."""
    longest = max(cleaner.chunk.segments, key=lambda part: part.stop - part.start)
    spare = longest.stop - longest.start - _PULSE_WINDOWS * pulse_window(cleaner.sfreq)
    margin = max(spare // 2, 0)
    return slice(longest.start + margin, longest.stop - margin)


def pulse_quality(cleaner: Cleaner) -> pd.DataFrame:
    """Measure how clearly each pair's optical density shows the pulse (Pollonini et al. 2016).

    A pair with more than two wavelengths gets the value of its worst two.
    """
    couples = [
        (pair, both) for pair, rows in pairs_of(cleaner).items() for both in combinations(rows, 2)
    ]
    data = cleaner.data[np.ravel([both for _, both in couples])]
    table = pd.DataFrame(
        {
            "coupling": scalp_coupling(data, cleaner.sfreq, cleaner.chunk.segments),
            "peak_power": peak_power(data[:, _middle_minute(cleaner)], cleaner.sfreq),
        }
    )
    return table.groupby([np.array([pair for pair, _ in couples])]).min()


def list_pairs(cleaner: Cleaner) -> pd.DataFrame:
    """Start the quality table of the fNIRS, with one row per source-detector pair."""
    pairs, distances = pairs_of(cleaner), distances_of(cleaner)
    return pd.DataFrame(
        {
            "modality": "fnirs",
            "channel": list(pairs),
            "distance": [distances[rows[0]] for rows in pairs.values()],
        }
    )
