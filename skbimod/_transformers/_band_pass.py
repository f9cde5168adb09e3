"""``BandPass``, and the Butterworth filter that band power shares."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import signal

from .._trials import NAMES, Signals, Window
from ._base import TrialTransformer

Band = tuple[float | None, float | None]


def check_band(band: Any, signals: Signals, name: str = "The band") -> Window:
    """Return a band's edges in hertz; an open edge, None, becomes 0 or the Nyquist frequency."""
    nyquist = signals.sfreq / 2
    try:
        low, high = band
        low, high = float(low or 0), float(nyquist if high is None else high)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be (low, high) in hertz; got {band!r}.") from None
    if max(low, high) > nyquist:
        raise ValueError(
            f"{name}, {band} Hz, reaches above the Nyquist frequency: {nyquist:g} Hz for "
            f"{NAMES[signals.modality]} sampled at {signals.sfreq:g} Hz. Lower its upper edge."
        )
    if not 0 <= low < high:
        raise ValueError(f"{name} must have 0 <= low < high; got {band!r}.")
    return low, high


@lru_cache(maxsize=128)
def _design(low: float, high: float, sfreq: float, order: int) -> np.ndarray:
    if low > 0 and high < sfreq / 2:
        return signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")
    if low > 0:
        return signal.butter(order, low, "highpass", fs=sfreq, output="sos")
    if high < sfreq / 2:
        return signal.butter(order, high, "lowpass", fs=sfreq, output="sos")
    return np.array([[1.0, 0, 0, 1, 0, 0]])


def butterworth(band: Any, signals: Signals, order: int) -> Callable[[np.ndarray], np.ndarray]:
    """Make a zero-phase filter for the last axis of these signals."""
    if not isinstance(order, int | np.integer) or order < 1:
        raise ValueError(f"The filter's order must be a positive integer; got {order!r}.")
    sections = _design(*check_band(band, signals), signals.sfreq, order)
    # SciPy's own padding, cut down for trials shorter than that.
    padding = min(3 * (2 * len(sections) + 1), signals.shape[2] - 1)
    return lambda data: signal.sosfiltfilt(sections, data, padlen=padding)


class BandPass(TrialTransformer):
    """Filter each trial with a zero-phase Butterworth filter.

    A trial's edges ring for a few cycles of the lower cut-off, so filter first and
    :class:`Crop` afterwards. A cut-off whose period is longer than a trial belongs in
    :class:`Preprocessing`, which filters the continuous recording.

    Parameters
    ----------
    eeg, fnirs : (float, float), optional
        The band of each modality in hertz; None as an edge means no limit. By default the
        modality is unchanged.
    eeg_order : int, default=4
        The order of the EEG filter, which runs forwards and backwards.
    fnirs_order : int, default=2
        The order of the fNIRS filter.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import BandPass
    >>> times = np.arange(800) / 200
    >>> sines = np.sin(2 * np.pi * np.array([[[10], [50]]]) * times)  # 10 Hz and 50 Hz
    >>> filtered = BandPass(eeg=(8, 30), sfreq=200).fit_transform(1e-6 * sines)
    >>> (1e6 * filtered[0, :, 200:600]).max(axis=1).round(1)
    array([1., 0.])
    """

    learns_nothing = True

    def __init__(
        self,
        eeg: Band | None = None,
        fnirs: Band | None = None,
        *,
        eeg_order: int = 4,
        fnirs_order: int = 2,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.eeg = eeg
        self.fnirs = fnirs
        self.eeg_order = eeg_order
        self.fnirs_order = fnirs_order
        self.sfreq = sfreq
        self.tmin = tmin

    def setting(self, modality: str) -> tuple[Band, int] | None:
        band = getattr(self, modality)
        return None if band is None else (band, getattr(self, f"{modality}_order"))

    def prepare(self, signals: Signals, setting: tuple[Band, int]) -> None:
        butterworth(setting[0], signals, setting[1])

    def apply(self, signals: Signals, setting: tuple[Band, int]) -> Signals:
        apply = butterworth(setting[0], signals, setting[1])
        return signals.replace(signals.map(lambda data: apply(data).astype(data.dtype)))
