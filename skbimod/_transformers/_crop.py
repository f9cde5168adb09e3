"""``Crop``."""

from .._trials import Signals, Window, samples_in
from ._base import TrialTransformer


class Crop(TrialTransformer):
    """Keep a span of each trial, without copying it.

    Parameters
    ----------
    eeg, fnirs : (float, float), optional
        Seconds from the onset; the start is included and the stop is not. By default the
        modality is unchanged.
    fnirs_delay : float, optional
        Read the fNIRS this many seconds later. If ``fnirs`` is not set, its window is then the
        EEG's, so that a search over ``eeg`` moves both.
    sfreq : float, optional
        The sampling rate, if ``X`` is an array.
    tmin : float, default=0.0
        The time of the first sample, if ``X`` is an array.

    Examples
    --------
    >>> import numpy as np
    >>> from skbimod import Crop, PairedTrials
    >>> X = PairedTrials.from_arrays(
    ...     np.zeros((3, 4, 200)), np.zeros((3, 2, 40)), eeg_sfreq=100, fnirs_sfreq=10
    ... )
    >>> Crop(eeg=(0, 0.8), fnirs_delay=1.5).fit_transform(X)
    <PairedTrials | 3 trials
      EEG 4 channels, 100 Hz, 0 to 0.8 s
      fNIRS 2 channels, 10 Hz, 1.5 to 2.3 s>
    """

    learns_nothing = True

    def __init__(
        self,
        eeg: Window | None = None,
        fnirs: Window | None = None,
        *,
        fnirs_delay: float | None = None,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.eeg = eeg
        self.fnirs = fnirs
        self.fnirs_delay = fnirs_delay
        self.sfreq = sfreq
        self.tmin = tmin

    def setting(self, modality: str) -> Window | None:
        if modality == "eeg" or self.fnirs_delay is None:
            return getattr(self, modality)
        window = self.eeg if self.fnirs is None else self.fnirs
        if window is None:
            raise ValueError("fnirs_delay needs a window to delay. Set eeg or fnirs too.")
        return window[0] + self.fnirs_delay, window[1] + self.fnirs_delay

    def prepare(self, signals: Signals, setting: Window) -> None:
        samples_in(signals, setting)

    def apply(self, signals: Signals, setting: Window) -> Signals:
        return signals.crop(setting)
