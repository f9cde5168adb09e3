"""Signals from arrays."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ._channels import Channels, split_haemoglobin
from ._log import listing
from ._samples import check_values
from ._signals import Signals

# How many channels per sample a trial may have: 256 electrodes for 1 s at 128 Hz, and 400 optical
# channels for 10 s at 4 Hz.
_MOST_CHANNELS_PER_SAMPLE = {"eeg": 2, "fnirs": 10}


def _is_smoother(array: np.ndarray, axis: int) -> bool:
    """Tell whether neighbours on an axis are much more alike than neighbouring samples."""
    own, along = (np.abs(np.diff(array[:8], axis=each)).mean() for each in (axis, 2))
    return bool(0 < own < along / 2)


def _seems_transposed(modality: str, array: np.ndarray, is_named: bool) -> bool:
    """Tell whether another axis than the last is time, by its length or by the values."""
    n_trials, n_channels, n_times = array.shape
    if n_times > 1 and n_trials > max(n_channels, n_times) and _is_smoother(array, 0):
        return True
    if is_named and n_channels != n_times:  # the names confirm which axis has the channels
        return False
    if n_channels > _MOST_CHANNELS_PER_SAMPLE[modality] * n_times:
        return True
    # Neighbouring electrodes are alike too, so in EEG this test counts only with the shape.
    is_long = n_channels >= (n_times if modality == "eeg" else 8)
    return is_long and min(array.shape) > 1 and _is_smoother(array, 1)


def signals_from_array(
    modality: str,
    data: ArrayLike,
    sfreq: float | None,
    tmin: float = 0.0,
    names: Sequence[str] | None = None,
    positions: ArrayLike | None = None,
) -> Signals:
    """Wrap an array of shape (n_trials, n_channels, n_times), after checking it."""
    array = np.asarray(data)
    if array.ndim != 3 or 0 in array.shape[1:] or array.dtype.kind not in "fiu":
        raise ValueError(
            f"{modality} must be real numbers of shape (n_trials, n_channels, n_times); "
            f"got {array.dtype} of shape {array.shape}."
        )
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(float)
    if not isinstance(sfreq, Real) or not 0 < float(sfreq) < np.inf:
        raise ValueError(f"{modality}_sfreq must be the sampling rate in hertz; got {sfreq!r}.")
    if names is None:
        channels = Channels.numbered(modality, array.shape[1], positions)
    elif len(names) == array.shape[1]:
        channels = Channels.from_names(modality, names, positions)
    else:
        raise ValueError(
            f"{modality}_channels has {len(names)} names for {array.shape[1]} channels. The array "
            f"must have shape (n_trials, n_channels, n_times); got {array.shape}."
        )
    signals = Signals(array, float(sfreq), tmin, channels)
    check_values(signals)
    if _seems_transposed(modality, array, names is not None):
        warnings.warn(
            f"The axes of {modality} may be swapped: its shape {array.shape} means "
            f"{array.shape[1]} channels of {array.shape[2]} samples. The order must be (n_trials, "
            "n_channels, n_times). Use transpose(0, 2, 1) for (trials, times, channels), "
            "transpose(2, 0, 1) for EEGLAB's order, and transpose(2, 1, 0) if time comes first."
            + f" If it is right, pass {modality}_channels."
            * (names is None),
            stacklevel=3,
        )
    if modality == "fnirs" and (
        sums := [name for name in channels.names if split_haemoglobin(name)[1] == "hbt"]
    ):
        warnings.warn(
            f"The channel(s) {listing(sums)} are computed from HbO and HbR, but will be treated as "
            "HbO. Leave them out.",
            stacklevel=3,
        )
    return signals
