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


def _seems_transposed(modality: str, array: np.ndarray) -> bool:
    """Tell whether the second axis is time, by its length or because the values follow it."""
    _, n_channels, n_times = array.shape
    if n_channels > _MOST_CHANNELS_PER_SAMPLE[modality] * n_times:
        return True
    # Neighbouring electrodes are alike too, so in EEG this test counts only with the shape.
    if min(array.shape) < 2 or n_channels < (n_times if modality == "eeg" else 8):
        return False
    across, along = (np.abs(np.diff(array[:8], axis=axis)).mean() for axis in (1, 2))
    return bool(0 < across < along / 2)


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
    # Names confirm the axes, unless both have the same length.
    if (names is None or array.shape[1] == array.shape[2]) and _seems_transposed(modality, array):
        warnings.warn(
            f"The axes of {modality} may be swapped: its shape {array.shape} means "
            f"{array.shape[1]} channels of {array.shape[2]} samples. The order must be (n_trials, "
            "n_channels, n_times). Use transpose(0, 2, 1) for (trials, times, channels) and "
            f"transpose(2, 0, 1) for EEGLAB's order. If it is right, pass {modality}_channels.",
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
