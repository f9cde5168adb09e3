"""Simple features of signals. Each has shape (n_rows, n_channels, n_values)."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from .._trials import Signals, Window, onset_of

_MUSCLE_BANDS = ((30, 55), (55, 150))
_FEWEST_SAMPLES = 8  # for a spectrum


def span(signals: Signals, start: float, stop: float) -> Signals | None:
    """Return the part of a window that the trials cover, or None if it holds no sample."""
    times = signals.times
    inside = times[(times >= start - 1e-9) & (times < stop - 1e-9)]
    return signals.crop((inside[0], inside[-1] + 0.5 / signals.sfreq)) if len(inside) else None


def after_cue(signals: Signals) -> Signals:
    """Return the part of the trials from the onset on."""
    return span(signals, onset_of(signals), np.inf) or signals


def bin_means(signals: Signals, n_bins: int) -> np.ndarray:
    """Average over equal stretches of time."""
    n_times = signals.shape[2]
    edges = np.linspace(0, n_times, min(n_bins, n_times) + 1).round().astype(int)
    return signals.map(
        lambda data: np.add.reduceat(data, edges[:-1], axis=2, dtype=float) / np.diff(edges)
    )


def baseline(signals: Signals) -> np.ndarray:
    """Return the mean of the second before the cue, or else of the first samples."""
    first = signals.tmin + min(0.5, (signals.tstop - signals.tmin) / 10)
    return bin_means(span(signals, -1, 0) or span(signals, -np.inf, first) or signals, 1)


def response(signals: Signals, n_bins: int) -> np.ndarray:
    """Return the change from the baseline in equal stretches of the time after the cue."""
    return bin_means(after_cue(signals), n_bins) - baseline(signals)


def band_powers(
    signals: Signals, bands: Sequence[Window], *, ignore_peaks: bool = False
) -> np.ndarray | None:
    """Return the log power within each band that the rate and the length support.

    With ``ignore_peaks`` this is the median over frequencies, which mains hum and the harmonics of
    a flickering stimulus hardly change.
    """
    frequencies = np.fft.rfftfreq(signals.shape[2], 1 / signals.sfreq)
    usable = frequencies < 0.475 * signals.sfreq
    masks = [usable & (frequencies >= low) & (frequencies < high) for low, high in bands]
    masks = [mask for mask in masks if mask.any()]
    if not masks or signals.shape[2] < _FEWEST_SAMPLES:
        return None
    # Peaks must not leak into their neighbours; otherwise a flatter taper uses more of the data.
    taper = signal.windows.tukey(signals.shape[2], 1 if ignore_peaks else 0.3, sym=False)
    average = np.median if ignore_peaks else np.mean

    def measure(data: np.ndarray) -> np.ndarray:
        centred = data - data.mean(axis=2, keepdims=True, dtype=float)
        power = np.abs(np.fft.rfft(centred * taper)) ** 2
        return np.stack([average(power[:, :, mask], axis=2) for mask in masks], axis=2)

    return safe_log(signals.map(measure))


def muscle_power(eeg: Signals) -> np.ndarray | None:
    """Return the broadband log power above 30 Hz after the cue, if the rate allows."""
    return band_powers(after_cue(eeg), _MUSCLE_BANDS, ignore_peaks=True)


def safe_log(values: np.ndarray) -> np.ndarray:
    """Take the logarithm; the zeros of a flat channel become NaN."""
    return np.log(np.where(values > 0, values, np.nan))
