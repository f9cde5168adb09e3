"""``FNIRSSlope``."""

from collections.abc import Sequence

import numpy as np

from .._trials import Signals, Window
from ._base import MICRO, ChannelFeatures, check_windows, window_label


def regression_slope(signals: Signals, regressor: np.ndarray) -> np.ndarray:
    """Regress each trial and channel on ``regressor`` and a constant, and return the slope."""
    if np.ptp(regressor) == 0:
        raise ValueError(
            f"The window ({signals.tmin:.4g}, {signals.tstop:.4g}) s is too short for a "
            "regression. It needs two or more samples. For HRFBeta, some must follow the onset."
        )
    centred = regressor - regressor.mean()
    return signals.map(lambda data: (data * centred).sum(axis=2)) / (centred @ centred)


class FNIRSSlope(ChannelFeatures):
    """Least-squares slope of haemoglobin in time windows, in µM per second.

    Parameters
    ----------
    windows : list of (float, float), optional
        Seconds from the onset; by default all the time after it.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    windows_ : list of (float, float)
        The windows used.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import FNIRSSlope
    >>> ramp = 0.5e-6 * np.arange(50).reshape(1, 1, 50) / 10  # 0.5 µM per second
    >>> FNIRSSlope(sfreq=10).fit_transform(ramp)
    array([[0.5]])
    """

    modality = "fnirs"
    learns_nothing = True

    def __init__(
        self,
        windows: Sequence[Window] | None = None,
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.windows = windows
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals) -> list[str]:
        self.windows_ = check_windows(self.windows, signals)
        return [f"slope {window_label(window)}" for window in self.windows_]

    def measure(self, signals: Signals) -> np.ndarray:
        spans = [signals.crop(window) for window in self.windows_]
        return MICRO * np.stack([regression_slope(span, span.times) for span in spans], axis=2)
