"""``FNIRSWindowMean``."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from .._trials import Signals, Window
from ._base import MICRO, ChannelFeatures, check_windows, second_before_onset, window_label


def _mean(signals: Signals) -> np.ndarray:
    return signals.map(lambda data: data.mean(axis=2, dtype=float))


class FNIRSWindowMean(ChannelFeatures):
    """Mean haemoglobin in time windows, minus a baseline, in µM.

    Parameters
    ----------
    windows : list of (float, float), optional
        Seconds from the onset; the start is included and the stop is not. By default the time
        after the onset, in three equal parts.
    baseline : (float, float), "auto" or None, default="auto"
        The span whose mean is subtracted. ``"auto"`` is the second before the onset, or as
        much of it as the trials hold. Below 1 Hz it is one sample long. Trials that end before
        the onset have no automatic baseline.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Attributes
    ----------
    windows_ : list of (float, float)
        The windows used.
    baseline_ : (float, float) or None
        The baseline used.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import FNIRSWindowMean
    >>> step = np.repeat([1e-6, 3e-6], 10).reshape(1, 1, 20)  # 1 µM, then 3 µM from the onset
    >>> mean = FNIRSWindowMean(windows=[(0, 1)], baseline=(-1, 0), sfreq=10, tmin=-1)
    >>> mean.fit_transform(step)
    array([[2.]])
    >>> mean.get_feature_names_out()
    array(['fnirs:S1_D1 hbo:mean 0-1s'], dtype=object)
    """

    modality = "fnirs"
    learns_nothing = True

    def __init__(
        self,
        windows: Sequence[Window] | None = None,
        baseline: Window | Literal["auto"] | None = "auto",
        *,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.windows = windows
        self.baseline = baseline
        self.sfreq = sfreq
        self.tmin = tmin

    def prepare(self, signals: Signals) -> list[str]:
        self.windows_ = check_windows(self.windows, signals, n_default=3)
        auto = isinstance(self.baseline, str) and self.baseline == "auto"
        self.baseline_: Window | None = second_before_onset(signals) if auto else self.baseline  # type: ignore[assignment]
        if self.baseline_ is not None:
            signals.baseline(self.baseline_)
        return [f"mean {window_label(window)}" for window in self.windows_]

    def measure(self, signals: Signals) -> np.ndarray:
        means = np.stack([_mean(signals.crop(window)) for window in self.windows_], axis=2)
        if self.baseline_ is not None:
            means -= _mean(signals.baseline(self.baseline_))[..., None]
        return MICRO * means
