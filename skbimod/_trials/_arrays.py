"""Signals from arrays."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ._channels import Channels
from ._samples import check_values
from ._signals import Signals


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
    return signals
