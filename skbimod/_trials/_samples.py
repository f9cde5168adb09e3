"""Look-ups on ``Signals`` that the package shares and users do not need."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._channels import NAMES, Channels
from ._log import listing
from ._signals import Signals

# A typical channel's SD: scalp EEG is near 1e-5 V and haemoglobin near 1e-6 mol/L.
_PLAUSIBLE_SD = {"eeg": (1e-9, 1e-2), "fnirs": (1e-11, 1e-3)}


def channels_of(signals: Signals) -> Channels:
    """Return the names, types and locations of the channels."""
    return signals._channels


def is_windowed(signals: Signals) -> bool:
    """Return whether the rows are sliding windows that still view their trials."""
    return signals._windowed


def whole_trials(signals: Signals) -> Signals:
    """Return the trial behind each sliding window. Other signals are returned as they are."""
    return signals._uncut()


def change_whole_trials(signals: Signals, change: Callable[[Signals], Signals]) -> Signals:
    """Change each row. A sliding window is changed with its trial, so it keeps its baseline."""
    whole = change(signals._uncut())
    if not signals._windowed:
        return whole
    ratio = whole.sfreq / signals.sfreq
    n_times = min(round(signals._n_times * ratio), whole._n_times)
    starts = np.rint(signals._starts * ratio).astype(np.intp).clip(0, whole._n_times - n_times)
    return whole._view(_starts=starts, _n_times=n_times, tmin=signals.tmin, _windowed=True)


def trial_start(signals: Signals) -> float:
    """Return the earliest time that ``Signals.baseline`` can read."""
    return signals._uncut().tmin


def onset_of(signals: Signals) -> float:
    """Return where the time after the onset starts, or ``tmin`` if the trials end before it."""
    return max(signals.tmin, 0) if signals.tstop > 0 else signals.tmin


def source_trials(signals: Signals) -> tuple[Iterator[np.ndarray], np.ndarray]:
    """Return the distinct uncropped trials behind the rows, and each row's index among them."""
    used, rows = np.unique(signals._rows, return_inverse=True)
    return (np.ascontiguousarray(signals._buffer[row]) for row in used), rows


def describe_layout(signals: Signals) -> list[Any]:
    """List all that defines the signals, apart from the samples of ``source_trials``."""
    used, rows = np.unique(signals._rows, return_inverse=True)
    return [
        [rows, signals._starts, signals.shape, (len(used), *signals._buffer.shape[1:])],
        [signals.sfreq, signals.tmin, signals._buffer_tmin, vars(signals._channels)],
    ]


def channel_moments(signals: Signals) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's mean and SD over trials and time, shape (n_channels,)."""
    means = signals.map(lambda data: data.mean(axis=2, dtype=float))
    variances = signals.map(lambda data: data.var(axis=2, dtype=float))
    total = np.nanmean(variances, axis=0) + np.nanvar(means, axis=0)
    return np.nanmean(means, axis=0), np.sqrt(total)


def missing_channels(signals: Signals) -> np.ndarray:
    """Mark the channels that an outer join left empty, shape (n_trials, n_channels)."""
    used, rows = np.unique(signals._rows, return_inverse=True)
    return np.isnan(signals._buffer[used, :, 0])[rows]


def check_values(signals: Signals) -> None:
    """Refuse non-finite samples, and warn of amplitudes that suggest a wrong unit."""
    name = NAMES[signals.modality]
    finite = signals.map(lambda data: np.isfinite(data).all(axis=2))
    if not finite.all():
        channels = np.array(signals.ch_names)[~finite.all(axis=0)]
        raise ValueError(
            f"The {name} holds NaN or infinite values in trial "
            f"{listing(np.flatnonzero(~finite.all(axis=1)))} (channel {listing(channels)}). "
            "Leave out those trials or channels, or repair them first."
        )
    if not len(signals) or not set(signals.ch_types) <= {"eeg", "hbo", "hbr"}:
        return
    spread = np.median(signals[:: max(1, len(signals) // 8)].data.std(axis=2))
    low, high = _PLAUSIBLE_SD[signals.modality]
    if spread and not low < spread < high:
        unit, micro = ("volts", "µV") if signals.modality == "eeg" else ("mol/L", "µM")
        warnings.warn(
            f"The {name} amplitude is implausible: a typical channel's SD is {spread:.2g}, "
            f"and the unit is taken to be {unit}. If the values are in {micro}, multiply "
            "them by 1e-6.",
            stacklevel=4,
        )
