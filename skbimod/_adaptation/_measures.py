"""What is measured on each trial, without its label, to compare it with the training trials."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._trials import Signals, Window

# A fault lasts, and a blink or a movement does not. So most measures take the calmest third.
_N_PARTS = 3
# What the channels share counts as nothing below this part of what they do not share. An average
# reference leaves that much if it was taken over one channel more than the decoder's eight.
_LEAST_COMMON = 0.15
_TINY = 1e-30


class Measures(NamedTuple):
    """Natural logarithms of amplitudes, with one row per trial.

    The differential signal of an EEG channel is what remains after the mean of all channels is
    subtracted, so it is the same for every reference. For fNIRS it is the channel itself.
    """

    steady: np.ndarray  # of each channel, in the calmest part of the trial
    total: np.ndarray  # of each channel, over the whole trial
    differential: np.ndarray  # of each differential signal, in the calmest part
    common: np.ndarray  # of the channels' mean, relative to a typical differential signal
    weakest: np.ndarray  # of the weakest mixture of differential signals, relative to the median


def as_float32(data: np.ndarray) -> np.ndarray:
    """Halve the work on some samples. An amplifier's offset would use up the digits, so it goes."""
    return np.subtract(data, data[..., :1], out=np.empty(data.shape, dtype=np.float32))


def cosines(data: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosine transform along time, and its frequencies.

    Unlike the Fourier transform, it does not spread the drift of a trial over all frequencies.
    """
    n_times = data.shape[-1]
    return fft.dct(data, norm="ortho"), np.arange(n_times) * sfreq / (2 * n_times)


def in_band(data: np.ndarray, sfreq: float, band: Window) -> np.ndarray:
    """Keep one band, in as few samples as hold it and with the amplitude that it had."""
    coefficients, hertz = cosines(as_float32(data), sfreq)
    kept = coefficients[..., slice(*hertz.searchsorted(band, "right"))].astype(float)
    n_times = _N_PARTS * fft.next_fast_len(kept.shape[-1] // _N_PARTS + 1, real=True)
    return fft.idct(kept, n=n_times, norm="ortho") * np.sqrt(n_times / data.shape[-1])


def _amplitudes(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log amplitude of the calmest part and of the whole."""
    parts = data.reshape(*data.shape[:-1], _N_PARTS, -1)
    power = np.einsum("...t,...t->...", parts, parts) / parts.shape[-1] + _TINY
    return np.log(power.min(axis=-1)) / 2, np.log(power.mean(axis=-1)) / 2


def has_reference(modality: str, n_channels: int) -> bool:
    """Tell whether there are enough electrodes to tell what they share from what they do not."""
    return modality == "eeg" and n_channels > 2


def measure(signals: Signals, band: Window) -> Measures:
    """Measure each trial by itself."""
    n_channels = signals.shape[1]

    def as_rows(chunk: np.ndarray) -> np.ndarray:
        data = in_band(chunk, signals.sfreq, band)
        steady, total = _amplitudes(data)
        differential, common, weakest = steady, *np.zeros((2, len(data)))
        if has_reference(signals.modality, n_channels):
            mean = data.mean(axis=1, keepdims=True)
            data -= mean
            differential = _amplitudes(data)[0]
            common = _amplitudes(mean)[0][:, 0] - np.median(differential, axis=1)
            common = np.maximum(common, np.log(_LEAST_COMMON))
            # Subtracting the mean has made the smallest eigenvalue zero.
            powers = np.linalg.eigvalsh(data @ data.swapaxes(1, 2))[:, 1:].clip(_TINY)
            weakest = np.log(powers[:, 0] / np.median(powers, axis=1)) / 2
        return np.column_stack([steady, total, differential, common, weakest])

    rows = signals.map(as_rows)
    steady, total, differential = np.split(rows[:, :-2], 3, axis=1)
    return Measures(steady, total, differential, rows[:, -2], rows[:, -1])


def departures(new: Measures, usual: Measures) -> dict[str, np.ndarray]:
    """Say how far each trial is from the usual one, as the logarithm of a factor.

    ``"steady"`` and ``"burst"`` have one column per channel, and compare it with the others.
    """
    steady, total, differential, common, weakest = (a - b for a, b in zip(new, usual, strict=True))
    return {
        "size": np.median(differential, axis=1),
        "common": common,
        # The nearer an electrode is to the reference, the less it records.
        "pattern": np.sqrt(np.mean((steady - differential) ** 2, axis=1)),
        "steady": (steady - np.median(steady, axis=1, keepdims=True)).clip(0),
        "burst": total - np.median(total, axis=1, keepdims=True),
        "weakest": np.minimum(weakest, 0),
    }


def dead_channels(signals: Signals) -> np.ndarray:
    """Mark the channels that are flat or not finite in a trial, shape (n_trials, n_channels)."""
    with np.errstate(invalid="ignore"):
        spans = np.nan_to_num(signals.map(lambda data: np.ptp(data, axis=2)), posinf=0)
    # Filters turn a constant into rounding errors, which are far below a millionth of a signal.
    return spans <= 1e-6 * np.median(spans, axis=1, keepdims=True)


def mixed_channels(trial: np.ndarray, sfreq: float, band: Window, limit: float) -> list[int]:
    """Find the electrodes of one trial that are weighted means of others, as interpolation leaves.

    Each mixture whose ``weakest`` measure is below ``limit`` names the electrode that weighs most.
    """
    data = in_band(trial, sfreq, band)
    data -= data.mean(axis=0)
    powers, mixtures = np.linalg.eigh(data @ data.T)
    null = mixtures[:, powers < np.exp(2 * limit) * np.median(powers[1:])]
    projector, found = null @ null.T - 1 / len(data), []
    for _ in range(null.shape[1] - 1):  # the mean of all electrodes is always among them
        found.append(worst := int(projector.diagonal().argmax()))
        projector -= np.outer(projector[worst], projector[worst]) / projector[worst, worst]
    return found
